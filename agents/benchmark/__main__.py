"""Measure a suite's two anchors again, and hold them against the frozen ones."""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from agents.benchmark.run import playing
from agents.benchmark.suite import ANCHORS, LATEST, load_suite
from experts.runs.jobs import Workers
from pass_env.files.atomic import write_json

parser = argparse.ArgumentParser("python -m agents.benchmark", description=__doc__)
parser.add_argument("--suite", type=int, default=LATEST)
parser.add_argument("--jobs", type=int, default=-1)
parser.add_argument(
    "--out", type=Path, help="Write the suite with the new anchors to this JSON file, as a next version."
)
args = parser.parse_args()
tasks, renewed = load_suite(args.suite), {}
with (
    tempfile.TemporaryDirectory() as folder,
    playing(ANCHORS, Path(folder), args.suite, tasks, workers=Workers(args.jobs)) as played,
):
    entries = played
for name, task in tasks.items():
    measured = {anchor: entries[anchor]["tasks"][name]["episodes"][0] for anchor in ANCHORS}
    renewed[name] = task.stored() | measured
    for anchor, means in measured.items():
        now, frozen = (task.objective.level(np.mean(values)) for values in (means, getattr(task, anchor)))
        print(f"{name:<10}{anchor:<8}{now:8.3f} {task.objective.unit}, frozen at {frozen:.3f}")
if args.out:
    write_json(args.out, {"format_version": 1, "tasks": renewed})
