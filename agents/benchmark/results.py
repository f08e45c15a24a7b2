"""A benchmark's results, for episodes and for drops alike: their summary and their files."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from agents.benchmark.plots import plot_of
from agents.benchmark.scores import scored
from agents.benchmark.suite import STATIC, STATIC_VERSION
from agents.benchmark.tables import FRAMES, csv_rows, margin_rows, table_of
from agents.evaluation.latex import tabular
from agents.evaluation.table import aligned
from pass_env.files.atomic import write_bytes, write_csv, write_json
from pass_env.files.records import read_json, refusing_damage
from pass_env.pictures.plotting import pdf, png

FORMAT_VERSION = 5
RESULTS = "benchmark.json"
ROWS = "benchmark.csv"
TABLE = "table.tex"
PLOT = "benchmark.png"
VECTOR_PLOT = "benchmark.pdf"
MARGINS = "margins.csv"  # on the static suite
OUTPUTS = (RESULTS, ROWS, MARGINS, TABLE, PLOT, VECTOR_PLOT)


@dataclass(frozen=True)
class Ranking:
    """The results of `benchmark`. It prints as a table, and shows its plot in a notebook.

    Attributes:
        folder: Where its files are.
        summary: The content of benchmark.json; docs/files.md lists the keys.
    """

    folder: Path
    summary: dict[str, Any]

    @classmethod
    def load(cls, folder: str | Path) -> "Ranking":
        """Return the `Ranking` that `benchmark` left in a `folder`."""
        path = Path(folder) / RESULTS
        summary = read_json(path, FORMAT_VERSION, "a benchmark's results")
        with refusing_damage(path, "a benchmark's results"):
            table_of(summary)
        return cls(Path(folder), summary)

    def __str__(self) -> str:
        return aligned(*table_of(self.summary))

    def _repr_png_(self) -> bytes:
        return (self.folder / PLOT).read_bytes()


def summary_of(suite: int | str, tasks: Mapping[str, Any], entries: Mapping[str, Any], **marks: Any) -> dict[str, Any]:
    """Return the content of benchmark.json. The `marks` left_out, trial and fresh are kept where they are true."""
    return {
        "format_version": FORMAT_VERSION,
        "suite": suite,
        **({"suite_version": STATIC_VERSION} if suite == STATIC else {}),
        **{key: mark for key, mark in marks.items() if mark},
        "tasks": {name: task.description() for name, task in tasks.items()},
        "policies": dict(entries) if suite == STATIC else _ranked(entries, tasks),
    }


def _ranked(entries: Mapping[str, Any], tasks: Mapping[str, Any]) -> dict[str, Any]:
    """Return the entries with their scores, best first. Those that miss a task come last, in the order given."""
    policies = {name: scored(entry, tasks) for name, entry in entries.items()}
    for entry in policies.values():
        run_counts = [len(result["episodes"]) for result in entry["tasks"].values() if "episodes" in result]
        if entry.get(FRAMES) and 1 in run_counts:
            entry["one_seed"] = True
    order = sorted(policies, key=lambda name: (policies[name]["mean"] is None, -(policies[name]["mean"] or 0)))
    return {name: policies[name] for name in order}


def write_results(out: Path, summary: dict[str, Any]) -> Ranking:
    """Write all of the `OUTPUTS`."""
    header, rows, _ = table_of(summary)
    figure = plot_of(summary)
    write_csv(out / ROWS, list(csv_rows(summary)))
    if summary["suite"] == STATIC:
        write_csv(out / MARGINS, list(margin_rows(summary)))
    write_bytes(out / TABLE, tabular([[header, *rows]], name_width=0.2).encode())
    write_bytes(out / PLOT, png(figure))
    write_bytes(out / VECTOR_PLOT, pdf(figure))
    write_json(out / RESULTS, summary)
    return Ranking(out, summary)
