"""The team control: its view against the plain model, its reward against brute force, and its agents' identities."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test

import pass_env
from pass_env import Frame, InputError, decode_observation, load_family, load_scenario
from pass_env.controls.team.control import Team
from pass_env.controls.team.features import FEATURES, PACES
from pass_env.objectives import system_of
from pass_env.physics.system import typical_power_w

HOLD = list(PACES).index(0)
FORWARD = len(PACES) - 1
PAIR = {"config": "corridor", "n_waveguides": 1, "waveguide_y_m": [0], "n_antennas": 2, "n_users": 1}
PAIR |= {"initial_x_m": [20, 21], "mobility": "static"}


def snr(scenario, users, x):
    """Each link's SNR (K, M, N) under an even share of the power, from the model that has gradients."""
    dbm = scenario.power_budget_dbm if scenario.objective == "delay" else scenario.max_power_dbm
    gains = np.abs(pass_env.model.gains(scenario, np.asarray(users, float), np.asarray(x, float))) ** 2
    return gains * 10 ** ((dbm - scenario.noise_dbm) / 10) / min(scenario.n_users, scenario.n_waveguides)


def best_matching(links, caps):
    bits = np.minimum(np.log2(1 + links.sum(axis=2)), caps[:, None])
    bits = bits if len(bits) <= bits.shape[1] else bits.T
    choices = itertools.permutations(range(bits.shape[1]), len(bits))
    return max(bits[range(len(bits)), choice].sum() for choice in choices)


@pytest.mark.parametrize("objective", ["power", "delay"])
def test_a_reward_is_the_antennas_own_part_less_its_move_plus_a_share_of_the_teams_result(objective):
    hall = {"n_waveguides": 3, "waveguide_y_m": [-3, 0, 3], "n_antennas": 2, "n_users": 3, "initial_x_m": [15, 39]}
    scenario = load_scenario("warehouse", **hall, objective=objective, sinr_db=5, motor_power_w=0.02)
    env = pass_env.parallel_env(scenario)
    env.reset(seed=3)
    rng = np.random.default_rng(0)
    x = np.tile([15.0, 39.0], (3, 1))
    spread = 0
    typical_w = typical_power_w(scenario, system_of(scenario).targets, system_of(scenario).gains)
    for _ in range(60):
        _, rewards, _, _, infos = env.step({agent: rng.choice([1, 2, 4, 5]) for agent in env.agents})
        info = infos["antenna_0"]
        links = snr(scenario, info["users_xy_m"], info["antenna_x_m"])
        caps = info.get("served", np.full(3, np.inf))
        energy_j = info.get("power_w", 0.1) * scenario.frame_s
        team = caps.sum() if objective == "delay" else np.log2(typical_w / info["power_w"])

        def worth(links, caps=caps):
            return best_matching(links, caps) + 0.15 * np.minimum(np.log2(1 + links.sum(axis=(1, 2)) / 3), caps).sum()

        wanted = []
        for m, n in np.ndindex(3, 2):
            without = worth(links * (np.arange(6).reshape(3, 2) != 2 * m + n))
            moved = 3 / np.log(2) * abs(info["antenna_x_m"] - x)[m, n] * scenario.joules_per_m / energy_j
            wanted.append((worth(links) - without - moved + 3 * team / 6) / 8)
        np.testing.assert_allclose(list(rewards.values()), wanted, atol=2e-3)
        spread = max(spread, np.ptp(wanted))
        x = info["antenna_x_m"]
    assert spread > 0.1


@pytest.mark.parametrize(("start", "facing"), [(19.0, 1), (35.0, -1)])
def test_the_strip_shows_the_rate_from_each_place_on_arrival(start, facing):
    lone = {"n_waveguides": 1, "waveguide_y_m": [1], "initial_x_m": [start], "n_users": 1, "objective": "power"}
    scenario = load_scenario("warehouse", **lone)
    user = np.array([[27.2, 5.25]])
    velocity = np.array([[-0.4, 0.0]])
    (row,) = Team(scenario).view(Frame(user[None], np.array([[[start]]]), velocity[None]))[0]
    seen = {
        float(name.removeprefix("matched@arrival")): row[i] for i, name in enumerate(FEATURES) if "matched@arr" in name
    }
    for place, bits in seen.items():
        link = snr(scenario, user + max(abs(place) - 1, 0) * velocity, [[start + 2 * facing * place]])
        assert 8 * bits == pytest.approx(np.log2(1 + link.item()), abs=1e-4)
    assert len(seen) == 21 and np.ptp(list(seen.values())) > 1  # some are behind racks, and some not


