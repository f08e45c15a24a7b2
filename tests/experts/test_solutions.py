"""A solutions file is scored as its author meant it, or is refused. The report names the usual slips."""

import csv
import itertools
import re

import numpy as np
import pytest
from scipy import sparse
from scipy.io import loadmat, savemat

import experts
import pass_env
from agents.benchmark import benchmark, export
from agents.benchmark.suite import load_suite
from agents.comparison import compare
from agents.evaluation.latex import escaped, tabular
from agents.studies import study
from pass_env import InputError, beamforming, load_scenario
from pass_env.files.solutions import read_solutions, write_arrays
from tests.matlab import cells, save_7_3

RATE = load_scenario("snapshot", objective="sum_rate")
USERS = np.random.default_rng(0).uniform((1, -20), (39, 20), (24, 3, 2))
D = len(USERS)


def authored(light_mps=299_792_458.0):
    """Return solutions on a channel that is written out here. Antennas stand in phase for a user, metres apart."""
    wavelength = light_mps / RATE.carrier_hz
    across = (USERS[..., 1, None] - RATE.waveguide_y_m)[..., None] ** 2 + 25  # (D, K, M, 1)

    def ways(x):
        r = np.sqrt((x[:, None] - USERS[..., 0, None, None]) ** 2 + across)
        return r, (r + 1.4 * x[:, None]) / wavelength

    x = USERS[..., :1].clip(4, 36) + np.array([-3, -1, 1, 3])
    for _ in range(30):
        turns = np.einsum("dmmn->dmn", ways(x)[1])
        x = x - (turns - np.rint(turns)) * wavelength / 2.4
    r, turns = ways(x)
    channels = (wavelength / (4 * np.pi * r) * np.exp(-2j * np.pi * turns)).sum(axis=3) / 2
    beams = beamforming.zero_forcing(channels, 1e-11, 0.1)
    rates = np.log2(1 + np.abs(np.einsum("dkm,dmk->dk", channels, beams)) ** 2 / 1e-11).sum(axis=1)
    return {"antenna_x_m": x, "beamformers": beams, "claimed": rates}


MINE = authored()
X = MINE["antenna_x_m"]
W = MINE["beamformers"]
SPLIT = np.tile(np.eye(3, 4), (D, 1, 1))


def advice_in(error):
    return re.search(r"Write (\S+:\w+=\S+) ", str(error))[1]


def read_after_advice(source, cause, scenario=RATE):
    with pytest.raises(InputError, match=cause) as refusal:
        read_solutions(source, scenario, D)
    return read_solutions(advice_in(refusal.value), scenario, D).arrays


def as_csv(path, columns, rows=slice(None)):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([[name for name, _ in columns], *np.array([c for _, c in columns], object).T[rows]])
    return path


PLACE_COLUMNS = [(f"antenna_x_m.{m + 1}.{n + 1}", X[:, m, n]) for m, n in np.ndindex(3, 4)]


@pytest.mark.parametrize("save", [savemat, save_7_3])
def test_of_two_structs_one_must_be_named_and_they_never_mix(tmp_path, save):
    save(
        file := tmp_path / "s.mat",
        {"proposed": {"antenna_x_m": X}, "baseline": {"antenna_x_m": X + 1, "beamformers": W}},
    )
    with pytest.raises(InputError, match=r"holds the solutions .*:name=\w+ "):
        read_solutions(file, RATE, D)
    proposed = read_solutions(f"{file}:name=proposed", RATE, D).arrays
    assert list(proposed) == ["antenna_x_m"] and np.array_equal(proposed["antenna_x_m"], X)
    summary = compare([f"b={file}:name=baseline,axes=DMNK"], tmp_path / "out", RATE, drops=USERS).summary
    assert "baseline.beamformers (D, M, K)" in summary["policies"]["b"]["read"][0]


def test_columns_are_never_added_up(tmp_path):
    with pytest.raises(InputError, match="two columns hold"):
        read_solutions(as_csv(tmp_path / "s.csv", [*PLACE_COLUMNS, PLACE_COLUMNS[0]]), RATE, D)
    file = as_csv(tmp_path / "s.csv", [*PLACE_COLUMNS, ("claimed", np.ones(D)), ("Claimed", np.full(D, 2.0))])
    assert set(read_after_advice(file, "both claimed and Claimed")["claimed"]) == {1}
    assert set(read_solutions(f"{file}:name=Claimed", RATE, D).arrays["claimed"]) == {2}


