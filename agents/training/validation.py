"""Scoring a checkpoint on validation seeds, in each scenario or family that a run trains on."""

from collections.abc import Sequence

import numpy as np

from agents.loading import policy_of
from agents.networks.checkpoint import Checkpoint, case_column
from agents.training.endings import TOTAL
from pass_env import Family, Scenario
from pass_env.envs.rollout import batch_steps
from pass_env.objectives import objective_of
from pass_env.scenario.family import example_of
from pass_env.support.arrays import Array

MEAN_OF_DBM = "mean_of_dbm"  # of least power on a family, where a mean of watts would show only the outages
_DRAWS = 16  # of a family, among which the episodes are shared out


def validation(checkpoint: Checkpoint, source: Scenario | Family, seeds: range) -> dict[str, float]:
    """Return the objective's average and outage rate as `compare` has them, and any total of an episode."""
    if isinstance(source, Family):
        cases = [(source.draw(seed), seeds[i::_DRAWS]) for i, seed in enumerate(seeds[:_DRAWS])]
    else:
        cases = [(source, seeds)]
    totals, levels, outages, frames = np.hstack([_episode_sums(checkpoint, *case) for case in cases])
    objective = objective_of(scenario := example_of(source))
    score = {
        objective.key: float(objective.level(np.mean(totals / frames))),
        "outage_rate": float(np.mean(outages / frames)),
    }
    if isinstance(source, Family) and objective.has_targets:
        score[MEAN_OF_DBM] = float(np.mean(levels / frames))
    return score | ({TOTAL: float(totals.mean())} if objective.declared(scenario).ends else {})


def _episode_sums(checkpoint: Checkpoint, scenario: Scenario, seeds: range) -> Array:
    """Return each episode's total value, that of its frames' levels, its outages and its frames (4, episodes)."""
    objective = objective_of(scenario)
    steps = batch_steps(scenario, policy_of(checkpoint, scenario), seeds)
    rows = [(objective.value(info), info["outage"], ~info["is_over"]) for *_, info in steps]
    return np.sum([(values, objective.level(values), *rest) for values, *rest in rows], axis=0)


def share_an_objective(sources: Sequence[Scenario | Family]) -> bool:
    return len({example_of(source).objective for source in sources}) == 1


def scores_in(checkpoint: Checkpoint, sources: Sequence[Scenario | Family], seeds: range) -> dict[str, float]:
    """Return the mean score, and a column for each of several sources. Different objectives have no mean."""
    scores = [validation(checkpoint, source, seeds) for source in sources]
    keys = [objective_of(example_of(source)).key for source in sources]
    columns = {case_column(key, i): score[key] for i, (key, score) in enumerate(zip(keys, scores, strict=True))}
    if not share_an_objective(sources):
        return columns
    mean = {
        key: float(np.mean([score[key] for score in scores]))
        for key in scores[0]
        if all(key in score for score in scores)
    }
    return mean | (columns if len(sources) > 1 else {})
