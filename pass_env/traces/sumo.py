"""SUMO's floating car data: its XML, and the CSV that SUMO or its xml2csv makes of that."""

import re
from collections import Counter, defaultdict
from xml.parsers import expat

from pass_env.files.names import plain_name
from pass_env.files.table import Table, headers, read_body
from pass_env.traces.samples import Samples, Source, empty_table, positions

_NAME = "SUMO floating car data"
_KINDS = ("vehicle", "person", "container")
_PARTS = ("id", "x", "y", "vehicle")
Row = tuple[int, str, str, str, str, str, str]  # line, time, kind, id, x, y, and the vehicle that it rides in


def _table(source: Source, rows: list[Row]) -> Table:
    """Return a table in which a vehicle with its riders is one user. SUMO writes them at its position."""
    taken = {(time, key) for _, time, kind, name, x, y, _ in rows if kind == "vehicle" for key in (name, (x, y))}
    table = empty_table(source)
    rides = Counter[str]()
    for line, time, kind, name, x, y, vehicle in rows:
        user = name and f"{kind} {name}"
        if kind != "vehicle" and ((time, (x, y)) in taken or (vehicle and (time, vehicle) in taken)):
            rides[user] += 1  # whoever gets off begins a new track
            continue
        if vehicle:  # a vehicle that the file leaves out is stood for by its first rider
            taken.add((time, vehicle))
        table.append(line, (time, f"{user} after {rides[user]} steps aboard" if user in rides else user, x, y))
    return table


def _samples(source: Source, table: Table, unit: str | None) -> Samples:
    source.refuse_options(_NAME, "trace_fps", "trace_time_unit")
    if not table.lines:
        raise source.error("no time step holds a vehicle or person.")
    return Samples(
        _NAME, "time, and each id's x and y", "seconds", table, table.seconds("time"), positions(table), unit
    )


def read_xml(source: Source) -> Samples | None:
    if not re.match(r"\s*<[?!\w]", source.head) or not re.search(r"<\?xml|<!DOCTYPE|<!--|<fcd-export", source.head):
        return None
    source.refuse_options(_NAME, "trace_columns")
    rows = list[Row]()
    parser = expat.ParserCreate()
    times = list[str]()

    def opened(tag: str, attributes: dict[str, str]) -> None:
        if not times and tag != "fcd-export":
            raise source.error(f"this XML is <{tag}>, not SUMO's <fcd-export>.", parser.CurrentLineNumber)
        if tag in ("fcd-export", "timestep"):
            times[:] = [attributes.get("time", "")]
        elif tag in _KINDS:
            name, x, y, vehicle = (attributes.get(key, "") for key in _PARTS)
            rows.append((parser.CurrentLineNumber, times[0], tag, name, x, y, vehicle))

    def declared(*_: object) -> None:
        raise source.error("it declares XML entities, which are not expanded here.", parser.CurrentLineNumber)

    parser.StartElementHandler = opened
    parser.EntityDeclHandler = declared
    try:
        parser.Parse(re.sub(r"^\s*<\?xml[^>]*\?>", "", source.text), True)  # already decoded, whatever that says
    except expat.ExpatError as error:
        raise source.error(f"the XML is broken or cut short ({expat.ErrorString(error.code)}).", error.lineno) from None
    # SUMO copies its options into a comment.
    in_degrees = re.search(r'fcd-output\.geo value="(true|1)"', source.head)
    return _samples(source, _table(source, rows), "degrees" if in_degrees else None)


def read_csv(source: Source) -> Samples | None:
    if source.scenario.trace_columns or "timestep" not in source.head.lower():
        return None
    for header in headers(source.path, source.text):
        names = {plain_name(cell): i for i, cell in enumerate(header.cells)}
        kinds = [kind for kind in _KINDS if {f"{kind}id", f"{kind}x", f"{kind}y"} <= names.keys()]
        if kinds and "timesteptime" in names:
            wanted = ["timesteptime", *(kind + part for kind in kinds for part in _PARTS if kind + part in names)]
            body = read_body(source.text, header, {name: names[name] for name in wanted})
            rows = list[Row]()
            cells = defaultdict(lambda: [""] * len(body.lines), body.cells)  # noqa: B023
            for row, line in enumerate(body.lines):
                for kind in kinds:
                    name, x, y, vehicle = (cells[kind + part][row] for part in _PARTS)
                    if name or x or y:  # a row holds one kind, or none in an empty time step
                        rows.append((line, cells["timesteptime"][row], kind, name, x, y, vehicle))
            table = _table(source, rows)
            table.delimiter = header.delimiter
            return _samples(source, table, None)
    return None
