"""The loop that every method shares: train a stage, evaluate, keep the best, save enough to resume."""

import time
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

import torch

from agents.networks.checkpoint import BEST, CURVE, Checkpoint
from agents.networks.experience import training_header
from agents.networks.origin import STARTED_FROM
from agents.training.endings import MEAN, TOTAL, picked_by
from agents.training.events import EventWriter
from agents.training.recipes import Recipe, scenarios_of
from agents.training.validation import MEAN_OF_DBM, scores_in
from experts.jobs import Progress
from experts.runs.identity import code_digests
from pass_env import Family, InputError, Scenario
from pass_env.compiled.kernels import COMPILING
from pass_env.files.atomic import replacing, write_csv
from pass_env.objectives import objective_of
from pass_env.scenario.seeds import episode_seeds
from pass_env.support.versions import check_version

FORMAT_VERSION = 1
RESUME = "resume.pt"
LOGS = "tensorboard"


class Learner(Protocol):
    """A training method, as the loop that evaluates, keeps the best checkpoint and resumes sees it."""

    steps: int

    def advance(self, until: int, stage: int, writer: EventWriter) -> None:
        """Train `until` so many steps, logging to `writer`. Randomness must follow from the seed and `stage`."""

    def checkpoint(self) -> Checkpoint:
        """Return the agent as it is now."""

    def state(self) -> dict[str, Any]:
        """Return what resuming needs, as tensors and plain values, which torch can load without running code."""

    def restore(self, state: dict[str, Any]) -> None:
        """Go back to what `state` returned."""


def run(
    learner: Learner,
    recipe: Recipe,
    scenario: Scenario,
    seed: int,
    out: Path,
    progress: Progress,
    sources: Sequence[Scenario | Family],
    earlier: Mapping[str, Any],
    earlier_frames: int | None,
) -> None:
    """Train to `recipe.steps`, from the folder's resume file if it has one.

    It validates in `sources`. The first weights had the header `earlier`. They and any demonstrations took
    `earlier_frames`, if known.
    """
    curve: list[dict[str, float]] = _restore(learner, out / RESUME) if (out / RESUME).exists() else []
    seeds = episode_seeds("validation", seed, recipe.eval_episodes)
    objective = objective_of(scenario)
    cases = scenarios_of(recipe, scenario)
    if (pick := picked_by(recipe, scenario)) and not recipe.pick_by:
        warnings.warn(
            f"This objective may end an episode. Training goes by each episode's {pick}, and curve.csv shows both the "
            f"mean and the total. The recipe's pick_by = {MEAN if pick == TOTAL else TOTAL!r} asks for the other.",
            stacklevel=3,
        )
    met = training_header(earlier, sources)
    lineage = {STARTED_FROM: earlier.get(STARTED_FROM, []), **code_digests(scenario)}
    began = _busy_seconds() - (curve[-1]["seconds"] if curve else 0)
    writer = EventWriter(out / LOGS, purge_step=learner.steps + 1 if curve else None)
    while not curve or learner.steps < recipe.steps:
        if curve:
            learner.advance(min(learner.steps + recipe.eval_every, recipe.steps), len(curve), writer)
        checkpoint = learner.checkpoint()
        checkpoint.about.update(scenario=scenario.stored(), method=recipe.method, steps=learner.steps, **lineage)
        if met != {"scenarios": [scenario.stored()]}:
            checkpoint.about.update(met)
        if len(sources) == 1 and isinstance(sources[0], Family):
            checkpoint.about["family"] = sources[0].stored()
        if earlier_frames is not None:
            teachers = checkpoint.about.get("teachers", {})  # those of the first weights are counted already
            taught = sum(teachers[name] or 0 for name in teachers.keys() - earlier.get("teachers", {}).keys())
            played = round(recipe.frames_in(learner.steps, cases) / getattr(learner, "rows_per_frame", 1))
            checkpoint.about["training_frames"] = earlier_frames + taught + played
        score = scores_in(checkpoint, sources, seeds)  # tasks with no common score keep the last checkpoint
        criterion = TOTAL if pick == TOTAL else MEAN_OF_DBM if MEAN_OF_DBM in score else objective.key
        if pick:
            checkpoint.about["picked_by"] = pick
        if all(objective.loss(score[criterion]) < objective.loss(row[criterion]) for row in curve if criterion in row):
            checkpoint.save(out / BEST)
        curve.append({"steps": learner.steps, "seconds": round(_busy_seconds() - began, 2), **score})
        for name, value in score.items():
            writer.add_scalar(f"eval/{name}", value, learner.steps)
        write_csv(out / CURVE, curve)
        _save_state({"format_version": FORMAT_VERSION, "curve": curve, "learner": learner.state()}, out / RESUME)
        level = f": {objective.text(score[objective.key])} {objective.unit}" if objective.key in score else ""
        progress(recipe.method + level, min(learner.steps, recipe.steps), recipe.steps)


def _save_state(state: dict[str, Any], path: Path) -> None:
    with replacing(path) as temporary, temporary.open("wb") as file:
        try:
            torch.save(state, file)
        except RuntimeError as error:  # torch trips over the failed write as it closes the file
            raise (error.__context__ if isinstance(error.__context__, OSError) else OSError(str(error))) from None


def _busy_seconds() -> float:
    """Return a clock that stands still while kernels compile."""
    return time.perf_counter() - COMPILING.seconds


def _restore(learner: Learner, path: Path) -> list[dict[str, float]]:
    """Put the learner into the state of a resume file, and return the curve so far."""
    try:
        saved = torch.load(path, weights_only=True)
        check_version(saved["format_version"], FORMAT_VERSION, path)
        learner.restore(saved["learner"])
        return saved["curve"]
    except InputError:
        raise
    except Exception as error:  # torch reports a bad file in many ways
        raise InputError(
            f"Cannot resume: {path} is damaged ({type(error).__name__}). Start again with --force."
        ) from None
