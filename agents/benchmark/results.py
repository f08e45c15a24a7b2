"""A benchmark's results: their file, their table and their plot."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from agents.benchmark.plot import plot_of
from agents.benchmark.scores import headline_of, scored, worst_of
from agents.benchmark.static.gaps import FORMAT_VERSION, gap_table
from agents.benchmark.static.suite import NAME as STATIC
from agents.benchmark.suite import BaseTask
from agents.judging.latex import tabular
from agents.judging.statistics import OVERDRAWN
from agents.judging.table import aligned, in_data, origin_notes, shown
from pass_env import InputError
from pass_env.files.atomic import write_bytes, write_csv, write_json
from pass_env.pictures.plotting import pdf, png
from pass_env.scenario.stored import migrated
from pass_env.support.versions import check_version

FRAMES = "training_frames"
RESULTS, ROWS, TABLE, PLOT, VECTOR_PLOT = OUTPUTS = (
    "benchmark.json",
    "benchmark.csv",
    "table.tex",
    "benchmark.png",
    "benchmark.pdf",
)


@dataclass(frozen=True)
class Ranking:
    """The results of `benchmark`. It prints as a table, and shows its plot in a notebook.

    Attributes:
        folder: Where its files are.
        summary: The content of benchmark.json; docs/files.md lists the keys.
    """

    folder: Path
    summary: dict[str, Any]

    @classmethod
    def load(cls, folder: str | Path) -> "Ranking":
        """Return the `Ranking` that `benchmark` left in a `folder`."""
        path = Path(folder) / RESULTS
        try:
            summary = json.loads(path.read_text(encoding="utf-8"))
            check_version(summary["format_version"], FORMAT_VERSION, path)
            table_of(summary)
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{path} does not hold a benchmark's results ({error!r}).") from None
        tasks = {name: migrated(task) for name, task in summary["tasks"].items()}
        return cls(Path(folder), summary | {"tasks": tasks})

    def __str__(self) -> str:
        return aligned(*table_of(self.summary, with_intervals=True))

    def _repr_png_(self) -> bytes:
        return (self.folder / PLOT).read_bytes()


def summary_of(
    suite: int | str,
    tasks: Mapping[str, BaseTask],
    entries: Mapping[str, Any],
    left_out: Sequence[str] = (),
    is_trial: bool = False,
    fresh: str | None = None,
) -> dict[str, Any]:
    """Scored entries, best first. Those that miss a task come last, in the order given."""
    policies = {name: scored(entry, tasks) for name, entry in entries.items()}
    stored = {name: task.stored() | {"unit": task.objective.unit} for name, task in tasks.items()}
    key = headline_of(stored)
    order = sorted(policies, key=lambda name: (policies[name][key] is None, -(policies[name][key] or 0)))
    for one in policies.values():
        runs = [len(own["episodes"]) for own in one["tasks"].values() if "episodes" in own]
        one |= {"one_seed": True} if one.get(FRAMES) and min(runs, default=0) == 1 else {}
    return {
        "format_version": FORMAT_VERSION,
        "suite": suite,
        **({"left_out": list(left_out)} if left_out else {}),
        **({"trial": True} if is_trial else {}),
        **({} if fresh is None else {"fresh": fresh}),
        "tasks": stored,
        "policies": {name: policies[name] for name in order},
    }


def write_results(out: Path, summary: dict[str, Any]) -> Ranking:
    header, rows, _ = table_of(summary, with_intervals=True)
    figure = plot_of(summary)
    write_csv(out / ROWS, _rows(summary))
    write_bytes(out / TABLE, tabular([[header, *rows]], name_width=0.2).encode())
    write_bytes(out / PLOT, png(figure))
    write_bytes(out / VECTOR_PLOT, pdf(figure))
    write_json(out / RESULTS, summary)
    return Ranking(out, summary)


def _cell(result: Mapping[str, Any], with_interval: bool) -> str:
    if "score" not in result:
        return "not played"
    interval = " [{:z.1f}, {:z.1f}]".format(*result["score_ci"]) * with_interval
    return f"{result['score']:z.1f}{interval} ({result['level']:.2f})"


def _headings(name: str, task: Mapping[str, Any]) -> list[str]:
    """Return a task's columns. A mean of dBm hides the outages, so those and the average power stand beside it."""
    if task.get("average") == "db":
        return [f"{name}, mean of dBm", f"{name}, outage", f"{name}, average power (dBm)"]
    return [f"{name}, {task['unit']}"]


