"""Check a request to benchmark, have it played, and write its results."""

from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

from agents.benchmark.anchored import ANCHORS, AnchoredTask
from agents.benchmark.entries import entries_of, refuse_replaced_experts, restricted
from agents.benchmark.playing import PlayOptions, play_entries
from agents.benchmark.results import Ranking, summary_of, write_results
from agents.benchmark.suite import DEFAULT, STATIC, load_suite
from agents.benchmark.tables import FRAMES
from experts.jobs import LOCAL, Progress, Workers, silent
from pass_env import InputError
from pass_env.scenario.seeds import whole
from pass_env.support.errors import check_keys

ANCHORS_FOLDER = "anchors"  # in a run with fresh episodes


def benchmark(
    policies: Sequence[str] | Mapping[str, Any],
    out: str | Path,
    *,
    suite: int | str = DEFAULT,
    tasks: Sequence[str] | None = None,
    episodes: int | None = None,
    control: str = "raw",
    training_frames: Mapping[str, int] | None = None,
    fresh: str | None = None,
    sampled: bool | Sequence[str] = False,
    workers: Workers = LOCAL,
    force: bool = False,
    progress: Progress = silent,
) -> Ranking:
    """Rank policies on a suite's tasks. The same call continues an interrupted one.

    Each entry's actions are played again in a new environment, and an entry whose results differ is refused.

    Args:
        policies: As for `compare`. A dict's value may also be a dict from tasks to policies, and a path may hold
            `{task}`. "pretrained" stands for the shipped agent of each task.
        out: The folder for the table, the JSON file and the plot.
        suite: 3 or "static". On the static suite, a policy may also be a solutions file.
        tasks: The names of the tasks to play; by default all.
        episodes: For a quick trial, play only so many of each task's episodes, and at least 2.
        control: The control that policies of your own play. Experts, agents and SB3 models know theirs.
        training_frames: For entries by label, how many frames one of their agents trained on. Agents from `train`
            and SB3 models know that themselves.
        fresh: Any text, from which other episodes are drawn. Both anchors are then measured on those too.
        sampled: The labels of entries that sample their actions, or true for all.
        workers: Where the episodes are played.
        force: Whether to replace another run's results in `out`.
        progress: Called with a stage's name, the work done and the total.

    Returns:
        The `Ranking`.
    """
    out = Path(out)
    suite = int(suite) if str(suite).isdecimal() else suite
    all_tasks = load_suite(suite)
    chosen = _first_of(load_suite(suite, tasks), episodes)
    if suite == STATIC:
        _refuse_on_drops(training_frames=training_frames, fresh=fresh, sampled=sampled)
    elif fresh is None:
        _check_draws(chosen)
    else:
        chosen = _reseed_tasks(chosen, fresh)

    entries = restricted(entries_of(policies, all_tasks, suite), chosen)
    stated_frames = _checked_frames(training_frames or {}, entries)
    options = PlayOptions(control, _sampled_labels(sampled, entries), fresh, workers, force, progress)
    with play_entries(entries, out, suite, chosen, options) as played:
        if fresh is not None:
            anchor_options = PlayOptions(fresh=fresh, workers=workers, force=force, progress=progress)
            chosen = measure_anchors(chosen, out / ANCHORS_FOLDER, suite, anchor_options)
        for name, frames in stated_frames.items():
            played[name][FRAMES] = frames
        left_out = [name for name in all_tasks if name not in chosen]
        summary = summary_of(suite, chosen, played, left_out=left_out, trial=episodes is not None, fresh=fresh)
        return write_results(out, summary)


def measure_anchors(
    tasks: Mapping[str, AnchoredTask], folder: Path, suite: int | str, options: PlayOptions
) -> dict[str, AnchoredTask]:
    """Return the tasks with both anchors played again, on each task's own seeds."""
    entries = {anchor: {name: task.anchor_policies[anchor] for name, task in tasks.items()} for anchor in ANCHORS}
    options = options._replace(progress=partial(_report_anchors, options.progress))
    with play_entries(entries, folder, suite, tasks, options) as played:
        return {
            name: task.model_copy(update={anchor: played[anchor]["tasks"][name]["episodes"][0] for anchor in ANCHORS})
            for name, task in tasks.items()
        }


def _report_anchors(progress: Progress, stage: str, done: int, total: int) -> None:
    progress(f"anchors on {stage}", done, total)


def _first_of(tasks: dict[str, Any], episodes: int | None) -> dict[str, Any]:
    """Return the tasks cut to so many episodes or drops, or whole for None."""
    if episodes is None:
        return tasks
    if whole(episodes, "episodes") < 2:
        raise InputError(f"A score's interval needs at least 2 episodes, not {episodes}.")
    return {name: task.first(episodes) for name, task in tasks.items()}


def _refuse_on_drops(**settings: Any) -> None:
    for name, value in settings.items():
        if value:
            raise InputError(f"The static suite has frozen drops and best-known solutions, and takes no {name}.")


def _check_draws(tasks: Mapping[str, AnchoredTask]) -> None:
    """Refuse if a family no longer draws the scenarios on which its anchors were measured."""
    for name, task in tasks.items():
        if task.source.stored().get("draws_sha256") != task.family.get("draws_sha256"):
            raise InputError(
                f"This NumPy draws other scenarios for {name} than its frozen anchors were measured on. Give --fresh "
                "with any key, which measures them again."
            )


def _reseed_tasks(tasks: Mapping[str, AnchoredTask], key: str) -> dict[str, Any]:
    """Return the tasks on the episodes that follow from `key`."""
    if not isinstance(key, str) or not key.strip():
        raise InputError(f"fresh takes a key as text that is not empty, not {key!r}.")
    refuse_replaced_experts([task.anchor_policies for task in tasks.values()])
    return {name: task.reseeded(key, name) for name, task in tasks.items()}


def _checked_frames(training_frames: Mapping[str, int], entries: Mapping[str, Any]) -> dict[str, int]:
    check_keys("label in training_frames", training_frames, entries)
    for count in training_frames.values():
        if isinstance(count, bool) or not isinstance(count, Integral) or count < 0:
            raise InputError(f"training_frames must be whole numbers from 0, not {dict(training_frames)}.")
    return {name: int(count) for name, count in training_frames.items()}


def _sampled_labels(sampled: bool | Sequence[str], entries: Mapping[str, Any]) -> list[str]:
    if sampled is True:
        return list(entries)
    labels = [sampled] if isinstance(sampled, str) else list(sampled or ())
    check_keys("label in sampled", labels, entries)
    return labels
