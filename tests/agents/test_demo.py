import importlib

import pytest

import experts
from experts.runs.jobs import silent
from pass_env import Scenario


@pytest.mark.parametrize(("model", "optimizers"), [("free", {"admm", "bcd"}), ("equal", {"admm"}), ("on_off", set())])
def test_the_demo_compares_the_optimizers_that_serve_the_hardware(model, optimizers, tmp_path, monkeypatch):
    demo, scenario = importlib.import_module("agents.demo"), Scenario(radiation_model=model)
    for stage in ("collect", "_train_both", "run_tasks"):
        monkeypatch.setattr(demo, stage, lambda *args, **kwargs: ())
    monkeypatch.setattr(demo, "compare", lambda policies, *args, **kwargs: policies)
    policies = demo._stages(tmp_path, scenario, 0, silent)
    assert policies.keys() & {"admm", "bcd"} == optimizers
    for name in policies.keys() - {"bc", "ppo", "gnn", "pretrained:gnn", "bound"}:
        experts.make(name, scenario)  # raises if it refuses the scenario


def test_a_demo_that_was_begun_keeps_its_number_of_steps(tmp_path, monkeypatch):
    demo, asked = importlib.import_module("agents.demo"), {}
    begun = {"settings": {"recipe": {"steps": 2000}}}
    monkeypatch.setattr(demo, "read_record", lambda run: begun if run.name == "bc" else None)
    monkeypatch.setattr(demo, "train", lambda name, *args, options, **kwargs: asked.update({name: options["steps"]}))
    demo._train_both(tmp_path, Scenario(), 0, 1, silent)
    assert asked == {"bc": 2000, "ppo": demo._PPO["steps"]} and demo._BC["steps"] != 2000
