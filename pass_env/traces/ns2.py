"""ns-2 movement scripts, as setdest, BonnMotion and SUMO write them. They are read, never run."""

import math
import re
from collections import defaultdict

from pass_env.files.table import NUMBER, content_lines
from pass_env.traces.samples import Samples, Source, from_waypoints

_NAME = "ns-2"
_NODE = r"\\?\$\w+\((?P<node>\d+)\)"
_NUMBERS = rf"(?P<numbers>(?:\s+{NUMBER.pattern})+)"
_STATEMENT = re.compile(
    rf'(?:\$\w+\s+at\s+(?P<time>{NUMBER.pattern})\s+(?P<quote>["{{])?\s*)?{_NODE}\s+'
    rf'(?P<verb>setdest|set\s+[XYZ]_){_NUMBERS}\s*(?(quote)["}}])\s*(?:;\s*)?(?:#.*)?'
)
_JUMP_S = 1e-6  # a position that is set outright takes this long, since a track has one place for each time
Event = tuple[float, int, str, list[float]]  # time, line, verb and numbers


def read(source: Source) -> Samples | None:
    if not re.search(rf"{_NODE}\s+(setdest|set\s+[XY]_)", source.text):
        return None
    source.refuse_options(_NAME, "trace_fps", "trace_columns")
    events: dict[str, list[Event]] = defaultdict(list)
    for line, content in content_lines(source.text):
        if found := _STATEMENT.fullmatch(content):
            numbers, verb = list(map(float, found["numbers"].split())), found["verb"].split()[-1]
            if len(numbers) == (3 if verb == "setdest" else 1) and (verb != "setdest" or numbers[2] >= 0):
                events[found["node"]].append((float(found["time"] or "-inf"), line, verb, numbers))
                continue
        elif not re.search(r"setdest|[XY]_", content) and content.count('"') % 2 == 0 and len(content.split()) > 1:
            continue  # such as $god_'s hop counts
        raise source.error(f"{content[:80]!r} is not a whole `set X_ x` or `setdest x y speed` in plain numbers.", line)
    rows = [row for node, own in events.items() for row in _waypoints(source, node, sorted(own))]
    return from_waypoints(source, _NAME, rows)


def _waypoints(source: Source, node: str, events: list[Event]) -> list[tuple[int, str, float, float, float]]:
    """A node moves straight to its destination and waits there. A new order takes over from wherever it has got to."""
    start = {verb: numbers[0] for time, _, verb, numbers in events if time <= 0 and verb != "setdest"}
    if not {"X_", "Y_"} <= start.keys():
        raise source.error(f"node {node} has no starting X_ and Y_.", events[0][1])
    points = [(events[0][1], 0.0, start["X_"], start["Y_"])]
    for time, line, verb, numbers in events:
        if verb == "Z_" or (time <= 0 and verb != "setdest"):
            continue
        time, (_, arrival, x, y) = max(time, 0.0), points[-1]
        if arrival > time and len(points) > 1 and points[-2][1] <= time:
            _, left, from_x, from_y = points[-2]
            part = (time - left) / (arrival - left)
            x, y = (
                (from_x + part * (x - from_x), from_y + part * (y - from_y)) if arrival - left > 2 * _JUMP_S else (x, y)
            )
            points.pop()
        if points[-1][1] < time:
            points.append((line, time, x, y))
        if verb != "setdest":
            points.append((line, time + _JUMP_S, *((numbers[0], y) if verb == "X_" else (x, numbers[0]))))
        elif numbers[2] > 0 and (distance := math.hypot(numbers[0] - x, numbers[1] - y)) > 1e-9:
            points.append((line, time + max(distance / numbers[2], _JUMP_S), numbers[0], numbers[1]))
    return [(line, f"node {node}", time, x, y) for line, time, x, y in points]
