"""Solve many drops, and write the solutions for other programs."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from experts.drops.drops import LOG, Drops, check_arguments, in_batches
from experts.drops.works import DECIDED, Solving
from experts.jobs import LOCAL, Progress, Workers, silent
from experts.registry import make
from experts.runs.episode_store import EpisodeStore
from experts.runs.identity import decider_identity, identity, is_blind
from experts.runs.run_folder import run_folder
from pass_env import Policy, scenario_of
from pass_env.envs.rollout import checked_policy, fitted, is_maker, made
from pass_env.envs.stacks import own_copy
from pass_env.files.drop_layouts import USERS
from pass_env.files.solutions import CLAIMED, MAT_ARRAY_BYTES, OUTAGE, SECONDS, check_variable_names, write_arrays
from pass_env.support.arrays import Array

SOLUTIONS = ("solutions.mat", "solutions.npz", "solutions.csv")


def solve(
    expert: str | Policy,
    out: str | Path,
    env: Any = None,
    *,
    drops: Any,
    drops_offset_m: Any = None,
    seed: int = 0,
    workers: Workers = LOCAL,
    force: bool = False,
    progress: Progress = silent,
) -> dict[str, Array]:
    """Solve drops, and write solutions.mat, .npz and .csv. The same call continues an interrupted one.

    Args:
        expert: Its name, with any options; or any policy of raw actions, such as a loaded agent.
        out: The run's folder.
        env: An environment, or its scenario as a preset name, TOML path, dict or `Scenario`.
        drops: The users (D, K, 2), a file of them, or a number of drops to draw.
        drops_offset_m: x and y, which are added to the users that are given.
        seed: Draws all that is not given, such as scatter.
        workers: Where the drops are solved.
        force: Whether to replace another run's results in `out`.
        progress: Called with a stage's name, the work done and the total.

    Returns:
        The files' arrays by name, each with a row for each drop. `claimed` holds the objective's values, and
            `outage` marks the drops in which that is only the cap or the objective's stand-in.
    """
    check_arguments(env, "solve", drops, drops_offset_m, None)
    out = Path(out)
    given = Drops(drops, scenario_of(env), seed, drops_offset_m)
    check_variable_names(given.scenario)
    if given.source:
        LOG.info(given.source)
    world: Any = own_copy(given.scenario)
    policy = make(expert, world) if isinstance(expert, str) else made(expert, world) if is_maker(expert) else expert
    work = Solving(given, fitted(checked_policy(policy), world), world.simulator.control)
    work.keeps_decisions = True
    name = expert if isinstance(expert, str) else type(policy).__name__
    settings = identity(world) | {"expert": name, "seed": seed, "drops": given.identity}
    settings["policy"] = decider_identity(policy)
    store = EpisodeStore(out / ".batches", is_blind(settings))
    with run_folder(out, "solve", settings, SOLUTIONS, force, store.files()):
        store.complete([work], given.batches, workers, in_batches(progress))
        parts = [_arrays_of(store.read(0, batch)) | {USERS: given.users_of(batch)} for batch in given.batches]
        arrays = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        _write_files(out, arrays)
    return arrays


def _write_files(out: Path, arrays: dict[str, Array]) -> None:
    for file in SOLUTIONS:
        if file.endswith(".mat") and max(values.nbytes for values in arrays.values()) >= MAT_ARRAY_BYTES:
            warnings.warn(f"{file} is left out: MATLAB takes no array of 2 GB in that format.", stacklevel=3)
        else:
            write_arrays(out / file, arrays)


def _arrays_of(batch: dict[str, Array]) -> dict[str, Array]:
    """Return a stored batch as the arrays of a solutions file."""
    decided = {key.removeprefix(DECIDED): values for key, values in batch.items() if key.startswith(DECIDED)}
    seconds = batch["decision_s"].repeat(len(batch["value"]))
    return decided | {CLAIMED: batch["value"], OUTAGE: batch["outage"], SECONDS: seconds}
