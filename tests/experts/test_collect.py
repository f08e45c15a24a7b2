import os
import shutil
import signal
import subprocess
import sys
import time

import minari
import numpy as np
import psutil
import pytest

from experts.collect import collect
from experts.demos import Demonstrations
from experts.jobs import Workers
from pass_env import InputError
from tests.helpers import COMMAND, WALKERS


def content(folder):
    demos = Demonstrations(folder)
    return np.array([np.hstack(demos[i]) for i in range(len(demos))])


def wait_until(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_minari_opens_the_dataset_and_replays_it(demos, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(demos))
    dataset = minari.load_dataset("pass/search-v0")
    about = dataset.storage.metadata["pass_gym"]
    env = dataset.recover_environment()
    episode = dataset[3]
    assert (dataset.total_steps, about["expert"], about["scenario"]["episode_frames"]) == (1000, "search", 25)
    assert min(about["seeds"]) > 2**33  # clear of every test seed
    np.testing.assert_array_equal(env.reset(seed=about["seeds"][3])[0], episode.observations[0])
    assert [env.step(action)[1] for action in episode.actions] == episode.rewards.tolist()


@pytest.mark.parametrize("name", ["main_data.hdf5", "metadata.json"])
def test_a_truncated_dataset_is_refused(demos, tmp_path, name):
    path = next(shutil.copytree(demos, tmp_path / "cut").rglob(name))
    os.truncate(path, path.stat().st_size // 2)
    with pytest.raises(InputError, match="cut short"):
        Demonstrations(tmp_path / "cut")


@pytest.mark.parametrize(("how", "jobs"), [(signal.SIGKILL, 2), (signal.SIGINT, 1)])
def test_a_killed_run_goes_on_to_the_same_result(demos, tmp_path, how, jobs):
    command = [*COMMAND, "collect", "--episodes", "40", "--set", "episode_frames=25", "--out", tmp_path]
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job's children would ignore it
    try:
        process = psutil.Popen([*command, "--jobs", str(jobs)], stderr=subprocess.DEVNULL)
    finally:
        signal.signal(signal.SIGINT, before)
    wait_until(lambda: len(list(tmp_path.glob(".episodes/0-*.npz"))) >= 3)
    children = process.children(recursive=True)
    process.send_signal(how)
    assert process.wait() != 0
    wait_until(lambda: not any(c.is_running() and c.status() != psutil.STATUS_ZOMBIE for c in children), 30)
    with pytest.raises(InputError, match="interrupted"):
        Demonstrations(tmp_path)
    kept = len(list(tmp_path.glob(".episodes/0-*.npz")))
    counts = []
    collect("search", {"episode_frames": 25}, tmp_path, 40, progress=lambda what, done, total: counts.append(done))
    assert counts == list(range(kept, 41))
    np.testing.assert_array_equal(content(tmp_path), content(demos))


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers as separate processes, in a folder that holds none of the client's files."""
    home = tmp_path / "cluster"
    home.mkdir()
    dask = [sys.executable, "-m", "dask"]
    quiet = {"cwd": home, "stderr": subprocess.DEVNULL}
    shared = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        "at.json",
    ]
    processes = [subprocess.Popen([*dask, "scheduler", "--port", "0", *shared], **quiet)]
    processes += [subprocess.Popen([*dask, "worker", "--no-nanny", "--nthreads", "1", *shared], **quiet) for _ in "ab"]
    try:
        wait_until(lambda: (home / "at.json").exists())
        from distributed import Client

        with Client(scheduler_file=home / "at.json", set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_that_loses_a_worker_gives_the_same_result(cluster, tmp_path, monkeypatch):
    address, workers = cluster
    monkeypatch.chdir(tmp_path)
    scenario = {"trace": shutil.copy(WALKERS, "only_here.csv"), "episode_frames": 10}

    def lose_a_worker(what, done, total):
        if done == 5:
            workers[0].kill()

    collect("lookahead", scenario, "far", 30, workers=Workers(scheduler=address), progress=lose_a_worker)
    collect("lookahead", scenario, "near", 30)
    assert workers[0].poll() is not None
    np.testing.assert_array_equal(content("far"), content("near"))


def test_force_replaces_this_folders_run_and_spares_other_datasets(tmp_path):
    (tmp_path / "pass" / "mine-v0").mkdir(parents=True)
    for expert in ("hold", "hold", "random"):
        collect(expert, {"episode_frames": 2}, tmp_path, 1, force=True)
    assert {path.name for path in tmp_path.glob("pass/*/")} == {"mine-v0", "random-v0"}
