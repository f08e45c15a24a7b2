"""Pictures of an episode in progress."""

import time
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pass_env.model import geometry
from pass_env.model.libraries import Library
from pass_env.objectives import objective_of, system_of
from pass_env.objectives.delay import BACKLOG, has_backlogs
from pass_env.pictures.plotting import colour, draw_waveguides, is_long, literal
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array

_SIZE = (8.0, 4.0)
_DPI = 96
_TRAIL_FRAMES = 15
# The boxes of the area, the moves and the timeline.
_SQUARE = (0.075, 0.125, 0.4, 0.8), (0.6, 0.625, 0.38, 0.3), (0.6, 0.125, 0.38, 0.34)
_LONG = (0.075, 0.57, 0.905, 0.355), (0.075, 0.125, 0.38, 0.29), (0.56, 0.125, 0.42, 0.29)


def shaded_links(scenario: Scenario, x: Array, users: Array, shaded: bool = True) -> list[Array]:
    """Return the ends, from above, of each direct ray that crosses an obstacle or a box; or of the others."""
    lib = Library()
    points = geometry.user_xyz_m(lib, scenario, users)
    antennas = geometry.antenna_xyz_m(lib, scenario, x)
    links = np.argwhere((geometry.shadow_db(lib, scenario, points, geometry.rays_m(points, antennas)) > 0) == shaded)
    return [np.array([antennas[m, n, :2], users[k]]) for k, m, n in links]


