"""Input that could be misread without a word gives the right number, or a message that names the cause."""

import gymnasium as gym
import numpy as np
import pytest

import pass_env
from agents.comparison import compare
from agents.sb3 import PassVecEnv
from agents.studies import study
from agents.training import train
from experts.collect import collect
from experts.runs.identity import agree
from pass_env import InputError, Scenario, beamforming, load_scenario
from pass_env.traces import read_trace

SETTINGS = {"scale": 1e-8}
SWEEP = {"figure": [{"name": "a", "field": "height_m", "values": [3], "policies": ["hold"]}]}


def tiny(p):
    return np.abs(p.channel).sum(axis=(1, 2)) * 1e3 * SETTINGS["scale"]


@pytest.mark.parametrize(
    "run",
    [
        lambda out, values: compare(["hold"], out, values, episodes=1),
        lambda out, values: study(SWEEP, out, values, episodes=1),
        lambda out, values: collect("hold", values, out, 1),
    ],
)
def test_an_edited_dict_makes_another_run(tmp_path, monkeypatch, run):
    pass_env.register_objective("tiny", tiny)
    values = {"objective": "tiny", "episode_frames": 2}
    for _ in "ab":
        run(tmp_path, values)
    monkeypatch.setitem(SETTINGS, "scale", 1.0001e-8)
    with pytest.raises(InputError, match="reads SETTINGS, which has been edited"):
        run(tmp_path, values)
    if (tmp_path / "pass").exists():
        with pytest.raises(InputError, match="reads SETTINGS"):
            train("bc", tmp_path / "bc", demos=tmp_path)


def test_a_functions_own_count_of_calls_is_no_edit(tmp_path):
    calls = []
    pass_env.register_objective("counting", lambda p: calls.append(1) or np.ones(len(p)))
    first, again = (
        compare(["hold"], tmp_path, {"objective": "counting", "episode_frames": 1}, episodes=1) for _ in "ab"
    )
    assert first.summary == again.summary and len(calls) > 2


def test_a_replay_is_judged_on_the_scale_of_its_values():
    assert not agree({"value": np.array([1e-8, 0])}, {"value": np.array([2e-8, 0])})
    assert agree({"value": np.array([1e-8, 0])}, {"value": np.array([1.00001e-8, 1e-20])})


@pytest.mark.filterwarnings("error")
def test_a_reach_that_was_not_meant():
    with pytest.warns(UserWarning, match="cannot cross area_m = 120.*motor_speed_mps = 1200"):
        gym.make("PASS-v0", config="free", area_m=120, motor_speed_mps=400)
    with pytest.warns(UserWarning, match="move_time_s = 0 no antenna can move"):
        gym.make("PASS-v0", move_time_s=0)
    assert load_scenario("free", area_m=120, motor_speed_mps=1200).reach_m == 120 > Scenario(motor_power_w=0).reach_m


def test_a_batch_answers_as_gymnasiums_and_sb3s_do():
    ours, theirs = (gym.make_vec("PASS-v0", 3, vectorization_mode=mode) for mode in (None, "sync"))
    assert len(ours.np_random_seed) == 3
    with pytest.raises(gym.error.ResetNeeded):
        ours.step(ours.action_space.sample())
    ours.reset(seed=5), theirs.reset(seed=5)
    assert ours.np_random_seed == theirs.np_random_seed == (5, 6, 7)
    assert [rng.random() for rng in ours.np_random] == [rng.random() for rng in theirs.np_random]
    assert list(map(PassVecEnv().has_attr, ["reset", "true_frame", "scenario", "action_masks"])) == [True] * 3 + [False]


@pytest.mark.filterwarnings("error")
def test_a_column_is_not_taken_for_a_batch():
    H = np.random.default_rng(0).normal(size=(5, 3, 4))
    column = np.array([[1.0], [2], [3]])
    for name, call in [
        ("noise_w", lambda: beamforming.wmmse(H[0], column, 1)),
        ("noise_w", lambda: beamforming.mrt(H[:1], column, 1)),
        ("noise_w", lambda: beamforming.sinr(H[0], H[0].T, column)),
        ("sinr", lambda: beamforming.least_power(H[0], 1, column)),
    ]:
        with pytest.raises(InputError, match=rf"{name} has shape \(3, 1\), a column"):
            call()
    with pytest.warns(UserWarning, match="a value for each channel"):
        beamforming.wmmse(H[:3], column, 1)
    with pytest.raises(InputError, match="every channel would get every power"):
        beamforming.wmmse(H, 1, np.ones((5, 1)))
    assert beamforming.wmmse(H, np.ones((5, 1)), np.ones(5)).shape == (5, 4, 3)


