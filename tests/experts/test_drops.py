"""Drops as people save them, solutions files, and the slips that a report must name."""

import json
import pickle
import struct
import zlib

import numpy as np
import pytest
from scipy.io import loadmat, savemat
from scipy.stats import binomtest
from typer.testing import CliRunner

import experts
import pass_env
from agents.comparison import Comparison, compare
from agents.studies import study
from experts.jobs import Workers
from pass_cli.app import app
from pass_env import Frame, InputError, beamforming, evaluate, load_scenario, model
from pass_env.files.drops import given_drops
from pass_env.files.solutions import read_solutions
from pass_env.frames.frame import preinstalled
from tests.matlab import cells, save_7_3

RATE = load_scenario("snapshot", objective="sum_rate")
USERS = np.random.default_rng(0).uniform((0, -20), (40, 20), (7, 3, 2)).round(3)
WITH_Z = np.dstack([USERS, np.zeros((7, 3))])
HOME = preinstalled(RATE)


@pytest.mark.parametrize("save", [savemat, save_7_3])
@pytest.mark.parametrize(
    "arrays",
    [
        {"users": USERS},
        {"pos": USERS.transpose(2, 1, 0), "P": np.ones((1, 1))},
        {"pos": USERS.transpose(1, 2, 0)},
        {"ux": USERS[..., 0], "uy": USERS[..., 1]},
        {"X": USERS[..., 0].T, "Y": USERS[..., 1].T},
        {"users": WITH_Z},
        {"users": cells(USERS)},
        {"users": cells(USERS.mT)},
        {"users": USERS.reshape(-1, 2)},
    ],
)
def test_matlab_files_in_any_layout(tmp_path, save, arrays):
    save(tmp_path / "u.mat", arrays)
    np.testing.assert_array_equal(given_drops(tmp_path / "u.mat", RATE), USERS)


def rows(values, mark=","):
    return "\n".join(mark.join(f"{one:g}" for one in row) for row in values)


LONG = np.column_stack([np.repeat(range(1, 8), 3), np.tile(range(1, 4), 7), USERS.reshape(-1, 2)])


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("drop,user,x,y\n" + rows(LONG[::-1]), "utf-8-sig"),
        ("Drop;User;x (m);y (m)\r\n" + rows(LONG, ";").replace(".", ","), "cp1252"),
        ("x\ty\n" + rows(LONG[:, 2:], "\t"), "utf-16"),
        (rows(LONG), "utf-8"),
        (rows(LONG[:, 2:], " "), "utf-8"),
        ("x1,y1,x2,y2,x3,y3\n" + rows(USERS.reshape(7, 6)), "utf-8"),
        ("y_1,y_2,y_3,x_1,x_2,x_3\n" + rows(USERS.mT[:, ::-1].reshape(7, 6)), "utf-8"),
        (rows(USERS.reshape(7, 6)), "utf-8"),
        (rows(USERS.mT.reshape(7, 6)), "utf-8"),
    ],
)
def test_tables_as_spreadsheets_save_them(tmp_path, text, encoding):
    (tmp_path / "u.csv").write_bytes(text.encode(encoding))
    np.testing.assert_allclose(given_drops(tmp_path / "u.csv", RATE), USERS)


def test_ambiguous_axes_must_be_named_and_an_origin_can_be_shifted(tmp_path):
    two = RATE.replace(n_users=2)
    path = tmp_path / "u.mat"
    savemat(path, {"u": (USERS[:, :2] - (20, 0)).transpose(2, 1, 0)})
    with pytest.raises(InputError, match="axes=CKD"):
        given_drops(path, two)
    with pytest.raises(InputError, match="drops_offset_m"):
        given_drops(f"{path}:axes=CKD", two)
    np.testing.assert_allclose(given_drops(f"{path}:axes=CKD", two, (20, 0)), USERS[:, :2])


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a file was unpickled",)


def bomb(path):
    savemat(path, {"u": USERS})
    content = path.read_bytes()
    packed = zlib.compress(struct.pack("<II", 14, 4_000_000_000) + content[136:])
    path.write_bytes(content[:128] + struct.pack("<II", 15, len(packed)) + packed)


