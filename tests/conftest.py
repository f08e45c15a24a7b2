import gc
import os

import hypothesis
import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
for library in ("MKL", "OPENBLAS"):  # their idle threads spin, and starve the other test process; ours stay on
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")
# JAX compiles each operation for each shape, and these tests run it once.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0 --xla_llvm_disable_expensive_passes=true")
hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=150)
hypothesis.settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.name != "test_docs.py")  # run last, its long examples would idle a core


def pytest_collection_finish():
    gc.freeze()  # or every full collection walks through all of torch, CVXPY and numba again
    gc.set_threshold(20_000)  # collect less often, since compiling makes many short-lived objects


@pytest.fixture(scope="session")
def demos(tmp_path_factory):
    from experts.collect import collect

    folder = tmp_path_factory.mktemp("demos")
    collect("search", {"episode_frames": 25}, folder, episodes=40)
    return folder


@pytest.fixture(scope="session")
def cloned(tmp_path_factory, demos):
    from agents.training import train

    options = {"steps": 800, "eval_every": 400, "eval_episodes": 2}
    return train("bc", tmp_path_factory.mktemp("bc"), demos=demos, options=options)
