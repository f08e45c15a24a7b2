"""Files that are easily misread. Everyone in the samples walks at 1 m/s."""

import numpy as np
import pytest

from experts.runs.identity import identity
from pass_env import InputError, Scenario
from pass_env.envs.single import PassEnv
from pass_env.mobility.replay import Replay
from pass_env.traces import read_trace
from tests.pass_env.test_traces import CASES, assert_walkers, at, read


def episodes(path, count=20, **values):
    scenario = Scenario(trace=path, episode_frames=10, **values)
    return np.array([Replay(scenario)(scenario, np.random.default_rng(seed), None) for seed in range(count)])


@pytest.mark.parametrize(
    ("name", "cause", "options", "count"),
    [
        ("riders_fcd.xml", None, {}, 3),
        ("two_arrays.tcl", None, {}, 4),
        ("heading.csv", None, {}, 3),
        ("two_days.csv", None, {}, 6),
        ("late.movements", None, {}, 3),
        ("one_walker.csv", None, {"n_users": 1}, 1),
        ("taxis.txt", "trace_columns", {"trace_columns": ["user", "time", "lon", "lat"]}, 3),
        ("flat_fcd.xml", "trace_unit = 'm'", {"trace_unit": "m"}, 3),
        ("sensors.csv", "trace_columns", {"trace_columns": {"lon": "longitude", "lat": "latitude"}}, 3),
    ],
)
def test_the_walkers_are_found(name, cause, options, count):
    if cause:
        with pytest.raises(InputError, match=cause):
            read_trace(Scenario(trace=CASES / name))
    assert_walkers(Scenario(trace=CASES / name, **options), count)


def test_a_slow_last_leg_does_not_prolong_the_recording():
    assert {track.time_s[-1] for track in read_trace(Scenario(trace=CASES / "slow_leg.tcl")).tracks} == {60}
    assert episodes(CASES / "slow_leg.tcl")[:, 1].any(axis=-1).mean() > 0.95


def test_sumos_export_plays_as_its_xml_and_other_nodes_still_pause(tmp_path):
    np.testing.assert_array_equal(episodes(CASES / "exported.tcl"), episodes(CASES / "exported_fcd.xml"))
    orders = ["0 1 1 0", "5 9 1 1", "13 9 1 0", "20 9 5 1"]
    lines = [f'$ns_ at {order.replace(" ", " " + chr(34) + "$node_(0) setdest ", 1)}"' for order in orders]
    (track,) = read(tmp_path, "\n".join(["$node_(0) set X_ 1", "$node_(0) set Y_ 1", *lines]))
    assert at(track, 4, 7, 19, 22) == [[1, 1], [3, 1], [9, 1], [9, 3]]


def test_a_jump_and_an_order_at_one_time():
    track = read_trace(Scenario(trace=CASES / "jump.tcl")).tracks[0]
    assert at(track, 0.5, 2, 21) == [[30, 9], [3, -3], [22, -3]]


def test_a_script_is_not_run():
    with pytest.raises(InputError, match=r"scripts are not run\. Export"):
        read_trace(Scenario(trace=CASES / "script.tcl"))


def test_an_unmarked_rider_begins_a_new_track_on_getting_off(tmp_path):
    walk = [(0, 0), (1, 0), (5, 0), (9, 0), (9, 1), (9, 2)]
    step = '<timestep time="{0}"><vehicle id="v" x="{1}" y="0"/><person id="p" x="{2}" y="{3}"/></timestep>'
    steps = [step.format(t, 4 * t - 3, *xy) for t, xy in enumerate(walk)]
    tracks = read(tmp_path, f"<fcd-export>{''.join(steps)}</fcd-export>")
    assert sorted(track.time_s.tolist() for track in tracks) == [[0], [0, 1, 2, 3, 4, 5], [4, 5]]


def test_lines_of_many_thousand_waypoints(tmp_path):
    lines = (" ".join(f"{t + k}.0 {t % 2}.123456 {k}.5" for t in range(12_000 + k)) for k in range(2))
    assert [len(track.time_s) for track in read(tmp_path, "\n".join(lines))] == [12_000, 12_001]


def test_columns_that_only_look_misleading_are_kept(tmp_path):
    rows = [f"{t},{t // 3},d,{7 + t * 1e-5},45,{0.788 * t},0" for t in range(9)]
    tracks = read(tmp_path, "\n".join(["time,track,device,lon,lat,x,y", *rows]))
    assert [track.xy_m[0, 0] for track in tracks] == pytest.approx([0, 2.364, 4.728])


def test_seconds_of_the_day_beside_a_date(tmp_path):
    rows = [f"2031-03-0{day},{t},a,{t},{day}" for day in (3, 4) for t in range(5)]
    assert [track.time_s[0] for track in read(tmp_path, "\n".join(["date,time,id,x,y", *rows]))] == [0, 86_400]


@pytest.mark.parametrize("late", [0, 0.5])
def test_several_users_are_not_taken_for_one(tmp_path, late):
    rows = [f"{t + late * k},{k},{t},{9 * k}" for t in range(6) for k in range(2)]
    with pytest.raises(InputError, match=r"no column for user.*trace_columns"):
        read(tmp_path, "\n".join(["time,who,x,y", *rows]))


GEOLIFE = "Geolife trajectory\nWGS 84\nAltitude is in Feet\nReserved 3\n0,2,255,My Track,0,0,2,8421376\n0\n"


@pytest.mark.parametrize(
    ("head", "row", "options"),
    [
        ("time,x,y\n", "{t},{t},{k}", {}),
        (GEOLIFE, "{lat},{lon},0,492,47910.4,2031-03-03,09:00:{t:02}", {}),
        ("", "{lat} {lon} 0 19300000{t:02}", {"trace_columns": ["lat", "lon", "skip", "time"]}),
    ],
)
def test_a_folder_of_single_users_shares_a_clock_and_a_map(tmp_path, head, row, options):
    (tmp_path / "README").write_text("Three walkers.")
    for k in range(3):
        rows = (row.format(t=t, k=k, lon=7 + t / 78_847, lat=45 + k / 111_132) for t in range(2 * k, 20))
        (tmp_path / f"{k}.txt").write_text(head + "\n".join(rows))
    scenario = Scenario(trace=tmp_path, **options)
    assert_walkers(scenario, 3)
    starts = [(track.time_s[0], *track.xy_m[0]) for track in read_trace(scenario).tracks]
    np.testing.assert_allclose(np.diff(starts, axis=0), [[2, 2, 1]] * 2, atol=0.01)
    before = identity(PassEnv(scenario))
    (tmp_path / "3.txt").write_bytes((tmp_path / "2.txt").read_bytes())
    assert identity(PassEnv(scenario)) != before


@pytest.mark.parametrize(
    ("pace", "apart", "note"), [(0, 1, "stand still in 100%"), (1, 0, "share a point"), (1, 1, "")]
)
def test_the_summary_tells_of_frozen_and_stacked_users(tmp_path, pace, apart, note):
    rows = [f"{t},{k},{pace * t},{apart * k}" for t in range(20) for k in range(3)]
    (tmp_path / "t.csv").write_text("\n".join(["time,id,x,y", *rows]))
    summary = Replay(Scenario(trace=tmp_path / "t.csv", episode_frames=9)).summary
    assert note in summary and "\n" not in summary and summary.endswith("(assumed).") == (not note)
