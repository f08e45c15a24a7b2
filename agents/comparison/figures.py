"""The report's plots."""

import csv
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from agents.checkpoint import CURVE
from agents.comparison.statistics import Scores
from pass_env import Scenario
from pass_env.plotting import colour, draw_waveguides, legend, literal, new_figure
from pass_env.rollout import Episode
from pass_env.units import to_dbm


def power_bars(policies: dict[str, Any]) -> Figure:
    figure, (level, parts) = new_figure(1, 2, size=(10, 1.2 + 0.32 * len(policies)), sharey=True)
    for i, one in enumerate(policies.values()):
        level.plot(one["power_ci_dbm"] or [one["power_dbm"]] * 2, [i, i], color=colour(i), linewidth=2)
        level.plot(one["power_dbm"], i, "o", color=colour(i), markersize=5)
        parts.barh(i, 100 * one["motion_w"] / one["power_w"], color=colour(i))
    level.set_yticks(range(len(policies)), [literal(name) for name in policies])
    level.set(xlabel="average power (dBm), 95% interval", ylim=(len(policies) - 0.5, -0.5))
    parts.set(xlabel="motion's share of the power (%); the rest is transmitted")
    return figure


def power_cdf(scores: dict[str, Scores]) -> Figure:
    figure, (axes,) = new_figure(size=(10, 4))
    fractions = np.linspace(0.001, 0.999, 500)
    lines = {
        name: axes.plot(to_dbm(np.quantile(one.power_w, fractions)), fractions, color=colour(i))[0]
        for i, (name, one) in enumerate(scores.items())
    }
    axes.set(xlabel="frame power (dBm)", ylabel="fraction of frames at or below")
    legend(axes, lines)
    return figure


def power_against_time(policies: dict[str, Any]) -> Figure:
    figure, (axes,) = new_figure(size=(10, 4))
    points = {
        name: axes.plot(one["decision_ms"], one["power_dbm"], "osD^v"[i % 5], color=colour(i))[0]
        for i, (name, one) in enumerate(policies.items())
        if one["decision_ms"]
    }
    axes.set(xscale="log", xlabel="median time to decide one frame (ms)", ylabel="average power (dBm)")
    legend(axes, points)
    return figure


def _curve(folder: Path) -> np.ndarray | None:
    try:
        with (folder / CURVE).open(encoding="utf-8") as file:
            return np.array([(float(row["seconds"]), float(row["power_dbm"])) for row in csv.DictReader(file)]).reshape(
                -1, 2
            )
    except (OSError, KeyError, TypeError, ValueError):  # a user's own model has no curve of ours
        return None


def learning_curves(names: list[str], folders: dict[str, list[Path]]) -> Figure | None:
    figure, (axes,) = new_figure(size=(10, 4))
    lines = {}
    for i, name in enumerate(names):
        for curve in map(_curve, folders.get(name, [])):
            if curve is not None:
                (lines[name],) = axes.plot(*curve.T, ".-", color=colour(i))
    axes.set(xlabel="training time (s)", ylabel="average power on validation seeds (dBm)")
    legend(axes, lines)
    return figure if lines else None


def user_tracks(scenario: Scenario, episode: Episode) -> Figure:
    figure, (axes,) = new_figure(size=(6, 5.5))
    draw_waveguides(axes, scenario)
    axes.plot(episode["start_x_m"][0].T, np.tile(scenario.waveguide_y_m, (scenario.n_antennas, 1)), "kv")
    for k, track in enumerate(episode["users_xy_m"].swapaxes(0, 1)):
        axes.plot(*track.T, ".", markersize=3, color=colour(k))
        axes.plot(*track[0], "o", color=colour(k))
    return figure


def antenna_tracks(tracks: dict[str, Episode]) -> Figure:
    rows = -(-len(tracks) // 3)
    figure, panels = new_figure(rows, min(len(tracks), 3), size=(10, 0.4 + 2.2 * rows))
    for axes in panels[len(tracks) :]:
        axes.set_visible(False)
    for axes, (name, episode) in zip(panels, tracks.items(), strict=False):
        x = np.concatenate([episode["start_x_m"][:1], episode["antenna_x_m"]])
        for m in range(x.shape[1]):
            axes.plot(100 * (x[:, m] - x[0, m]), color=colour(m), linewidth=0.8)
        axes.set(title=literal(name), xlabel="frame")
    figure.supylabel("displacement (cm)", fontsize="medium")
    return figure
