"""The whole path in a few minutes: collect, train, compare."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import experts
from agents.comparison import Comparison, compare
from agents.training import train
from experts import needs
from experts.collect import collect
from experts.jobs import Progress, Workers, run_tasks, silent
from experts.runs.identity import code_identity
from experts.runs.run_folder import run_folder
from pass_env import Scenario, scenario_of
from pass_env.compiled.threads import thread_count
from pass_env.envs.rollout import Episode
from pass_env.envs.single import PassEnv
from pass_env.envs.stacks import refuse_wrappers
from pass_env.scenario.family import refuse_family

_FRAMES = {"collect": 10_000, "compare": 400, "validate": 800}
_BC = {"steps": 1000}
TRAVEL = "corridor"  # the preset, and the folder of its comparison
_GNN = {"imitation_steps": 2400, "steps": 12_000, "eval_every": 6000}
_TAUGHT_FRAMES = 300  # of the optimizer whose demonstrations the graph network learns from
_PPO = {"steps": 150_000, "eval_every": 50_000}


def demo(
    out: str | Path, env: Any = None, seed: int = 0, force: bool = False, progress: Progress = silent
) -> Comparison:
    """Collect, train and compare in a few minutes. The same call continues an interrupted demo.

    Args:
        out: The run's folder.
        env: An environment, or its scenario as a preset name, TOML path, dict or `Scenario`.
        seed: Decides the episodes and the networks.
        force: Whether to replace another run's results in `out`.
        progress: Called with a stage's name, the work done and the total.

    Returns:
        The `Comparison`. The default scenario's demo also compares on the corridor, where an agent beats `search`, and
            leaves that in the folder `corridor`.
    """
    refuse_family(env, "demo")
    refuse_wrappers(env, "demo", "Give it the environment without them.")
    out = Path(out)
    scenario = scenario_of(env)
    settings = {"scenario": scenario.stored(), "seed": seed} | code_identity(scenario)
    with run_folder(out, "demo", settings, (), force):
        return _stages(out, scenario, seed, force, progress)


def _stages(out: Path, scenario: Scenario, seed: int, force: bool, progress: Progress) -> Comparison:
    workers = Workers(jobs=min(thread_count(), 2))
    episodes = {step: min(max(frames // scenario.episode_frames, 2), 100) for step, frames in _FRAMES.items()}

    def stage(name: str) -> Progress:
        return lambda what, done, total: progress(f"{name}: {what.removeprefix(name + ': ')}", done, total)

    collect("search", scenario, out / "demos", episodes["collect"], seed, workers, force, stage("collect"))
    optimizers = tuple(name for name, required in needs.OF_OPTIMIZER.items() if needs.meets(scenario, *required))
    beside = partial(_train_gnn_and_compile, out, scenario, optimizers, force)
    with ThreadPoolExecutor(1) as background:  # training takes one core, so another can do this meanwhile
        done = background.submit(list, run_tasks([beside], [(0, seed)], workers))
        _train_bc_and_ppo(out, scenario, seed, episodes["validate"], force, progress)
        done.result()
    if scenario == Scenario():
        travellers = {
            "search": "search",
            "constant action": "constant",
            "hand rule": "travel",
            "pretrained": "pretrained:gnn",
        }
        shared: dict[str, Any] = {"seed": seed, "workers": workers, "force": force}
        compare(travellers, out / TRAVEL, TRAVEL, episodes=2, progress=stage(TRAVEL), **shared)
    policies = {name: name for name in ("hold", "fixed", *optimizers, "search")}
    policies |= {"bc": str(out / "bc"), "ppo": str(out / "ppo"), "gnn": str(out / "gnn")}
    policies |= {"pretrained:gnn": "pretrained:gnn"}
    policies |= {"bound": "bound"} if needs.meets(scenario, *needs.BOUND) else {}
    return compare(
        policies,
        out / "report",
        scenario,
        episodes=episodes["compare"],
        seed=seed,
        workers=workers,
        force=force,
        progress=stage("compare"),
    )


def _train_bc_and_ppo(
    out: Path, scenario: Scenario, seed: int, eval_episodes: int, force: bool, progress: Progress
) -> None:
    shared: dict[str, Any] = {"seed": seed, "resume": not force, "force": force, "progress": progress}
    short = {"eval_episodes": eval_episodes}
    train("bc", out / "bc", scenario, demos=out / "demos", options=short | _BC, **shared)
    train("ppo", out / "ppo", scenario, options=short | _PPO, **shared)


def _train_gnn_and_compile(
    out: Path, scenario: Scenario, optimizers: tuple[str, ...], force: bool, seed: int
) -> Episode:
    """Train the graph network from nothing, on demonstrations and then on rewards. Then compile the optimizers."""
    teacher = (*optimizers, "match")[0]
    episodes = max(_TAUGHT_FRAMES // scenario.episode_frames, 1)
    demos = collect(teacher, scenario, out / "gnn_demos", episodes, seed, force=force)
    options = _GNN | {"eval_episodes": 4}
    train("gnn", out / "gnn", scenario, demos=demos, options=options, seed=seed, resume=not force, force=force)
    obs = PassEnv(scenario).reset(seed=seed)[0]
    return {name: experts.make(name, scenario).predict(obs)[0] for name in optimizers}
