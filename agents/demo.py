"""The whole path in a few minutes: collect, train, compare."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import experts
from agents.comparison import Comparison, compare
from agents.comparison.run import compared
from agents.training import train
from agents.training.start import trained
from experts import needs
from experts.runs.collect import collect, collected
from experts.runs.identity import code_identity
from experts.runs.jobs import Progress, Workers, run_tasks, silent
from experts.runs.run_folder import RECORD, read_record, run_folder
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
    out, scenario = Path(out), scenario_of(env)
    settings = {"scenario": scenario.stored(), "seed": seed} | code_identity(scenario)
    with run_folder(out, "demo", settings, _written(out), force):
        return _stages(out, scenario, seed, progress)


def _stages(out: Path, scenario: Scenario, seed: int, progress: Progress) -> Comparison:
    workers = Workers(jobs=min(thread_count(), 2))
    episodes = {step: min(max(frames // scenario.episode_frames, 2), 100) for step, frames in _FRAMES.items()}

    def stage(name: str) -> Progress:
        return lambda what, done, total: progress(f"{name}: {what.removeprefix(name + ': ')}", done, total)

    is_older = _begun_without_gnn(out)
    collect("search", scenario, out / "demos", episodes["collect"], seed, workers, progress=stage("collect"))
    optimizers = tuple(name for name, own in needs.OF_OPTIMIZER.items() if needs.meets(scenario, *own))
    beside = partial(_beside, out, scenario, optimizers)
    with ThreadPoolExecutor(1) as background:  # training takes one core, so another can do this meanwhile
        done = background.submit(list, run_tasks([beside], [(0, seed)], workers))
        _train_both(out, scenario, seed, episodes["validate"], progress)
        done.result()
    if scenario == Scenario():
        travellers = {
            "search": "search",
            "constant action": "constant",
            "hand rule": "travel",
            "pretrained": "pretrained:gnn",
        }
        shared: dict[str, Any] = {"seed": seed, "workers": workers, "force": is_older}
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
        force=is_older,
        progress=stage("compare"),
    )


def _begun_without_gnn(out: Path) -> bool:
    """Whether an earlier release began this demo. Its comparisons have other policies, and are replaced."""
    report = (read_record(out / "report") or {}).get("settings", {}).get("policies")
    if report:
        return "gnn" not in (name for name, *_ in report)
    return bool(read_record(out / TRAVEL)) and not read_record(out / "gnn")


def _written(out: Path) -> list[Path]:
    files = [
        *collected(out / "demos", "search"),
        *collected(out / "gnn_demos", "admm"),
        *trained(out / "gnn"),
        *trained(out / "bc"),
        *trained(out / "ppo"),
        *compared(out / "report"),
        *compared(out / TRAVEL),
    ]
    stages = [out / name for name in ("demos", "gnn_demos", "gnn", "bc", "ppo", "report", TRAVEL)]
    return [
        *files,
        *(out / name / "pass" / "namespace_metadata.json" for name in ("demos", "gnn_demos")),
        *(stage / RECORD for stage in stages if read_record(stage)),
    ]


def _train_both(out: Path, scenario: Scenario, seed: int, eval_episodes: int, progress: Progress) -> None:
    shared: dict[str, Any] = {"seed": seed, "resume": True, "progress": progress}
    short = {"eval_episodes": eval_episodes}
    train("bc", out / "bc", scenario, demos=out / "demos", options=short | _budget(out / "bc", _BC), **shared)
    train("ppo", out / "ppo", scenario, options=short | _budget(out / "ppo", _PPO), **shared)


def _budget(run: Path, usual: dict[str, int]) -> dict[str, int]:
    """A run that an earlier release began keeps that release's number of steps."""
    stored = (read_record(run) or {}).get("settings", {}).get("recipe", usual)
    return {key: stored[key] for key in usual}


def _beside(out: Path, scenario: Scenario, optimizers: tuple[str, ...], seed: int) -> Episode:
    """Train the graph network from nothing, on demonstrations and then on rewards. Then compile the optimizers."""
    teacher, episodes = (*optimizers, "match")[0], max(_TAUGHT_FRAMES // scenario.episode_frames, 1)
    demos = collect(teacher, scenario, out / "gnn_demos", episodes, seed)
    options = _GNN | {"eval_episodes": 4}
    train("gnn", out / "gnn", scenario, demos=demos, init="none", options=options, seed=seed, resume=True)
    obs = PassEnv(scenario).reset(seed=seed)[0]
    return {name: experts.make(name, scenario).predict(obs)[0] for name in optimizers}
