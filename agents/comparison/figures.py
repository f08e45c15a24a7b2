"""The report's plots, each a journal's column wide."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from agents.evaluation.outages import AT_LEAST, UNCOUNTED
from pass_env import Scenario
from pass_env.envs.rollout import Episode
from pass_env.objectives import BaseObjective
from pass_env.pictures.plotting import (
    FONT_PT,
    Styles,
    colour,
    draw_waveguides,
    is_long,
    keep_apart,
    legend,
    literal,
    new_figure,
    span_of,
    stragglers,
    wrapped,
)
from pass_env.support.arrays import Array


def _with_outage(name: str, result: dict[str, Any]) -> str:
    """Return a policy's label, which says where outages make its power a lower bound or are left out of it."""
    if not result.keys() & {AT_LEAST, UNCOUNTED}:
        return name
    return f"{name} ({'≥, ' * (AT_LEAST in result)}outage {result['outage_rate']:.1%})"


class Figures:
    """The plots of one comparison. A policy has one style in all of them."""

    def __init__(self, policies: dict[str, Any], objective: BaseObjective) -> None:
        self.policies = policies
        self.objective = objective
        self.styles = Styles(policies)

    def _stragglers(self, levels: dict[str, Any]) -> set[str]:
        """Return the policies so far behind that they need axes of their own.

        All that a plot draws of each policy counts, so that the two axes never overlap.
        """
        return stragglers({name: span_of(self.objective.loss, drawn) for name, drawn in levels.items()})

    def _side_by_side(self, levels: dict[str, Any], height: float) -> tuple[Figure, list[Axes], dict[str, Axes]]:
        """Return a figure with panels that share y, in order of level, and the panel of each policy."""
        far = self._stragglers(levels)
        is_split = bool(far)
        flip = -1 if self.objective.maximise else 1
        figure, panels = new_figure(
            1, 1 + is_split, height=height, sharey=True, width_ratios=[2.5, 1][: 1 + is_split][::flip]
        )
        return figure, panels, {name: panels[::flip][name in far] for name in levels}

    def average(self) -> Figure:
        """Draw each policy's average with its interval."""
        objective = self.objective
        labels = [wrapped(_with_outage(name, result), 20) for name, result in self.policies.items()]
        lines = max(label.count("\n") for label in labels)
        levels = {
            name: result[objective.interval_key] or [result[objective.key]] for name, result in self.policies.items()
        }
        figure, panels, panel_of = self._side_by_side(levels, 0.6 + (0.18 + 0.08 * lines) * len(labels))
        for i, (name, result) in enumerate(self.policies.items()):
            style = self.styles[name]
            level = result[objective.key]
            panel_of[name].plot(result[objective.interval_key] or [level] * 2, [i, i], color=style["color"])
            panel_of[name].plot(level, i, **style)
        keep_apart(panels, "x")
        panels[0].set_yticks(range(len(labels)), labels)
        panels[0].set_ylim(len(labels) - 0.5, -0.5)
        figure.supxlabel(literal(f"average {objective.axis_label}"), fontsize=FONT_PT)
        return figure

    def distribution(self, values: Iterable[tuple[str, Array]]) -> Figure:
        """Draw each policy's distribution function over frames."""
        fractions = np.linspace(0.005, 0.995, 200)
        lines = {}
        quantiles = {
            name: self.objective.level(np.nanquantile(frame_values, fractions)) for name, frame_values in values
        }
        figure, panels, panel_of = self._side_by_side(quantiles, 2.3)
        for i, (name, levels) in enumerate(quantiles.items()):
            (lines[name],) = panel_of[name].plot(levels, fractions, markevery=(7 * i % 40, 40), **self.styles[name])
        keep_apart(panels, "x")
        panels[0].set_ylabel("fraction of frames at or below")
        max(panels, key=lambda axes: len(axes.lines)).set_xlabel(literal(f"a frame's {self.objective.axis_label}"))
        legend(figure, lines)
        return figure

    def against_time(self) -> Figure | None:
        """Draw each policy's average against its decision time. None if no policy has one."""
        timed = {name: result for name, result in self.policies.items() if result["decision_ms"]}
        if not timed:
            return None
        far = self._stragglers({name: [result[self.objective.key]] for name, result in timed.items()})
        is_split = bool(far)
        flip = 1 if self.objective.maximise else -1
        figure, panels = new_figure(1 + is_split, sharex=True, height_ratios=[3, 1][: 1 + is_split][::flip])
        points = {}
        for name, result in timed.items():
            axes = panels[::flip][name in far]
            style = self.styles[name]
            style.update(linestyle="", markersize=5)
            (points[name],) = axes.plot(result["decision_ms"], result[self.objective.key], **style)
            axes.margins(0.12)
        keep_apart(panels[::-1], "y")
        times = [result["decision_ms"] for result in timed.values()]
        panels[-1].set(
            xscale="log", xlim=(min(times) / 3.2, max(times) * 3.2), xlabel="median time to decide one frame (ms)"
        )
        panels[-1].xaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
        figure.supylabel(literal(f"average {self.objective.axis_label}"), fontsize=FONT_PT)
        legend(figure, points)
        return figure

    def learning_curves(self, curves: list[tuple[str, Array]]) -> Figure | None:
        """Draw validation levels against training time. None without curves."""
        if not curves:
            return None
        figure, (axes,) = new_figure()
        # The untrained network lies far from the rest, so each line enters from beyond the axes.
        lines = {name: axes.plot(*curve[len(curve) > 2 :].T, **self.styles[name])[0] for name, curve in curves}
        if "search" in self.policies:  # on the test seeds, where the curves are on the validation seeds
            style: dict[str, Any] = self.styles["search"] | {"marker": ""}
            lines["search (test episodes)"] = axes.axhline(self.policies["search"][self.objective.key], **style)
        axes.set_ylim(axes.get_ylim())
        for name, curve in curves:
            axes.plot(*curve[:2].T, **self.styles[name])
        axes.set(xlabel="training time (s)", ylabel=literal(f"validation {self.objective.axis_label}"))
        legend(figure, lines)
        return figure


