"""The algorithms behind `search`, and the choice among them."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from experts.base import Decision, Expert
from experts.problem import Design, Problem, with_own_targets
from experts.search.blackbox.annealing import Chains, has_steps
from experts.search.blackbox.coordinate import coordinate_search, guessed, polished
from experts.search.blackbox.joint import Joint, decide_jointly, variables_alone
from experts.search.blackbox.penalties import Edges
from experts.search.blackbox.probe import Probe, decide_by_calls
from experts.search.blackbox.roaming import roaming_search
from experts.search.blackbox.steering import steered
from experts.search.blackbox.switching import switch_search
from experts.search.blackbox.variables import ProbeTuner
from experts.search.blackbox.walking import walking_search
from experts.search.compiled.effort import plan_for
from experts.search.compiled.multistart import Plan, search
from experts.search.compiled.subsets import Subsets, chooses_users
from pass_env import Frame, Scenario
from pass_env.compiled.threads import over_rows
from pass_env.physics.motion import has_long_reach
from pass_env.physics.system import FIXED_SPLIT, ON_OFF, System, with_instants
from pass_env.support.arrays import Array

_STEERED, _MOST_STEERED = 6, 512  # starts for each waveguide at an effort of 1; and in all, which bounds memory
_ROUGH = 16  # placements that get variables of their own
_SEEDING = 0.25  # of the effort, for the design of least power where the reach is long
_QUICK = 0.06  # an effort of under one start


_SLACK = 0.3  # of a margin's spread


class Searcher(Expert):
    """An expert with the option `effort`, and the plan that it buys."""

    plan: Plan

    def like(self, scenario: Scenario, effort: float) -> "Searcher":
        """The same search for another scenario."""
        raise NotImplementedError


def algorithm_for(expert: Searcher) -> "Algorithm":
    if expert.declared.is_any:
        return Jointly(expert)
    if expert.system.instants:
        return Walking(expert)
    if chooses_users(expert) and expert.system.radiation != ON_OFF:
        return AmongUsers(expert)
    return _for_standing_users(expert)


def _for_standing_users(expert: Searcher) -> "Algorithm":
    if not expert._is_compiled:
        return ByCalls(expert)
    return Switches(expert) if expert.system.radiation == ON_OFF else Descents(expert)


class Algorithm:
    def __init__(self, expert: Searcher) -> None:
        self.expert, self.effort = expert, expert.options.effort

    def decide(self, frames: Frame, problems: Problem, designs: Design, later: Sequence[Any]) -> Decision:
        """`later` may hold, for each frame, what the state that it leaves is worth."""
        return self.optimize(problems, designs)

    def optimize(self, problems: Problem, designs: Design) -> Decision:
        """Solve B problems into `designs`."""
        raise NotImplementedError

    def refine(self, frames: Frame, problems: Problem, start: Decision) -> Decision:
        """The last stages alone, from a decision for one frame."""
        design = Design(start.x.copy(), start.split.copy())

        def solve(probe: Probe) -> tuple[Design, Array]:
            found = polished(probe, design)
            return found, probe.losses(found)

        return decide_by_calls(self.expert, problems, Design(start.x.copy(), start.split.copy()), solve)


class Descents(Algorithm):
    """The compiled coordinate search, from several starts."""

    def optimize(self, problems: Problem, designs: Design) -> Decision:
        costs = _descents(self.expert.system, problems, designs, self.expert.plan)
        return Decision(designs.x, designs.split, histories=[self.expert._history(row) for row in costs])


class AmongUsers(Descents):
    """For the sum rate with more users than waveguides. Sets of users compete with the descents on all of them."""

    def decide(self, frames: Frame, problems: Problem, designs: Design, later: Sequence[Any]) -> Decision:
        decision = self.optimize(problems, designs)
        Subsets(self.expert.scenario, self.effort, self.expert.like).improve(frames, decision)
        return decision


class Switches(Descents):
    """For on-off antennas. The best set where they stand is the first start of any moves."""

    def optimize(self, problems: Problem, designs: Design) -> Decision:
        found = decide_by_calls(self.expert, problems, designs, partial(switch_search, effort=self.effort), True)
        return super().optimize(problems, designs) if self.expert.system.reach_m else found


class ByCalls(Algorithm):
    """For a user's objective or channel, which can only be called."""

    def optimize(self, problems: Problem, designs: Design) -> Decision:
        return decide_by_calls(self.expert, problems, designs, self._solve, True)

    def _solve(self, probe: Probe) -> tuple[Design, Array]:
        if _is_rigid(probe):
            return probe.held(), probe.losses(probe.held())
        design, history = self.place(probe)
        tuner, no_actions = ProbeTuner(probe, np.empty(0)), np.empty((1, 0))
        if not has_steps(probe, tuner, design, no_actions):
            return design, history
        design, _, lowest = Chains(tuner, design, no_actions, probe).annealed(self.effort)
        return design, np.append(history, lowest)

    def place(self, probe: Probe, *given: Design) -> tuple[Design, Array]:
        """It starts from the best design without a move, where that may matter, and from good ones for other goals."""
        system, effort, seeds = probe.system, self.effort, [probe.held(), *given]
        if self.expert.declared.variables.size and not has_long_reach(
            system
        ):  # a small system's extra starts have gone into the rough placements
            effort *= min(probe.start.size / 12, 1)
        if system.radiation == ON_OFF:
            found = switch_search(probe, effort)
            if not system.reach_m:
                return found
            seeds.append(found[0])
        elif 0 < system.reach_m < system.wavelength_m and not probe.problems.equal_split:
            seeds.append(coordinate_search(probe.within(0.0), effort, seeds[0])[0])
        roams, plan = has_long_reach(system), _seeding_plan(self.expert, system)
        seeds += [_of_least_power(probe, plan, price) for price in sorted({0.0, probe.problems.price})]
        if not (roams or self.expert.objective.has_targets) and min(len(system.targets), len(probe.start)) > 1:
            seeds.append(steered(probe, min(math.ceil(_STEERED * effort * len(probe.start)), _MOST_STEERED)))
        method = roaming_search if roams else coordinate_search
        return method(probe, effort, Design(*map(np.concatenate, zip(*seeds, strict=True))))


