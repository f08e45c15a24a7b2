"""A study's figures and tables, from the rows of their CSV files."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, Formatter

from agents.evaluation.latex import tabular
from agents.evaluation.outages import AT_LEAST, INFEASIBLE, UNCOUNTED, level_text
from agents.evaluation.policies import is_mimo
from agents.studies.labels import axis_label, case_label, value_label
from agents.studies.points import OUTAGE_RATE, VALUE
from agents.studies.rows import columns_of, level_columns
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
_FREQUENCIES = ("carrier_hz", "bandwidth_hz")  # fields whose ticks get a prefix, as in 28 GHz
_VALUES_PER_BLOCK = 6  # as many as fit a journal's column


def _grouped(rows: Rows, key: str) -> dict[str, Rows]:
    return {name: [row for row in rows if row[key] == name] for name in dict.fromkeys(row[key] for row in rows)}


def _column(rows: Rows, key: str) -> Any:
    """Return one key of the rows as numbers. NaN stands for none, and leaves a gap in a curve."""
    return np.array([row.get(key) for row in rows], float)


def _with_outages(name: str, rows: Rows) -> str:
    """Return a curve's label, with its worst outage rate and the reason for any gap."""
    worst = max((row.get("outage_rate", 0) for row in rows if not row.get(INFEASIBLE)), default=0)
    notes = [f"outage ≤ {worst:.1%}"] * bool(worst) + ["gap: infeasible"] * any(row.get(INFEASIBLE) for row in rows)
    return f"{name} ({'; '.join(notes)})" if notes else name


def _mark_lower_bounds(axes: Axes, x: Any, rows: Rows, key: str, colour: Any) -> None:
    for place, row in zip(x, rows, strict=True):
        if row.get(AT_LEAST):
            style: dict[str, Any] = {"color": colour, "fontsize": FONT_PT - 1, "ha": "center"}
            axes.annotate("≥", (place, row[key]), xytext=(0, 3), textcoords="offset points", **style)


def _band(axes: Axes, x: Any, rows: Rows, columns: tuple[str, str, str], style: dict[str, Any]) -> Line2D:
    level, low, high = (_column(rows, key) for key in columns)
    if axes.get_yscale() == "log":  # a point at 0 has no place there
        level[level <= 0] = np.nan
        low = np.where(np.isnan(level), np.nan, np.where(low > 0, low, level / 10))
    axes.fill_between(x, low, high, color=style["color"], alpha=0.15, linewidth=0)
    return axes.plot(x, level, **style)[0]


def _metric_label(metric: str, objective: BaseObjective) -> str:
    return {"": objective.axis_label, VALUE: objective.axis_label, OUTAGE_RATE: "outage rate"}.get(metric, metric)


def _first_field(plot: Plot) -> str:
    return plot.field if isinstance(plot.field, str) else plot.field[0]


def _labels(plot: Plot, objective: BaseObjective) -> tuple[str, str]:
    """Return the labels of the swept field and of the figure."""
    along = plot.x_label if plot.x_label and not plot.x_metric else axis_label(_first_field(plot))
    return along, plot.y_label or _metric_label(plot.metric, objective)


def _lettered(plot: Plot, text: str) -> str:
    return text if plot.math else literal(text)


def draw_sweep(plot: Plot, rows: Rows, objective: BaseObjective, styles: Styles) -> Figure:
    """Draw each policy's curve over the swept values."""
    curves = _grouped(rows, "policy")
    flip = 1 if objective.maximise else -1
    columns = columns_of(plot.metric, objective)
    is_plain = not (plot.metric or plot.x_metric or plot.average == "db")
    has_median = [is_mimo(curve.text) and objective.has_targets and is_plain for curve in plot.policies]
    drawn = {
        name: [row.get(key) for row in curve_rows for key in (*columns, *[objective.named("median")] * more)]
        for (name, curve_rows), more in zip(curves.items(), has_median, strict=True)
    }
    is_whole = plot.metric or plot.x_metric or plot.log_y or plot.y_limits
    spans = {name: span_of(objective.loss, levels) for name, levels in drawn.items() if set(levels) != {None}}
    far = set() if is_whole else stragglers(spans)
    figure, panels = new_figure(
        1 + bool(far), height=2.3 + 0.6 * bool(far), sharex=True, height_ratios=[2.5, 1][: 1 + bool(far)][::flip]
    )
    panels[0].set_yscale("log" if plot.log_y else "linear")
    numeric = all(isinstance(value, int | float) for value in plot.places)
    lines = {}
    for curve, (name, curve_rows), more in zip(plot.policies, curves.items(), has_median, strict=True):
        axes = panels[::flip][name in far]
        label = name if OUTAGE_RATE in (plot.metric, plot.x_metric) else _with_outages(name, curve_rows)
        x: Any = plot.places if numeric else range(len(plot.values))
        x = [row[columns_of(plot.x_metric, objective)[0]] for row in curve_rows] if plot.x_metric else x
        style = styles[name] | ({"marker": ""} if curve.formula else {}) | curve.style
        lines[label] = _band(axes, x, curve_rows, columns, style)
        if not plot.metric:
            _mark_lower_bounds(axes, x, curve_rows, objective.key, style["color"])
        if more:  # a few nearly singular drops rule its mean
            faint: dict[str, Any] = style | {"linestyle": ":", "marker": "."}
            (lines[f"{name}, median"],) = axes.plot(x, _column(curve_rows, objective.named("median")), **faint)
    keep_apart(panels[::-1], "y")
    _set_x_axis(panels[-1], plot, objective, numeric)
    if plot.y_limits:
        panels[-1].set_ylim(plot.y_limits)
    y_label = _labels(plot, objective)[1]
    y_label = _lettered(plot, y_label if plot.y_label or plot.metric else f"average {y_label}")
    if far:
        figure.supylabel(y_label, fontsize=FONT_PT, y=0.62)
    else:
        panels[0].set_ylabel(y_label)
    legend(figure, lines, plot.math)
    return figure


