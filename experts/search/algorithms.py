"""The algorithms behind `search`, and the choice among them."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from experts.base import Decision, Expert
from experts.problem import Design, Problem, with_own_targets
from experts.search.blackbox.annealing import Chains, is_piecewise_constant
from experts.search.blackbox.coordinate import coordinate_search, guess_designs, polish_design
from experts.search.blackbox.joint import Joint, decide_jointly, variables_alone
from experts.search.blackbox.penalties import Edges
from experts.search.blackbox.probe import Probe, decide_by_calls
from experts.search.blackbox.roaming import roaming_search
from experts.search.blackbox.steering import high_capacity_designs
from experts.search.blackbox.stops import descents_over_stops
from experts.search.blackbox.switching import switch_search
from experts.search.blackbox.variables import ProbeTuner
from experts.search.blackbox.walking import walking_search
from experts.search.compiled.effort import schedule_for
from experts.search.compiled.multistart import SearchSchedule, search
from experts.search.compiled.polish import polish
from experts.search.compiled.subsets import Subsets, chooses_users
from pass_env import Frame, Scenario
from pass_env.compiled.threads import over_rows
from pass_env.objectives.min_rate import MinRate
from pass_env.objectives.sum_rate import SumRate
from pass_env.physics.motion import has_long_reach
from pass_env.physics.system import FIXED_SPLIT, ON_OFF, System, with_instants
from pass_env.support.arrays import Array

_STEERED = 6  # starts for each waveguide at an effort of 1
_MOST_STEERED = 512  # in all, which bounds memory
_ROUGH = 16  # placements that get variables of their own
_SEEDING = 0.25  # of the effort, for the design of least power where the reach is long
_QUICK = 0.06  # an effort of under one start
_RETARGETINGS = 20  # at most, while a rate is polished
_ITERATIONS = 150  # of a gradient method
_RIVALS = 3  # other starts of variables that follow, at an effort of 1
_RIVAL_EFFORT = 0.15
_RIVAL_ITERATIONS = 8
_DIMMED = (0.02, 1.0)
_PLACINGS = 3  # at an effort of 1, where variables follow
_WORTH_PLACING = 1e-3  # of the loss
_SLACK = 0.3  # of a margin's spread


class Searcher(Expert):
    """The base of `search`: an expert with the option `effort`, and the schedule of descents that this buys."""

    plan: SearchSchedule

    def like(self, scenario: Scenario, effort: float) -> "Searcher":
        """Return the same search for another scenario."""
        raise NotImplementedError

    def within(self, reach_m: float) -> "Searcher":
        """Return the same search, for antennas that may move only so far."""
        raise NotImplementedError

    def finish(self, frames: Frame, problems: Problem, designs: Design, later: Sequence[Any] = ()) -> Decision:
        """Solve the problems of these frames, which a planner may have changed."""
        return algorithm_for(self).decide(frames, problems, designs, later)


def algorithm_for(expert: Searcher) -> "Algorithm":
    """Return the algorithm that suits an expert's objective, users and hardware."""
    if expert.declared.is_any:
        return JointSearch(expert)
    if expert.system.instants:
        return WalkingSearch(expert)
    if chooses_users(expert) and expert.system.radiation != ON_OFF:
        return SubsetSearch(expert)
    return _for_standing_users(expert)


def _for_standing_users(expert: Searcher) -> "Algorithm":
    if not expert._is_compiled:
        return BlackBoxSearch(expert)
    return OnOffSearch(expert) if expert.system.radiation == ON_OFF else CompiledSearch(expert)


class Algorithm:
    """One way to solve frames for `search`. A subclass writes `optimize`, or `decide` if it needs the frames too."""

    def __init__(self, expert: Searcher, effort: float | None = None) -> None:
        self.expert = expert
        self.effort = effort or expert.options.effort

    def decide(self, frames: Frame, problems: Problem, designs: Design, later: Sequence[Any]) -> Decision:
        """Solve B frames. `later` may hold, for each, what the state that it leaves is worth."""
        return self.optimize(problems, designs)

    def optimize(self, problems: Problem, designs: Design) -> Decision:
        """Solve B problems into `designs`."""
        raise NotImplementedError

    def refine(self, frames: Frame, problems: Problem, start: Decision) -> Decision:
        """Run only the last stages of the search, from a decision for one frame."""
        design = Design(start.x.copy(), start.split.copy())

        def solve(probe: Probe) -> tuple[Design, Array]:
            improved = polish_design(probe, design)
            return _smoothed(probe, improved, probe.losses(improved))

        return decide_by_calls(self.expert, problems, Design(start.x.copy(), start.split.copy()), solve)


