"""Play every policy on the same seeds, and write the results."""

import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from agents.comparison.curves import curves_on
from agents.comparison.report import FOR_PAPERS, write_report
from agents.comparison.stored import CURVES, FRAMES, VALUES, Stored, store_curves
from agents.judging.contest import Contest, entrant_of, named
from agents.judging.policies import Method
from agents.judging.statistics import TOTAL, Scores, metric_columns, summarise
from agents.judging.table import aligned, in_data, shown, table_of
from experts.drops.drops import Drops, check_arguments
from experts.runs.episode_store import EpisodeStore
from experts.runs.identity import code_digests, identity, is_blind
from experts.runs.jobs import LOCAL, Progress, Workers, silent
from experts.runs.play import Play, reference_scenario
from experts.runs.run_folder import run_folder
from pass_env import InputError, scenario_of
from pass_env.envs.stacks import control_of, own_copy, wrapper_names
from pass_env.files.atomic import replacing, write_csv, write_json
from pass_env.objectives import objective_of
from pass_env.scenario.family import on_trace_part
from pass_env.scenario.paths import as_written
from pass_env.scenario.seeds import episode_seeds
from pass_env.scenario.stored import migrated
from pass_env.support.arrays import Array
from pass_env.support.versions import check_version

FORMAT_VERSION = 6
REPORT, EPISODES, SUMMARY, DROPS = "report.html", "episodes.csv", "summary.json", "drops.csv"
_OUTPUTS = (REPORT, SUMMARY, CURVES, *FOR_PAPERS)
_USUAL_EPISODES, _MOST_ROWS = 20, 100_000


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

    def figure(self, name: str) -> Figure:
        """Return one of the report's figures, drawn again from the stored results, for you to edit and save.

        Args:
            name: "average", "distribution", "decision_time", "learning_curves", "users" or "antennas".
        """
        if not (figure := Stored(self.folder, self.summary).figure(name)):
            raise InputError(f"The comparison in {self.folder} has nothing to show as {name!r}.")
        return figure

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
        return cls(Path(folder), migrated(summary))


