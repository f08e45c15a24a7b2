"""The compiled core under races, damaged files, odd types, forks, and numba without our hooks."""

import os
import subprocess
import sys

import gymnasium as gym
import joblib
import numpy as np
import pytest

import experts
from pass_env import InputError, Scenario, rollout
from pass_env.envs.common import simulator_for
from tests.helpers import ROOT, python

MINE = "from pass_env.compiled import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n"
BOTH = "from mine import twice; print(twice(3), twice(0.25), len(twice.dispatcher.stats.cache_hits))"
# Each process stops before it puts any file in place. So both see an empty cache, and the test orders their writes.
RACER = """
import os, sys
from mine import twice
def replace(*paths, real=os.replace):
    print("waiting", flush=True)
    input()
    real(*paths)
os.replace = replace
twice(eval(sys.argv[1]))
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(MINE)
    monkeypatch.setenv("NUMBA_CACHE_DIR", "")
    return tmp_path


def test_two_processes_that_compile_at_once_keep_their_own_code(folder):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": folder}
    first, second = (subprocess.Popen([sys.executable, "-c", RACER, value], **pipes) for value in ("3", "0.25"))
    assert first.stdout.readline() == second.stdout.readline() == "waiting\n"
    # With numba's own cache: the first's index, the second's index and code, and then the first's code over that.
    print(file=first.stdin, flush=True)
    first.stdout.readline()
    for racer in (second, first):
        racer.communicate("\n" * 9, timeout=60)
    assert python(BOTH, cwd=folder) == "6 0.5 2\n"


def test_swapped_and_truncated_files_are_compiled_again(folder):
    assert python(BOTH, cwd=folder) == "6 0.5 0\n"
    one, other = folder.glob("__pycache__/*.nbc")
    whole = one.read_bytes()
    one.write_bytes(whole[: len(whole) // 2])
    other.write_bytes(whole)
    assert [python(BOTH, cwd=folder) for _ in "ab"] == ["6 0.5 0\n", "6 0.5 2\n"]


def test_a_whole_number_in_a_scenario_misleads_no_later_one():
    code = """
import gymnasium as gym, numpy as np, pass_env
for scenario in (pass_env.Scenario().model_copy(update={"height_m": 4}), pass_env.Scenario(height_m=3.5)):
    env = gym.make("PASS-v0", config=scenario)
    env.reset(seed=0)
    frame, info = env.unwrapped.true_frame(), env.step(np.zeros(24))[4]
    print(info["power_w"] / pass_env.evaluate(scenario, frame, info["antenna_x_m"], info["radiation"]).power_w)
"""
    assert python(code).split() == ["1.0", "1.0"]
    with pytest.raises(InputError, match="waveguide_y_m has 3 values"):
        Scenario().model_copy(update={"n_waveguides": 9})


def test_each_simulator_checks_its_own_types(monkeypatch):
    seen = []
    monkeypatch.setattr("pass_env.compiled.kernels.Kernel.bound", lambda *args: seen.append(args) or (lambda *_: None))
    for simulator in (simulator_for(Scenario(), 1), simulator_for(Scenario(), 1)):
        simulator.observe(), simulator.observe()
    assert len(seen) == 2


@pytest.mark.parametrize("make", [gym.make, lambda *given, **more: gym.make_vec(*given, 300, **more)])
@pytest.mark.parametrize("control", ["raw", "aim", "per_antenna"])
def test_an_environment_loaded_as_a_read_only_memory_map_plays_on(tmp_path, make, control):
    env = make("PASS-v0", control=control, episode_frames=2, n_antennas=1)
    env.reset(seed=0)
    env.step(action := env.action_space.sample())
    joblib.dump(env, tmp_path / "env")
    loaded = joblib.load(tmp_path / "env", mmap_mode="r")
    np.testing.assert_array_equal(loaded.step(action)[0], env.step(action)[0])
    np.testing.assert_array_equal(loaded.reset()[0], env.reset()[0])


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system does not fork")
def test_a_fork_waits_for_a_thread_that_is_compiling(folder):
    code = """
import os, signal, threading, time
from numba.core.compiler_lock import global_compiler_lock
from mine import twice
def compile_slowly():
    with global_compiler_lock:
        holding.set()
        time.sleep(0.5)
holding = threading.Event()
threading.Thread(target=compile_slowly).start()
holding.wait()
if not os.fork():
    signal.alarm(20)
    os._exit(twice(21))
print(os.waitstatus_to_exitcode(os.wait()[1]), twice(1.5))
"""
    assert python(code, cwd=folder) == "42 3.0\n"


def test_without_the_jit_the_same_code_runs_in_python():
    code = """
import gymnasium as gym, experts, pass_env
for values, name in CASES:
    env = gym.make("PASS-v0", episode_frames=1, n_antennas=2, **values)
    print(pass_env.rollout(env, experts.make(name, env), 0)["rewards"][0])
"""
    cases = [({}, "search:effort=0.04"), ({"config": "factory", "control": "aim"}, "aim"), ({"n_users": 4}, "random")]
    cases += [({"objective": "sum_rate"}, "hold"), ({"objective": "min_rate", "grid_step_m": 0.01}, "random")]
    cases += [({"instants_per_frame": 2}, "travel"), ({}, "planner:effort=0.04")]
    cases += [({}, "admm:starts=1,draws=1,iterations=2"), ({}, "bcd:starts=1,grid_step_m=0.05")]
    printed = python(f"CASES = {cases}\n{code}", env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    envs = [gym.make("PASS-v0", episode_frames=1, n_antennas=2, **values) for values, _ in cases]
    expected = [
        rollout(env, experts.make(name, env), 0)["rewards"][0] for env, (_, name) in zip(envs, cases, strict=True)
    ]
    np.testing.assert_allclose(list(map(float, printed.split())), expected, rtol=1e-3)


@pytest.mark.slow
def test_stock_numba_gives_the_reference_physics(tmp_path):
    code = """
import sys, numpy as np
from pass_env import Frame, Scenario, decode_action, evaluate
from pass_env.frames.frame import preinstalled
from tests.helpers import PHYSICS
for case in PHYSICS:
    scenario = Scenario(**case["scenario"] | {"max_power_dbm": 90, "rician_k_db": 100})  # all on one compiled path
    start = preinstalled(scenario)
    found = evaluate(scenario, Frame(np.array(case["users"]), start), *decode_action(scenario, start, case["action"]))
    expected = case["transmit_power_w"]
    assert found.outage if expected is None else abs(found.transmit_power_w / expected - 1) < 1e-4, case
print(len(PHYSICS), "pass_env.compiled.callee" in sys.modules)
"""
    apart = {"PASS_GYM_STOCK_NUMBA": "1", "NUMBA_CACHE_DIR": str(tmp_path)}  # or it evicts the other tests' kernels
    assert python(code, cwd=ROOT, env=os.environ | apart) == "46 False\n"