class CompiledSearch(Algorithm):
    """The compiled coordinate search, from several starts."""

    def optimize(self, problems: Problem, designs: Design) -> Decision:
        costs = _run_descents(self.expert.system, problems, designs, self.expert.plan)
        if self.expert.plan.polishes:
            costs = np.column_stack([costs, self._polish(problems, designs)])
        return Decision(designs.x, designs.split, histories=[self.expert._history(row) for row in costs])

    def refine(self, frames: Frame, problems: Problem, start: Decision) -> Decision:
        decision = super().refine(frames, problems, start)
        self._polish(problems, Design(decision.x, decision.split))
        return decision

    def _polish(self, problems: Problem, designs: Design) -> Array:
        """Take the designs to their local optima, and return their losses."""
        losses = np.empty(len(designs.x))
        rounds = _RETARGETINGS if self.expert.plan.follow_ups else 1
        over_rows(with_own_targets(polish), len(losses), 4, self.expert.system, problems, designs, rounds, losses)
        return losses


class SubsetSearch(CompiledSearch):
    """The search for the sum rate with more users than waveguides. Subsets of users compete with descents on all."""

    def decide(self, frames: Frame, problems: Problem, designs: Design, later: Sequence[Any]) -> Decision:
        decision = self.optimize(problems, designs)
        Subsets(self.expert.scenario, self.effort, self.expert.like).improve(frames, decision)
        self._polish(problems, Design(decision.x, decision.split))
        return decision


class OnOffSearch(CompiledSearch):
    """The search for on-off antennas. The best set where they stand is the first start of any moves."""

    def optimize(self, problems: Problem, designs: Design) -> Decision:
        switched = decide_by_calls(self.expert, problems, designs, partial(switch_search, effort=self.effort), True)
        return super().optimize(problems, designs) if self.expert.system.reach_m else switched


class BlackBoxSearch(Algorithm):
    """The search for a user's objective or channel, which can only be called."""

    def optimize(self, problems: Problem, designs: Design) -> Decision:
        return decide_by_calls(self.expert, problems, designs, self._solve, True)

    def _solve(self, probe: Probe) -> tuple[Design, Array]:
        """Return one frame's best design and its loss after each sweep. A value that counts is then annealed."""
        if _is_rigid(probe):
            return probe.held(), probe.losses(probe.held())
        design, history = self.place(probe)
        tuner = ProbeTuner(probe, np.empty(0))
        no_actions = np.empty((1, 0))
        if not is_piecewise_constant(probe, tuner, design, no_actions):
            return _smoothed(probe, design, history) if self.effort >= 1 else (design, history)
        design, _, lowest = Chains(tuner, design, no_actions, probe).anneal(self.effort)
        return design, np.append(history, lowest)

    def place(self, probe: Probe, *given: Design) -> tuple[Design, Array]:
        """Place the antennas, and return the design with its loss after each sweep.

        It starts from the best design without a move, where that may matter, and from good ones for other goals.
        """
        system = probe.system
        effort = self.effort
        seeds = [probe.held(), *given]
        if self.expert.declared.variables.size and not has_long_reach(system):
            # A small system's extra starts have gone into the rough placements.
            effort *= min(probe.start.size / 12, 1)
        if system.radiation == ON_OFF:
            switched = switch_search(probe, effort)
            if not system.reach_m:
                return switched
            seeds.append(switched[0])
        elif 0 < system.reach_m < system.wavelength_m and not probe.problems.equal_split:
            seeds.append(coordinate_search(probe.within(0.0), effort, seeds[0])[0])
        roams = has_long_reach(system)
        plan = _seeding_plan(self.expert, system)
        if not probe.follow:  # or else it has been among the rough placements
            seeds += [_least_power_design(probe, plan, price) for price in sorted({0.0, probe.problems.price})]
        if not (roams or self.expert.objective.has_targets) and min(len(system.targets), len(probe.start)) > 1:
            seeds.append(
                high_capacity_designs(probe, min(math.ceil(_STEERED * effort * len(probe.start)), _MOST_STEERED))
            )
        seeds += descents_over_stops(probe, effort)
        method = roaming_search if roams else coordinate_search
        return method(probe, effort, Design(*map(np.concatenate, zip(*seeds, strict=True))))


class WalkingSearch(Algorithm):
    """The search for users who walk on during a frame. The design for standing users is one of its starts."""

    def optimize(self, problems: Problem, designs: Design) -> Decision:
        walk = partial(walking_search, effort=self.effort, standing=_for_standing_users(self.expert).optimize)
        return decide_by_calls(self.expert, problems, designs, walk)