def _set_x_axis(axes: Axes, plot: Plot, objective: BaseObjective, numeric: bool) -> None:
    label = plot.x_label or _metric_label(plot.x_metric, objective) if plot.x_metric else _labels(plot, objective)[0]
    axes.set_xlabel(_lettered(plot, label))
    if plot.log_x:
        axes.set_xscale("log")
    if not plot.x_metric and (len(plot.values) <= 8 or not numeric):
        shown = EngFormatter("Hz") if numeric and _first_field(plot).endswith(_FREQUENCIES) else value_label
        texts = [Formatter.fix_minus(shown(value)) if numeric else shown(value) for value in plot.places]
        labels = [wrapped(text, max(48 // len(plot.values), 7)) for text in texts]
        axes.set_xticks(plot.places if numeric else range(len(labels)), labels)
        axes.xaxis.minorticks_off()
    if numeric and not plot.x_metric:  # a gap at either end must stay in view
        axes.update_datalim([(place, 0) for place in plot.places], updatey=False)
        axes.autoscale_view(scaley=False)
    if plot.x_limits:
        axes.set_xlim(plot.x_limits)


def draw_convergence(plot: Plot, rows: Rows, objective: BaseObjective, styles: Styles) -> Figure:
    """Draw each optimizer's level against its iterations, with a line for each case."""
    figure, panels = new_figure(1, len(plot.policies), sharey=True)
    labels = [case_label(case) or "objective" for case in plot.cases]
    by_case = Styles(labels)
    lines = {}
    limits = {"yscale": plot.log_y and "log", "xlim": plot.x_limits, "ylim": plot.y_limits}
    for axes, (name, its_rows) in zip(panels, _grouped(rows, "policy").items(), strict=True):
        for label, case_rows in zip(dict.fromkeys(labels), _grouped(its_rows, "case").values(), strict=True):
            x = [row["iteration"] for row in case_rows]
            style = by_case[label] | {"markevery": 0.2, "linestyle": "-"}
            lines[label] = _band(axes, x, case_rows, level_columns(objective), style)
            axes.plot(
                x, [row[objective.named("feasible")] for row in case_rows], ":", color=style["color"], linewidth=1
            )
        axes.set(title=wrapped(name, 48 // len(panels), plot.math), xlabel=_lettered(plot, plot.x_label or "iteration"))
        axes.set(**{key: setting for key, setting in limits.items() if setting})
    legend(figure, lines | {"best feasible": Line2D([], [], linestyle=":", color="0.3", linewidth=1)})
    panels[0].set_ylabel(_lettered(plot, plot.y_label or objective.axis_label))
    return figure


def sweep_table(plot: Plot, rows: Rows, objective: BaseObjective) -> str:
    """Return the average level of each policy at each value, for LaTeX."""
    blocks = []
    curves = _grouped(rows, "policy").items()
    for first in range(0, len(plot.values), _VALUES_PER_BLOCK):
        part = slice(first, first + _VALUES_PER_BLOCK)
        header = [" by ".join(_labels(plot, objective)[::-1]), *map(value_label, plot.places[part])]
        blocks.append(
            [
                header,
                *([name, *(_cell(plot, row, objective) for row in curve_rows[part])] for name, curve_rows in curves),
            ]
        )
    return tabular(blocks, name_width=0.3, math=plot.math)


def _cell(plot: Plot, row: dict[str, Any], objective: BaseObjective) -> str:
    if plot.metric not in ("", VALUE):
        return f"{row[columns_of(plot.metric, objective)[0]]:.4g}"
    text = level_text(objective, row)
    is_marked = row.keys() & {AT_LEAST, UNCOUNTED} and not row.get(INFEASIBLE)
    return f"{text} ({row['outage_rate']:.1%} outage)" if is_marked else text
