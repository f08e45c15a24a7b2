"""ns-2 movement files, as setdest, BonnMotion and SUMO write them. They are read, never run."""

import math
import re
from array import array
from collections import defaultdict
from itertools import pairwise
from statistics import median

import numpy as np

from pass_env.files.table import NUMBER, content_lines
from pass_env.support.arrays import Array
from pass_env.traces.samples import Samples, Source, from_paths

_NAME = "ns-2"
_NODE = r"\\?\$(?P<node>\w+\([^\s()$\[]+\))"
_NUMBERS = rf"(?P<numbers>(?:\s+{NUMBER.pattern})+)"
_STATEMENT = re.compile(
    rf'(?:\$\w+\s+at\s+(?P<time>{NUMBER.pattern})\s+(?P<quote>["{{])?\s*)?{_NODE}\s+'
    rf'(?P<verb>setdest|set\s+[XYZ]_){_NUMBERS}\s*(?(quote)["}}])\s*(?:;\s*)?(?:#.*)?'
)
_SCRIPT = re.compile(r"(?m)^\s*(for|foreach|while|if|proc)\s.*\{")
_NOT_RUN = (
    "Tcl scripts are not run. Export the movement as a file of `set X_ x` and `setdest x y speed` lines in plain "
    "numbers, as ns-2's setdest tool, BonnMotion's NSFile and SUMO's traceExporter write."
)
_JUMP_S = 1e-6  # a position that is set outright takes this long, since a track has one place for each time
_LONGEST_SUMO_STEP_S = 10.0
Event = tuple[float, int, str, list[float]]  # time, line, verb and numbers
Point = tuple[float, float, float, float]  # line, time, x and y
_VERBS = ("setdest", "X_", "Y_", "Z_")
_FIELDS = 6


def read(source: Source) -> Samples | None:
    if not re.search(r"\$\w+(\(\S+\))?\s+(setdest|set\s+[XY]_)", source.text):
        return None
    source.refuse_options(_NAME, "trace_fps", "trace_time_unit", "trace_columns")
    packed = _packed_events(source)
    starts = {node: _start(source, node, _events(statements)) for node, statements in packed.items()}
    if _is_sumo_export(packed, starts):
        rows = {
            node: [(line, t, *to[:2]) for t, line, verb, to in _events(statements) if verb == "setdest"]
            for node, statements in packed.items()
        }
        return from_paths(
            source, f"{_NAME}, exported by SUMO", {node: np.array(points) for node, points in rows.items()}, stay=False
        )
    paths = {node: np.array(_waypoints(starts[node], _events(statements))) for node, statements in packed.items()}
    end = _end(list(paths.values()), last_order=max(max(statements[::_FIELDS]) for statements in packed.values()))
    return from_paths(source, _NAME, {node: _cut(path, end) for node, path in paths.items()})


def _events(packed: array) -> list[Event]:
    """Return a node's statements in order of time. Those that are not scheduled come first."""
    rows = np.frombuffer(packed).reshape(-1, _FIELDS).tolist()
    return sorted((row[0], int(row[1]), _VERBS[int(row[2])], row[3:]) for row in rows)


def _packed_events(source: Source) -> dict[str, array]:
    """Return each node's statements as plain numbers.

    As objects, those of a long file would outgrow the processor's cache.
    """
    events: dict[str, array] = defaultdict(lambda: array("d"))
    for line, content in content_lines(source.text):
        if statement := _STATEMENT.fullmatch(content):
            numbers = list(map(float, statement["numbers"].split()))
            verb = statement["verb"].split()[-1]
            if len(numbers) == (3 if verb == "setdest" else 1) and (verb != "setdest" or numbers[2] >= 0):
                events[statement["node"]].extend(
                    [float(statement["time"] or "-inf"), line, _VERBS.index(verb), *numbers, 0, 0][:_FIELDS]
                )
                continue
        elif not re.search(r"setdest|[XY]_", content) and content.count('"') % 2 == 0 and len(content.split()) > 1:
            continue  # such as $god_'s hop counts
        if _SCRIPT.search(source.text) or re.search(r"\[|\(\$|(setdest|_)\s[^$]*\s?\$", content.split('"')[-2:][0]):
            raise source.error(f"{content[:80]!r} is part of a program. {_NOT_RUN}", line)
        raise source.error(f"{content[:80]!r} is not a whole `set X_ x` or `setdest x y speed` in plain numbers.", line)
    if not events:
        raise source.error(f"it moves no node. {_NOT_RUN}")
    return events


