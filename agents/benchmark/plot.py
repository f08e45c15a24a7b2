"""A benchmark's scores, a panel for their average and one for each task."""

from typing import Any

from matplotlib.figure import Figure

from agents.benchmark.scores import headline_of
from agents.judging.table import shown
from pass_env.pictures.plotting import FONT_PT, Styles, new_figure, wrapped

_PAGE_WIDTH_IN = 7.2
# By the headline: its title, the anchors, and the scores that are always in view.
_SCALES = {
    "iqm": ("interquartile mean", "hold is 0 and search is 100", (90, 104)),
    "mean": ("mean", "the best simple policy is 0 and planner is 100", (-10, 110)),
}


def plot_of(summary: dict[str, Any]) -> Figure:
    first, anchors, (least, most) = _SCALES[headline := headline_of(summary["tasks"])]
    policies, titles = summary["policies"], [first, *summary["tasks"]]
    columns = 3 if len(titles) in (3, 5, 6) else 4
    labels, rows = (
        [wrapped(shown(name, one), 34) for name, one in policies.items()],
        -(-len(titles) // columns),
    )
    height = 0.3 + rows * (0.55 + (0.14 + 0.08 * max(label.count("\n") for label in labels)) * len(labels))
    figure, panels = new_figure(rows, columns, height=height, width=_PAGE_WIDTH_IN, sharey=True)
    styles = Styles(policies)
    for axes in panels[len(titles) :]:
        axes.set_visible(False)
    for axes, title in zip(panels, titles, strict=False):
        axes.set_title(title)
        for anchor in (0, 100) if least < 0 else (100,):
            axes.axvline(anchor, color="0.3", linewidth=0.6)
        for i, (name, one) in enumerate(policies.items()):
            own, key = (one["tasks"][title], "score") if title in one["tasks"] else (one, headline)
            if own.get(key) is None:
                text = "not played" if key == "score" else "misses a task"
                axes.text(
                    0.04, i, text, transform=axes.get_yaxis_transform(), va="center", fontsize=FONT_PT - 2, color="0.4"
                )
            else:
                axes.plot(own[f"{key}_ci"], [i, i], color=styles[name]["color"], linewidth=1)
                axes.plot(own[key], i, **styles[name])
        low, high = axes.get_xlim()
        axes.set_xlim(min(low, least), max(high, most))
    panels[0].set_yticks(range(len(labels)), labels)
    panels[0].set_ylim(len(labels) - 0.4, -0.6)
    figure.supxlabel(f"score with its 95% interval; {anchors}", fontsize=FONT_PT)
    return figure
