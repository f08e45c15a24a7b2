"""SUMO's floating car data: its XML, and the CSV that SUMO or its xml2csv makes of that."""

import re
from xml.parsers import expat

from pass_env.files.table import Table, headers, plain_name, read_body
from pass_env.traces.samples import Samples, Source, empty_table, positions

_NAME = "SUMO floating car data"
_KINDS = ("vehicle", "person", "container")


def _add(table: Table, line: int, kind: str, time: str, name: str, x: str, y: str) -> None:
    table.append(line, (time, name and f"{kind} {name}", x, y))


def _samples(source: Source, table: Table, unit: str | None) -> Samples:
    source.refuse_options(_NAME, "trace_fps")
    if not table.lines:
        raise source.error("no time step holds a vehicle or person.")
    return Samples(
        _NAME, "time, and each id's x and y", "seconds", table, table.seconds("time"), positions(table), unit
    )


def read_xml(source: Source) -> Samples | None:
    if not re.match(r"\s*<[?!\w]", source.head) or not re.search(r"<\?xml|<!DOCTYPE|<!--|<fcd-export", source.head):
        return None
    source.refuse_options(_NAME, "trace_columns")
    table, parser, times = empty_table(source), expat.ParserCreate(), list[str]()

    def opened(tag: str, attributes: dict[str, str]) -> None:
        if not times and tag != "fcd-export":
            raise source.error(f"this XML is <{tag}>, not SUMO's <fcd-export>.", parser.CurrentLineNumber)
        if tag in ("fcd-export", "timestep"):
            times[:] = [attributes.get("time", "")]
        elif tag in _KINDS:
            name, x, y = (attributes.get(key, "") for key in ("id", "x", "y"))
            _add(table, parser.CurrentLineNumber, tag, times[0], name, x, y)

    def declared(*_: object) -> None:
        raise source.error("it declares XML entities, which are not expanded here.", parser.CurrentLineNumber)

    parser.StartElementHandler, parser.EntityDeclHandler = opened, declared
    try:
        parser.Parse(re.sub(r"^\s*<\?xml[^>]*\?>", "", source.text), True)  # already decoded, whatever that says
    except expat.ExpatError as error:
        raise source.error(f"the XML is broken or cut short ({expat.ErrorString(error.code)}).", error.lineno) from None
    # SUMO copies its options into a comment.
    return _samples(source, table, "degrees" if re.search(r'fcd-output\.geo value="(true|1)"', source.head) else None)


def read_csv(source: Source) -> Samples | None:
    if source.scenario.trace_columns or "timestep" not in source.head.lower():
        return None
    for header in headers(source.path, source.text):
        names = {plain_name(cell): i for i, cell in enumerate(header.cells)}
        kinds = [kind for kind in _KINDS if {f"{kind}id", f"{kind}x", f"{kind}y"} <= names.keys()]
        if kinds and "timesteptime" in names:
            wanted = ["timesteptime", *(kind + part for kind in kinds for part in ("id", "x", "y"))]
            body, table = read_body(source.text, header, {name: names[name] for name in wanted}), empty_table(source)
            for row, line in enumerate(body.lines):
                for kind in kinds:
                    name, x, y = (body.cells[kind + part][row] for part in ("id", "x", "y"))
                    if name or x or y:  # a row holds one kind, or none in an empty time step
                        _add(table, line, kind, body.cells["timesteptime"][row], name, x, y)
            table.delimiter = header.delimiter
            return _samples(source, table, None)
    return None
