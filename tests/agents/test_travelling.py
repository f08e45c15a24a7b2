"""Learning where moves pay in later frames."""

import gymnasium as gym
import numpy as np
import pytest
import torch

import agents
import experts
from agents import pretrained
from agents.comparison import compare
from agents.legacy.traveller.module import TravellerNetwork
from agents.legacy.traveller.network import paces
from agents.legacy.traveller.policy import TravellerAgent, inputs_of
from agents.training import train
from agents.training.recipes import load_recipe
from experts.collect import collect
from pass_env import InputError, decode_observation, load_scenario, rollout
from pass_env.controls.travel import Travel
from pass_env.objectives import system_of
from tests.helpers import played

WALKING = load_scenario("walking", episode_frames=100)


@pytest.mark.parametrize(("name", "sign", "lead"), [("corridor", -1, 0.15), ("walking", 1, 0.15)])
@pytest.mark.slow
def test_the_pretrained_agents_owe_their_lead_to_their_weights(name, sign, lead):
    scenario = load_scenario(name)
    torch.manual_seed(0)
    policies = (
        agents.load(f"pretrained:{name}"),
        "travel",
        TravellerAgent(scenario, TravellerNetwork().checkpoint().tensors),
    )
    learned, rule, untrained = (sign * played(scenario, policy, 8) for policy in policies)
    assert learned > rule + lead and rule > untrained + 1.5
    assert pretrained.checkpoint_of(name).stat().st_size < 100_000


def test_a_pretrained_traveller_plays_other_sizes():
    scenario = load_scenario("walking", n_waveguides=4, n_users=4, waveguide_y_m=None, n_antennas=3, initial_x_m=None)
    assert played(scenario, agents.load("pretrained:walking")) > played(scenario, "travel:rule=zero") + 2


def test_numpy_and_torch_give_the_same_moves():
    torch.manual_seed(0)
    network, system = TravellerNetwork(), system_of(WALKING)
    inputs = inputs_of(system, decode_observation(WALKING, gym.make_vec("PASS-v0", 9, config=WALKING).reset(seed=0)[0]))
    expected = network(system, *map(torch.tensor, inputs)).detach()
    np.testing.assert_allclose(paces(np, network.checkpoint().tensors, system, *inputs), expected, atol=1e-6)


@pytest.mark.slow
def test_ppo_needs_its_discount(tmp_path):
    env, options = gym.make("PASS-v0", config=WALKING, control="travel"), {"steps": 70_000, "eval_episodes": 4}
    options |= {"n_envs": 64, "batch_size": 512, "learning_rate": 0.003, "eval_every": 70_000, "sb3.n_steps": 64}
    runs = [train("ppo", tmp_path / str(gamma), env, options=options | {"sb3.gamma": gamma}) for gamma in (0.95, 0)]
    farsighted, myopic = (played(WALKING, agents.load(run), 16) for run in runs)
    assert farsighted > max(myopic, played(WALKING, "travel:rule=zero", 16)) + 1
    at_home, raw = (rollout(one, agents.load(runs[0]), 0)["rate_bps_hz"] for one in (env, WALKING))
    np.testing.assert_array_equal(at_home, raw)


@pytest.mark.parametrize("method", ["ppo", "sac"])
def test_the_travel_control_brings_its_own_recipe(method):
    named = load_recipe(method, f"{method}_travel")
    assert named == load_recipe(method, control=Travel) == load_recipe(method, options={"control": "travel"})
    assert named.sb3["gamma"] > 0.9 and not named.travel_frames


@pytest.mark.slow
def test_the_traveller_learns_from_the_planner_and_then_through_the_proxy(tmp_path):
    scenario = load_scenario("corridor", episode_frames=50)
    demos, still = (
        collect("planner:effort=0.1", scenario, tmp_path / "demos", 4).path,
        played(scenario, "travel:rule=zero", 8),
    )
    options = {"steps": 160, "eval_every": 80, "eval_episodes": 4, "frames_per_stage": 200, "batch_size": 32}
    cloned = train("dagger", tmp_path / "dagger", demos=demos, recipe="dagger_travel", options=options)
    assert played(scenario, agents.load(cloned), 8) < still - 1.5
    with pytest.raises(InputError, match="is a traveller"):
        train("es", tmp_path / "es", init=cloned)
    options = {"steps": 30, "eval_every": 15, "eval_episodes": 2, "batch_size": 8, "frames": 6, "later_frames": 6}
    options |= {"learning_rate": 0.01}

    def stop(what, done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train("proxy", tmp_path / "broken", scenario, options=options, progress=stop)
    runs = [train("proxy", tmp_path / name, scenario, options=options, resume=True) for name in ("broken", "whole")]
    broken, whole = (played(scenario, agents.load(run), 8) for run in runs)
    assert broken == whole < still - 0.5


def test_a_conventional_array_is_walked_too(tmp_path):
    scenario = load_scenario("walking", episode_frames=20, n_users=1, height_m=0.5, user_speed_mps=12)
    found = compare(["mimo:antennas=1"], tmp_path, scenario, episodes=1).summary["policies"]["mimo:antennas=1"]
    episode, longer = (rollout(scenario.replace(episode_frames=n), experts.make("hold"), 0) for n in (20, 21))
    xy, times = longer["users_xy_m"], episode["instants_s"][..., None]
    squares = np.square(xy[:-1] + np.diff(xy, axis=0) * times).sum(axis=-1) + 0.25
    expected = np.log2(1 + 0.1 * (scenario.wavelength_m / 4 / np.pi) ** 2 / squares / 1e-11).mean()
    assert found["rate_bps_hz"] == pytest.approx(expected)
