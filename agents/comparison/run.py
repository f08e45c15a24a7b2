"""Play every policy on the same seeds, and write the results."""

import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from agents.comparison.report import FOR_PAPERS, write_report
from agents.judging.contest import Contest, entrant_of, named
from agents.judging.policies import Method
from agents.judging.statistics import TOTAL, Scores, metric_columns, summarise
from agents.judging.table import aligned, in_data, shown, table_of
from experts.runs.episode_store import EpisodeStore
from experts.runs.identity import identity, is_blind
from experts.runs.jobs import LOCAL, Progress, Workers, silent
from experts.runs.play import Play
from experts.runs.run_folder import run_folder
from pass_env import InputError, scenario_of
from pass_env.envs.stacks import control_of, own_copy, wrapper_names
from pass_env.files.atomic import write_csv, write_json
from pass_env.objectives import objective_of
from pass_env.scenario.seeds import episode_seeds
from pass_env.support.versions import check_version

FORMAT_VERSION = 4  # the latest; a comparison is written as the first version that can hold its objective
REPORT, EPISODES, SUMMARY, FRAMES = "report.html", "episodes.csv", "summary.json", "frames"


@dataclass(frozen=True)
class Comparison:
    """The results of `compare`. It prints as a table, and shows its plots in a notebook.

    Attributes:
        folder: Where its files are.
        summary: The content of summary.json; docs/files.md lists the keys.
    """

    folder: Path
    summary: dict[str, Any]

    @property
    def report(self) -> Path:
        return self.folder / REPORT

    def __str__(self) -> str:
        return aligned(*table_of(self.summary))

    def _repr_html_(self) -> str:
        """The report's table and plots, inline in a notebook."""
        return self.report.read_text("utf-8").partition("<main>")[2].partition("</main>")[0]

    @classmethod
    def load(cls, folder: str | Path) -> "Comparison":
        """Return the `Comparison` that `compare` left in a `folder`."""
        path = Path(folder) / SUMMARY
        try:
            summary = json.loads(path.read_text(encoding="utf-8"))
            version = summary["format_version"]
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{path} is not a comparison's summary ({error!r}).") from None
        check_version(version, FORMAT_VERSION, path)
        return cls(Path(folder), summary)


def compare(
    policies: Sequence[str] | Mapping[str, Any],
    out: str | Path,
    env: Any = None,
    *,
    episodes: int = 20,
    seed: int = 0,
    reference: str | None = None,
    workers: Workers = LOCAL,
    force: bool = False,
    progress: Progress = silent,
) -> Comparison:
    """Play policies on the same episodes, and write a report. The same call continues an earlier one.

    Args:
        policies: Names as on the command line, or a dict from labels to such names, to objects with `predict`, or to
            lists of those, which count as training seeds of one method.
        out: The folder for the report, its data, and PDFs and a table for papers.
        env: An environment, a family, or a scenario as a preset name, TOML path, dict or `Scenario`. Copies of it
            are played, with its control and wrappers.
        episodes: How many each policy plays.
        seed: The first episode's seed.
        reference: The label that differences are taken to; by default `search`, or else the first.
        workers: Where the episodes are played.
        force: Whether to replace another run's results in `out`.
        progress: Called with a stage's name, the work done and the total.

    Returns:
        The `Comparison`.
    """
    out, world, seeds = Path(out), own_copy(env, undone="VecNormalize"), episode_seeds("test", seed, episodes)
    scenario = scenario_of(world)
    contest = Contest(
        scenario, {name: entrant_of(name, one, world, seeds[0]) for name, one in named(policies).items()}, reference
    )
    if "VecNormalize" in wrapper_names(env):
        _refuse_own_policies(contest.methods)
    settings = identity(world) | {"seed": seed, "episodes": episodes, "policies": contest.identities}
    store = EpisodeStore(out / FRAMES, is_blind(settings))
    with run_folder(out, "compare", settings, compared(out), force):
        scores = contest.play(store, seeds, workers, progress)
        summary = _summary_of(contest, scores, seeds, settings.get("wrappers"))
        if "family" in settings:
            summary.pop("changed_by_wrappers", None)
            summary |= {"format_version": FORMAT_VERSION, **{key: settings[key] for key in ("scenario", "family")}}
        if "wrappers" in settings:
            _warn_of_repeats(store, contest, seeds)
        results = summary["policies"]
        rows = (_episode_rows(in_data(name, results[name]), one, seeds) for name, one in scores.items())
        write_csv(out / EPISODES, [row for own in rows for row in own])
        write_json(out / SUMMARY, summary)
        names = {name: shown(name, one) for name, one in results.items()}
        tracks = {names[name]: store.read(contest.indices[name][0], seeds[0]) for name in contest.movers}
        folders = {names[name]: one.folders for name, one in contest.methods.items()}
        labelled = {names[name]: one for name, one in scores.items()}
        write_report(out / REPORT, world.unwrapped, summary, labelled, tracks, folders)
    return Comparison(out, summary)