class JointSearch(Algorithm):
    """The search for an objective with variables, constraints or state.

    It alternates between antennas and variables.
    """

    def decide(self, frames: Frame, problems: Problem, designs: Design, later: Sequence[Any]) -> Decision:
        return decide_jointly(self.expert, frames, problems, self.solve, later)

    def refine(self, frames: Frame, problems: Problem, start: Decision) -> Decision:
        def solve(joint: Joint) -> None:
            joint.begin_at(start)
            joint.widen_margin()
            _polish(joint)
            joint.descend()
            joint.secure(_polish)

        return decide_jointly(self.expert, frames, problems, solve)

    def solve(self, joint: Joint) -> None:
        """Improve one frame's design and variables, from rough placements to a polished and secured result."""
        probe = joint.probe
        system = joint.probe.system
        effort = self.effort
        if joint.tuner.size or _is_rigid(probe):
            variables_alone(joint)  # as `hold` does, so that it never ends below that
        if _is_rigid(probe):
            return variables_alone(joint, effort) if effort > 1 else None

        self._try_rough_placements(joint)
        joint.widen_margin()
        for _ in range(math.ceil(_PLACINGS * effort) if joint.follows else 1):
            earlier = joint.lowest
            self._serve_same_sinrs(joint)
            self._place(joint)
            if earlier - joint.lowest < _WORTH_PLACING * abs(earlier):
                break
        if has_edges := self.expert.declared.constraints and system.reach_m and not system.instants and effort >= 1:
            self._follow_edges(joint)
        joint.anneal(effort, moves_antennas=True)
        if joint.tuner.size > joint.tuner.guessed or has_edges:
            _polish(joint)
        joint.widen_margin()
        if effort >= 1 or joint.follows:
            joint.descend()
        return joint.secure(_polish)

    def _try_rough_placements(self, joint: Joint) -> None:
        """Guess many placements, and give each its own best variables."""
        probe = joint.probe
        effort = self.effort
        if joint.tuner.size:
            count = math.ceil(_ROUGH * effort * (1 + has_long_reach(probe.system)))
            rough = [
                guess_designs(probe, count),
                _least_power_design(probe, _seeding_plan(self.expert, probe.system), 0.0),
            ]
            rough += self._rate_designs(probe) if joint.follows else []
            if probe.penalty is not None:
                joint.scan(effort / 16)  # so that no placement is judged with all entries alike
            designs = Design(*map(np.concatenate, zip(*rough, strict=True)))
            joint.tune(designs, rounds=2)
            if joint.follows:
                self._try_rival_starts(joint, designs)
            else:
                joint.scan(effort)
                joint.slide()

    def _try_rival_starts(self, joint: Joint, designs: Design) -> None:
        """Place the antennas for a few other guesses at the variables, and then for the best ones at a lower SNR.

        At a high SNR a leak counts only once it is near the noise, so nothing leads towards a null.
        """
        tuner = joint.tuner
        has_beams = any(variable.holds_beams for variable in tuner.carried)
        for design, actions in tuner.rival_starts(designs, int(self.effort * (_RIVALS if has_beams else 2 * _RIVALS))):
            self._try_rival(joint, design, actions, [1.0])
        if self.effort >= 1 and has_beams:
            self._try_rival(joint, joint.design, joint.actions, _DIMMED)

    def _try_rival(self, joint: Joint, design: Design, actions: Array, budgets: Sequence[float]) -> None:
        """Offer what a quick placement makes of a start, under each of these parts of the budget in turn."""
        for budget in budgets:
            rival = joint.rival(design, actions, budget)
            design = BlackBoxSearch(self.expert, _RIVAL_EFFORT).place(rival.probe, design)[0]
            actions = rival.carried_to(design)
        rival.take(design, actions)
        rival.descend(iterations=_RIVAL_ITERATIONS)
        joint.take(rival.design, rival.actions)

    def _rate_designs(self, probe: Probe) -> list[Design]:
        """Return what the compiled searches find for the sum rate and the least rate, under our own gain law."""
        designs = []
        for objective in (SumRate.name, MinRate.name):
            scenario = probe.scenario.replace(
                objective=objective, objective_options={}, channel_model=None, channel_options={}
            )
            search = self.expert.like(scenario, self.effort).within(probe.system.reach_m)
            decision = search.finish(
                Frame(probe.scenes.users, probe.start[None]), _own_problem(probe, probe.problems.price), probe.held()
            )
            designs.append(Design(decision.x, decision.split))
        return designs

    def _serve_same_sinrs(self, joint: Joint) -> None:
        """Offer the design of least power for the SINRs of the best `Beams`. Any objective can use the saving."""
        if (sinrs := joint.tuner.sinrs) is not None:
            joint.tune(_least_power_design(joint.probe, self.expert.plan, joint.probe.problems.price, sinrs), rounds=5)
            joint.descend(iterations=30)

    def _follow_edges(self, joint: Joint) -> None:
        """Follow the constraints' edges from either side: with the variables as they are, and with margin to spare."""
        probe = joint.probe
        edges = Edges(joint)
        if not edges.spreads.any():  # no decision comes near them
            return
        edges.follow(
            probe.held(), joint.actions, [(0.01, self._try_rough_placements), (10, self._place), (300, _polish)]
        )
        if joint.tuner.size:
            spare = Joint(probe.softened(None), joint.tuner.context)
            spare.probe.margin = probe.margin + _SLACK * edges.spreads
            spare.design = _least_power_design(probe, self.expert.plan, 0.0)
            spare.scan(self.effort / 16)
            spare.tune()
            edges.follow(spare.design, spare.actions, [(10, self._place), (10, self._place), (300, _polish)])

    def _place(self, joint: Joint) -> None:
        joint.tune(self._best_placement(joint.probe, joint.design), rounds=5)
        if joint.follows:
            joint.descend(iterations=30)

    def _best_placement(self, probe: Probe, best: Design) -> Design:
        """Return the best placement for the variables that the probe holds."""
        if not probe.system.instants:
            return BlackBoxSearch(self.expert).place(probe, best)[0]

        def standing(problem: Problem, _: Design) -> Decision:
            still = Probe(self.expert, problem, 0, stand_still=True)
            still.variables = probe.variables
            still.margin = probe.margin
            still.later = probe.later
            return Decision(*BlackBoxSearch(self.expert).place(still)[0])

        return walking_search(probe, self.effort, standing)[0]


