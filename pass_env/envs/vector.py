"""Many environments in one compiled call, behind `gym.make_vec`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from pass_env.envs.batch import Batch
from pass_env.envs.common import Simulated, for_rate, given_family, on_grid, row_of
from pass_env.envs.groups import Groups
from pass_env.scenario.config import Config
from pass_env.scenario.seeds import whole
from pass_env.simulator.stepping import Served
from pass_env.support.arrays import Array
from pass_env.support.errors import InputError, memory_for

Info = dict[str, Any]
_BATCH_KEYWORDS = ("num_envs", "autoreset_mode", "vectorization_mode", "max_episode_steps", "group_size")
_POSITIONS = ("antenna_x_m", "users_xy_m")  # all that the `info` of a row holds when it restarts and serves no frame


class PassVectorEnv(Simulated, Batch):
    """A compiled batch. It gives the same episodes as single environments seeded `seed`, `seed + 1`, and so on.

    Args:
        num_envs: The number of environments.
        config: A preset's name, a TOML path, a dict or a `Scenario`.
        autoreset_mode: One of Gymnasium's three.
        render_mode: Must be None.
        control: The name of the way to steer, such as "raw" or "aim".
        max_episode_steps: Truncates episodes after so many steps.
        family: In place of `config`: a `Family`, a shipped one's name or a TOML path. The batch is then made of
            groups that each share a draw.
        group_size: How many environments share a scenario. Groups of one play exactly as single environments do.
        **overrides: Fields of `Scenario`, and `continuous_actions` for the team control.
    """

    def __new__(cls, num_envs: int = 1, config: Any = None, *args: Any, **keywords: Any) -> Any:
        if not given_family(config, keywords.get("family")) and keywords.get("group_size") is None:
            return super().__new__(cls)

        def make_group(size: int, **settings: Any) -> PassVectorEnv:
            batch = VectorEnv.__new__(cls)
            cls.__init__(batch, size, **settings)
            return batch

        positional = dict(zip(("autoreset_mode", "render_mode"), args, strict=False))
        return Groups(whole(num_envs, "num_envs"), make_group, config=config, **positional, **keywords)

    def __init__(
        self,
        num_envs: int = 1,
        config: Config = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        *,
        control: str = "raw",
        max_episode_steps: int | None = None,
        family: Any = None,
        group_size: int | None = None,
        **overrides: Any,
    ) -> None:
        if render_mode is not None:
            raise InputError("The batched environment does not render; pass vectorization_mode='sync' for that.")
        self.num_envs = num_envs = whole(num_envs, "num_envs")
        self._build(num_envs, config, control, family, **overrides)
        is_limit = max_episode_steps not in (None, -1)
        self._limit = whole(max_episode_steps, "max_episode_steps") if is_limit else None
        if self._limit is not None and self._limit < 1:
            raise InputError(f"max_episode_steps must be at least 1, not {max_episode_steps}.")
        self._steps = np.zeros(num_envs, np.int64)
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {"autoreset_mode": self.autoreset_mode, "render_modes": []}
        self.single_observation_space = self.simulator.control.observation_space
        self.single_action_space = self.simulator.control.action_space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.generators: dict[int, np.random.Generator] = {}
        self._waiting = set(range(num_envs))  # for their first reset
        self._ended = np.zeros(num_envs, bool)
        self._unseen = np.zeros(num_envs, bool)  # the rows that restarted in a step which then failed

    __new__.__wrapped__ = __init__  # type: ignore[attr-defined]  # so that the class shows this signature

    @memory_for("So many environments", "num_envs or episode_frames")
    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, Info]:
        """Start episodes.

        Args:
            seed: The first environment's seed, or a list with one for each.
            options: `users` (K, 2) and `antennas` (M, N) in metres, and `reset_mask` (num_envs,) to restart only
                some.

        Returns:
            The observations (num_envs, size) and a batched `info`.
        """
        options = dict(options or {})
        mask = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(f"reset_mask must be a boolean array of shape ({self.num_envs},).")
        if isinstance(seed, int | np.integer):
            seed = range(int(seed), int(seed) + self.num_envs)
        if seed is not None and len(seed) != self.num_envs:
            raise InputError(f"Got {len(seed)} seeds for {self.num_envs} environments.")
        if self.family and mask.all():
            self._draw(None if seed is None else seed[0])
        users, antennas = (self._next_simulator or self.simulator).checked_options(options)
        self._check_in_step(mask)
        for i in np.flatnonzero(mask).tolist():
            own_seed = None if seed is None else seed[i]
            if own_seed is not None or i not in self.generators:
                self.generators[i] = seeding.np_random(None if own_seed is None else whole(own_seed, "A seed"))[0]
        self._restart(mask, users, antennas)
        self._unseen &= ~mask
        self._waiting.difference_update(np.flatnonzero(mask).tolist() if self._waiting else ())
        return self.simulator.observe(), _masked(self.simulator.named(self.simulator.at_rest()), mask)

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, Info]:
        """Take `actions` (num_envs, size), and return observations, rewards, terminations, truncations and `info`."""
        actions = self.simulator.control.checked_actions(actions, (self.num_envs,))
        restarted = self._ended | self._unseen
        if self._waiting or (self.autoreset_mode == AutoresetMode.DISABLED and self._ended.any()):
            raise gym.error.ResetNeeded("An environment has no running episode: call reset() first.")
        self.simulator.follow_registrations()
        self._restart(self._ended.copy())
        self._unseen = restarted
        step = self.simulator.control.step(self.simulator, actions, ~restarted)
        obs, reward, truncated, served_info, served, _ = step
        scores = self.simulator.scores
        self._unseen = np.zeros_like(restarted)
        ledger = self.simulator.ledger
        terminated = ledger.ended.copy() if ledger else np.zeros(self.num_envs, bool)
        variables = self.simulator.variables() if served.any() else {}
        if self._limit:
            self._steps += ~restarted
            truncated |= self._steps >= self._limit
        # A batch changes its scenario all at once.
        if (self._next_simulator or self.family) and (truncated | terminated).any():
            truncated |= ~terminated
        done = truncated | terminated
        self._ended = done.copy()
        final = Info()
        if self.autoreset_mode == AutoresetMode.SAME_STEP and done.any():
            final_obs = np.full(self.num_envs, None)
            for i in np.flatnonzero(done):
                final_obs[i] = row_of(obs, i)
            last_frames = {key: value.copy() for key, value in (self.simulator.named(served_info) | scores).items()}
            final_info = _masked(last_frames, done & served) | _nested(variables, done & served)
            final = _masked({"final_obs": final_obs, "final_info": final_info}, done)
            restarted = done
            self._restart(restarted)
            obs = self.simulator.observe()
        has_played = served & ~restarted
        info = self._frame_info(served_info, has_played, restarted) | final | _masked(scores, has_played)
        return obs, reward, terminated, truncated, info | _nested(variables, has_played)

    def _frame_info(self, served: Served, has_played: Array, restarted: Array) -> Info:
        """Return the kernels' part of `info`. A row that restarted has spent nothing, so only its positions count."""
        if restarted.all():  # perhaps in a scenario of other sizes
            served = self.simulator.at_rest()
        elif restarted.any():
            for values, resting in zip(served, self.simulator.at_rest(), strict=True):
                values[restarted] = resting[restarted]
        has_positions = has_played | restarted
        if not has_positions.any():
            return {}
        info = self.simulator.named(served)
        return info | {f"_{key}": (has_positions if key in _POSITIONS else has_played).copy() for key in info}

    @property
    def episode_steps(self) -> int:
        return min(self.simulator.episode_steps, self._limit or self.simulator.episode_steps)

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Return for each environment the attribute `name`, or the result of `set_scenario` or `true_frame`."""
        if name == "set_scenario":
            self.set_scenario(*args, **kwargs)
            return (None,) * self.num_envs
        if name == "true_frame":
            return tuple(map(self.simulator.true_frames().row, range(self.num_envs)))
        if callable(values := self._of_each(name, 0)) or args or kwargs:
            raise InputError(f"A batch has no single environments to call {name} on; pass vectorization_mode='sync'.")
        return (values, *(self._of_each(name, i) for i in range(1, self.num_envs)))

    def set_attr(self, name: str, values: Any) -> None:
        """Set the scenario. `name` must be "scenario", and `values` the same for the whole batch."""
        each = values if isinstance(values, list | tuple) else [values]
        if name != "scenario" or any(value != each[0] for value in each):
            raise InputError(f"A batch can only be given one scenario for all its environments, not {name} for each.")
        self.set_scenario(each[0])

    def _of_each(self, name: str, i: int) -> Any:
        if name in ("observation_space", "action_space"):
            return getattr(self, f"single_{name}")
        if name == "np_random":
            return self.generators.setdefault(i, np.random.default_rng())
        if name == "np_random_seed":
            return self._of_each("np_random", i).bit_generator.seed_seq.entropy
        if name == "spec" and self.spec:
            kwargs = {key: value for key, value in self.spec.kwargs.items() if key not in _BATCH_KEYWORDS}
            steps = self._limit if self.family else self.episode_steps  # a family's episodes may differ in length
            return replace(self.spec, kwargs=kwargs, max_episode_steps=steps)
        return getattr(self, name)

    def _draw(self, seed: int | None) -> None:
        """Draw the family's next scenario: the one that the first environment would have alone."""
        self._next_simulator = self._drawn(self._of_each("np_random", 0).integers(2**55) if seed is None else seed)

    def _check_in_step(self, mask: Array) -> None:
        if self._next_simulator and mask.any() and not mask.all():
            raise InputError(
                "A batch shares one scenario, so the new one needs all its episodes to restart together. Call reset()."
            )

    def _restart(self, mask: Array, users: Array | None = None, antennas: Array | None = None) -> None:
        if self.family and mask.all() and not self._next_simulator:
            self._draw(None)
        is_new_scenario = self._next_simulator and mask.all()
        if is_new_scenario:
            self._take_over()
        if len(rows := np.flatnonzero(mask)):
            self.simulator.reset(rows, [self.generators[i] for i in rows.tolist()], users, antennas)
            self._ended[mask] = False
            self._steps[mask] = 0
        if is_new_scenario:
            self.simulator.observe()  # its control acts on the last observation, and has had none


def _masked(values: Info, mask: Array) -> Info:
    """Return Gymnasium's batched `info`: beside each key, `_key` marks the environments that have it."""
    return values | {f"_{key}": mask.copy() for key in values} if mask.any() else {}


def _nested(variables: Info, mask: Array) -> Info:
    return _masked({"variables": _masked(variables, mask)}, mask) if variables else {}


class DiscreteVectorEnv(PassVectorEnv):
    resolve = staticmethod(on_grid)
    _kept = (*Simulated._kept, "grid_step_m")


class RateVectorEnv(PassVectorEnv):
    resolve = staticmethod(for_rate)


class PerAntennaVectorEnv(PassVectorEnv):
    _env_id = "PASSPerAntenna-v0"
