"""`sentry` and `intercept`: their lines of sight against the channel's own shadows, and what they do with them."""

import numpy as np
import pytest

import experts
import pass_env
from pass_env import InputError, load_family, load_scenario, rollout

ONE = {"n_waveguides": 1, "waveguide_y_m": [1.0], "n_users": 1}
# Other racks than any preset's: lower, off centre, and with an aisle of another width.
OTHER = {"boxes": [[0, 19, -5, 3, 1.5, 30], [23, 40, -5, 3, 1.5, 30], [42, 60, -5, 3, 1.5, 30]]}


def is_in_sight(scenario, user, x):
    shaded, clear = (
        abs(pass_env.model.gains(case, np.array([user]), np.array([[x]]))).item()
        for case in (scenario, scenario.replace(boxes=[]))
    )
    return shaded == pytest.approx(clear)


@pytest.mark.parametrize(("fields", "lane_y"), [({}, 5.25), ({}, -5.25), (OTHER, 4.5), (OTHER, -5.5)])
def test_a_stretch_is_exactly_what_sees_a_user_in_a_lane(fields, lane_y):
    scenario = load_scenario("warehouse", **ONE, **fields, initial_x_m=[21.0], objective="power")
    sentry = experts.make("sentry", scenario)
    seen = 0
    for user_x in np.linspace(18.1, 23.9, 15):
        stretches = sentry._stretches(np.array([[[user_x, lane_y]]]), np.zeros((1, 1, 2)))
        low, high, is_seen = (part[0, 0, 0, 0] for part in stretches)
        places = [low, high, low - 0.6, high + 0.6] if is_seen else [20, 21, 22]
        assert [is_in_sight(scenario, [user_x, lane_y], x) for x in places] == [is_seen] * 2 + [False] * (1 + is_seen)
        seen += is_seen
    assert seen > 5


@pytest.mark.parametrize(("speed", "start", "wanted"), [(0, 28, 28), (1.5, 25, 25), (1.5, 28, 26)])
def test_a_sentry_keeps_its_user_in_sight_and_sends_a_second_antenna_ahead_just_in_time(speed, start, wanted):
    fields = {"n_antennas": 2, "initial_x_m": [15.0, start], "objective": "power", "motor_power_w": 0.3}
    sentry = experts.make("sentry", load_scenario("warehouse", **ONE, **fields))
    found = sentry.solve([[16.0, 5.25]], velocity_mps=[[speed, 0]])
    assert found.antenna_x_m[0] == pytest.approx([15, wanted], abs=0.1)


@pytest.mark.parametrize(
    ("user", "velocity", "way"), [([27, 0], [0, 0], 2), ([23.5, 5.25], [-1.5, 0], 0), ([23.5, 5.25], [1, 0], 2)]
)
def test_intercept_goes_where_it_can_meet_a_user(user, velocity, way):
    scenario = load_scenario("warehouse", **ONE, initial_x_m=[21.0])
    found = experts.make("intercept", scenario).solve([user], velocity_mps=[velocity], state={"backlog": [9.0]})
    assert found.antenna_x_m.item() == pytest.approx(21 + way, abs=0.01 if way else 1.25)


@pytest.mark.parametrize(
    ("name", "family", "rival"), [("sentry", "racks", "match"), ("intercept", "halls", "dispatch")]
)
def test_each_beats_the_older_rule(name, family, rival):
    family = load_family(family, episode_frames=80)
    ours, theirs = (
        np.mean([rollout(family, experts.make(rule), seed)["rewards"] for seed in range(4)]) for rule in (name, rival)
    )
    assert ours > theirs + 0.5


@pytest.mark.parametrize(
    ("name", "fields", "cause"),
    [("sentry", {}, "boxes"), ("intercept", {"objective": "delay"}, "boxes"), ("intercept", {}, "a queue for each")],
)
def test_they_refuse_what_they_cannot_serve(name, fields, cause):
    with pytest.raises(InputError, match=cause):
        experts.make(name, fields)
