"""What every reader is given, and what it returns."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pass_env.files.table import Table
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array
from pass_env.support.errors import InputError

Waypoint = tuple[int, str, float, float, float]  # line, user, time, x and y
PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9, "min": 1 / 60, "h": 1 / 3600}
COLUMNS_HINT = (
    'Name the columns with trace_columns, such as {time = "t", user = "id", x = "east", y = "north"}, '
    'or for a file without a header, list them: ["user", "time", "x", "y"].'
)


@dataclass(frozen=True)
class Source:
    """One file's text, and the scenario that says what the file does not."""

    path: Path
    text: str
    scenario: Scenario

    @property
    def head(self) -> str:
        return self.text[:20_000]

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(f"{self.path}, line {line}: {cause}" if line else f"{self.path}: {cause}")

    def refuse_options(self, format_name: str, *names: str) -> None:
        for name in names:
            if getattr(self.scenario, name) is not None:
                raise self.error(f"{name} does not apply to {format_name}, which says that itself. Remove it.")

    def times(self, table: Table, column: str = "time", stated: str | None = None) -> tuple[Array, str]:
        """Return a column of times in seconds, and how they were found. `stated` is the unit that the file gives it."""
        given = self.scenario.trace_time_unit
        if table.holds_stamps(column):
            self.refuse_options("a column of timestamps", "trace_fps", "trace_time_unit")
            return table.seconds(column), "timestamps"
        if stated and given and stated != given:
            raise self.error(f"it states its times in {stated}, but trace_time_unit is {given!r}.")
        if (unit := stated or given or "s") == "s":
            return table.seconds(column), "seconds" if stated or given else "seconds (assumed)"
        values = table.numbers(column)
        table.origin_s = values.min() / PER_SECOND[unit]
        origin = "as the file states" if stated else "from trace_time_unit"
        return (values - values.min()) / PER_SECOND[unit], f"{unit}, {origin}"

    def frame_rate(self, stated: float | None, columns: str) -> tuple[float, str]:
        """Return the frames per second, and where that figure is from."""
        given = self.scenario.trace_fps
        if self.scenario.trace_time_unit:
            raise self.error(
                f"its columns ({columns}) count frames, so trace_time_unit does not apply. If they hold times, "
                "say so with trace_columns, and leave trace_fps out."
            )
        if given and stated and abs(given / stated - 1) > 1e-3:
            raise self.error(f"it states {stated:g} frames a second, but trace_fps is {given:g}.")
        if rate := stated or given:
            return rate, f"frame numbers at {rate:g} a second, {'as the file states' if stated else 'from trace_fps'}"
        raise self.error(f"its columns ({columns}) count frames, and it states no frame rate. Set trace_fps.")


@dataclass
class Samples:
    """A row for each time and user, in any order."""

    format: str
    columns: str  # which were used, in words
    timing: str  # how the times were found, in words
    table: Table  # its lines, and the cells `user` unless all rows are one user's
    time_s: Array
    xy: Array
    unit: str | None = None  # of `xy`, if the file states one; longitude comes first
    typed_names: bool = False  # whether people typed the users' names, and so may have mistyped one
    straight_legs: bool = False  # the rows are waypoints, so a long time between two is no gap in the recording


def empty_table(source: Source) -> Table:
    return Table(source.path, [], {"time": [], "user": [], "x": [], "y": []})


def positions(table: Table) -> Array:
    return np.column_stack([table.numbers("x"), table.numbers("y")])


def from_waypoints(source: Source, format_name: str, rows: list[Waypoint], stay: bool = True) -> Samples:
    """Return the samples of all nodes' waypoints in one list, as `from_paths` does."""
    paths = defaultdict(list)
    for line, user, *point in rows:
        paths[user].append((line, *point))
    return from_paths(source, format_name, {user: np.array(path) for user, path in paths.items()}, stay)


def from_paths(source: Source, format_name: str, paths: dict[str, Array], stay: bool = True) -> Samples:
    """Return the samples of each node's path, whose rows are line, time, x and y.

    With `stay`, a node that has arrived stays there until the last one has. Otherwise it leaves the scene.
    """
    end = max(path[:, 1].max() for path in paths.values())
    if stay:
        paths = {user: np.vstack([path, (path[-1, 0], end, *path[-1, 2:])]) for user, path in paths.items()}
    rows = np.vstack(list(paths.values()))
    users = [user for user, path in paths.items() for _ in range(len(path))]
    table = Table(source.path, rows[:, 0].astype(int).tolist(), {"user": users})
    return Samples(format_name, "each node's waypoints", "seconds", table, rows[:, 1], rows[:, 2:], straight_legs=True)
