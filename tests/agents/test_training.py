import csv
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import agents
import experts
from agents.networks.checkpoint import Checkpoint
from agents.training import train
from experts.collect import collect
from pass_env import InputError, Scenario, load_scenario
from tests.helpers import played

SHORT = Scenario(episode_frames=10)


def curve(folder):
    return [float(row["power_dbm"]) for row in csv.DictReader((folder / "curve.csv").read_text().splitlines())]


def brief(steps, every=None, **more):
    return {"steps": steps, "eval_every": every or steps, "eval_episodes": 4, **more}


def interrupt(what, done, total):
    if done:
        raise KeyboardInterrupt


@pytest.mark.parametrize(("expert", "learns"), [("admm:starts=1", True), ("bcd:starts=1", True), ("random", False)])
@pytest.mark.slow
def test_cloning_is_as_good_as_its_teacher_allows(tmp_path, expert, learns):
    demos = collect(expert, SHORT, tmp_path / "demos", 30).path
    level = played(SHORT, agents.load(train("bc", tmp_path / "bc", demos=demos, options=brief(400))), 10)
    assert (level < played(SHORT, experts.make("search"), 10) + 2) == learns


@pytest.mark.slow
def test_dagger_learns_to_travel(tmp_path):
    hotspot = load_scenario("hotspot")
    options = brief(800, 400, frames_per_stage=600, eval_episodes=1)
    agent = agents.load(train("dagger", tmp_path, hotspot, recipe="dagger_hotspot", options=options))
    assert played(hotspot, agent, 2) < played(hotspot, experts.make("search", hotspot), 2) - 0.5


@pytest.mark.slow
def test_stock_ppo_learns_antenna_by_antenna(tmp_path):
    train("ppo", tmp_path, SHORT, recipe="ppo_per_antenna", options=brief(150_000, n_envs=128))
    assert played(SHORT, agents.load(tmp_path), 10) < played(SHORT, experts.make("hold"), 10) - 8
    assert {"eval/power_dbm", "train/value_loss"} <= set(
        EventAccumulator(str(tmp_path / "tensorboard")).Reload().Tags()["scalars"]
    )


@pytest.mark.slow
def test_fine_tuning_starts_from_the_clone_and_improves_a_poor_one(tmp_path, demos):
    poor = train("bc", tmp_path / "bc", demos=demos, options=brief(12))
    tuned = train("ppo", tmp_path / "ppo", init=poor, options=brief(50_000, n_envs=128))
    assert curve(tuned)[0] == min(curve(poor)) and curve(tuned)[-1] < curve(tuned)[0] - 0.2


@pytest.mark.parametrize("method", ["bc", "dagger"])
def test_resumed_imitation_equals_an_unbroken_run(tmp_path, demos, method):
    settings = {"demos": demos, "options": brief(60, 20, **({"frames_per_stage": 50} if method == "dagger" else {}))}
    with pytest.raises(KeyboardInterrupt):
        train(method, tmp_path / "broken", progress=interrupt, **settings)
    with pytest.raises(InputError, match="--resume"):
        train(method, tmp_path / "broken", **settings)
    with pytest.raises(InputError, match="differs in seed"):
        train(method, tmp_path / "broken", resume=True, seed=1, **settings)
    broken = train(method, tmp_path / "broken", resume=True, **settings)
    whole = train(method, tmp_path / "whole", **settings)
    assert curve(broken) == curve(whole)
    assert Checkpoint.load(broken).about["steps"] == 20 * np.argmin(curve(whole))


