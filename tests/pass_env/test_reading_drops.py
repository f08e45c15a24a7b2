"""A file of drops gives exactly the users that were saved, or is refused with advice that does."""

import itertools
import re

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import experts
from pass_env import InputError, load_scenario
from pass_env.files.drops import given_drops, read_drops
from pass_env.scenario import limits
from tests.matlab import append_table, cells, save_7_3

ROOM = load_scenario("snapshot", objective="sum_rate")
PAIR = ROOM.replace(n_users=2)
RNG = np.random.default_rng(0)
USERS = RNG.uniform((0, -20), (40, 20), (7, 3, 2)).round(3)
OTHERS = RNG.uniform(1, 19, (7, 3, 2)).round(3)  # inside the area in any order
WIDE = USERS.reshape(7, 6)
DROP, USER = np.indices((7, 3)).reshape(2, -1) + 1
POINTS = USERS.reshape(-1, 2)
BY_USER = np.argsort(USER, kind="stable")


def numbered(pattern, users=3):
    return ",".join(pattern.format(axis=axis, k=k) for k in range(1, users + 1) for axis in "xy")


def table(path, header, *columns, rows=slice(None)):
    lines = [",".join(f"{cell:.12g}" for cell in row) for row in np.column_stack(columns)[rows]]
    path.write_text("\n".join(filter(None, [header, *lines])))
    return path


def advice_in(error):
    """Return the file's name with the option that a refusal gives as the likeliest."""
    return re.search(r"[Ww]rite (\S+:\w+=\S+) ", str(error))[1]


@pytest.mark.parametrize("is_first", [True, False])
@pytest.mark.parametrize(
    ("ours", "other"),
    [("{axis}{k}", other) for other in ("v{axis}{k}", "pa_{axis}{k}", "{axis}{k}_est", "dela{axis}{k}")]
    + [("user{k}_{axis}", "pa{k}_{axis}")],
)
def test_a_column_of_something_else_never_replaces_a_position(tmp_path, ours, other, is_first):
    parts = [(numbered(ours), WIDE), (numbered(other), OTHERS.reshape(7, 6))][:: 1 if is_first else -1]
    file = table(tmp_path / "u.csv", ",".join(name for name, _ in parts), *(values for _, values in parts))
    np.testing.assert_array_equal(given_drops(file, ROOM), USERS)


