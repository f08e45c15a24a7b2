"""The self-contained HTML report."""

import base64
from pathlib import Path
from typing import Any

import jinja2

from agents.comparison import figures
from agents.comparison.statistics import Scores
from agents.comparison.table import table_of
from pass_env import Scenario
from pass_env.files.atomic import write_bytes
from pass_env.plotting import png
from pass_env.rollout import Episode


def write_report(
    path: Path,
    scenario: Scenario,
    summary: dict[str, Any],
    scores: dict[str, Scores],
    tracks: dict[str, Episode],
    folders: dict[str, list[Path]],
) -> None:
    policies, first = summary["policies"], f"Seed {summary['seeds'][0]}."
    plots = [
        ("Average power", "", figures.power_bars(policies)),
        ("Distribution over frames", "A frame in outage is charged the power cap.", figures.power_cdf(scores)),
        ("Learning curves", "One line per training run.", figures.learning_curves(list(policies), folders)),
    ]
    if tracks:
        plots += [
            ("Power against decision time", "One observation at a time.", figures.power_against_time(policies)),
            (
                "Users in one episode",
                f"{first} Large dots mark where users start, triangles where antennas start.",
                figures.user_tracks(scenario, next(iter(tracks.values()))),
            ),
            ("Antennas in one episode", f"{first} One colour per waveguide.", figures.antenna_tracks(tracks)),
        ]
    header, rows, notes = table_of(summary)
    template = jinja2.Template(Path(__file__).with_name("report.html.j2").read_text("utf-8"), autoescape=True)
    images = [(title, caption, base64.b64encode(png(figure)).decode()) for title, caption, figure in plots if figure]
    write_bytes(path, template.render(summary=summary, header=header, rows=rows, notes=notes, images=images).encode())
