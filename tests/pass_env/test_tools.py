"""The environments under other people's tools, and scenarios that change."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.wrappers import TimeAwareObservation
from stable_baselines3.common.env_util import make_vec_env

import experts
from agents.comparison import compare
from agents.sb3 import PassVecEnv
from pass_env import InputError, Scenario, rollout

IDS = ["PASS-v0", "PASSDiscrete-v0", "PASSPerAntenna-v0"]
ZERO = np.zeros(24, np.float32)


@pytest.mark.parametrize("env_id", IDS)
def test_an_unknown_keyword_is_the_error_that_torchrl_retries_on(env_id):
    for make in (gym.make, gym.make_vec):
        with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as caught:
            make(env_id, frameskip=1)
        assert isinstance(caught.value, InputError)
    with pytest.raises(InputError, match="Did you mean 'n_users'"):
        gym.make(env_id, n_user=1)


@pytest.mark.parametrize(("env_id", "frames", "steps"), [(IDS[0], 7, 7), (IDS[1], 130, 130), (IDS[2], 2, 72)])
def test_the_spec_knows_the_episodes_length(env_id, frames, steps):
    env = TimeAwareObservation(gym.make(env_id, episode_frames=frames), normalize_time=True)
    env.reset(seed=0)
    played = [env.step(env.action_space.sample()) for _ in range(steps)]
    assert [step[3] for step in played] == [False] * (steps - 1) + [True]
    assert played[-1][0][-1] == pytest.approx(1)
    assert gym.make_vec(env.unwrapped.spec, 2).scenario.episode_frames == frames


def test_numpy_integers_are_seeds(tmp_path):
    env = gym.make("PASS-v0")
    assert data_equivalence(env.reset(seed=np.int64(3)), env.reset(seed=3), exact=True)
    np.testing.assert_array_equal(
        gym.make_vec("PASS-v0", np.int8(2)).reset(seed=np.arange(2, 4))[0][1], env.reset(seed=3)[0]
    )
    result = compare(["hold"], tmp_path, {"episode_frames": 1}, seed=np.uint8(255), episodes=np.int32(2))
    assert result.summary["seeds"] == [255, 256]
    assert experts.make("random", seed=np.int64(4)).options.seed == 4
    with pytest.raises(InputError, match="whole number"):
        env.reset(seed=1.5)


class Stay:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.array([15, 3]), state


@pytest.mark.parametrize("full_info", [False, True])
def test_rollout_on_the_per_antenna_environment(full_info):
    episode = rollout(gym.make(IDS[2], episode_frames=2, full_info=full_info), Stay(), 0)
    assert [len(episode[key]) for key in ("observations", "actions", "power_w", "decision_s")] == [73, 72, 2, 2]
    np.testing.assert_allclose(episode["rewards"].reshape(2, 36).sum(1), -10 * np.log10(1e3 * episode["power_w"]))


def test_a_new_scenario_starts_at_the_next_reset():
    env = gym.make("PASS-v0")
    easy = Scenario(sinr_db=10, episode_frames=2)
    env.reset(seed=0)
    env.unwrapped.scenario = easy
    assert env.step(ZERO)[4]["sinr_db"] == pytest.approx(24) and env.unwrapped.scenario.sinr_db == 24
    found, expected = (rollout(one, experts.make("hold"), 5) for one in (env, gym.make("PASS-v0", config=easy)))
    np.testing.assert_array_equal(found["power_w"], expected["power_w"])
    assert env.unwrapped.scenario == easy == gym.make(env.unwrapped.spec).unwrapped.scenario
    assert env.unwrapped.spec.max_episode_steps == 2
    with pytest.raises(InputError, match="change the spaces"):
        env.unwrapped.set_scenario(n_users=2)


@pytest.mark.parametrize("ours", [True, False])
def test_a_curriculum_through_sb3(ours):
    kwargs = {"episode_frames": 2, "max_power_dbm": 90}
    env = PassVecEnv("PASS-v0", 2, **kwargs) if ours else make_vec_env(lambda: gym.make("PASS-v0", **kwargs), 2)
    env.reset()
    env.env_method("set_scenario", sinr_db=10)
    assert [env.step(np.zeros((2, 24)))[3][1]["sinr_db"][0].round(3) for _ in range(4)] == [24, 24, 10, 10]


def test_a_batch_out_of_step_cannot_change_scenario():
    batch = gym.make_vec("PASS-v0", 2)
    batch.reset(seed=0)
    batch.scenario = {"sinr_db": 10}
    with pytest.raises(InputError, match="restart together"):
        batch.reset(options={"reset_mask": np.array([True, False])})
    batch.reset()
    assert batch.step(np.zeros((2, 24)))[4]["sinr_db"] == pytest.approx(10)