def _summary_of(contest: Contest, scores: dict[str, Scores], seeds: range, wrappers: Any) -> dict[str, Any]:
    objective, reference = objective_of(contest.scenario), scores[contest.reference]
    policies = {name: summarise(one, reference) | contest.marks(name) for name, one in scores.items()}
    for name, anchor in contest.anchors.items():
        policies[name]["positions_of"] = anchor
    controls = {name: control_of(contest.methods[name].works[0].env).name for name in contest.movers}  # type: ignore[attr-defined]
    return {
        "format_version": objective.format_version,
        "scenario": contest.scenario.stored(),
        **({"wrappers": wrappers} if wrappers else {}),
        **({"changed_by_wrappers": reference.changes} if reference.changes else {}),
        **({"controls": controls} if len(set(controls.values())) > 1 else {}),
        **objective.description(),
        "seeds": list(seeds),
        "reference": contest.reference,
        "policies": policies,
    }


def _warn_of_repeats(store: EpisodeStore, contest: Contest, seeds: range) -> None:
    for name in contest.movers[: len(seeds) > 1]:
        users = (store.read(contest.indices[name][0], seed)["users_xy_m"] for seed in seeds)
        first = next(users)
        if all(np.array_equal(first, other) for other in users):
            warnings.warn(
                "Every episode had the same users, so the intervals say nothing of other users. A wrapper that is "
                "to vary them must do so in reset: what it counts in step does not carry over to the next episode.",
                stacklevel=3,
            )


def compared(out: Path) -> list[Path]:
    """The files that `compare` writes to a folder."""
    return [out / name for name in (REPORT, EPISODES, SUMMARY, *FOR_PAPERS)] + EpisodeStore(out / FRAMES).files()


def _refuse_own_policies(methods: dict[str, Method]) -> None:
    """Experts undo VecNormalize and SB3 models bring their statistics, but nothing is known of other policies."""
    for name, one in methods.items():
        if any(isinstance(work, Play) and not hasattr(work.policy, "controls") for work in one.works):
            raise InputError(
                f"compare cannot apply VecNormalize for {name!r}. Give the environment without it, and let the policy "
                "normalise its own observations."
            )


def _episode_rows(name: str, scores: Scores, seeds: range) -> Iterator[dict[str, Any]]:
    metrics = scores.metrics
    for at in np.ndindex(scores.means.shape):
        powers = scores.powers(itemgetter(at))
        objective, mean, decision_ms = scores.objective, scores.means[at], scores.decision_ms[at]
        yield {
            "policy": name,
            "run": at[0],
            "seed": seeds[at[1]],
            "power_w": powers.pop("power_w"),
            objective.key: float(objective.level(mean)),
            **powers,
            "outage_rate": scores.outage_rate[at],
            "decision_ms": "" if np.isnan(decision_ms) else decision_ms,
            "reward": "" if np.isnan(scores.returns[at]) else scores.returns[at] / scores.steps[at],
            "frames": int(scores.frames[at]),
            **({TOTAL: scores.totals[at]} if scores.can_end else {}),
            **metric_columns({key: own[at] for key, own in metrics.items()}),
        }