def _cells(result: Mapping[str, Any], task: Mapping[str, Any], with_interval: bool) -> list[str]:
    cells = [_cell(result, with_interval)]
    if task.get("average") == "db":
        outage = f"{result['outage_rate']:.1%}" if "outage_rate" in result else ""
        power = "≥ " * bool(result["outage_rate"]) + f"{result['power_dbm']:.2f}" if "power_dbm" in result else ""
        cells += [outage, power]
    return cells


def table_of(summary: dict[str, Any], with_intervals: bool = False) -> tuple[list[str], list[list[str]], list[str]]:
    """The header, a row for each policy, and notes. A cell is the score, and in brackets the figure behind it."""
    if summary["suite"] == STATIC:
        return gap_table(summary)
    averages = {"iqm": "IQM", "mean": "mean"} if headline_of(summary["tasks"]) == "iqm" else {"mean": "mean"}
    has_frames = any(FRAMES in one for one in summary["policies"].values())
    columns = [heading for name, task in summary["tasks"].items() for heading in _headings(name, task)]
    header, rows, notes = (
        ["policy", *averages.values(), "worst task", *columns, *["training frames"] * has_frames],
        [],
        [],
    )
    if left_out := summary.get("left_out"):
        notes.append(f"This is only part of suite {summary['suite']}, without {', '.join(left_out)}.")
    if summary.get("trial"):
        notes.append("This is a trial on the first episodes of each task, and no entry for the leaderboard.")
    if "fresh" in summary:
        notes.append(
            f"These are fresh episodes, from the key {summary['fresh']!r}, with both anchors measured on them."
        )
    for name, one in summary["policies"].items():
        results = [one["tasks"][task] for task in summary["tasks"]]
        cells = [
            cell
            for task, about in summary["tasks"].items()
            for cell in _cells(one["tasks"][task], about, with_intervals)
        ]
        totals = [f"{sum('score' in own for own in results)} of {len(results)} tasks", *[""] * len(averages)]
        if one["iqm"] is not None:
            totals = ["{:z.1f} [{:z.1f}, {:z.1f}]".format(one[key], *one[f"{key}_ci"]) for key in averages]
            totals.append("{score:z.1f} {task}".format(**worst_of(one["tasks"]) or {}))
        frames = "not stated" if one.get(FRAMES) is None else f"{one[FRAMES]:,}"
        rows.append([shown(name, one), *totals, *cells, *[frames] * has_frames])
        notes += origin_notes(name, one)
        if overdrawn := [f"{own[OVERDRAWN]:.2%} on {task}" for task, own in one["tasks"].items() if OVERDRAWN in own]:
            notes.append(f"{name} has overdrawn frames, whose moves took the whole budget: {', '.join(overdrawn)}.")
        for reason in dict.fromkeys(own["not_played"] for own in results if "not_played" in own):
            tasks = [task for task, own in one["tasks"].items() if own.get("not_played") == reason]
            notes.append(f"{name} does not play {', '.join(tasks)}: {reason}")
    return header, rows, notes


def _rows(summary: dict[str, Any]) -> list[dict[str, Any]]:
    rows = []
    for name, one in summary["policies"].items():
        policy = {"policy": in_data(name, one)} | ({FRAMES: one[FRAMES]} if FRAMES in one else {})
        for task, own in one["tasks"].items():
            figures = {key: value for key, value in own.items() if not isinstance(value, list)}
            figures |= dict(zip(("score_low", "score_high"), own.get("score_ci", ()), strict=False))
            about = summary["tasks"][task]
            unit = "mean of dBm" if about.get("average") == "db" else about["unit"]
            rows.append(policy | {"task": task, "unit": unit} | figures)
        for key in ("iqm", "mean") if one["iqm"] is not None else ():
            low, high = one[f"{key}_ci"]
            rows.append(policy | {"task": key, "score": one[key], "score_low": low, "score_high": high})
    return rows
