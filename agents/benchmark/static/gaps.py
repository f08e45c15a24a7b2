"""The static suite's results: each entry's gap to the best-known solutions, its table, and its plot against time."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, StrMethodFormatter

from agents.benchmark.static.suite import NAME, StaticTask
from agents.judging.latex import tabular
from agents.judging.statistics import interval
from agents.judging.table import check_notes, in_data, origin_notes, shown
from pass_env.files.atomic import write_bytes, write_csv, write_json
from pass_env.pictures.plotting import FONT_PT, Styles, legend, new_figure, pdf, png
from pass_env.support.arrays import Array

FORMAT_VERSION = 5  # of benchmark.json
_BEATEN = 1e-5  # of the best-known value; less is rounding
_SEARCH, _LINEAR_UP_TO = "search", 0.1


def gaps_of(values: Array, task: StaticTask) -> dict[str, Any]:
    """From each run's values (runs, drops). A rate's gap is a percentage of the mean best; a power's is in dB."""
    objective, best = task.objective, task.best
    shortfalls = objective.loss(objective.level(values)) - objective.loss(objective.level(best))
    gaps = shortfalls if objective.has_targets else 100 * shortfalls / best.mean()
    is_better = objective.loss(values) < objective.loss(best) - _BEATEN * np.abs(best)
    return {
        "gap": float(gaps.mean()),
        "gap_ci": interval(gaps, shown=np.asarray),
        "level": float(objective.level(values).mean()),
        "beats": np.flatnonzero(is_better.any(axis=0)).tolist(),
        "runs": len(values),
    }


def summary_of(
    tasks: Mapping[str, StaticTask], entries: Mapping[str, Any], left_out: Sequence[str] = (), is_trial: bool = False
) -> dict[str, Any]:
    def about(task: StaticTask) -> dict[str, Any]:
        level, unit = task.objective.level, "dB" if task.objective.has_targets else "%"
        bound = {"bound": float(level(task.arrays["bound"]).mean())} if "bound" in task.arrays else {}
        return {
            "drops": len(task.best),
            "best": float(level(task.best).mean()),
            "unit": task.objective.unit,
            "gap_unit": unit,
        } | bound

    return {
        "format_version": FORMAT_VERSION,
        "suite": NAME,
        **({"left_out": list(left_out)} if left_out else {}),
        **({"trial": True} if is_trial else {}),
        "tasks": {name: about(task) for name, task in tasks.items()},
        "policies": dict(entries),
    }


def time_text(seconds: float | None) -> str:
    if seconds is None:
        return "no time given"
    factor, unit = (1, "s") if seconds >= 0.9995 else (1e3, "ms") if seconds >= 0.9995e-3 else (1e6, "µs")
    return f"{seconds * factor:.3g} {unit}"


def gap_table(summary: dict[str, Any]) -> tuple[list[str], list[list[str]], list[str]]:
    """The header, a row for each task and entry, and notes."""
    rows, notes = [], []
    if left_out := summary.get("left_out"):
        notes.append(f"This is only part of the static suite, without {', '.join(left_out)}.")
    if summary.get("trial"):
        notes.append("This is a trial on the first drops of each task, and no entry for the leaderboard.")
    for task, about in summary["tasks"].items():
        played = {name: one for name, one in summary["policies"].items() if "gap" in one["tasks"][task]}
        for name in sorted(played, key=lambda name: played[name]["tasks"][task]["gap"]):
            own = played[name]["tasks"][task]
            gap = "{:z.2f} [{:z.2f}, {:z.2f}] {}".format(own["gap"], *own["gap_ci"], about["gap_unit"])
            levels = f"{own['level']:.3f} {about['unit']}", f"{about['best']:.3f}"
            rows.append([task, shown(name, played[name]), gap, *levels, time_text(own["seconds"])])
            if own.get("outage_rate"):
                notes.append(f"On {task}, {name} has {own['outage_rate']:.1%} of outages, which count in its gap.")
            notes += check_notes(f"On {task}, {name}", own, about["drops"])
            if own["beats"] and not played[name].get("other_hardware"):
                drops = ", ".join(str(drop + 1) for drop in own["beats"][:8]) + ", …" * (len(own["beats"]) > 8)
                count = f"{len(own['beats'])} drop{'s' * (len(own['beats']) > 1)}"
                notes.append(f"On {task}, {name} beats the best-known solution in {count}: {drops}.")
    for name, one in summary["policies"].items():
        notes += origin_notes(name, one)
        for reason in dict.fromkeys(own["not_played"] for own in one["tasks"].values() if "not_played" in own):
            tasks = [task for task, own in one["tasks"].items() if own.get("not_played") == reason]
            notes.append(f"{name} does not play {', '.join(tasks)}: {reason}")
    return ["task", "policy", "gap", "mean", "best known", "time for a drop"], rows, notes


