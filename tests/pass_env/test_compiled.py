import gc
import os
import subprocess
import sys
from collections import namedtuple

import numba
import numpy as np
import pytest
from numba.core.datamodel import default_manager, models

from pass_env.compiled import allocating, kernel
from pass_env.compiled.mode import HOOKED
from pass_env.objectives.kernels import Budget
from pass_env.physics.numerics import argmin
from tests.helpers import python

FILES = {
    "rates.py": "JOULES = 1\n",
    "shapes.py": "from typing import NamedTuple\nclass Move(NamedTuple):\n    start: float\n    end: float\n",
    "inner.py": "from pass_env.compiled import inlined\nfrom rates import JOULES\nfrom shapes import Move\n"
    "@inlined\ndef energy(move):\n    return 3 * JOULES * (move.end - move.start)\n",
    "middle.py": "from pass_env.compiled import kernel\nimport inner\n"
    "@kernel\ndef passed_on(move):\n    return inner.energy(move)\n",
    "outer.py": "from pass_env.compiled import kernel\nfrom middle import passed_on\nimport tariff\n"
    "@kernel\ndef step(move):\n    return passed_on(move) * tariff.FACTOR\n",
    "tariff.py": "FACTOR = 1\n",
}
CALL = "from outer import step; import shapes"
CALL += "; print(step(shapes.Move(start=1.0, end=2.0)), len(step.dispatcher.stats.cache_hits))"


def test_the_cache_follows_every_source_that_a_kernel_reaches(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    settings = {"cwd": tmp_path, "env": os.environ | {"PYTHONDONTWRITEBYTECODE": "1", "NUMBA_CACHE_DIR": ""}}
    assert [python(CALL, **settings) for _ in "ab"] == ["3.0 0\n", "3.0 1\n"]
    for name, old, new, expected in [
        ("inner.py", "3 *", "6 *", "6.0 0\n"),
        ("rates.py", "1", "2", "12.0 0\n"),
        ("shapes.py", "start: float\n    end", "end: float\n    start", "12.0 0\n"),
        ("tariff.py", "1", "2", "24.0 0\n"),
    ]:
        (tmp_path / name).write_text(FILES[name].replace(old, new))
        assert python(CALL, **settings) == expected
    assert len(list(tmp_path.glob("__pycache__/outer.*"))) == 1  # the rest is cleared away


def test_kernels_compile_where_no_cache_can_be_written(tmp_path):
    # Files in the way of every cache folder stop root too, which permissions would not.
    (tmp_path / "__pycache__").touch()
    (tmp_path / "mine.py").write_text(
        "from pass_env.compiled import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n"
    )
    env = os.environ | dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "__pycache__"))
    assert python("import mine; print(mine.twice(21))", cwd=tmp_path, env=env) == "42\n"


def test_compiling_is_announced_once_and_only_when_it_happens(tmp_path):
    kernels = "".join(f"@kernel\ndef {name}(x):\n    return x\n" for name in "ab")
    (tmp_path / "mine.py").write_text(f"from pass_env.compiled import kernel\n{kernels}a(1), b(1)\n")
    cold, warm = (
        subprocess.run([sys.executable, "mine.py"], cwd=tmp_path, capture_output=True, check=True) for _ in "ab"
    )
    assert (cold.stderr.count(b"compiling"), cold.stdout, warm.stderr) == (1, b"", b"")


def test_workers_that_compile_say_so_once_between_them(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from pass_env.compiled import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n"
        "def work(seed):\n    return {'value': twice(seed or 0.5)}\n"
    )
    code = "import mine, experts.jobs as jobs\n"
    code += "list(jobs.run_tasks([mine.work], [(0, 0), (0, 1)] * 4, jobs.Workers(2)))"
    (scratch := tmp_path / "tmp").mkdir()
    env = os.environ | {"TMPDIR": str(scratch)}
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=env, capture_output=True, check=True)
    assert done.stderr.count(b"compiling") == 1 and not list(scratch.glob("pass-gym*"))


def test_numba_still_honours_the_private_option_that_drops_reference_counts():
    def total(values):
        return values.copy()[0]

    assert allocating(total)(np.ones(1)) == 1
    with pytest.raises(Exception, match="NRT required but not enabled"):
        kernel(lambda values: values.copy()[0])(np.ones(1))


def test_other_peoples_tuples_and_the_cycle_collector_are_left_as_they_were():
    assert kernel(lambda budget: budget.watts * budget.beams)(Budget(2.0, 1)) == 2
    assert gc.isenabled()
    theirs = default_manager.lookup(numba.typeof(namedtuple("Theirs", "watts fair")(2.0, True)))
    ours = default_manager.lookup(numba.typeof(Budget(2.0, True)))
    assert type(theirs) is models.TupleModel and (type(ours) is not models.TupleModel) == HOOKED


@pytest.mark.parametrize("count", [1, 7, 64, 225])
def test_argmin_finds_the_first_least(count):
    rng = np.random.default_rng(count)
    for _ in range(50):
        values = rng.choice(np.array([-np.inf, -2, -1e-30, 1e-30, 3, np.inf], np.float32)[rng.integers(6) :], count)
        assert argmin(values) == values.argmin()


def test_plain_numba_code_can_call_what_a_kernel_has_compiled_before():
    code = """
import numba, numpy as np
from pass_env.compiled import kernel
from pass_env.beamforming.duality import least_power, new_beams
def power(channel, targets, beams):
    return least_power(channel, targets, np.inf, beams)
given = 2 * np.eye(3, dtype=complex), np.ones(3), new_beams(3, 3)
print(kernel(power)(*given), numba.njit(power)(*given))
"""
    assert python(code) == "0.75 0.75\n"