@pytest.mark.parametrize(
    ("header", "columns", "rows"),
    [
        ("x [km],y [km]", [POINTS / 1e3], slice(None)),
        ("x [cm],y_mm", [POINTS * (100, 1000)], slice(None)),
        (numbered("{axis}{k}_km"), [WIDE / 1e3], slice(None)),
        *((f"{drop},user,x,y", [DROP, USER, POINTS], BY_USER) for drop in ("frame", "iter", "realisation", "step")),
        ("user,x,y", [USER, POINTS], BY_USER),
        ("run,frame,ue,x,y", [DROP // 3, DROP % 3, USER, POINTS], RNG.permutation(21)),
        ("user_x,user_y", [POINTS], slice(None)),
        ("ux,uy", [POINTS], slice(None)),
        ("x,y,d", [POINTS, np.hypot(*POINTS.T)], slice(None)),
        ("d,k,x,y", [DROP, USER, POINTS], RNG.permutation(21)),
        ("id,x,y", [np.arange(21), POINTS], slice(None)),
        ("drop," + numbered("{axis}{k}"), [np.arange(7), WIDE], RNG.permutation(7)),
        ("", [USER, DROP, POINTS], BY_USER),
        ("", [DROP, POINTS], slice(None)),
    ],
)
def test_units_and_labels_are_used(tmp_path, header, columns, rows):
    np.testing.assert_allclose(given_drops(table(tmp_path / "u.csv", header, *columns, rows=rows), ROOM), USERS)


@pytest.mark.parametrize(
    ("header", "columns", "cause"),
    [
        (numbered("{axis}{k}") + ",x1", [WIDE, OTHERS[:, 0, 0]], "two columns, 'x1' and 'x1'"),
        ("x,y,user_x,user_y", [OTHERS.reshape(-1, 2), POINTS], "name=user_x "),
        ("user,x,y,user", [USER, POINTS, DROP], "two columns are named 'user'"),
        ("pa_x,pa_y", [POINTS], "no columns are named x and y"),
        ("x [px],y [px]", [POINTS], "is in px"),
        ("frame,user,x,y", [*(np.indices((3, 4)).reshape(2, -1)), POINTS[:12]], "drop 1 has 4 users"),
        ("user,x,y", [np.arange(12) % 4, POINTS[:12]], "has 4 users"),
        ("drop,user,x,y", [DROP, USER.clip(max=2), POINTS], "in its drop twice"),
        ("step,x,y", [DROP[BY_USER], POINTS[BY_USER]], "'step' groups the rows otherwise"),
        ("who,x,y", [USER[BY_USER], POINTS[BY_USER]], "'who' groups the rows otherwise"),
        ("0,1,2,3,4,5", [WIDE], "pandas"),
        ("", [DROP[:9], USER[:9], POINTS[:9]], "Add a header"),
    ],
)
def test_a_table_with_two_meanings_is_refused(tmp_path, header, columns, cause):
    with pytest.raises(InputError, match=cause):
        given_drops(table(tmp_path / "u.csv", header, *columns), ROOM)


def test_a_typeset_minus_sign_is_read(tmp_path):
    (tmp_path / "u.csv").write_text("x,y\n1,−19.89\n", "utf-8")
    assert given_drops(tmp_path / "u.csv", ROOM.replace(n_users=1)).tolist() == [[[1, -19.89]]]


def test_counters_are_no_positions_of_two_users(tmp_path):
    drop, user = np.indices((7, 2)).reshape(2, -1) + 1
    file = table(tmp_path / "u.csv", "", user, drop, USERS[:, :2].reshape(-1, 2))
    np.testing.assert_array_equal(given_drops(file, PAIR), USERS[:, :2])


def test_our_own_files_give_their_drops(tmp_path):
    experts.solve("hold", tmp_path, PAIR, drops=OTHERS[:2, :2])
    for suffix in ("csv", "mat", "npz"):
        np.testing.assert_array_equal(given_drops(tmp_path / f"solutions.{suffix}", PAIR), OTHERS[:2, :2])


TWO_IN_SPACE = np.dstack([OTHERS[:, :2], np.zeros((7, 2))]).swapaxes(0, 1)


@pytest.mark.parametrize("save", [savemat, save_7_3])
@pytest.mark.parametrize(
    ("variables", "scenario", "cause"),
    [
        ({"pos": TWO_IN_SPACE, "K": 2}, ROOM, "K = 2, but n_users is 3"),
        ({"pos": TWO_IN_SPACE}, ROOM, "two users with their heights"),
        ({"u": USERS[0, :1], "psi": OTHERS[0]}, ROOM, "nothing says which array"),
        ({"user": USERS[:, 0], "psi": OTHERS[0]}, ROOM, r"user has the shape \(7, 2\)"),
        ({"u": USERS[:, :2], "rates": OTHERS}, ROOM.replace(n_users=3), "nothing says which array"),
        ({"u": OTHERS[:, :2].mT}, PAIR, "DKC or DCK"),
        ({"u": cells(OTHERS[:, :2].mT)}, PAIR, "DKC or DCK"),
        ({"u": OTHERS[:3]}, ROOM, "DKC or KDC"),
    ],
)
def test_a_workspace_with_two_meanings_is_refused(tmp_path, save, variables, scenario, cause):
    save(tmp_path / "u.mat", variables)
    with pytest.raises(InputError, match=cause):
        given_drops(tmp_path / "u.mat", scenario)


@pytest.mark.parametrize("save", [savemat, save_7_3])
@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"z": USERS @ [1, 1j], "rates": OTHERS.swapaxes(0, 1)}, USERS),
        ({"pos": USERS @ [1, 1j], "R": OTHERS.swapaxes(0, 1)}, USERS),
        ({"u": USERS[:, :2].mT}, USERS[:, :2]),  # only this order keeps them in the area
        ({"users_xy_m": OTHERS[:2, :2], "u": USERS[:2, :2]}, OTHERS[:2, :2]),
        ({"u": cells(OTHERS[:3])}, OTHERS[:3]),
        ({"u": USERS, "K": 10}, USERS),  # a Rician factor
        ({"u": USERS, "log": cells([np.ones((2, 2)), np.ones(5)]), "h": 1e-4 * OTHERS @ [1, 1j]}, USERS),
        ({"x_cm": 100 * USERS[..., 0], "y_cm": 100 * USERS[..., 1], "vx": OTHERS[..., 0], "vy": OTHERS[..., 1]}, USERS),
        ({"run": {"users": USERS, "P": 1}}, USERS),
    ],
)
def test_a_workspace_with_one_meaning_is_read(tmp_path, save, variables, expected):
    save(tmp_path / "u.mat", variables)
    np.testing.assert_allclose(given_drops(tmp_path / "u.mat", ROOM.replace(n_users=expected.shape[1])), expected)


