"""How fast the warehouse, its planner and suite 3 run."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym

import agents
import experts
from measurements.pages import Row, target
from measurements.probe import stepping
from measurements.timing import Job, elapsed, one_by_one, seconds


def queue_speeds(scs: Job, solves: int) -> Iterator[Row]:
    env: Any = gym.make_vec("PASS-v0", solves, config="warehouse")
    rule = experts.make("dispatch", env)
    obs = env.reset(seed=0)[0]
    for _ in range(60):  # until the queues have filled
        obs = env.step(rule.predict(obs)[0])[0]
    jobs = {"pendulum": stepping(gym.make("Pendulum-v1"), 20_000), "scs": scs}
    for control in ("raw", "dispatch"):
        jobs[control] = stepping(gym.make_vec("PASS-v0", 1024, config="warehouse", control=control), 201)
    policies = {"planner": experts.make("planner", env), "agent": agents.load("pretrained:gnn", env)}
    times = seconds(jobs | {name: one_by_one(one.predict, obs) for name, one in policies.items()}, 3)
    pendulum = 20_000 / times["pendulum"]
    ms = {name: 1e3 * one / solves for name, one in times.items()}
    for control in ("raw", "dispatch"):
        rate = 1024 * 200 / times[control]
        measured = f"{rate:,.0f} and {pendulum:,.0f} frames a second"
        yield target(f"a batch of 1024 on `{control}` ÷ Pendulum-v1", measured, rate / pendulum, 1)
    for name, own in {"planner": "planner", "pretrained:gnn": "agent"}.items():
        yield target(f"`{name}` frame ÷ SCS solve", f"{ms[own]:.2f} ms", ms[own] / ms["scs"], high=2)


def suite_times(folder: Path) -> Iterator[Row]:
    command = ["benchmark", "pretrained", "--suite", "3", "--jobs", "2"]
    taken = elapsed("-m", "pass_cli", *command, "--out", folder / "suite-3")
    yield target(f"`pass-gym {' '.join(command)}`, s", "", taken, high=300)