def _smoothed(probe: Probe, design: Design, history: Array) -> tuple[Design, Array]:
    """Return the local optimum that gradients reach from a design without variables, and the longer history."""
    if probe.system.instants:
        return design, history
    smooth = ProbeTuner(probe, np.empty(0)).descended(design, np.empty(0), _ITERATIONS, probe)[0]
    lowest = probe.losses(smooth)[0]
    return (smooth, np.append(history, lowest)) if lowest < history[-1] else (design, history)


def _is_rigid(probe: Probe) -> bool:
    """Return whether the antennas leave nothing to decide."""
    return not probe.system.reach_m and (probe.system.radiation == FIXED_SPLIT or probe.start.shape[1] == 1)


def _seeding_plan(expert: Searcher, system: System) -> SearchSchedule:
    """Return the schedule for the design of least power that seeds a search. It is cheaper where the reach is long."""
    effort = expert.options.effort * _SEEDING
    return schedule_for(system, effort, expert.objective) if has_long_reach(system) else expert.plan


def _polish(joint: Joint) -> None:
    joint.tune(polish_design(joint.probe, joint.design) if not joint.probe.system.instants else None, 5, 0.1)


def lined_up_designs(expert: Searcher, users: Array, start: Array) -> Design:
    """Return quick designs of least power for B sets of users, all from the positions `start`."""
    starts = np.tile(start, (len(users), 1, 1))
    problems, designs = expert._problems(Frame(np.ascontiguousarray(users), starts))
    system = _for_least_power(expert.system)
    _run_descents(system, problems, designs, schedule_for(system, _QUICK, expert.objective)._replace(is_seeded=False))
    return designs


def _for_least_power(system: System) -> System:
    return with_instants(system, 0)._replace(goal=None, cap_w=np.inf)


def _own_problem(probe: Probe, price: float) -> Problem:
    """Return the probe's frame as a batch of one problem, with this price on moving."""
    pull = probe.problems.pull[probe.i : probe.i + 1]
    return probe.problems._replace(scene=probe.scenes, start=probe.start[None], pull=pull, price=price)


def _least_power_design(probe: Probe, plan: SearchSchedule, price: float, targets: Array | None = None) -> Design:
    """Return the design of least power under our own gain law, as a start. `targets` replace the typical SINRs.

    It lines up phases and separates the users, which most objectives want too.
    """
    design = probe.held()
    system = _for_least_power(probe.system)
    plan = plan._replace(follow_ups=0, shares_target=False, is_seeded=False)
    _run_descents(
        system if targets is None else system._replace(targets=targets), _own_problem(probe, price), design, plan
    )
    return design


def _run_descents(system: System, problems: Problem, designs: Design, plan: SearchSchedule) -> Array:
    """Run the compiled search, and return the best loss after each descent."""
    costs = np.full((len(designs.x), plan.starts + plan.polishes), np.inf)
    over_rows(with_own_targets(search), len(designs.x), 1, system, problems, designs, plan, costs)
    return costs
