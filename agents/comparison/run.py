"""Play every policy on the same seeds, and write the results."""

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
from agents.comparison.stored import CURVES, FRAMES, VALUES, StoredResults, store_curves
from agents.evaluation.contest import Contest, entrant_of, named
from agents.evaluation.policies import Method
from agents.evaluation.statistics import TOTAL, Scores, metric_columns, summarise
from agents.evaluation.table import aligned, in_data, shown, table_of
from experts.drops.drops import Drops, check_arguments
from experts.jobs import LOCAL, Progress, Workers, silent
from experts.runs.episode_store import EpisodeStore
from experts.runs.identity import code_digests, identity, is_blind
from experts.runs.play import Play, reference_scenario
from experts.runs.run_folder import run_folder
from pass_env import InputError, scenario_of
from pass_env.envs.stacks import control_of, own_copy, wrapper_names
from pass_env.files.atomic import replacing, write_csv, write_json
from pass_env.files.records import read_json
from pass_env.objectives import objective_of
from pass_env.scenario.family import on_trace_part
from pass_env.scenario.paths import as_written
from pass_env.scenario.seeds import episode_seeds
from pass_env.support.arrays import Array

FORMAT_VERSION = 6
REPORT = "report.html"
EPISODES = "episodes.csv"
SUMMARY = "summary.json"
DROPS = "drops.csv"
_OUTPUTS = (REPORT, SUMMARY, CURVES, *FOR_PAPERS)
_USUAL_EPISODES = 20
_MOST_ROWS = 100_000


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
        if not (figure := StoredResults(self.folder, self.summary).figure(name)):
            raise InputError(f"The comparison in {self.folder} has nothing to show as {name!r}.")
        return figure

    def __str__(self) -> str:
        return aligned(*table_of(self.summary))

    def _repr_html_(self) -> str:
        """Return the report's table and plots, inline in a notebook."""
        return self.report.read_text("utf-8").partition("<main>")[2].partition("</main>")[0]

    @classmethod
    def load(cls, folder: str | Path) -> "Comparison":
        """Return the `Comparison` that `compare` left in a `folder`."""
        return cls(Path(folder), read_json(Path(folder) / SUMMARY, FORMAT_VERSION, "a comparison's summary"))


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
    out = Path(out)
    if drops is None:
        episodes = _USUAL_EPISODES if episodes is None else episodes
        world = own_copy(env, undone="VecNormalize", trace_part="test")
        seeds = episode_seeds("test", seed, episodes)
        extent: dict[str, Any] = {"episodes": episodes}
    else:
        drops = Drops(drops, on_trace_part(scenario_of(env), "test"), seed, drops_offset_m)
        world = own_copy(drops.scenario, control_of(env))
        seeds = episode_seeds("test", seed, 1)
        extent = {"drops": drops.identity}

    entrants = {name: entrant_of(name, source, world, seeds[0], drops) for name, source in named(policies).items()}
    contest = Contest(scenario_of(world), entrants, reference, drops)
    if "VecNormalize" in wrapper_names(env):
        _refuse_own_policies(contest.methods)
    settings = identity(world) | {"seed": seed, **extent, "policies": contest.identities}
    store = EpisodeStore(out / FRAMES, is_blind(settings))
    outputs = (*_OUTPUTS, VALUES, DROPS) if drops else (*_OUTPUTS, EPISODES)

    with run_folder(out, "compare", settings, outputs, force, store.files()):
        scores = contest.play(store, drops.batches if drops else seeds, workers, progress)
        summary = _summary_of(contest, scores, seeds, world)
        if drops:
            _write_values(out, {name: scores[name].values.reshape(-1, drops.count) for name in scores})
        else:
            _write_episodes(out, scores, summary)
        del scores  # a million drops' values are read again for the report
        if "wrappers" in settings:
            _warn_of_repeats(store, contest, seeds)
        write_json(out / SUMMARY, summary)
        _report(out, world, summary, contest)
    return Comparison(out, summary)


def _write_episodes(out: Path, scores: dict[str, Scores], summary: dict[str, Any]) -> None:
    """Write a row for each policy, training run and episode."""
    rows: list[dict[str, Any]] = []
    for name, policy_scores in scores.items():
        rows += _episode_rows(in_data(name, summary["policies"][name]), policy_scores, summary["seeds"])
    write_csv(out / EPISODES, rows)


