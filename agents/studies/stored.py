"""A study's figures from its stored results, for their author to edit."""

import csv
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from agents.studies.plots import draw_convergence, draw_sweep
from agents.studies.spec import Plot
from experts.runs.run_folder import read_record
from pass_env.files.records import read_json, refusing_damage
from pass_env.objectives import stored_objective
from pass_env.pictures.plotting import Styles
from pass_env.support.errors import unknown, validated

FORMAT_VERSION = 2
FIGURES = "figures.json"
_CONTENT = "a study's results"


def figure(folder: str | Path, name: str) -> Figure:
    """Draw one of a study's figures again. Nothing is played, and no code of an objective is loaded.

    Args:
        folder: The folder that `study` wrote.
        name: The figure's name.

    Returns:
        A matplotlib `Figure`, a journal's column wide. Edit it, and save it with its `savefig`.
    """
    path = Path(folder) / FIGURES
    with refusing_damage(Path(folder), _CONTENT):
        stored = read_json(path, FORMAT_VERSION, _CONTENT) if path.exists() else _from_tables(Path(folder))
        if name not in stored["figures"]:
            raise unknown("figure", name, stored["figures"])
        return drawn(stored, name)


def drawn(stored: dict[str, Any], name: str) -> Figure:
    """Draw one figure from the content of figures.json."""
    entry = stored["figures"][name]
    styles = Styles(row["policy"] for other in stored["figures"].values() for row in other["rows"])
    plot = validated(Plot, entry["plot"], "figure")
    return (draw_sweep if plot.kind == "sweep" else draw_convergence)(
        plot, entry["rows"], stored_objective(entry), styles
    )


def _from_tables(folder: Path) -> dict[str, Any]:
    """Rebuild the content of figures.json from the CSV files of a folder that has none.

    Those hold no labels, metric or unit, so its figures show the objective's value.
    """
    settings = (read_record(folder) or {})["settings"]
    figures = {}
    for plot in settings["study"]["figure"]:
        with (folder / f"{plot['name']}.csv").open(encoding="utf-8", newline="") as file:
            rows = [
                {key: _cell(key, text) for key, text in row.items() if text or key == "case"}
                for row in csv.DictReader(file)
            ]
        curves = [
            curve if curve["policy"] else curve | {"formula": f"formula {i}"}
            for i, curve in enumerate(plot["policies"])
        ]
        scenario = settings["scenario"] | plot["scenario"]
        figures[plot["name"]] = {
            "plot": plot | {"policies": curves},
            "rows": rows,
            "scenario": scenario,
            "objective": {},
        }
    return {"format_version": FORMAT_VERSION, "figures": figures}


def _cell(column: str, text: str) -> Any:
    try:
        return text.removeprefix("'") if column in ("policy", "case") else float(text)
    except ValueError:
        return text
