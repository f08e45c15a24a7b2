import csv
import json

import gymnasium as gym
import numpy as np
import pytest

import experts
from agents.comparison import compare
from agents.evaluation.statistics import interval
from agents.studies import study
from experts.jobs import Workers
from pass_env import InputError, rollout

SHORT = {"episode_frames": 5}


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


class Still:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.zeros(24), state


def test_figures_are_means_in_watts_over_the_same_seeds(tmp_path, cloned):
    hostile = "=<script>$x^$"
    policies = {"hold": "hold", "search": "search", hostile: Still(), "pair": [cloned, "hold"], "bc": cloned}
    policies |= {"mimo": "mimo", "bound": "bound", "admm": "admm:starts=1,iterations=2"}
    result = compare(policies, tmp_path, SHORT, episodes=8, seed=10)
    found = json.loads((tmp_path / "summary.json").read_text())["policies"]
    env = gym.make("PASS-v0", **SHORT)
    frames = [rollout(env, experts.make("hold"), seed)["power_w"] for seed in range(10, 18)]
    watts = np.mean(frames)
    assert found["hold"]["median_dbm"] == pytest.approx(10 * np.log10(1000 * np.median(frames)))
    assert found["hold"]["power_dbm"] == found[hostile]["power_dbm"] == pytest.approx(10 * np.log10(1000 * watts))
    assert found["pair"]["power_w"] == pytest.approx((watts + found["bc"]["power_w"]) / 2)
    assert found["search"]["transmit_w"] + found["search"]["motion_w"] == pytest.approx(found["search"]["power_w"])
    assert found["bound"]["difference_ci_db"][1] < 0 < found["hold"]["difference_ci_db"][0]
    page = result.report.read_text()
    assert "<script>" not in page and "&lt;script&gt;" in page and "://" not in page
    assert page.count("data:image/png") == 6 and "40 iteration_limit" in page and "from which search began" in page
    table = rows(tmp_path / "episodes.csv")
    assert len(table) == 9 * 8 and f"'{hostile}" in {row["policy"] for row in table}


def test_intervals_cover_the_truth_and_pairing_narrows_them():
    samples = np.random.default_rng(0).gamma(4, 0.25, (100, 40))
    assert 86 <= sum(low < 30 < high for low, high in map(interval, samples)) <= 99
    assert interval(2 * samples[0], samples[0]) == pytest.approx([3.0103, 3.0103], abs=1e-4)
    assert interval(samples[0, :1]) is None


def test_workers_change_no_result(tmp_path, cloned):
    tables = []
    for jobs in (1, 2):
        compare(["random", "lookahead", str(cloned)], tmp_path / str(jobs), SHORT, episodes=4, workers=Workers(jobs))
        tables.append([row | {"decision_ms": None} for row in rows(tmp_path / str(jobs) / "episodes.csv")])
    assert tables[0] == tables[1]
    with pytest.raises(InputError, match="--force"):
        compare(["random:seed=1"], tmp_path / "1", SHORT, episodes=4)


def test_a_sweep_of_any_field_over_any_policy(tmp_path, cloned):
    figure = {"name": "noise", "field": "noise_dbm", "values": [-90, -80], "policies": ["hold", f"bc={cloned}"]}
    (plot,) = study({"figure": [figure]}, tmp_path, SHORT, episodes=3, workers=Workers(2))
    quiet, loud, _, learned = (float(row["power_dbm"]) for row in rows(plot.with_suffix(".csv")))
    assert loud - quiet == pytest.approx(10) and learned < loud - 5


def test_a_mistake_inside_a_figure_is_named_alone(tmp_path):
    with pytest.raises(InputError, match=r"^Unknown figure key 'vals'"):
        study({"figure": [{"name": "a", "vals": [1]}]}, tmp_path)


@pytest.mark.slow
def test_the_papers_six_figures(tmp_path):
    plots = study("paper", tmp_path, overrides={"episode_frames": 1}, quick=True)
    assert len(plots) == 6 and all(plot.read_bytes().startswith(b"\x89PNG") for plot in plots)
    for name in ("sinr", "motor_power", "area"):
        levels = [row for row in rows(tmp_path / f"{name}.csv") if row["policy"] == "search"]
        assert float(levels[0]["power_dbm"]) < float(levels[-1]["power_dbm"]) <= float(levels[-1]["high_dbm"])
