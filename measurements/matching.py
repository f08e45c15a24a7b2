"""How near the rule `match` comes to `search` on static drops, and in what share of its time."""

from collections.abc import Iterator
from functools import partial

import gymnasium as gym

import experts
from measurements.pages import Row, target
from measurements.timing import seconds

_LARGE = {"n_waveguides": 4, "n_antennas": 8, "n_users": 4, "area_m": 20, "width_m": 10, "height_m": 2.5}
_LARGE |= {"carrier_hz": 30e9, "noise_dbm": -90, "power_budget_dbm": 10}
DROPS = 256
SEED = 7000


def matching() -> Iterator[Row]:
    for size, values in {"3, 4, 3": {}, "4, 8, 4": _LARGE}.items():
        envs = gym.make_vec("PASS-v0", DROPS, config="snapshot", objective="sum_rate", **values)
        rates = {}
        jobs = {}
        for name in ("match", "search"):
            jobs[name] = partial(experts.make(name, envs).predict, envs.reset(seed=SEED)[0])
            rates[name] = envs.step(jobs[name]()[0])[1].mean()
        times = seconds(jobs, 2)
        measured = "{match:.2f} and {search:.2f} bit/s/Hz".format(**rates)
        yield target(f"sum rate at ({size}), `match` ÷ `search`", measured, rates["match"] / rates["search"], 0.96)
        measured = f"{1e6 * times['search'] / DROPS:.0f} and {1e6 * times['match'] / DROPS:.0f} µs a drop"
        yield target(
            f"time of a batch at ({size}), `search` ÷ `match`", measured, times["search"] / times["match"], 100
        )
