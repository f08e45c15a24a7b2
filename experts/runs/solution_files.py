"""A solved frame on disk: its numbers, its iteration history and a convergence plot."""

from pathlib import Path
from typing import Any

import numpy as np

from experts.base import Solution
from pass_env.files.atomic import write_bytes, write_csv, write_json
from pass_env.objectives import BaseObjective
from pass_env.pictures.plotting import legend, literal, new_figure, png
from pass_env.support.arrays import Array

FORMAT_VERSION = 4
OUTPUTS = NUMBERS, HISTORY, PLOT = "solution.json", "history.csv", "convergence.png"


def _plain(values: Array) -> Any:
    if np.iscomplexobj(values):
        return {"real": np.real(values).tolist(), "imag": np.imag(values).tolist()}
    return np.asarray(values).tolist()


def write_solution(folder: Path, name: str, users: Array, solution: Solution, objective: BaseObjective) -> None:
    plain = ("status", "outage", "power_w", "transmit_power_w", "motion_energy_j", "antenna_x_m", "radiation")
    numbers = {key: np.asarray(getattr(solution, key)).tolist() for key in plain} | {
        "users_xy_m": users.tolist(),
        "sinr_db": None if solution.outage else [db if db > -np.inf else None for db in solution.sinr_db.tolist()],
        "beamformers_real": solution.beamformers.real.tolist(),
        "beamformers_imag": solution.beamformers.imag.tolist(),
    }
    numbers |= {key: None for key in ("power_w", "transmit_power_w") if np.isnan(getattr(solution, key))}
    history = solution.history
    numbers |= {key: np.asarray(value).tolist() for key, value in solution.info.items() if key not in numbers}
    if solution.variables:
        numbers["variables"] = {name: _plain(values) for name, values in solution.variables.items()}
    numbers |= objective.description()
    write_json(folder / NUMBERS, {"format_version": FORMAT_VERSION, **numbers})
    steps = np.arange(1, len(next(iter(history.values()))) + 1)
    write_csv(folder / HISTORY, [{"iteration": i, **{key: history[key][i - 1] for key in history}} for i in steps])

    figure, panels = new_figure(1 + ("residual" in history), 1, height=2.2 + ("residual" in history), sharex=True)
    labels = {"objective_w": "objective", "power_w": "best feasible", "rate_bps_hz": "best", "value": "best"}
    lines = {
        label: panels[0].plot(steps, objective.level(history[key]), ".-")[0]
        for key, label in labels.items()
        if key in history
    }
    legend(figure, lines)
    panels[0].set(title=literal(name), ylabel=literal(objective.axis_label))
    if "residual" in history:
        panels[1].semilogy(steps, history["residual"], color="0.3")
        panels[1].set_ylabel("squared residual")
    panels[-1].set_xlabel("iteration")
    write_bytes(folder / PLOT, png(figure))
