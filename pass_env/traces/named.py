"""Tables with a header: time or frame, user, and x and y or longitude and latitude."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from pass_env.files.names import LENGTH_UNITS, plain_name
from pass_env.files.table import (
    XY_COLUMNS,
    Header,
    Table,
    content_lines,
    count_numbers,
    headers,
    read_body,
    split_bare,
)
from pass_env.scenario import Columns
from pass_env.support.arrays import Array
from pass_env.support.errors import InputError
from pass_env.traces import doubts
from pass_env.traces.juelich import stated_rate
from pass_env.traces.samples import COLUMNS_HINT, Samples, Source, positions
from pass_env.traces.units import TIME_UNITS


def _with_units(names: Sequence[str], units: Iterable[str], first: Iterable[str] = ()) -> list[str]:
    spellings = [*first, *names, *(name + unit for name in names for unit in units)]
    return [spelling for spelling in dict.fromkeys(spellings) if spelling not in ("th", "thr", "tmin")]  # not times


_TIME_FIRST = ("times", "time", "timestamp", "timestamps", "timesec", "timeseconds", "seconds", "datetime", "ts", "t")
_USERS = "user userid username track trackid pedestrian person ue id name trajectoryid trajid trajectory pedestrianid"
_USERS += " pedid personid agentid agent nodeid node vehicleid vehicle objectid deviceid device tagid ueid"
_SPELLINGS = {
    "time": _with_units(["time", "timestamp", "t"], TIME_UNITS, _TIME_FIRST),
    "date": ["date", "day"],
    "frame": ["frame", "frameid", "framenumber", "frameno", "frameindex", "fr"],
    "user": _USERS.split(),
    "x": _with_units(["x", "posx", "xpos", "positionx", "xposition"], LENGTH_UNITS, XY_COLUMNS["x"]),
    "y": _with_units(["y", "posy", "ypos", "positiony", "yposition"], LENGTH_UNITS, XY_COLUMNS["y"]),
    "lon": _with_units(["lon", "longitude", "lng", "long"], ["deg", "degrees"]),
    "lat": _with_units(["lat", "latitude"], ["deg", "degrees"]),
}


def _matches(source: Source) -> Iterator[tuple[Header, dict[str, list[int]], list[str]]]:
    """Yield each possible header with its columns by role (time, user, x and y), and the names that it lacks."""
    given = source.scenario.trace_columns
    names = given.model_dump(exclude_none=True) if isinstance(given, Columns) else {}
    spellings = _SPELLINGS | {role: [plain_name(name)] for role, name in names.items()}
    # A column that is named outright takes the place of its alternative.
    for role, other in ("time", "frame"), ("frame", "time"), ("x", "lon"), ("lon", "x"), ("y", "lat"), ("lat", "y"):
        spellings[other] = [] if role in names and other not in names else spellings[other]
    for header in headers(source.path, source.text):
        by_role = {
            role: indices
            for role, role_names in spellings.items()
            if role != "date" and (indices := header.find(role_names))
        }
        time = "frame" if "frame" in by_role and ("time" not in by_role or source.scenario.trace_fps) else "time"
        x, y = ("lon", "lat") if not {"x", "y"} & by_role.keys() and {"lon", "lat"} & by_role.keys() else ("x", "y")
        roles = {"time": time, "user": "user", "x": x, "y": y}
        columns = {role: by_role[key] for role, key in roles.items() if key in by_role}
        yield header, columns, [names.get(key, key) for key in roles.values() if key not in by_role]


def read(source: Source) -> Samples | None:
    for header, columns, missing in _matches(source):
        if not missing:
            return _samples(source, header, {role: columns[role][0] for role in ("time", "x", "y")}, columns["user"])
    return None


def read_one_user(source: Source) -> Samples | None:
    for header, columns, missing in _matches(source):
        if missing == ["user"] and not getattr(source.scenario.trace_columns, "user", None):
            return _samples(source, header, {role: columns[role][0] for role in ("time", "x", "y")}, [])
    return None


def refuse_near_miss(source: Source) -> None:
    """Refuse a header that lacks a column, and say which. A title that merely mentions a frame or a person is none."""
    lines = source.head.split("\n")
    named = source.scenario.trace_columns is not None
    for header, _, missing in sorted(_matches(source), key=lambda match: (len(match[2]), -len(match[0].cells))):
        below = next(content_lines("\n".join(lines[header.line :])), (0, ""))[1]
        fits = len(split_bare(below)) == len(header.cells) > 2 and not count_numbers(header.cells)
        if len(missing) < 2 or (fits and (len(missing) < 3 or named)):
            frames = " If it counts frames, set trace_fps too." if header.find(_SPELLINGS["frame"]) else ""
            cause = f"the header has no column for {' or '.join(missing)} among {', '.join(header.cells[:30])}."
            raise source.error(f"{cause} {COLUMNS_HINT}{frames}", header.line)
    if named:
        raise source.error(f"trace_columns names columns, but no header has them. {COLUMNS_HINT}")


def _samples(source: Source, header: Header, by_role: dict[str, int], users: list[int]) -> Samples:
    in_degrees = plain_name(header.cells[by_role["x"]]) in _SPELLINGS["lon"]
    in_degrees |= bool(getattr(source.scenario.trace_columns, "lon", None))
    gps = [] if in_degrees or getattr(source.scenario.trace_columns, "x", None) else ["lon", "lat"]
    beside = {role: matches[0] for role in ("date", *gps) if (matches := header.find(_SPELLINGS[role]))}
    others = users or [i for i, cell in enumerate(header.cells) if cell and i not in (by_role | beside).values()]
    table = read_body(source.text, header, by_role | beside | {f"user {i}": i for i in others})
    units = {
        role: _unit_in(header.cells[i], TIME_UNITS if role == "time" else LENGTH_UNITS) for role, i in by_role.items()
    }
    units |= _units_row(table)
    columns = _in_words(header, by_role)
    if units["x"] and units["y"] and units["x"] != units["y"]:
        raise source.error(f"x is in {units['x']} and y in {units['y']}. Use one unit.", header.line)
    counts_frames = plain_name(header.cells[by_role["time"]]) in _SPELLINGS["frame"]
    counts_frames |= bool(getattr(source.scenario.trace_columns, "frame", None))
    times, timing = _times(source, table, units["time"], counts_frames, columns)
    unit = "degrees" if in_degrees else units["x"] or units["y"]
    xy = positions(table)
    is_named = bool(getattr(source.scenario.trace_columns, "user", None))
    if (user := users[0] if is_named else _user_column(header, table, users, times, xy)) is not None:
        table.cells["user"] = table.cells[f"user {user}"]
        columns = _in_words(header, by_role | {"user": user})
    elif hidden := [i for i in others if doubts.tells_users_apart(table.cells[f"user {i}"], times, xy)]:
        cause = f"the header has no column for user, though {header.cells[hidden[0]]!r} seems to be one."
        raise source.error(f"{cause} {COLUMNS_HINT}", header.line)
    _check_against_gps(source, table, times, xy)
    return Samples("GPS table" if in_degrees else "table", columns, timing, table, times, xy, unit, True)


def _in_words(header: Header, by_role: dict[str, int]) -> str:
    return ", ".join(f"{role} = {header.cells[i].lstrip('#% ')}" for role, i in by_role.items())


def _user_column(header: Header, table: Table, users: list[int], times: Array, xy: Array) -> int | None:
    """Return the first of the columns named like a user that is one. None if all rows are one user's."""
    cells = {i: table.cells[f"user {i}"] for i in users}
    # A column such as `id` may only number the rows, and then the next name that fits is the user.
    ranked = [i for i in users if len(set(cells[i])) < len(times)] or users[:1]
    if ranked and plain_name(header.cells[ranked[0]]) == "track":
        rival = ranked[1] if len(ranked) > 1 else None
        has_gps = header.find(_SPELLINGS["lon"])
        labels = [""] * len(times) if rival is None else cells[rival]
        if (has_gps or rival is not None) and doubts.is_heading(cells[ranked[0]], labels, times, xy):
            return rival
    return ranked[0] if ranked else None