def compare(
    policies: Sequence[str] | Mapping[str, Any],
    out: str | Path,
    env: Any = None,
    *,
    episodes: int | None = None,
    drops: Any = None,
    drops_offset_m: Any = None,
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
        episodes: How many each policy plays; 20 by default.
        drops: In place of episodes: the users (D, K, 2), a file of them, or a number of drops to draw. A policy may
            then also be a solutions file.
        drops_offset_m: x and y, which are added to the users that are given.
        seed: The first episode's seed.
        reference: The label that differences are taken to; by default `search`, or else the first.
        workers: Where the episodes are played.
        force: Whether to replace another run's results in `out`.
        progress: Called with a stage's name, the work done and the total.

    Returns:
        The `Comparison`.
    """
    check_arguments(env, "compare", drops, drops_offset_m, episodes)
    if drops is not None:
        given = Drops(drops, on_trace_part(scenario_of(env), "test"), seed, drops_offset_m)
        return _on_drops(
            policies, Path(out), own_copy(given.scenario, control_of(env)), given, reference, workers, force, progress
        )
    episodes = _USUAL_EPISODES if episodes is None else episodes
    out, world, seeds = (
        Path(out),
        own_copy(env, undone="VecNormalize", trace_part="test"),
        episode_seeds("test", seed, episodes),
    )
    entrants = {name: entrant_of(name, one, world, seeds[0]) for name, one in named(policies).items()}
    contest = Contest(scenario_of(world), entrants, reference)
    if "VecNormalize" in wrapper_names(env):
        _refuse_own_policies(contest.methods)
    settings = identity(world) | {"seed": seed, "episodes": episodes, "policies": contest.identities}
    store = EpisodeStore(out / FRAMES, is_blind(settings))
    with run_folder(out, "compare", settings, (*_OUTPUTS, EPISODES), force, store.files()):
        scores = contest.play(store, seeds, workers, progress)
        summary = _summary_of(contest, scores, seeds, settings.get("wrappers"))
        if "family" in settings:
            summary.pop("changed_by_wrappers", None)
            summary |= {key: settings[key] for key in ("scenario", "family")}
            summary["first_draw"] = reference_scenario(world).stored()
        if "wrappers" in settings:
            _warn_of_repeats(store, contest, seeds)
        results = summary["policies"]
        rows = (_episode_rows(in_data(name, results[name]), one, seeds) for name, one in scores.items())
        write_csv(out / EPISODES, [row for own in rows for row in own])
        write_json(out / SUMMARY, summary)
        _report(out, world, summary, contest)
    return Comparison(out, summary)


def _on_drops(
    policies: Any,
    out: Path,
    world: Any,
    drops: Drops,
    reference: str | None,
    workers: Workers,
    force: bool,
    progress: Progress,
) -> Comparison:
    entrants = {name: entrant_of(name, one, world, drops=drops) for name, one in named(policies).items()}
    contest = Contest(drops.scenario, entrants, reference, drops)
    settings = identity(world) | {"seed": drops.seed, "drops": drops.identity, "policies": contest.identities}
    store = EpisodeStore(out / FRAMES, is_blind(settings))
    with run_folder(out, "compare", settings, (*_OUTPUTS, VALUES, DROPS), force, store.files()):
        scores = contest.play(store, drops.batches, workers, progress)
        summary = _summary_of(contest, scores, range(drops.seed, drops.seed + 1), None)
        summary["drops"] = drops.count
        _write_values(out, {name: one.values.reshape(-1, drops.count) for name, one in scores.items()})
        write_json(out / SUMMARY, summary)
        del scores
        _report(out, world, summary, contest)
    return Comparison(out, summary)


def _write_values(out: Path, values: dict[str, Array]) -> None:
    """Each policy's (runs, drops), numbered in the summary's order, since a label may be no name for an array."""
    with replacing(out / VALUES) as temporary:
        np.savez(temporary, *values.values())
    if sum(one.size for one in values.values()) <= _MOST_ROWS:
        rows = ((name, *pair) for name, own in values.items() for pair in np.ndenumerate(own))
        write_csv(
            out / DROPS, [{"policy": name, "run": at[0], "drop": at[1] + 1, "value": one} for name, at, one in rows]
        )


def _report(out: Path, world: Any, summary: dict[str, Any], contest: Contest) -> None:
    core = world.unwrapped
    folders = {shown(name, summary["policies"][name]): one.folders for name, one in contest.methods.items()}
    curves, others = curves_on(core.family or core.scenario, folders)
    store_curves(out, curves)
    write_report(out / REPORT, summary, others, getattr(core.simulator.mobility, "summary", ""))


def _summary_of(contest: Contest, scores: dict[str, Scores], seeds: range, wrappers: Any) -> dict[str, Any]:
    objective, reference = objective_of(contest.scenario), scores[contest.reference]
    policies = {name: summarise(one, reference) | contest.marks(name) for name, one in scores.items()}
    for name, anchor in contest.anchors.items():
        policies[name]["positions_of"] = anchor
    firsts = {name: one.works[0] for name, one in contest.methods.items()}
    controls = {name: control_of(work.env).name for name, work in firsts.items() if isinstance(work, Play)}
    plays = {name: work for name, work in firsts.items() if isinstance(work, Play)}
    kept = {name: wrapper_names(play.env) for name, play in plays.items()}
    left_off = {name: [one for one in wrappers or () if one not in names] for name, names in kept.items()}
    return {
        "format_version": FORMAT_VERSION,
        "scenario": contest.scenario.stored(),
        **code_digests(contest.scenario),
        **({"wrappers": wrappers} if wrappers else {}),
        **({"played_without": {name: own for name, own in left_off.items() if own}} if any(left_off.values()) else {}),
        **({"changed_by_wrappers": as_written(reference.changes)} if reference.changes else {}),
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
        row = {
            "policy": name,
            "run": at[0],
            "seed": seeds[at[1]],
            "power_w": powers.pop("power_w"),
            objective.key: float(objective.level(mean)),
            **powers,
            "outage_rate": scores.outage_rate[at],
            "decision_ms": decision_ms,
            "reward": scores.returns[at] / scores.steps[at],
            "frames": int(scores.frames[at]),
            **({TOTAL: scores.totals[at]} if scores.can_end else {}),
            **metric_columns({key: own[at] for key, own in metrics.items()}),
        }
        yield {key: "" if isinstance(value, float) and np.isnan(value) else value for key, value in row.items()}
