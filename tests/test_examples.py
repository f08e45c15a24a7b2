"""Every example's quick mode, held to its closed form or its brute force."""

import ast
import collections
import csv
import importlib
import runpy
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
import torch

import experts.registry
from pass_env.objectives.own_code import _SHELVES
from tests.helpers import ROOT

SCRIPTS = sorted((ROOT / "examples").glob("*.py"))


def within_sampling_error(ours, errors, theory, **_):
    assert (np.abs(ours - theory) <= 3 * errors + 1e-12).all() and (errors <= 0.01 * np.abs(theory)).all()


def array_gain(ours, theory, **_):
    np.testing.assert_allclose(ours, theory, rtol=1e-3)
    assert (ours <= theory + 1e-6).all() and 15.9 < ours[0, -1] < 16  # the outer antennas are further away


def the_optimum(ours, best, **_):
    np.testing.assert_allclose(ours, best, rtol=0, atol=2e-3)


def sensing(ours, best, four, **_):
    the_optimum(ours, best)
    assert (four > ours).all() and ours[0] > ours[-1] + 1


def coupling(ours, theory, uncoupled, **_):
    np.testing.assert_allclose(ours, theory, rtol=0, atol=1e-4)
    assert ours[0] < 1 < 1.9 < uncoupled[0]


def network(ours, **_):
    assert max(ours["untrained"], ours["true phases"]) + 2 < ours["phases held"] < ours["search"]


def entry(ranking, **_):
    found = ranking.summary["policies"]
    assert (
        list(found) == ["pretrained", "matching"]
        and -300 < found["matching"]["mean"] < 50 < found["pretrained"]["mean"]
    )


def curves(picture, column):
    found = collections.defaultdict(list)
    for row in csv.DictReader(picture.with_suffix(".csv").read_text("utf-8").splitlines()):
        found[row["policy"]].append(float(row[column]))
    return {name: np.array(one) for name, one in found.items()}


def ofdma(picture, **_):
    found = curves(picture, "value")
    search = found.pop("search")
    own = found.pop("overhead (proposed)")
    assert len(found) == 3 and all((search > own).all() and (own > other).all() for other in found.values())


def trade_off(picture, **_):
    values, rates, errors = (curves(picture, column) for column in ("value", "metrics.rate", "metrics.error_mm"))
    assert len(values) == 5 and all(np.diff(rates[name]) < 0 and np.diff(errors[name]) < 0 for name in values)
    assert (values["search"] > values["staggered (proposed)"]).all()


def outage(picture, **_):
    found = curves(picture, "outage_rate")
    errors = np.sqrt(found["integral"] * (1 - found["integral"]) / 20_000)
    assert (abs(found["pinching"] - found["integral"]) < 3 * errors).all()


def cloning(delays, **_):
    assert max(delays["cloned"], delays["then PPO"]) < delays["untrained"] / 2


CHECKS = [within_sampling_error, array_gain, within_sampling_error, within_sampling_error, the_optimum, the_optimum]
CHECKS += [sensing, the_optimum, coupling, network, entry, ofdma, trade_off, outage, cloning]


@pytest.mark.filterwarnings("ignore:.*outside what it was trained on")
@pytest.mark.parametrize(
    ("script", "check"), list(zip(SCRIPTS, CHECKS, strict=True)), ids=[one.stem for one in SCRIPTS]
)
def test_an_example_meets_its_reference(script, check, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script.name, "--quick"])
    # What a script registers or sets must not reach other tests.
    for shelf in _SHELVES.values():
        monkeypatch.setattr(shelf, "registered", dict(shelf.registered))
    monkeypatch.setattr(experts.registry, "_FACTORIES", dict(experts.registry._FACTORIES))
    threads = torch.get_num_threads()
    try:
        check(**runpy.run_path(str(script)))
    finally:
        plt.close("all")
        torch.set_num_threads(threads)
    assert (tmp_path / f"{script.stem}.png").read_bytes().startswith(b"\x89PNG") and capsys.readouterr().out


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda one: one.stem)
def test_an_example_is_short_public_and_in_the_gallery(script):
    text = script.read_text("utf-8")
    assert len(text.splitlines()) < (60 if "study(" in text else 51)  # a whole paper's figure may take a few more
    assert f"(../examples/{script.name})" in (ROOT / "docs/gallery.md").read_text("utf-8")
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.ImportFrom) and node.module.startswith(("pass_env", "experts", "agents")):
            assert {alias.name for alias in node.names} <= set(importlib.import_module(node.module).__all__)
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in ("pass_env", "experts"):
            assert node.attr in importlib.import_module(node.value.id).__all__