@pytest.mark.parametrize(
    ("name", "write", "cause"),
    [
        ("u.npy", lambda path: np.save(path, USERS[:, :2, :1]), r"shape \(7, 2, 1\)"),
        (
            "u.npy",
            lambda path: np.save(path, np.where(USERS[4, 1, 0] == USERS, np.nan, USERS)),
            "NaN.*user 2 of drop 5",
        ),
        ("u.npy", lambda path: np.save(path, USERS + 30), "outside the service area"),
        ("u.npy", lambda path: np.save(path, np.add(WITH_Z, (0, 0, 1.5))), "user_height_m"),
        ("u.npy", lambda path: np.save(path, np.array([Trap()])), "pickled"),
        ("u.npz", lambda path: np.savez(path, u=np.array([Trap()])), "pickled"),
        ("u.npz", lambda path: path.write_bytes(pickle.dumps(Trap())), "damaged"),
        ("u.npz", lambda path: np.savez(path, a=USERS, b=USERS), "name=a "),
        ("u.mat", bomb, "limit of 1000 MB"),
        ("u.mat", lambda path: path.write_text("# Created by Octave 9"), "-v7"),
        ("u.mat", lambda path: savemat(path, {"u": cells([USERS[0], USERS[1, :2]])}), "another has"),
        ("u.csv", lambda path: path.write_text("drop,x,y\n1,2,3\n"), "line 2: drop 1 has 1 users"),
        ("u.csv", lambda path: path.write_text("ca. 6.1,-3,9,-5,20,-3\n7,-3,9,-5,20,-3\n"), "line 1: column 1 is 'ca"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, name, write, cause):
    write(tmp_path / name)
    with pytest.raises(InputError, match=cause):
        given_drops(tmp_path / name, RATE)


def sum_rates(channels, beams, power=2):
    received = np.abs(channels @ beams) ** power
    wanted = np.diagonal(received, axis1=1, axis2=2)
    return np.log2(1 + wanted / (received.sum(axis=2) - wanted + 1e-11)).sum(axis=1)


def submitted(slip):
    """An author's solutions, from a channel written out here."""
    x = np.sort(USERS[..., :1] + 0.05 * np.arange(4) * (slip != "close") - 0.2).clip(0, 39.8) + 1e-3 * np.arange(4)
    x += 0.05 * np.arange(4) * (slip != "close")
    rays = (x[:, None] - USERS[..., 0, None, None]) ** 2 + (USERS[..., 1, None] - RATE.waveguide_y_m)[..., None] ** 2
    r = np.sqrt(rays + 25)
    k = {"sign": -1, "wavenumber": RATE.wavelength_m / (2 * np.pi)}.get(slip, 1) * 2 * np.pi / RATE.wavelength_m
    channels = (RATE.wavelength_m / (4 * np.pi * r) * np.exp(-1j * k * (r + 1.4 * x[:, None]))).sum(axis=3) / 2
    beams = beamforming.zero_forcing(channels, 1e-11, 0.11 if slip == "budget" else 0.1)
    return {"antenna_x_m": x, "beamformers": beams, "claimed": sum_rates(channels, beams, 2 - (slip == "unsquared"))}


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        (None, "claims the values that we find"),
        ("close", "antennas too close in 7"),
        ("budget", "beams over the budget in 7"),
        ("sign", "cause is the opposite sign of phase"),
        ("wavenumber", "cause is a missing wavenumber"),
        ("unsquared", "cause is an unsquared gain"),
    ],
)
def test_the_report_names_each_planted_slip(tmp_path, slip, words):
    arrays = submitted(slip)
    save_7_3(tmp_path / "mine.mat", arrays)
    comparison = compare({"mine": tmp_path / "mine.mat"}, tmp_path / "out", RATE, drops=USERS)
    assert words in str(comparison) and words in comparison.report.read_text("utf-8")
    found = comparison.summary["policies"]["mine"]
    assert (found["rate_bps_hz"] == pytest.approx(arrays["claimed"].mean(), 1e-8)) == (slip is None)
    assert (found["outage_rate"] == 1) == (slip == "budget")


def test_given_beams_are_scored_as_they_are():
    frames = Frame(USERS, HOME)
    split = np.full((3, 4), 0.5)
    channels = model.channel(RATE, USERS, HOME, split)
    beams = beamforming.mrt(channels, 1e-11, 0.1)
    own = evaluate(RATE, frames, HOME, split, beamformers=beams).value
    np.testing.assert_allclose(own, sum_rates(channels, beams), rtol=1e-8)
    assert (own < evaluate(RATE, frames, HOME, split).value).all()
    power = load_scenario(max_power_dbm=90)
    best = evaluate(power, frames, HOME, split)
    given = evaluate(power, frames, HOME, split, beamformers=best.beamformers * [[[[1.1]]], [[[0.9]]]])
    np.testing.assert_allclose(given.power_w[0], 1.21 * best.power_w)
    assert given.outage.tolist() == [[False] * 7, [True] * 7]
    with pytest.raises(InputError, match="its own beams"):
        evaluate(RATE.replace(objective="tdma"), frames, HOME, split, beamformers=beams)


class Matched(experts.Expert):
    def decide(self, frames):
        beams = beamforming.mrt(
            pass_env.channel(self.scenario, frames, frames.antenna_x_m, np.full((3, 4), 0.5)), 1e-11, 0.1
        )
        return experts.Decision(frames.antenna_x_m, np.ones_like(frames.antenna_x_m), beamformers=beams)


