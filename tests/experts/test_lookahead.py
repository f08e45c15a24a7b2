import numpy as np

import experts
from pass_env import Scenario, load_scenario
from pass_env.envs.rollout import batch_steps
from tests.helpers import played_dbm


def test_travel_pays_on_the_hotspot_and_costs_nothing_elsewhere():
    for scenario, margin in ((load_scenario("hotspot"), -1.2), (Scenario(), 0.05)):
        planned, myopic = (played_dbm(scenario, experts.make(name, scenario), 2) for name in ("lookahead", "search"))
        assert planned <= myopic + margin


def test_it_heads_for_users_it_has_seen_and_forgets_them_with_the_episode():
    scenario = Scenario(mobility="static", n_users=1, n_waveguides=1, n_antennas=1, episode_frames=400)
    expert = experts.make("lookahead", scenario)
    steps = list(batch_steps(scenario, expert, range(3)))
    first, last = (
        np.abs(info["antenna_x_m"][:, 0, 0] - info["users_xy_m"][:, 0, 0]) for *_, info in (steps[0], steps[-1])
    )
    assert first.max() > 5 and last.max() < 1
    _, state = expert.predict(steps[0][0][::-1])
    np.testing.assert_array_equal(expert.predict(steps[0][0], state, np.ones(3, bool))[0], steps[0][1])