def gap_plot(summary: dict[str, Any]) -> Figure:
    """`search` at its several efforts is one curve. An entry with no time is a level line."""
    policies = summary["policies"]
    played = {task for one in policies.values() for task, own in one["tasks"].items() if "gap" in own}
    tasks = {task: about for task, about in summary["tasks"].items() if task in played}
    groups = {name: _SEARCH if name.partition(":")[0] == _SEARCH else name for name in policies}
    columns, styles, lines = min(len(tasks), 4), Styles(groups.values()), {}
    figure, panels = new_figure(
        -(-len(tasks) // columns), columns, width=max(1.8 * columns, 3.5), height=0.3 + 1.6 * -(-len(tasks) // columns)
    )
    for axes in panels[len(tasks) :]:
        axes.set_visible(False)
    for axes, (task, about) in zip(panels, tasks.items(), strict=False):
        for group in dict.fromkeys(groups.values()):
            own = [policies[name]["tasks"][task] for name in policies if groups[name] == group]
            timed = sorted((one["seconds"], one["gap"]) for one in own if one.get("seconds"))
            style: dict[str, Any] = styles[group] | ({} if group == _SEARCH else {"linestyle": ""})
            if timed:
                (lines[group],) = axes.plot(*zip(*timed, strict=True), **style)
            for one in (one for one in own if "gap" in one and not one["seconds"]):
                lines[group] = axes.axhline(
                    one["gap"], **{**style, "linestyle": styles[group]["linestyle"], "marker": ""}
                )
        axes.set_yscale("symlog", linthresh=_LINEAR_UP_TO, linscale=0.6)
        axes.set(xscale="log", title=f"{task} ({about['gap_unit']})")
        axes.set_ylim(min(axes.dataLim.ymin, 0) - 0.02, 2 * max(axes.dataLim.ymax, 0.6))
        axes.yaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_locator=NullLocator())
        axes.xaxis.set_minor_locator(NullLocator())
        axes.set_xlabel("time for a drop (s)" if axes in panels[max(len(tasks) - columns, 0) :] else "")
    figure.supylabel("gap to the best known", fontsize=FONT_PT)
    legend(figure, lines)
    return figure


def write_gaps(out: Path, summary: dict[str, Any]) -> None:
    (header, rows, _), figure, records = gap_table(summary), gap_plot(summary), []
    for name, one in summary["policies"].items():
        for task, own in one["tasks"].items():
            record = {"policy": in_data(name, one), "task": task, "gap_unit": summary["tasks"][task]["gap_unit"]}
            record |= {key: value for key, value in own.items() if not isinstance(value, list | dict)}
            records.append(record | dict(zip(("gap_low", "gap_high"), own.get("gap_ci", ()), strict=False)))
    write_csv(out / "benchmark.csv", records)
    write_bytes(out / "table.tex", tabular([[header, *rows]], name_width=0.2).encode())
    write_bytes(out / "benchmark.png", png(figure))
    write_bytes(out / "benchmark.pdf", pdf(figure))
    write_json(out / "benchmark.json", summary)
