"""The warehouse: every policy's delay against a plain index rule, and how fast it all runs."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch

import agents
import experts
from agents.benchmark.suite import load_rivals
from agents.judging.statistics import interval
from agents.legacy.dispatcher.network import LAYERS
from agents.loading import policy_of
from agents.policies.module import Layers
from agents.training import train
from benchmarks.pages import Row, publish, table, target
from benchmarks.probe import stepping
from benchmarks.timing import Job, elapsed, one_by_one, seconds
from benchmarks.training import runs_of
from pass_env import load_scenario
from pass_env.envs.rollout import batch_steps
from tests.problems import IndexRule

_SEEDS = range(3_000_000, 3_000_128)


def _rows(policies: dict[str, Any]) -> Iterator[list[str]]:
    reference = None
    for name, policy in policies.items():
        infos = [(info["value"], info["backlog"]) for *_, info in batch_steps(policy.scenario, policy, _SEEDS)]
        values, backlogs = map(np.array, zip(*infos, strict=True))
        means, tail = values.mean(axis=0), np.percentile(backlogs, 95, axis=(0, 2)).mean()
        reference = means if reference is None else reference
        low, high = interval(means, reference, shown=np.asarray) or ()
        paired = "" if means is reference else f"{np.mean(means - reference):+.2f} [{low:+.2f}, {high:+.2f}]"
        yield [name, f"{means.mean():.2f}", f"{means.mean() / reference.mean():.2f}", paired, f"{tail:.1f}"]


def delays(folder: Path) -> None:
    """`folder` holds the trained agents."""
    hall, rivals = load_scenario("warehouse"), load_rivals(2)
    torch.manual_seed(0)
    untrained = policy_of(Layers("dispatcher", LAYERS).checkpoint(), hall)
    with tempfile.TemporaryDirectory() as blank:  # its one update changes no weight
        options = {"steps": 1, "eval_episodes": 1, "learning_rate": 1e-30}
        blank_ppo = agents.load(train("ppo", blank, hall, recipe="ppo_dispatch", options=options), hall)
    learned = {name: agents.load(runs_of(folder, f"{name}_warehouse")[0], hall) for name in ("sac", "ppo", "dagger")}
    policies = {
        "the plain index rule": IndexRule(hall),
        "`hold`": experts.make("hold", hall),
        "the dispatcher, untrained": untrained,
        "PPO on `dispatch`, untrained": blank_ppo,
        "the best constant action": experts.make(rivals["constant"]["warehouse"], hall),
        "SAC on `dispatch`": learned["sac"],
        "PPO on `dispatch`": learned["ppo"],
        "`dispatch`, our hand rule": experts.make("dispatch", hall),
        "the dispatcher, by DAgger from `planner`": learned["dagger"],
        "`planner`": experts.make("planner", hall),
        "`pretrained:warehouse`": agents.load("pretrained:warehouse", hall),
        "`planner`, told the future (privileged)": experts.make("planner", hall, forecast=True),
    }
    header = ["policy", "delay, s", "÷ the index rule", "less the index rule, s", "95th percentile of backlog, bit/Hz"]
    publish("warehouse.md", "delays", table(header, _rows(policies)))


def queue_speeds(scs: Job, solves: int) -> Iterator[Row]:
    env: Any = gym.make_vec("PASS-v0", solves, config="warehouse")
    rule, obs = experts.make("dispatch", env), env.reset(seed=0)[0]
    for _ in range(60):  # until the queues have filled
        obs = env.step(rule.predict(obs)[0])[0]
    jobs = {"pendulum": stepping(gym.make("Pendulum-v1"), 20_000), "scs": scs}
    for control in ("raw", "dispatch"):
        jobs[control] = stepping(gym.make_vec("PASS-v0", 1024, config="warehouse", control=control), 201)
    policies = {"planner": experts.make("planner", env), "agent": agents.load("pretrained:warehouse", env)}
    times = seconds(jobs | {name: one_by_one(one.predict, obs) for name, one in policies.items()}, 3)
    pendulum, ms = 20_000 / times["pendulum"], {name: 1e3 * one / solves for name, one in times.items()}
    for control in ("raw", "dispatch"):
        rate = 1024 * 200 / times[control]
        measured = f"{rate:,.0f} and {pendulum:,.0f} frames a second"
        yield target(f"a batch of 1024 on `{control}` ÷ Pendulum-v1", measured, rate / pendulum, 1)
    for name, own in {"planner": "planner", "pretrained:warehouse": "agent"}.items():
        yield target(f"`{name}` frame ÷ SCS solve", f"{ms[own]:.2f} ms", ms[own] / ms["scs"], high=2)
    with tempfile.TemporaryDirectory() as out:
        taken = elapsed("-m", "pass_cli", "benchmark", "pretrained", "--suite", 2, "--jobs", 2, "--out", out)
    yield target("`pass-gym benchmark pretrained --suite 2 --jobs 2`, s", "", taken, high=600)
