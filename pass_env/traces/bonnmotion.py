"""BonnMotion's native movements: a line for each node, of waypoints `time x y`, or `time x y z` after `#3D`."""

import re
from itertools import islice, pairwise

from pass_env.files.table import NUMBER, content_lines, count_numbers
from pass_env.traces.samples import Samples, Source, from_waypoints

_NAME = "BonnMotion"


def read(source: Source) -> Samples | None:
    size = 4 if re.search(r"(?im)^#\s*3D\s*$", source.head) else 3
    head = [content.split() for _, content in islice(content_lines(source.text), 20)]
    fits = [cells for cells in head if len(cells) % size == 0 and count_numbers(cells) == len(cells)]
    if 2 * len(fits) <= len(head) or max(map(len, fits)) < 2 * size or _looks_like_a_table(source, head, size):
        return None
    source.refuse_options(_NAME, "trace_fps", "trace_time_unit")
    rows = []
    starts = set()
    for line, content in content_lines(source.text):
        cells = content.replace(",", ".").split()
        if len(cells) % size or not all(map(NUMBER.fullmatch, cells)):
            raise source.error(
                f"BonnMotion needs {size} numbers for each waypoint, and this line is not made of those.", line
            )
        times, x, y = (list(map(float, cells[i::size])) for i in range(3))
        if any(later < earlier for earlier, later in pairwise(times)):
            raise source.error(
                "the waypoints' times go backwards. If they have heights, start the file with #3D.", line
            )
        starts.add(times[0])
        rows += [(line, f"node on line {line}", *point) for point in zip(times, x, y, strict=True)]
    return from_waypoints(source, _NAME, rows, stay=len(starts) == 1)  # nodes that come late also leave


def _looks_like_a_table(source: Source, head: list[list[str]], size: int) -> bool:
    """Return whether rows of one width are a table's.

    They are nodes only if they all start at once, or else hold no ids and no times that go back.
    """
    if len(set(map(len, head))) > 1:
        return False
    rows = [content.replace(",", ".").split()[: size + 1] for _, content in content_lines(source.text)]
    if all(cells[0] == rows[0][0] for cells in rows):
        return False
    if any(count_numbers(cells) <= size or float(cells[0]) >= float(cells[size]) for cells in rows):
        return True
    columns = ([cells[i] for cells in rows] for i in range(2))
    return any(all(map(str.isdigit, ids)) and 2 * len(set(ids)) <= len(ids) + 1 for ids in columns)
