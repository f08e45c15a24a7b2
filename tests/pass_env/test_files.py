import csv
import re

import numpy as np
import pytest

from experts.runs.run_folder import read_record, run_folder
from pass_env import InputError, Scenario
from pass_env.files.atomic import replacing, write_csv
from pass_env.files.positions import given_positions
from pass_env.mobility.replay import Replay
from pass_env.scenario import limits
from tests.helpers import WALKERS

TEXT = WALKERS.read_text()
HEADER, *ROWS = TEXT.splitlines()


def with_times(pattern):
    return re.sub(r"(?m)^(\d\.\d)", pattern, TEXT).encode()


SAVED_AS = {
    "bom": TEXT.encode("utf-8-sig"),
    "utf16": TEXT.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": TEXT.replace("north", "Zoë").encode("cp1252"),
    "decimal commas": TEXT.replace(",", ";").replace(".", ",").encode(),
    "header case": TEXT.replace(HEADER, "Time (s), USER, X [m], Y [m]").encode(),
    "column order": "\n".join(",".join(["extra", *line.split(",")[::-1]]) for line in [HEADER, *ROWS]).encode(),
    "title": ("Walkers, day 1\n\n" + TEXT.replace("\n", "\n,,,\n")).encode(),
    "unsorted": "\n".join([HEADER, *ROWS[::-1], ROWS[0]]).encode(),
    "timestamps": with_times(r"2024-03-01T12:00:0\1Z"),
    "clock": with_times(r"9:30:0\1"),
    "epoch": with_times(r"170000000\1"),
}


def tracks(path):
    return Replay(Scenario(trace=path)).tracks


@pytest.mark.parametrize("name", SAVED_AS)
def test_a_trace_as_people_save_it(tmp_path, name):
    (tmp_path / "t.csv").write_bytes(SAVED_AS[name])
    np.testing.assert_allclose(tracks(tmp_path / "t.csv"), tracks(WALKERS))


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("9,north,,1", "x cell is empty"),
        ("9,,1,1", "user cell is empty"),
        ("9,north,NaN,1", "not a finite number"),
        ("9,north,1_0,1", "not a finite number"),
        ("0.5,north,1,1", "two places at once; see line 5"),
        ("9,north,1,5,2,5", "6 cells"),
        ("9,north,1", "3 cells"),
        ('9,north,"1,234",1', "decimals or thousands"),
        ("9,north.,1,1", "one user or two"),
        ("9,<b>up</b>,1,1", "looks pasted in"),
        ("9,North,1,1", "one user or two"),
    ],
)
def test_a_broken_row_is_named(tmp_path, row, cause):
    (tmp_path / "t.csv").write_text(f"{TEXT}{row}\n")
    with pytest.raises(InputError, match=f"t.csv, line 41: .*{cause}"):
        tracks(tmp_path / "t.csv")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (with_times(r"01/02/2024 12:00:0\1"), "day and month"),
        (TEXT.replace("x_m", "x_cm").encode(), "x is in cm and y in m"),
        (TEXT.replace("x_m", "x_yards").encode(), "no column for x"),
        (b"0,1,2,3\n1,1,2,3", "seconds or frames"),
        (b"NaN 1 2 3\n1 1 2 3\n2 1 2 3", "line 1: frame is 'NaN'"),
        (with_times(r"170000000000\1"), "milliseconds"),
        (b"time,user,x,y\n45352.5,a,1,1\n45352.5001,a,2,2", "less than a frame"),
        (b"", "no data"),
        (b"PK\x03\x04\x00 a spreadsheet", "not a text file"),
    ],
)
def test_an_unreadable_trace(tmp_path, data, cause):
    (tmp_path / "t.csv").write_bytes(data)
    with pytest.raises(InputError, match=cause):
        tracks(tmp_path / "t.csv")


def test_an_oversized_file_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "TABLE_BYTES", 100)
    with pytest.raises(InputError, match="limit"):
        tracks(WALKERS)


@pytest.mark.parametrize(
    "text", ["Y;X\n2,5;1\n-4;3", "1 2.5\n3 -4", "1,2.5\n3,-4", "name\tx_m\ty_m\nb\t1\t2.5\na\t3\t-4"]
)
def test_position_files(tmp_path, text):
    (tmp_path / "u.csv").write_text(text)
    for source in (tmp_path / "u.csv", "1,2.5;3,-4"):
        assert given_positions(source, Scenario(n_users=2)).tolist() == [[1, 2.5], [3, -4]]


def test_a_failed_write_keeps_the_old_file(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(ZeroDivisionError), replacing(tmp_path / "a") as temporary:
        temporary.write_text("new")
        raise ZeroDivisionError
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_csv_text_is_never_a_formula(tmp_path):
    write_csv(tmp_path / "a.csv", [{"name": "=1+1", "level": -3.5}])
    assert list(csv.reader((tmp_path / "a.csv").read_text().splitlines()))[1] == ["'=1+1", "-3.5"]


def test_a_run_folder_belongs_to_one_run(tmp_path):
    def run(seed, force):
        with run_folder(tmp_path, "x", {"seed": seed}, ["out"], force) as is_continued:
            if seed == 1:
                (tmp_path / "out").write_text("result")
        return is_continued

    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="not empty"):
        run(1, force=False)
    assert not run(1, force=True)
    assert run(1, force=False)
    with pytest.raises(InputError, match=r"differs in seed.*--force"):
        run(2, force=False)
    run(2, force=True)
    assert {path.name for path in tmp_path.glob("[!.]*")} == {"notes.txt", "run.json"}
    assert read_record(tmp_path)["versions"]["numpy"] == np.__version__
