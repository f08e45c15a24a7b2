"""The content of benchmark.json as a plot, with a panel for each task."""

import math
from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, StrMethodFormatter

from agents.benchmark.suite import STATIC
from agents.evaluation.table import shown
from pass_env.pictures.plotting import FONT_PT, Styles, legend, new_figure, wrapped

_PAGE_WIDTH_IN = 7.2
_SCORES_IN_VIEW = (-10, 110)
_LINEAR_UP_TO = 0.1  # larger gaps are on a logarithmic scale
_SEARCH = "search"


def plot_of(summary: Mapping[str, Any]) -> Figure:
    """Return the plot of a benchmark's results."""
    return _gap_plot(summary) if summary["suite"] == STATIC else _score_plot(summary)


def _score_plot(summary: Mapping[str, Any]) -> Figure:
    """Draw each entry's score with its interval, for the mean and for each task."""
    policies = summary["policies"]
    titles = ["mean", *summary["tasks"]]
    labels = [wrapped(shown(name, entry), 34) for name, entry in policies.items()]
    columns = 3 if len(titles) in (3, 5, 6) else 4
    rows = math.ceil(len(titles) / columns)
    label_height = 0.14 + 0.08 * max(label.count("\n") for label in labels)
    height = 0.3 + rows * (0.55 + label_height * len(labels))
    figure, panels = new_figure(rows, columns, height=height, width=_PAGE_WIDTH_IN, sharey=True)
    styles = Styles(policies)
    for axes in panels[len(titles) :]:
        axes.set_visible(False)
    for axes, title in zip(panels, titles, strict=False):
        axes.set_title(title)
        for anchor in (0, 100):
            axes.axvline(anchor, color="0.3", linewidth=0.6)
        for row, (name, entry) in enumerate(policies.items()):
            if title in entry["tasks"]:
                _draw_score(axes, row, entry["tasks"][title], "score", styles[name])
            else:
                _draw_score(axes, row, entry, "mean", styles[name])
        low, high = axes.get_xlim()
        axes.set_xlim(min(low, _SCORES_IN_VIEW[0]), max(high, _SCORES_IN_VIEW[1]))
    panels[0].set_yticks(range(len(labels)), labels)
    panels[0].set_ylim(len(labels) - 0.4, -0.6)
    figure.supxlabel("score with its 95% interval; the best simple policy is 0 and planner is 100", fontsize=FONT_PT)
    return figure


def _draw_score(axes: Axes, row: int, result: Mapping[str, Any], key: str, style: Mapping[str, Any]) -> None:
    if result.get(key) is None:
        text = "not played" if key == "score" else "misses a task"
        axes.text(0.04, row, text, transform=axes.get_yaxis_transform(), va="center", fontsize=FONT_PT - 2, color="0.4")
    else:
        axes.plot(result[f"{key}_ci"], [row, row], color=style["color"], linewidth=1)
        axes.plot(result[key], row, **style)


def _gap_plot(summary: Mapping[str, Any]) -> Figure:
    """Draw each entry's gap against its time. `search` at its several efforts is one curve."""
    curves: dict[str, list[Any]] = {}
    for name, entry in summary["policies"].items():
        curves.setdefault(_SEARCH if name.partition(":")[0] == _SEARCH else name, []).append(entry["tasks"])
    entries = summary["policies"].values()
    tasks = [task for task in summary["tasks"] if any("gap" in entry["tasks"][task] for entry in entries)]
    columns = min(len(tasks), 4)
    rows = math.ceil(len(tasks) / columns)
    figure, panels = new_figure(rows, columns, width=max(1.8 * columns, 3.5), height=0.3 + 1.6 * rows)
    styles = Styles(curves)
    lines = {}
    for axes in panels[len(tasks) :]:
        axes.set_visible(False)
    for axes, task in zip(panels, tasks, strict=False):
        for label, members in curves.items():
            results = [member[task] for member in members if "gap" in member[task]]
            if results:
                lines[label] = _draw_gaps(axes, results, styles[label], is_joined=label == _SEARCH)
        axes.set_yscale("symlog", linthresh=_LINEAR_UP_TO, linscale=0.6)
        axes.set(xscale="log", title=f"{task} ({summary['tasks'][task]['gap_unit']})")
        axes.set_ylim(min(axes.dataLim.ymin, 0) - 0.02, 2 * max(axes.dataLim.ymax, 0.6))
        axes.yaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_locator=NullLocator())
        axes.xaxis.set_minor_locator(NullLocator())
    for axes in panels[len(tasks) - columns : len(tasks)]:
        axes.set_xlabel("time for a drop (s)")
    figure.supylabel("gap to the best known", fontsize=FONT_PT)
    legend(figure, lines)
    return figure


def _draw_gaps(axes: Axes, results: list[Any], style: dict[str, Any], is_joined: bool) -> Any:
    """Draw results as points, or as level lines where they have no time. Returns a line for the legend."""
    timed = sorted((result["seconds"], result["gap"]) for result in results if result["seconds"])
    point_style = style if is_joined else style | {"linestyle": ""}
    lines = axes.plot(*zip(*timed, strict=True), **point_style) if timed else []
    level_style: dict[str, Any] = style | {"marker": ""}
    lines += [axes.axhline(result["gap"], **level_style) for result in results if not result["seconds"]]
    return lines[-1]
