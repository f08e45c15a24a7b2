"""Find the drops among a workspace's arrays: one array, x and y apart, or x + iy."""

import re
from dataclasses import dataclass, replace

import numpy as np

from pass_env.files.arrays import Saved, Workspace, contents_text, read_workspace
from pass_env.files.drop_layouts import OUR_ORDER, USERS, DropsRequest, Reading, UserArray, settle_layout
from pass_env.files.names import PER_METRE, last_part, plain_name, without_unit
from pass_env.support.arrays import Array
from pass_env.support.errors import unknown

_USER_WORDS = {"user", "users", "ue", "ues"}
_PLACE_WORDS = {"pos", "position", "positions", "loc", "location", "locations", "xy", "xyz", "coords", "drops"}
# A name with one of these words is of something else, however well its shape fits.
_OTHER_WORDS = {"rate", "rates", "sinr", "snr", "power", "gain", "gains", "channel", "beams", "beamformers"}
_OTHER_WORDS |= {"pa", "pas", "antenna", "antennas", "radiation", "feed", "feeds", "waveguide", "waveguides", "bs"}
_OTHER_WORDS |= {"v", "vel", "velocity", "velocities", "speed", "est", "estimate", "error"}
_USER_COUNTS = {"k", "nuser", "nusers", "numuser", "numusers", "nue", "numue", "usernum", "numberofusers"}


@dataclass
class _Candidate:
    """An array, or a pair of arrays, that might hold the users."""

    name: str  # as `name=` picks it
    words: set[str]  # of that name, without a unit or the x of a pair
    array: UserArray
    unit: str
    fault: str
    is_complex: bool = False

    @property
    def names_users(self) -> bool:
        return bool(self.words & _USER_WORDS) and self.words <= _USER_WORDS | _PLACE_WORDS


def drops_in_arrays(request: DropsRequest, workspace: Workspace | None = None) -> Reading:
    """Return the drops of a .mat, .npz or .npy file, or of a `workspace` that has been read."""
    if workspace is None:
        workspace = read_workspace(request.file.path, lambda variable: _is_needed(variable, request))
    chosen = _choose(_candidates(workspace), workspace, request)
    if chosen.fault:
        raise request.error(f"{chosen.name} {chosen.fault}.")
    if chosen.unit not in PER_METRE:
        raise request.error(f"{chosen.name} is in {chosen.unit}. Save the positions in metres.")
    array = chosen.array
    if chosen.unit != "m":
        array = replace(array, values=array.values / PER_METRE[chosen.unit])
    layouts = _layouts(array, request.scenario.n_users)
    is_ours = array.usual_order == OUR_ORDER and OUR_ORDER in layouts
    if layouts and not (is_ours or request.axes):
        _check_user_count(array, layouts, workspace, request)
    return settle_layout(array, layouts, request)


def _is_needed(variable: str, request: DropsRequest) -> bool:
    """Return whether a variable could be the named one, its y or z, or the number of users."""
    if "name" not in request.file.options or plain_name(variable) in _USER_COUNTS:
        return True
    named = request.file.options["name"].partition(".")[0]
    return re.sub("[yz]", "x", variable.lower()) == re.sub("[yz]", "x", named.lower())


def _layouts(array: UserArray, users: int) -> dict[str, Array]:
    return array.layouts(users) or array.row_layouts(users)


def _candidates(workspace: Workspace) -> list[_Candidate]:
    """Return every array but the real scalars, with those that are alike but for an x, a y and perhaps a z as one."""
    candidates = []
    paired = set()
    for name, saved in workspace.items():
        for letter in re.finditer("[xX]", name):
            parts = _coordinates(workspace, name, letter.start())
            if len(parts) > 1 and name not in paired:
                paired.update(parts)
                values = np.stack([workspace[part].values for part in parts], axis=-1)
                array = UserArray(" and ".join(parts), values, "D" * saved.is_cells, has_coordinates_last=True)
                rest = f"{name[: letter.start()]} {name[letter.end() :]}"
                words, unit = without_unit(f"pos {rest}")
                candidates.append(_Candidate(name, set(words), array, unit, ""))
    for name, saved in workspace.items():
        if name not in paired and (saved.fault or saved.values.size > 1 or np.iscomplexobj(saved.values)):
            candidates.append(_single(name, saved))
    return candidates


