"""Check a training request, prepare its folder and run it."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from agents.checkpoint import BEST, CURVE, Checkpoint
from agents.loading import load, mismatch, model_file
from agents.training.evolution import Evolver
from agents.training.imitation import LABELLED, Aggregator, Cloner
from agents.training.recipes import Cloning, Dagger, Evolution, Recipe, Reinforcement, load_recipe
from agents.training.reinforcement import Reinforcer
from agents.training.run import LOGS, RESUME, Learner, run
from experts.demos import Demonstrations
from experts.identity import file_digest
from experts.jobs import Progress, silent
from pass_env import InputError, Scenario, scenario_of
from pass_env.files.run_folder import prepare_folder, read_record
from pass_env.mobility import model_of
from pass_env.seeds import episode_seeds, whole

# These change where users go or how a frame is billed, not what the right action in a given frame is.
_FREE_OF_DEMOS = {"episode_frames", "reward", "mobility", "trace", "trace_scale", "trace_sample_s", "max_power_dbm"}
_FREE_OF_DEMOS |= {"trace_columns", "trace_fps", "trace_unit", "trace_users"}


def train(
    method: str,
    out: str | Path,
    env: Any = None,
    *,
    demos: str | Path | None = None,
    init: str | Path | None = None,
    recipe: str | Path | None = None,
    seed: int = 0,
    resume: bool = False,
    force: bool = False,
    progress: Progress = silent,
    options: Mapping[str, Any] | None = None,
) -> Path:
    """Train with `bc`, `dagger`, `es`, `ppo`, `sac`, `td3` or `ddpg`, and return the run folder.

    `options` override the recipe. Without `env`, the scenario is that of `demos`, or of `init`, or the default.
    """
    out, seed = Path(out), whole(seed, "The seed")
    if resume and force:
        raise InputError("--resume continues a run and --force replaces it; pass only one.")
    continuing = (read_record(out) or {}).get("settings", {}).get("recipe") if resume else None
    plan = load_recipe(method, recipe or ("ppo_finetune" if init and method == "ppo" else None), options, continuing)
    if init and (idle := {"net_arch", "activation"} & set(options or {})) and not resume:
        warnings.warn(f"{min(idle)} has no effect with --init, which brings its own network.", stacklevel=2)
    data, start = Demonstrations(demos) if demos else None, _initial(Path(init)) if init else None
    scenario = _fitting(stored_scenario(demos, init) if env is None else scenario_of(env), data)
    settings = {
        "scenario": scenario.stored(),
        "recipe": plan.model_dump(exclude_defaults=True),
        "seed": seed,
        "first_training_seed": episode_seeds("training", seed, 1)[0],
        "first_validation_seed": episode_seeds("validation", seed, plan.eval_episodes)[0],
        "demos": data and {"expert": data.about["expert"], "first_seed": data.about["seeds"][0], "episodes": len(data)},
        "init_sha256": init and file_digest(model_file(Path(init))),
    }
    threads = torch.get_num_threads()
    # Networks this small gain nothing from more, and one thread makes a run the same on any core count.
    torch.set_num_threads(1)
    try:
        torch.manual_seed(seed)
        learner = _learner(plan, scenario, seed, data, start, out)
        _prepare(out, settings, resume, force)
        run(learner, plan, scenario, seed, out, progress)
    finally:
        torch.set_num_threads(threads)
    return out


def _initial(path: Path) -> Checkpoint:
    checkpoint = Checkpoint.load(model_file(path))
    if checkpoint.about.get("kind") != "scorer":
        raise InputError(f"--init needs an agent from `train bc` or `train dagger`, and {path} is not one.")
    load(path)
    return checkpoint


def stored_scenario(demos: str | Path | None, init: str | Path | None) -> Scenario:
    """The scenario of a dataset, or else of an agent, or else the default."""
    scenario = (
        Demonstrations(demos).scenario
        if demos
        else scenario_of(_initial(Path(init)).about["scenario"] if init else None)
    )
    if ":" in scenario.mobility:  # a stranger's file must not choose what code runs
        raise InputError(
            f"The stored scenario would import {scenario.mobility!r}. If you trust it, give it by --config."
        )
    return scenario


def _fitting(scenario: Scenario, demos: Demonstrations | None) -> Scenario:
    model_of(scenario)
    if demos:
        stored = demos.scenario.model_dump(exclude=_FREE_OF_DEMOS)
        if changed := [name for name, value in stored.items() if getattr(scenario, name) != value]:
            raise InputError(
                f"The dataset {demos.path} does not fit the scenario: {mismatch(changed, stored, scenario)}."
            )
    return scenario


def _learner(
    plan: Recipe, scenario: Scenario, seed: int, demos: Demonstrations | None, init: Checkpoint | None, out: Path
) -> Learner:
    if demos and not isinstance(plan, Cloning):
        raise InputError(f"`train {plan.method}` reads no demonstrations. Clone first, then pass that run as --init.")
    if isinstance(plan, Evolution):
        if not init:
            raise InputError("`train es` needs --init, an agent from `train bc` or `train dagger`.")
        return Evolver(plan, scenario, seed, init)
    if isinstance(plan, Reinforcement):
        return Reinforcer(plan, scenario, seed, init)
    if isinstance(plan, Dagger):
        return Aggregator(plan, scenario, seed, demos, init, out)
    if not demos:
        raise InputError("`train bc` needs --demos, a folder written by `pass-gym collect`.")
    assert isinstance(plan, Cloning)
    return Cloner(plan, scenario, seed, demos, init)


def _prepare(out: Path, settings: dict[str, Any], resume: bool, force: bool) -> None:
    record = None if force else read_record(out)
    if resume and record and record.get("command") == "train":
        # Everything but the number of steps must match, so that a finished run can be extended.
        stored = record["settings"]["recipe"]
        earlier = settings["recipe"] | {"steps": stored["steps"]}
        if "learning_rate" in stored.get("sb3", {}):  # the first release recorded it there, and never applied it
            earlier |= {
                "learning_rate": stored["learning_rate"],
                "sb3": earlier["sb3"] | {"learning_rate": stored["sb3"]["learning_rate"]},
            }
        prepare_folder(out, "train", settings | {"recipe": earlier}, [], force=False)
        prepare_folder(out, "train", settings, [], force=True)
    elif prepare_folder(out, "train", settings, [BEST, CURVE, RESUME, LOGS, LABELLED], force):
        raise InputError(f"{out} already holds this run. Pass --resume to continue it, or --force to start again.")