def _write_values(out: Path, values: dict[str, Array]) -> None:
    """Write each policy's values (runs, drops). They are numbered, since a label may be no name for an array."""
    with replacing(out / VALUES) as temporary:
        np.savez(temporary, *values.values())
    if sum(array.size for array in values.values()) <= _MOST_ROWS:
        rows = [
            {"policy": name, "run": run, "drop": drop + 1, "value": value}
            for name, array in values.items()
            for (run, drop), value in np.ndenumerate(array)
        ]
        write_csv(out / DROPS, rows)


def _report(out: Path, world: Any, summary: dict[str, Any], contest: Contest) -> None:
    core = world.unwrapped
    folders = {shown(name, summary["policies"][name]): method.folders for name, method in contest.methods.items()}
    curves, others = curves_on(core.family or core.scenario, folders)
    store_curves(out, curves)
    write_report(out / REPORT, summary, others, getattr(core.simulator.mobility, "summary", ""))


def _summary_of(contest: Contest, scores: dict[str, Scores], seeds: range, world: Any) -> dict[str, Any]:
    """Return the content of summary.json."""
    reference = scores[contest.reference]
    policies = {
        name: summarise(scores[name], reference) | contest.marks(name) | contest.readings(name) for name in scores
    }
    for name, anchor in contest.anchors.items():
        policies[name]["positions_of"] = anchor
    summary = {
        "format_version": FORMAT_VERSION,
        "scenario": contest.scenario.stored(),
        **code_digests(contest.scenario),
    }
    if family := world.unwrapped.family:
        summary["scenario"] = family.base.stored()
        summary["family"] = family.stored()
        summary["first_draw"] = reference_scenario(world).stored()
    elif reference.changes:
        summary["changed_by_wrappers"] = as_written(reference.changes)
    if contest.drops:
        summary["drops"] = contest.drops.count
        summary |= {"drops_read": contest.drops.source} if contest.drops.source else {}
    summary |= _interfaces_of(contest, wrapper_names(world))
    summary |= objective_of(contest.scenario).description()
    return summary | {"seeds": list(seeds), "reference": contest.reference, "policies": policies}


def _interfaces_of(contest: Contest, wrappers: list[str]) -> dict[str, Any]:
    """Return the summary's keys for any wrappers, for who played without some, and for controls that differ."""
    envs = {name: method.works[0].env for name, method in contest.methods.items() if isinstance(method.works[0], Play)}
    controls = {name: control_of(env).name for name, env in envs.items()}
    left_off = {name: [kind for kind in wrappers if kind not in wrapper_names(env)] for name, env in envs.items()}
    keys = {
        "wrappers": wrappers,
        "played_without": {name: kinds for name, kinds in left_off.items() if kinds},
        "controls": controls if len(set(controls.values())) > 1 else None,
    }
    return {key: value for key, value in keys.items() if value}


def _warn_of_repeats(store: EpisodeStore, contest: Contest, seeds: range) -> None:
    if contest.movers and len(seeds) > 1:
        index = contest.indices[contest.movers[0]][0]
        users = (store.read(index, seed)["users_xy_m"] for seed in seeds)
        first = next(users)
        if all(np.array_equal(first, other) for other in users):
            warnings.warn(
                "Every episode had the same users, so the intervals say nothing of other users. A wrapper that is "
                "to vary them must do so in reset: what it counts in step does not carry over to the next episode.",
                stacklevel=3,
            )


def _refuse_own_policies(methods: dict[str, Method]) -> None:
    """Refuse a user's policy under VecNormalize. Experts undo it and SB3 models bring statistics, but it may not."""
    for name, method in methods.items():
        if any(isinstance(work, Play) and not hasattr(work.policy, "controls") for work in method.works):
            raise InputError(
                f"compare cannot apply VecNormalize for {name!r}. Give the environment without it, and let the policy "
                "normalise its own observations."
            )


def _episode_rows(name: str, scores: Scores, seeds: Sequence[int]) -> Iterator[dict[str, Any]]:
    metrics = scores.metrics
    for at in np.ndindex(scores.means.shape):
        powers = scores.powers(itemgetter(at))
        objective = scores.objective
        mean = scores.means[at]
        decision_ms = scores.decision_ms[at]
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
            **metric_columns({key: values[at] for key, values in metrics.items()}),
        }
        yield {key: "" if isinstance(value, float) and np.isnan(value) else value for key, value in row.items()}
