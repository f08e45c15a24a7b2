"""What the single and the batched environments share: their keywords, and a scenario that can change."""

from typing import Any, ClassVar

from pass_env.config import Config, load_scenario
from pass_env.controls.aim.simulator import AimSimulator
from pass_env.envs.simulator import Simulator
from pass_env.errors import InputError, KeywordError, unknown
from pass_env.scenario import Scenario

DISCRETE_STEP_M = 0.01
SCENARIO_TAG = "pass_gym_scenario"


def on_grid(config: Config = None, **overrides: Any) -> Scenario:
    """The scenario with the 1 cm grid, unless it names a grid of its own."""
    scenario = load_scenario(config, **overrides)
    return scenario if scenario.grid_step_m else scenario.replace(grid_step_m=DISCRETE_STEP_M)


def for_rate(config: Config = None, **overrides: Any) -> Scenario:
    """The scenario with the sum rate as its objective, unless it names one."""
    scenario = load_scenario(config, **overrides)
    return scenario if "objective" in scenario.model_fields_set else scenario.replace(objective="sum_rate")


class Simulated:
    """Holds the running simulator, and the one that takes over at the next reset."""

    controls: ClassVar[dict[str, type[Simulator]]] = {"raw": Simulator, "aim": AimSimulator}
    resolve = staticmethod(load_scenario)

    def _build(self, size: int, config: Config, control: str, overrides: dict[str, Any]) -> None:
        if not isinstance(control, str) or control not in self.controls:
            raise unknown("control", control, self.controls)
        if key := next((key for key in overrides if key not in Scenario.model_fields), None):
            hint = unknown("scenario key", key, Scenario.model_fields)
            raise KeywordError(f"{type(self).__name__} got an unexpected keyword argument {key!r}. {hint}")
        self.control = control
        self.simulator = self.controls[control](self.resolve(config, **overrides), size)
        self._next_simulator: Simulator | None = None
        self._tag_space()

    @property
    def scenario(self) -> Scenario:
        """The scenario of the running episode. Assigning to it calls `set_scenario`."""
        return self.simulator.scenario

    @scenario.setter
    def scenario(self, config: Config) -> None:
        self.set_scenario(config)

    def set_scenario(self, config: Config = None, **overrides: Any) -> None:
        """Play another scenario from the next reset on. Keywords alone change the one that was set last."""
        old = self._next_simulator or self.simulator
        new = type(old)(self.resolve(old.scenario if config is None else config, **overrides), old.size)
        if bool(new.system.budget) != bool(old.system.budget):
            raise InputError("A running environment cannot change between the power objective and a rate.")
        if (new.observation_space, new.action_space) != (old.observation_space, old.action_space):
            raise InputError(
                f"That scenario would change the spaces, from {old.observation_space} and {old.action_space} to "
                f"{new.observation_space} and {new.action_space}. Make a new environment for it."
            )
        new.observation_space, new.action_space = old.observation_space, old.action_space
        self._next_simulator = new

    def _take_over(self) -> None:
        self.simulator, self._next_simulator = self._next_simulator or self.simulator, None
        self._tag_space()

    def _tag_space(self) -> None:
        # SB3 saves the space with a model, and `agents.load` then knows what the model was trained on.
        setattr(self.simulator.observation_space, SCENARIO_TAG, self.scenario.stored())
