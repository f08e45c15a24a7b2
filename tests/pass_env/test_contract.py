"""Every control, crossed with scenarios, families, objectives and autoreset modes, against Gymnasium and SB3."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv

import tests.problems  # noqa: F401  (registers the objectives)
from agents.sb3 import PassVecEnv
from pass_env import Family, InputError, load_family

ROWS = 3
FRAMES = 3
SMALL = {"n_waveguides": 2, "n_antennas": 1, "n_users": 2, "episode_frames": FRAMES}
OBJECTIVES = {"power": "no extras", "qos": "variables", "delay": "state", "everything": "both, and early ends"}
CONTROLS = ("raw", "aim", "travel", "per_antenna", "graph", "dispatch", "team", "team_continuous")
SERVED = {"dispatch": ["delay"], "team": ["power", "delay"], "team_continuous": ["power"]}
HEIGHTS = {"height_m": {"low": 3, "high": 6}, "episode_frames": {"low": 2, "high": 4}}
SIZES = {"n_users": {"low": 1, "high": 4}, "n_waveguides": {"choose": [1, 3]}, "n_antennas": {"low": 1, "high": 2}}
POSITIONS = ("antenna_x_m", "users_xy_m")


def cases():
    """Each one's keywords, and the fields that `set_scenario` changes on the way."""
    for control in CONTROLS:
        for objective in SERVED.get(control, OBJECTIVES):
            base = SMALL | {"objective": objective}
            name = f"{control}-{objective}"
            yield pytest.param({"control": control, "config": base}, {"height_m": 3, "episode_frames": 2}, id=name)
            yield pytest.param({"control": control, "family": Family(base, HEIGHTS)}, {}, id=f"{name}-family")
            if control in ("graph", "team"):
                yield pytest.param({"control": control, "family": Family(base, SIZES)}, {}, id=f"{name}-sizes")
    for name in ("halls", "racks", "corridors", "rooms"):
        yield pytest.param({"control": "graph", "family": load_family(name, episode_frames=FRAMES)}, {}, id=name)


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        for key in theirs:
            assert_same(ours[key], theirs[key])
    else:
        np.testing.assert_array_equal(np.asarray(ours), np.asarray(theirs), strict=False)


def assert_same_info(ours, theirs, has_reset):
    assert ours.keys() == theirs.keys()
    for key in (key for key in theirs if not key.startswith("_")):
        mask = theirs[f"_{key}"]
        is_kept = key in (*POSITIONS, "final_obs", "final_info")
        np.testing.assert_array_equal(ours[f"_{key}"], mask if is_kept else mask & ~has_reset, key)
        if isinstance(theirs[key], dict):
            assert_same_info(ours[key], theirs[key], has_reset & (not is_kept))
        else:
            for row in np.flatnonzero(mask):
                assert_same(ours[key][row], theirs[key][row])


@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize(("keywords", "changes"), list(cases()))
def test_our_batch_equals_gymnasiums(keywords, changes, mode):
    ours = gym.make_vec("PASS-v0", ROWS, group_size=1, autoreset_mode=mode, **keywords)
    theirs = SyncVectorEnv([partial(gym.make, "PASS-v0", **keywords)] * ROWS, autoreset_mode=mode)
    nobody = np.zeros(ROWS, bool)
    assert_same(ours.reset(seed=5)[0], theirs.reset(seed=5)[0])
    ours.action_space.seed(0)
    ends = np.zeros(ROWS, int)
    done = nobody
    while ends.min() < 3:
        actions = ours.action_space.sample()
        *mine, my_info = ours.step(actions)
        *wanted, info = theirs.step(actions)
        for part, other in zip(mine, wanted, strict=True):
            assert_same(part, other)
        was_done = done
        done = wanted[2] | wanted[3]
        has_reset = {AutoresetMode.NEXT_STEP: was_done, AutoresetMode.SAME_STEP: done}.get(mode, nobody)
        assert_same_info(my_info, info, has_reset)
        ends += done
        if changes and done.any():
            for batch in (ours, theirs):
                batch.call("set_scenario", **changes)
        if mode == AutoresetMode.DISABLED and done.any():
            (my_obs, my_info), (obs, info) = (batch.reset(options={"reset_mask": done}) for batch in (ours, theirs))
            assert_same(my_obs, obs)
            assert_same_info(my_info, info, nobody)
    assert ours.get_attr("scenario") == theirs.get_attr("scenario")
    assert all(getattr(ours.get_attr("scenario")[0], field) == value for field, value in changes.items())


