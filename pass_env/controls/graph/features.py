"""Every feature that the graph control shows, by name. The order here is that of the columns.

A pair is mirrored so that its user lies to the right of its antenna: "ahead" is towards the user. Lengths are in
heights of the waveguides. A *hop* is the reach where that is short, and else a height. An *amplitude* is the root of
the path gain, with shadows and losses, and is 1 right below an antenna. A user's *stretch* is the nearest part of a
waveguide that no box hides from it, up to two heights either way.
"""

from pass_env.controls import stretches

USERS = {
    "x": "along the area, from −1 to 1",
    "y": "across it, from −1 to 1",
    "velocity_x": "in units of the fastest user's speed",
    "velocity_y": "the same",
    "off_centre": "|y|",
    "outward": "the velocity away from the middle line",
    "load": "the logarithm of the sum of its entries in the objective's state and inputs",
    "small_load": "that sum itself, up to 7",
    "crowd": "the logarithm of the loads of other users at much the same x",
    "need": "its SINR target times its noise, against the users' mean, in tens of dB",
    "first": "1 for the first user, if the objective treats users by their place in the list",
    "last": "the same for the last",
    "order": "the same for its place, from 0 to 1",
}
ANTENNAS = {
    "x": "along the area, from −1 to 1",
    "waveguide_y": "across it, from −1 to 1",
    "waveguide_off_centre": "|waveguide_y|",
    "inner": "1 in the middle of its waveguide's antennas, and 0 at either end",
    "reach": "its logarithm",
    "price": "the part of the budget that a move of one height takes, on a logarithmic scale",
}
_SIGHTS = ["hop_back", "half_back", "here", "half_ahead", "hop_ahead", "before_user", "beside_user", "behind_user"]
PAIRS = {
    "side": "1 if the user lies towards larger x, and else −1",
    "goal": "the antenna's entry of the action that takes it beside the user",
    "nearness": "the pair's weight in a network's sums, which falls with their distance",
    **dict.fromkeys(_SIGHTS, "the amplitude from that place, which is half a hop from its neighbours"),
    **{f"later_{name}": "the same, two frames later and with twice the antenna's moves" for name in _SIGHTS},
    "log_here": "the logarithm of the amplitude from where the antenna stands",
    "log_beside": "the same from beside the user",
    "first_hop": "their distance along x in hops, up to 1",
    "hops": "the same, up to 3",
    "far_hops": "the same, levelling off at about 6",
    "gap": "their distance along x, levelling off at one height",
    "far_gap": "the same, at four",
    "across": "their distance along y",
    "lead": "how much nearer along x the antenna is than any other",
    "waveguide_lead": "the same among its own waveguide's antennas",
    "of_waveguide": "its path gain, over the best of its waveguide's antennas",
    "of_all": "the same, over the best of all antennas",
    "assigned": "1 if the largest product of path gains gives this waveguide this user",
    "serving": "assigned × of_waveguide",
    "matched": "as assigned, for the path gains from beside the users",
    "log_served": "the logarithm of the user's amplitude from its assigned waveguide",
    "leaving": "the user's velocity away from the antenna",
    "drifting": "the user's velocity away from the waveguide, along y",
    "stride": "how far the user walks ahead in a frame",
    "room_ahead": "from the user to the end of the area",
    "room_behind": "from the antenna to the other end",
    "course": "how far along x the user gets before it meets a side of the area",
    "rank": "the user's rank along x, less the antenna's on its waveguide",
    "to_users": "from the user to the middle of all users",
    "to_region": "from the antenna to the middle of the users' region",
    "company": "1 if another antenna of its waveguide stands within centimetres",
}
STRETCHES = stretches.FEATURES | {
    "watched": "1 if this waveguide gets this user, in a matching for few frames out of sight and short ways across",
}
SYSTEM = {
    "scale": "a height, in units of the action's moves",
    "long_reach": "1 if an antenna can cross much of its waveguide in a frame",
    "snr": "the targets, or the SINR that the budget typically affords, in hundreds of dB",
    "least_power": "1 if SINR targets must be met at the least power",
    "sum_rate": "1 if the best placed users count",
    "least_rate": "1 if the worst served user's rate counts",
    "function": "1 for a function objective",
    "stateful": "1 if it has state",
    "walking": "1 if users walk on during a frame",
    "moving": "how far users get in a frame; 1 where each frame is a fresh drop",
    "price": "the part of the budget that one antenna's longest move takes, up to 2",
    "small_price": "the same, levelling off at an eighth",
    "fixed_split": "1 if the hardware fixes the split",
    "shadows": "1 if there are boxes or obstacles",
    "users_per_waveguide": "its logarithm",
    "waveguides": "the logarithm of their number",
    "antennas": "the same, on each",
}
FEATURES = {"users": USERS, "antennas": ANTENNAS, "pairs": PAIRS | STRETCHES, "system": SYSTEM}
# A version only adds columns after those of the last, since stored datasets and models read them by their place.
VERSION = 2
FEATURES_IN = {1: FEATURES | {"pairs": PAIRS}, VERSION: FEATURES}
# These change when the hall is mirrored. A network that leaves them out gives mirrored moves in a mirrored hall.
UNMIRRORED = {
    "users": ("x", "y", "velocity_x", "velocity_y"),
    "antennas": ("x", "waveguide_y"),
    "pairs": ("side", "goal"),
    "system": (),
}
BOUND = 10.0  # of every feature


def entry_names(name: str) -> tuple[str, str]:
    """Return the two features of a number in a state or an input: its signed logarithm, and itself up to ±7."""
    return f"{name}.log", f"{name}.near"


def column(part: str, name: str) -> int:
    """Return the index of a feature among the columns of a part of the graph."""
    return list(FEATURES[part]).index(name)
