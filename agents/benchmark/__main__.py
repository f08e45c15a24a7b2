"""Measure a suite's two anchors again, and hold them against the frozen ones."""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from agents.benchmark.anchored import ANCHORS
from agents.benchmark.playing import PlayOptions
from agents.benchmark.run import measure_anchors
from agents.benchmark.suite import DEFAULT, load_suite, stored_suite
from experts.jobs import Workers
from pass_env.files.atomic import write_json

parser = argparse.ArgumentParser("python -m agents.benchmark", description=__doc__)
parser.add_argument("--suite", type=int, default=DEFAULT)
parser.add_argument("--jobs", type=int, default=-1)
parser.add_argument(
    "--out", type=Path, help="Write the suite with the new anchors to this JSON file, as a next version."
)
args = parser.parse_args()
tasks = load_suite(args.suite)
with tempfile.TemporaryDirectory() as folder:
    renewed = measure_anchors(tasks, Path(folder), args.suite, PlayOptions(workers=Workers(args.jobs)))
for name, task in tasks.items():
    for anchor in ANCHORS:
        now = task.level(np.mean(getattr(renewed[name], anchor)))
        frozen = task.level(np.mean(getattr(task, anchor)))
        print(f"{name:<16}{anchor:<8}{now:8.3f} {task.objective.unit}, frozen at {frozen:.3f}")
if args.out:
    write_json(args.out, stored_suite(renewed))
