"""Time a job on request. It uses only released names, so the last release can run it."""

import importlib
import itertools
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym

import experts


def stepping(env: Any, steps: int) -> Callable[[], None]:
    """Random actions, drawn beforehand; resets are counted."""
    env.reset(seed=0)
    actions = [env.action_space.sample() for _ in range(16)]
    single = isinstance(env, gym.Env)

    def job() -> None:
        for action in itertools.islice(itertools.cycle(actions), steps):
            if env.step(action)[3] is True and single:
                env.reset()

    return job


def _deciding(policy: Any, count: int = 50, **values: Any) -> Callable[[], Any]:
    frames = gym.make_vec("PASS-v0", count, **values).reset(seed=0)[0]
    return lambda: [policy.predict(obs) for obs in frames]


def _single(**values: Any) -> Callable[[], None]:
    return stepping(gym.make("PASS-v0", **values), 2000)


def _batch(steps: int = 30, size: int = 1024, **values: Any) -> Callable[[], None]:
    return stepping(gym.make_vec("PASS-v0", size, **values), steps)


def _expert(name: str = "search", count: int = 20, **values: Any) -> Callable[[], Any]:
    return _deciding(experts.make(name, gym.make("PASS-v0", **values)), count, **values)


_PRESETS = ("default", "discrete", "linear_sinr", "hotspot", "free", "factory", "corridor", "walking")
_CASES: dict[str, dict[str, Any]] = {f"`{name}`": {"config": name} for name in _PRESETS}
_CASES |= {f"`{name}`": {"objective": name} for name in ("sum_rate", "min_rate", "tdma")}
_CASES |= {"M = K = 4": {"n_waveguides": 4, "n_users": 4}}
JOBS: dict[str, Callable[[], Callable[[], Any]]] = {
    f"{what}, {name}": partial(job, **values)
    for name, values in _CASES.items()
    for what, job in {"a step": _single, "a batch": _batch, "a `search` frame": _expert}.items()
}
JOBS |= {
    "a batch with aim": partial(_batch, 5, control="aim"),
    "a batch with travel": partial(_batch, 5, config="corridor", control="travel"),
    "an `aim` frame": partial(_expert, "aim", 200),
    "a `planner` frame, `corridor`": partial(_expert, "planner", config="corridor"),
    "a `pretrained:default` frame": lambda: _deciding(
        importlib.import_module("agents").load("pretrained:default", "default")
    ),
}


def _training(family: str) -> Callable[[], Any]:
    """Stock PPO for 6144 frames. The last release has no team control, so there it trains `GraphPolicy`."""
    import stable_baselines3 as sb3
    import torch

    from agents import sb3 as ours

    torch.set_num_threads(1)
    if hasattr(ours, "TeamVecEnv"):
        model = sb3.PPO("MlpPolicy", ours.TeamVecEnv(192, family=family), n_steps=16, batch_size=2048, n_epochs=2)
    else:
        env = ours.PassVecEnv("PASS-v0", 192, family=family, control="graph")
        model = sb3.PPO(ours.GraphPolicy, env, n_steps=16, batch_size=256, n_epochs=2)
    return lambda: model.learn(32 * model.n_envs, reset_num_timesteps=False)


GRAPH_JOBS: dict[str, Callable[[], Callable[[], Any]]] = {}
for _family in ("halls", "racks"):
    _graph = {"family": _family, "control": "graph"}
    GRAPH_JOBS[f"the graph control on `{_family}`"] = partial(_single, **_graph)
    GRAPH_JOBS[f"256 of those on `{_family}`"] = partial(_batch, 30, 256, **_graph)
    GRAPH_JOBS[f"PPO on `{_family}`: the team against `GraphPolicy`"] = partial(_training, _family)


def main() -> None:
    jobs: dict[str, Callable[[], Any]] = {}
    for name in map(str.strip, sys.stdin):
        if name not in jobs:
            jobs[name] = (JOBS | GRAPH_JOBS)[name]()
        began = time.perf_counter()
        jobs[name]()
        print(time.perf_counter() - began, flush=True)


if __name__ == "__main__":
    main()
