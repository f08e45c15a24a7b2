"""Measure speed and memory as ratios within one run, and fill in docs/performance.md. Keep the machine idle."""

import itertools
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import agents
import experts
from agents import pretrained
from agents.training import train
from benchmarks.pages import Row, machine, publish, publish_picture, table, target
from benchmarks.probe import stepping
from benchmarks.profile import stage_microseconds
from benchmarks.release import against_release
from benchmarks.timing import Job, peak_megabytes, run_python, seconds
from experts.steps.convex import Beamforming, Solver
from pass_env import Scenario, decode_observation
from pass_env.envs.rollout import batch_steps
from pass_env.mobility.replay import Replay
from pass_env.objectives.registry import system_of
from pass_env.pictures.plotting import Styles, legend, new_figure
from pass_env.support.units import to_dbm

PAGE = "performance.md"


def observations(count: int, **values: Any) -> np.ndarray:
    return gym.make_vec("PASS-v0", count, **values).reset(seed=0)[0]


def one_by_one(function: Any, items: Any) -> Job:
    return lambda: [function(item) for item in items]


def environments() -> Iterator[Row]:
    jobs = {name: stepping(gym.make(name), 10_000) for name in ("Pendulum-v1", "PASS-v0")}
    jobs["aim"] = stepping(gym.make_vec("PASS-v0", 1024, control="aim"), 20)
    jobs["tdma"] = stepping(gym.make("PASS-v0", objective="tdma"), 10_000)
    jobs["tdma batch"] = stepping(gym.make_vec("PASS-v0", 1024, objective="tdma"), 101)
    times = seconds(jobs | {"batch": stepping(gym.make_vec("PASS-v0", 1024), 101)}, 15)  # 100 frames and a reset
    pendulum, single, batch = 10_000 / times["Pendulum-v1"], 10_000 / times["PASS-v0"], 102_400 / times["batch"]
    yield target("one environment ÷ Pendulum-v1", f"{single:,.0f} and {pendulum:,.0f} steps/s", single / pendulum, 1)
    yield target("1024 environments ÷ Pendulum-v1", f"{batch:,.0f} frames/s", batch / pendulum, 18)
    aim = 20 * 1024 / times["aim"]
    yield target('1024 with `control="aim"` ÷ Pendulum-v1', f"{aim:,.0f} frames/s", aim / pendulum, 1)
    single, batch = 10_000 / times["tdma"], 102_400 / times["tdma batch"]
    yield target("one with `tdma` ÷ Pendulum-v1", f"{single:,.0f} steps/s", single / pendulum, 0.4)
    yield target("1024 with `tdma` ÷ Pendulum-v1", f"{batch:,.0f} frames/s", batch / pendulum, 8)


def optimizers() -> Iterator[Row]:
    obs, system = observations(40), system_of(Scenario())
    channels = decode_observation(Scenario(), obs).channel.sum(axis=-1) / 2 / 1e-11**0.5
    jobs = {"scs": one_by_one(partial(Beamforming(system.targets, 3, Solver()), accuracy=1e-4), channels)}
    cases = [("search", "default", 1), ("search", "discrete", 1), ("admm", "default", 30)]
    cases += [("bcd", "discrete", 300), ("bcd", "default", 300), ("search", "free", 50), ("search", "tdma", 10)]
    for name, config, _ in cases:
        expert = experts.make(name, {"objective": config} if config == "tdma" else config)
        jobs[f"{name} {config}"] = one_by_one(expert.predict, obs)
    ms = {name: 1e3 * value / len(obs) for name, value in seconds(jobs, 5).items()}
    for name, config, limit in cases:
        own = ms[f"{name} {config}"]
        yield target(
            f"`{name}` frame ({config}) ÷ SCS solve", f"{own:.2f} and {ms['scs']:.2f} ms", own / ms["scs"], high=limit
        )


def learners(folder: Path) -> Iterator[Row]:
    """Power against the time to decide one frame, alone."""
    scenario, brief = Scenario(episode_frames=40), {"steps": 300_000, "eval_every": 300_000, "eval_episodes": 2}
    shipped = [f"pretrained:{name}" for name in pretrained.ABOUT]
    policies = {name: agents.load(name, scenario) for name in shipped}
    for name, recipe in {"ppo": None, "ppo_per_antenna": "ppo_per_antenna"}.items():
        policies[name] = agents.load(train("ppo", folder / name, recipe=recipe, options=brief))
    efforts = {
        f"search:effort={effort}": experts.make("search", effort=effort)
        for effort in (0.04, 0.08, 0.125, 0.25, 0.5, 1, 4)
    }
    policies, obs = policies | efforts, observations(200)
    us = {
        name: 1e6 * value / len(obs)
        for name, value in seconds({n: one_by_one(p.predict, obs) for n, p in policies.items()}).items()
    }
    steps = {name: batch_steps(scenario, policy, range(40)) for name, policy in policies.items()}
    dbm = {name: to_dbm(np.mean([info["power_w"] for *_, info in own])) for name, own in steps.items()}

    shown = ["pretrained:default", "ppo"]
    figure, (axes,) = new_figure()
    styles = Styles(["search", *shown])
    lines = {"search, by effort": axes.plot([us[n] for n in efforts], [dbm[n] for n in efforts], **styles["search"])[0]}
    lines |= {
        name: axes.plot(us[name], dbm[name], **styles[name] | {"linestyle": "", "markersize": 6})[0] for name in shown
    }
    axes.set(xscale="log", xlabel="time to decide one frame (µs)", ylabel="average power (dBm)")
    axes.set_xticks([100, 200, 500, 1000], ["100", "200", "500", "1000"])
    axes.minorticks_off()
    legend(figure, lines)
    publish_picture("effort", figure)
    publish(
        PAGE,
        "effort",
        table(
            ["policy", "µs", "power, dBm"], [(f"`{n}`", f"{us[n]:.0f}", f"{dbm[n]:.2f}") for n in [*shown, *efforts]]
        ),
    )
    for name in [*shipped, "ppo", "ppo_per_antenna"]:
        yield target(f"`{name}` frame ÷ `search`", f"{us[name]:.0f} µs", us[name] / us["search:effort=1"], high=1)


