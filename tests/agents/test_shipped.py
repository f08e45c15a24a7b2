"""The pretrained agents, the scorer's other ways of learning, and SB3 networks without SB3."""

import gymnasium as gym
import numpy as np
import pytest
import torch

import agents
import experts
from agents import pretrained
from agents.networks.checkpoint import Checkpoint
from agents.networks.scorer.network import ScorerNetwork
from agents.networks.scorer.policy import ScorerAgent
from agents.networks.scorer.sites import best_site
from agents.sb3.checkpoints import rebuilt
from agents.training import train
from experts.collect import collect
from experts.controlled import ControlAgent
from pass_env import InputError, Scenario, load_scenario
from pass_env.controls.per_antenna.control import PerAntenna
from pass_env.envs.rollout import batch_steps
from tests.helpers import DATA, played, python

DROPS = {"mobility": "independent", "episode_frames": 10}


@pytest.mark.parametrize(
    ("name", "scenario", "episodes", "margin"),
    [
        ("default", Scenario(), 10, 0.3),
        ("default", Scenario(n_users=5, sinr_db=0, **DROPS), 20, 1.5),
        ("default", Scenario(n_waveguides=6, n_antennas=8, n_users=5, **DROPS), 3, 1.5),
        ("default", Scenario(position_error_m=1, pilot_error_db=-20, **DROPS), 10, 1),
        ("default", load_scenario("free", **DROPS), 4, 1.5),
        ("hotspot", load_scenario("hotspot"), 4, -1.3),
        ("factory", load_scenario("factory", **DROPS), 60, 0.45),
    ],
)
@pytest.mark.slow
def test_pretrained_agents_against_search(name, scenario, episodes, margin):
    agent = agents.load(f"pretrained:{name}", scenario)
    expert = experts.make("search", scenario)
    assert played(scenario, agent, episodes) < played(scenario, expert, episodes) + margin
    assert pretrained.checkpoint_of(name).stat().st_size < 100_000


def test_an_unknown_pretrained_agent():
    with pytest.raises(InputError, match="Did you mean 'hotspot'"):
        agents.load("pretrained:hotpot")


@pytest.mark.slow
def test_evolution_improves_a_poor_clone_and_resumes_exactly(tmp_path, demos):
    poor = train("bc", tmp_path / "bc", demos=demos, options={"steps": 12, "eval_episodes": 2})
    options = {"steps": 20, "eval_every": 10, "eval_episodes": 2, "batch_size": 16, "frames": 4, "rounds": 3}

    def stop(what, done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train("es", tmp_path / "broken", init=poor, options=options, progress=stop)
    curves = [
        train("es", tmp_path / name, init=poor, options=options, resume=True) / "curve.csv"
        for name in ("broken", "whole")
    ]
    broken, whole = (np.loadtxt(path, delimiter=",", skiprows=1)[:, 2] for path in curves)
    assert broken.tolist() == whole.tolist() and whole[-1] < whole[0] - 0.3


@pytest.mark.slow
def test_dagger_on_a_mix_with_a_privileged_teacher(tmp_path):
    mix = [{"n_users": 2, "position_error_m": 0.001}, {"n_waveguides": 4, "n_users": 4}]
    options = {"steps": 300, "eval_every": 150, "eval_episodes": 1, "frames_per_stage": 200, "mix": mix}
    scenario = Scenario(**DROPS)
    run = train("dagger", tmp_path, scenario.stored(), options=options | {"expert": "privileged", "balanced": True})
    assert played(scenario, agents.load(run), 10) < played(scenario, experts.make("search"), 10) + 1.5


@pytest.mark.slow
def test_a_clone_crosses_the_waveguide_for_rate(tmp_path):
    scenario = load_scenario("free", objective="sum_rate", **DROPS)
    demos = collect("search:effort=0.125", scenario, tmp_path / "demos", 20).path
    agent = agents.load(train("bc", tmp_path / "bc", demos=demos, options={"steps": 400, "eval_episodes": 1}))
    still, learned, best = (
        np.mean([info["rate_bps_hz"].sum(axis=1) for *_, info in batch_steps(scenario, policy, range(4))])
        for policy in (experts.make("hold", scenario), agent, experts.make("search", scenario))
    )
    assert learned - still > 0.87 * (best - still)


@pytest.mark.parametrize("seed", range(5))
def test_compiled_and_torch_site_networks_agree(seed):
    torch.manual_seed(seed)
    network = ScorerNetwork(sites=True)
    features = np.random.default_rng(seed).normal(0, 9, (6, 9)).astype(np.float32)
    weights = ScorerAgent("free", network.tensors(), 1)._sites
    assert (
        best_site(weights, features, np.empty(16, np.float32)) == network.sites(torch.tensor(features[None])).argmax()
    )


@pytest.mark.parametrize(
    ("method", "recipe", "extra"),
    [
        ("ppo", None, {}),
        ("ppo", "ppo_flat", {"sb3.use_sde": True}),
        ("ppo", "ppo_per_antenna", {}),
        ("sac", None, {}),
        ("sac", None, {"sb3.use_sde": True}),
        ("td3", None, {}),
        ("ddpg", None, {"net_arch": [7]}),
    ],
)
def test_our_checkpoints_answer_as_sb3_does(tmp_path, method, recipe, extra):
    options = (
        {"steps": 1, "eval_episodes": 1, "n_envs": 2, "batch_size": 4}
        | extra
        | ({"sb3.n_steps": 2} if method == "ppo" else {})
    )
    checkpoint = Checkpoint.load(train(method, tmp_path, {"episode_frames": 1}, recipe=recipe, options=options))
    rng = np.random.default_rng(0)
    tensors = {name: rng.normal(0, 0.3, value.shape).astype(np.float32) for name, value in checkpoint.tensors.items()}
    Checkpoint(checkpoint.about, tensors).save(tmp_path / "wild.safetensors")
    agent = agents.load(tmp_path / "wild.safetensors", "default")
    theirs = rebuilt(Checkpoint(checkpoint.about, tensors), None)
    obs = rng.uniform(-1, 1, (9, agent.policy.mlp.sizes[0])).astype(np.float32)
    np.testing.assert_allclose(agent.policy.predict(obs)[0], theirs.predict(obs)[0], atol=1e-4)
    if recipe == "ppo_per_antenna":
        raw = gym.make_vec("PASS-v0", 3).reset(seed=0)[0]
        np.testing.assert_array_equal(
            agent.predict(raw)[0], ControlAgent("default", PerAntenna, theirs).predict(raw)[0]
        )
        assert not np.array_equal(agent.predict(raw, deterministic=False)[0], agent.predict(raw)[0])


def test_our_checkpoints_need_no_torch():
    code = f"import sys, agents; agents.load({str(DATA / 'stored/v1/ppo')!r}); print(*sys.modules)"
    assert "torch" not in python(code).split()