def _start(source: Source, node: str, events: list[Event]) -> list[float]:
    start = {verb: numbers[0] for time, _, verb, numbers in events if time <= 0 and verb != "setdest"}
    if not {"X_", "Y_"} <= start.keys():
        raise source.error(f"node {node} has no starting X_ and Y_.", events[0][1])
    return [start["X_"], start["Y_"]]


def _is_sumo_export(events: dict[str, array], starts: dict[str, list[float]]) -> bool:
    """Return whether SUMO's traceExporter wrote this: a setdest for every time step, to where the vehicle is then."""
    gaps = []
    overshoots = []
    for node, node_events in zip(events, map(_events, events.values()), strict=True):
        orders = [(time, numbers) for time, _, verb, numbers in node_events if time > -math.inf and verb == "setdest"]
        if not orders or orders[0][1][:2] != starts[node] or any(e[0] > 0 and e[2] != "setdest" for e in node_events):
            return False
        for (before, origin), (time, goal) in pairwise(orders):
            gaps.append(time - before)
            overshoots.append(math.dist(origin[:2], goal[:2]) > 1.5 * max(origin[2], goal[2]) * (time - before) + 0.02)
    if len(gaps) <= len(events) or not 0 < (step := median(gaps)) <= _LONGEST_SUMO_STEP_S:
        return False
    return sum(abs(gap - step) > 0.02 * step for gap in gaps) + sum(overshoots) <= 0.1 * len(gaps)


def _waypoints(start: list[float], events: list[Event]) -> list[Point]:
    """Return a node's path.

    It moves straight to its destination and waits there. A new order takes over from wherever it has got to.
    """
    path: list[Point] = [(events[0][1], 0.0, start[0], start[1])]
    landed = 0.0
    for time, line, verb, numbers in events:
        if verb == "Z_" or (time <= 0 and verb != "setdest"):
            continue
        time = max(time, landed)  # what is ordered along with a jump follows it
        if path[-1][1] > time:
            path[-1:] = _cut_short(path[-2], path[-1], time)
        x, y = path[-1][2:]
        if path[-1][1] < time:
            path.append((line, time, x, y))
        if verb != "setdest":
            if time == landed > 0:  # X_ and Y_ make one jump
                path.pop()
            else:
                landed = time + _JUMP_S
            path.append((line, landed, *((numbers[0], y) if verb == "X_" else (x, numbers[0]))))
        elif numbers[2] > 0 and (distance := math.hypot(numbers[0] - x, numbers[1] - y)) > 1e-9:
            path.append((line, time + max(distance / numbers[2], _JUMP_S), numbers[0], numbers[1]))
    return path


def _cut_short(origin: Point, goal: Point, end: float) -> list[Point]:
    """Return where a leg has got to by this time, unless it only begins then."""
    _, left, from_x, from_y = origin
    line, arrival, x, y = goal
    part = (end - left) / (arrival - left)
    return [(line, end, from_x + part * (x - from_x), from_y + part * (y - from_y))] if part else []


def _cut(path: Array, end: float) -> Array:
    """Return a path of points (count, 4) up to this time."""
    kept = np.count_nonzero(path[:, 1] <= end)
    return path if kept == len(path) else np.vstack([path[:kept], *_cut_short(path[kept - 1], path[kept], end)])


def _end(paths: list[Array], last_order: float) -> float:
    """Return when most of the nodes that ever move have arrived for good, and no earlier than the last order.

    The file does not state the simulation's length, and a slow last leg can outlast it by hours. A tail of less than
    a quarter of the recording is kept.
    """
    arrivals = (path[1:, 1][np.diff(path[:, 2:], axis=0).any(axis=1)] for path in paths)
    moved = sorted(times[-1] for times in arrivals if len(times))
    last = max(path[-1, 1] for path in paths)
    end = max(moved[len(moved) // 2], last_order) if moved else last
    return end if end < 0.75 * last else last
