"""Search with a plan: antennas also travel to where later frames will be cheaper.

Phases are fresh in every frame, so the future is forecast by path loss alone: a user at u costs
Γ / Σ_antennas |link(u)|². For each antenna, the plan weighs every destination by the power saved on the
way and after arrival, less the energy to get there. If the best trip pays, `search` is rewarded for
each metre of it with what setting off a frame later would lose.
"""

from typing import Any

import numpy as np
from pydantic import Field

from experts.base import Decision
from experts.problem import Problem
from experts.search import Search, SearchOptions
from pass_env import Frame, InputError
from pass_env.compiled import Array, allocating
from pass_env.compiled.threads import over_rows
from pass_env.mobility.registry import SYNTHETIC
from pass_env.physics.channel import fill_path_gains
from pass_env.physics.system import System

_SAMPLES = 192  # user positions in a forecast
_DESTINATIONS = 24  # each way
_INTERFERENCE = 1.4  # real power over the path-loss forecast, which is about the lower bound
_PACE = 0.9  # of the reach; the rest is spent on phase


class LookaheadOptions(SearchOptions):
    horizon: int | None = Field(default=None, ge=1)  # frames; by default, what is left of the episode


class Lookahead(Search):
    """`state` carries the frame count and a sample of the positions seen; without it, every frame is a first."""

    options_class = LookaheadOptions

    def __init__(self, env: Any = None, **options: Any) -> None:
        super().__init__(env, **options)
        if not self.objective.is_compiled:
            raise InputError(
                f"lookahead forecasts power, and cannot serve objective = {self.scenario.objective!r}. Use search."
            )
        self._slots = max(_SAMPLES // self.scenario.n_users, 16)
        self._prior: Array | None = None
        if self.scenario.mobility in SYNTHETIC.keys() - {"static"}:
            # Where the model puts users in the long run, from a generator of our own: no episode's future.
            long_run = self.scenario.replace(episode_frames=self._slots * 100)
            self._prior = SYNTHETIC[long_run.mobility](long_run, np.random.default_rng(2**60), None).xy_m[100::100]

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        frames = self._frames(observation, episode_start)
        decision, state = self._plan_ahead(frames, state, episode_start)
        return self._actions(frames, decision, np.shape(observation)[:-1]), state

    def decide(self, frames: Frame) -> Decision:
        return self._plan_ahead(frames, None, None)[0]

    def _plan_ahead(self, frames: Frame, state: Any, episode_start: Any) -> tuple[Decision, tuple[Array, Array]]:
        users, total = frames.users_xy_m, self.scenario.episode_frames
        if state is None:
            state = np.zeros(len(users), int), np.zeros((len(users), self._slots, *users.shape[1:]))
        elapsed, seen = state[0] % total, state[1].copy()
        if episode_start is not None:
            elapsed = np.where(episode_start, 0, elapsed)
        seen[np.arange(len(users)), elapsed % self._slots] = users
        seen[elapsed == 0] = users[elapsed == 0, None]
        horizon = np.minimum(total - 1 - elapsed, self.options.horizon or total)
        if self._prior is None:
            forecast, counts = seen, np.minimum(elapsed + 1, self._slots)
            if self.scenario.mobility != "static":  # a short record says little about the far future
                horizon = np.minimum(horizon, elapsed + 1)
        else:
            forecast, counts = np.repeat(self._prior[None], len(users), 0), np.full(len(users), self._slots)
        problems, designs = self._problems(frames)
        over_rows(_fill_pull, len(users), 4, self.system, problems, forecast, counts, horizon)
        return self._search(problems, designs), (elapsed + 1, seen)


@allocating
def _fill_pull(
    first: int, last: int, system: System, problems: Problem, forecast: Array, counts: Array, horizon: Array
) -> None:
    for i in range(first, last):
        if horizon[i] > 0 and system.reach_m > 0:
            _plan_trips(
                system, problems.start[i], problems.price, forecast[i, : counts[i]], horizon[i], problems.pull[i]
            )


@allocating
def _plan_trips(system: System, start: Array, price: float, forecast: Array, horizon: int, pull: Array) -> None:
    count, users = forecast.shape[:2]
    points, need = np.empty((count * users, 2)), np.empty(count * users)
    for s in range(count * users):
        t, k = divmod(s, users)
        points[s, 0], points[s, 1] = forecast[t, k, 0], forecast[t, k, 1]
        need[s] = _INTERFERENCE * system.targets[k] / system.gains[k] ** 2 / count
    gain, own = np.full(len(need), 1e-300), np.empty_like(need)
    for m, n in np.ndindex(start.shape):
        fill_path_gains(system, m, float(start[m, n]), points, own)
        for s in range(len(gain)):
            gain[s] += own[s]
    present, pace = 0.0, _PACE * system.reach_m
    for s in range(len(gain)):
        present += need[s] / gain[s]
    others = np.empty_like(gain)
    for m in range(start.shape[0]):
        for n in range(start.shape[1]):
            fill_path_gains(system, m, start[m, n], points, own)
            for s in range(len(gain)):
                others[s] = gain[s] - own[s]
            best = 0.0
            for sign in (-1, 1):
                room = system.length_m - start[m, n] if sign > 0 else start[m, n]
                leg, on_the_way, saving = min(room, pace * horizon) / _DESTINATIONS, 0.0, 0.0
                for j in range(1, _DESTINATIONS + 1):
                    x, earlier, saving = start[m, n] + sign * leg * j, saving, present
                    fill_path_gains(system, m, x, points, own)
                    for s in range(len(gain)):
                        saving -= need[s] / (others[s] + own[s])
                    on_the_way += (earlier + saving) / 2 * leg / pace
                    profit = on_the_way + saving * (horizon - leg * j / pace) - price * leg * j
                    if profit > best:
                        best, pull[m, n] = profit, sign * (price + saving / pace)
