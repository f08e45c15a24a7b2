"""What the single and the batched environments share: their keywords, and a scenario that can change."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces

from pass_env.controls import Control, Raw, control_named
from pass_env.controls.extended import extended, kind_of
from pass_env.controls.team.control import ContinuousTeam, ContinuousTeamV1, Team
from pass_env.scenario import Scenario
from pass_env.scenario.config import Config, load_scenario
from pass_env.scenario.family import Family, family_of, load_family
from pass_env.scenario.fields import field_of
from pass_env.scenario.seeds import whole
from pass_env.simulator.memory import check_batch
from pass_env.simulator.simulator import Simulator
from pass_env.support.arrays import OwnsArrays
from pass_env.support.errors import InputError, KeywordError, unknown

DISCRETE_STEP_M = 0.01
# Attributes of an observation space, which SB3 saves with a model.
SCENARIO_TAG = "pass_gym_scenario"
CONTROL_TAG = "pass_gym_control"
FAMILY_TAG = "pass_gym_family"
CODE_TAG = "pass_gym_code"  # the digests of the files of its functions; 0.5.0 and earlier saved none
TAGS = (SCENARIO_TAG, CONTROL_TAG, FAMILY_TAG, CODE_TAG)
AGENTS_TAG = "pass_gym_agents"  # the rows that a team has for each frame
_TRIED_DRAWS = 8  # of a family, to see whether a control's spaces vary
_OWN_KEYWORDS = {"config", "control", "render_mode", "full_info", "family", "continuous_actions"}


def on_grid(config: Config = None, **overrides: Any) -> Scenario:
    """Return the scenario with the 1 cm grid, unless it names a grid of its own."""
    scenario = load_scenario(config, **overrides)
    return scenario if scenario.grid_step_m else scenario.replace(grid_step_m=DISCRETE_STEP_M)


def for_rate(config: Config = None, **overrides: Any) -> Scenario:
    """Return the scenario with the sum rate as its objective, unless it names one."""
    scenario = load_scenario(config, **overrides)
    return scenario if "objective" in scenario.model_fields_set else scenario.replace(objective="sum_rate")


def simulator_for(
    scenario: Scenario, size: int, control: type[Control] = Raw, family: Family | None = None
) -> Simulator:
    """Return a simulator under this control. A control that can pad does so to the `family`'s largest sizes."""
    padding = {"sizes": family.sizes[1]} if family and control.pads else {}
    simulator = Simulator(scenario, size, control(scenario, **padding))
    simulator.control = extended(simulator.control, simulator.objective.declared(scenario))
    return simulator


def row_of(obs: Any, i: int | np.integer) -> Any:
    """Return one of a batch of observations, which may be a dict of arrays."""
    return {name: part[i] for name, part in obs.items()} if isinstance(obs, dict) else obs[i]


def given_family(config: Any, family: Any) -> Family | None:
    """Return the family that a constructor was given, as `family` or in the place of `config`."""
    if family is None:
        return family_of(config) if isinstance(config, Family | str | os.PathLike) else None
    if config is not None:
        raise InputError("Give config or family, and not both: a family has its own config.")
    return load_family(family)


def _spaces_of(simulator: Simulator) -> tuple[Any, Any]:
    return simulator.control.observation_space, simulator.control.action_space


def unpacked(config: Config, **keywords: Any) -> dict[str, Any]:
    """Return a constructor's keywords. RLlib passes all of them in one dict, in the place of `config`."""
    if not isinstance(config, Mapping) or not config.keys() & _OWN_KEYWORDS:
        return {"config": config, **keywords}
    given = {
        key: value for key, value in keywords.items() if key not in _OWN_KEYWORDS or value not in (None, "raw", False)
    }
    return {"config": None, **keywords, **config, **given}


def _sizes(before: tuple[Any, Any], after: tuple[Any, Any]) -> str:
    """Return how two pairs of an observation and an action space differ, in a few words."""
    old, new = ([spaces.flatdim(space) for space in pair] for pair in (before, after))
    return "' bounds" if old == new else ", from {} observed and {} acted values to {} and {}".format(*old, *new)


