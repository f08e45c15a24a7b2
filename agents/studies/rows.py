"""A point's finished episodes as rows of its figure's CSV file."""

from typing import Any

import numpy as np

from agents.comparison.statistics import interval_db, scores_of, summarise
from agents.studies.points import Point, extended
from agents.studies.spec import Plot
from experts.spool import Spool
from pass_env.units import to_dbm

Row = dict[str, Any]


def sweep_rows(plot: Plot, point: Point, spool: Spool, seeds: range) -> list[Row]:
    found = summarise(scores_of(point.scenario, ((spool.read(i, seed) for seed in seeds) for i in point.indices)))
    low, high = found["power_ci_dbm"] or (None, None)
    row = {"policy": point.curve.name, plot.field: point.value, "power_dbm": found["power_dbm"]}
    row |= {"low_dbm": low, "high_dbm": high}
    row |= {key: found[key] for key in ("median_dbm", "outage_rate", "transmit_w", "motion_w")}
    return [row | {"solver_trouble": sum(n for status, n in found["statuses"].items() if status != "ok")}]


def convergence_rows(plot: Plot, point: Point, spool: Spool, seeds: range) -> list[Row]:
    episodes = [spool.read(point.indices[0], seed) for seed in seeds]
    length = max(len(episode["power_w"]) for episode in episodes)
    objective, feasible = (np.array([extended(e[key], length) for e in episodes]) for key in ("objective_w", "power_w"))
    case = ", ".join(f"{key} = {value}" for key, value in point.value.items())
    iterations = np.concatenate([episode["iterations"] for episode in episodes])
    rows = []
    for i in range(length):
        low, high = interval_db(objective[:, i]) or (None, None)
        row = {
            "policy": point.curve.name,
            "case": case,
            "iteration": i + 1,
            "power_dbm": to_dbm(objective[:, i].mean()),
        }
        row |= {"low_dbm": low, "high_dbm": high, "feasible_dbm": to_dbm(feasible[:, i].mean())}
        rows.append(row | {"stopped": np.mean(iterations <= i + 1)})
    return rows
