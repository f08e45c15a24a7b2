"""What the shipped families draw, where their fields depend on each other."""

from typing import Any

import numpy as np

# Aisles and racks are those of the preset `warehouse`.
_AISLE_M = 2.5
_RACK_DEPTH_M = 4.5
_RACK_HEIGHT_M = 1.8
_RACK_LOSS_DB = 30.0


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    return round(float(rng.uniform(low, high)), 3)


def _log_between(rng: np.random.Generator, low: float, high: float) -> float:
    return round(float(np.exp(rng.uniform(np.log(low), np.log(high)))), 4)


def _hall(rng: np.random.Generator, waveguides: int, antennas: int, lengths_m: tuple = (40, 96)) -> dict[str, Any]:
    """Draw racks across a hall. Antennas start in aisles, or where there are too few of those, between them."""
    length = _between(rng, *lengths_m)
    count = int(np.clip(round(length / _between(rng, 5, 10)), np.ceil(length / 10), length // 5))
    aisles = (np.arange(count) + 0.5) * length / count
    edges = np.round([0, *np.ravel([aisles - _AISLE_M / 2, aisles + _AISLE_M / 2], order="F"), length], 3)
    boxes = [[x0, x1, -_RACK_DEPTH_M, _RACK_DEPTH_M, _RACK_HEIGHT_M, _RACK_LOSS_DB] for x0, x1 in edges.reshape(-1, 2)]
    starts = [np.sort(rng.choice(aisles, antennas, replace=False)) for _ in range(waveguides)]
    return {
        "area_m": length,
        "boxes": np.array(boxes).tolist(),
        "n_waveguides": waveguides,
        "n_antennas": antennas,
        "waveguide_y_m": np.round(
            ((np.arange(waveguides) + 0.5) / waveguides - 0.5) * _between(rng, 7.5, 9), 3
        ).tolist(),
        "initial_x_m": np.round(starts, 3).tolist(),
    }


def halls(rng: np.random.Generator) -> dict[str, Any]:
    """Draw a hall, with more robots for more waveguides and 1.4 to 3.2 bit/Hz a frame for each waveguide."""
    waveguides = int(rng.integers(3, 7))
    robots = int(np.clip(round(waveguides * rng.uniform(2, 4.2)), 8, 20))
    return _traffic(rng, waveguides, robots) | _hall(rng, waveguides, 1)


def halls_large(rng: np.random.Generator) -> dict[str, Any]:
    """Draw a hall longer than any of `halls`, with more waveguides and more robots."""
    waveguides = int(rng.integers(7, 10))
    return _traffic(rng, waveguides, int(rng.integers(24, 33))) | _hall(rng, waveguides, 1, (110, 160))


def _traffic(rng: np.random.Generator, waveguides: int, robots: int) -> dict[str, Any]:
    chance = round(_between(rng, 1.4, 3.2) * waveguides / robots / 8, 3)
    return {"n_users": robots, "objective_options": {"burst_chance": chance}}


def racks(rng: np.random.Generator) -> dict[str, Any]:
    hall = _hall(rng, 4, int(rng.integers(2, 5)))
    return hall | {"n_users": int(rng.integers(2, 5)), "motor_power_w": _log_between(rng, 0.01, 0.3)}


def corridors(rng: np.random.Generator) -> dict[str, Any]:
    """Draw a corridor in which each antenna starts anywhere in its own quarter of the waveguide."""
    length = _between(rng, 60, 120)
    starts = (np.arange(4) + rng.uniform(0.01, 0.99, (3, 4))) * length / 4
    return {
        "area_m": length,
        "n_users": int(rng.integers(2, 7)),
        "motor_power_w": _log_between(rng, 0.1, 0.7),
        "initial_x_m": np.round(starts, 3).tolist(),
    }


def rooms(rng: np.random.Generator) -> dict[str, Any]:
    waveguides = int(rng.integers(2, 7))
    return {
        "area_m": _between(rng, 10, 50),
        "width_m": _between(rng, 10, 50),
        "height_m": _between(rng, 2.5, 5),
        "n_waveguides": waveguides,
        "n_antennas": int(rng.integers(2, 17)),
        "n_users": int(rng.integers(1, waveguides + 1)),
    }