class _Moves:
    """The inset of each antenna's last move."""

    def __init__(self, inset: Axes, scenario: Scenario) -> None:
        reach_cm = 100 * scenario.reach_m or 1
        rows = np.arange(scenario.n_waveguides * scenario.n_antennas)
        self.moves = inset.barh(rows, 0, color="0.15")
        inset.axvline(0, color="0.6", linewidth=1)
        inset.hlines(rows[:: scenario.n_antennas][1:] - 0.5, -reach_cm, reach_cm, color="0.85", linewidth=1)
        centres = rows[:: scenario.n_antennas] + (scenario.n_antennas - 1) / 2
        axis = system_of(scenario).order_axis
        some = slice(None, None, -(-len(centres) // 6))
        places = (np.array(scenario.waveguide_x_m)[:, 0], scenario.waveguide_y_m)[axis]
        inset.set_yticks(centres[some], [f"{place:.3g}" for place in places[some]])
        inset.set(
            xlim=(-reach_cm, reach_cm),
            xlabel="each antenna's last move (cm)",
            ylabel=("feed x (m)", "waveguide y (m)")[axis],
        )

    def draw(self, history: list[dict[str, Any]]) -> None:
        for bar, move in zip(
            self.moves, (history[-1]["antenna_x_m"] - history[-2:][0]["antenna_x_m"]).ravel(), strict=True
        ):
            bar.set_width(100 * move)


def _backlogs(scenario: Scenario, info: dict[str, Any]) -> Array:
    """Return the users' backlogs, which are zero in a reset's `info`."""
    return np.maximum(info.get(BACKLOG, np.zeros(scenario.n_users)), 0)


class _Backlogs:
    """The inset of the users' backlogs."""

    def __init__(self, inset: Axes, scenario: Scenario) -> None:
        users = range(scenario.n_users)
        self.inset = inset
        self.scenario = scenario
        self.bars = inset.bar(users, 0, color=list(map(colour, users)))
        inset.set(xlabel="user", ylabel="backlog (bit/Hz)")
        inset.xaxis.set_major_locator(MaxNLocator(integer=True))

    def draw(self, history: list[dict[str, Any]]) -> None:
        for bar, backlog in zip(self.bars, _backlogs(self.scenario, history[-1]), strict=True):
            bar.set_height(backlog)
        self.inset.set_ylim(0, 1.05 * max(_backlogs(self.scenario, info).max() for info in history) or 1)


class Renderer:
    """The area from above, an inset with each antenna's last move in centimetres, and the objective over time.

    Where users have queues, the inset shows their backlogs instead, and each user's dot grows with its own.
    """

    def __init__(self, scenario: Scenario, window: bool) -> None:
        self.scenario = scenario
        self.window = window
        self.objective = objective_of(scenario)
        if window:
            from matplotlib import pyplot

            self.figure = pyplot.figure("pass-gym", _SIZE, _DPI, clear=True)
            pyplot.ion()
            pyplot.show(block=False)
        else:
            self.figure = Figure(_SIZE, _DPI)
            FigureCanvasAgg(self.figure)
        area, inset, self.timeline = (self.figure.add_axes(box) for box in (_LONG if is_long(scenario) else _SQUARE))

        draw_waveguides(area, scenario)
        self.y = np.repeat(scenario.waveguide_y_m, scenario.n_antennas)
        self.antennas = area.scatter(self.y, self.y, color="0.15", marker="v", zorder=3)
        self.trails = [
            area.plot([], [], ".", color=colour(k), markersize=3, alpha=0.6)[0] for k in range(scenario.n_users)
        ]
        self.users = [area.plot([], [], "o", color=colour(k), zorder=4)[0] for k in range(scenario.n_users)]
        self.shaded = LineCollection([], colors="tab:red", linestyles=":", linewidths=1, zorder=2)
        area.add_collection(self.shaded)
        self.title = area.set_title("", fontsize="medium")

        self.has_queues = has_backlogs(self.objective.declared(scenario), scenario)
        self.inset = (_Backlogs if self.has_queues else _Moves)(inset, scenario)
        if self.has_queues:
            self.shaded.set(color="tab:green", linestyle="-", visible=bool(scenario.boxes or scenario.obstacles))

        (self.power,) = self.timeline.plot([], [], color="0.15")
        (self.outages,) = self.timeline.plot([], [], "rx")
        self.timeline.set(
            xlim=(0, scenario.episode_frames + 1), xlabel="frame", ylabel=literal(self.objective.axis_label)
        )

    def draw(self, history: list[dict[str, Any]], pause_s: float) -> Array | None:
        """Draw the episode so far. `history` holds the `info` of the reset and of each frame since."""
        now = history[-1]
        served = history[1:]
        share = now["radiation"].ravel() ** 2 if served else np.full(len(self.y), 1 / self.scenario.n_antennas)
        self.antennas.set_offsets(np.column_stack([now["antenna_x_m"].ravel(), self.y]))
        self.antennas.set_sizes(6 + 220 * share * min(8 / self.scenario.n_waveguides, 1))
        self.antennas.set_color(np.where(share > 0, "0.15", "0.7").tolist())
        recent = np.array([info["users_xy_m"] for info in history[-_TRAIL_FRAMES:]])
        for k, (trail, user) in enumerate(zip(self.trails, self.users, strict=True)):
            trail.set_data(*recent[:, k].T)
            user.set_data(*recent[-1:, k].T)
        self.inset.draw(history)
        # With queues, nearly every ray is shaded between racks, so the few clear ones are drawn.
        rays = shaded_links(self.scenario, now["antenna_x_m"], now["users_xy_m"], shaded=not self.has_queues)
        self.shaded.set_segments(rays)
        if self.has_queues:
            for user, backlog in zip(self.users, _backlogs(self.scenario, now), strict=True):
                user.set_markersize(min(4 + 1.8 * np.sqrt(backlog), 22))
        levels = self.objective.level([self.objective.value(info) for info in served])
        frames = np.arange(1, len(history))
        outage = np.array([info["outage"] for info in served], bool)
        self.power.set_data(frames, levels)
        self.outages.set_data(frames[outage], levels[outage])
        if served:
            margin = 0.2 * np.ptp(levels) or 0.05 * abs(levels[0]) or 1
            self.timeline.set_ylim(levels.min() - margin, levels.max() + margin)
        self.title.set_text(
            literal(f"frame {len(served)}: {self.objective.text(levels[-1])} {self.objective.unit}")
            if served
            else "start"
        )

        canvas: Any = self.figure.canvas
        canvas.draw()
        if not self.window:
            return np.array(canvas.buffer_rgba())[..., :3].copy()
        canvas.flush_events()
        time.sleep(pause_s)
        return None

    def close(self) -> None:
        if self.window:
            from matplotlib import pyplot

            pyplot.close(self.figure)
