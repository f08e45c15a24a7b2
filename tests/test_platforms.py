"""Other versions, other systems, shared machines and full disks."""

import os
import re
import subprocess
import sys
import tomllib
import types
from pathlib import Path

import cloudpickle
import gymnasium as gym
import numba
import numpy as np
import psutil
import pytest
import torch

from agents.comparison import compare
from agents.training import train
from experts.collect import collect
from experts.runs.packing import packed_for_workers
from experts.runs.run_folder import locked
from pass_env import InputError, Objective
from pass_env.compiled import mode
from pass_env.compiled.cache import Entries
from pass_env.compiled.threads import thread_count
from pass_env.files import atomic
from pass_env.objectives.own_code import OwnCode
from tests.experts.test_collect import wait_until
from tests.helpers import COMMAND, ROOT, python

SHORT = {"episode_frames": 2}
FUTURE = """
import numba, warnings
numba.__version__, numba.version_info = "0.99.0", numba.version_info._replace(short=(0, 99))
warnings.showwarning = lambda message, *_: print("warned:", message)
"""


def test_an_unknown_numba_falls_back_or_is_named():
    works = "from pass_env.compiled import kernel, mode; print(mode.HOOKED, kernel(lambda x: 2 * x)(2))"
    failing = "\ntry: kernel(lambda x: x.nothing)(2)\nexcept RuntimeError as error: print('refused:', repr(error))"
    warned, result, refused = python(FUTURE + works + failing).splitlines()
    assert "this is 0.99.0" in warned and result == "False 4" and "pip install" in refused
    gone = "del numba.core.typing.templates.infer_getattr\n"
    gone += "try: from pass_env import evaluate\nexcept ImportError as error: print(error)"
    assert "made for numba" in python(FUTURE + "import numba.extending\n" + gone).splitlines()[1]


def test_the_declared_versions_of_numba_are_the_supported_ones():
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert f"numba>=0.{mode.OLDEST[1]}.2,<0.{mode.NEWEST[1] + 1}" in needs and any("llvmlite" in one for one in needs)


def test_code_for_another_processor_is_not_loaded(tmp_path):
    entries = Entries(tmp_path, "kernel", "digest")
    signature = (numba.float64,)
    entries.save((signature, ("x86_64", "znver5", "+avx512f")), "code")
    assert entries.load((signature, ("x86_64", "znver5", "+avx512f"))) == "code"
    assert entries.load((signature, ("x86_64", "haswell", "+avx2"))) is None


@pytest.mark.parametrize(
    ("settings", "count"),
    [
        ({}, 8),
        ({"OMP_NUM_THREADS": "1"}, 1),
        ({"OMP_NUM_THREADS": "4,2"}, 4),
        ({"OMP_NUM_THREADS": "64", "NUMBA_NUM_THREADS": "3"}, 3),
        ({"OMP_NUM_THREADS": "many"}, 8),
        ({"OMP_NUM_THREADS": "1", "PASS_GYM_THREADS": "2"}, 2),
    ],
)
def test_a_jobs_limit_on_threads_is_kept(monkeypatch, settings, count):
    monkeypatch.setattr(os, "environ", settings)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    assert thread_count() == count


@pytest.mark.parametrize("refusals", [1, 99])
def test_a_file_that_another_program_holds_open(tmp_path, monkeypatch, refusals):
    (path := tmp_path / "episodes.csv").write_text("old")
    real = Path.replace
    tries = []

    def held(self, target):
        tries.append(target)
        if len(tries) <= refusals:
            raise PermissionError(13, "Access is denied")
        return real(self, target)

    monkeypatch.setattr(Path, "replace", held)
    if refusals == 1:
        atomic.write_bytes(path, b"new")
    else:
        with pytest.raises(InputError, match=r"episodes\.csv: it is open in another program"):
            atomic.write_bytes(path, b"new")
    assert path.read_text() == ("new" if refusals == 1 else "old") and list(tmp_path.iterdir()) == [path]


