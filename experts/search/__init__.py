"""Compiled coordinate search over positions and radiation split."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from pydantic import Field

from experts.base import Decision, Expert, Restrictions
from experts.blackbox.coordinate import coordinate_search, guessed, polished
from experts.blackbox.joint import Joint, decide_jointly, variables_alone
from experts.blackbox.probe import Probe, decide_by_calls
from experts.blackbox.steering import steered
from experts.blackbox.switching import switch_search
from experts.blackbox.walking import walking_search
from experts.problem import Design, Problem, can_pass, with_own_targets
from experts.search.multistart import Plan, search
from pass_env import Frame
from pass_env.compiled.threads import over_rows
from pass_env.objectives import BaseObjective
from pass_env.physics.motion import has_long_reach
from pass_env.physics.system import FIXED_SPLIT, ON_OFF, System, with_instants
from pass_env.support.arrays import Array

_DENSE_STEPS = 112  # each way; every phase is on offer within them
_STEERED, _MOST_STEERED = 6, 512  # starts for each waveguide at an effort of 1; and in all, which bounds memory
_ROUGH = 16  # placements that get variables of their own
_QUICK = 0.06  # an effort of under one start
_WIDE_STEPS = 1500
_FAR_CANDIDATES = 3072
_FAR_LINKS = 4_000_000  # bounds a table's memory


class SearchOptions(Restrictions):
    effort: float = Field(default=1.0, gt=0, le=1000)
    price_share: float = Field(default=1.0, ge=0, le=1000)  # of the price of moving, that a decision counts
    _later = ("price_share",)


def plan_for(system: System, effort: float, objective: BaseObjective) -> Plan:
    """Effort multiplies the number of starts. Below a single start, it cuts that start's sweeps and range."""
    grid, reach, wanted = system.grid_step_m, system.reach_m, system.wavelength_m / 12
    step = grid * max(round(wanted / grid), 1) if grid else min(wanted, reach / 8) or wanted
    steps = int(reach / step + 1e-9)
    starts = effort * (
        32 if (grid or not reach) and steps <= 24 else 8
    )  # few stops: cheap sweeps, but many local optima
    starts *= 1.25 if objective.shares_target else 1  # a start that falls behind is then given up early
    dense = min(steps, round(_DENSE_STEPS * min(max(starts, 0.2), 1)))
    moves = step * np.arange(1, dense + 1)
    far = 0
    if steps > _DENSE_STEPS and starts >= 1:  # a coarse look over the whole reach, then a wide and dense one
        room = max(_FAR_LINKS // (system.home_x_m.size * system.targets.size), 2 * _DENSE_STEPS)
        far = min(2 * steps + 1, _FAR_CANDIDATES, room)
        moves = step * np.arange(1, min(steps, _WIDE_STEPS, room // 2) + 1)
    elif steps > dense:
        moves = np.append(moves, np.linspace(dense * step, reach, min(steps - dense, 16) + 1)[1:])
    fine = np.arange(-8, 8) * max(step / 7, grid or 0)
    polishes = 0 if starts < 1 else 1 if step == grid else 2
    sweeps = max(round(6 * min(starts, 1)), 1)
    coarse = np.concatenate([-moves[::-1], [0.0], moves])
    coarse = coarse[1:] if len(coarse) > 2 * _DENSE_STEPS else coarse  # a whole number of vectors
    return Plan(
        max(round(starts), 1),
        sweeps,
        polishes,
        objective.follow_ups,
        objective.shares_target,
        coarse,
        far,
        bool(far) and can_pass(system),
        fine,
        system.radiation == ON_OFF,
    )


class Search(Expert):
    """Multi-start coordinate search. Batches are spread over the cores."""

    options_class = SearchOptions

    def __init__(self, env: Any = None, **options: Any) -> None:
        super().__init__(env, **options)
        if getattr(self.options, "ignore_motion", False) and self.options.price_share != 1:
            self._warn_unused({"price_share"}, "ignore_motion counts none of the price")
        self._plan = plan_for(self.system, self.options.effort, self.objective)

    def within(self, reach_m: float) -> "Search":
        """The same search, for antennas that may move only so far."""
        narrow = Search(self.scenario, **self.options.model_dump(include=set(SearchOptions.model_fields)))
        narrow._limit(reach_m)
        return narrow

    def _limit(self, reach_m: float) -> None:
        self.system = self.system._replace(reach_m=reach_m)
        self._plan = plan_for(self.system, self.options.effort, self.objective)

    def decide(self, frames: Frame) -> Decision:
        return self.finish(frames, *self._problems(frames))

    def finish(self, frames: Frame, problems: Problem, designs: Design, later: Sequence[Any] = ()) -> Decision:
        """`optimize`, with whatever the objective declares."""
        if self.declared.is_any:
            return decide_jointly(self, frames, problems, self._jointly, later)
        return self.optimize(problems, designs)

    def _jointly(self, joint: Joint) -> None:
        probe, system, effort = joint.probe, joint.probe.system, self.options.effort
        if not system.reach_m and (system.radiation == FIXED_SPLIT or probe.start.shape[1] == 1):
            return variables_alone(joint)

        def polish(joint: Joint) -> None:
            joint.tune(polished(probe, joint.design) if not system.instants else None, 5, 0.1)

        if joint.tuner.size:
            rough = (
                guessed(probe, math.ceil(_ROUGH * effort * (1 + has_long_reach(system)))),
                self._of_least_power(probe, 0.0),
            )
            joint.tune(Design(*map(np.concatenate, zip(*rough, strict=True))), rounds=2)
            joint.slide()
            joint.widen_margin()
        joint.tune(self._placed(probe, joint.design), rounds=5)
        if joint.tuner.size:
            polish(joint)
        return joint.secure(polish)

    def _placed(self, probe: Probe, *seeds: Design) -> Design:
        """For the variables that the probe holds."""
        if not probe.system.instants:
            return self._by_calls(probe, *seeds)[0]

        def standing(problem: Problem, _: Design) -> Decision:
            still = Probe(self, problem, 0, stand_still=True)
            still.own, still.margin, still.later = probe.own, probe.margin, probe.later
            return Decision(*self._by_calls(still)[0])

        return walking_search(probe, self.options.effort, standing)[0]

    def optimize(self, problems: Problem, designs: Design) -> Decision:
        """Solve B problems into `designs`."""
        if self.system.instants:
            walk = partial(walking_search, effort=self.options.effort, standing=self._standing)
            return decide_by_calls(self, problems, designs, walk)
        return self._standing(problems, designs)

    def _standing(self, problems: Problem, designs: Design) -> Decision:
        """For users who stand still."""
        has_switches, system = self.system.radiation == ON_OFF, self.system
        if not self._is_compiled:
            return decide_by_calls(self, problems, designs, self._by_calls, True)
        if has_switches:  # the best set where the antennas stand is the first start of any moves
            found = decide_by_calls(self, problems, designs, partial(switch_search, effort=self.options.effort), True)
            if not system.reach_m:
                return found
        costs = _descents(system, problems, designs, self._plan)
        return Decision(designs.x, designs.split, histories=[self._history(row) for row in costs])

    def _by_calls(self, probe: Probe, *given: Design) -> tuple[Design, Array]:
        """It starts from the best design without a move, where that may matter, and from good ones for other goals."""
        system, effort, seeds = probe.system, self.options.effort, [probe.held(), *given]
        if self.declared.variables.size:  # a small system's extra starts have gone into the rough placements
            effort *= min(probe.start.size / 12, 1)
        if system.radiation == ON_OFF:
            found = switch_search(probe, effort)
            if not system.reach_m:
                return found
            seeds.append(found[0])
        elif 0 < system.reach_m < system.wavelength_m and not probe.problems.equal_split:
            seeds.append(coordinate_search(probe.within(0.0), effort, seeds[0])[0])
        seeds += [self._of_least_power(probe, price) for price in sorted({0.0, probe.problems.price})]
        if not self.objective.has_targets and min(len(system.targets), len(probe.start)) > 1:
            seeds.append(steered(probe, min(math.ceil(_STEERED * effort * len(probe.start)), _MOST_STEERED)))
        return coordinate_search(probe, effort, Design(*map(np.concatenate, zip(*seeds, strict=True))))

    def lined_up(self, users: Array, start: Array) -> Design:
        """Quick designs of least power for B sets of users, all from the positions `start`."""
        starts = np.tile(start, (len(users), 1, 1))
        problems, designs = self._problems(Frame(np.ascontiguousarray(users), starts))
        system = with_instants(self.system, 0)._replace(goal=None, cap_w=np.inf)
        plan = plan_for(system, _QUICK, self.objective)._replace(is_seeded=False)
        _descents(system, problems, designs, plan)
        return designs

    def _of_least_power(self, probe: Probe, price: float) -> Design:
        """By our own law. It lines up phases and separates the users, which most objectives want too."""
        system, design, own = (
            with_instants(probe.system, 0)._replace(goal=None, cap_w=np.inf),
            probe.held(),
            np.s_[probe.i : probe.i + 1],
        )
        problem = probe.problems._replace(scene=probe.scenes, start=probe.start[None], pull=probe.problems.pull[own])
        _descents(
            system,
            problem._replace(price=price),
            design,
            self._plan._replace(follow_ups=0, shares_target=False, is_seeded=False),
        )
        return design


def _descents(system: System, problems: Problem, designs: Design, plan: Plan) -> Array:
    """The compiled search. Returns the best loss after each descent."""
    costs = np.full((len(designs.x), plan.starts + plan.polishes), np.inf)
    over_rows(with_own_targets(search), len(designs.x), 1, system, problems, designs, plan, costs)
    return costs
