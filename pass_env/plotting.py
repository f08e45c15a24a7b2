"""What every picture shares. Figures are made without pyplot, so they need no screen and hold no global state."""

import io
from collections.abc import Mapping
from typing import Any

from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from pass_env.scenario import Scenario


def literal(text: str) -> str:
    """A user's text, escaped so that matplotlib does not read it as mathematics."""
    return text.replace("$", r"\$")


def colour(index: int) -> Any:
    """Ten strong colours, then their ten pale partners."""
    return colormaps["tab20"](2 * (index % 10) + index // 10 % 2)


def new_figure(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float], **sharing: Any
) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=size, layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **sharing).ravel())
    for axes in panels:
        axes.grid(alpha=0.25)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def legend(axes: Axes, lines: Mapping[str, Artist]) -> None:
    if lines:
        labels = [literal(f" {name}") for name in lines]  # the space keeps a leading underscore from hiding one
        axes.legend(lines.values(), labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def draw_waveguides(axes: Axes, scenario: Scenario) -> None:
    """The service area from above."""
    x0, x1, y0, y1 = scenario.area_bounds_m
    margin = 0.02 * scenario.area_m
    axes.hlines(scenario.waveguide_y_m, x0, x1, color="0.6", linewidth=2, zorder=1)
    for x, y, radius, *_ in scenario.obstacles or ():
        axes.add_patch(Circle((x, y), radius, facecolor="0.8", edgecolor="0.5", zorder=1))
    axes.set(xlim=(x0 - margin, x1 + margin), ylim=(y0 - margin, y1 + margin))
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    return buffer.getvalue()
