"""Run a study: every point of every figure on the same seeds."""

import hashlib
import json
import warnings
from functools import cache, partial
from pathlib import Path
from typing import Any

from pydantic_core import to_json

from agents.evaluation.outages import INFEASIBLE
from agents.evaluation.table import true_channel_note
from agents.studies.plots import sweep_table
from agents.studies.points import Point, StudyPlan
from agents.studies.rows import convergence_rows, sweep_rows
from agents.studies.spec import Plot, load_study
from agents.studies.stored import FIGURES, FORMAT_VERSION, drawn
from experts.drops.drops import LOG, Drops, check_arguments, in_batches
from experts.jobs import LOCAL, Progress, Workers, silent
from experts.runs.episode_store import EpisodeStore
from experts.runs.identity import is_blind
from experts.runs.run_folder import run_folder
from pass_env import load_scenario, scenario_of
from pass_env.envs.stacks import control_of, refuse_wrappers
from pass_env.files.atomic import write_bytes, write_csv, write_json
from pass_env.objectives import objective_of
from pass_env.pictures.plotting import FONT_PT, pdf, png, wrapped
from pass_env.scenario.family import refuse_family
from pass_env.scenario.fields import overlaid
from pass_env.scenario.paths import as_written
from pass_env.scenario.seeds import episode_seeds

FRAMES = "frames"


def study(
    source: str | Path | dict[str, Any],
    out: str | Path,
    env: Any = None,
    *,
    overrides: dict[str, Any] | None = None,
    episodes: int | None = None,
    drops: Any = None,
    drops_offset_m: Any = None,
    quick: bool = False,
    seed: int = 0,
    workers: Workers = LOCAL,
    force: bool = False,
    progress: Progress = silent,
) -> list[Path]:
    """Sweep scenario fields over policies, and write each figure as PNG, PDF, CSV and LaTeX.

    The same call continues an earlier one. A point's scenario is `env`, overlaid in turn by the study's, the
    figure's, `overrides`, the curve's and the swept value.

    Args:
        source: A shipped study's name, a TOML file, or its content as a dict.
        out: The run's folder.
        env: An environment, or its scenario as a preset name, TOML path, dict or `Scenario`.
        overrides: Fields of `Scenario`.
        episodes: How many for each point; by default the study's number.
        drops: In place of episodes: the users (D, K, 2), a file of them, or a number of drops to draw.
        drops_offset_m: x and y, which are added to the users that are given.
        quick: Whether to use the study's small number instead.
        seed: The first episode's seed.
        workers: Where the episodes are played.
        force: Whether to replace another run's results in `out`.
        progress: Called with a stage's name, the work done and the total.

    Returns:
        The paths of the PNGs.
    """
    out = Path(out)
    spec = load_study(source)
    overrides = overrides or {}
    drops = spec.drops if drops is None and episodes is None and not quick else drops
    check_arguments(env, "study", drops, drops_offset_m, episodes or (spec.quick_episodes if quick else None))
    count = episodes if episodes is not None else spec.quick_episodes if quick else spec.episodes
    seeds = episode_seeds("test", seed, count)
    refuse_family(env, "study")
    refuse_wrappers(env, "study", "Call compare for each point, or give the environment without them.")
    base = load_scenario(overlaid(scenario_of(env).model_dump(exclude_unset=True), spec.scenario), **overrides)
    drops_in = None if drops is None else cache(partial(Drops, drops, seed=seed, offset_m=drops_offset_m, shared=[]))
    agenda = StudyPlan(base, overrides, control_of(env).name, drops_in)
    points = [agenda.points(plot) for plot in spec.figure]
    if played := points[0][0].drops:
        seeds = played.batches
        count = played.count
        if played.source:
            LOG.info(played.source)
    settings = {
        "scenario": agenda.base.stored(),
        "study": spec.settings(),
        "seed": seed,
        "episodes": count,
        "policies_sha256": hashlib.sha256("".join(agenda.keys).encode()).hexdigest(),
    }
    outputs = [f"{plot.name}.{suffix}" for plot in spec.figure for suffix in ("png", "pdf", "csv", "tex")] + [FIGURES]
    store = EpisodeStore(out / FRAMES, is_blind(agenda.reads))
    with run_folder(out, "study", settings | agenda.reads, outputs, force, store.files()):
        store.complete(agenda.works, seeds, workers, in_batches(progress) if played else progress)
        _write_figures(out, spec.figure, points, store, seeds)
    return [out / f"{plot.name}.png" for plot in spec.figure]


