"""Measure the paper's claims and the effect of each departure from it, and fill in docs/paper.md."""

import csv
import json
from pathlib import Path
from typing import Any

import numpy as np

import experts
from agents.studies import study
from benchmarks.pages import DOCS, publish, table
from experts.jobs import Workers
from pass_env import load_scenario
from pass_env.frame import preinstalled
from pass_env.units import to_dbm

PAGE = "paper.md"
FRAMES = json.loads((DOCS.parent / "tests" / "data" / "frames.json").read_text())
GRID = "bcd, 1 cm"


def claims(folder: Path) -> dict[str, str]:
    """The figures that bear on each claim, from one study's CSV files."""
    rows = {path.stem: list(csv.DictReader(path.read_text().splitlines())) for path in folder.glob("*.csv")}

    def level(figure: str, policy: str, column: str = "power_dbm") -> np.ndarray:
        return np.array([float(row[column]) for row in rows[figure] if row["policy"] == policy])

    def above(policy: str, other: str) -> str:
        return f"{(level('motor_power', policy) - level('motor_power', other))[3]:+.2f} dB"  # at the default 0.1 W

    def ends(values: np.ndarray, unit: str = "dBm") -> str:
        return f"{values[0]:.2f} → {values[-1]:.2f} {unit}"

    def centre(policy: str) -> str:
        return f"{level('area', policy)[1]:.1f}; {level('area', policy, 'median_dbm')[1]:.1f} dBm"  # at 40 m

    def rise(policy: str) -> str:
        return f"{10 ** (np.subtract(*level('motor_power', policy)[[-1, 0]]) / 10) - 1:.1%}"

    def iterations(policy: str) -> str:
        own = [row for row in rows["convergence"] if row["policy"] == policy and float(row["stopped"]) >= 0.5]
        cases = dict.fromkeys(row["case"] for row in own)
        return ", ".join(next(row["iteration"] for row in own if row["case"] == case) for case in cases)

    gap = level("grid_density", "bcd") - level("grid_density", "admm, continuous")
    return {
        "median iterations for M = K = 2, 3, 4: `admm`; `bcd`": f"{iterations('admm')}; {iterations('bcd')}",
        "`admm`, target 8 → 28 dB": ends(level("sinr", "admm")),
        "`mimo`: mean; median": centre("mimo"),
        "`admm`: mean; median": centre("admm"),
        "`equal_power` over `admm`": above("equal_power", "admm"),
        "`transmit_only` over `admm`": above("transmit_only", "admm"),
        "`bcd` on 1 cm over `admm`": above(GRID, "admm"),
        "`search` over `admm`": above("search", "admm"),
        "motor 0.04 → 0.14 W: `admm`; `transmit_only`": f"{rise('admm')}; {rise('transmit_only')}",
        "the same for `search`; for its transmit-only form": f"{rise('search')}; {rise('search, transmit only')}",
        "`bcd` over continuous `admm`, stops 4 cm → 0.8 mm apart": ends(gap[::-1], "dB"),
        "`admm`, speed 0.2 → 4 m/s": ends(level("motor_speed", "admm")),
        "`bcd` on 1 cm over `admm`, speed 0.2 → 4 m/s": ends(
            level("motor_speed", GRID) - level("motor_speed", "admm"), "dB"
        ),
        "median `admm`, side 20 → 120 m": ends(level("area", "admm", "median_dbm")),
        "median `mimo`, side 20 → 120 m": ends(level("area", "mimo", "median_dbm")),
    }


def ablation(spec: str, config: str, count: int = len(FRAMES)) -> list[Any]:
    scenario, frames = load_scenario(config, max_power_dbm=90), FRAMES[:count]
    expert, known = experts.make(spec, scenario), "best_known_grid_w" if scenario.grid_step_m else "best_known_w"
    solutions = [expert.solve(frame["users"]) for frame in frames]
    gap = to_dbm(np.mean([s.power_w for s in solutions])) - to_dbm(np.mean([frame[known] for frame in frames]))
    moved = max(np.abs(s.antenna_x_m - preinstalled(scenario)).max() for s in solutions)
    claimed = [s.history["objective_w"][-1] for s in solutions if len(s.history.get("objective_w", ()))]
    own = f"{to_dbm(np.mean(claimed)):.1f}" if claimed else ""
    statuses = ", ".join(f"{n} {status}" for status, n in sorted(expert.statuses.items()))
    return [f"`{spec}`", config, count, f"{gap:+.2f}", own, f"{moved:.0e}", statuses]


def main() -> None:
    folders = {config: Path("runs/paper") / config for config in ("default", "linear_sinr")}
    for config, folder in folders.items():
        study("paper", folder, config, workers=Workers(2))
        print(f"The figures for {config} are in {folder}.", flush=True)
    decibels, linear = map(claims, folders.values())
    publish(
        PAGE, "claims", table(["measurement", "Γ = 24 dB", "Γ = 24"], [(k, v, linear[k]) for k, v in decibels.items()])
    )
    rows = [ablation("hold", "default"), ablation("admm:variant=printed", "default", 10)]
    rows += [
        ablation(spec, "default")
        for spec in ("admm:starts=1,draws=1", "admm:starts=1", "admm:iterations=1", "admm", "search")
    ]
    rows.append(ablation("bcd:variant=printed,grid_step_m=0.1", "default", 10))
    rows += [ablation(spec, "discrete") for spec in ("bcd:starts=1", "bcd", "search")]
    header = [
        "expert",
        "scenario",
        "frames",
        "over best known, dB",
        "own objective, dBm",
        "longest move, m",
        "statuses",
    ]
    publish(PAGE, "ablation", table(header, rows))


if __name__ == "__main__":
    main()
