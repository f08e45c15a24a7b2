"""Terminal output. Nothing printed here is read as markup, so users' names stay text."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from pass_env.support.units import to_dbm


@contextmanager
def progress_bars() -> Iterator[Callable[[str, int, int], None]]:
    """Yield a `Progress` that draws a bar for each stage, or in a log file prints a line for each tenth."""
    console = Console(stderr=True)
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    tasks: dict[str, Any] = {}
    bars = Progress(*columns, console=console)
    with bars if console.is_terminal else nullcontext():

        def update(what: str, done: int, total: int) -> None:
            stage = what.partition(":")[0]
            if console.is_terminal:
                if stage not in tasks:
                    tasks[stage] = bars.add_task(what, total=total)
                bars.update(tasks[stage], description=what, completed=done)
            elif tasks.get(stage) != 10 * done // total:
                tasks[stage] = 10 * done // total
                console.print(f"{what} {done}/{total}", markup=False, highlight=False)

        yield update


def print_comparison(comparison: Any) -> None:
    from agents.evaluation.table import table_of

    print_table(*table_of(comparison.summary))
    print(f"Report: {comparison.report.absolute()}")


def print_table(header: list[str], rows: list[list[str]], notes: list[str]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for i, title in enumerate(header):
        table.add_column(Text(title.replace(", ", "\n")), justify="right" if i else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    # Wide enough for the whole table: a cropped number is worse than a wrapped line.
    Console(width=Console(width=10_000).measure(table).maximum).print(table)
    for note in notes:
        print(note)


def print_drops(scenario: Any, values: Any, outage: Any) -> None:
    """Print the mean value of solved drops, and what their outages do to it."""
    from agents.evaluation.outages import has_no_beams
    from agents.evaluation.table import true_channel_note
    from pass_env.objectives import objective_of

    objective = objective_of(scenario)
    counted = values[~outage] if scenario.lifts_cap else values
    if has_no_beams(scenario) or not len(counted):
        print(f"{len(values)} drops: infeasible, since no beams meet the targets in any of them.")
        return
    is_lower_bound = objective.has_targets and outage.any() and not scenario.lifts_cap
    level = "≥ " * bool(is_lower_bound) + objective.text(objective.level(counted.mean()))
    print(f"{len(values)} drops: {objective.label} {level} {objective.unit}")
    if outage.any():
        counting = "They are left out of the mean." if scenario.lifts_cap else objective.outage_note
        print(f"{outage.sum()} of them are outages, which the array outage marks. {counting}")
    if note := true_channel_note(dict(scenario)):
        print(note)


def print_solution(users: Any, solution: Any, objective: Any) -> None:
    parts = {
        "Users (m)": users,
        "Antenna positions (m), a row per waveguide": solution.antenna_x_m,
        "Radiation amplitudes": solution.radiation,
        "Beamformers (sqrt W), a column per user": solution.beamformers,
        "SINR (dB)": solution.sinr_db,
    }
    with np.printoptions(precision=4, suppress=True, linewidth=120, floatmode="fixed"):
        for title, values in list(parts.items())[: None if objective.is_compiled else 3]:
            print(f"{title}:\n{values}")
    if solution.outage and objective.is_compiled:
        print("Outage: no beamformer meets the targets within the cap, so the frame is charged the cap.")
    elif solution.outage:
        print(f"Outage. {objective.outage_note}")
    print(f"Motion energy {solution.motion_energy_j:.6g} J")
    if not np.isnan(solution.transmit_power_w):
        print(f"Transmit power {solution.transmit_power_w:.6g} W")
        print(f"Average power {solution.power_w:.6g} W = {to_dbm(solution.power_w):.2f} dBm")
    for key, values in (solution.variables | solution.info).items():
        if key != "value":
            print(f"{key}: {np.round(values, 4)}")
    for line in objective.summary(solution.value):
        print(line)
    print(f"Status: {solution.status} after {len(next(iter(solution.history.values())))} iterations")
