"""One environment at a time."""

import copy
import math
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from pass_env.controls import Control
from pass_env.controls.extended import extended, kind_of
from pass_env.envs.common import Simulated, for_rate, on_grid, row_of, simulator_for, unpacked
from pass_env.envs.padding import Shapes, largest_shapes, padded
from pass_env.frames.frame import Frame
from pass_env.scenario import Scenario
from pass_env.scenario.config import Config
from pass_env.scenario.family import Family, on_trace_part
from pass_env.scenario.seeds import whole
from pass_env.simulator.stepping import Served, Step
from pass_env.support.arrays import Array
from pass_env.support.errors import unknown

if TYPE_CHECKING:
    from pass_env.pictures.render import Renderer

_ROW = np.zeros(1, np.int64)
_ACTIVE = np.ones(1, bool)


def _first_rows(info: Served) -> tuple[Array, ...]:
    return info.sinr_db[0], info.antenna_x_m[0], info.radiation[0], info.users_xy_m[0]


class PassEnv(Simulated, gym.Env[Array, Array]):
    """PASS-v0: one step moves all antennas and serves one frame.

    Args:
        config: A preset's name, a TOML path, a dict or a `Scenario`.
        render_mode: "rgb_array", "human" or None.
        control: The name of the way to steer, such as "raw" or "aim".
        family: In place of `config`: a `Family`, a shipped one's name or a TOML path. Each reset draws from it.
        **overrides: Fields of `Scenario`, and `continuous_actions` for the team control.
    """

    metadata = {"render_modes": ["rgb_array", "human"], "render_fps": 8}  # noqa: RUF012
    _spec: EnvSpec | None = None
    _served: list[dict[str, Any]] | None = None  # while `rollout` listens, each frame's `info` before any wrapper

    def __init__(
        self,
        config: Config = None,
        render_mode: str | None = None,
        *,
        control: str = "raw",
        family: Any = None,
        **overrides: Any,
    ) -> None:
        keywords = unpacked(config, render_mode=render_mode, control=control, family=family, **overrides)
        if (render_mode := keywords.pop("render_mode")) not in (None, "rgb_array", "human"):
            raise unknown("render mode", render_mode, ["rgb_array", "human"])
        self._build(1, **keywords)
        self.render_mode = render_mode
        self._info_shapes: Shapes = largest_shapes(self.family) if self.family and not self._is_loose else {}
        self._take_spaces()
        self._running = self._is_drawn = False
        self._step: Step | None = None  # written over by each step, which costs less than making its arrays
        self._history: list[dict[str, Any]] = []
        self._renderer: Renderer | None = None

    @classmethod
    def _loose(cls, family: Family, render_mode: str | None, control: str) -> "PassEnv":
        """Return an environment whose spaces follow the family's draws."""
        env = cls.__new__(cls)
        env._is_loose = True
        cls.__init__(env, None, render_mode, control=control, family=family)
        return env

    def _take_spaces(self) -> None:
        self.observation_space = self.simulator.control.observation_space
        self.action_space = self.simulator.control.action_space

    @property
    def spec(self) -> EnvSpec | None:
        """Carries the episode's length. A length given at registration would cut longer episodes short."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        steps = None if self.family else self.simulator.episode_steps  # a family's episodes may differ in length
        self._spec = spec and replace(spec, max_episode_steps=spec.max_episode_steps or steps)
        if self._spec and not self.family and self.scenario.travel_limit_m < math.inf:
            # Minari stores the spec, and we read a dataset without this as one from before the default was "cut".
            self._spec.kwargs = self._spec.kwargs | {"overdraft": "cut"}

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """Start an episode.

        Args:
            seed: Decides the users' paths, the channel's random parts, and any family's scenario.
            options: `users` (K, 2) and `antennas` (M, N), in metres, to start from.

        Returns:
            The observation, and an `info` in which nothing has been spent.
        """
        if self.family:
            self._next_simulator = self._drawn(self.np_random.integers(2**55) if seed is None else seed)
        users, antennas = (self._next_simulator or self.simulator).checked_options(options)
        super().reset(seed=None if seed is None else whole(seed, "The seed"))
        if self._next_simulator:
            self._take_over()
        self._step = None
        self._running = False  # so it stays if a user's function fails below
        self.simulator.reset(_ROW, [self.np_random], users, antennas)
        obs = row_of(self.simulator.observe(), 0)
        self._running = True
        self._is_drawn = True
        self._history = []
        info = self._only_row(self.simulator.at_rest())
        self._record(info)
        return obs, padded(info, self._info_shapes) if self._info_shapes else info

    def _take_over(self) -> None:
        super()._take_over()
        self._take_spaces()
        self.close()  # the picture's axes belong to the old scenario

    def _twin(self, control: type[Control], render_mode: str | None = None, trace_part: str = "") -> "PassEnv":
        """Return a copy that holds nothing of any episode, under this control, and on that part of any trace."""
        twin = copy.deepcopy(self)
        twin._info_shapes = {}
        coming = twin.family or (twin._next_simulator or twin.simulator).scenario
        if trace_part and (source := on_trace_part(coming, trace_part)) is not coming:
            if isinstance(source, Family):
                twin.family = source
            else:
                twin.set_scenario(source)
        if twin.family:
            twin._is_loose = True
            twin._next_simulator = simulator_for(twin.family.draw(0), 1, control, twin.family)
        if twin._next_simulator:
            twin._take_over()
        earlier = [code.digest for code in twin.simulator.own_code]
        twin.simulator.find_code()
        for code, digest in zip(twin.simulator.own_code, earlier, strict=True):
            if code.digest != digest:
                warnings.warn(
                    f"{code} has been edited in its file since this environment was made. This run plays it as it is "
                    "now, and the environment's own step as it was. Make the environment again.",
                    stacklevel=4,
                )
        if not twin.family:
            declared = twin.simulator.objective.declared(twin.scenario)
            twin.simulator.control = extended(control(twin.scenario), declared)
        twin._take_spaces()
        twin.render_mode = render_mode
        twin._running = False
        twin._is_drawn = False
        twin._history = []
        twin.simulator.forget()
        twin._np_random = twin._np_random_seed = None
        return twin

    def _settle_on(self, draw: Scenario) -> None:
        """Turn a family's environment into one of this `draw` alone, with the spaces padded as before."""
        self._next_simulator = simulator_for(draw, 1, kind_of(self.simulator.control), self.family)
        self.family = None
        self._take_over()

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Take an `action`, and return the observation, the reward, terminated, truncated and `info`."""
        simulator = self.simulator
        actions = simulator.control.checked_actions(action, ())
        if not self._running:
            raise gym.error.ResetNeeded("No episode is running: call reset() first.")
        if not simulator.is_compiled:
            simulator.follow_registrations()
        step = simulator.control.step(simulator, actions[None], _ACTIVE, self._step)
        if step is not self._step:
            self._step = step
            self._obs = row_of(step.obs, 0)
            self._rows = _first_rows(step.info)
        ledger = simulator.ledger
        truncated = step.truncated.item()
        terminated = ledger is not None and ledger.ended.item()
        self._running = not (truncated or terminated)
        info = {}
        if step.served.item():
            info = self._only_row(step.info, self._rows)
            for key, values in simulator.scores.items():
                info[key] = values[0].copy() if values.ndim > 1 else values.item()
            if ledger and (variables := simulator.variables()):
                info["variables"] = {
                    name: values[0] if values.ndim > 1 else values.item() for name, values in variables.items()
                }
            if self.render_mode:
                self._record(info)
            if self._served is not None:
                self._served.append(dict(info))
            elif self._info_shapes:
                info = padded(info, self._info_shapes)
        return self._obs.copy(), step.reward.item(), terminated, truncated, info

    def _only_row(self, info: Served, rows: tuple[Array, ...] = ()) -> dict[str, Any]:
        sinr_db, antenna_x_m, radiation, users_xy_m = rows or _first_rows(info)
        row = {
            "power_w": info.power_w.item(),
            "transmit_power_w": info.transmit_power_w.item(),
            "motion_energy_j": info.motion_energy_j.item(),
            "outage": info.outage.item(),
            "sinr_db": sinr_db.copy(),
            "antenna_x_m": antenna_x_m.copy(),
            "radiation": radiation.copy(),
            "users_xy_m": users_xy_m.copy(),
        }
        if info.instants_s.size:
            row["instants_s"] = info.instants_s[0].copy()
        return self.simulator.objective.completed(row)

    def true_frame(self) -> Frame:
        """Return the coming `Frame` as it really is, on which `evaluate` gives what `step` will. It is privileged."""
        if not self._is_drawn:
            raise gym.error.ResetNeeded(
                "This environment holds no episode: call reset() first. In compare and benchmark, a policy is made on "
                "such a twin of the environment, unless its class says privileged = True."
            )
        return self.simulator.true_frames().row(0)

    def _record(self, info: dict[str, Any]) -> None:
        if self.render_mode:
            self._history.append({key: np.copy(value) for key, value in info.items()})
        if self.render_mode == "human":
            self.render()

    def render(self) -> Any:
        """Return a picture (height, width, 3) of the episode so far, or show it in a window."""
        if self.render_mode is None:
            gym.logger.warn("render() needs gym.make(..., render_mode='rgb_array') or 'human'.")
            return None
        if not self._history:
            raise gym.error.ResetNeeded("There is nothing to draw yet: call reset() first.")
        if self._renderer is None:
            from pass_env.pictures.render import Renderer  # matplotlib is slow to import

            self._renderer = Renderer(self.scenario, window=self.render_mode == "human")
        return self._renderer.draw(self._history, 1 / self.metadata["render_fps"])

    def close(self) -> None:
        """Close any window."""
        if self._renderer is not None:
            self._renderer.close()
            self._renderer = None

    def __getstate__(self) -> dict[str, Any]:
        """Return the state without the last step, since a copy of `_rows` would not be views of it."""
        return self.__dict__ | {"_renderer": None, "_step": None, "_served": None}


class DiscreteEnv(PassEnv):
    """PASSDiscrete-v0: antennas stop only on a grid."""

    resolve = staticmethod(on_grid)
    _kept = (*Simulated._kept, "grid_step_m")


class RateEnv(PassEnv):
    """PASSRate-v0: the reward is a rate under a power budget."""

    resolve = staticmethod(for_rate)


class PerAntennaEnv(PassEnv):
    """PASSPerAntenna-v0: one step decides one antenna's position and share of power."""

    _env_id = "PASSPerAntenna-v0"

    def __init__(
        self, config: Config = None, render_mode: str | None = None, *, full_info: bool = False, **overrides: Any
    ) -> None:
        """Take PASS-v0's keywords. With `full_info`, steps within a frame have an `info` too, which Minari needs."""
        keywords = unpacked(config, render_mode=render_mode, full_info=full_info, **overrides)
        self._full_info = keywords.pop("full_info")
        super().__init__(**keywords)

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        obs, reward, terminated, truncated, info = super().step(action)
        if self._full_info and not info:
            info = self._only_row(self.simulator.at_rest())
        return obs, reward, terminated, truncated, info