class Walking(Algorithm):
    """For users who walk on during a frame. The design for standing users is one of its starts."""

    def optimize(self, problems: Problem, designs: Design) -> Decision:
        walk = partial(walking_search, effort=self.effort, standing=_for_standing_users(self.expert).optimize)
        return decide_by_calls(self.expert, problems, designs, walk)


class Jointly(Algorithm):
    """For an objective that declares variables, constraints or state. It takes antennas and variables in turn."""

    def decide(self, frames: Frame, problems: Problem, designs: Design, later: Sequence[Any]) -> Decision:
        return decide_jointly(self.expert, frames, problems, self.solve, later)

    def refine(self, frames: Frame, problems: Problem, start: Decision) -> Decision:
        def solve(joint: Joint) -> None:
            joint.begin_at(start)
            joint.widen_margin()
            _polish(joint)
            joint.secure(_polish)

        return decide_jointly(self.expert, frames, problems, solve)

    def solve(self, joint: Joint) -> None:
        probe, system, effort = joint.probe, joint.probe.system, self.effort
        if _is_rigid(probe):
            return variables_alone(joint, effort)

        self._rough(joint)
        joint.widen_margin()
        self._place(joint)
        if has_edges := self.expert.declared.constraints and system.reach_m and not system.instants and effort >= 1:
            self._along_edges(joint)
        joint.anneal(effort, moves_antennas=True)
        if joint.tuner.size or has_edges:
            _polish(joint)
        return joint.secure(_polish)

    def _rough(self, joint: Joint) -> None:
        """Many guessed placements each get their own best variables."""
        probe, effort = joint.probe, self.effort
        if joint.tuner.size:
            count = math.ceil(_ROUGH * effort * (1 + has_long_reach(probe.system)))
            rough = guessed(probe, count), _of_least_power(probe, _seeding_plan(self.expert, probe.system), 0.0)
            joint.scan(effort / 16)  # so that no placement is judged with all entries alike
            joint.tune(Design(*map(np.concatenate, zip(*rough, strict=True))), rounds=2)
            joint.scan(effort)
            joint.slide()

    def _along_edges(self, joint: Joint) -> None:
        """From either end: with the constraints left to the antennas, and with them more than met by the variables."""
        probe, edges = joint.probe, Edges(joint)
        edges.follow(probe.held(), joint.actions, [(0.01, self._rough), (10, self._place), (300, _polish)])
        if joint.tuner.size:
            spare = Joint(probe.softened(None), joint.tuner.context)
            spare.probe.margin = probe.margin + _SLACK * edges.spreads
            spare.design = _of_least_power(probe, self.expert.plan, 0.0)
            spare.scan(self.effort / 16)
            spare.tune()
            edges.follow(spare.design, spare.actions, [(10, self._place), (10, self._place), (300, _polish)])

    def _place(self, joint: Joint) -> None:
        joint.tune(self._placed(joint.probe, joint.design), rounds=5)

    def _placed(self, probe: Probe, best: Design) -> Design:
        """For the variables that the probe holds."""
        if not probe.system.instants:
            return ByCalls(self.expert).place(probe, best)[0]

        def standing(problem: Problem, _: Design) -> Decision:
            still = Probe(self.expert, problem, 0, stand_still=True)
            still.own, still.margin, still.later = probe.own, probe.margin, probe.later
            return Decision(*ByCalls(self.expert).place(still)[0])

        return walking_search(probe, self.effort, standing)[0]


