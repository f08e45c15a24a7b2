"""A study's figures and tables, from the rows of their CSV files."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from agents.judging.latex import tabular
from agents.judging.policies import is_mimo
from agents.studies.labels import axis_label, case_label, value_label
from agents.studies.points import OUTAGE_RATE
from agents.studies.rows import level_columns, plotted_columns
from agents.studies.spec import Plot
from pass_env.objectives import BaseObjective
from pass_env.pictures.plotting import (
    FONT_PT,
    Styles,
    keep_apart,
    legend,
    literal,
    new_figure,
    span_of,
    stragglers,
    wrapped,
)

Rows = list[dict[str, Any]]
_VALUES_PER_BLOCK = 6  # as many as fit a journal's column


def _grouped(rows: Rows, key: str) -> dict[str, Rows]:
    return {name: [row for row in rows if row[key] == name] for name in dict.fromkeys(row[key] for row in rows)}


def _band(axes: Axes, x: Any, rows: Rows, columns: tuple[str, str, str], style: dict[str, Any]) -> Line2D:
    level, low, high = (np.array([row.get(key) for row in rows], float) for key in columns)
    axes.fill_between(x, low, high, color=style["color"], alpha=0.15, linewidth=0)
    return axes.plot(x, level, **style)[0]


def _labels(plot: Plot, objective: BaseObjective) -> tuple[str, str]:
    """Of the swept field, and of the figure."""
    first = plot.field if isinstance(plot.field, str) else plot.field[0]
    metric = "outage rate" if plot.metric == OUTAGE_RATE else plot.metric
    return plot.x_label or axis_label(first), plot.y_label or metric or objective.axis_label


def draw_sweep(plot: Plot, rows: Rows, objective: BaseObjective, styles: Styles) -> Figure:
    curves, flip, columns = _grouped(rows, "policy"), 1 if objective.maximise else -1, plotted_columns(plot, objective)
    has_median = [is_mimo(curve.policy) and objective.has_targets and not plot.metric for curve in plot.policies]
    drawn = {
        name: [row.get(key) for row in own for key in (*columns, *[objective.named("median")] * more)]
        for (name, own), more in zip(curves.items(), has_median, strict=True)
    }
    far = set() if plot.metric else stragglers({name: span_of(objective.loss, own) for name, own in drawn.items()})
    figure, panels = new_figure(
        1 + bool(far), height=2.3 + 0.6 * bool(far), sharex=True, height_ratios=[2.5, 1][: 1 + bool(far)][::flip]
    )
    numeric = all(isinstance(value, int | float) for value in plot.places)
    x, lines = plot.places if numeric else range(len(plot.values)), {}
    for curve, (name, own), more in zip(plot.policies, curves.items(), has_median, strict=True):
        axes, worst = panels[::flip][name in far], max(row.get("outage_rate", 0) for row in own)
        label = f"{name} (outage ≤ {worst:.1%})" if worst and plot.metric != OUTAGE_RATE else name
        lines[label] = _band(axes, x, own, columns, styles[name] | ({"marker": ""} if curve.formula else {}))
        if more:  # a few nearly singular drops rule its mean
            faint: dict[str, Any] = styles[name] | {"linestyle": ":", "marker": "."}
            (lines[f"{name}, median"],) = axes.plot(x, [row[objective.named("median")] for row in own], **faint)
    keep_apart(panels[::-1], "y")
    x_label, y_label = _labels(plot, objective)
    panels[-1].set_xlabel(literal(x_label))
    if plot.log_x and numeric:
        panels[-1].set_xscale("log")
        panels[-1].minorticks_off()
    if len(x) <= 8 or not numeric:
        panels[-1].set_xticks(x, [wrapped(value_label(value), max(48 // len(x), 7)) for value in plot.places])
    figure.supylabel(
        literal(y_label if plot.y_label or plot.metric else f"average {y_label}"), fontsize=FONT_PT, y=0.62
    )
    legend(figure, lines)
    return figure


def draw_convergence(plot: Plot, rows: Rows, objective: BaseObjective, styles: Styles) -> Figure:
    figure, panels = new_figure(1, len(plot.policies), sharey=True)
    labels = [case_label(case) or "objective" for case in plot.cases]
    by_case, lines = Styles(labels), {}
    for axes, (name, its_rows) in zip(panels, _grouped(rows, "policy").items(), strict=True):
        for label, own in zip(dict.fromkeys(labels), _grouped(its_rows, "case").values(), strict=True):
            x, style = [row["iteration"] for row in own], by_case[label] | {"markevery": 0.2, "linestyle": "-"}
            lines[label] = _band(axes, x, own, level_columns(objective), style)
            axes.plot(x, [row[objective.named("feasible")] for row in own], ":", color=style["color"], linewidth=1)
        axes.set(title=wrapped(name, 48 // len(panels)), xlabel=literal(plot.x_label or "iteration"))
    legend(figure, lines | {"best feasible": Line2D([], [], linestyle=":", color="0.3", linewidth=1)})
    panels[0].set_ylabel(literal(plot.y_label or objective.axis_label))
    return figure


def sweep_table(plot: Plot, rows: Rows, objective: BaseObjective) -> str:
    """The average level of each policy at each value, for LaTeX."""
    blocks, curves = [], _grouped(rows, "policy").items()
    key, text = plotted_columns(plot, objective)[0], "{:.4g}".format if plot.metric else objective.text
    for first in range(0, len(plot.values), _VALUES_PER_BLOCK):
        part = slice(first, first + _VALUES_PER_BLOCK)
        header = [" by ".join(_labels(plot, objective)[::-1]), *map(value_label, plot.places[part])]
        blocks.append([header, *([name, *(text(row[key]) for row in own[part])] for name, own in curves)])
    return tabular(blocks, name_width=0.3)
