"""The self-contained HTML report, and its figures and table in the forms that a paper takes."""

import base64
from pathlib import Path
from typing import Any

import jinja2

from agents.comparison.stored import CURVES, NAMES, StoredResults
from agents.evaluation.outages import UNCOUNTED
from agents.evaluation.table import latex_of, table_of
from pass_env.files.atomic import write_bytes
from pass_env.pictures.plotting import pdf, png

TABLE = "table.tex"
FOR_PAPERS = (TABLE, *(f"{name}.pdf" for name in NAMES))


def write_report(path: Path, summary: dict[str, Any], without_curves: list[str], trace: str) -> None:
    """Write the report to `path`, and its PDFs and LaTeX table beside it."""
    stored = StoredResults(path.parent, summary)
    first = summary["seeds"][0]
    objective = stored.objective
    are_drops = "drops" in summary
    left_out = f"{', '.join(without_curves)}: no learning curve, as it was not validated on this scenario alone."
    left_out *= bool(without_curves)
    captions = [
        (f"Average {objective.label}", "With 95% intervals. Policies far behind get a scale of their own."),
        (f"Distribution over {'drops' if are_drops else 'frames'}", _outage_caption(summary, objective.outage_note)),
        ("Decision time", "For a drop, in a batch." if are_drops else "For one observation at a time."),
        ("Learning curves", f"One line per training run. {left_out}"),
        ("Users in one episode", f"Seed {first}. Large dots mark where users start, triangles where antennas start."),
        ("Antennas in one episode", f"Seed {first}. One colour per waveguide."),
    ]
    images = []
    for name, (title, caption) in zip(NAMES, captions, strict=True):
        if figure := stored.figure(name):
            write_bytes(path.with_name(f"{name}.pdf"), pdf(figure))
            images.append((title, caption, base64.b64encode(png(figure)).decode()))
    write_bytes(path.with_name(TABLE), latex_of(summary).encode())
    header, rows, notes = table_of(summary)
    notes += [left_out] if left_out and not path.with_name(CURVES).exists() else []
    template = jinja2.Template(Path(__file__).with_name("report.html.j2").read_text("utf-8"), autoescape=True)
    parts = {"header": header, "rows": rows, "notes": notes, "images": images, "objective": objective}
    write_bytes(path, template.render(summary=summary, trace=trace, **parts).encode())


def _outage_caption(summary: dict[str, Any], usual: str) -> str:
    is_lifted = any(UNCOUNTED in result for result in summary["policies"].values())
    return "Frames in outage are left out." if is_lifted else usual
