"""Shared by the tests: sample data, and physics written apart from the product's."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import experts
from pass_env.envs.rollout import batch_steps
from pass_env.objectives import objective_of
from pass_env.physics.channel import ANCHOR_SIZE, HIDDEN, Scene
from pass_env.support.units import to_dbm

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
WALKERS = DATA / "three_walkers.csv"
PHYSICS = [case for name in ("physics", "losses") for case in json.loads((DATA / f"{name}.json").read_text())]
FRAMES = json.loads((DATA / "frames.json").read_text())
FORMER = {path.stem: str(path) for path in (DATA / "stored" / "pretrained-0.5").iterdir()}  # agents that 0.5.0 shipped
COMMAND = [sys.executable, "-m", "pass_cli"]


def drops(scenario, count, seed=0):
    sides = scenario.area_m, scenario.width_m
    return np.random.default_rng(seed).random((count, scenario.n_users, 2)) * sides - (0, sides[1] / 2)


def known_scene(users):
    return Scene(users, np.empty((0, 0, 0, ANCHOR_SIZE)), HIDDEN, users)


def plain_links(scenario, users, x):
    """The paper's channel (K, M, N), not normalised."""
    y = np.array(scenario.waveguide_y_m)[:, None]
    r = np.sqrt((x - users[:, 0, None, None]) ** 2 + (y - users[:, 1, None, None]) ** 2 + scenario.height_m**2)
    wavelength = 299_792_458 / scenario.carrier_hz
    return wavelength / (4 * np.pi * r) * np.exp(-2j * np.pi * (r + scenario.n_eff * x) / wavelength)


def sinr_db(scenario, users, outcome):
    channel = (plain_links(scenario, users, outcome.antenna_x_m) * outcome.radiation).sum(axis=2)
    gains = np.abs(channel @ outcome.beamformers) ** 2
    noise = 10 ** (np.array(scenario.noise_dbm) / 10 - 3)
    return 10 * np.log10(np.diag(gains) / (gains.sum(axis=1) - np.diag(gains) + noise))


def assert_legal(scenario, start, x):
    ends = np.array(scenario.waveguide_x_m)
    reach = {"motor": scenario.motor_speed_mps * scenario.move_time_s, "free": np.inf, "none": 0}[scenario.movement]
    assert np.abs(x - start).max() <= reach + 1e-9
    assert np.all(x >= ends.min(axis=1)[:, None]) and np.all(x <= ends.max(axis=1)[:, None])
    assert np.all(np.diff(x) >= scenario.min_spacing_m - 1e-9)
    if scenario.grid_step_m:
        steps = (x - scenario.initial_x_m) / scenario.grid_step_m
        np.testing.assert_allclose(steps, np.rint(steps), rtol=0, atol=1e-6)


def assert_radiates_legally(scenario, split):
    for row, (feed, end) in zip(split, scenario.waveguide_x_m, strict=True):
        on = row[row > 0]
        share = scenario.radiated_share
        model = scenario.radiation_model
        assert row.min() >= 0
        if len(on) and model == "proportional":
            np.testing.assert_allclose(row[:: 1 if feed < end else -1] ** 2, share * (1 - share) ** np.arange(len(row)))
        elif len(on):
            assert np.sum(on**2) == pytest.approx(1) and len(on) <= (scenario.max_active or len(row))
            assert model == "free" or np.ptp(on if model == "on_off" else row) < 1e-12


def solved_dbm(expert, users):
    return to_dbm(np.mean([expert.solve(one).power_w for one in users]))


def played(scenario, policy, episodes=4):
    """The objective's level: dBm, or a rate."""
    objective = objective_of(scenario)
    policy = experts.make(policy, scenario) if isinstance(policy, str) else policy
    return objective.level(
        np.mean([objective.value(info) for *_, info in batch_steps(scenario, policy, range(episodes))])
    )


def python(code, **kwargs):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=400, **kwargs)
    assert done.returncode == 0, done.stderr
    return done.stdout


def beamformers(channel, beams):
    return channel.conj().T @ beams.inverse * np.sqrt(beams.powers)
