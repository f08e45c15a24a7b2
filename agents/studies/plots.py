"""A study's figures, drawn from the rows of their CSV files."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from agents.comparison.entrants import MIMO
from agents.studies.spec import Plot
from pass_env.plotting import colour, legend, literal, new_figure

Rows = list[dict[str, Any]]


def _band(axes: Axes, x: Any, rows: Rows, index: int, style: str) -> Line2D:
    level, low, high = (np.array([row[key] for row in rows], float) for key in ("power_dbm", "low_dbm", "high_dbm"))
    axes.fill_between(x, low, high, color=colour(index), alpha=0.15, linewidth=0)
    return axes.plot(x, level, style, color=colour(index), markersize=4)[0]


def draw_sweep(plot: Plot, rows: Rows) -> Figure:
    # The conventional array lies tens of dB higher, and on shared axes would flatten the rest.
    apart = len({curve.policy == MIMO for curve in plot.policies}) == 2
    figure, panels = new_figure(
        1 + apart, 1, size=(8, 4.5 + 1.5 * apart), sharex=True, height_ratios=[1, 2][-1 - apart :]
    )
    numeric = all(isinstance(value, int | float) for value in plot.values)
    x = plot.values if numeric else [literal(str(value)) for value in plot.values]
    lines: dict[Axes, dict[str, Line2D]] = {axes: {} for axes in panels}
    for i, curve in enumerate(plot.policies):
        own = [row for row in rows if row["policy"] == curve.name]
        axes = panels[0] if curve.policy == MIMO else panels[-1]
        worst = max(row["outage_rate"] for row in own)
        name = f"{curve.name} (outage up to {worst:.1%})" if worst else curve.name
        lines[axes][name] = _band(axes, x, own, i, "--" if curve.constant else "o-")
        if curve.policy == MIMO:
            (lines[axes][f"{curve.name}, median"],) = axes.plot(x, [r["median_dbm"] for r in own], ":", color=colour(i))
    for axes in panels:
        legend(axes, lines[axes])
    panels[0].set_title(literal(plot.title))
    panels[-1].set_xlabel(literal(plot.field))
    if plot.log_x and numeric:
        panels[-1].set_xscale("log")
        panels[-1].minorticks_off()
    if numeric and len(x) <= 10:
        panels[-1].set_xticks(x, [f"{value:g}" for value in plot.values])
    figure.supylabel("average power (dBm), 95% band", fontsize="medium")
    return figure


def draw_convergence(plot: Plot, rows: Rows) -> Figure:
    figure, panels = new_figure(1, len(plot.policies), size=(3 + 4 * len(plot.policies), 4.2), sharey=True)
    for axes, curve in zip(panels, plot.policies, strict=True):
        lines = {}
        for i, case in enumerate(dict.fromkeys(row["case"] for row in rows)):
            own = [row for row in rows if (row["policy"], row["case"]) == (curve.name, case)]
            x = [row["iteration"] for row in own]
            lines[case or "objective"] = _band(axes, x, own, i, "-")
            axes.plot(x, [row["feasible_dbm"] for row in own], ":", color=colour(i))
        axes.set(title=literal(curve.name), xlabel="iteration")
    legend(panels[-1], lines)
    panels[0].set_ylabel("objective (dBm), 95% band\ndotted: best feasible")
    figure.suptitle(literal(plot.title))
    return figure
