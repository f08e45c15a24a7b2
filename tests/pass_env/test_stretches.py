"""The stretches' features, against a scan of the plain model's gains along the waveguide."""

import numpy as np
import pytest

import pass_env
from pass_env import Frame, load_scenario
from pass_env.controls.graph.control import GraphControl

MARGIN_M = 3 * 0.0107
PLACES = np.arange(0, 30, 0.004)


def scanned(scenario, user):
    """The ends of the run of unshaded places that is nearest to a user, or None."""
    gains = [
        np.abs(pass_env.model.gains(case, user[None], PLACES[:, None, None])).ravel()
        for case in (scenario, scenario.replace(boxes=None))
    ]
    room = round(MARGIN_M / 0.004)
    is_hidden = np.convolve(gains[0] < 0.5 * gains[1], np.ones(2 * room + 1), "same") > 0
    is_hidden |= np.abs(PLACES - user[0]) > 8
    if is_hidden.all():
        return None
    nearest = np.where(is_hidden, np.inf, np.abs(PLACES - user[0])).argmin()
    runs = np.cumsum(is_hidden)
    run = PLACES[~is_hidden & (runs == runs[nearest]) & (np.abs(PLACES - PLACES[nearest]) <= 4)]
    return run[0], run[-1]


def features(scenario, users, x, velocity):
    control = GraphControl(scenario)
    pairs = control.observer(Frame(np.array([users], float), np.array([x], float), np.array([velocity], float)))[
        "pairs"
    ]
    return dict(zip(control.layout.features["pairs"], np.moveaxis(pairs[0], -1, 0), strict=True))


def test_ways_and_edges_lead_to_the_nearest_unshaded_run():
    rng = np.random.default_rng(0)
    met = set()
    for _ in range(25):
        corners = rng.uniform((7, -4), (21, 2), (5, 2))
        boxes = [[x, x + rng.uniform(0.5, 4), y, y + rng.uniform(0.5, 3), rng.uniform(1, 2.5), 30] for x, y in corners]
        lone = {"n_waveguides": 1, "waveguide_y_m": [1], "initial_x_m": [5], "n_users": 1, "mobility": "static"}
        scenario = load_scenario("warehouse", **lone, area_m=30, objective="power", boxes=boxes)
        user = rng.uniform((12, -5), (18, 5))
        velocity = rng.uniform(-0.4, 0.4, 2) * (1, 0.3)
        x = user[0] + rng.uniform(-4, 4)
        found = {name: value.item() for name, value in features(scenario, [user], [[x]], [velocity]).items()}
        for frame in (0, 3, 7):
            ends = scanned(scenario, user + frame * velocity)
            way_m = found["side"] * (np.clip(x, *ends) - x) if ends else 0
            assert found[f"way_{frame}"] == pytest.approx(2 * way_m / (abs(way_m) + 4), abs=0.005)
            assert (found[f"spare_{frame}"] > 0) == bool(ends and abs(way_m) <= 2 * (frame + 1))
            met.add((bool(way_m), found[f"spare_{frame}"] > 0))
        if ends := scanned(scenario, user):
            edges = np.sort(found["side"] * (np.array(ends) - x) / 2).clip(-1.5, 1.5)
            assert [found["edge_behind"], found["edge_ahead"]] == pytest.approx(edges, abs=0.005)
    assert len(met) >= 3


def test_a_user_in_a_lane_shows_next_at_the_coming_aisle_and_is_watched_from_there():
    hall = {"n_waveguides": 2, "waveguide_y_m": [3, 3.1], "initial_x_m": [[9], [21]], "n_users": 2}
    scenario = load_scenario("warehouse", **hall, objective="power")
    found = features(scenario, [[15, 5.25], [9, 0]], [[9], [21]], [[1, 0], [0, 0]])
    assert found["watched"].tolist() == [[0, 1], [1, 0]]
    # The second antenna faces the first user, whose next aisle is the antenna's own.
    assert found["way_0"][0, 1] > 0.5 and found["way_6"][0, 1] == 0 and found["spare_6"][0, 1] > 1
    assert abs(found["next_way"][0, 1]) < found["way_0"][0, 1] and found["next_spare"][1, 0] == 2
