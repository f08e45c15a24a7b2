"""A setting is honoured or refused."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import experts
from pass_env import Frame, InputError, Scenario, decode_observation, encode_observation, evaluate
from pass_env.envs.single import PassEnv, PerAntennaEnv
from pass_env.frames.frame import preinstalled
from tests.helpers import drops, plain_links, played, solved_dbm


@pytest.mark.parametrize("values", [{}, {"pilot_error_db": -20}])
def test_solve_suffers_the_position_error_as_playing_does(values):
    scenario = Scenario(position_error_m=0.5, mobility="independent", episode_frames=1, **values)
    expert = experts.make("search", scenario)
    solved = [expert.solve(users, seed=i).power_w for i, users in enumerate(drops(scenario, 300))]
    assert 10 * np.log10(1e3 * np.mean(solved)) == pytest.approx(
        played(scenario, expert, 300), abs=0.5 if values else 2
    )
    assert solved_dbm(experts.make("privileged", scenario), drops(scenario, 20)) < 26


@pytest.mark.parametrize("scenario", [Scenario(), Scenario(waveguide_loss_db_per_m=0.1, rician_k_db=5)])
def test_a_frames_own_channel_is_used_or_refused(scenario):
    users = drops(scenario, 1)[0]
    x = preinstalled(scenario)
    split = np.full((3, 4), 0.5)
    frame = Frame(users, x, channel=2 * plain_links(scenario, users, x))
    assert evaluate(scenario, frame, x, split).power_w == pytest.approx(
        evaluate(Scenario(), Frame(users, x), x, split).power_w / 4
    )
    with pytest.raises(InputError, match="channel=None"):
        evaluate(scenario, frame, x + 0.01, split)
    with pytest.raises(InputError, match="modelled gains"):
        encode_observation(scenario, frame)
    seen = decode_observation(scenario, encode_observation(scenario, replace(frame, channel=None)))
    assert (
        evaluate(scenario, seen, x + 0.01, split).power_w
        == evaluate(scenario, replace(seen, channel=None), x + 0.01, split).power_w
    )


def test_a_batch_is_cut_short_as_single_environments_are():
    keywords = {"episode_frames": 9, "max_episode_steps": 2}
    ours = gym.make_vec("PASS-v0", 2, **keywords)
    theirs = gym.make_vec("PASS-v0", 2, "sync", **keywords)
    ours.reset(seed=0), theirs.reset(seed=0)
    for step in range(7):
        mine, other = (env.step(np.zeros((2, 24), np.float32)) for env in (ours, theirs))
        np.testing.assert_array_equal(mine[0], other[0])
        assert mine[3].tolist() == other[3].tolist() == [step % 3 == 1] * 2


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize(
    ("env_id", "field", "value"),
    [
        ("PASSRate-v0", "objective", "min_rate"),
        ("PASS-v0", "objective", "min_rate"),
        ("PASSDiscrete-v0", "grid_step_m", 0.02),
    ],
)
def test_a_new_preset_keeps_what_the_environment_is_and_the_spec_follows(make, env_id, field, value):
    env = make(env_id, **{field: value}).unwrapped
    env.set_scenario("hotspot")
    env.reset()
    assert (getattr(env.scenario, field), env.scenario.episode_frames) == (value, 600)
    assert make(env.spec).unwrapped.scenario == env.scenario


def test_a_batch_answers_calls():
    batch = gym.make_vec("PASS-v0", 2)
    assert batch.call("set_scenario", sinr_db=10) == (None, None)
    batch.reset(seed=4)
    assert [one.sinr_db for one in batch.call("scenario")] == [10, 10] and batch.get_attr("np_random_seed") == (4, 5)
    with pytest.raises(InputError, match="sync"):
        batch.call("render")


def test_rllib_passes_every_keyword_in_one_dict():
    env = PassEnv({"config": "hotspot", "control": "aim", "sinr_db": 9, "render_mode": "rgb_array"})
    assert (env.scenario.episode_frames, env.scenario.sinr_db, env.action_space.shape) == (600, 9, (15,))
    assert env.render_mode == "rgb_array"
    turns = PerAntennaEnv({"full_info": True})
    turns.reset()
    assert "power_w" in turns.step(np.array([15, 3]))[4]
