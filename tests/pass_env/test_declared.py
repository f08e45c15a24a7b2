"""Variables, constraints, state, inputs and ends in the environments."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from stable_baselines3.common import env_checker

import pass_env
from agents.sb3 import PassVecEnv
from pass_env import Choice, Frame, InputError, Phases, Real, Shares, register_objective
from tests.problems import EVERYTHING, ONE_LINK, everything

CONTROLS = ["raw", "aim", "travel", "per_antenna"]
SMALL = {"objective": "everything", "n_antennas": 2, "episode_frames": 12}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("control", CONTROLS)
def test_the_checkers_pass_and_every_control_is_extended(control):
    env = gym.make("PASS-v0", control=control, **SMALL)
    plain = gym.make("PASS-v0", control=control, n_antennas=2)
    assert env.action_space.shape[0] == plain.action_space.shape[0] + 2
    assert env.observation_space.shape[0] == plain.observation_space.shape[0] + 7
    check_env(env.unwrapped, skip_render_check=True)
    env_checker.check_env(env)


@pytest.mark.parametrize("control", CONTROLS)
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_a_batch_plays_as_gymnasiums_own(control, mode):
    ours = gym.make_vec("PASS-v0", 3, control=control, autoreset_mode=mode, **SMALL)
    theirs = gym.make_vec("PASS-v0", 3, "sync", {"autoreset_mode": mode}, control=control, **SMALL)
    np.testing.assert_allclose(ours.reset(seed=4)[0], theirs.reset(seed=4)[0], atol=1e-6)
    ours.action_space.seed(0)
    ended = 0
    for _ in range(25 * ours.simulator.control.steps_per_frame):
        *found, info = ours.step(action := ours.action_space.sample())
        *wanted, other = theirs.step(action)
        for one, two in zip(found, wanted, strict=True):
            np.testing.assert_allclose(one, two, atol=1e-5)
        assert ("variables" in info) == ("variables" in other)
        if "variables" in other:
            np.testing.assert_array_equal(info["_variables"], has := other["_variables"])
            np.testing.assert_allclose(info["variables"]["power"][has], other["variables"]["power"][has])
        ended += found[2].sum()
    assert ended > 2


def test_a_frame_by_hand():
    env = gym.make("PASS-v0", **SMALL)
    obs = env.reset(seed=1)[0]
    scenario = env.unwrapped.scenario
    still = np.zeros(12)
    new = obs[-3:]
    np.testing.assert_allclose(obs[-7:-3], [1, 1, 1, 0.15])
    frame = env.unwrapped.true_frame()
    obs, reward, ended, _, info = env.step(np.append(still, [0.9, 0]))
    assert info["variables"] == {"user": 2, "power": pytest.approx(0.01)} and not (ended or info["outage"])
    np.testing.assert_allclose(obs[-7:-3], [*(1 + new - [0, 0, reward]), 0.14], atol=1e-6)
    found = pass_env.evaluate(scenario, frame, info["antenna_x_m"], info["radiation"], info["variables"])
    assert found.value == pytest.approx(reward) and found.variables == info["variables"] and reward > 0
    assert pass_env.decode_observation(scenario, obs).state["fuel"] == pytest.approx(0.14)
    np.testing.assert_allclose(pass_env.encode_observation(scenario, env.unwrapped.true_frame()), obs, atol=1e-6)
    for fuel, is_over in ((0.04, False), (-0.06, True)):  # the state advances in an outage too
        obs, reward, ended, _, info = env.step(np.append(still, [0, 1]))
        assert (reward, info["value"], info["outage"], ended) == (-1, -1, True, is_over)
        assert obs[-4] == pytest.approx(fuel)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(np.zeros(14))


def test_inputs_follow_the_seed_and_change_no_path():
    def played(seed, **values):
        return pass_env.rollout(gym.make("PASS-v0", **ONE_LINK, **values), Still(), seed)

    class Still:
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            return np.zeros(2 + (len(observation) > 7)), None

    first, again, other = (played(seed, objective="battery") for seed in (1, 1, 2))
    assert np.array_equal(first["observations"], again["observations"])
    assert len(set(first["observations"][:, -2]) | set(other["observations"][:, -2])) == 200
    np.testing.assert_array_equal(first["users_xy_m"], played(1)["users_xy_m"])
    np.testing.assert_array_equal(first["variables"]["share"], np.full(100, 0.5))


def test_sb3_tells_an_end_from_a_time_limit():
    env = PassVecEnv("PASS-v0", 2, **SMALL)
    env.reset()
    actions = np.hstack([np.zeros((2, 13)), [[1], [-1]]])
    limits = [[], []]
    for _ in range(12):
        _, _, dones, infos = env.step(actions)
        for i in np.flatnonzero(dones):
            limits[i].append(infos[i]["TimeLimit.truncated"])
    assert limits == [[False] * 6, [True]] and infos[1]["variables"]["power"] == pytest.approx(1e-3)


def test_where_users_walk_state_is_the_mean_and_any_instant_counts():
    def walked(p):
        x = p.users_xy_m[:, 0, 0]
        part = (x - start) / (end - start)  # only the last instant passes three quarters of the walk
        return {"value": x, "where": x, "fine": 0.775 - part, "over": part > 0.775}

    register_objective("walked", walked, state={"where": 0.0}, constraints="fine", ends="over")
    env = gym.make("PASS-v0", objective="walked", instants_per_frame=4)
    env.reset(seed=0)
    frame = env.unwrapped.true_frame()
    start = frame.users_xy_m[0, 0]
    end = frame.next_xy_m[0, 0]
    obs, reward, ended, _, info = env.step(np.zeros(24))
    assert obs[-1] == pytest.approx(start + (end - start) * info["instants_s"].mean())
    assert ended and info["outage"] and reward == 0 and info["fine"] > 0


@pytest.mark.parametrize("control", CONTROLS)
def test_a_failed_step_changes_nothing(control):
    is_broken = []
    register_objective("flaky", lambda p: {"value": 1} if is_broken else everything(p), **EVERYTHING)
    env = gym.make("PASS-v0", **SMALL | {"objective": "flaky"}, control=control).unwrapped
    env.reset(seed=0)
    env.action_space.seed(1)
    twin = copy.deepcopy(env)
    for _ in range(2 * env.simulator.control.steps_per_frame):
        is_broken.append(True)
        with pytest.raises(InputError, match="flaky"):
            env.step(action := env.action_space.sample())
        is_broken.clear()
        np.testing.assert_array_equal(env.step(action)[0], twin.step(action)[0])


def test_a_pickled_environment_goes_on():
    env = gym.make("PASS-v0", **SMALL)
    env.reset(seed=0)
    env.step(np.zeros(14))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(env)).step(np.zeros(14))[0], env.step(np.zeros(14))[0])


def test_every_kind_of_variable_keeps_to_its_set_and_returns_from_an_action():
    kinds = {"a": Real(-2, 3, ("K", 2)), "b": Real(1e-9, 1, log=True), "c": Shares("N"), "d": Choice(5, "M")}
    register_objective("kinds", lambda p: p.budget_w, variables=kinds | {"e": Phases(2)})
    scenario = pass_env.Scenario(objective="kinds")
    x = np.ones((3, 4))
    actions = np.vstack([np.random.default_rng(0).uniform(-1.2, 1.2, (500, 40)), -np.ones(40)])
    found = pass_env.decode_variables(scenario, actions)
    assert [one.shape[1:] for one in found.values()] == [(3, 2), (), (4,), (3,), (2,)]
    assert (found["a"].min(), found["a"].max(), found["b"].min(), np.abs(found["e"]).max()) == (-2, 3, 1e-9, np.pi)
    assert np.log10(found["b"]).mean() == pytest.approx(-4.5, abs=0.4)
    assert found["d"].dtype.kind == "i" and set(found["d"].ravel()) == set(range(5))
    assert found["c"].min() >= 0 and np.allclose(found["c"].sum(axis=1), 1)
    again = pass_env.decode_variables(scenario, pass_env.encode_action(scenario, x, x, x, found))
    for name in kinds:
        np.testing.assert_allclose(again[name], found[name], rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(np.exp(1j * again["e"]), np.exp(1j * found["e"]), atol=1e-6)


@pytest.mark.parametrize(
    ("keywords", "named"),
    [
        ({"constraints": ["floor"]}, "'floor' in its constraints"),
        ({"constraints": ["flag"]}, "true or false for the constraint 'flag'"),
        ({"state": {"charge": 1}}, "'charge' in its state"),
        ({"state": {"pair": 1}}, r"'pair' in its state.*\(1, 2\)"),
        ({"state": {"pair": [1, np.nan]}}, "'pair' in its state.*finite"),
        ({"state": {"pair": [1, 1]}, "constraints": ["pair"]}, "'pair' two roles"),
        ({"ends": "pair"}, "'pair' in its ends"),
        ({"variables": {"tau": Real(1, 1)}}, "'tau'.*empty"),
        ({"variables": {"tau": Real(0, 1, log=True)}}, "'tau'.*positive"),
        ({"variables": {"tau": Shares("L")}}, "'tau'.*'L'"),
        ({"variables": {"tau": Choice(0)}}, "'tau'.*from 1"),
        ({"variables": {"tau": (0, 1)}}, "variables must be"),
        ({"inputs": lambda scenario, rng: {"sun": np.ones(5)}}, "5 rows of the input 'sun'"),
        ({"inputs": lambda scenario, rng: 1 / 0}, "inputs.*ZeroDivisionError"),
        ({"constraints": ["pair"], "maximise": False}, "outage_value"),
        ({"outage_value": 1}, "outage_value.*constraints"),
    ],
)
def test_a_declaration_that_is_not_honoured_names_both(keywords, named):
    def mine(p):
        return {"value": p.budget_w, "pair": np.ones((len(p), 2)), "flag": p.budget_w > 0}

    with pytest.raises(InputError, match=f"'mine'.*{named}"):
        register_objective("mine", mine, **keywords)
        env = gym.make("PASS-v0", objective="mine")
        env.reset(seed=0)
        env.step(env.action_space.sample())


def test_evaluate_refuses_missing_or_illegal_variables():
    scenario = pass_env.Scenario(objective="qos", n_waveguides=1)
    x = np.array([[1.0, 2, 3, 4]])
    frame = Frame(np.zeros((3, 2)), x)
    for variables in (None, {"share": [1, 0, 0]}, {"shares": [1, 1, 0]}, {"shares": [1, 0]}):
        with pytest.raises(InputError, match=r"'qos'.*'shares'"):
            pass_env.evaluate(scenario, frame, x, x, variables)
    assert pass_env.evaluate(scenario, frame, x, x, {"shares": np.eye(3)}).outage.tolist() == [True] * 3


def test_a_function_that_declares_nothing_may_call_its_entries_anything():
    names = ["margin", "state", "inputs", "variables", "constraints", "ends", "metrics"]
    register_objective("old", lambda p: {"value": p.budget_w} | dict.fromkeys(names, -p.budget_w))
    env = gym.make("PASS-v0", objective="old")
    assert env.reset(seed=0)[0].shape == gym.make("PASS-v0").observation_space.shape
    _, reward, ended, _, info = env.step(np.zeros(24))
    assert (
        reward == pytest.approx(0.1) and not (ended or info["outage"]) and {info[name] for name in names} == {-reward}
    )