def _check_against_gps(source: Source, table: Table, times: Array, xy: Array) -> None:
    try:
        degrees = np.column_stack([table.numbers("lon"), table.numbers("lat")])
    except (KeyError, InputError):  # there is no usable GPS beside x and y
        return
    if doubts.is_some_other_sensor(xy, degrees, table.cells.get("user", [""] * len(xy)), times):
        raise source.error(
            "its x and y do not follow its longitude and latitude, and may be an accelerometer's. Say which are the "
            'positions with trace_columns, such as {lon = "longitude", lat = "latitude"} or {x = "x", y = "y"}.'
        )


def _unit_in(name: str, units: Mapping[str, str]) -> str | None:
    """Return the unit that ends a column's name: `x_cm`, `Time (ms)`, `posXmm`."""
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower().replace("°", " deg"))
    if len(words) > 1 and words[-1] in units:
        return units[words[-1]]
    joined = re.fullmatch(r"(?:timestamp|time|t|pos[xy]|[xy]pos|position[xy]|[xy]position|[xy])(.+)", plain_name(name))
    # `times` and `timestamps` may be plurals, so they state nothing.
    return units.get(joined[1]) if joined and joined[1] != "s" else None


def _units_row(table: Table) -> dict[str, str | None]:
    """Take off a first row that holds only units."""
    cells = {role: plain_name(table.cells[role][0]) for role in ("time", "x", "y")}
    units = {role: (TIME_UNITS if role == "time" else LENGTH_UNITS).get(cell) for role, cell in cells.items()}
    if not (units["x"] and units["y"] and (units["time"] or not cells["time"]) and len(table.lines) > 1):
        return {}
    for column in (table.lines, *table.cells.values()):
        del column[0]  # type: ignore[attr-defined]
    return {role: unit for role, unit in units.items() if unit}


def _times(source: Source, table: Table, unit: str | None, counts_frames: bool, columns: str) -> tuple[Array, str]:
    if unit and not counts_frames:
        source.refuse_options("a column of times", "trace_fps")
    if (counts_frames or source.scenario.trace_fps) and not table.holds_stamps("time"):
        rate, timing = source.frame_rate(stated_rate(source), columns)
        return table.numbers("time") / rate, timing
    return source.times(table, stated=unit)
