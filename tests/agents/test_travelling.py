"""Learning where moves pay in later frames."""

import gymnasium as gym
import numpy as np
import pytest

import agents
import experts
from agents.comparison import compare
from agents.networks.traveller.network import LAYERS
from agents.networks.traveller.policy import TravellerAgent
from agents.training import train
from agents.training.recipe_files import load_recipe
from pass_env import InputError, load_scenario, rollout
from pass_env.controls.travel import Travel
from tests.helpers import FORMER, played, python

WALKING = load_scenario("walking", episode_frames=100)


@pytest.mark.parametrize(("name", "sign", "lead"), [("corridor", -1, 0.15), ("walking", 1, 0.15)])
@pytest.mark.slow
def test_the_pretrained_agents_owe_their_lead_to_their_weights(name, sign, lead):
    scenario = load_scenario(name)
    rng = np.random.default_rng(0)
    weights = {f"{layer}.weight": rng.uniform(-1, 1, shape) / shape[1] ** 0.5 for layer, shape in LAYERS.items()}
    weights |= {f"{layer}.bias": np.zeros(shape[0]) for layer, shape in LAYERS.items()}
    policies = (
        agents.load(FORMER[name]),
        "travel",
        TravellerAgent(scenario, {name: values.astype(np.float32) for name, values in weights.items()}),
    )
    learned, rule, untrained = (sign * played(scenario, policy, 8) for policy in policies)
    assert learned > rule + lead and rule > untrained + 1.5


def test_a_pretrained_traveller_plays_other_sizes():
    scenario = load_scenario("walking", n_waveguides=4, n_users=4, waveguide_y_m=None, n_antennas=3, initial_x_m=None)
    assert played(scenario, agents.load(FORMER["walking"])) > played(scenario, "travel:rule=zero") + 2


@pytest.mark.slow
def test_ppo_needs_its_discount(tmp_path):
    env = gym.make("PASS-v0", config=WALKING, control="travel")
    options = {"steps": 70_000, "eval_episodes": 4}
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


@pytest.mark.parametrize("name", ["corridor", "warehouse"])
def test_a_traveller_or_dispatcher_plays_without_torch_and_is_no_start(name, tmp_path):
    play = f"pass_env.rollout({name!r}, agents.load({FORMER[name]!r}), 0)"
    assert "torch" not in python(f"import sys, agents, pass_env; {play}; print(*sys.modules)").split()
    with pytest.raises(InputError, match="as its --expert"):
        train("dagger", tmp_path, init=FORMER[name])


def test_a_conventional_array_is_walked_too(tmp_path):
    scenario = load_scenario("walking", episode_frames=20, n_users=1, height_m=0.5, user_speed_mps=12)
    found = compare(["mimo:antennas=1"], tmp_path, scenario, episodes=1).summary["policies"]["mimo:antennas=1"]
    episode, longer = (rollout(scenario.replace(episode_frames=n), experts.make("hold"), 0) for n in (20, 21))
    xy = longer["users_xy_m"]
    times = episode["instants_s"][..., None]
    squares = np.square(xy[:-1] + np.diff(xy, axis=0) * times).sum(axis=-1) + 0.25
    expected = np.log2(1 + 0.1 * (scenario.wavelength_m / 4 / np.pi) ** 2 / squares / 1e-11).mean()
    assert found["rate_bps_hz"] == pytest.approx(expected)
