"""What every picture shares. Figures are made without pyplot, so they need no screen and hold no global state."""

import io
import itertools
import re
import textwrap
import threading
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps, rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser
from matplotlib.patches import Circle, Rectangle
from matplotlib.ticker import MaxNLocator

from pass_env.scenario import Scenario
from pass_env.support.errors import InputError

COLUMN_WIDTH_IN = 3.5  # of a two-column journal
FONT_PT = 8
_ONE_AT_A_TIME = threading.RLock()  # all threads share matplotlib's settings, and its parser of mathematics
_USUAL = ["search", "admm", "bcd", "hold", "fixed", "mimo", "lookahead", "bound", "equal_power", "transmit_only"]
_USUAL += ["elementwise", "pso", "planner"]
_MARKERS = "os^vDP<>Xph"
_LINES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))


def literal(text: str) -> str:
    """Return a user's text, escaped so that matplotlib does not read it as mathematics."""
    return text.replace("$", r"\$")


def colour(index: int) -> Any:
    """Ten strong colours, then their ten pale partners."""
    return colormaps["tab20"](2 * (index % 10) + index // 10 % 2)


class Styles:
    """A colour, marker and line for each policy. The last two alone tell policies apart, as in greyscale.

    The shipped experts keep theirs everywhere, and other names in every figure that shares this object.
    """

    def __init__(self, names: Iterable[str]) -> None:
        names = list(dict.fromkeys(names))
        self._slots = {name: _USUAL.index(name) for name in names if name in _USUAL}
        spare = (slot for slot in itertools.count() if slot not in self._slots.values())
        self._slots |= {name: next(spare) for name in names if name not in _USUAL}

    def __getitem__(self, name: str) -> dict[str, Any]:
        slot = self._slots[name]
        hollow = {"markerfacecolor": "white"} if (slot + slot // len(_MARKERS)) % 2 else {}
        marker = _MARKERS[slot % len(_MARKERS)]
        line = _LINES[slot % len(_LINES)]
        return {"color": colour(slot), "marker": marker, "linestyle": line, "linewidth": 1, "markersize": 4, **hollow}


def stragglers(losses: Mapping[str, tuple[float, float]]) -> set[str]:
    """Return the policies whose ranges of loss lie so far above the others' that they need axes of their own."""
    order = sorted(losses, key=lambda name: losses[name])
    best: tuple[float, set[str]] = (0.0, set())
    for cut in range(2, len(order)):
        top = max(losses[name][1] for name in order[:cut])
        gap = losses[order[cut]][0] - top
        if gap > max(top - losses[order[0]][0], best[0]):
            best = gap, set(order[cut:])
    return best[1]


def span_of(loss: Callable[[Any], Any], levels: Any) -> tuple[float, float]:
    """Return the least and the greatest loss of these levels, of which some may be None."""
    losses = loss(np.array(levels, float))
    return float(np.nanmin(losses)), float(np.nanmax(losses))


def keep_apart(panels: list[Axes], axis: str) -> None:
    """Keep the margins of two panels, in rising order along "x" or "y", out of each other's range."""
    if len(panels) < 2:
        return
    middle = (getattr(panels[0].dataLim, f"{axis}max") + getattr(panels[1].dataLim, f"{axis}min")) / 2
    (lowest, first), (second, highest) = (getattr(axes, f"get_{axis}lim")() for axes in panels)
    for axes, limits in zip(panels, ((lowest, min(first, middle)), (max(second, middle), highest)), strict=True):
        axes.set(**{f"{axis}lim": limits})
        is_narrow = getattr(axes.get_position(), "width" if axis == "x" else "height") < 0.3
        getattr(axes, f"{axis}axis").set_major_locator(
            _Inner(2 if is_narrow else 5, min_n_ticks=2, steps=[1, 2, 5, 10])
        )


class _Inner(MaxNLocator):
    """Ticks that avoid a panel's very ends, where a label would run into its neighbour's."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        room = 0.04 * (vmax - vmin)
        return [tick for tick in super().tick_values(vmin + room, vmax - room) if vmin + room <= tick <= vmax - room]


def new_figure(
    rows: int = 1, columns: int = 1, *, height: float = 2.3, width: float = COLUMN_WIDTH_IN, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(width, height), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **sharing).ravel())
    for axes in panels:
        axes.grid(alpha=0.25, linewidth=0.5)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(which="both", labelsize=FONT_PT - 1, length=2)
        for text in (axes.xaxis.label, axes.yaxis.label):
            text.set_fontsize(FONT_PT)
    return figure, panels


def wrapped(text: str, width: int, math: bool = False) -> str:
    """Return text wrapped to this width. With `math`, any $…$ is mathematics, and such a text stays on one line."""
    return text if math and "$" in text else literal("\n".join(textwrap.wrap(text, width)))


def check_mathematics(text: str) -> None:
    """Refuse a label whose $…$ matplotlib cannot set, or that would break a LaTeX table."""
    parts = re.split(r"(?<!\\)\$", text)
    if len(parts) % 2 == 0 or any(re.search(r"(?<!\\)[%#&]", part) for part in parts[1::2]):
        raise InputError(
            f"With math = true, the label {text!r} needs its $ in pairs, and \\ before a %, # or & in them."
        )
    try:
        with _ONE_AT_A_TIME:
            MathTextParser("path").parse(text)
    except ValueError as error:
        raise InputError(f"matplotlib cannot set the label {text!r}: {str(error).strip().splitlines()[-1]}") from None


def legend(figure: Figure, lines: Mapping[str, Artist], math: bool = False) -> None:
    """Add a legend below the axes, which keep their size."""
    if not lines:
        return
    longest = max(len(re.sub(r"\\[a-zA-Z]+", "x", name) if math else name) for name in lines)
    columns = min(3 if longest <= 11 else 2 if longest <= 24 else 1, len(lines))
    labels = [f" {wrapped(name, 56, math)}" for name in lines]  # the space keeps a leading underscore from hiding one
    settings = {"fontsize": FONT_PT - 1, "frameon": False, "handlelength": 3, "handletextpad": 0.2, "columnspacing": 1}
    figure.legend(lines.values(), labels, loc="outside lower center", ncols=columns, **settings)
    rows = -(-len(lines) // columns) + sum(label.count("\n") for label in labels)
    figure.set_figheight(figure.get_figheight() + 0.145 * rows)


def is_long(scenario: Scenario) -> bool:
    """Whether the area is so much longer than wide that a picture to scale would be a mere strip."""
    return scenario.area_m > 3 * scenario.width_m


def draw_waveguides(axes: Axes, scenario: Scenario) -> None:
    """Draw the service area from above, to scale unless it is a strip. Feeds are marked unless all are at x = 0."""
    x0, x1, y0, y1 = scenario.area_bounds_m
    is_stretched = is_long(scenario) or scenario.width_m > 3 * scenario.area_m
    along = 0.02 * scenario.area_m
    across = (0.06 if is_stretched else 0.02) * scenario.width_m
    axes.hlines(scenario.waveguide_y_m, *scenario.spans_m.T, color="0.6", linewidth=2, zorder=1.5)
    if any(feeds := [feed for feed, _ in scenario.waveguide_x_m]):
        axes.plot(feeds, scenario.waveguide_y_m, "|", color="tab:green", markersize=8, markeredgewidth=1.5, zorder=2)
    for left, right, bottom, top, *_ in scenario.boxes or ():
        axes.add_patch(
            Rectangle((left, bottom), right - left, top - bottom, facecolor="0.85", edgecolor="0.5", zorder=1)
        )
    for x, y, radius, *_ in scenario.obstacles or ():
        axes.add_patch(Circle((x, y), radius, facecolor="0.8", edgecolor="0.5", zorder=1))
    axes.set(xlim=(x0 - along, x1 + along), ylim=(y0 - across, y1 + across))
    axes.set(
        xlabel="x (m)", ylabel="y (m)" + ", stretched" * is_long(scenario), aspect="auto" if is_stretched else "equal"
    )


def png(figure: Figure) -> bytes:
    return _saved(figure, format="png", dpi=200)


def pdf(figure: Figure) -> bytes:
    """Return vector graphics with TrueType fonts, since publishers refuse Type 3."""
    with _ONE_AT_A_TIME:
        before = rcParams["pdf.fonttype"]
        rcParams["pdf.fonttype"] = 42
        try:
            return _saved(figure, format="pdf", metadata={"CreationDate": None})
        finally:
            rcParams["pdf.fonttype"] = before


def _saved(figure: Figure, **settings: Any) -> bytes:
    buffer = io.BytesIO()
    for axes in figure.axes:
        axes.title.set_fontsize(FONT_PT)
    with _ONE_AT_A_TIME:
        figure.savefig(buffer, **settings)
    return buffer.getvalue()