def test_only_the_named_array_is_read(tmp_path, monkeypatch):
    records = np.array([(np.ones(2),), (np.ones(3),)], [("field", object)])
    large = np.zeros(100_000)
    variables = {"users": USERS, "more": OTHERS, "large": large}
    savemat(tmp_path / "u.mat", variables | {"ragged": cells([[1], [1, 2]]), "records": records}, do_compression=True)
    append_table(tmp_path / "u.mat", "results")
    np.savez_compressed(tmp_path / "u.npz", **variables, settings={"K": 3})
    monkeypatch.setattr(limits, "ARRAY_BYTES", large.nbytes / 2)
    for name in ("u.mat", "u.npz"):
        np.testing.assert_array_equal(given_drops(f"{tmp_path / name}:name=users", ROOM), USERS)
        with pytest.raises(InputError, match="more than the limit"):
            given_drops(tmp_path / name, ROOM)


def test_formats_that_cannot_be_read_say_what_to_save(tmp_path):
    savemat(tmp_path / "table.mat", {})
    append_table(tmp_path / "table.mat", "T")
    with h5py.File(tmp_path / "table73.mat", "w") as file:
        file["T"] = np.ones((1, 6), np.uint32)
        file["T"].attrs.update(MATLAB_class=np.bytes_("table"), MATLAB_object_decode=3)
    with h5py.File(tmp_path / "hdf5.mat", "w") as file:
        file.create_group("users").attrs["OCTAVE_NEW_FORMAT"] = 1
    (tmp_path / "binary.mat").write_bytes(b"Octave-1-L" + bytes(40))
    for name, cause in {"table": "table2array", "table73": "MATLAB table", "hdf5": "-v7", "binary": "-v7"}.items():
        with pytest.raises(InputError, match=cause):
            given_drops(tmp_path / f"{name}.mat", ROOM)


def test_a_reading_says_what_was_read(tmp_path):
    savemat(tmp_path / "u.mat", {"pos": USERS.T})
    text = read_drops(tmp_path / "u.mat", ROOM).source
    assert "u.mat: pos (2, 3, 7), with the axes CKD" in text and "({:g}, {:g})".format(*USERS[0, 0]) in text
    assert str(tmp_path) not in text


def _random_case(rng):
    count, users = int(rng.choice([1, 2, 3, 4, 9])), int(rng.integers(1, 5))
    low = (0, -20) if rng.random() < 0.5 else (1, 1)  # from the second, every order of axes keeps them in the area
    return rng.uniform(low, (19, 19), (count, users, 2)).round(4), ROOM.replace(n_users=users)


def _decoys(rng, count, users):
    """Return unrelated variables, of which some have the shape of drops."""
    like_drops = rng.uniform(1, 19, (count, users, 2)).transpose(rng.permutation(3))
    decoys = [
        {str(rng.choice(["rates", "pa_pos", "users_est", "R", "feeds", "users_xy_m_old"])): like_drops},
        {"vx": rng.random((count, users)), "vy": rng.random((count, users))},
        {"log": cells([rng.random((users, 2)), rng.random(7)])},
        {"params": {"K": users, "bs": rng.random(3)}},
        {"H": 1e-4 * rng.random((count, users)) * 1j},
    ]
    return {name: values for decoy in decoys if rng.random() < 0.3 for name, values in decoy.items()}


