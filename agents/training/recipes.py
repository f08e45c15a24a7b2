"""Training recipes: the settings of each method, read from configs/recipes or a user's file."""

import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, PositiveInt

from agents.networks.scorer.policy import MAX_ROUNDS
from agents.policies.experience import mixed
from pass_env import Control, Scenario
from pass_env.controls import Raw, control_named, stored_control
from pass_env.controls.graph.control import GraphControl
from pass_env.objectives import objective_of
from pass_env.scenario.config import PRESETS, find_config, read_versioned
from pass_env.scenario.family import on_trace_part
from pass_env.support.errors import InputError, unknown, validated


class Recipe(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    method: str
    steps: PositiveInt  # gradient steps for imitation, environment steps for RL
    eval_every: PositiveInt
    eval_episodes: PositiveInt
    learning_rate: PositiveFloat  # falls linearly to a twentieth
    batch_size: int = Field(ge=2)
    pick_by: Literal["total", "mean"] | None = None  # of an episode's values, where the objective may end it

    def frames_in(self, steps: int, cases: Sequence[Scenario]) -> int:
        """The frames that so many steps play in these scenarios, apart from validation."""
        return steps


class Cloning(Recipe):
    rounds: int = Field(ge=1, le=MAX_ROUNDS)
    buffer_lessons: PositiveInt  # held in memory at once, and drawn afresh after each evaluation
    balanced: bool = False  # the features weigh users by how short of signal the draft leaves them
    student: str = "scorer"  # a kind of network

    def frames_in(self, steps: int, cases: Sequence[Scenario]) -> int:
        return 0


class Dagger(Cloning):
    expert: str
    frames_per_stage: PositiveInt
    mix: list[dict[str, Any]] = []  # changes to the scenario; each gets an equal part of the frames

    def episodes_in(self, case: Scenario, cases: int) -> int:
        """That a stage labels, in one of so many scenarios."""
        return math.ceil(self.frames_per_stage / cases / case.episode_frames)

    def frames_in(self, steps: int, cases: Sequence[Scenario]) -> int:
        stages = math.ceil(steps / self.eval_every)
        return stages * sum(self.episodes_in(case, len(cases)) * case.episode_frames for case in cases)


class Evolution(Recipe):
    """A step takes `batch_size` pairs of perturbations, each of which plays `frames` frames."""

    rounds: int = Field(ge=1, le=MAX_ROUNDS)
    frames: PositiveInt
    deviation: PositiveFloat
    travel_frames: float = Field(default=0, ge=0)  # as for `Reinforcement`
    mix: list[dict[str, Any]] = []

    def frames_in(self, steps: int, cases: Sequence[Scenario]) -> int:
        return steps * self.batch_size * 2 * self.frames


class Proxy(Recipe):
    """A step plays `frames` frames of `batch_size` episodes, and `later_frames` more to see what the moves bring."""

    frames: PositiveInt
    later_frames: int = Field(ge=0)
    mix: list[dict[str, Any]] = []
    priced: bool = False  # the network is also shown the price of moving, and how crowded the waveguides are

    def frames_in(self, steps: int, cases: Sequence[Scenario]) -> int:
        return steps * self.batch_size * (self.frames + self.later_frames)


class Queues(Recipe):
    """An update plays `frames` frames of `n_envs` episodes, in one scenario of the mix. The rest is as in SB3's PPO."""

    n_envs: PositiveInt
    frames: PositiveInt
    n_epochs: PositiveInt
    gamma: float = Field(ge=0, le=1)
    gae_lambda: float = Field(ge=0, le=1)
    ent_coef: float = Field(ge=0)  # falls with the learning rate
    mix: list[dict[str, Any]] = []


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


class Graph(Recipe):
    """An update plays `frames` frames of `n_envs` episodes in each task. `steps` counts frames, in both stages."""

    network: str  # a kind: "gnn", or one of your own
    imitation_steps: int = Field(ge=0)  # the first stage, which follows `expert` or demonstrations
    imitation_rate: PositiveFloat  # that stage's learning rate
    imitation_envs: PositiveInt
    imitation_batch_size: int = Field(ge=2)
    imitation_epochs: PositiveInt  # how often a labelled frame is learned from, on average
    expert: str | None = None  # an expert's name or an agent's path
    gradient: Literal["rewards", "channel"]  # what the second stage follows
    n_envs: PositiveInt
    siblings: PositiveInt  # episodes that share a seed, and are judged against each other
    frames: PositiveInt
    n_epochs: PositiveInt
    gamma: float = Field(ge=0, le=1)
    gae_lambda: float = Field(ge=0, le=1)
    ent_coef: float = Field(ge=0)  # falls with the learning rate
    noise: PositiveFloat  # the first deviation of weights, dials and variables; it falls too
    mix: list[dict[str, Any]] = []
    tasks: list[Task] = []  # in place of the scenario


class Reinforcement(Recipe):
    env: Literal["PASS-v0", "PASSPerAntenna-v0"]
    n_envs: PositiveInt
    net_arch: list[PositiveInt]
    activation: Literal["tanh", "relu"]
    sb3: dict[str, Any]  # further keywords of the SB3 algorithm
    # Fields with a default came after version 1, and a run records them only where they are set otherwise.
    control: str = Raw.name
    log_std_init: float | None = Field(default=None, ge=-10, le=2)  # PPO's first exploration
    action_noise: float | None = Field(default=None, gt=0)  # the deviation of TD3's and DDPG's exploration
    travel_frames: float = Field(default=0, ge=0)  # how many frames of a gain in path loss are credited at once

    def frames_in(self, steps: int, cases: Sequence[Scenario]) -> int:
        return steps // stored_control(vars(self))(cases[0]).steps_per_frame


FORMAT_VERSION = 2
METHODS: dict[str, type[Recipe]] = {"bc": Cloning, "dagger": Dagger, "es": Evolution, "proxy": Proxy}
METHODS |= dict.fromkeys(["ppo", "sac", "td3", "ddpg"], Reinforcement)
METHODS |= {"queues": Queues, "gnn": Graph}
_FIRST_DEFAULTS = {"ppo": "ppo_per_antenna", "sac": "sac_flat"}  # what recipes of version 1 were laid over
_SHORT_SIGHTED, _DISCOUNT, _TRACE = 0.9, 0.95, 0.8  # a frame's γ below the first gives way to this γ and λ
_FEW_PAIRS, _LONGER = 36, 4
_SHARED_WITH_SB3 = ("learning_rate", "batch_size")


def load_recipe(
    method: str,
    recipe: str | Path | None = None,
    options: Mapping[str, Any] | None = None,
    continuing: Mapping[str, Any] | None = None,
    control: type[Control] | None = None,
    scenario: Scenario | None = None,
) -> Recipe:
    """The method's own recipe, overlaid with its control's, a named or given one, and `options` (`sb3.gamma` nests).

    `continuing` is the stored recipe of a run to resume. Such a run, a file of version 1, and options that name an
    `env` keep the defaults that they were written against, unless their `control` is "aim". `control` is that of
    the environment that was given, which a recipe must not contradict. Where the `scenario`'s objective links one frame
    to the next, the method's own short-sighted settings give way.
    """
    if method not in METHODS:
        raise unknown("training method", method, METHODS)
    version, chosen = read_versioned(find_config("recipes", recipe), FORMAT_VERSION) if recipe else (FORMAT_VERSION, {})
    given = {**(continuing or {}), **chosen, **(options or {})}
    asked: dict[str, Any] = {}
    if control and METHODS[method] is Reinforcement and version > 1 and not given.keys() & {"env", "control"}:
        asked = {"control": Raw.name} | control.stored()
    given |= asked
    is_first = (version == 1 or "env" in given) and "control" not in control_named(
        given.get("control", Raw.name)
    ).stored()
    base = _FIRST_DEFAULTS.get(method, method) if is_first else method
    is_shipped = recipe and find_config("recipes", recipe).parent == PRESETS / "recipes"
    is_meant = (
        continuing or "control" in given or given.get("env", Raw.env_id) != Raw.env_id or (is_shipped and version == 1)
    )
    if base != method and not is_meant:
        cause = "names env but no control" if "env" in given else "has no format_version = 2"
        warnings.warn(
            f"This recipe {cause}, so it is laid over {base} and does not use the aim control, as `train {method}` "
            'otherwise does. Set control = "aim" for that, or control = "raw" to keep this.',
            stacklevel=3,
        )
    values = read_versioned(find_config("recipes", base), FORMAT_VERSION)[1] | asked
    defaults = _for_control(base, given.get("control"))
    defaults |= _for_variables(values, scenario)
    layers = [defaults, _far_sighted(values | defaults, scenario, continuing), chosen, options or {}]
    for key, value in (pair for layer in layers for pair in layer.items()):
        if key.startswith("sb3."):
            key, value = "sb3", {key.removeprefix("sb3."): value}
        if key == "sb3" and isinstance(value, dict):  # SB3's names for what a recipe sets itself
            values |= {name: value[name] for name in _SHARED_WITH_SB3 if name in value}
            value = {name: item for name, item in value.items() if name not in _SHARED_WITH_SB3}
        nested = isinstance(value, dict) and isinstance(values.get(key), dict)
        values[key] = values[key] | value if nested else value
    if values["method"] != method:
        raise InputError(f"The recipe is for `train {values['method']}`, not `train {method}`.")
    plan = validated(METHODS[method], values, f"{method} recipe")
    own = stored_control(vars(plan))
    own = GraphControl if isinstance(plan, Graph) else own
    if control and control is not own:
        raise InputError(
            f"The environment has control={control.name!r}, but this `train {method}` learns with "
            f"control={own.name!r}. Give its scenario instead, or a recipe with that control."
        )
    if isinstance(plan, Reinforcement) and plan.sb3.get("gamma") == 0 and _links_frames(scenario):
        warnings.warn(
            "With sb3.gamma = 0 a learner ignores later frames, though this objective has state or an end. "
            f"Set sb3.gamma = {_DISCOUNT}, or leave it out.",
            stacklevel=3,
        )
    return plan


def _for_variables(defaults: dict[str, Any], scenario: Scenario | None) -> dict[str, Any]:
    """Return more steps for `gnn` where it has variables to learn too, and frames are cheap."""
    if METHODS[defaults["method"]] is not Graph or not scenario:
        return {}
    is_small = scenario.n_waveguides * scenario.n_antennas * scenario.n_users <= _FEW_PAIRS
    has_variables = objective_of(scenario).declared(scenario).variables.size
    return {key: _LONGER * defaults[key] for key in ("steps", "eval_every")} if is_small and has_variables else {}


def _links_frames(scenario: Scenario | None) -> bool:
    declared = scenario and objective_of(scenario).declared(scenario)
    return bool(declared and (declared.state.size or declared.ends))


def _far_sighted(
    defaults: dict[str, Any], scenario: Scenario | None, continuing: Mapping[str, Any] | None
) -> dict[str, Any]:
    """Changes to a method's own recipe for an objective that links frames. A run that goes on keeps what it had."""
    if not scenario or not _links_frames(scenario):
        return {}
    if "expert" in defaults:  # `search` sees one frame
        return {"expert": (continuing or {}).get("expert", "planner")}
    if defaults.get("sb3", {}).get("gamma", 1) >= _SHORT_SIGHTED:
        return {}
    per_step = 1 / stored_control(defaults)(scenario).steps_per_frame
    keywords = {"gamma": _DISCOUNT**per_step} | (
        {"gae_lambda": _TRACE**per_step} if defaults["method"] == "ppo" else {}
    )
    if continuing:
        keywords = {name: value for name, value in continuing.get("sb3", {}).items() if name in keywords}
    return {"sb3": keywords}


def _for_control(method: str, control: Any) -> dict[str, Any]:
    """The shipped recipe that is named after a method and a control, if there is one."""
    named = (path for path in (PRESETS / "recipes").glob("*.toml") if path.stem == f"{method}_{control}")
    return next(
        (values for _, values in (read_versioned(path, FORMAT_VERSION) for path in named) if "control" in values), {}
    )


def scenarios_of(recipe: Recipe, scenario: Scenario) -> list[Scenario]:
    """The scenarios that a run trains and validates on."""
    cases = [on_trace_part(case, "training") for case in mixed(scenario, getattr(recipe, "mix", None))]
    if {case.objective for case in cases} != {scenario.objective}:
        raise InputError("A recipe's mix cannot change the objective, since validation averages over it.")
    return cases