def test_a_decision_keeps_its_beams_on_drops_and_an_environment_refuses_them(tmp_path):
    found = compare({"mrt": Matched, "hold": "hold"}, tmp_path, RATE, drops=USERS).summary["policies"]
    alone = np.mean([Matched(RATE).solve(one).value for one in USERS])
    assert found["mrt"]["rate_bps_hz"] == pytest.approx(alone) and alone < found["hold"]["rate_bps_hz"] - 1
    with pytest.raises(InputError, match="decides beamformers"):
        pass_env.rollout(RATE, Matched(RATE), 0)


def test_the_commands_solve_drops_and_read_every_file_back(tmp_path):
    savemat(users := tmp_path / "u.mat", {"u": USERS})
    where = ["--drops", str(users), "--config", "snapshot", "--set", "objective=sum_rate"]
    runner = CliRunner()
    files = [f"{one}={tmp_path}/a/solutions.{one}" for one in ("mat", "npz", "csv")]
    runner.invoke(app, ["solve", "--expert", "match", "--out", f"{tmp_path}/a", *where], catch_exceptions=False)
    others = ["match", "mimo", "pretrained:gnn", "random_placement"]
    runner.invoke(app, ["compare", *files, *others, "--out", f"{tmp_path}/b", *where], catch_exceptions=False)
    found = Comparison.load(tmp_path / "b").summary["policies"]
    stored = loadmat(tmp_path / "a" / "solutions.mat")
    rates = sum_rates(model.channel(RATE, USERS, stored["antenna_x_m"], stored["radiation"]), stored["beamformers"])
    assert [found[name]["rate_bps_hz"] for name in ("mat", "npz", "csv", "match")] == pytest.approx([rates.mean()] * 4)
    assert found["pretrained:gnn"]["rate_bps_hz"] > found["random_placement"]["rate_bps_hz"] + 3
    with pytest.raises(InputError, match="other drops"):
        compare(files[:1], tmp_path / "c", RATE, drops=USERS[::-1])


def test_many_drops_give_exact_means_a_binomial_interval_and_one_result_for_any_jobs(tmp_path):
    scenario = load_scenario()
    users = np.random.default_rng(1).uniform((0, -20), (40, 20), (1500, 3, 2))
    outcome = evaluate(scenario, Frame(users, HOME), HOME, np.full((3, 4), 0.5))
    first = compare(["hold", "bound"], tmp_path / "a", scenario, drops=users).summary["policies"]
    assert first["hold"]["power_w"] == pytest.approx(outcome.power_w.mean()) and first["bound"]["difference_db"] < 0
    exact = binomtest(int(outcome.outage.sum()), 1500).proportion_ci()
    assert outcome.outage.any() and first["hold"]["outage_rate_ci"] == pytest.approx(list(exact))
    half_db = 1.96 * 10 / np.log(10) * outcome.power_w.std() / outcome.power_w.mean() / 1500**0.5
    assert np.ptp(first["hold"]["power_ci_dbm"]) / 2 == pytest.approx(half_db, 0.1)
    (tmp_path / "a" / "frames" / "0-3.npz").unlink()
    again = compare(["hold", "bound"], tmp_path / "a", scenario, drops=users, workers=Workers(2)).summary["policies"]
    assert again["hold"] | {"decision_ms": 0} == first["hold"] | {"decision_ms": 0}
    figure = {"name": "f", "field": "sinr_db", "values": [24], "policies": ["hold"], "average": "db"}
    study({"figure": [figure]}, tmp_path / "b", {"max_power_dbm": 50}, drops=users)
    (row,) = json.loads((tmp_path / "b" / "figures.json").read_text())["figures"]["f"]["rows"]
    assert row["power_dbm"] == pytest.approx(np.mean(10 * np.log10(outcome.power_w) + 30))


@pytest.mark.parametrize(
    ("policy", "env", "keywords", "cause"),
    [
        ("hold", None, {"drops": 5, "episodes": 3}, "either episodes or drops"),
        ("hold", None, {"drops": 0.5}, "whole number"),
        ("hold", None, {"drops_offset_m": (1, 0)}, "none are given"),
        ("hold", "halls", {"drops": 5}, "family"),
        ("hold", "walking", {"drops": 5}, "instants_per_frame"),
        ("privileged", None, {"drops": 5}, "running environment"),
        ("mine.mat", None, {}, "needs its drops"),
    ],
)
def test_what_cannot_go_with_drops_is_refused(tmp_path, policy, env, keywords, cause):
    with pytest.raises(InputError, match=cause):
        compare([policy], tmp_path, env, **keywords)
    assert not list(tmp_path.iterdir())


def test_a_table_of_solutions_may_have_any_case_and_remarks(tmp_path):
    (file := tmp_path / "mine.csv").write_text("Antenna_X_m.1.1;Remarks;CLAIMED\n1,5;checked;3\n2,5;;4\n")
    found = read_solutions(file, load_scenario("snapshot", n_waveguides=1, n_antennas=1), 2).arrays
    assert {name: one.ravel().tolist() for name, one in found.items()} == {"antenna_x_m": [1.5, 2.5], "claimed": [3, 4]}
