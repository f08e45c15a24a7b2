"""Training recipes: the settings of each method, with their limits."""

import math
from collections.abc import Sequence
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, PositiveInt

from agents.networks.experience import mixed
from agents.networks.scorer.policy import MAX_ROUNDS
from pass_env import Scenario
from pass_env.controls import Raw, control_named
from pass_env.scenario.family import on_trace_part
from pass_env.support.errors import InputError


class Recipe(BaseModel):
    """The settings that every method has."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    method: str
    steps: PositiveInt  # gradient steps for imitation, environment steps for RL, and rows for a team
    eval_every: PositiveInt
    eval_episodes: PositiveInt
    learning_rate: PositiveFloat  # falls linearly to a twentieth
    batch_size: int = Field(ge=2)
    pick_by: Literal["total", "mean"] | None = None  # of an episode's values, where the objective may end it

    def frames_in(self, steps: int, cases: Sequence[Scenario]) -> int:
        """Return the frames that so many steps play in these scenarios, apart from validation."""
        return steps


class CloningRecipe(Recipe):
    """The settings of `train bc`."""

    rounds: int = Field(ge=1, le=MAX_ROUNDS)
    buffer_lessons: PositiveInt  # held in memory at once, and drawn afresh after each evaluation
    balanced: bool = False  # the features weigh users by how short of signal the draft leaves them

    def frames_in(self, steps: int, cases: Sequence[Scenario]) -> int:
        return 0


class DaggerRecipe(CloningRecipe):
    """The settings of `train dagger`."""

    expert: str
    frames_per_stage: PositiveInt
    mix: list[dict[str, Any]] = []  # changes to the scenario; each gets an equal part of the frames

    def episodes_in(self, case: Scenario, cases: int) -> int:
        """Return how many episodes a stage labels, in one of so many scenarios."""
        return math.ceil(self.frames_per_stage / cases / case.episode_frames)

    def frames_in(self, steps: int, cases: Sequence[Scenario]) -> int:
        stages = math.ceil(steps / self.eval_every)
        return stages * sum(self.episodes_in(case, len(cases)) * case.episode_frames for case in cases)


class EvolutionRecipe(Recipe):
    """The settings of `train es`. A step takes `batch_size` pairs of perturbations, and each plays `frames` frames."""

    rounds: int = Field(ge=1, le=MAX_ROUNDS)
    frames: PositiveInt
    deviation: PositiveFloat
    travel_frames: float = Field(default=0, ge=0)  # as for `Sb3Recipe`
    mix: list[dict[str, Any]] = []

    def frames_in(self, steps: int, cases: Sequence[Scenario]) -> int:
        return steps * self.batch_size * 2 * self.frames


class Task(BaseModel):
    """One of the problems that a run learns together."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    config: str | None = None
    family: str | None = None
    fields: dict[str, Any] = {}  # of `Scenario`
    expert: str | None = None  # in place of the recipe's
    weight: PositiveFloat = 1.0  # of its loss
    share: float = Field(default=1.0, gt=0, le=1)  # of the updates in which it takes part
    keeps_imitating: bool = False  # also while the other tasks learn from rewards


class GraphRecipe(Recipe):
    """The settings of `train gnn`.

    An update plays `frames` frames of `n_envs` episodes in each task. `steps` counts frames, in both stages.
    """

    network: str  # a kind: "gnn", or one of your own
    imitation_steps: int = Field(ge=0)  # the first stage, which follows `expert` or demonstrations
    imitation_rate: PositiveFloat  # that stage's learning rate
    imitation_envs: PositiveInt
    imitation_batch_size: int = Field(ge=2)
    imitation_epochs: PositiveInt  # how often a labelled frame is learned from, on average
    expert: str | None = None  # an expert's name, an agent's path, or "init"
    gradient: Literal["rewards", "channel"]  # what the second stage follows
    n_envs: PositiveInt
    siblings: PositiveInt  # episodes that share a seed, and are judged against each other
    frames: PositiveInt
    n_epochs: PositiveInt
    gamma: float = Field(ge=0, le=1)
    gae_lambda: float = Field(ge=0, le=1)
    ent_coef: float = Field(ge=0)  # falls with the learning rate
    noise: PositiveFloat  # the first deviation of weights, dials and variables; it falls too
    matmul_precision: Literal["highest", "medium"] = "highest"  # torch's; "medium" may multiply in bfloat16
    mix: list[dict[str, Any]] = []
    tasks: list[Task] = []  # in place of the scenario


class Sb3Recipe(Recipe):
    """The settings of `train ppo`, `dqn`, `sac`, `td3` and `ddpg`."""

    env: Literal["PASS-v0", "PASSPerAntenna-v0"]
    n_envs: PositiveInt
    net_arch: list[PositiveInt]
    activation: Literal["tanh", "relu"]
    sb3: dict[str, Any]  # further keywords of the SB3 algorithm
    control: str = Raw.name
    log_std_init: float | None = Field(default=None, ge=-10, le=2)  # PPO's first exploration
    action_noise: float | None = Field(default=None, gt=0)  # the deviation of TD3's and DDPG's exploration
    travel_frames: float = Field(default=0, ge=0)  # how many frames of a gain in path loss are credited at once

    def frames_in(self, steps: int, cases: Sequence[Scenario]) -> int:
        return steps // control_named(self.control, self.env)(cases[0]).steps_per_frame


METHODS: dict[str, type[Recipe]] = {
    "gnn": GraphRecipe,
    "bc": CloningRecipe,
    "dagger": DaggerRecipe,
    "es": EvolutionRecipe,
}
METHODS |= dict.fromkeys(["ppo", "dqn", "sac", "td3", "ddpg"], Sb3Recipe)


def scenarios_of(recipe: Recipe, scenario: Scenario) -> list[Scenario]:
    """Return the scenarios that a run trains and validates on."""
    cases = [on_trace_part(case, "training") for case in mixed(scenario, getattr(recipe, "mix", None))]
    if {case.objective for case in cases} != {scenario.objective}:
        raise InputError("A recipe's mix cannot change the objective, since validation averages over it.")
    return cases
