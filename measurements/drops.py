"""What a million drops cost `compare` and `study`, beside `evaluate` alone."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from agents.comparison import compare
from agents.studies import study
from measurements.pages import Row, target
from measurements.timing import peak_megabytes, seconds
from pass_env import Frame, evaluate, load_scenario
from pass_env.frames.frame import preinstalled

DROPS = 1_000_000
_FEW = 100_000
_ONE_POINT = {"figure": [{"name": "height", "field": "height_m", "values": [5], "policies": ["hold"]}]}


def many_drops(folder: Path) -> Iterator[Row]:
    scenario = load_scenario("snapshot")
    users = np.random.default_rng(0).uniform((0, -20), (40, 20), (DROPS, scenario.n_users, 2))
    x = preinstalled(scenario)
    runs = (folder / f"drops-{i}" for i in range(99))
    jobs = {
        "evaluate": partial(evaluate, scenario, Frame(users, x), x, np.full(x.shape, 0.5)),
        "compare": lambda: compare(["hold"], next(runs), scenario, drops=users),
        "study": lambda: study(_ONE_POINT, next(runs), scenario, drops=users),
    }
    times = seconds(jobs, 3)
    for name in ("compare", "study"):
        measured = f"{times[name]:.2f} and {times['evaluate']:.2f} s"
        yield target(
            f"`hold` on a million drops, `{name}` ÷ `evaluate`", measured, times[name] / times["evaluate"], high=10
        )
    peaks = []
    for count in (_FEW, DROPS):
        np.save(file := folder / f"{count}.npy", users[:count])
        command = ["compare", "hold", "--config", "snapshot", "--drops", file, "--out", next(runs)]
        peaks.append(peak_megabytes("-m", "pass_cli", *command))
    needed_mb = (DROPS - _FEW) * (users[0].nbytes + users.itemsize) / 1e6
    growth_mb = peaks[1] - peaks[0]
    what = "memory for 900 000 more drops ÷ what they and their values take"
    yield target(what, f"{growth_mb:.0f} and {needed_mb:.0f} MB", growth_mb / needed_mb, high=1)
