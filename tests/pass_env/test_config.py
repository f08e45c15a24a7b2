import pytest

from pass_env import InputError, Scenario, load_scenario
from pass_env.scenario.config import parse_assignments
from tests.helpers import WALKERS


def test_defaults_are_the_papers_and_follow_the_sizes():
    scenario = Scenario()
    assert (scenario.waveguide_y_m, scenario.initial_x_m) == ((-15, 0, 15), (8, 16, 24, 32))
    assert scenario.min_spacing_m == pytest.approx(0.00535344, rel=1e-5)
    wider = scenario.replace(area_m=80, n_waveguides=1)
    assert (wider.waveguide_y_m, wider.initial_x_m) == ((0,), (16, 32, 48, 64))
    assert Scenario(**scenario.model_dump()) == scenario
    with pytest.raises(ValueError, match="frozen"):
        scenario.area_m = 3


def test_presets_and_overrides():
    hotspot = load_scenario("hotspot", sinr_db=20)
    assert (hotspot.user_region_m[:2], hotspot.episode_frames, hotspot.sinr_db) == ((30, 40), 600, 20)
    assert 10 ** (load_scenario("linear_sinr").sinr_db / 10) == pytest.approx(24)
    assert load_scenario({"mobility": "static"}, trace=WALKERS).mobility == "trace"
    assert parse_assignments(["a=1", "b=[1, 2.5]", "c=x/y.csv", "d=none"]) == {
        "a": 1,
        "b": [1, 2.5],
        "c": "x/y.csv",
        "d": None,
    }


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"sinr": 3}, "Did you mean 'sinr_db'"),
        ({"config": "hotpsot"}, "Did you mean 'hotspot'"),
        ({"n_users": 10**6}, "n_users.*64"),
        ({"episode_frames": 10**9}, "episode_frames.*100000"),
        ({"sinr_db": [1, 2]}, "sinr_db has 2 values but n_users is 3"),
        ({"sinr_db": float("nan")}, "sinr_db"),
        ({"min_spacing_m": 20}, "n_antennas.*min_spacing_m.*area_m"),
        ({"initial_x_m": [8, 16, 24, 41]}, "initial_x_m.*area_m"),
        ({"grid_step_m": 1e-9}, "grid_step_m.*limit"),
        ({"config": "hotspot", "area_m": 20}, "user_region_m.*area_m"),
        ({"mobility": "static", "trace": "a.csv"}, "trace.*mobility"),
    ],
)
def test_mistakes_name_their_cause(values, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario(**values)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_config_as_people_save_it(tmp_path, encoding):
    path = tmp_path / "mine.toml"
    path.write_bytes("# café\r\n\r\nSINR_dB = 20\r\ntrace = 'data/é.csv'\r\n".encode(encoding))
    assert load_scenario(path) == Scenario(sinr_db=20, trace=str(tmp_path / "data" / "é.csv"))


def test_a_code_page_in_comments_alone_passes_in_silence(tmp_path, recwarn):
    (tmp_path / "mine.toml").write_bytes("sinr_db = 20  # цель".encode("cp1251"))
    assert load_scenario(tmp_path / "mine.toml") == Scenario(sinr_db=20) and not recwarn


@pytest.mark.parametrize(
    ("text", "cause"),
    [("\nsinr_db = 20,5", "line 2.*decimal point"), ("format_version = 2", "Upgrade"), ("a = 1\nA = 2", "twice")],
)
def test_a_broken_config(tmp_path, text, cause):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(InputError, match=f"mine.toml.*{cause}"):
        load_scenario(tmp_path / "mine.toml")
