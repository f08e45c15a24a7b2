"""What an antenna sees, by name. Stored models rely on this order, so a version only adds columns at the end.

An antenna faces the further end of its waveguide. Places are counted that way from where it stands, in strides: a
stride is its reach, or half the height if that is more. A *sight* is a place with a time. The time is when the
antenna could be there, or a few frames after that, and users are taken to keep their velocity until then.
"""

import numpy as np

from pass_env.controls import stretches

PACES = np.array([-1, -0.5, -0.2, 0, 0.2, 0.5, 1])  # the moves of the discrete action, in reaches
BOUND = 10.0
UNIT_BITS = 8.0  # in bit/Hz, about what a good link serves in a frame


def _both_ways(*places: float) -> np.ndarray:
    return np.array([*(-place for place in reversed(places)), 0, *places])


# Each strip's places, and its frames after the arrival.
_STRIPS = {
    "arrival": (_both_ways(0.2, 0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 6), 0.0),
    "soon": (_both_ways(0.5, 1, 1.5, 2, 3, 4.5, 6), 2.0),
    "later": (_both_ways(1, 2, 3, 4, 5), 4.5),
}
PLACES = np.concatenate([places for places, _ in _STRIPS.values()])
FRAMES_AHEAD = np.concatenate([(np.abs(places) - 1).clip(0) + wait for places, wait in _STRIPS.values()])
SIGHTS = len(PLACES)
ARRIVALS = len(_STRIPS["arrival"][0])  # the first sights
SOON = len(_STRIPS["soon"][0])  # the next
KNOTS = _both_ways(1.5, 4, 9, 20)  # between which a thing's offset is shared out

_SIGHTS = [f"{strip}{place:+g}" for strip, (places, _) in _STRIPS.items() for place in places]
_KNOTS = [f"{knot:+g}" for knot in KNOTS]
_PROFILES = {
    "claimed": _SIGHTS,  # the demand in sight, less what other antennas would reach first
    "unserved": _SIGHTS[:ARRIVALS],  # the largest demand in sight that no other antenna serves now
    "in_sight": _SIGHTS[ARRIVALS : ARRIVALS + SOON],  # as `claimed`, but for users whatever their demand
    "demand": _KNOTS,
    "nearest_demand": _KNOTS,  # of the users to whom this antenna is the nearest
    "nearest_users": _KNOTS,
    "antennas": _KNOTS,  # on other waveguides
    "siblings": _KNOTS,  # on its own
    "matched": _SIGHTS,  # the rate that it would add for its waveguide's user: today's on arrival, then the next
}
_SCALARS = (
    "user_offset_near",  # this and the next five are of its waveguide's user
    "user_offset_far",
    "user_velocity",
    "user_across",
    "user_rank",  # 1 if it is the waveguide's nearest antenna, 0.5 if not, and 0 without a user
    "user_siblings",  # how well the waveguide's other antennas reach that user
    "next_user_offset",
    "weakest_match",  # how well the worst pair of a waveguide and its user is linked
    "room_ahead",
    "room_behind",
    "off_centre",
    "price",
    "has_queues",
    "mean_demand",
    "users_per_waveguide",
    "antennas_per_waveguide",
    "reach",
    "present",  # 0 in a row that only pads
)
_STRETCHES = {
    "watched": list(stretches.FEATURES),  # of the user that a matching by stretches gives its waveguide
    # The demand that it could first meet so many frames on, less what others meet earlier.
    **{f"meeting_{way}": list(map(str, range(stretches.FRAMES))) for way in ("behind", "here", "ahead")},
}


def _named(profiles: dict[str, list[str]]) -> tuple[str, ...]:
    return tuple(f"{name}@{part}" for name, parts in profiles.items() for part in parts)


FIRST_FEATURES = (*_named(_PROFILES), *_SCALARS)
FEATURES = (*FIRST_FEATURES, *_named(_STRETCHES))


def column(name: str) -> int:
    """Return the column of a scalar feature, or the first of a profile."""
    return _COLUMNS[name]


_COLUMNS = {feature.partition("@")[0]: i for i, feature in reversed(list(enumerate(FEATURES)))}
