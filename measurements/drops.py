"""What a million drops cost `compare` and `study`, beside `evaluate` alone, and what reading their solutions costs."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from agents.comparison import compare
from agents.studies import study
from measurements.pages import DOCS, Row, target
from measurements.release import RELEASE, Tree, released
from measurements.timing import peak_megabytes, seconds
from pass_env import Frame, evaluate, load_scenario
from pass_env.files.drop_layouts import USERS
from pass_env.files.solutions import BEAMS, CLAIMED, PLACES, RADIATION, write_arrays
from pass_env.frames.frame import preinstalled

DROPS = 1_000_000
_FEW = 100_000
_CSV_DROPS = 100_000  # whose solutions take about 100 MB
_READ_CSV = """import sys, time
from pass_env import load_scenario
from pass_env.files.solutions import read_solutions
began = time.perf_counter()
read_solutions(sys.argv[1], load_scenario("snapshot", objective="sum_rate"), int(sys.argv[2]))
print(time.perf_counter() - began)
"""
_ONE_POINT = {"figure": [{"name": "height", "field": "height_m", "values": [5], "policies": ["hold"]}]}


def many_drops(folder: Path) -> Iterator[Row]:
    scenario = load_scenario("snapshot")
    users = np.random.default_rng(0).uniform((0, -20), (40, 20), (DROPS, scenario.n_users, 2))
    x = preinstalled(scenario)
    runs = (folder / f"drops-{i}" for i in range(99))
    jobs = {
        "evaluate": partial(evaluate, scenario, Frame(users, x), x, np.full(x.shape, 0.5)),
        "compare": lambda: compare(["hold"], next(runs), scenario, drops=users),
        "study": lambda: study(_ONE_POINT, next(runs), scenario, drops=users),
    }
    times = seconds(jobs, 3)
    for name in ("compare", "study"):
        measured = f"{times[name]:.2f} and {times['evaluate']:.2f} s"
        yield target(
            f"`hold` on a million drops, `{name}` ÷ `evaluate`", measured, times[name] / times["evaluate"], high=10
        )
    peaks = []
    for count in (_FEW, DROPS):
        np.save(file := folder / f"{count}.npy", users[:count])
        command = ["compare", "hold", "--config", "snapshot", "--drops", file, "--out", next(runs)]
        peaks.append(peak_megabytes("-m", "pass_cli", *command))
    needed_mb = (DROPS - _FEW) * (users[0].nbytes + users.itemsize) / 1e6
    growth_mb = peaks[1] - peaks[0]
    what = "memory for 900 000 more drops ÷ what they and their values take"
    yield target(what, f"{growth_mb:.0f} and {needed_mb:.0f} MB", growth_mb / needed_mb, high=1)


def solutions_csv(folder: Path) -> Iterator[Row]:
    """Time the reading of a large table of solutions, here and in the last release, and take its peak memory."""
    rng = np.random.default_rng(0)
    arrays = {name: rng.random((_CSV_DROPS, 3, 4)) for name in (PLACES, RADIATION)}
    arrays |= {BEAMS: 1e-2 * rng.normal(size=(_CSV_DROPS, 3, 3, 2)) @ [1, 1j], CLAIMED: rng.random(_CSV_DROPS)}
    arrays |= {USERS: rng.random((_CSV_DROPS, 3, 2))}
    write_arrays(file := folder / "solutions.csv", arrays)
    arguments = ["-c", _READ_CSV, str(file), str(_CSV_DROPS)]
    times = []
    peaks = []
    for source in (DOCS.parent, released(folder, RELEASE)):
        settings = Tree(source, folder / "csv-cache").settings
        times.append(min(float(subprocess.check_output([sys.executable, *arguments], **settings)) for _ in range(2)))
        peaks.append(peak_megabytes(*arguments, **settings))
    what = f"reading {file.stat().st_size / 1e6:.0f} MB of solutions as CSV ÷ release {RELEASE}"
    yield target(f"{what}: time", "{:.1f} and {:.1f} s".format(*times), times[0] / times[1], high=1 / 3)
    yield target(f"{what}: peak memory", "{:.0f} and {:.0f} MB".format(*peaks), peaks[0] / peaks[1], high=1 / 3)
