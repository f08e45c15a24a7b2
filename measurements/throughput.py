"""Frames a second across sizes, objectives and channels, and how much of the processor's arithmetic the slowest use."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

import experts
from measurements.pages import Row, publish, table, target
from measurements.probe import stepping
from measurements.script import Script
from measurements.timing import one_by_one, seconds
from pass_env import Scenario, decode_observation
from pass_env.compiled import LANES, Array, kernel
from pass_env.compiled.lanes import load_pack, store_pack
from pass_env.compiled.threads import over_rows, thread_count

_SIZES = ((2, 4, 2), (4, 4, 4), (8, 8, 8), (16, 16, 16))
CASES: dict[str, dict[str, Any]] = {
    "default": {},
    **{f"M, N, K = {m}, {n}, {k}": {"n_waveguides": m, "n_antennas": n, "n_users": k} for m, n, k in _SIZES},
    **{f"`{name}`": {"objective": name} for name in ("sum_rate", "min_rate", "tdma")},
    "waveguide loss": {"waveguide_loss_db_per_m": 0.08},
    "`factory`": {"config": "factory"},
    "default, with aim": {"control": "aim"},
    **{f"`{name}`, with travel": {"config": name, "control": "travel"} for name in ("corridor", "walking")},
}
FAMILY_CASES = {
    f"`{family}`, with {control}": {"family": family, "control": control}
    for family in ("halls", "racks")
    for control in ("team", "graph")
}
# The least speed of a batch, and of one environment, over Pendulum-v1's.
_TARGETS = {"default": (18, 1), "`tdma`": (8, 0.4)} | {
    name: (1, 0) for name, case in CASES.items() if "control" in case
}
_SLOWEST = ("M, N, K = 16, 16, 16", "`factory`", "default, with aim", "`corridor`, with travel")
_ROUNDS = 2_000_000


@kernel
def _multiply_and_add(first: int, last: int, values: Array) -> None:
    for i in range(first, last):
        a = x = load_pack(values[i], 0)
        b = a + 1
        c = a + 2
        d = a + 3
        e = a + 4
        for _ in range(_ROUNDS):
            a = a * x + x
            b = b * x + x
            c = c * x + x
            d = d * x + x
            e = e * x + x
        store_pack(values[i], 0, (a + b + c + d + e) / 10)


def operations(scenario: Scenario, lines_up: bool) -> float:
    """The fewest float64 operations that our algorithms need for a frame. One in float32 counts as half."""
    k = scenario.n_users
    m = scenario.n_waveguides
    n = scenario.n_antennas
    link = 45
    wave = 36
    newton_steps = 3
    total = 2 * k * m * n * link + 4 * k * k * m + newton_steps * (6 * k**3 + 10 * k * k)
    total += 2 * k * m * (n + 1) * 32 * wave * (scenario.rician_k_db is not None)
    total += 2 * k * m * n * 15 * len(scenario.obstacles or ())
    return total + lines_up * m * n * 64 * (k * link + 4 * (5 * k * k + 4 * k + 12) / 2)


def throughput() -> Iterator[Row]:
    rows = []
    limits = []
    threads = thread_count()
    for name, case in CASES.items():
        batch = gym.make_vec("PASS-v0", 1024, **case)
        single = gym.make("PASS-v0", **case)
        scenario = batch.scenario
        obs = gym.make_vec("PASS-v0", 10 if scenario.n_users < 8 else 2, config=scenario).reset(seed=0)[0]
        steps = 101 if operations(scenario, "control" in case) < 1e4 and not name.endswith(("rate`", "travel")) else 5
        counts = {"pendulum": 3000, "batch": 1024 * (steps - steps // 101), "single": 30 * steps + 150}
        jobs = {"pendulum": stepping(gym.make("Pendulum-v1"), 3000), "batch": stepping(batch, steps)}
        jobs["single"] = stepping(single, counts["single"])
        jobs["script"] = one_by_one(Script(scenario).frame, decode_observation(scenario, obs[:4]).users_xy_m)
        jobs["search"] = one_by_one(experts.make("search", scenario).predict, obs)
        jobs["peak"] = partial(over_rows, _multiply_and_add, threads, 1, np.full((threads, LANES), 0.5))
        counts |= {"script": len(obs[:4]), "search": len(obs), "peak": threads * _ROUNDS * 10 * LANES}
        rates = {job: counts[job] / value for job, value in seconds(jobs, 9 if name in _TARGETS else 3).items()}
        ratios = [rates[job] / rates["pendulum"] for job in ("batch", "single")]
        rows.append(
            [
                name,
                _rounded(rates["batch"]),
                f"{ratios[0]:.2g}",
                *(_rounded(rates[job]) for job in ("single", "script", "search")),
            ]
        )
        for what, ratio, least in zip(("a batch", "one environment"), ratios, _TARGETS.get(name, ()), strict=False):
            if least:
                yield target(f"{name}: {what} ÷ Pendulum-v1", "", ratio, least)
        if name in _SLOWEST:
            needed = operations(scenario, "control" in case)
            limits.append(
                [name, _rounded(needed), f"{rates['peak'] / 1e9:.0f}", f"{rates['peak'] / needed / rates['batch']:.1f}"]
            )
        if name == "default":
            rows.insert(0, ["Pendulum-v1", "", "", _rounded(rates["pendulum"]), "", ""])
    header = ["scenario", "batch of 1024", "÷ Pendulum-v1", "one environment", "NumPy and CVXPY script", "`search`"]
    publish("throughput", table(header, rows))
    print(table(["batch", "operations in a frame", "peak, 10⁹ a second", "time ÷ the limit"], limits))


def families() -> Iterator[Row]:
    """Publish the speeds of the two controls that play families. A single environment's new draws are counted."""
    rows = []
    for name, case in FAMILY_CASES.items():
        jobs = {
            "pendulum": stepping(gym.make("Pendulum-v1"), 3000),
            "single": stepping(gym.make("PASS-v0", **case), 600),
        }
        jobs["batch"] = stepping(gym.make_vec("PASS-v0", 1024, **case), 10)
        times = seconds(jobs, 5)
        batch = 10_240 / times["batch"]
        rows.append([name, _rounded(batch), f"{batch * times['pendulum'] / 3000:.2g}", _rounded(600 / times["single"])])
    publish("families", table(["family", "batch of 1024", "÷ Pendulum-v1", "one environment"], rows))
    return iter(())  # it has no targets


def _rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):,g}" if value < 1e5 else f"{float(f'{value:.2g}'):,.0f}"
