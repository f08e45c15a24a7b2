"""A study's figures and tables, from the rows of their CSV files."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from agents.judging.latex import tabular
from agents.judging.policies import is_mimo
from agents.studies.labels import axis_label, case_label, value_label
from agents.studies.rows import level_columns
from agents.studies.spec import Plot
from pass_env.objectives import BaseObjective
from pass_env.pictures.plotting import FONT_PT, Styles, legend, literal, new_figure, stragglers, wrapped

Rows = list[dict[str, Any]]
_VALUES_PER_BLOCK = 6  # as many as fit a journal's column


def _grouped(rows: Rows, key: str) -> dict[str, Rows]:
    return {name: [row for row in rows if row[key] == name] for name in dict.fromkeys(row[key] for row in rows)}


def _band(axes: Axes, x: Any, rows: Rows, objective: BaseObjective, style: dict[str, Any]) -> Line2D:
    level, low, high = (np.array([row[key] for row in rows], float) for key in level_columns(objective))
    axes.fill_between(x, low, high, color=style["color"], alpha=0.15, linewidth=0)
    return axes.plot(x, level, **style)[0]


def draw_sweep(plot: Plot, rows: Rows, objective: BaseObjective, styles: Styles) -> Figure:
    curves, flip = _grouped(rows, "policy"), 1 if objective.maximise else -1
    # Measured from the best curve, so that a slope which all share does not hide one that lies far behind.
    losses = np.array([[objective.loss(row[objective.key]) for row in own] for own in curves.values()])
    behind = losses - losses.min(axis=0)
    far = stragglers({name: (gaps.min(), gaps.max()) for name, gaps in zip(curves, behind, strict=True)})
    figure, panels = new_figure(
        1 + bool(far), height=2.3 + 0.6 * bool(far), sharex=True, height_ratios=[2.5, 1][: 1 + bool(far)][::flip]
    )
    numeric = all(isinstance(value, int | float) for value in plot.values)
    x, lines = plot.values if numeric else range(len(plot.values)), {}
    for curve, (name, own) in zip(plot.policies, curves.items(), strict=True):
        axes, worst = panels[::flip][name in far], max(row["outage_rate"] for row in own)
        lines[f"{name} (outage ≤ {worst:.1%})" if worst else name] = _band(axes, x, own, objective, styles[name])
        if is_mimo(curve.policy) and objective.outage_note:  # a few nearly singular drops rule its mean
            faint: dict[str, Any] = styles[name] | {"linestyle": ":", "marker": "."}
            (lines[f"{name}, median"],) = axes.plot(x, [row[objective.named("median")] for row in own], **faint)
    panels[-1].set_xlabel(literal(axis_label(plot.field)))
    if plot.log_x and numeric:
        panels[-1].set_xscale("log")
        panels[-1].minorticks_off()
    if len(x) <= 8 or not numeric:
        panels[-1].set_xticks(x, [wrapped(value_label(value), max(48 // len(x), 7)) for value in plot.values])
    figure.supylabel(literal(f"average {objective.axis_label}"), fontsize=FONT_PT, y=0.62)
    legend(figure, lines)
    return figure


def draw_convergence(plot: Plot, rows: Rows, objective: BaseObjective, styles: Styles) -> Figure:
    figure, panels = new_figure(1, len(plot.policies), sharey=True)
    labels = [case_label(case) or "objective" for case in plot.cases]
    by_case, lines = Styles(labels), {}
    for axes, (name, its_rows) in zip(panels, _grouped(rows, "policy").items(), strict=True):
        for label, own in zip(dict.fromkeys(labels), _grouped(its_rows, "case").values(), strict=True):
            x, style = [row["iteration"] for row in own], by_case[label] | {"markevery": 0.2, "linestyle": "-"}
            lines[label] = _band(axes, x, own, objective, style)
            axes.plot(x, [row[objective.named("feasible")] for row in own], ":", color=style["color"], linewidth=1)
        axes.set(title=wrapped(name, 48 // len(panels)), xlabel="iteration")
    legend(figure, lines | {"best feasible": Line2D([], [], linestyle=":", color="0.3", linewidth=1)})
    panels[0].set_ylabel(literal(objective.axis_label))
    return figure


def sweep_table(plot: Plot, rows: Rows, objective: BaseObjective) -> str:
    """The average level of each policy at each value, for LaTeX."""
    blocks, curves = [], _grouped(rows, "policy").items()
    for first in range(0, len(plot.values), _VALUES_PER_BLOCK):
        part = slice(first, first + _VALUES_PER_BLOCK)
        header = [f"{objective.axis_label} by {axis_label(plot.field)}", *map(value_label, plot.values[part])]
        blocks.append(
            [header, *([name, *(objective.text(row[objective.key]) for row in own[part])] for name, own in curves)]
        )
    return tabular(blocks, name_width=0.3)
