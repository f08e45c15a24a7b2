import pickle

import gymnasium as gym
import numpy as np
import pytest
import safetensors.numpy
import stable_baselines3 as sb3
from gymnasium.utils.env_checker import data_equivalence
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

import agents
from agents.networks.checkpoint import BEST
from agents.sb3 import PassVecEnv
from pass_env import InputError


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_broken_and_foreign_checkpoints_are_refused_and_run_nothing(cloned, tmp_path):
    whole = (cloned / BEST).read_bytes()
    for data, cause in [
        (whole[:-10], "cut short"),
        (whole[:-4] + b"\0\0\1\0", "checksum"),
        (whole.replace(b'format_version\\": 6', b'format_version\\": 9'), "Upgrade"),
        (safetensors.numpy.save({"w": np.zeros(2)}), "not a pass-gym checkpoint"),
        (pickle.dumps(Trap(tmp_path / "ran")), "not a pass-gym checkpoint"),
    ]:
        (tmp_path / BEST).write_bytes(data)
        with pytest.raises(InputError, match=cause):
            agents.load(tmp_path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("algorithm", [sb3.PPO, sb3.A2C, sb3.SAC, sb3.TD3, sb3.DDPG])
def test_a_users_model_with_its_statistics(tmp_path, algorithm):
    env = VecNormalize(PassVecEnv("PASS-v0", 4))
    env.reset()
    raw = env.get_original_obs()
    model = algorithm("MlpPolicy", env)
    model.save(tmp_path / "mine")
    env.save(tmp_path / "vecnormalize.pkl")
    agent = pickle.loads(pickle.dumps(agents.load(tmp_path / "mine", "default")))
    np.testing.assert_array_equal(agent.predict(raw)[0], model.predict(env.normalize_obs(raw), deterministic=True)[0])
    with pytest.raises(InputError, match="n_users = 2"):
        agents.load(tmp_path / "mine.zip", {"n_users": 2})


def test_a_per_antenna_model_decides_in_pass_v0_as_it_does_at_home(tmp_path):
    home = gym.make("PASSPerAntenna-v0")
    env = gym.make("PASS-v0")
    model = sb3.PPO("MlpPolicy", home, seed=0)
    model.save(tmp_path / "mine")
    obs = home.reset(seed=1)[0]
    info = {}
    while not info:
        obs, *_, info = home.step(model.predict(obs, deterministic=True)[0])
    found = env.step(agents.load(tmp_path / "mine.zip", env).predict(env.reset(seed=1)[0])[0])[4]
    np.testing.assert_allclose(found["antenna_x_m"], info["antenna_x_m"], atol=1e-5)
    np.testing.assert_allclose(found["radiation"], info["radiation"], atol=1e-5)


@pytest.mark.parametrize(
    ("env_id", "wrapper"),
    [("PASS-v0", SubprocVecEnv), ("PASSDiscrete-v0", DummyVecEnv), ("PASSPerAntenna-v0", DummyVecEnv)],
)
def test_our_vec_env_matches_sb3s(env_id, wrapper):
    kwargs = {"episode_frames": 2, "n_antennas": 1}
    pair = (
        PassVecEnv(env_id, 2, **kwargs),
        make_vec_env(lambda: gym.make(f"pass_env:{env_id}", **kwargs), 2, vec_env_cls=wrapper),
    )
    for env in pair:
        env.seed(5)
    np.testing.assert_array_equal(*(env.reset() for env in pair))
    ends = 0
    for _ in range(40):
        actions = np.array([pair[0].action_space.sample() for _ in range(2)])
        (obs, rewards, dones, infos), theirs = (env.step(actions) for env in pair)
        for info in (*infos, *theirs[3]):
            info.get("episode", {}).pop("t", None)
        assert data_equivalence(
            (obs, rewards, dones, infos), (theirs[0], theirs[1].astype("f"), theirs[2], list(theirs[3]))
        )
        ends += infos[0]["TimeLimit.truncated"] and "terminal_observation" in infos[0]
    assert ends >= 2
    for name in ("observation_space", "action_space", "render_mode", "scenario", "np_random_seed"):
        assert pair[0].get_attr(name) == pair[1].get_attr(name)
    assert pair[0].get_attr("spec")[1].max_episode_steps == pair[1].get_attr("spec")[1].max_episode_steps
    pair[1].close()
