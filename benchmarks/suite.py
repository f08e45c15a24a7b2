"""Make suite 2: tune each candidate's simple rivals, test it for room, and freeze the tasks that have some.

A released suite never changes, so this writes into a folder of your choice. What is finished there is kept.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np

from agents.benchmark.run import anchored
from agents.benchmark.suite import HardTask, stored_suite
from benchmarks.pages import table
from benchmarks.rivals import KINDS, THOROUGH, loss_of
from experts.runs.jobs import Workers
from pass_env import Scenario, load_scenario
from pass_env.files.atomic import write_json
from pass_env.scenario.seeds import episode_seeds

# Each candidate's scenario, shipped agent and episodes. Its test seeds follow from its place here.
CANDIDATES: dict[str, tuple[Scenario, str, int]] = {
    "warehouse": (load_scenario("warehouse"), "warehouse", 160),
    "warehouse_large": (load_scenario("warehouse_large"), "warehouse", 80),
    "dear_motor": (load_scenario("walking", motor_power_w=0.35), "walking_mixed", 64),
    "dearer_motor": (load_scenario("walking", motor_power_w=0.6), "walking_mixed", 64),
    "crowd": (load_scenario("walking", n_users=8), "walking_mixed", 12),
}
_RULED_OUT = ("crowd",)  # by the hand rule alone, so that an hour of tuning the other rivals could change nothing
LEAST_ERRORS, LEAST_DB, LEAST_PART = 5, 0.4, 0.04
_FIRST_SEED, _CHOOSING_EPISODES = 2_000_000, 8


def room_of(task: HardTask) -> tuple[float, float, bool]:
    """The planner's lead, in dB for power and else as a part; that lead in standard errors; and the verdict."""
    objective, (simple, planned) = task.objective, map(np.array, task.frozen)
    leads = objective.loss(simple) - objective.loss(planned)
    errors = leads.mean() / leads.std(ddof=1) * np.sqrt(len(leads))
    if objective.has_targets:
        lead = task.level(simple.mean()) - task.level(planned.mean())
    else:
        lead = leads.mean() / abs(simple.mean())
    return lead, errors, errors >= LEAST_ERRORS and lead >= (LEAST_DB if objective.has_targets else LEAST_PART)


def _tuned(name: str, path: Path) -> dict[str, Any]:
    if not path.exists():
        scenario = CANDIDATES[name][0]
        rivals = {
            kind: tune(scenario, THOROUGH) for kind, tune in KINDS.items() if kind == "rule" or name not in _RULED_OUT
        }
        seeds = episode_seeds("validation", 1, _CHOOSING_EPISODES)
        write_json(
            path, {"rivals": rivals, "losses": {kind: loss_of(scenario, seeds, one) for kind, one in rivals.items()}}
        )
    return json.loads(path.read_text("utf-8"))


def _candidate(name: str, out: Path, workers: Workers) -> tuple[HardTask, dict[str, str]]:
    (scenario, agent, episodes), found = CANDIDATES[name], _tuned(name, out / f"{name}.json")
    task = HardTask(
        scenario=scenario,
        first_seed=_FIRST_SEED + 1000 * list(CANDIDATES).index(name),
        pretrained=agent,
        simple_policy=found["rivals"][min(found["losses"], key=found["losses"].get)],
        simple=[0] * episodes,
        planner=[0] * episodes,
    )
    return anchored({name: task}, out / name, 2, workers)[name], found["rivals"]


def _row(name: str, task: HardTask) -> list[str]:
    (lead, errors, passes), levels = room_of(task), (f"{np.mean(one):.2f} {task.objective.unit}" for one in task.frozen)
    simple = f"`{task.simple_policy.partition(':')[0]}`"
    return [
        f"`{name}`",
        str(len(task.seeds)),
        simple,
        *levels,
        f"{lead:.1%}",
        f"{errors:.0f}",
        "yes" if passes else "no",
    ]


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.suite", description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/suite"))
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--only", action="append", choices=CANDIDATES, help="Test this candidate, and freeze nothing.")
    args, tasks, rivals = parser.parse_args(), {}, {}
    for name in args.only or CANDIDATES:
        tasks[name], rivals[name] = _candidate(name, args.out, Workers(args.jobs))
        print(*_row(name, tasks[name]), flush=True)
    if not args.only:
        header = [
            "candidate",
            "episodes",
            "best simple policy",
            "its figure",
            "`planner`",
            "lead",
            "in standard errors",
        ]
        print(table([*header, "enters"], [_row(*pair) for pair in tasks.items()]))
        kept = {name: task for name, task in tasks.items() if room_of(task)[2]}
        by_kind = {kind: {name: rivals[name][kind] for name in kept} for kind in KINDS}
        write_json(args.out / "suites" / "2.json", stored_suite(kept))
        write_json(args.out / "rivals" / "2.json", {"format_version": 1, "rivals": by_kind})


if __name__ == "__main__":
    main()