@pytest.mark.parametrize(
    ("method", "recipe", "extra"),
    [
        ("ppo", "ppo_flat", {"sb3.n_steps": 32}),
        ("ppo", "ppo_flat", {"sb3.n_steps": 32, "sb3.use_sde": True}),
        ("sac", "sac_flat", {"sb3.learning_starts": 64}),
        ("sac", None, {"sb3.learning_starts": 64, "sb3.use_sde": True, "sb3.optimize_memory_usage": True}),
    ],
)
def test_rl_resumes_with_its_weights_and_can_be_extended(tmp_path, method, recipe, extra):
    settings = {"recipe": recipe, "resume": True}
    train(method, tmp_path, SHORT, options=brief(256, n_envs=8, batch_size=64, **extra), **settings)
    first = curve(tmp_path)
    saved = torch.load(tmp_path / "resume.pt")
    before = {
        name: value.add_(0.3) for name, value in saved["learner"]["parameters"]["policy"].items() if "bias" in name
    }
    torch.save(saved, tmp_path / "resume.pt")  # marked, so that they cannot be mistaken for a new network's
    train(method, tmp_path, SHORT, options=brief(512, 256, n_envs=8, batch_size=64, **extra), **settings)
    stepped = torch.load(tmp_path / "resume.pt")["learner"]["parameters"]["policy"]
    assert all((stepped[name] - weights).abs().max() < 0.1 for name, weights in before.items())
    assert curve(tmp_path)[:2] == first and len(set(curve(tmp_path))) == 3
    with pytest.raises(InputError, match="it has n_users = 3, the scenario 2"):
        agents.load(tmp_path, {"n_users": 2})


def test_mistakes_leave_no_folder(tmp_path, demos):
    for cause, method, settings in [
        ("needs --demos", "bc", {}),
        ("it has sinr_db = 24.0, the scenario 9.0", "bc", {"demos": demos, "env": {"sinr_db": 9}}),
        ("Did you mean 'gamma'", "ppo", {"options": {"sb3.gama": 1}}),
        ("net_arch and activation", "ppo", {"options": {"sb3.policy_kwargs": {}}}),
        ("Did you mean 'dagger'", "dager", {}),
        ("not `train sac`", "sac", {"recipe": "ppo_flat"}),
    ]:
        with pytest.raises(InputError, match=cause):
            train(method, tmp_path / "run", **settings)
    assert not (tmp_path / "run").exists()


def test_sb3s_own_settings_take_effect(tmp_path, capsys):
    def weights(name, **options):
        options = brief(64, n_envs=2, batch_size=32, **{"sb3.n_steps": 16}) | options
        train("ppo", tmp_path / name, SHORT, recipe="ppo_flat", options=options)
        return torch.load(tmp_path / name / "resume.pt")["learner"]["parameters"]["policy"]["log_std"].tolist()

    usual = weights("usual", **{"sb3.verbose": 1, "sb3.tensorboard_log": str(tmp_path / "logs")})
    assert "total_timesteps" in capsys.readouterr().out and list((tmp_path / "logs").glob("events*"))
    assert weights("theirs", **{"sb3.learning_rate": 0.01}) == weights("ours", learning_rate=0.01) != usual
    assert weights("seeded", **{"sb3.seed": 5}) != usual == weights("again")


def test_an_untrained_network_is_called_that(tmp_path):
    with pytest.warns(UserWarning, match=r"learning_starts = 5000.*is the untrained network"):
        train("sac", tmp_path / "sac", SHORT, options=brief(64))
    with pytest.warns(UserWarning, match=r"No checkpoint scored better.*untrained network"):
        train(
            "ppo",
            tmp_path / "ppo",
            SHORT,
            options=brief(8, n_envs=2, learning_rate=1e-30, batch_size=8, **{"sb3.n_steps": 4}),
        )


def test_runs_in_two_threads_are_repeatable(tmp_path):
    def weights(name):
        train("ppo", tmp_path / name, SHORT, options=brief(256, n_envs=2, batch_size=32, **{"sb3.n_steps": 16}))
        return torch.load(tmp_path / name / "resume.pt")["learner"]["parameters"]["policy"]["log_std"].tolist()

    with ThreadPoolExecutor(2) as threads:
        assert list(threads.map(weights, "ab")) == [weights("alone")] * 2