class Simulated(OwnsArrays):
    """Holds the running simulator, and the one that takes over at the next reset."""

    resolve = staticmethod(load_scenario)
    spec: Any
    family: Family | None = None  # from which each episode's scenario is drawn
    _is_loose = False  # whether its spaces may change with the family's draws, as they do in our own copies
    _env_id: ClassVar[str] = "PASS-v0"  # an id may stand for one control
    # The fields that a new scenario changes only by naming them.
    _kept: ClassVar[tuple[str, ...]] = ("objective", "trace_part")

    def _build(
        self,
        size: int,
        config: Config,
        control: str,
        family: Any = None,
        continuous_actions: bool = False,
        **overrides: Any,
    ) -> None:
        """Check the keywords, and build the first simulator."""
        kind = control_named(control, self._env_id)
        if continuous_actions and not issubclass(kind, Team):
            raise InputError(f"continuous_actions applies to control='team', and not to {kind.name!r}.")
        if continuous_actions:
            kind = ContinuousTeamV1 if kind.version == 1 else ContinuousTeam
        if key := next((key for key in overrides if field_of(key) not in Scenario.model_fields), None):
            hint = unknown("scenario key", key, Scenario.model_fields)
            raise KeywordError(f"{type(self).__name__} got an unexpected keyword argument {key!r}. {hint}")
        self._next_simulator: Simulator | None = None
        if family := given_family(config, family):
            family = family.replace(**overrides)
            base = self.resolve(family.base)
            self.family = family = family if base == family.base else Family(base, family.vary)
            family.check_draws()
            for largest in family.largest_draws:
                check_batch(largest, size)
        scenario = family.draw(0) if family else self.resolve(config, **overrides)
        self.simulator = simulator_for(scenario, size, kind, family)
        if family and not (kind.pads or self._is_loose):
            if family.sizes[0] != family.sizes[1]:
                raise self._varying_spaces()
            for seed in range(1, _TRIED_DRAWS):
                self._drawn(seed)
        self._tag_space()

    def _drawn(self, seed: int | np.integer) -> Simulator:
        """Return the simulator for the family's scenario of this seed."""
        assert self.family
        old = self.simulator
        scenario = self.family.draw(whole(seed, "The seed"))
        new = simulator_for(scenario, old.size, kind_of(old.control), self.family)
        if _spaces_of(new) == _spaces_of(old):
            new.control.observation_space, new.control.action_space = _spaces_of(old)
        elif not self._is_loose:
            raise self._varying_spaces()
        return new

    def _varying_spaces(self) -> InputError:
        if self.simulator.control.pads:
            return InputError("This family's draws must share their features, and stay within its largest sizes.")
        return InputError(
            f"The spaces of control={self.control!r} vary in this family, so use control='graph' or 'team'."
        )

    @property
    def control(self) -> str:
        """The name of the control."""
        return self.simulator.control.name

    @property
    def scenario(self) -> Scenario:
        """The scenario of the running episode. Assigning to it calls `set_scenario`."""
        return self.simulator.scenario

    @scenario.setter
    def scenario(self, config: Config) -> None:
        self.set_scenario(config)

    def set_scenario(self, config: Config = None, **overrides: Any) -> None:
        """Play another scenario from the next reset on. It must keep the spaces.

        Args:
            config: What `load_scenario` takes; by default the scenario that was set last. The objective stays unless
                it names one, and so does the grid of PASSDiscrete-v0.
            **overrides: Fields of `Scenario`.
        """
        if self.family:
            raise InputError("This environment draws its scenarios from a family, so none can be set.")
        old = self._next_simulator or self.simulator
        scenario = load_scenario(old.scenario if config is None else config, **overrides)
        kept = {name: getattr(old.scenario, name) for name in self._kept if name not in scenario.model_fields_set}
        if "objective" in kept:
            kept["objective_options"] = old.scenario.objective_options | scenario.objective_options
        changes = {name: value for name, value in kept.items() if value != getattr(scenario, name)}
        new = simulator_for(self.resolve(scenario, **changes), old.size, kind_of(old.control))
        if new.objective.quantity != old.objective.quantity:
            raise InputError(f"A running environment cannot change from {old.objective.name} to {new.objective.name}.")
        before = _spaces_of(old)
        after = _spaces_of(new)
        if before != after:
            raise InputError(f"That scenario would change the spaces{_sizes(before, after)}: make a new environment.")
        new.control.observation_space, new.control.action_space = before
        self._next_simulator = new

    def _take_over(self) -> None:
        """Switch to the simulator that was set for the next reset."""
        self.simulator = self._next_simulator or self.simulator
        self._next_simulator = None
        self._tag_space()
        if self.spec and not self.family:
            kept = {key: value for key, value in self.spec.kwargs.items() if field_of(key) not in Scenario.model_fields}
            config = self.scenario.model_dump(mode="json", exclude_unset=True)
            self.spec = replace(self.spec, kwargs=kept | {"config": config}, max_episode_steps=None)

    def _tag_space(self) -> None:
        # SB3 saves the space with a model, and `agents.load` then knows what the model was trained on.
        digests = {code.kind: code.file_digest for code in self.simulator.own_code}
        vars(self.simulator.control.observation_space).update(
            {SCENARIO_TAG: self.scenario.stored(), CONTROL_TAG: self.control, CODE_TAG: digests}
            | ({FAMILY_TAG: True} if self.family else {})
        )
