"""Interrupted runs go on, but only with episodes that today's code would also give."""

import json
import os
import signal
import threading

import numpy as np
import pytest

import experts
from agents.comparison import compare
from agents.studies import study
from agents.training import train
from experts.baselines.simple import Hold
from experts.collect import collect
from experts.paper.steps.convex import _InterruptibleScs
from experts.runs.episode_store import EpisodeStore
from experts.search.expert import Search
from pass_cli import demo
from pass_env import InputError
from tests.helpers import WALKERS, python

SHORT = {"episode_frames": 2}


def stop_at(count):
    def progress(what, done, total):
        if done >= count:
            raise KeyboardInterrupt

    return progress


def test_ctrl_c_inside_scs_stops_the_run_and_stores_nothing(tmp_path, monkeypatch):
    base = _InterruptibleScs.__mro__[1]
    real = base.solve_via_data
    codes = []

    def endless(self, data, warm_start, verbose, options, *rest):
        threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
        result = real(
            self, data, warm_start, verbose, options | {"eps_abs": 0, "eps_rel": 0, "max_iters": 10**6}, *rest
        )
        codes.append(result["info"]["status_val"])
        return result

    monkeypatch.setattr(base, "solve_via_data", endless)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            compare(["bcd:variant=printed,grid_step_m=0.1"], tmp_path, SHORT, episodes=1)
    finally:
        signal.signal(signal.SIGINT, before)
    assert codes == [-5] and not list(tmp_path.rglob("*.npz"))


RUNS = {
    "compare": lambda out, **more: compare(["search"], out, SHORT, episodes=3, **more),
    "collect": lambda out, **more: collect("search", SHORT, out, 3, **more),
    "study": lambda out, **more: study(
        {"figure": [{"name": "a", "field": "height_m", "values": [3], "policies": ["search"]}]},
        out,
        SHORT,
        episodes=3,
        **more,
    ),
    "dagger": lambda out, force=False, **more: train(
        "dagger",
        out,
        SHORT,
        resume=not force,
        force=force,
        **more,
        options={"steps": 4, "eval_every": 2, "frames_per_stage": 4, "eval_episodes": 1},
    ),
}


@pytest.mark.parametrize("name", RUNS)
def test_code_that_decides_differently_continues_nothing(tmp_path, monkeypatch, name):
    with pytest.raises(KeyboardInterrupt):
        RUNS[name](tmp_path, progress=stop_at(2))
    monkeypatch.setattr(Search, "decide", Hold.decide)
    with pytest.raises(InputError, match=r"decides differently.*--force"):
        RUNS[name](tmp_path)
    RUNS[name](tmp_path, force=True)


def test_after_an_upgrade_every_stored_episode_is_checked(tmp_path):
    stored = RUNS["compare"](tmp_path).summary
    (tmp_path / "frames" / ".code").unlink()
    assert RUNS["compare"](tmp_path).summary == stored
    (tmp_path / "frames" / ".code").unlink()
    store = EpisodeStore(tmp_path / "frames")
    store.write(0, 1, store.read(0, 1) | {"power_w": np.ones(2)})  # as an interrupted solver once left it
    with pytest.raises(InputError, match=r"0-1\.npz"):
        RUNS["compare"](tmp_path)


OBJECTS = """
import os, numpy as np, experts
from agents.comparison import compare
class Mine:
    def __init__(self, move):
        self.move, self.made_by = move, os.getpid()
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.full(24, self.move), state
try:
    print(compare(dict(a=Mine({}), b=experts.make("hold")), "out", dict(episode_frames=2), episodes=2).summary)
except ValueError as error:
    print(error)
"""


def test_policy_objects_resume_in_a_new_process(tmp_path):
    first, again, changed = (python(OBJECTS.format(move), cwd=tmp_path) for move in (0.1, 0.1, 0.2))
    assert "decision_ms" in first and again == first and "--force" in changed


def test_options_that_cannot_take_effect_say_so():
    for spec, cause in [
        ("admm:solver=CLARABEL", "only variant=printed"),
        ("admm:variant=printed,starts=3", "one start"),
    ]:
        with pytest.raises(InputError, match=cause):
            experts.make(spec)


