"""The ONE simulator's external movement: a line of bounds, then `time id x y`, or paths as `id time,x,y time,x,y`."""

from itertools import islice

from pass_env.files.table import content_lines, count_numbers
from pass_env.traces.samples import Samples, Source, empty_table, positions

_NAME = "ONE"


def read(source: Source) -> Samples | None:
    head = [content.split() for _, content in islice(content_lines(source.text), 2)]
    if len(head) < 2 or count_numbers(head[0]) != len(head[0]):
        return None
    has_paths = len(head[0]) == 7 and head[1][-1].count(",") == 2
    if not (has_paths or (len(head[0]) in (6, 8) and len(head[1]) in (4, 5))):
        return None
    bounds = [float(cell.replace(",", ".")) for cell in head[0][has_paths:]]
    if any(low > high for low, high in zip(bounds[::2], bounds[1::2], strict=True)):
        return None
    source.refuse_options(_NAME, "trace_fps", "trace_time_unit")
    table = empty_table(source)
    for line, content in islice(content_lines(source.text), 1, None):
        cells = content.split()
        rows = (
            [[*point.split(",", 1)[:1], cells[0], *point.split(",")[1:]] for point in cells[1:]]
            if has_paths
            else [cells]
        )
        for row in rows:
            if len(row) != (4 if has_paths else len(head[1])):
                raise source.error(f"{len(row)} values where ONE has a time, an id, x and y.", line)
            table.append(line, row)
    return Samples(_NAME, "time id x y", "seconds", table, table.numbers("time"), positions(table))
