"""What ADMM and BCD share: a compiled default, and a printed variant whose iterates are scored one by one."""

from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Literal

import numpy as np

from experts import needs
from experts.base import Decision, Expert, History, Options
from experts.problem import STATUS_NAMES, Design, Log, Problem, copy_design, holding, loss, row_of
from pass_env import Frame, InputError
from pass_env.objectives.kernels import new_radio
from pass_env.physics.motion import project

# Yields each iterate, its figures, and whether it meets the stopping rule.
Iterates = Callable[[Problem], Iterator[tuple[Design, dict[str, float], bool]]]


class VariantOptions(Options):
    variant: Literal["default", "printed"] = "default"
    solver: Literal["SCS", "CLARABEL"] = "SCS"  # for the printed variant's sub-problems


class Iterative(Expert):
    """An algorithm of the paper, in its compiled default or as printed."""

    columns: ClassVar[tuple[str, ...]]
    required: ClassVar[tuple[needs.Need, ...]] = needs.OF_OPTIMIZER["bcd"]

    def __init__(self, env: Any = None, **options: Any) -> None:
        super().__init__(env, **options)
        self._printed: tuple[Iterates, Any] | None = None
        advice = "Use search; for equal_power and transmit_only, add method=search."
        needs.require(self.scenario, type(self).__name__.lower(), *self.required, advice=advice)
        if self.options.variant == "printed":
            needs.require(self.scenario, "The printed variant", *needs.PRINTED, advice="Use the default variant.")
            if self.system.impairments:
                raise InputError(
                    "The printed variants follow the paper, which has no waveguide loss, obstacles, boxes, "
                    "blockage, scatter or pilots. Use the default variant."
                )
            self._refuse_unused({"starts", "draws", "turns"}, "the printed variant has one start, and keeps its turns")
        else:
            self._refuse_unused({"solver"}, "only variant=printed calls one")

    def _run_default(self, problems: Problem, designs: Design) -> Log:
        raise NotImplementedError

    def _build_printed(self, solver: Any) -> Iterates:
        raise NotImplementedError

    def decide(self, frames: Frame) -> Decision:
        problems, designs = self._problems(frames)
        decision = Decision(designs.x, designs.split)
        if self.options.variant == "default":
            for rows, length, code in zip(*self._run_default(problems, designs), strict=True):
                decision.statuses.append(STATUS_NAMES[code])
                decision.histories.append(dict(zip(self.columns, rows[:length].T, strict=True)))
            return decision
        for i in range(len(designs.x)):
            status, history = self._run_printed(*row_of(problems, designs, i))
            decision.statuses.append(status)
            decision.histories.append(history)
        return decision

    def _run_printed(self, problem: Problem, best: Design) -> tuple[str, History]:
        """Run the printed variant on one frame, and return its status and history.

        `best` receives the best iterate as the environment would score it, whatever the solver claims.
        """
        from experts.paper.steps.convex import ConeSolver, SolverFailure

        if self._printed is None:
            solver = ConeSolver(self.options.solver)
            self._printed = self._build_printed(solver), solver
        iterates, solver = self._printed
        solver.inaccurate = False
        radio = new_radio(self.system)
        rows = []
        status = "iteration_limit"
        copy_design(holding(self.system, problem.start), best)
        lowest = loss(self.system, problem, best, self.system.cap_w, radio)
        try:
            for iterate, figures, converged in iterates(problem):
                amplitudes = iterate.split.clip(0)
                norms = np.linalg.norm(amplitudes, axis=1, keepdims=True)
                legal = Design(np.empty_like(best.x), amplitudes / np.where(norms > 0, norms, 1))
                project(self.system, problem.start, iterate.x, legal.x)
                if (cost := loss(self.system, problem, legal, self.system.cap_w, radio)) < lowest:
                    lowest = cost
                    copy_design(legal, best)
                rows.append({"power_w": self.system.duty * lowest, **figures})
                if converged or solver.inaccurate:
                    status = "inaccurate" if solver.inaccurate else "ok"
                    break
        except (SolverFailure, ValueError):  # CVXPY refuses a parameter that an earlier solve left at NaN
            status = "solver_failed"
        return status, {column: np.array([row[column] for row in rows]) for column in self.columns}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_printed": None}  # CVXPY's variable ids are only unique within a process