def test_the_watchdog_needs_no_parent_id():
    watched = subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE)
    code = f"from experts.jobs import _exit_with; _exit_with({watched.pid}); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as worker:
        worker.stdout.readline()
        with pytest.raises(subprocess.TimeoutExpired):
            worker.wait(0.5)
        watched.communicate(b"\n")
        assert worker.wait(30) == 1


def test_a_digest_is_the_same_wherever_packages_are_installed(monkeypatch):
    digests = []
    for folder in ("site-packages", "dist-packages"):
        library = types.ModuleType("library")
        exec(f"__file__ = '/usr/{folder}/library.py'\ndef helper(p): return 1", vars(library))
        monkeypatch.setitem(sys.modules, "library", library)
        exec("import library\ndef mine(p): return library.helper(p)", names := {"__name__": "mine"})
        digests.append(OwnCode("objective", "mine", (Objective(names["mine"]), "")).digest)
    assert digests[0] == digests[1]


class OnGpu(torch.Tensor):
    """Says that it is on a GPU, and cannot be pickled there."""

    device = torch.device("cuda")

    def __reduce_ex__(self, protocol):
        raise RuntimeError("no GPU in the worker")


def test_workers_get_a_model_on_the_cpu():
    model = {"weight": torch.arange(3.0).as_subclass(OnGpu), "device": torch.device("cuda:1")}
    sent = cloudpickle.loads(packed_for_workers(model))
    assert sent["weight"].tolist() == [0, 1, 2] and sent["weight"].device == sent["device"] == torch.device("cpu")
    assert model["weight"].device.type == "cuda"


@pytest.mark.parametrize(
    "run",
    [
        lambda out: train("ppo", out, SHORT, force=True),
        lambda out: compare(["hold"], out, SHORT, force=True),
        lambda out: collect("hold", SHORT, out, force=True),
    ],
)
def test_a_folder_takes_one_run_at_a_time(tmp_path, run):
    with locked(tmp_path), pytest.raises(InputError, match="Another run is writing"):
        run(tmp_path)
    assert not list(tmp_path.glob("[!.]*"))


def test_a_run_holds_its_folder_until_it_is_killed(tmp_path):
    with psutil.Popen([*COMMAND, "train", "ppo", "--out", tmp_path], stderr=subprocess.DEVNULL) as first:
        try:
            wait_until((tmp_path / "curve.csv").exists)
            with pytest.raises(InputError, match="Another run is writing"):
                train("ppo", tmp_path, seed=1, force=True)
        finally:
            first.kill()
    assert compare(["hold"], tmp_path, SHORT, episodes=1, force=True).report.exists()


@pytest.mark.skipif(os.name != "posix", reason="limits a file's size")
@pytest.mark.parametrize(
    ("command", "file"),
    [
        ("collect --expert hold --episodes 40", "main_data.hdf5"),
        ("train sac --steps 600 --option eval_episodes=1", r"resume.pt|agent.safetensors"),
    ],
)
def test_a_file_that_cannot_be_written_is_named(tmp_path, command, file):
    limited = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (600_000,) * 2); import pass_cli.__main__"
    done = subprocess.run(
        [sys.executable, "-B", "-c", limited, *command.split(), "--out", tmp_path], capture_output=True, text=True
    )
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert re.search(rf"Cannot write .*({file}): File too large", done.stderr)


def test_a_large_batch_says_what_it_takes(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: types.SimpleNamespace(available=4e9))
    with pytest.raises(InputError, match=r"about 9\.6 GB of memory, and 4\.0 GB are free"):
        gym.make_vec("PASS-v0", 66_000, episode_frames=1000)
    with pytest.warns(UserWarning, match=r"about 2\.9 GB"):
        gym.make_vec("PASS-v0", 20_000, episode_frames=1000)


def test_a_reset_in_parts_draws_the_same_episodes():
    batch = gym.make_vec("PASS-v0", 9, episode_frames=100_000)
    np.testing.assert_array_equal(
        batch.reset(seed=0)[0][8], gym.make("PASS-v0", episode_frames=100_000).reset(seed=8)[0]
    )
