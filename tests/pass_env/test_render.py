import pickle

import gymnasium as gym
import numpy as np

import pass_env  # noqa: F401


def test_pictures_follow_the_episode_and_survive_a_pickle():
    env = gym.make("PASS-v0", render_mode="rgb_array")
    env.reset(seed=0)
    first = env.render()
    env.step(np.full(24, 0.5, np.float32))
    second = env.render()
    assert first.dtype == np.uint8 and first.shape == second.shape == (384, 768, 3) and (first != second).any()
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(env)).render(), second)


def test_record_video(tmp_path):
    env = gym.wrappers.RecordVideo(gym.make("PASS-v0", render_mode="rgb_array", episode_frames=3), tmp_path / "video")
    env.reset(seed=0)
    for _ in range(3):
        env.step(env.action_space.sample())
    env.close()
    assert next(tmp_path.glob("video/*.mp4")).stat().st_size > 2000
