"""The paper's Algorithm 1: ADMM for continuous movement."""

from typing import Any

from pydantic import Field

from experts import needs
from experts.base import Restrictions
from experts.paper.admm.default import COLUMNS, AdmmSchedule, admm
from experts.paper.steps.iterative import Iterates, Iterative, VariantOptions
from experts.problem import Design, Log, Problem, new_log
from pass_env import InputError
from pass_env.compiled.threads import over_rows

PRINTED_LINKS_LIMIT = 512
_PENALTIES = {"default": (0.1, 0.1, 1.03), "printed": (1e3, 1e5, 1.25)}


class AdmmOptions(Restrictions, VariantOptions):
    starts: int = Field(default=12, ge=1, le=10_000)  # the printed variant has one
    draws: int = Field(default=50, ge=1, le=100_000)
    turns: int = Field(default=30, ge=0, le=10_000)  # X-updates over whole turns of phase
    iterations: int = Field(default=250, ge=1, le=10_000)
    rho1: float | None = Field(default=None, gt=0)  # these three default to the variant's own
    rho2: float | None = Field(default=None, gt=0)
    growth: float | None = Field(default=None, ge=1, le=10)
    residual_tolerance: float = Field(default=1e-4, ge=0)
    objective_tolerance: float = Field(default=1e-4, ge=0)


class Admm(Iterative):
    """The paper's ADMM. On a grid it solves the continuous problem, and keeps the best iterate after rounding."""

    options_class = AdmmOptions
    columns = COLUMNS
    required = needs.OF_OPTIMIZER["admm"]

    def __init__(self, env: Any = None, **options: Any) -> None:
        super().__init__(env, **options)
        given = self.options
        rho1, rho2, growth = _PENALTIES[given.variant]
        penalties = given.rho1 or rho1, given.rho2 or rho2, given.growth or growth
        tolerances = given.residual_tolerance, given.objective_tolerance
        self.schedule = AdmmSchedule(given.starts, given.draws, *penalties, *tolerances, given.turns)
        links = self.system.home_x_m.size * self.scenario.n_users
        if given.variant == "printed" and links > PRINTED_LINKS_LIMIT:
            raise InputError(
                f"The printed ADMM holds at most {PRINTED_LINKS_LIMIT} links, and n_waveguides × n_antennas × "
                f"n_users is {links}. Use the default variant."
            )

    def _run_default(self, problems: Problem, designs: Design) -> Log:
        log = new_log(len(designs.x), self.options.iterations, len(COLUMNS))
        over_rows(
            admm,
            len(designs.x),
            1,
            self.system,
            self.system._replace(grid_step_m=0.0),
            problems,
            designs,
            self.schedule,
            log,
        )
        return log

    def _build_printed(self, solver: Any) -> Iterates:
        from experts.paper.admm.printed import PrintedAdmm  # CVXPY is slow to import

        return PrintedAdmm(self.system, self.schedule, self.options.iterations, solver)