def user_tracks(scenario: Scenario, episode: Episode) -> Figure:
    """Draw the users' tracks from above."""
    figure, (axes,) = new_figure(height=1.7 if is_long(scenario) else 3.3)
    draw_waveguides(axes, scenario)
    axes.plot(episode["start_x_m"][0].T, np.tile(scenario.waveguide_y_m, (scenario.n_antennas, 1)), "kv", markersize=4)
    for k, track in enumerate(episode["users_xy_m"].swapaxes(0, 1)):
        axes.plot(*track.T, ".", markersize=2, color=colour(k))
        axes.plot(*track[0], "o", markersize=5, color=colour(k))
    return figure


def antenna_tracks(tracks: dict[str, Episode]) -> Figure:
    """Draw each antenna's displacement; or where any travels by metres, their positions with the users' in grey."""
    rows = -(-len(tracks) // 2)
    travels = max(np.ptp(episode["antenna_x_m"], axis=0).max() for episode in tracks.values()) > 3
    figure, panels = new_figure(rows, min(len(tracks), 2), height=0.5 + 0.95 * rows)
    for axes in panels[len(tracks) :]:
        axes.set_visible(False)
    for axes, (name, episode) in zip(panels, tracks.items(), strict=False):
        x = np.concatenate([episode["start_x_m"][:1], episode["antenna_x_m"]])
        if travels:
            axes.plot(episode["users_xy_m"][..., 0], color="0.8", linewidth=1.5)
        for m in range(x.shape[1]):
            axes.plot(x[:, m] if travels else 100 * (x[:, m] - x[0, m]), color=colour(m), linewidth=0.6)
        axes.set_title(wrapped(name, 24))
    figure.supxlabel("frame", fontsize=FONT_PT)
    figure.supylabel("x (m); users in grey" if travels else "displacement (cm)", fontsize=FONT_PT)
    return figure
