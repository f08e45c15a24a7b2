import importlib

import pytest

import experts
from experts.jobs import silent
from pass_env import Scenario


@pytest.mark.parametrize(("model", "optimizers"), [("free", {"admm", "bcd"}), ("equal", {"admm"}), ("on_off", set())])
def test_the_demo_compares_the_optimizers_that_serve_the_hardware(model, optimizers, tmp_path, monkeypatch):
    demo = importlib.import_module("pass_cli.demo")
    scenario = Scenario(radiation_model=model)
    for stage in ("collect", "_train_bc_and_ppo", "run_tasks"):
        monkeypatch.setattr(demo, stage, lambda *args, **kwargs: ())
    monkeypatch.setattr(demo, "compare", lambda policies, *args, **kwargs: policies)
    policies = demo._stages(tmp_path, scenario, 0, False, silent)
    assert policies.keys() & {"admm", "bcd"} == optimizers
    for name in policies.keys() - {"bc", "ppo", "gnn", "pretrained:gnn", "bound"}:
        experts.make(name, scenario)  # raises if it refuses the scenario