@pytest.mark.parametrize("seed", range(4))
def test_random_workspaces_give_their_drops_or_advice_that_does(tmp_path, seed):
    rng = np.random.default_rng(seed)
    file = tmp_path / "u.mat"
    refused = 0
    for _ in range(150):
        users, scenario = _random_case(rng)
        order = "".join(rng.permutation(list("DKC")))
        form = rng.choice(["ours", "array", "km", "heights", "pair", "complex", "cells"])
        full = np.dstack([users, 0 * users[..., :1]]) if form == "heights" else users
        moved = full.transpose(["DKC".index(axis) for axis in order])
        x, y = np.moveaxis(moved, order.index("C"), 0)[:2]
        if form in ("pair", "complex"):
            order = order.replace("C", "") + "C"
        elif form == "cells":
            order = "D" + order.replace("D", "")
        variables = {
            "ours": {"users_xy_m": users},
            "km": {"pos_km": moved / 1e3},
            "pair": {"ux": x, "uy": y},
            "complex": {"pos": x + 1j * y},
            "cells": {"users": cells(users if order == "DKC" else users.mT)},
        }.get(form, {str(rng.choice(["users", "pos", "U"])): moved})
        decoys = _decoys(rng, *users.shape[:2])
        rng.choice([savemat, save_7_3])(file, decoys | variables)
        try:
            np.testing.assert_allclose(given_drops(file, scenario), users, err_msg=f"{form} {order} {decoys.keys()}")
        except InputError as error:
            refused += 1
            lengths = [length for length in full.shape if length > 1]
            has_rival = decoys.keys() & {"R", "users_xy_m_old"} or (decoys and len(users) == 1)
            assert form != "ours" and (len(set(lengths)) < len(lengths) or has_rival), error
            name = next(iter(variables))
            np.testing.assert_allclose(given_drops(f"{file}:name={name}:axes={order}", scenario), users)
            if "axes=" in str(error) and (order == "DKC" or (order == "CKD" and len(users) > 3)) and not decoys:
                np.testing.assert_allclose(given_drops(advice_in(error), scenario), users, err_msg=str(error))
    assert 0 < refused < 75


@pytest.mark.parametrize("seed", range(2))
def test_random_tables_give_their_drops(tmp_path, seed):
    rng = np.random.default_rng(seed)
    for _ in range(150):
        users, scenario = _random_case(rng)
        count, each, _ = users.shape
        unit, factor = [("", 1), (" [km]", 1e-3), ("_cm", 100), (" (m)", 1)][rng.integers(4)]
        prefix = str(rng.choice(["", "user_", "u", "pos_"]))
        decoy = str(rng.choice(["v{axis}{k}", "pa_{axis}{k}", "{axis}{k}_est", "ma{axis}{k}"]))
        if rng.random() < 0.5:
            drop, user = np.indices((count, each)).reshape(2, -1)
            columns = {str(rng.choice(["drop", "Frame", "realisation"])): drop, str(rng.choice(["user", "UE"])): user}
            places = {("", axis): users[..., i].ravel() for i, axis in enumerate("xy")}
        else:
            columns = {"drop": np.arange(count) + 1}
            places = {(k + 1, "xy"[i]): users[:, k, i] for k, i in itertools.product(range(each), range(2))}
        for (k, axis), values in places.items():
            columns[f"{prefix}{axis}{k}{unit}"] = factor * values
            columns[decoy.format(axis=axis, k=k)] = rng.uniform(1, 19, len(values))
        names = rng.permutation(list(columns))
        rows = rng.permutation(len(columns[names[0]]))
        file = table(tmp_path / "u.csv", ",".join(names), *(columns[name] for name in names), rows=rows)
        np.testing.assert_allclose(given_drops(file, scenario), users, err_msg=str(names))
