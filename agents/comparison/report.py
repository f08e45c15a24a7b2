"""The self-contained HTML report, and its figures and table in the forms that a paper takes."""

import base64
from pathlib import Path
from typing import Any

import jinja2

from agents.comparison.curves import curves_on
from agents.comparison.figures import Figures, antenna_tracks, user_tracks
from agents.judging.statistics import Scores
from agents.judging.table import latex_of, table_of
from experts.runs.play import played_in, reference_scenario
from pass_env.envs.rollout import Episode
from pass_env.files.atomic import write_bytes
from pass_env.objectives import objective_of
from pass_env.pictures.plotting import pdf, png

TABLE = "table.tex"
_FIGURES = ("average", "distribution", "decision_time", "learning_curves", "users", "antennas")
FOR_PAPERS = (TABLE, *(f"{name}.pdf" for name in _FIGURES))


def write_report(
    path: Path,
    env: Any,
    summary: dict[str, Any],
    scores: dict[str, Scores],
    tracks: dict[str, Episode],
    folders: dict[str, list[Path]],
) -> None:
    objective, first = objective_of(env.scenario), summary["seeds"][0]
    figures = Figures(dict(zip(scores, summary["policies"].values(), strict=True)), objective)
    curves, others = curves_on(env.family or env.scenario, folders)
    shown = next(iter(tracks.values()), None)
    left_out = f"{', '.join(others)}: no learning curve, as it was not validated on this scenario alone." * bool(others)
    plots = [
        (
            f"Average {objective.label}",
            "With 95% intervals. Policies far behind get a scale of their own.",
            figures.average(),
        ),
        (
            "Distribution over frames",
            objective.outage_note,
            figures.distribution(scores),
        ),
        ("Decision time", "For one observation at a time.", figures.against_time()),
        ("Learning curves", f"One line per training run. {left_out}", figures.learning_curves(curves)),
        (
            "Users in one episode",
            f"Seed {first}. Large dots mark where users start, triangles where antennas start.",
            user_tracks(played_in(shown, reference_scenario(env)), shown) if shown else None,
        ),
        (
            "Antennas in one episode",
            f"Seed {first}. One colour per waveguide.",
            antenna_tracks(tracks) if tracks else None,
        ),
    ]
    images = []
    for name, (title, caption, figure) in zip(_FIGURES, plots, strict=True):
        if figure:
            write_bytes(path.with_name(f"{name}.pdf"), pdf(figure))
            images.append((title, caption, base64.b64encode(png(figure)).decode()))
    write_bytes(path.with_name(TABLE), latex_of(summary).encode())
    header, rows, notes = table_of(summary)
    template = jinja2.Template(Path(__file__).with_name("report.html.j2").read_text("utf-8"), autoescape=True)
    parts = {
        "header": header,
        "rows": rows,
        "notes": notes + [left_out] * (bool(others) and not curves),
        "images": images,
        "objective": objective,
    }
    write_bytes(
        path, template.render(summary=summary, trace=getattr(env.simulator.mobility, "summary", ""), **parts).encode()
    )