def _coordinates(workspace: Workspace, name: str, at: int) -> list[str]:
    """Return the real arrays of one shape whose names have x, y and z at this place, for as long as there are any."""
    parts = []
    for step in range(3):
        part = name[:at] + chr(ord(name[at]) + step) + name[at + 1 :]
        saved = workspace.get(part)
        if not saved or saved.fault or np.iscomplexobj(saved.values):
            break
        if saved.values.shape != workspace[name].values.shape:
            break
        parts.append(part)
    return parts


def _single(name: str, saved: Saved) -> _Candidate:
    words, unit = without_unit(name)
    usual_order = OUR_ORDER if last_part(name) == USERS else "D" * saved.is_cells
    if not np.iscomplexobj(saved.values):
        return _Candidate(name, set(words), UserArray(name, saved.values, usual_order), unit, saved.fault)
    parts = np.stack([saved.values.real, saved.values.imag], axis=-1)
    array = UserArray(f"{name}, as x + iy,", parts, usual_order, has_coordinates_last=True)
    return _Candidate(name, set(words), array, unit, "", is_complex=True)


def _choose(candidates: list[_Candidate], workspace: Workspace, request: DropsRequest) -> _Candidate:
    """Return the candidate that the user named, or else the one with our name, or else the only one that fits."""
    if name := request.file.options.get("name"):
        exact = [candidate for candidate in candidates if candidate.name == name]
        candidates = exact or [candidate for candidate in candidates if candidate.name.startswith(f"{name}.")]
        if not candidates:
            known = [candidate.name for candidate in _candidates(read_workspace(request.file.path))]
            raise request.error(str(unknown("array", name, known)))
    ours = [candidate for candidate in candidates if candidate.name == USERS]
    ours = ours or [candidate for candidate in candidates if candidate.name.endswith(f".{USERS}")]
    candidates = [candidate for candidate in candidates if not candidate.fault or candidate.names_users] or candidates
    users = request.scenario.n_users
    rivals = ours or (candidates if len(candidates) == 1 else _rivals(candidates, users))
    if len(rivals) == 1:
        return rivals[0]
    fitting = rivals or [candidate for candidate in candidates if _layouts(candidate.array, users)]
    if not fitting:
        raise request.error(f"no array has drops of n_users = {users}. It holds {contents_text(workspace)}.")
    fitting.sort(key=lambda c: (not c.words & _USER_WORDS, bool(c.words & _OTHER_WORDS), -c.array.values.size))
    shown = contents_text({candidate.name: workspace[candidate.name] for candidate in fitting})
    raise request.error(
        f"nothing says which array holds the drops of n_users = {users}. It could be {shown}. "
        f"Write {request.file.with_option('name', fitting[0].name)} for the first, which is the likeliest."
    )


def _rivals(candidates: list[_Candidate], users: int) -> list[_Candidate]:
    """Return the candidates that are named as users are, or that have the drops' shape and no other thing's name."""
    points = [candidate for candidate in candidates if {2, 3} & set(candidate.array.values.shape)]
    rivals = []
    for candidate in points:
        layouts = list(candidate.array.layouts(users).values())
        # Beside other points, a single drop could as well be the feeds. Complex numbers under 1 are gains or beams.
        fits = bool(layouts) and (len(layouts[0]) > 1 or len(points) == 1)
        is_gains = candidate.is_complex and np.abs(candidate.array.values).max() <= 1
        if candidate.names_users or (fits and not is_gains and not candidate.words & _OTHER_WORDS):
            rivals.append(candidate)
    places = [rival for rival in rivals if rival.words & (_USER_WORDS | _PLACE_WORDS)]
    # Nothing else that is complex has the size of metres, so there such a name is enough.
    return places if len(places) == 1 and places[0].is_complex else rivals


def _check_user_count(array: UserArray, layouts: dict[str, Array], workspace: Workspace, request: DropsRequest) -> None:
    """Refuse an array that fits n_users, but that the rest of the file shows to have another number of users."""
    users = request.scenario.n_users
    order, first = next(iter(layouts.items()))
    advice = f"If it does have {users}, write {request.file.with_option('axes', order)} to say so."
    for name, saved in workspace.items():
        if saved.fault or saved.values.size > 1 or plain_name(last_part(name)) not in _USER_COUNTS:
            continue
        count = saved.values.real.item()
        if count >= 1 and count % 1 == 0 and count != users and _layouts(array, int(count)):
            raise request.error(f"it has {name} = {count:g}, but n_users is {users}. Set n_users={count:g}. {advice}")
    if len(layouts) == 1 and first.shape[1:] == (3, 2) and len(first) > 1 and not np.ptp(first[:, 2]):
        raise request.error(f"{array.label} seems to hold two users with their heights. Set n_users=2. {advice}")