@pytest.mark.parametrize("save", [savemat, save_7_3])
def test_no_part_of_a_decision_is_passed_over(tmp_path, save):
    save(file := tmp_path / "s.mat", {"antenna_x_m": X, "W": W})
    np.testing.assert_array_equal(read_after_advice(file, "W, which could be the beamformers")["beamformers"], W)
    assert "beamformers" not in read_solutions(f"{file}:beamformers=none", RATE, D).arrays
    save(file, {"antenna_x_m": X, "alpha": SPLIT, "x0": X + 1})
    np.testing.assert_array_equal(read_after_advice(file, "alpha, which could be the radiation")["radiation"], SPLIT)
    save(file, {"antenna_x_m": X, "radiation": cells([sparse.csc_array(split) for split in SPLIT])})
    np.testing.assert_array_equal(read_solutions(file, RATE, D).arrays["radiation"], SPLIT)
    save(file, {"antenna_x_m": X, "radiation": cells([np.empty((0, 0)), *SPLIT[1:]])})
    with pytest.raises(InputError, match="radiation has unequal cells: cell 1 is empty"):
        read_solutions(file, RATE, D)


def test_every_report_says_what_was_read_and_whose_the_beams_are(tmp_path, caplog):
    savemat(users := tmp_path / "u.mat", {"pos": USERS.T})
    savemat(tmp_path / "bare.mat", {"X": X})
    savemat(tmp_path / "full.mat", MINE)
    policies = {name: tmp_path / f"{name}.mat" for name in ("bare", "full")}
    comparison = compare(policies, tmp_path / "out", RATE, drops=users)
    for text in (str(comparison), comparison.report.read_text("utf-8")):
        assert "bare (our beams)" in text and "full (our beams)" not in text and str(tmp_path) not in text
        assert "X (D, M, N) of bare.mat" in text and "pos (2, 3, 24), with the axes CKD" in text
    figure = {"name": "f", "field": "height_m", "values": [5], "policies": [f"bare={policies['bare']}"]}
    with caplog.at_level("INFO", "pass_env.drops"):
        study({"figure": [figure]}, tmp_path / "study", RATE, drops=users)
        experts.solve("hold", tmp_path / "solved", RATE, drops=users)
    assert caplog.text.count("axes CKD") == 2 and "of bare.mat" in caplog.text
    assert "bare (our beams)" in (tmp_path / "study" / "f.csv").read_text()


def test_a_file_must_solve_every_one_of_these_drops_and_its_rows_are_sorted(tmp_path):
    others = USERS.copy()
    others[-1, 0, 0] += 0.5
    savemat(tmp_path / "s.mat", MINE | {"users_xy_m": others})
    with pytest.raises(InputError, match="other drops"):
        compare([str(tmp_path / "s.mat")], tmp_path / "a", RATE, drops=USERS)
    savemat(tmp_path / "s.mat", MINE | {"users_xy_m": USERS.T})
    compare([str(tmp_path / "s.mat")], tmp_path / "a", RATE, drops=USERS)
    file = as_csv(
        tmp_path / "s.csv", [("drop", np.arange(D) + 1), *PLACE_COLUMNS], np.random.default_rng(0).permutation(D)
    )
    np.testing.assert_array_equal(read_solutions(file, RATE, D).arrays["antenna_x_m"], X)


@pytest.mark.parametrize("count", [D, 3])
def test_the_advice_for_matlabs_order_serves_positions_and_beams(tmp_path, count):
    savemat(
        tmp_path / "s.mat", {name: np.moveaxis(MINE[name][:count], 0, -1) for name in ("antenna_x_m", "beamformers")}
    )
    with pytest.raises(InputError, match="axes=") as refusal:
        read_solutions(tmp_path / "s.mat", RATE, count)
    arrays = read_solutions(advice_in(refusal.value), RATE, count).arrays
    assert np.array_equal(arrays["antenna_x_m"], X[:count]) and np.array_equal(arrays["beamformers"], W[:count])


def five_digits(values):
    rounded = np.vectorize(lambda value: float(f"{value:.5g}"))
    return rounded(values.real) + 1j * rounded(values.imag) if np.iscomplexobj(values) else rounded(values)


ROUND_C = authored(3e8)
ROUNDED = {name: five_digits(values) for name, values in MINE.items()}