def test_a_mirrored_hall_and_shuffled_users_look_the_same():
    scenario = load_scenario("warehouse")
    env = gym.make("PASS-v0", config=scenario)
    env.reset(seed=1)
    for _ in range(9):
        frames = decode_observation(scenario, env.step(env.action_space.sample())[0][None])
    mirrored = Frame(
        ([60, 0] + frames.users_xy_m * [-1, 1])[:, ::-1],
        60 - frames.antenna_x_m,
        (frames.velocity_mps * [-1, 1])[:, ::-1],
        state={"backlog": frames.state["backlog"][:, ::-1]},
        inputs={"arrivals": frames.inputs["arrivals"][:, ::-1]},
    )
    summed = [i for i, name in enumerate(FEATURES) if "@" in name and not name.startswith(("matched", "watched"))]
    view = Team(scenario).view
    np.testing.assert_allclose(view(mirrored)[..., summed], view(frames)[..., summed], atol=1e-3)
    assert view(frames)[..., summed].max() > 1


def test_the_reward_follows_an_objective_of_ones_own():
    def rewards(sign):
        pass_env.register_objective("east", lambda p: sign * p.antenna_x_m.sum(axis=(1, 2)))
        env = pass_env.parallel_env(**PAIR, objective="east")
        env.reset(seed=0)
        return env.step({"antenna_0": HOLD, "antenna_1": FORWARD})[1]["antenna_0"]

    assert rewards(1) > rewards(-1) + 0.1


def test_an_antenna_sees_when_and_on_which_side_it_could_meet_the_demand():
    scenario = load_scenario("warehouse", n_waveguides=2, waveguide_y_m=[-1, 1], initial_x_m=[[21], [9]], n_users=1)
    state = {"state": {"backlog": np.array([[8.0]])}, "inputs": {"arrivals": np.zeros((1, 1))}}
    rows = Team(scenario).view(
        Frame(np.array([[[15.0, 0]]]), np.array([[[21.0], [7.0]]]), np.zeros((1, 1, 2)), **state)
    )
    seen = [
        {name: value for name, value in zip(FEATURES, row, strict=True) if "meet" in name and value} for row in rows[0]
    ]
    # The aisle is seen from 13.6 to 16.4 m, and the reach is 2 m. The second antenna comes a frame after the first.
    assert seen == [{"meeting_behind@2": 1.5}, {"meeting_ahead@3": pytest.approx(1.5 * (0.5 / 4) ** 0.5)}]


def test_an_agent_keeps_its_identity_when_it_passes_another():
    env = pass_env.parallel_env(**PAIR)
    env.reset(seed=0, options={"users": [[30.0, 0.0]]})
    behind = FEATURES.index("room_behind")
    for frame in range(1, 5):
        obs, rewards, _, _, infos = env.step({"antenna_0": FORWARD, "antenna_1": HOLD})
        places = [7.5 * 1.5 * row[behind] / (1 - row[behind]) for row in obs.values()]
        np.testing.assert_allclose(places, [20 + 1.5 * frame, 21], atol=0.15)
    assert infos["antenna_0"]["antenna_x_m"][0] == pytest.approx([21, 26], abs=0.15)
    assert rewards["antenna_0"] != rewards["antenna_1"]


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("source", [{"config": "corridor"}, {"family": "halls"}, {"family": "racks"}])
def test_pettingzoos_own_tests(source, continuous):
    def make():
        return pass_env.parallel_env(**source, continuous_actions=continuous, episode_frames=5)

    parallel_api_test(make(), num_cycles=12)
    parallel_seed_test(make, num_cycles=12)
    assert isinstance(make().action_space("antenna_0"), gym.spaces.Box if continuous else gym.spaces.Discrete)


@pytest.mark.parametrize("continuous", [False, True])
def test_pettingzoo_and_gymnasium_play_the_same_episode(continuous):
    keywords = {"family": load_family("halls", episode_frames=8), "continuous_actions": continuous}
    single = gym.make("PASS-v0", control="team", **keywords)
    check_env(single.unwrapped, skip_render_check=True)
    parallel = pass_env.parallel_env(**keywords)
    rows = single.reset(seed=2)[0]
    obs = parallel.reset(seed=2)[0]
    while parallel.agents:
        np.testing.assert_array_equal(list(obs.values()), rows)
        assert rows[0].any() and not rows[-1].any()  # this draw is smaller than the largest
        action = single.action_space.sample()
        rows, reward, _, truncated, _ = single.step(action)
        obs, _, _, truncations, infos = parallel.step(dict(zip(parallel.agents, action, strict=True)))
        assert infos["antenna_1"]["true_reward"] == reward and truncations["antenna_1"] == truncated


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"objective": "sensing"}, "sets no variables"),
        ({"config": "free"}, "go anywhere at no cost"),
        ({"movement": "none"}, "cannot move"),
        ({"control": "aim", "continuous_actions": True}, "applies to control='team'"),
    ],
)
def test_what_it_cannot_serve_is_refused_by_name(keywords, cause):
    with pytest.raises(InputError, match=cause):
        gym.make("PASS-v0", **{"control": "team"} | keywords)


@pytest.mark.parametrize(
    "action", [{"antenna_0": 0}, {"antenna_0": 7, "antenna_1": 0}, {"antenna_0": 0.5, "antenna_1": 0}]
)
def test_a_bad_action_is_refused(action):
    env = pass_env.parallel_env(**PAIR)
    env.reset(seed=0)
    with pytest.raises(InputError, match="action"):
        env.step(action)
