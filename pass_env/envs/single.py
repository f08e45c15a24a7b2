"""One environment at a time."""

from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from pass_env.compiled import Array
from pass_env.config import Config, load_scenario
from pass_env.envs.per_antenna import PerAntennaSimulator
from pass_env.envs.simulator import Simulator
from pass_env.errors import unknown
from pass_env.scenario import Scenario

if TYPE_CHECKING:
    from pass_env.render import Renderer

DISCRETE_STEP_M = 0.01
_ACTIVE = np.ones(1, bool)


def on_grid(config: Config = None, **overrides: Any) -> Scenario:
    """The scenario with the 1 cm grid, unless it names a grid of its own."""
    scenario = load_scenario(config, **overrides)
    return scenario if scenario.grid_step_m else scenario.replace(grid_step_m=DISCRETE_STEP_M)


class PassEnv(gym.Env[Array, Array]):
    """PASS-v0: one step moves all antennas and serves one frame."""

    metadata = {"render_modes": ["rgb_array", "human"], "render_fps": 8}  # noqa: RUF012
    simulator_class = Simulator
    resolve = staticmethod(load_scenario)

    def __init__(self, config: Config = None, render_mode: str | None = None, **overrides: Any) -> None:
        if render_mode not in (None, "rgb_array", "human"):
            raise unknown("render mode", render_mode, ["rgb_array", "human"])
        self.scenario = self.resolve(config, **overrides)
        self.render_mode = render_mode
        self.simulator = self.simulator_class(self.scenario, 1)
        self.observation_space = self.simulator.observation_space
        self.action_space = self.simulator.action_space
        self._running = False
        self._history: list[dict[str, Any]] = []
        self._renderer: Renderer | None = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        users, antennas = self.simulator.checked_options(options)
        super().reset(seed=seed)
        self.simulator.reset(0, self.np_random, users, antennas)
        self._running, self._history = True, []
        info = {key: value[0] for key, value in self.simulator.positions().items()}
        self._record(info)
        return self.simulator.observe()[0], info

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        actions = self.simulator.checked_actions(action, ())
        if not self._running:
            raise gym.error.ResetNeeded("No episode is running: call reset() first.")
        step = self.simulator.step(actions[None], _ACTIVE)
        truncated = step.truncated.item()
        self._running = not truncated
        info = {}
        if step.served.item():
            info = {k: v.item() if v.ndim == 1 else v[0] for k, v in zip(step.info._fields, step.info, strict=True)}
            self._record(info)
        return step.obs[0], step.reward.item(), False, truncated, info

    def _record(self, info: dict[str, Any]) -> None:
        if self.render_mode:
            self._history.append({key: np.copy(value) for key, value in info.items()})
        if self.render_mode == "human":
            self.render()

    def render(self) -> Any:
        if self.render_mode is None:
            gym.logger.warn("render() needs gym.make(..., render_mode='rgb_array') or 'human'.")
            return None
        if not self._history:
            raise gym.error.ResetNeeded("There is nothing to draw yet: call reset() first.")
        if self._renderer is None:
            from pass_env.render import Renderer  # matplotlib is slow to import

            self._renderer = Renderer(self.scenario, window=self.render_mode == "human")
        return self._renderer.draw(self._history, 1 / self.metadata["render_fps"])

    def close(self) -> None:
        if self._renderer is not None:
            self._renderer.close()
            self._renderer = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_renderer": None}


class DiscreteEnv(PassEnv):
    """PASSDiscrete-v0: antennas stop only on a grid."""

    resolve = staticmethod(on_grid)


class PerAntennaEnv(PassEnv):
    """PASSPerAntenna-v0: one step decides one antenna's position and share of power."""

    simulator_class = PerAntennaSimulator
