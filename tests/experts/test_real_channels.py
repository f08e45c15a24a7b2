import gymnasium as gym
import numpy as np
import pytest

import experts
from agents.comparison import compare
from experts.collect import collect
from pass_env import InputError, Scenario, load_scenario, rollout
from pass_env.envs.rollout import batch_steps
from pass_env.support.units import to_dbm
from tests.helpers import drops, played

DROPS = {"mobility": "independent", "episode_frames": 10}
FACTORY = load_scenario("factory", **DROPS)


def level(name, scenario, episodes=10):
    return played(scenario, experts.make(name, scenario), episodes)


@pytest.mark.parametrize(("error_m", "margin"), [(0.1, 0.3), (1, 1.2)])
@pytest.mark.slow
def test_pilots_rescue_coarse_positions(error_m, margin):
    scenario = Scenario(position_error_m=error_m, pilot_error_db=-20, **DROPS)
    assert level("search", scenario) < level("search", Scenario(**DROPS)) + margin
    for name in ("admm:starts=2", "bcd:starts=2", "aim"):
        assert level(name, scenario, 2) < level("search", scenario, 2) + 1.2


def test_moves_shorten_as_the_stated_error_grows():
    def energy(error_m):
        scenario = Scenario(position_error_m=error_m, pilot_error_db=-20, **DROPS)
        return sum(
            info["motion_energy_j"].sum()
            for *_, info in batch_steps(scenario, experts.make("search", scenario), range(4))
        )

    assert energy(0.03) > 1.5 * energy(0.5) > 3 * energy(3)


def test_the_factory():
    told, believing, still = (level(name, FACTORY) for name in ("privileged", "search", "hold"))
    assert told + 1 < believing < 29.3 < still - 10


def test_search_finds_the_closed_form_position_under_loss():
    values = {
        "n_waveguides": 1,
        "n_antennas": 1,
        "n_users": 1,
        "height_m": 3,
        "motor_power_w": 0,
        "motor_speed_mps": 400,
    }
    scenario = Scenario(waveguide_loss_db_per_m=0.08, **values)
    solution = experts.make("search", scenario).solve([[30, 4]])
    assert solution.antenna_x_m.item() == pytest.approx(29.76925, abs=0.005)
    assert to_dbm(solution.transmit_power_w) == pytest.approx(21.7611, abs=1e-4)
    assert experts.lower_bound(scenario, [[30, 4]]) == pytest.approx(solution.power_w, rel=1e-6)


@pytest.mark.parametrize(
    "values", [{"waveguide_loss_db_per_m": 1.5, "motor_speed_mps": 90}, {"obstacles": FACTORY.obstacles}]
)
def test_the_bound_stays_true(values):
    scenario = Scenario(max_power_dbm=200, **values)
    for users in drops(scenario, 10):
        assert experts.lower_bound(scenario, users) <= experts.make("search", scenario).solve(users).power_w


def test_the_conventional_array_is_shaded_and_fades_but_has_no_waveguide():
    def power(users=((30, 0),), **values):
        return experts.mimo_power({"n_users": 1, "max_power_dbm": 200, **values}, users)

    assert power(waveguide_loss_db_per_m=0.5) == pytest.approx(power())
    assert power(obstacles=[[25, 0, 1, 3, 10]]) == pytest.approx(10 * power())
    faded = power(np.tile([30.0, 0], (4000, 1, 1)), rician_k_db=0)
    assert np.mean(power() / faded) == pytest.approx(1, abs=0.04) and np.std(to_dbm(faded)) > 1


def test_what_does_not_apply_says_so(tmp_path):
    with pytest.raises(InputError, match="cannot serve rician_k_db"):
        compare(["hold", "bound"], tmp_path / "out", FACTORY)
    assert not (tmp_path / "out").exists()
    with pytest.raises(InputError, match="follow the paper"):
        experts.make("admm:variant=printed", FACTORY)
    with pytest.raises(InputError, match="watches"):
        experts.make("privileged", FACTORY).predict(gym.make("PASS-v0", config=FACTORY).reset(seed=0)[0])


def test_a_privileged_expert_is_labelled_under_any_name(tmp_path):
    result = compare(["mine=privileged", "hold"], tmp_path, FACTORY.replace(episode_frames=1), episodes=2)
    assert result.summary["policies"]["mine"]["privileged"] and "mine (privileged)" in result.report.read_text("utf-8")
    assert "mine (privileged)" in (tmp_path / "episodes.csv").read_text()


def test_datasets_keep_the_channel(tmp_path):
    demos = collect("search", FACTORY, tmp_path, 1)
    env = demos.dataset.recover_environment()
    assert demos.scenario == FACTORY
    np.testing.assert_array_equal(
        rollout(env, experts.make("search", env), demos.about["seeds"][0])["actions"], demos[0][1]
    )