@pytest.mark.parametrize(
    ("arrays", "names", "cause"),
    [
        *((ROUND_C, names, "light_speed") for names in ("abc", "ac", "ab", "a")),
        *((ROUNDED, names, "digits") for names in ("abc", "ac", "ab")),
        (MINE | {"claimed": np.log(2) * MINE["claimed"]}, "abc", "nats"),
        (MINE | {"claimed": MINE["claimed"] + 1}, "abc", None),
        *((MINE, names, None) for names in ("abc", "ab", "a")),
    ],
)
def test_the_commonest_slips_are_named(tmp_path, arrays, names, cause):
    savemat(tmp_path / "s.mat", {name: values for name, values in arrays.items() if name[0] in names})
    comparison = compare({"mine": tmp_path / "s.mat"}, tmp_path / "out", RATE, drops=USERS)
    assert comparison.summary["policies"]["mine"].get("likely_cause") == cause
    assert ("The likely cause is" in str(comparison)) == bool(cause)


def test_the_carrier_that_the_report_gives_matches_a_round_speed_of_light(tmp_path):
    savemat(tmp_path / "s.mat", ROUND_C)
    text = str(compare({"mine": tmp_path / "s.mat"}, tmp_path / "a", RATE, drops=USERS))
    matched = RATE.replace(carrier_hz=RATE.carrier_hz * float(re.search(r"carrier_hz by ([\d.]+\d)", text)[1]))
    assert "claims the values that we find" in str(
        compare({"mine": tmp_path / "s.mat"}, tmp_path / "b", matched, drops=USERS)
    )


def test_a_stated_time_is_the_mean_over_drops(tmp_path):
    savemat(tmp_path / "s.mat", {"antenna_x_m": np.tile(X, (2, 1, 1)), "seconds": np.repeat([12, 0.5], [8, 40])})
    summary = compare({"mine": tmp_path / "s.mat"}, tmp_path / "out", RATE, drops=np.tile(USERS, (2, 1, 1))).summary
    assert summary["policies"]["mine"]["decision_ms"] == pytest.approx(1e3 * (8 * 12 + 40 * 0.5) / 48)


def test_a_trial_takes_a_whole_file_and_writes_each_drops_margin(tmp_path):
    task = load_suite("static")["rate_3_4_3"]
    (drops_file,) = export(tmp_path / "tasks", ["rate_3_4_3"])
    exported = loadmat(drops_file)
    x = np.tile(exported["initial_x_m"], (256, 1, 1))
    savemat(tmp_path / "s.mat", {"antenna_x_m": x, "seconds": 128.0, "users_xy_m": exported["users_xy_m"]})
    ranking = benchmark(
        {"mine": tmp_path / "s.mat"}, tmp_path / "out", suite="static", tasks=["rate_3_4_3"], episodes=8
    )
    assert ranking.summary["policies"]["mine"]["tasks"]["rate_3_4_3"]["seconds"] == 0.5 and "our beams" in str(ranking)
    with (tmp_path / "out" / "margins.csv").open() as file:
        rows = np.array(
            [[row[key] for key in ("value", "best_known", "margin")] for row in csv.DictReader(file)], float
        )
    frames = pass_env.Frame(exported["users_xy_m"][:8], x[0])
    values = pass_env.evaluate(task.scenario, frames, x[0], np.full((3, 4), 0.5)).value
    best = exported["best_known"].ravel()[:8]
    np.testing.assert_allclose(rows.T, [values, np.load(task.file)["claimed"][:8], 100 * (values - best) / best.mean()])


def test_writetables_columns_are_read_and_rows_in_the_other_order_are_not_mistaken_for_them(tmp_path):
    def flat(name, values, as_text=float):
        return [(f"{name}_{i}", list(map(as_text, column))) for i, column in enumerate(values.reshape(D, -1).T, 1)]

    beams = flat("beamformers", W.mT, lambda z: f"{z.real:.17g}{z.imag:+.17g}i")
    arrays = read_solutions(as_csv(tmp_path / "s.csv", flat("antenna_x_m", X.mT) + beams), RATE, D).arrays
    assert np.array_equal(arrays["antenna_x_m"], X) and np.array_equal(arrays["beamformers"], W)
    file = as_csv(tmp_path / "s.csv", flat("antenna_x_m", X))
    np.testing.assert_array_equal(read_after_advice(file, "waveguide by waveguide")["antenna_x_m"], X)


def with_variables(**kinds):
    pass_env.register_objective("named", lambda p: np.abs(p.channel).sum(axis=(1, 2)), variables=kinds)
    return RATE.replace(objective="named")


@pytest.mark.parametrize("name", ["α", "_tau", "file", "claimed", "Seconds", "power share"])
def test_a_variable_that_a_file_could_not_give_back_is_refused_before_solving(tmp_path, name):
    with pytest.raises(InputError, match=r"[Rr]ename"):
        experts.solve("hold", tmp_path / "out", with_variables(**{name: pass_env.Real(0, 1)}), drops=2)
    assert not (tmp_path / "out").exists()