@pytest.mark.parametrize("name", RUNS)
def test_force_deletes_only_what_was_written(tmp_path, name):
    RUNS[name](tmp_path)
    folders = [tmp_path / part for part in ("frames", "labelled", "tensorboard", "pass/search-v0/data")]
    for folder in folders:
        folder.mkdir(parents=True, exist_ok=True)
        np.savez(folder / "2026-12.npz", mine=1)
        (folder / "notes.png").write_text("mine")
    RUNS[name](tmp_path, force=True)
    assert all((folder / "notes.png").exists() and np.load(folder / "2026-12.npz")["mine"] for folder in folders)


def test_a_refusal_names_an_upgrade_or_another_processor(tmp_path):
    RUNS["compare"](tmp_path)
    record = json.loads((tmp_path / "run.json").read_text())
    store = EpisodeStore(tmp_path / "frames")
    older = record["settings"] | {"policies": [["search", ["Search SearchOptions(effort=1.0)"]]]}
    (tmp_path / "run.json").write_text(json.dumps(record | {"settings": older, "versions": {"pass-gym": "0.1.0"}}))
    with pytest.raises(InputError, match=r"before an upgrade, with pass-gym 0\.1\.0.*'search' is no longer"):
        RUNS["compare"](tmp_path)
    (tmp_path / "run.json").write_text(json.dumps(record | {"processor": "abacus"}))
    store.write(0, 2, store.read(0, 2) | {"power_w": np.ones(2)})
    with pytest.raises(InputError, match=r"played on another processor \(abacus") as refusal:
        RUNS["compare"](tmp_path)
    assert "code" not in str(refusal.value).removeprefix(str(tmp_path))


def test_a_resumed_training_run_blames_the_upgrade_and_keeps_its_record(tmp_path, monkeypatch):
    with pytest.raises(KeyboardInterrupt):
        RUNS["dagger"](tmp_path, progress=stop_at(2))
    record = json.loads((tmp_path / "run.json").read_text())
    record["versions"]["numba"] = "0.1"
    (tmp_path / "run.json").write_text(json.dumps(record))
    monkeypatch.setattr(Search, "decide", Hold.decide)
    with pytest.raises(InputError, match=r"before an upgrade, with numba 0\.1 "):
        RUNS["dagger"](tmp_path)
    assert json.loads((tmp_path / "run.json").read_text()) == record


def test_an_edited_trace_is_another_run(tmp_path):
    (trace := tmp_path / "t.csv").write_text(WALKERS.read_text())
    compare(["hold"], tmp_path / "out", SHORT | {"trace": trace}, episodes=1)
    trace.write_text(WALKERS.read_text() + "99,late,1,1\n")
    with pytest.raises(InputError, match="differs in trace_sha256"):
        compare(["hold"], tmp_path / "out", SHORT | {"trace": trace}, episodes=1)


def test_the_demo_on_a_tiny_budget(tmp_path, monkeypatch):
    monkeypatch.setattr(demo, "_FRAMES", dict.fromkeys(demo._FRAMES, 40) | {"compare": 4, "validate": 4})
    monkeypatch.setattr(demo, "_BC", {"steps": 100})
    monkeypatch.setattr(demo, "_GNN", {"imitation_steps": 4, "steps": 8})
    monkeypatch.setattr(demo, "_TAUGHT_FRAMES", 4)
    monkeypatch.setattr(demo, "_PPO", {"steps": 4096, "eval_every": 4096})
    monkeypatch.setenv("PASS_GYM_THREADS", "1")
    (tmp_path / "report").mkdir()
    (tmp_path / "report" / ".notes").write_text("mine")
    found = demo.demo(tmp_path, SHORT, force=True).summary["policies"]
    assert (
        found["bound"]["power_dbm"]
        < found["search"]["power_dbm"]
        < found["bc"]["power_dbm"]
        < found["hold"]["power_dbm"]
    )
    assert {"admm", "bcd", "ppo"} <= found.keys() and (tmp_path / "report" / ".notes").exists()