def _write_figures(out: Path, plots: list[Plot], points: list[list[Point]], store: EpisodeStore, seeds: range) -> None:
    figures: dict[str, Any] = {}
    for plot, its_points in zip(plots, points, strict=True):
        rows_of = sweep_rows if plot.kind == "sweep" else convergence_rows
        scenario = its_points[0].scenario
        rows = [row for point in its_points for row in rows_of(plot, point, store, seeds)]
        figures[plot.name] = {"plot": plot.stored(), "rows": rows, "scenario": {"objective": scenario.objective}}
        figures[plot.name] |= objective_of(scenario).description()
        if (drops := its_points[0].drops) and drops.source:
            figures[plot.name]["drops_read"] = drops.source
        notes = (true_channel_note(dict(point.scenario)) for point in its_points)
        figures[plot.name]["note"] = next(filter(None, notes), "")
    # A level of −inf, as a power of 0 has, is no JSON.
    stored = {
        "format_version": FORMAT_VERSION,
        "figures": as_written(json.loads(to_json(figures, inf_nan_mode="null", fallback=_plain))),
    }
    write_json(out / FIGURES, stored)
    for plot, its_points in zip(plots, points, strict=True):
        rows = figures[plot.name]["rows"]
        figure = drawn(stored, plot.name)
        note = figures[plot.name]["note"]
        write_csv(out / f"{plot.name}.csv", as_written(rows))
        write_bytes(out / f"{plot.name}.pdf", pdf(figure))  # a paper's figure has a caption in place of a title
        lines = filter(None, [wrapped(plot.title, 55, plot.math), wrapped(note, 60)])
        figure.suptitle("\n".join(lines), fontsize=FONT_PT)
        write_bytes(out / f"{plot.name}.png", png(figure))
        if plot.kind == "sweep":
            _warn_if_flat(plot, rows)
            table = sweep_table(plot, rows, objective_of(its_points[0].scenario))
            write_bytes(out / f"{plot.name}.tex", (f"% {note}\n" * bool(note) + table).encode())


def _plain(value: Any) -> Any:
    return value.tolist()


def _warn_if_flat(plot: Plot, rows: list[dict[str, Any]]) -> None:
    """Warn of results that are the same to the last digit, since the scenario then makes no use of the swept field."""
    fields = [plot.field] if isinstance(plot.field, str) else plot.field
    count = len(plot.values)
    results = [{key: value for key, value in row.items() if key not in fields} for row in rows]
    by_curve = [(curve, results[i * count : (i + 1) * count]) for i, curve in enumerate(plot.policies)]
    swept = [(curve, curve_rows) for curve, curve_rows in by_curve if not (curve.constant or curve.formula)]
    flat = [
        curve
        for curve, curve_rows in swept
        if count > 1 and all(row == curve_rows[0] and INFEASIBLE not in row for row in curve_rows)
    ]
    # One policy may well be blind to a field, as holding still is to the motors, unless its own scenario hides it.
    if names := [curve.name for curve in flat if curve.scenario or len(flat) == len(swept)]:
        warnings.warn(
            f"In the figure {plot.name!r}, {' and '.join(fields)} changes nothing for {', '.join(names)}. Another "
            "field may override it, or the scenario or the policy may have no use for it.",
            stacklevel=4,
        )