def traces(folder: Path) -> Iterator[Row]:
    """The worst growth among the formats, for 20 users."""
    formats = {
        "table": ("t,id,x,y\n", "{t},{k},{x},{k}\n", ""),
        "ETH": ("", "{t} {k} {x} {k}\n", ""),
        "ONE": ("0 9 0 9 0 9\n", "{t} {k} {x} {k}\n", ""),
        "ns-2": (
            "".join(f"$n({k}) set {a}_ 1\n" for k in range(20) for a in "XY"),
            '$ns_ at {t} "$n({k}) setdest {x} {k} 1"\n',
            "",
        ),
        "SUMO": (
            "<fcd-export>",
            '<timestep time="{t}"><person id="{k}" x="{x}" y="{k}"/></timestep>\n',
            "</fcd-export>",
        ),
    }
    jobs = {}
    for (name, (head, row, tail)), steps in itertools.product(formats.items(), (500, 5000)):
        rows = (row.format(t=t, k=k, x=t % 50 / 4) for t in range(steps) for k in range(20))
        (path := folder / f"{name}-{steps}").write_text(head + "".join(rows) + tail)
        # The short file is read ten times, so that a slow spell is as likely to hit either job.
        jobs[path.name] = one_by_one(Replay, [Scenario(trace=path)] * (5000 // steps))
    times = seconds(jobs, 7, min)  # the worst of five ratios of medians would mostly measure the noise
    ratio, name = max((10 * times[f"{name}-5000"] / times[f"{name}-500"], name) for name in formats)
    yield target(
        "reading a trace, 100 000 ÷ 10 000 rows", f"{times[f'{name}-5000']:.2f} s ({name}, the worst)", ratio, high=12
    )


def processes(folder: Path) -> Iterator[Row]:
    collect = ["-m", "pass_cli", "collect", "--force", "--out"]
    runs = {f"{n}": partial(run_python, *collect, folder / "timed", "--episodes", 800, "--jobs", n) for n in (1, 2)}
    one, two = seconds(runs, 2).values()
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
    scan = "import experts as e, pass_env as p; e.make('elementwise', p.load_scenario('free', objective='tdma'), "
    scan += "sweeps=1, step_m={}).solve([[7, -5], [26, 2], [19, 12]])"
    few, many = [peak_megabytes("-c", scan.format(step_m)) for step_m in (1e-3, 1e-3, 1e-4)][
        1:
    ]  # the first may compile
    yield target(
        "peak memory with `tdma`, 400 000 ÷ 40 000 stops", f"{many:.0f} and {few:.0f} MB", many / few, high=1.2
    )
    for what, (few, many) in peaks.items():
        yield target(f"peak memory {what}, 2000 ÷ 200 episodes", f"{many:.0f} and {few:.0f} MB", many / few, high=1.2)
    first_step = "import pass_env, gymnasium as g; e = g.make('PASS-v0'); e.reset(); e.step(e.action_space.sample())"
    starts = {"step": partial(run_python, "-c", first_step), "help": partial(run_python, "-m", "pass_cli", "--help")}
    step_s, help_s = seconds(starts).values()
    yield target("import, make and one step, s", "warm cache", step_s, high=2)
    yield target("`pass-gym --help`, s", "warm cache", help_s, high=0.5)


def cost_curves() -> None:
    sizes = [(2, 4, 2), (16, 4, 2), (4, 4, 4), (4, 16, 4), (16, 4, 16), (8, 8, 8), (16, 16, 16)]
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
    agent: Any = agents.load("pretrained:default")
    stages = stage_microseconds(agent.weights)
    publish(PAGE, "profile", table(["stage", "µs"], [(name, f"{us:.2f}") for name, us in stages.items()]))
    cost_curves()
    with tempfile.TemporaryDirectory() as name:
        folder, rows = Path(name), []
        for row in itertools.chain(environments(), optimizers(), learners(folder), traces(folder), processes(folder)):
            print(*row, sep=" | ", flush=True)
            rows.append(row)
        publish(PAGE, "speeds", table(["quantity", "measured", "value"], (row[:3] for row in rows)))
        print("\n", table(["check", "measured", "value", "target", "met"], [*rows, *against_release(folder)]))


if __name__ == "__main__":
    main()
