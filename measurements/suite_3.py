"""Make suite 3: tune each family's simple rivals, test it for room, and freeze the tasks that have some.

The test for room is on validation seeds, so the test seeds decide nothing. A released suite never changes, so this
writes into a folder of your choice. What is finished there is kept.
"""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from agents.benchmark.anchored import AnchoredTask
from agents.benchmark.playing import PlayOptions
from agents.benchmark.run import measure_anchors
from agents.benchmark.suite import stored_suite
from experts.jobs import Workers
from measurements.pages import kept, publish, table
from measurements.rivals import KINDS, Tuning
from pass_env import load_family
from pass_env.files.atomic import write_json
from pass_env.scenario.seeds import episode_seeds

# Each candidate's episodes: in the test for room, and in the suite. Its test seeds follow from its place here.
CANDIDATES = {"halls": (24, 96), "halls_large": (24, 40), "racks": (48, 96), "corridors": (24, 48)}
IN_DB = ("racks",)
_RULED_OUT = ("corridors",)  # by a parked layout, so that tuning the slow `search` too could change nothing
_FIRST_SEED = 3_000_000
# For a task to have room, `planner` must lead by so many standard errors, and by so many dB or such a part.
_LEAST_ERRORS = 5
_LEAST_DB = 0.4
_LEAST_PART = 0.04


def room_of(task: AnchoredTask) -> tuple[float, float, bool]:
    """Return `planner`'s lead, in dB for power and else as a part; that lead in standard errors; and the verdict."""
    leads = task.objective.loss(np.array(task.simple)) - task.objective.loss(np.array(task.planner))
    errors = leads.mean() / leads.std(ddof=1) * np.sqrt(len(leads))
    lead = leads.mean() if task.in_db else leads.mean() / abs(np.mean(task.simple))
    return lead, errors, errors >= _LEAST_ERRORS and lead >= (_LEAST_DB if task.in_db else _LEAST_PART)


def tuned(name: str, out: Path) -> dict[str, Any]:
    """Each kind's best setting and its loss."""
    tuning = Tuning(load_family(name), name in IN_DB)
    kinds = [kind for kind in KINDS if kind != "search" or name not in _RULED_OUT]
    return {kind: kept(out / f"{name}-{kind}.json", partial(tuning.best, kind)) for kind in kinds}


def _measured(name: str, seeds: range, out: Path, folder: str, workers: Workers) -> AnchoredTask:
    family = load_family(name)
    task = AnchoredTask(
        scenario=family.base,
        family=family.stored(),
        average="db" if name in IN_DB else "plain",
        first_seed=seeds[0],
        pretrained="gnn",
        simple_policy=min(tuned(name, out).values(), key=lambda pair: pair[1])[0],
        simple=[0] * len(seeds),
        planner=[0] * len(seeds),
    )
    return measure_anchors({name: task}, out / folder / name, 3, PlayOptions(workers=workers))[name]


def _row(name: str, task: AnchoredTask) -> list[str]:
    lead, errors, passes = room_of(task)
    levels = (f"{np.mean(one):.2f} {task.objective.unit}" for one in (task.simple, task.planner))
    shown = f"{lead:.2f} dB" if task.in_db else f"{lead:.1%}"
    simple = task.simple_policy.partition(":")[0]
    return [f"`{name}`", f"`{simple}`", *levels, shown, f"{errors:.0f}", "yes" if passes else "no"]


def main() -> None:
    parser = argparse.ArgumentParser("python -m measurements.suite_3", description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/suite-3"))
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--only", action="append", choices=CANDIDATES, help="Test this candidate, and freeze nothing.")
    args = parser.parse_args()
    trials = {}
    out = args.out
    workers = Workers(args.jobs)
    for name in args.only or CANDIDATES:
        trials[name] = _measured(name, episode_seeds("validation", 1, CANDIDATES[name][0]), out, "room", workers)
        print(*_row(name, trials[name]), flush=True)
    if args.only:
        return
    header = ["candidate", "best simple policy", "its figure", "`planner`", "lead", "in standard errors", "enters"]
    publish("room-3", table(header, [_row(*pair) for pair in trials.items()]))
    tasks = {
        name: _measured(name, episode_seeds("test", _FIRST_SEED + 1000 * i, count), out, "test", workers)
        for i, (name, (_, count)) in enumerate(CANDIDATES.items())
        if room_of(trials[name])[2]
    }
    rivals = {kind: {name: tuned(name, out)[kind][0] for name in tasks} for kind in KINDS}
    write_json(out / "suites" / "3.json", stored_suite(tasks))
    write_json(out / "rivals" / "3.json", {"format_version": 1, "rivals": rivals})


if __name__ == "__main__":
    main()
