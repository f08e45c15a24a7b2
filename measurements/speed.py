"""Measure speed and memory as ratios within one run, and fill in docs/results.md. Keep the machine idle."""

import argparse
import itertools
import os
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import agents
import experts
from agents.training import train
from experts.paper.steps.convex import Beamforming, ConeSolver
from measurements.drops import many_drops, solutions_csv
from measurements.hardware import hardware
from measurements.matching import matching
from measurements.one_agent import gnn_speeds
from measurements.pages import Row, machine, publish, table, target
from measurements.problems import problems
from measurements.profile import stage_microseconds
from measurements.release import FIRST_STEP, against_release, cold_start, graphs_and_teams, searches
from measurements.throughput import families, throughput
from measurements.timing import Job, elapsed, one_by_one, peak_megabytes, run_python, seconds
from measurements.warehouse import queue_speeds, suite_times
from pass_env import Scenario, decode_observation
from pass_env.mobility.replay import Replay
from pass_env.objectives.registry import system_of

TRAVEL = ("corridor", "walking")
_COLLECT = ["-m", "pass_cli", "collect", "--force", "--out"]


def observations(count: int, **values: Any) -> np.ndarray:
    return gym.make_vec("PASS-v0", count, **values).reset(seed=0)[0]


def scs_solves(count: int) -> Job:
    channels = decode_observation(Scenario(), observations(count)).channel.sum(axis=-1) / 2 / 1e-11**0.5
    return one_by_one(partial(Beamforming(system_of(Scenario()).targets, 3, ConeSolver()), accuracy=1e-4), channels)


def optimizers() -> Iterator[Row]:
    obs = observations(40)
    jobs = {"scs": scs_solves(40)}
    cases = [("search", "default", 1), ("search", "discrete", 1), ("admm", "default", 30)]
    cases += [("bcd", "discrete", 300), ("bcd", "default", 300), ("search", "free", 50), ("search", "tdma", 10)]
    cases += [("planner", config, 2) for config in TRAVEL]
    for name, config, _ in cases:
        expert = experts.make(name, {"objective": config} if config == "tdma" else config)
        jobs[f"{name} {config}"] = one_by_one(expert.predict, observations(len(obs), config=expert.scenario))
    for config in TRAVEL:
        for name, policy in {
            "search": experts.make("search", config),
            "agent": agents.load("pretrained:gnn", config),
        }.items():
            jobs[f"{name} {config}"] = one_by_one(policy.predict, observations(len(obs), config=config))
    ms = {name: 1e3 * value / len(obs) for name, value in seconds(jobs, 3).items()}
    for name, config, limit in cases:
        own = ms[f"{name} {config}"]
        yield target(f"`{name}` frame ({config}) ÷ SCS solve", "", own / ms["scs"], high=limit)

    for config in TRAVEL:
        own = ms[f"agent {config}"]
        rival = ms[f"search {config}"]
        yield target(
            f"`pretrained:gnn` frame ÷ `search`, on `{config}`",
            "",
            own / rival,
            high=1,
        )


def learners(folder: Path) -> Iterator[Row]:
    """The time to decide one frame, alone."""
    policies = {name: agents.load(f"pretrained:{name}", Scenario()) for name in ("default", "hotspot", "factory")}
    for recipe in ("ppo", "ppo_per_antenna"):
        brief = {"steps": 20_000, "eval_episodes": 2}
        policies[recipe] = agents.load(train("ppo", folder / recipe, recipe=recipe, options=brief), Scenario())
    deciders = policies | {"search": experts.make("search", Scenario())}
    obs = observations(200)
    times = seconds({name: one_by_one(one.predict, obs) for name, one in deciders.items()})
    for name in policies:
        yield target(f"the agent `{name}`: a frame ÷ `search`", "", times[name] / times["search"], high=1)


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
    times = seconds(jobs, 5, min)  # the worst of five ratios of medians would mostly measure the noise
    ratio, name = max((10 * times[f"{name}-5000"] / times[f"{name}-500"], name) for name in formats)
    yield target(
        "reading a trace, 100 000 ÷ 10 000 rows", f"{times[f'{name}-5000']:.2f} s ({name}, the worst)", ratio, high=12
    )


def processes(folder: Path) -> Iterator[Row]:
    run_python(*_COLLECT, folder / "timed", "--episodes", 2)  # so that the timed runs compile nothing
    collecting = partial(elapsed, *_COLLECT, folder / "timed", "--episodes", 800, "--jobs")
    one, two = np.median([[collecting(jobs) for jobs in (1, 2)] for _ in range(3)], axis=0)
    yield target("collecting 800 episodes, one job ÷ two", f"{one:.1f} and {two:.1f} s", one / two, 1.7)
    starts = {"step": partial(run_python, "-c", FIRST_STEP), "help": partial(run_python, "-m", "pass_cli", "--help")}
    step_s, help_s = seconds(starts).values()
    yield target("import, make and one step, s", "warm cache", step_s, high=2)
    yield target("`pass-gym --help`, s", "warm cache", help_s, high=0.5)


def memory(folder: Path) -> Iterator[Row]:
    sets = {folder / "warm": 20, folder / "few": 200, folder / "many": 2000}  # the first may compile, so it is left out
    cheap = ["--expert", "search:effort=0.1", "--episodes"]
    peaks = {
        "collecting": [peak_megabytes(*_COLLECT, out, *cheap, n) for out, n in sets.items()],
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
    for what, (_, few, many) in peaks.items():
        yield target(f"peak memory {what}, 2000 ÷ 200 episodes", f"{many:.0f} and {few:.0f} MB", many / few, high=1.2)


def _profile(folder: Path) -> Iterator[Row]:
    agent: Any = agents.load("pretrained:default", Scenario())
    stages = stage_microseconds(agent.weights)
    print(table(["stage", "µs"], [(name, f"{us:.2f}") for name, us in stages.items()]))
    return iter(())


SECTIONS: dict[str, Callable[[Path], Iterator[Row]]] = {
    "throughput": lambda _: throughput(),
    "families": lambda _: families(),
    "graphs": graphs_and_teams,
    "optimizers": lambda _: optimizers(),
    "gnn": lambda folder: gnn_speeds(folder, scs_solves(40), 40),
    "searches": searches,
    "drops": many_drops,
    "solutions": solutions_csv,
    "suites": suite_times,
    "traces": traces,
    "processes": processes,
    "memory": memory,
    "profile": _profile,
    "agents": learners,
    "problems": lambda _: problems(),
    "hardware": lambda _: hardware(scs_solves(40), 40),
    "queues": lambda _: queue_speeds(scs_solves(40), 40),
    "match": lambda _: matching(),
    "cold": cold_start,
    "release": against_release,
}
_IN_THE_MANUAL = ("graphs", "optimizers", "gnn", "searches", "drops", "suites")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=SECTIONS, help="Measure this section alone. Repeatable.")
    names = parser.parse_args().only or SECTIONS
    checks = []
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each timed process would compile its imports again
    publish("machine", machine())
    with tempfile.TemporaryDirectory() as folder:
        for name in names:
            rows = []
            for row in SECTIONS[name](Path(folder)):
                print(*row, sep=" | ", flush=True)
                rows.append(row)
            if name in _IN_THE_MANUAL:
                publish(name, table(["quantity", "measured", "value"], (row[:3] for row in rows)))
            checks += rows
    print("\n", table(["check", "measured", "value", "target", "met"], checks))


if __name__ == "__main__":
    main()
