"""Make the static suite: draw each task's drops, and keep the best solution that any of several methods finds.

A released suite never changes, so this writes into a folder of your choice. What is finished there is kept.
"""

import argparse
from pathlib import Path

import numpy as np

import experts
from agents.benchmark.suite import STATIC_FORMAT_VERSION
from experts.jobs import LOCAL, Workers
from pass_env import Frame, Scenario, evaluate, load_scenario
from pass_env.files.arrays import read_arrays
from pass_env.files.atomic import write_json
from pass_env.files.drop_layouts import USERS
from pass_env.files.solutions import CLAIMED, PLACES, RADIATION, write_arrays
from pass_env.frames.frame import preinstalled
from pass_env.objectives import objective_of
from pass_env.support.arrays import Array
from pass_env.support.units import to_watts

_ROOM = {"area_m": 20, "width_m": 10, "height_m": 2.5, "carrier_hz": 30e9, "noise_dbm": -90, "power_budget_dbm": 10}
_SMALL = {"area_m": 20, "height_m": 3}


def _snapshot(objective: str, sizes: tuple[int, int, int], **fields: object) -> Scenario:
    m, n, k = sizes
    return load_scenario("snapshot", objective=objective, n_waveguides=m, n_antennas=n, n_users=k, **fields)


# Each task's scenario and drops.
TASKS = {
    "rate_3_4_3": (_snapshot("sum_rate", (3, 4, 3)), 256),
    "rate_4_8_4": (_snapshot("sum_rate", (4, 8, 4), **_ROOM), 64),
    "rate_4_6_6": (_snapshot("sum_rate", (4, 6, 6), **_ROOM), 48),
    "power": (load_scenario(max_power_dbm=90), 192),
    "power_grid": (load_scenario("discrete", max_power_dbm=90), 192),
    "on_off": (_snapshot("sum_rate", (2, 32, 2), **_SMALL, movement="none", radiation_model="on_off"), 48),
    "segments": (_snapshot("uplink", (4, 1, 3), layout="segments", width_m=10, waveguide_loss_db_per_m=0.08), 64),
    "secrecy": (_snapshot("secrecy", (2, 2, 2), **_SMALL), 64),
    "sensing": (_snapshot("sensing", (2, 2, 2), **_SMALL, objective_options={"floor_dbm": -56.0}), 64),
    "ofdma": (_snapshot("ofdma", (1, 3, 3), **_SMALL, objective_options={"subcarriers": 12, "bandwidth_hz": 4e8}), 64),
}
_METHODS = ("search:effort=0.1", "search", "search:effort=2", "search:effort=50", "elementwise", "pso", "match")
_OWN_METHODS = {
    **dict.fromkeys(["power", "power_grid"], ("admm", "bcd")),
    # On these, much of the default's time does not grow with the effort.
    **dict.fromkeys(["segments", "secrecy", "sensing"], ("search:effort=400",)),
}
_FIRST_SEED = 4_000_000


def methods_for(name: str) -> list[str]:
    return [*_METHODS, *_OWN_METHODS.get(name, ())]


def solved(name: str, method: str, out: Path, workers: Workers = LOCAL) -> Path:
    """A method's solutions file for a task."""
    scenario, count = TASKS[name]
    file = out / name / method.replace(":", "-") / "solutions.npz"
    if not file.exists():
        seed = _FIRST_SEED + list(TASKS).index(name)
        experts.solve(method, file.parent, scenario, drops=count, seed=seed, workers=workers, force=True)
    return file


def _best_known(name: str, out: Path, workers: Workers, earlier: Path | None) -> dict[str, Array]:
    """For each drop, `search` goes on from the best of all methods' solutions, or from an `earlier` suite's."""
    scenario = TASKS[name][0]
    best = []
    files = [earlier / f"{name}.npz"] if earlier else [solved(name, one, out, workers) for one in methods_for(name)]
    found = [read_arrays(file) for file in files]
    objective = objective_of(scenario)
    search = experts.make("search:effort=0.1", scenario)
    users = found[0][USERS]
    for drop, winner in enumerate(objective.loss(np.array([one[CLAIMED] for one in found])).argmin(axis=0)):
        own = {key: one[drop] for key, one in found[winner].items() if one.ndim}
        variables = {key: own[key] for key in objective.declared(scenario).kinds}
        start = evaluate(scenario, Frame(users[drop], preinstalled(scenario)), own[PLACES], own[RADIATION], variables)
        solution = search.solve(users[drop], start=start)
        best.append(
            {PLACES: solution.antenna_x_m, RADIATION: solution.radiation, CLAIMED: solution.value} | solution.variables
        )
    return {USERS: users} | {key: np.array([one[key] for one in best]) for key in best[0]} | _bounds(scenario, users)


def _bounds(scenario: Scenario, users: Array) -> dict[str, Array]:
    """No decision can pass these. For a rate, every antenna is at its nearest to every user, and none interferes."""
    if objective_of(scenario).has_targets:
        return {"bound": experts.lower_bound(scenario, users, preinstalled(scenario))}
    low, high = scenario.spans_m.T
    x = users[..., :1]
    y = users[..., 1:]
    distances2 = (x - x.clip(low, high)) ** 2 + (y - scenario.waveguide_y_m) ** 2 + scenario.height_m**2
    gains = scenario.n_antennas * (scenario.wavelength_m / (4 * np.pi)) ** 2 * (1 / distances2).sum(axis=2)
    snr = gains * to_watts(scenario.power_budget_dbm) / to_watts(np.array(scenario.noise_dbm))
    if scenario.objective in ("secrecy", "sensing"):  # the first user alone
        return {"bound": np.log2(1 + snr[:, 0])}
    if scenario.objective == "uplink":
        return {"bound": np.log2(1 + snr).sum(axis=1)}
    if scenario.objective != "sum_rate":
        return {}
    floors = np.sort(1 / snr)
    served = np.arange(1, scenario.n_users + 1)
    level = ((1 + floors.cumsum(axis=1)) / served).min(axis=1, keepdims=True)  # water-filling
    return {"bound": np.log2(level / floors).clip(0).sum(axis=1)}


def main() -> None:
    parser = argparse.ArgumentParser("python -m measurements.static_suite", description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/static"))
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--only", action="append", choices=TASKS, help="Make this task alone. Repeatable.")
    parser.add_argument("--polish", type=Path, metavar="FOLDER", help="Go on from this suite's solutions alone.")
    args = parser.parse_args()
    for name in args.only or TASKS:
        arrays = _best_known(name, args.out, Workers(args.jobs), args.polish)
        write_arrays(args.out / "static" / f"{name}.npz", arrays)
        print(name, arrays[CLAIMED].mean(), flush=True)
    tasks = {name: scenario.model_dump(mode="json", exclude_unset=True) for name, (scenario, _) in TASKS.items()}
    write_json(args.out / "static" / "suite.json", {"format_version": STATIC_FORMAT_VERSION, "tasks": tasks})


if __name__ == "__main__":
    main()
