"""The Jülich pedestrian archive and JuPedSim: rows of `id frame x y z`, with the frame rate and unit in comments."""

import re

from pass_env.files.names import LENGTH_UNITS
from pass_env.files.table import bare_table, content_lines, count_numbers, split_bare
from pass_env.traces.samples import Samples, Source, positions

_LAYOUTS = {width: {"user": 0, "frame": 1, "x": 2, "y": 3} for width in range(4, 40)}


def _comments(source: Source) -> str:
    return "\n".join(re.findall(r"(?m)^[ \t]*#.*", source.head)).lower()


def stated_rate(source: Source) -> float | None:
    match = re.search(r"frame ?rate[^\d\n-]{0,12}(\d+(?:[.,]\d+)?)", _comments(source))
    return float(match[1].replace(",", ".")) if match else None


def read(source: Source) -> Samples | None:
    comments = _comments(source)
    first = split_bare(next(content_lines(source.head), (0, ""))[1])
    if source.scenario.trace_columns or count_numbers(first) < 4:
        return None
    has_its_header = re.search(r"(?m)^\W*(?:pers)?id\s+(?:fr|frame)\s+x\S*\s+y", comments)
    is_unnamed = stated_rate(source) and len(first) == 5 and not re.search(r"(?m)^.*\bx\b.*\s+y\b", comments)
    if not (has_its_header or is_unnamed):
        return None
    table = bare_table(source.path, source.text, _LAYOUTS, "rows of `id frame x y z`")
    rate, timing = source.frame_rate(stated_rate(source), "id frame x y")
    words = re.findall(r"\bx\s*[/\[(]\s*([a-z]+)|(?:coordinates|units?)\b[ :(]*(?:in )?([a-z]+)", comments)
    units = {LENGTH_UNITS[word] for pair in words for word in pair if word in LENGTH_UNITS}
    units = units if len(units) == 1 else set()
    if not (units or source.scenario.trace_unit):
        raise source.error("the archive has files in m and in cm, and this one does not say which. Set trace_unit.")
    times = table.numbers("frame") / rate
    return Samples("Jülich archive", "id frame x y", timing, table, times, positions(table), next(iter(units), None))
