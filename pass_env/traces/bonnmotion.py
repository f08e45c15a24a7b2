"""BonnMotion's native movements: a line for each node, of waypoints `time x y`, or `time x y z` after `#3D`."""

import re
from itertools import islice, pairwise

from pass_env.files.table import NUMBER, content_lines, count_numbers
from pass_env.traces.samples import Samples, Source, from_waypoints

_NAME = "BonnMotion"


def read(source: Source) -> Samples | None:
    size = 4 if re.search(r"(?im)^#\s*3D\s*$", source.head) else 3
    head = [content.split() for _, content in islice(content_lines(source.text), 20)]
    # Every node starts at the same time, which tells this from a table whose width happens to fit.
    fits = [
        cells
        for cells in head
        if len(cells) % size == 0 and count_numbers(cells) == len(cells) and cells[0] == head[0][0]
    ]
    if 2 * len(fits) <= len(head) or max(map(len, fits)) < 2 * size or _looks_like_a_table(source, head):
        return None
    source.refuse_options(_NAME, "trace_fps")
    rows = []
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
        rows += [(line, f"node on line {line}", *point) for point in zip(times, x, y, strict=True)]
    return from_waypoints(source, _NAME, rows)


def _looks_like_a_table(source: Source, head: list[list[str]]) -> bool:
    """Rows of one width whose first column goes on to change, as the times of a crowd do."""
    if len(set(map(len, head))) > 1:
        return False
    return any(content.split(None, 1)[0] != head[0][0] for _, content in content_lines(source.text))
