"""Measure the paper's claims and the effect of each departure from it, and fill in docs/results.md."""

import csv
import json
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed

import experts
from agents.studies import study
from experts.jobs import Workers
from measurements.pages import DOCS, publish, table
from pass_env import load_scenario
from pass_env.frames.frame import preinstalled
from pass_env.support.units import to_dbm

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

    grid_gap = (level("grid_density", "search") - level("grid_density", "search, continuous"))[[-1, 3, 0]]
    return {
        "median iterations for M = K = 2, 3, 4: `admm`; `bcd`": f"{iterations('admm')}; {iterations('bcd')}",
        "`admm`, target 8 → 28 dB": ends(level("sinr", "admm")),
        "`mimo`: mean; median": centre("mimo"),
        "`admm`: mean; median": centre("admm"),
        "`equal_power` over `admm`": above("equal_power", "admm"),
        "`bcd` on 1 cm over `admm`": above(GRID, "admm"),
        "`search` over `admm`": above("search", "admm"),
        "motor 0.04 → 0.14 W: `admm`; `transmit_only`": f"{rise('admm')}; {rise('transmit_only')}",
        "the same for `search`; for its transmit-only form": f"{rise('search')}; {rise('search, transmit only')}",
        "`search` on a grid of 4 cm; 1 cm; 0.8 mm over continuous": "; ".join(f"{db:+.2f}" for db in grid_gap) + " dB",
        "`admm`, speed 0.2 → 4 m/s": ends(level("motor_speed", "admm")),
        "`search` on 1 cm over continuous, speed 0.2 → 4 m/s": ends(
            level("motor_speed", "search, 1 cm") - level("motor_speed", "search"), "dB"
        ),
        "median `admm`, side 20 → 120 m": ends(level("area", "admm", "median_dbm")),
        "median `mimo`, side 20 → 120 m": ends(level("area", "mimo", "median_dbm")),
    }


def starts_and_bound(config: str) -> dict[str, str]:
    """On the reference drops: what ignoring motion costs from each kind of start, and the most that a motor can add."""
    scenario = load_scenario(config, max_power_dbm=200)
    users = [frame["users"] for frame in FRAMES]

    def excess(turns: int) -> str:
        specs = ("admm", "transmit_only", "transmit_only:near_starts=true")
        makers = [experts.make(spec, scenario, turns=turns) for spec in specs]
        own, wide, near = (to_dbm(np.mean([one.solve(xy).power_w for xy in users])) for one in makers)
        return f"{wide - own:+.2f}; {near - own:+.2f} dB"

    floor_w = experts.lower_bound(scenario, users).mean()
    travel_m = scenario.n_waveguides * scenario.n_antennas * scenario.reach_m
    rise = (floor_w + 0.14 * travel_m) / (floor_w + 0.04 * travel_m) - 1
    return {
        "`transmit_only` over `admm`, both with `turns=0`: wide starts; `admm`'s own": excess(0),
        "the same with whole turns": excess(30),
        "the bound; the most that motor 0.04 → 0.14 W can add": f"{1e3 * floor_w:.0f} mW; {rise:.0%}",
    }


def ablation(spec: str, config: str, count: int = len(FRAMES)) -> list[Any]:
    scenario = load_scenario(config, max_power_dbm=90)
    frames = FRAMES[:count]
    expert = experts.make(spec, scenario)
    known = "best_known_grid_w" if scenario.grid_step_m else "best_known_w"
    solutions = [expert.solve(frame["users"]) for frame in frames]
    gap = to_dbm(np.mean([s.power_w for s in solutions])) - to_dbm(np.mean([frame[known] for frame in frames]))
    moved = max(np.abs(s.antenna_x_m - preinstalled(scenario)).max() for s in solutions)
    claimed = [s.history["objective_w"][-1] for s in solutions if len(s.history.get("objective_w", ()))]
    own = f"{to_dbm(np.mean(claimed)):.1f}" if claimed else ""
    statuses = ", ".join(f"{n} {status}" for status, n in sorted(expert.statuses.items()))
    return [f"`{spec}`", config, f"{gap:+.2f}", own, f"{moved:.0e}", statuses]


def main() -> None:
    folders = {config: Path("runs/paper") / config for config in ("default", "linear_sinr")}
    for config, folder in folders.items():
        study("paper", folder, config, episodes=10, workers=Workers(2))
        print(f"The figures for {config} are in {folder}.", flush=True)
    extra = Parallel(2)(map(delayed(starts_and_bound), folders))
    decibels, linear = (claims(folder) | more for folder, more in zip(folders.values(), extra, strict=True))
    publish("claims", table(["measurement", "Γ = 24 dB", "Γ = 24"], [(k, v, linear[k]) for k, v in decibels.items()]))
    printed = ["hold", "fixed", "admm:variant=printed", "bcd:variant=printed,grid_step_m=0.1", "admm", "bcd"]
    admm = [
        "admm:starts=1,draws=1,turns=0",
        "admm:starts=1,draws=1",
        "admm:draws=1",
        "admm:iterations=1",
        "admm:turns=0",
        "admm",
    ]
    bcd = ["bcd:starts=1", "bcd:penalty=0.0001", "bcd:penalty=100", "bcd", "search"]
    tables = {
        "printed": [(spec, "default", 10) for spec in printed],
        "ablation": [(spec, "default") for spec in ("hold", "fixed", *admm, "search")]
        + [(spec, "discrete") for spec in bcd],
    }
    header = ["expert", "scenario", "over best known, dB", "own objective, dBm", "longest move, m", "statuses"]
    for name, cases in tables.items():
        publish(name, table(header, Parallel(2)(delayed(ablation)(*case) for case in cases)))


if __name__ == "__main__":
    main()
