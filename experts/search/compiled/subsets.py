"""The sum rate with more users than waveguides, where antennas go anywhere. Whom to serve then matters most.

`match` gives every set of M users a quick value. The best few sets are then searched as problems of their own.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from experts.base import Decision, Expert
from experts.rules.match import Match
from pass_env import Frame, Scenario, evaluate
from pass_env.controls.graph.observing import moves_freely
from pass_env.support.arrays import Array

_MOST_SETS = 1024  # that get a quick value
_SEARCHED = 4  # that are searched, at an effort of 1


def chooses_users(expert: Expert) -> bool:
    """Return whether `search` should try subsets of the users.

    Users must differ only in where they stand, so that any M of them make one smaller scenario.
    """
    scenario = expert.scenario
    are_alike = not any(
        isinstance(field, tuple) for field in (scenario.noise_dbm, scenario.sinr_db, scenario.user_height_m)
    )
    is_plain = are_alike and not (scenario.has_hidden_channel or scenario.instants_per_frame or scenario.channel_model)
    is_free = moves_freely(scenario) and expert.system.reach_m == scenario.reach_m
    return expert.objective.drops_users and scenario.n_users > scenario.n_waveguides and is_plain and is_free


class Subsets:
    """The sets of M users among K, searched as smaller problems. `search_for(scenario, effort)` makes their search."""

    def __init__(self, scenario: Scenario, effort: float, search_for: Callable[[Scenario, float], Expert]) -> None:
        users = scenario.n_users
        served = scenario.n_waveguides
        if math.comb(users, served) <= _MOST_SETS:
            self.sets = np.array(list(itertools.combinations(range(users), served)))
        else:
            orders = np.random.default_rng(0).permuted(np.tile(np.arange(users), (_MOST_SETS, 1)), axis=1)
            self.sets = orders[:, :served]
        self.scenario = scenario
        self.smaller = scenario.replace(n_users=served)
        self.count = min(math.ceil(_SEARCHED * math.sqrt(effort)), len(self.sets))
        self._rule = Match(self.smaller)
        self._search = search_for(self.smaller, min(2 * effort / self.count, effort))

    def improve(self, frames: Frame, decision: Decision) -> None:
        """Replace each frame's decision where one of its sets does better."""
        for i, (users, start) in enumerate(zip(frames.users_xy_m, frames.antenna_x_m, strict=True)):
            every = _frames(users[self.sets], start)
            quick = self._rule.decide(every)
            best = np.argsort(-evaluate(self.smaller, every, quick.x, quick.split, rules=False).value)[: self.count]
            searched = self._search.decide(_frames(users[self.sets[best]], start))
            x = np.concatenate([decision.x[[i]], searched.x])
            split = np.concatenate([decision.split[[i]], searched.split])
            values = evaluate(self.scenario, Frame(users, start), x, split, rules=False).value
            decision.x[i] = x[values.argmax()]
            decision.split[i] = split[values.argmax()]
            decision.histories[i] = {
                key: np.append(history, values.max()) for key, history in decision.histories[i].items()
            }


def _frames(users: Array, start: Array) -> Frame:
    return Frame(users, np.tile(start, (len(users), 1, 1)))