def test_variables_with_confusable_names_come_back_from_every_format(tmp_path):
    kinds = {
        "p": pass_env.Shares("K"),
        "p_1": pass_env.Real(0, 1),
        "P": pass_env.Complex(("K", "M")),
        "run": pass_env.Real(0, 1),
    }
    scenario = with_variables(**kinds)
    written = experts.solve("random", tmp_path, scenario, drops=3)
    for suffix in ("mat", "npz", "csv"):
        arrays = read_solutions(tmp_path / f"solutions.{suffix}", scenario, 3).arrays
        assert all(np.array_equal(arrays[name], written[name]) for name in kinds), suffix


def test_solutions_too_large_for_matlab_still_get_the_other_files(tmp_path, monkeypatch):
    monkeypatch.setitem(experts.solve.__globals__, "MAT_ARRAY_BYTES", 200)
    with pytest.warns(UserWarning, match="solutions.mat is left out"):
        experts.solve("hold", tmp_path, RATE, drops=3)
    assert sorted(path.suffix for path in tmp_path.glob("solutions.*")) == [".csv", ".npz"]


def test_a_latex_table_names_its_packages_and_sets_powers():
    assert tabular([[[r"$\mathbb{E}[\text{rate}]$", "1"]]], 0.3, math=True).startswith(
        r"% This table needs \usepackage{amsmath,amssymb}"
    )
    assert "usepackage" not in tabular([[[r"$x^2$", "1"]]], 0.3, math=True)
    assert escaped("1/m², φ₁") == r"1/m${}^{2}$, $\phi$${}_{1}$"


@pytest.mark.parametrize("seed", range(3))
def test_random_files_give_their_solutions_or_advice_that_does(tmp_path, seed):
    rng = np.random.default_rng(seed)
    refused = 0
    for _ in range(120):
        sizes = dict(zip("DMNK", rng.integers(1, 5, 4).tolist(), strict=True))
        scenario = RATE.replace(n_waveguides=sizes["M"], n_antennas=sizes["N"], n_users=sizes["K"])
        axes = {"antenna_x_m": "DMN", "radiation": "DMN", "beamformers": "DMK", "claimed": "D"}
        known = {name: rng.random([sizes[axis] for axis in own]) for name, own in axes.items()}
        known["antenna_x_m"] = 2 + 30 * known["antenna_x_m"]
        known["beamformers"] = known["beamformers"] * np.exp(1j * rng.random())
        order = str(rng.choice(["DMNK", "MNKD", "".join(rng.permutation(list("DMNK")))]))
        moved = {name: known[name].transpose(np.argsort([order.index(axis) for axis in axes[name]])) for name in axes}
        decoys = {
            "claimed_old": rng.random(sizes["D"]),
            "antenna_x_m0": 2 + moved["antenna_x_m"],
            "H": 1j * moved["beamformers"],
        }
        decoys |= {"log": cells([np.ones(2), np.ones(3)]), "baseline": {name: 2 * part for name, part in moved.items()}}
        decoys = {name: values for name, values in decoys.items() if rng.random() < 0.4}
        file = tmp_path / str(rng.choice(["s.mat", "s.npz", "s.csv"]))
        if file.suffix == ".csv":
            order = "DMNK"
            write_arrays(file, {"drop": np.arange(sizes["D"]), "claimed_old": known["claimed"] + 1} | known)
            header, *rows = file.read_text().splitlines()
            file.write_text("\n".join([header, *rng.permutation(rows)]))
        elif file.suffix == ".npz":
            np.savez(file, **decoys, **moved)
        else:
            rng.choice([savemat, save_7_3])(file, decoys | moved)
        fits_ours = all(moved[name].squeeze().shape == known[name].squeeze().shape for name in axes)
        try:
            # What has our names and the shapes of our order is taken to have that order, so any other must be stated.
            arrays = read_solutions(
                f"{file}:axes={order}" if fits_ours and order != "DMNK" else file, scenario, sizes["D"]
            ).arrays
        except InputError as error:
            refused += 1
            coincide = any(sizes[a] == sizes[b] > 1 for a, b in itertools.combinations("DMNK", 2))
            assert order != "DMNK" and coincide, error
            source = advice_in(error) if order == "MNKD" else f"{file}:axes={order}"
            arrays = read_solutions(source, scenario, sizes["D"]).arrays
        for name, values in known.items():
            np.testing.assert_array_equal(arrays[name], values, err_msg=f"{name} {order} {sizes}")
    assert 0 < refused < 60
