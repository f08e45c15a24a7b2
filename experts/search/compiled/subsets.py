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

_MOST_SETS, _SEARCHED = 1024, 4  # that get a quick value; and that are searched, at an effort of 1


def chooses_users(expert: Expert) -> bool:
    """Users must differ only in where they stand, so that any M of them make one smaller scenario."""
    scenario = expert.scenario
    are_alike = not any(
        isinstance(one, tuple) for one in (scenario.noise_dbm, scenario.sinr_db, scenario.user_height_m)
    )
    is_plain = are_alike and not (scenario.has_hidden_channel or scenario.instants_per_frame or scenario.channel_model)
    is_free = moves_freely(scenario) and expert.system.reach_m == scenario.reach_m
    return expert.objective.drops_users and scenario.n_users > scenario.n_waveguides and is_plain and is_free


class Subsets:
    """`search_for(scenario, effort)` makes the search for one set."""

    def __init__(self, scenario: Scenario, effort: float, search_for: Callable[[Scenario, float], Expert]) -> None:
        users, served = scenario.n_users, scenario.n_waveguides
        if math.comb(users, served) <= _MOST_SETS:
            self.sets = np.array(list(itertools.combinations(range(users), served)))
        else:
            self.sets = np.random.default_rng(0).permuted(np.tile(np.arange(users), (_MOST_SETS, 1)), axis=1)[
                :, :served
            ]
        self.scenario, self.smaller = scenario, scenario.replace(n_users=served)
        self.count = min(math.ceil(_SEARCHED * math.sqrt(effort)), len(self.sets))
        self._rule, self._search = Match(self.smaller), search_for(self.smaller, min(2 * effort / self.count, effort))

    def improve(self, frames: Frame, decision: Decision) -> None:
        """Replace each frame's decision where one of its sets does better."""
        for i, (users, start) in enumerate(zip(frames.users_xy_m, frames.antenna_x_m, strict=True)):
            every = _frames(users[self.sets], start)
            quick = self._rule.decide(every)
            best = np.argsort(-evaluate(self.smaller, every, quick.x, quick.split, rules=False).value)[: self.count]
            found = self._search.decide(_frames(users[self.sets[best]], start))
            x, split = np.concatenate([decision.x[[i]], found.x]), np.concatenate([decision.split[[i]], found.split])
            values = evaluate(self.scenario, Frame(users, start), x, split, rules=False).value
            decision.x[i], decision.split[i] = x[values.argmax()], split[values.argmax()]
            decision.histories[i] = {key: np.append(one, values.max()) for key, one in decision.histories[i].items()}


def _frames(users: Array, start: Array) -> Frame:
    return Frame(users, np.tile(start, (len(users), 1, 1)))
