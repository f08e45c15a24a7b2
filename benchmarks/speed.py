"""Measure speed and memory as ratios within one run, and fill in docs/performance.md. Keep the machine idle."""

import itertools
import tempfile
import timeit
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import agents
import experts
from agents.training import train
from benchmarks.pages import machine, publish, table
from benchmarks.profile import stage_microseconds
from benchmarks.timing import Job, peak_megabytes, run_python, seconds
from experts.convex import Beamforming, Solver
from pass_env import Scenario, decode_observation
from pass_env.physics.system import system_of
from pass_env.units import to_dbm

PAGE = "performance.md"
Row = list[str]


def target(what: str, measured: str, value: float, low: float = -np.inf, high: float = np.inf) -> Row:
    goal = f"≥ {low:g}" if high == np.inf else f"≤ {high:g}"
    return [what, measured, f"{value:.2f}", goal, "yes" if low <= value <= high else "**no**"]


def stepping(env: Any, steps: int) -> Job:
    """Random actions, drawn beforehand; resets are counted."""
    env.reset(seed=0)
    actions, single = [env.action_space.sample() for _ in range(16)], isinstance(env, gym.Env)

    def job() -> None:
        for action in itertools.islice(itertools.cycle(actions), steps):
            if env.step(action)[3] is True and single:
                env.reset()

    return job


def observations(count: int, **values: Any) -> np.ndarray:
    return gym.make_vec("PASS-v0", count, **values).reset(seed=0)[0]


def one_by_one(function: Any, items: Any) -> Job:
    return lambda: [function(item) for item in items]


def environments() -> Iterator[Row]:
    jobs = {name: stepping(gym.make(name), 10_000) for name in ("Pendulum-v1", "PASS-v0")}
    times = seconds(jobs | {"batch": stepping(gym.make_vec("PASS-v0", 1024), 101)}, 15)  # 100 frames and a reset
    pendulum, single, batch = 10_000 / times["Pendulum-v1"], 10_000 / times["PASS-v0"], 102_400 / times["batch"]
    yield target("one environment ÷ Pendulum-v1", f"{single:,.0f} and {pendulum:,.0f} steps/s", single / pendulum, 0.5)
    yield target("1024 environments ÷ Pendulum-v1", f"{batch:,.0f} frames/s", batch / pendulum, 8)


def optimizers() -> Iterator[Row]:
    obs, system = observations(40), system_of(Scenario())
    channels = decode_observation(Scenario(), obs).channel.sum(axis=-1) / 2 / 1e-11**0.5
    jobs = {"scs": one_by_one(partial(Beamforming(system.targets, 3, Solver()), accuracy=1e-4), channels)}
    cases = [("search", "default", 1), ("search", "discrete", 1), ("admm", "default", 30)]
    cases += [("bcd", "discrete", 300), ("bcd", "default", 300)]
    jobs |= {f"{name} {config}": one_by_one(experts.make(name, config).predict, obs) for name, config, _ in cases}
    ms = {name: 1e3 * value / len(obs) for name, value in seconds(jobs, 5).items()}
    for name, config, limit in cases:
        own = ms[f"{name} {config}"]
        yield target(
            f"`{name}` frame ({config}) ÷ SCS solve", f"{own:.2f} and {ms['scs']:.2f} ms", own / ms["scs"], high=limit
        )


def learner(agent: Any) -> Row:
    obs = observations(1024)
    policies = {"agent": agent} | {
        f"search:effort={e}": experts.make("search", effort=e) for e in (0.04, 0.06, 0.08, 0.125, 1)
    }
    times, rows = seconds({name: partial(policy.predict, obs) for name, policy in policies.items()}), []
    for name, policy in policies.items():
        env = gym.make_vec("PASS-v0", len(obs))
        power_w = env.step(policy.predict(env.reset(seed=0)[0])[0])[4]["power_w"].mean()
        rows.append([name, f"{1e6 * times[name] / len(obs):.0f}", f"{to_dbm(power_w):.2f}"])
    publish(PAGE, "effort", table(["policy", "µs per frame", "power, dBm"], rows))
    return target(
        "batched `search` ÷ agent", f"{rows[-1][1]} and {rows[0][1]} µs", times["search:effort=1"] / times["agent"], 5
    )


def processes(folder: Path) -> Iterator[Row]:
    collect = ["-m", "pass_cli", "collect", "--force", "--out"]
    runs = [partial(run_python, *collect, folder / "timed", "--episodes", 800, "--jobs", n) for n in (1, 2)]
    one, two = (timeit.timeit(run, number=1) for run in runs)
    yield target("collecting 800 episodes, one job ÷ two", f"{one:.1f} and {two:.1f} s", one / two, 1.7)
    sets = [folder / "few", folder / "many"]
    cheap = ["--expert", "search:effort=0.1", "--episodes"]
    peaks = {
        "collecting": [peak_megabytes(*collect, out, *cheap, n) for out, n in zip(sets, (200, 2000), strict=True)],
        "cloning": [
            peak_megabytes("-m", "pass_cli", "train", "bc", "--demos", out, "--steps", 1000, "--out", f"{out}-bc")
            for out in sets
        ],
    }
    for what, (few, many) in peaks.items():
        yield target(f"peak memory {what}, 2000 ÷ 200 episodes", f"{many:.0f} and {few:.0f} MB", many / few, high=1.2)
    first_step = "import pass_env, gymnasium as g; e = g.make('PASS-v0'); e.reset(); e.step(e.action_space.sample())"
    starts = {"step": partial(run_python, "-c", first_step), "help": partial(run_python, "-m", "pass_cli", "--help")}
    step_s, help_s = seconds(starts).values()
    yield target("import, make and one step, s", "warm cache", step_s, high=2)
    yield target("`pass-gym --help`, s", "warm cache", help_s, high=0.5)


def cost_curves() -> None:
    sizes = [(m, 4, 2) for m in (2, 4, 8, 16)] + [(4, n, 4) for n in (2, 4, 8, 16)]
    sizes += [(16, 4, k) for k in (4, 8, 16)] + [(8, 8, 8), (16, 16, 16)]
    rows = []
    for m, n, k in sizes:
        values = {"n_waveguides": m, "n_antennas": n, "n_users": k}
        jobs = {"step": stepping(gym.make_vec("PASS-v0", 64, **values), 101)}
        jobs["search"] = one_by_one(experts.make("search", values).predict, observations(5, **values))
        step, search = np.array(list(seconds(jobs, 3).values())) / (6400, 5)
        per_unit = 1e9 * step / (k * (m * n + k * (m + k))), 1e6 * search / (m * n * k * k)
        rows.append(
            [f"{m}, {n}, {k}", f"{1e6 * step:.1f}", f"{per_unit[0]:.0f}", f"{1e3 * search:.1f}", f"{per_unit[1]:.1f}"]
        )
    publish(PAGE, "curves", table(["M, N, K", "step, µs", "÷ (KMN + K²M + K³), ns", "search, ms", "÷ MNK², µs"], rows))


def main() -> None:
    publish(PAGE, "machine", machine())
    with tempfile.TemporaryDirectory() as name:
        agent: Any = agents.load(train("dagger", Path(name) / "agent", options={"steps": 1500}))
        rows = [*environments(), *optimizers(), learner(agent), *processes(Path(name))]
    publish(PAGE, "targets", table(["quantity", "measured", "value", "target", "met"], rows))
    publish(
        PAGE, "profile", table(["stage", "µs"], [(k, f"{v:.2f}") for k, v in stage_microseconds(agent.weights).items()])
    )
    cost_curves()


if __name__ == "__main__":
    main()
