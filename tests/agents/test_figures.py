import csv

import numpy as np
import pytest

import experts
import pass_env
from agents.comparison import Comparison, compare
from agents.studies import figure, study
from pass_env import Frame, InputError, evaluate, load_scenario
from pass_env.frames.frame import preinstalled
from tests.helpers import DATA

SCENARIO = load_scenario("snapshot", n_waveguides=2, n_users=2, sinr_db=10)
USERS = np.random.default_rng(3).uniform((0, -20), (40, 20), (50, 2, 2))


def drawn(folder, scenario=SCENARIO, **keywords):
    plot = {"name": "a", "field": "height_m", "values": [3, 6], "policies": ["hold"]} | keywords
    study({"figure": [plot]}, folder, scenario, drops=USERS)
    return figure(folder, "a").axes[0]


def held(scenario):
    x = preinstalled(scenario)
    return evaluate(scenario, Frame(USERS, x), x, np.full(x.shape, 0.5))


def test_a_figure_has_the_mean_of_dbm_its_limits_and_each_curves_style(tmp_path):
    curve = {"label": "mine", "policy": experts.make("hold"), "color": "teal", "marker": "x", "line": ":"}
    axes = drawn(tmp_path, average="db", x_limits=[0, 9], y_limits=[10, 60], policies=[curve])
    (line,) = axes.lines
    powers_w = [held(SCENARIO.replace(height_m=height, max_power_dbm=200)).power_w for height in (3, 6)]
    np.testing.assert_allclose(line.get_ydata(), np.mean(10 * np.log10(powers_w) + 30, axis=1))
    assert (axes.get_xlim(), axes.get_ylim()) == ((0, 9), (10, 60))
    assert (line.get_color(), line.get_marker(), line.get_linestyle()) == ("teal", "x", ":")


def test_an_outage_axis_is_logarithmic_and_leaves_out_a_rate_of_zero(tmp_path):
    axes = drawn(tmp_path, field="max_power_dbm", values=[20, 90], metric="outage_rate", log_y=True)
    some, none = axes.lines[0].get_ydata()
    assert axes.get_yscale() == "log" and some == held(SCENARIO.replace(max_power_dbm=20)).outage.mean() > 0
    assert np.isnan(none)


def test_one_metric_against_another(tmp_path):
    def both(p):
        return {"value": p.budget_w, "height": 0 * p.budget_w + p.scenario.height_m, "gain": abs(p.channel[:, 0, 0])}

    pass_env.register_objective("two metrics", both)
    scenario = SCENARIO.replace(objective="two metrics")
    (line,) = drawn(tmp_path, scenario, metric="height", x_metric="gain").lines
    gains = [held(scenario.replace(height_m=height)).info["gain"].mean() for height in (3, 6)]
    np.testing.assert_allclose(line.get_xydata(), np.column_stack([gains, [3, 6]]))


def test_mathematics_is_asked_for_and_checked(tmp_path):
    label = r"$\gamma_k$ & 50%"
    assert drawn(tmp_path / "math", math=True, y_label=label).get_ylabel() == label
    assert r"$\gamma_k$ \& 50\%" in (tmp_path / "math" / "a.tex").read_text()
    assert drawn(tmp_path / "text", y_label=label).get_ylabel() == label.replace("$", r"\$")
    assert r"$\gamma" not in (tmp_path / "text" / "a.tex").read_text()
    with pytest.raises(InputError, match="input"):
        drawn(tmp_path / "bad", math=True, y_label=r"$\input{secret}$")
    assert not (tmp_path / "bad").exists()


def test_stored_results_give_their_figures(tmp_path):
    stored = DATA / "stored"
    for folder, name in ((stored / "v1" / "study", "height"), (stored / "drops-v1" / "study", "height")):
        rows = list(csv.DictReader((folder / f"{name}.csv").read_text().splitlines()))
        assert figure(folder, name).axes[0].lines[0].get_ydata()[0] == float(rows[0]["power_dbm"])
    with pytest.raises(InputError, match="Did you mean 'height'"):
        figure(stored / "v1" / "study", "heigth")
    old = Comparison.load(stored / "drops-v1")
    assert compare(["hold"], tmp_path, SCENARIO, drops=USERS).summary["policies"]["hold"]["power_dbm"] == pytest.approx(
        old.summary["policies"]["hold"]["power_dbm"]
    )
    assert [label.get_text() for label in Comparison.load(tmp_path).figure("average").axes[0].get_yticklabels()] == [
        "hold"
    ]