@pytest.mark.parametrize("form", [lambda values: values, lambda values: {"value": values.data, "more": values}])
def test_a_masked_value_is_not_scored(form):
    pass_env.register_objective("masked", lambda p, sign: form(np.ma.log(np.full(len(p), sign * np.e))))
    good, bad = (gym.make("PASS-v0", objective="masked", objective_options={"sign": sign}) for sign in (1, -1))
    good.reset(), bad.reset()
    assert good.step(np.zeros(24))[1] == 1
    for call in (lambda: bad.step(np.zeros(24)), lambda: good.step(np.ma.log(np.zeros(24)))):
        with pytest.raises(InputError, match="masked entries"):
            call()
    with pytest.raises(InputError, match="unmasked"):
        beamforming.mrt(np.ma.log(np.eye(2)), 1, 1)


def trace_of(tmp_path, header, rows, **options):
    (path := tmp_path / "walk.csv").write_text(
        "\n".join([*filter(None, [header]), *(",".join(map(str, row)) for row in rows)])
    )
    return read_trace(Scenario(trace=path, **options))


@pytest.mark.parametrize(("unit", "scale"), [("m", 1), ("mm", 1000)])
def test_rows_of_one_time_are_merged_unless_they_disagree(tmp_path, unit, scale):
    rows = [(t, "a", t * scale, 0) for t in range(4)]
    header = f"time,user,x_{unit},y_{unit}"
    (track,) = trace_of(tmp_path, header, [*rows, (2, "a", 2.004 * scale, 0.002 * scale)]).tracks
    np.testing.assert_allclose(np.column_stack(track), [[0, 0, 0], [1, 1, 0], [2, 2.002, 0.001], [3, 3, 0]])
    with pytest.raises(InputError, match=r"two places at once; see line 4, which is 0\.5 m away"):
        trace_of(tmp_path, header, [*rows, (2, "a", 2.5 * scale, 0)])


@pytest.mark.parametrize(("unit", "per_s"), [("ms", 10**3), ("us", 10**6), ("ns", 10**9)])
@pytest.mark.parametrize("header", ["timestamp,id,x,y", None])
def test_epoch_times_in_any_unit(tmp_path, unit, per_s, header):
    rows = [((3_400_000_000 + t) * per_s // 2, user, t / 2, user) for t in range(5) for user in (1, 2)]
    options = {} if header else {"trace_columns": ["time", "user", "x", "y"]}
    with pytest.raises(InputError, match="trace_time_unit"):
        trace_of(tmp_path, header, rows, **options)
    found = trace_of(tmp_path, header, rows, trace_time_unit=unit.upper(), **options)
    np.testing.assert_allclose(found.tracks[1].time_s, np.arange(5) / 2, atol=1e-6)


@pytest.mark.parametrize(
    ("header", "first", "options"),
    [("time_s,id,x,y", "{}", {}), ("frame,id,x,y", "{}", {"trace_fps": 2}), ("time,id,x,y", "12:00:0{}", {})],
)
def test_a_time_unit_that_cannot_apply_is_refused(tmp_path, header, first, options):
    with pytest.raises(InputError, match="trace_time_unit"):
        trace_of(tmp_path, header, [(first.format(t), 1, t, 0) for t in range(4)], trace_time_unit="ms", **options)


def test_epoch_times_without_a_header_are_not_taken_for_frames(tmp_path):
    (path := tmp_path / "a.txt").write_text("".join(f"{1_700_000_000_000 + 100 * t} 1 {t / 10} 0\n" for t in range(9)))
    with pytest.raises(InputError, match="trace_time_unit"):
        read_trace(Scenario(trace=path))
