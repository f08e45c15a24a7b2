import gzip

import numpy as np
import pytest

from pass_env import InputError, Scenario, load_scenario
from pass_env.mobility.replay import Replay
from pass_env.scenario import limits
from pass_env.traces import read_trace
from pass_env.traces.summary import facts
from tests.helpers import DATA

CASES = DATA / "traces"
DRONE = {"trace_columns": {"time": "frame", "user": "trackId", "x": "xCenter", "y": "yCenter"}, "trace_fps": 25}
READABLE = ["row_numbers.csv", "walk.one", "walk.ns_movements", "walk.movements", "walk_fcd.xml", "lab_cm.txt"]
READABLE += ["gps.csv", "node.dat", "units_row.csv"]
NEED_OPTIONS = [
    ("degrees.csv", "degrees.*trace_unit", {"trace_unit": "degrees"}, 3),
    ("node_first.dat", "trace_columns", {"trace_columns": ["user", "time", "x", "y"]}, 7),
    ("drone.csv", "xCenter.*trace_columns.*trace_fps", DRONE, 3),
    ("frame.csv", "trace_fps", {"trace_fps": 25}, 3),
    ("estimates.csv", "x_hat.*trace_columns", {"trace_columns": {"x": "x_hat", "y": "y_hat"}, "trace_fps": 30}, 3),
    ("thinned.txt", None, {"trace_fps": 15}, 3),
]


def assert_walkers(scenario, count):
    tracks = read_trace(scenario).tracks
    speeds = np.concatenate([np.linalg.norm(np.diff(t.xy_m, axis=0), axis=1) / np.diff(t.time_s) for t in tracks])
    assert len(tracks) == count == len(Replay(scenario).tracks)
    np.testing.assert_allclose(speeds, 1, atol=0.01)


def read(tmp_path, text, **values):
    (tmp_path / "t").write_text(text, encoding="utf-8")
    return read_trace(Scenario(trace=tmp_path / "t", **values)).tracks


def at(track, *times):
    return np.column_stack([np.interp(times, track.time_s, axis) for axis in track.xy_m.T]).round(4).tolist()


@pytest.mark.parametrize("name", READABLE)
def test_formats_are_recognised_from_their_content(name, tmp_path):
    data = (CASES / name).read_bytes()
    for saved in (data, gzip.compress(data), data.decode().replace("\n", "\r\n").encode("utf-16")):
        (tmp_path / "t").write_bytes(saved)
        assert_walkers(Scenario(trace=tmp_path / "t"), 3)


@pytest.mark.parametrize(("name", "cause", "options", "count"), NEED_OPTIONS)
def test_what_a_file_does_not_say_is_asked_for(name, cause, options, count):
    if cause:
        with pytest.raises(InputError, match=cause):
            read_trace(Scenario(trace=CASES / name))
    scenario = Scenario(trace=CASES / name, **options)
    assert_walkers(scenario, count)
    assert load_scenario(scenario.stored()) == scenario == scenario.replace(n_users=3)


def test_an_assumed_time_step_is_shown():
    found = facts(read_trace(Scenario(trace=CASES / "thinned.txt")), 1)
    assert "0.4 s assumed" in found["times"] and found["speed"].startswith("1.67")


def test_sitters_are_pointed_out_and_random_users_mostly_walk():
    shares = {}
    for users in ("first", "random"):
        scenario = Scenario(trace=CASES / "sitters.csv", trace_users=users, episode_frames=20)
        replay = Replay(scenario)
        assert ("only 3 of the 53 tracks" in replay.summary) == (users == "first")
        episodes = [replay(scenario, np.random.default_rng(seed), None) for seed in range(30)]
        shares[users] = np.mean([episode.velocity_mps.any(axis=2) for episode in episodes])
        assert all(len(np.unique(episode.xy_m[0], axis=0)) == 3 for episode in episodes)
    assert shares["first"] == 0 and shares["random"] > 0.5


def test_ns2_pauses_interruptions_and_jumps(tmp_path):
    walker, sitter = read(
        tmp_path,
        """# nodes: 2, pause: 2.00
        $ns_ at 14.0 "$node_(0) setdest 4 10 0.0"
        $ns_ at 2.0 "$node_(0) setdest 10 0 2.0"
        $god_ set-dist 0 1 1
        $ns_ at 4.0 "$node_(0) setdest 4 3 1.0" ;# turns half way
        $ns_ at 5.0 "$god_ set-dist 0 1 2"
        $ns_ at 10.0 "$node_(0) setdest 4 30 1.0"
        $ns_ at 16 "$node_(0) set X_ 20"
        $ns_ at 16 "$node_(0) set Y_ 21"
        $ns_ at 17 "$node_(0) setdest 20 23 1"
        $node_(0) set X_ 0.0
        $node_(0) set Y_ 0.0
        $node_(0) set Z_ 1.5
        $node_(1) set X_ 7
        $node_(1) set Y_ 8""",
    )
    assert at(walker, 2, 3, 5, 9, 12, 15.9, 16.1, 19) == [
        [0, 0],
        [2, 0],
        [4, 1],
        [4, 3],
        [4, 5],
        [4, 7],
        [20, 21],
        [20, 23],
    ]
    assert sitter.time_s.tolist() == [0, 19] and at(sitter, 9) == [[7, 8]]