@pytest.mark.parametrize(("keywords", "changes"), list(cases()))
def test_our_vec_env_equals_sb3s(keywords, changes):
    ours = PassVecEnv("PASS-v0", ROWS, group_size=1, **keywords)
    theirs = DummyVecEnv([lambda: Monitor(gym.make("PASS-v0", **keywords))] * ROWS)
    ours.seed(5), theirs.seed(5), ours.action_space.seed(0)
    assert_same(ours.reset(), theirs.reset())
    ends = np.zeros(ROWS, int)
    while ends.min() < 3:
        actions = np.array([ours.action_space.sample() for _ in range(ROWS)])
        *mine, my_infos = ours.step(actions)
        *wanted, infos = theirs.step(actions)
        for part, other in zip(mine, wanted, strict=True):
            assert_same(part, other)
        for my_info, info in zip(my_infos + ours.reset_infos, infos + theirs.reset_infos, strict=True):
            for each in (my_info, info):
                each.get("episode", {}).pop("t", None)
            assert_same(my_info, info)
        ends += wanted[2]
        if changes and wanted[2].any():
            for batch in (ours, theirs):
                batch.env_method("set_scenario", **changes)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("control", ["aim", "graph", "travel"])
def test_one_compiled_batch_plays_on_after_set_scenario(control, mode):
    keywords = SMALL | {"control": control}
    ours = gym.make_vec("PASS-v0", ROWS, autoreset_mode=mode, **keywords)
    theirs = SyncVectorEnv([partial(gym.make, "PASS-v0", **keywords)] * ROWS, autoreset_mode=mode)
    for batch in (ours, theirs):
        batch.reset(seed=0)
        batch.call("set_scenario", sinr_db=5)
    for _ in range(3 * FRAMES):
        actions = ours.action_space.sample()
        for part, other in zip(ours.step(actions)[:4], theirs.step(actions)[:4], strict=True):
            assert_same(part, other)
    assert ours.scenario.sinr_db == 5


@pytest.mark.parametrize("keywords", [{}, {"autoreset_mode": "SameStep"}, {"vectorization_mode": "sync"}])
def test_the_obvious_call_on_a_family_plays_on(keywords):
    batch = gym.make_vec("PASS-v0", 16, family="halls", control="graph", episode_frames=2, **keywords)
    batch.reset(seed=0)
    met = set()
    for _ in range(7):
        info = batch.step(batch.action_space.sample())[4]
        met.add(batch.get_attr("scenario")[0])
    assert len(met) >= 3 and info["users_xy_m"].shape == (16, 20, 2)


def test_a_single_environments_padding_is_masked():
    env = gym.make("PASS-v0", family="halls", control="graph")
    env.reset(seed=1)
    backlog = env.step(env.action_space.sample())[4]["backlog"]
    assert backlog.shape == (20,) and backlog.count() == env.unwrapped.scenario.n_users < 20
    assert backlog.mean() == pytest.approx(np.nanmean(backlog.data))


def test_a_family_goes_on_drawing_where_episodes_end_early():
    family = Family(SMALL | {"objective": "everything", "episode_frames": 50}, {"height_m": HEIGHTS["height_m"]})
    env = PassVecEnv("PASS-v0", 16, family=family)
    env.reset()
    met = set()
    lengths = []
    for _ in range(20):
        infos = env.step(np.tile(np.float32([0, 0, 0, 0, 0, 1]), (16, 1)))[3]
        lengths += [info["episode"]["l"] for info in infos if "episode" in info]
        met.update(env.get_attr("scenario"))
    assert set(lengths) == {2} and len(met) == 16 + len(lengths)
    with pytest.raises(InputError, match="draws alone"):
        PassVecEnv("PASS-v0", 16, family=family, group_size=2)


def test_limits_seeds_and_specs_of_groups_are_gymnasiums():
    family = Family(SMALL, {"episode_frames": {"choose": [2, 5]}})
    limit = family.draw(0).episode_frames
    seeds = np.array([seed for seed in range(40) if family.draw(seed).episode_frames != limit][:ROWS])
    for steps in (2, 5):
        keywords = {"family": family, "max_episode_steps": steps}
        ours = gym.make_vec("PASS-v0", ROWS, group_size=1, **keywords)
        theirs = SyncVectorEnv([partial(gym.make, "PASS-v0", **keywords)] * ROWS)
        assert_same(ours.reset(seed=seeds)[0], theirs.reset(seed=seeds.tolist())[0])
        assert ours.np_random_seed == theirs.np_random_seed == tuple(seeds)
        assert [(spec.id, spec.max_episode_steps) for spec in ours.get_attr("spec")] == [("PASS-v0", steps)] * ROWS
        for _ in range(30):
            actions = ours.action_space.sample()
            assert_same(ours.step(actions)[3], theirs.step(actions)[3])


def test_a_mean_under_the_mask_is_the_frames_own():
    batch = gym.make_vec("PASS-v0", 4, episode_frames=1, mobility="static")
    batch.reset(seed=0)
    steps = [batch.step(np.zeros((4, 24))) for _ in range(6)]
    powers = np.concatenate([info["power_w"][info["_power_w"]] for *_, info in steps])
    rewards = np.concatenate([reward for _, reward, *_ in steps[::2]])
    np.testing.assert_allclose(10 * np.log10(powers) + 30, -rewards)
