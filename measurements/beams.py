"""The optimizers where beams are variables, and what each way to pose beams costs."""

import json
import tempfile
from pathlib import Path

import numpy as np

from measurements.joint import CASES, rates, scaled, scenario_for, timed
from measurements.pages import DOCS, Row, publish, table, target
from measurements.release import RELEASE, Tree, probes, released
from pass_env import Beams, Objective, Placement, Scenario, beamforming

_TITLES = {
    "sum_rate": "the sum rate",
    "noise": "secrecy with artificial noise",
    "secure": "the secure sum rate",
    "aircomp": "the error of computing over the air",
}
_BASELINE_DROPS = 4


def solved_inside(p: Placement) -> np.ndarray:
    return rates(scaled(p), beamforming.wmmse(scaled(p), 1.0, 1.0))[0].sum(axis=1)


def as_beams(p: Placement) -> np.ndarray:
    return rates(p.channel / np.sqrt(p.noise_w)[:, None], p.variables["w"])[0].sum(axis=1)


def _cell(name: str, scenario: Scenario, problem: str, count: int | None = None) -> str:
    """Return an expert's mean value over the best known, and its median time for a drop."""
    case = CASES[problem]
    seconds, values = np.transpose([timed(name, scenario, users) for users in case["users"][:count]])
    return f"{values.mean() / np.mean(case['best'][:count]):.3f} ({np.median(seconds):.2g} s)"


def _posing() -> list[Row]:
    ways = {
        'compiled, as `objective="sum_rate"`': lambda: scenario_for("sum_rate").replace(objective="sum_rate"),
        "solved inside the function": lambda: scenario_for("sum_rate", Objective(solved_inside)),
        "`Beams()`": lambda: scenario_for("sum_rate", Objective(as_beams, variables={"w": Beams()})),
        '`Complex(("M", "K"), norm=1)`': lambda: scenario_for("sum_rate"),
    }
    return [[way, _cell("search", scenario(), "sum_rate")] for way, scenario in ways.items()]


def _against_release(folder: Path) -> list[Row]:
    """Let this tree and the last release take turns on the same drops."""
    trees = [Tree(source, folder / f"cache-{i}") for i, source in enumerate((released(folder, RELEASE), DOCS.parent))]
    rows = []
    with probes(trees, "joint.py") as ask:
        for problem in CASES:
            (old_s, _), (new_s, _) = np.median([ask(json.dumps([problem, drop])) for drop in range(12)], axis=0)
            rows.append(target(f"{problem}: time ÷ {RELEASE}'s", f"{new_s:.2f} s", new_s / old_s, high=1))
    return rows


def main() -> None:
    experts = {"search": None, "pso": _BASELINE_DROPS, "elementwise": _BASELINE_DROPS, "hold": None}
    rows = [
        [
            title,
            f"{np.mean(CASES[problem]['best']):.4g}",
            *(_cell(name, scenario_for(problem), problem, count) for name, count in experts.items()),
        ]
        for problem, title in _TITLES.items()
    ]
    publish("joint", table(["problem", "best known", *(f"`{name}`" for name in experts)], rows))
    publish("posing", table(["the sum rate's beams", "`search`"], _posing()))
    with tempfile.TemporaryDirectory() as folder:
        print(table(["quantity", "measured", "value", "target", "met"], _against_release(Path(folder))))


if __name__ == "__main__":
    main()
