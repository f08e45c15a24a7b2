"""What antennas may do in a frame, and what moving costs."""

from typing import Any

import numpy as np

from pass_env.model.libraries import Library, Tensor, held, ratio, root
from pass_env.scenario import Scenario

_SLACK_M = 1e-10  # so that a stop exactly on a limit counts as legal


def motion_energy_j(scenario: Scenario, before_x_m: Any, antenna_x_m: Any) -> Tensor:
    """Σ P·|x − x′|/v, for the motors' power P and speed v; 0 without motors.

    Args:
        scenario: The system.
        before_x_m: Where the antennas stood (..., M, N), in metres.
        antenna_x_m: Where they go (..., M, N), in metres.

    Returns:
        The energy (...), in joules.
    """
    lib = Library(before_x_m, antenna_x_m)
    layout = (scenario.n_waveguides, scenario.n_antennas)
    moves = lib.given(antenna_x_m, "antenna_x_m", layout) - lib.given(before_x_m, "before_x_m", layout)
    return scenario.joules_per_m * lib.xp.sum(lib.xp.abs(moves), axis=(-2, -1))


def legal(scenario: Scenario, before_x_m: Any, antenna_x_m: Any, radiation: Any) -> tuple[Tensor, Tensor]:
    """The decision that the environment would apply for a wished one.

    Each move is cut to the reach. The positions then become the nearest ones that are in order, far enough apart and on
    the waveguide, and are rounded to any grid. Under `overdraft="cut"`, all moves then shrink to fit the budget.
    Amplitudes are clipped to [0, 1], and then follow the scenario's `radiation_model`.

    Args:
        scenario: The system.
        before_x_m: Where the antennas stand (..., M, N), in metres. These positions must be legal.
        antenna_x_m: Where they are to go (..., M, N), in metres.
        radiation: Their wished amplitudes (..., M, N).

    Returns:
        The positions and the amplitudes, both (..., M, N). What a grid or a radiation model rounds has no gradient.
    """
    lib = Library(before_x_m, antenna_x_m, radiation)
    layout = (scenario.n_waveguides, scenario.n_antennas)
    named = {"before_x_m": before_x_m, "antenna_x_m": antenna_x_m, "radiation": radiation}
    xp = lib.xp
    reach = scenario.reach_m
    spans = lib.real(scenario.spans_m)
    before, wish, amplitudes = xp.broadcast_arrays(*(lib.given(values, name, layout) for name, values in named.items()))
    low = xp.maximum(before - reach, spans[:, :1])
    high = xp.minimum(before + reach, spans[:, 1:])
    gaps = lib.real(range(scenario.n_antennas)) * scenario.min_spacing_m
    reaches = lib.real(scenario.reaches_m)
    floor = xp.maximum(low - gaps, low[..., :1])
    ceiling = xp.minimum(high - gaps, (high - gaps)[..., -1:])
    within_reach = before + xp.minimum(xp.maximum(wish - before, -reaches), reaches)
    x = gaps + _nearest_rising(xp, within_reach - gaps, floor, ceiling)  # less the gaps, spaced positions just rise
    x = _on_grid(lib, scenario, x, low, high) if scenario.grid_step_m else x
    x = _within_budget(lib, scenario, before, x) if scenario.travel_limit_m < np.inf else x
    return x, _radiated(lib, scenario, xp.clip(amplitudes, 0.0, 1.0))


def _within_budget(lib: Library, scenario: Scenario, before: Tensor, x: Tensor) -> Tensor:
    """Return x with all moves shrunk by one factor, if together they cost more than the budget."""
    xp = lib.xp
    step = scenario.grid_step_m
    limit_m = scenario.travel_limit_m
    total_m = xp.sum(xp.abs(x - before), axis=(-2, -1), keepdims=True)
    moves = (x - before) * limit_m / xp.clip(total_m, limit_m, None)
    return xp.where(total_m > limit_m, before + (step * xp.trunc(moves / step) if step else moves), x)


def _radiated(lib: Library, scenario: Scenario, wish: Tensor) -> Tensor:
    """Return the amplitudes that the radiation model gives. All zero switches a waveguide off, under every model."""
    xp = lib.xp
    largest = xp.max(wish, axis=-1, keepdims=True)
    if scenario.radiation_model in ("equal", "proportional"):
        return lib.real(fixed_amplitudes(scenario)) * lib.real(largest > 0)
    if scenario.radiation_model == "on_off":
        ranks = xp.argsort(xp.argsort(-held(wish), axis=-1, stable=True), axis=-1)
        wish = lib.real((wish > largest / 2) & (ranks < (scenario.max_active or scenario.n_antennas)))
    return ratio(xp, wish, root(xp, xp.sum(wish**2, axis=-1, keepdims=True)))


def fixed_amplitudes(scenario: Scenario) -> np.ndarray:
    """Return (M, N): 1/√N, or under the proportional model δ(1 − δ²)^((n−1)/2) for the n-th antenna from the feed."""
    count = scenario.n_antennas
    feeds, ends = np.transpose(scenario.waveguide_x_m)
    if (share := scenario.radiated_share) is None:
        return np.full((len(feeds), count), 1 / np.sqrt(count))
    return np.sqrt(share * (1 - share) ** np.where((feeds < ends)[:, None], np.arange(count), np.arange(count)[::-1]))


def _nearest_rising(xp: Any, wish: Tensor, low: Tensor, high: Tensor) -> Tensor:
    """Isotonic regression within rising bounds: x_i = max_{j≤i} min_{l≥i} clip(mean(wish_j..l), low_l, high_j)."""
    after = xp.cumulative_sum(wish, axis=-1)
    through = xp.cumulative_sum(xp.ones_like(wish), axis=-1)
    counts = xp.clip(through[..., None, :] - through[..., None] + 1, 1.0, None)
    means = (after[..., None, :] - (after - wish)[..., None]) / counts  # by j, then l
    runs = xp.minimum(xp.maximum(means, low[..., None, :]), high[..., None])
    return xp.stack([xp.max(xp.min(runs[..., : i + 1, i:], axis=-1), axis=-1) for i in range(wish.shape[-1])], axis=-1)


def _on_grid(lib: Library, scenario: Scenario, x: Tensor, low: Tensor, high: Tensor) -> Tensor:
    """Round to the grid, pushing antennas up to clear their neighbours, and then down to fit."""
    xp = lib.xp
    homes = lib.real(scenario.initial_x_m)
    step = scenario.grid_step_m
    gap = scenario.min_spacing_m
    stops = [x[..., n] for n in range(x.shape[-1])]

    def stop(n: int, floor: Tensor, ceiling: Tensor) -> Tensor:
        home = homes[..., n]
        first = xp.ceil((floor - home - _SLACK_M) / step)
        last = xp.floor((ceiling - home + _SLACK_M) / step)
        return home + step * xp.minimum(xp.maximum(xp.round((stops[n] - home) / step), first), last)

    for n in range(len(stops)):
        stops[n] = stop(n, xp.maximum(low[..., n], stops[n - 1] + gap) if n else low[..., n], high[..., n])
    for n in range(len(stops) - 2, -1, -1):
        stops[n] = stop(n, low[..., n], xp.minimum(high[..., n], stops[n + 1] - gap))
    return xp.stack(stops, axis=-1)
