"""An edit of anything that a function reaches makes another run."""

import sys
import textwrap
import types

import numpy as np
import pytest
from distributed import LocalCluster

from agents.comparison import compare
from experts.jobs import Workers
from pass_env import InputError, register_objective

PRELUDE = """
import dataclasses, functools, threading
import gymnasium as gym, numpy as np, torch
from scipy.interpolate import CubicSpline
"""
# Each defines `factor()`, and each edit puts its second text in the place of EDIT.
EDITS = {
    "method": ("class A:\n def f(s, x): return x EDIT 2\nclass B(A): pass\nb = B()\nfactor = lambda: b.f(3)", "+", "*"),
    "property": ("class A:\n x = 3\n @property\n def f(s): return s.x EDIT 2\na = A()\nfactor = lambda: a.f", "+", "*"),
    "counting": ("class A:\n n = 0\n def f(s):\n  s.n += 1\n  return s.n EDIT 2\nfactor = A().f", "+", "*"),
    "cached": ("@functools.cache\ndef f(x): return x EDIT 2\nfactor = lambda: f(3)", "+", "*"),
    "vectorised": ("f = np.vectorize(lambda x: x EDIT 2)\nfactor = lambda: f(3)", "+", "*"),
    "in a dict": ("table = {'f': lambda x: x EDIT 2}\nfactor = lambda: table['f'](3)", "+", "*"),
    "tensor": ("t = torch.tensor([EDIT])\nfactor = lambda: t.item()", "1.0", "2.0"),
    "network": ("n = torch.nn.PReLU(init=EDIT)\nfactor = lambda: n(-torch.ones(1)).item()", "1", "2"),
    "spline": ("s = CubicSpline([0, 1, 2], [0, EDIT, 0])\nfactor = lambda: s(0.5)", "1", "2"),
    "slots": ("@dataclasses.dataclass(slots=True)\nclass A:\n x: int\na = A(EDIT)\nfactor = lambda: a.x", "1", "2"),
    "slice": ("part = slice(EDIT)\nfactor = lambda: np.ones(5)[part].sum()", "1", "2"),
}  # fmt: skip
VALUES = {"objective": "edited", "episode_frames": 1, "mobility": "static"}


def run_cell(source, monkeypatch):
    """As a notebook does: in a module that has no file."""
    monkeypatch.setitem(sys.modules, "cell", cell := types.ModuleType("cell"))
    exec(PRELUDE + source, vars(cell))
    return cell


@pytest.mark.parametrize("name", EDITS)
def test_an_edit_is_refused_and_the_same_cell_again_is_not(name, tmp_path, monkeypatch):
    source, before, after = EDITS[name]

    def run(text):
        cell = run_cell(source.replace("EDIT", text) + "\ndef value(p): return p.budget_w + 0 * factor()", monkeypatch)
        register_objective("edited", cell.value)  # no value changes, so only a digest can tell
        return compare(["hold"], tmp_path, VALUES, episodes=1).summary

    monkeypatch.setattr("agents.comparison.run.write_report", lambda *_: None)
    assert run(before) == run(before)
    with pytest.raises(InputError, match="has been edited"):
        run(after)


def test_what_cannot_be_digested_has_every_episode_played_again(tmp_path, monkeypatch):
    source = """
    hidden = threading.local()
    hidden.edge = 0
    def value(p):
        return 2.0 + (p.users_xy_m[:, 0, 0] < hidden.edge)
    """
    cell = run_cell(textwrap.dedent(source), monkeypatch)
    register_objective("edited", cell.value)
    compare(["hold"], tmp_path, VALUES, episodes=5)
    x = [np.load(tmp_path / f"frames/0-{seed}.npz")["users_xy_m"][0, 0, 0] for seed in range(5)]
    cell.hidden.edge = min(x) + 1e-6
    assert np.argmin(x) != 4  # the last episode, which is always played again, stays as it was
    with pytest.raises(InputError, match="the objective has changed, has a memory, or draws random numbers"):
        compare(["hold"], tmp_path, VALUES, episodes=5)


SHARING = """
import time
import gymnasium as gym, numpy as np
SHARED = {"level": 0.0}

def level(p):
    time.sleep(0.002)
    return np.full(len(p), SHARED["level"])

class Drawing(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        SHARED["level"] = float(seed)
        return super().reset(seed=seed, options=options)
"""


def test_a_worker_with_two_threads_gives_the_results_of_one(tmp_path, monkeypatch):
    import gymnasium as gym

    (tmp_path / "shares_a_dict.py").write_text(SHARING)
    monkeypatch.syspath_prepend(tmp_path)
    import shares_a_dict

    env = shares_a_dict.Drawing(gym.make("PASS-v0", objective="shares_a_dict:level", episode_frames=10))
    settings = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=2, **settings) as cluster:
        compare(["hold"], tmp_path / "out", env, episodes=6, workers=Workers(scheduler=cluster.scheduler_address))
    assert [set(np.load(tmp_path / f"out/frames/0-{seed}.npz")["value"]) for seed in range(6)] == [
        {i} for i in range(6)
    ]