@pytest.mark.parametrize(
    "text",
    [
        "#3D\n0.0 1 2 9 4.0 5 2 9 4.0 5 2 9 6.0 5 2 9\n0.0 7 7 0",
        "0.0 1 2 4.0 5 2 6.0 5 2\n0.0 7 7",
        "0 6 0 10 0 10 0 0\n0 a 1 2\n0 b 7 7\n4 a 5 2\n6 a 5 2\n6 b 7 7",
        "1 0 6 0 10 0 10\n0 0,1,2 4,5,2\n1 0,7,7 6,7,7\n0 6,5,2",
        "#description: a\n#framerate: 2.00\n#X,Y,Z: the agents coordinates (in metres)\n\n#ID\tFR\tX\tY\tZ\tA\n"
        "1 0 1 2 0 9\n1 8 5 2 0 9\n1 12 5 2 0 9\n2 0 7 7 0 9\n2 12 7 7 0 9",
        "timestep_time;vehicle_id;vehicle_x;vehicle_y;person_id;person_x;person_y\n0;0;7;7;;;\n0;;;;0;1;2\n1;;;;;;\n"
        "4;;;;0;5;2\n6;;;;0;5;2\n6;0;7;7;;;",
        "timestamp_ms,id,x [cm],y [cm]\n1700000000000,a,100,200\n1700000004000,a,500,200\n1700000006000,a,500,200\n"
        "1700000000000,b,700,700\n1700000006000,b,700,700",
        "% id\ttime (min) posXmm posYmm\na 0 1e3 2e3\na 0.0666666667 5e3 2e3\na 0.1 5e3 2e3\n"
        "b 0 7e3 7e3\nb 0.1 7e3 7e3",
    ],
)
def test_one_scene_in_many_dialects(tmp_path, text):
    walker, sitter = read(tmp_path, text)
    assert at(walker, 0, 2, 5) == [[1, 2], [3, 2], [5, 2]] and at(sitter, 3) == [[7, 7]]
    assert [walker.time_s[-1], sitter.time_s[-1]] == pytest.approx([6, 6])


def test_degrees_against_known_lengths_and_across_the_date_line(tmp_path):
    (track,) = read(tmp_path, "t,id,lon,lat\n0,a,179.9995,44.9995\n99,a,-179.9995,45.0005")
    np.testing.assert_allclose(np.diff(track.xy_m, axis=0)[0], (78.847, 111.132), atol=0.002)  # WGS 84 at 45°
    xml = '<!-- <fcd-output.geo value="true"/> -->\n<fcd-export>{}</fcd-export>'
    step = '<timestep time="{}"><vehicle id="a" x="{}" y="45"/></timestep>'
    (track,) = read(tmp_path, xml.format(step.format(0, 7) + step.format(60, 7.001)))
    assert np.ptp(track.xy_m[:, 0]) == pytest.approx(78.847, abs=0.002)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ('<!DOCTYPE a [<!ENTITY b "5">]><fcd-export><timestep time="&b;"/></fcd-export>', {}, "entities"),
        ('<fcd-export><timestep time="0"><vehicle id="a" x="1" y="2"/>', {}, "cut short"),
        ('<fcd-export><timestep time="0"><vehicle id="a" pos="1"/></timestep></fcd-export>', {}, "x cell is empty"),
        ('<?xml version="1.0"?><gpx/>', {}, "<gpx>"),
        ('$node_(0) set X_ 1\n$ns_ at 1 "$node_(0) setdest 1 2 3"', {}, "no starting X_ and Y_"),
        ('$node_(0) set X_ 1\n$node_(0) set Y_ 1\n$ns_ at 1 "$node_(0) setdest 1 2 3', {}, "line 3"),
        ("$node_(0) set X_ 1\n$node_(0) set Y_ [expr rand()]", {}, "plain numbers"),
        ("0 1 2 4 5 2 3 5 2\n0 7 7", {}, "backwards"),
        ("# framerate: 25\n1 0 5 5 1\n1 25 6 5 1", {}, "trace_unit"),
        ("# framerate: 25\n# id frame x/m y/m\n1 0 5 5\n1 25 6 5", {"trace_fps": 30}, "states 25"),
        ("t,id,x_cm,y_cm\n0,a,1,1\n1,a,2,2", {"trace_unit": "m"}, "states its positions in cm"),
        ("time_s,id,x,y\n0,a,1,1\n1,a,2,2", {"trace_fps": 30}, "trace_fps does not apply"),
        ("t,id,x_px,y_px\n0,a,1,1\n1,a,2,2", {}, "pixels"),
        ("t,id,x,y\n0,1,1,1\n1,2,2,2\n2,3,3,3", {}, "no user has two samples"),
        ("t,id,x,y\n0,a,1,1\n1,a,2,2", {"trace_columns": {"user": "who"}}, "no column for who"),
        ("0 1 1 1\n1 1 2 2", {"trace_columns": ["time", "usr", "x", "y"]}, "Did you mean 'user'"),
        ("0 1 1 1 0 0\n0 2 2 2 0 0\n1 1 2 2 0 0", {}, "trace_columns"),
    ],
)
def test_refusals_name_the_cause(tmp_path, text, options, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text, **options)


def test_the_limit_applies_after_unpacking(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_BYTES", 1000)
    for data, cause in [
        (gzip.compress(b" " * 1001), "unpacks to more"),
        (gzip.compress(b"0 1 2 3\n" * 9)[:-9], "damaged"),
    ]:
        (tmp_path / "t.gz").write_bytes(data)
        with pytest.raises(InputError, match=cause):
            read_trace(Scenario(trace=tmp_path / "t.gz"))


@pytest.mark.parametrize(
    ("name", "title"),
    [
        ("thinned.txt", "# one pedestrian per row, by frame"),
        ("walk.one", "# time id x y"),
        ("walk.movements", "# time x y"),
    ],
)
def test_a_title_is_not_taken_for_a_header(tmp_path, name, title):
    assert len(read(tmp_path, f"{title}\n{(CASES / name).read_text()}")) == 3