def _is_rigid(probe: Probe) -> bool:
    """Whether the antennas leave nothing to decide."""
    return not probe.system.reach_m and (probe.system.radiation == FIXED_SPLIT or probe.start.shape[1] == 1)


def _seeding_plan(expert: Searcher, system: System) -> Plan:
    effort = expert.options.effort * _SEEDING
    return plan_for(system, effort, expert.objective) if has_long_reach(system) else expert.plan


def _polish(joint: Joint) -> None:
    joint.tune(polished(joint.probe, joint.design) if not joint.probe.system.instants else None, 5, 0.1)


def lined_up(expert: Searcher, users: Array, start: Array) -> Design:
    """Quick designs of least power for B sets of users, all from the positions `start`."""
    starts = np.tile(start, (len(users), 1, 1))
    problems, designs = expert._problems(Frame(np.ascontiguousarray(users), starts))
    system = _for_least_power(expert.system)
    _descents(system, problems, designs, plan_for(system, _QUICK, expert.objective)._replace(is_seeded=False))
    return designs


def _for_least_power(system: System) -> System:
    return with_instants(system, 0)._replace(goal=None, cap_w=np.inf)


def _of_least_power(probe: Probe, plan: Plan, price: float) -> Design:
    """By our own law. It lines up phases and separates the users, which most objectives want too."""
    design, pull = probe.held(), probe.problems.pull[probe.i : probe.i + 1]
    problem = probe.problems._replace(scene=probe.scenes, start=probe.start[None], pull=pull, price=price)
    plan = plan._replace(follow_ups=0, shares_target=False, is_seeded=False)
    _descents(_for_least_power(probe.system), problem, design, plan)
    return design


def _descents(system: System, problems: Problem, designs: Design, plan: Plan) -> Array:
    """The compiled search. Returns the best loss after each descent."""
    costs = np.full((len(designs.x), plan.starts + plan.polishes), np.inf)
    over_rows(with_own_targets(search), len(designs.x), 1, system, problems, designs, plan, costs)
    return costs
