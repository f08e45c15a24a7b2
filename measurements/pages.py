"""Put measured tables into the documentation, between `<!-- name -->` and `<!-- /name -->`."""

import json
import math
import os
import platform
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from pass_env.files.atomic import write_bytes, write_json
from pass_env.pictures.plotting import png

DOCS = Path(__file__).parents[1] / "docs"
APPENDIX = DOCS / "results.md"
Row = list[str]


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows])


def score_cell(result: dict[str, Any], key: str) -> str:
    """Return a score with half its 95% interval."""
    return f"{result[key]:z.0f}\u00a0±{result[f'{key}_ci'][1] - result[key]:.0f}"


def kept(path: Path, measure: Callable[[], Any]) -> Any:
    """What was measured into this JSON file, now or earlier."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        write_json(path, measure())
    return json.loads(path.read_text("utf-8"))


def machine() -> str:
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = name[1] if name else platform.processor()
    return f"Measured on {os.cpu_count()} cores ({processor}), no GPU, Python {platform.python_version()}."


def publish(name: str, text: str) -> None:
    print(f"\n{text}", flush=True)
    before, opened, rest = APPENDIX.read_text("utf-8").partition(f"<!-- {name} -->")
    _, closed, after = rest.partition(f"<!-- /{name} -->")
    if not closed:
        raise LookupError(f"{APPENDIX} has no block named {name}")
    write_bytes(APPENDIX, f"{before}{opened}\n{text}\n{closed}{after}".encode())


def publish_picture(name: str, figure: Figure) -> None:
    write_bytes(DOCS / "figures" / f"{name}.png", png(figure))


def target(what: str, measured: str, value: float, low: float = -math.inf, high: float = math.inf) -> Row:
    goal = f"≥ {low:g}" if high == math.inf else f"≤ {high:g}"
    return [what, measured, f"{value:.2f}", goal, "yes" if low <= value <= high else "**no**"]
