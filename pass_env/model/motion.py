"""What antennas may do in a frame, and what moving costs."""

from typing import Any

from pass_env.model.libraries import Library, Tensor, ratio, root
from pass_env.scenario import Scenario

_SLACK_M = 1e-10  # so that a stop exactly on a limit counts as legal


def motion_energy_j(scenario: Scenario, before_x_m: Any, antenna_x_m: Any) -> Tensor:
    """Σ P·|x − x′|/v, for the motors' power P and speed v.

    Args:
        scenario: The system.
        before_x_m: Where the antennas stood (..., M, N), in metres.
        antenna_x_m: Where they go (..., M, N), in metres.

    Returns:
        The energy (...), in joules.
    """
    lib, layout = Library(before_x_m, antenna_x_m), (scenario.n_waveguides, scenario.n_antennas)
    moves = lib.given(antenna_x_m, "antenna_x_m", layout) - lib.given(before_x_m, "before_x_m", layout)
    return scenario.motor_power_w / scenario.motor_speed_mps * lib.xp.sum(lib.xp.abs(moves), axis=(-2, -1))


def legal(scenario: Scenario, before_x_m: Any, antenna_x_m: Any, radiation: Any) -> tuple[Tensor, Tensor]:
    """The decision that the environment would apply for a wished one.

    Each move is cut to the reach. The positions then become the nearest ones that are in order, far enough apart and on
    the waveguide, and are rounded to any grid. Amplitudes are clipped to [0, 1], and scaled to unit norm.

    Args:
        scenario: The system.
        before_x_m: Where the antennas stand (..., M, N), in metres. These positions must be legal.
        antenna_x_m: Where they are to go (..., M, N), in metres.
        radiation: Their wished amplitudes (..., M, N).

    Returns:
        The positions and the amplitudes, both (..., M, N). On a grid, the positions have no gradient.
    """
    lib, layout = Library(before_x_m, antenna_x_m, radiation), (scenario.n_waveguides, scenario.n_antennas)
    named = {"before_x_m": before_x_m, "antenna_x_m": antenna_x_m, "radiation": radiation}
    xp, reach = lib.xp, scenario.reach_m
    before, wish, amplitudes = xp.broadcast_arrays(*(lib.given(values, name, layout) for name, values in named.items()))
    low, high = xp.clip(before - reach, 0.0, None), xp.clip(before + reach, None, scenario.area_m)
    gaps = lib.real(range(scenario.n_antennas)) * scenario.min_spacing_m
    floor, ceiling = xp.maximum(low - gaps, low[..., :1]), xp.minimum(high - gaps, (high - gaps)[..., -1:])
    x = gaps + _nearest_rising(xp, before + xp.clip(wish - before, -reach, reach) - gaps, floor, ceiling)
    amplitudes = xp.clip(amplitudes, 0.0, 1.0)
    amplitudes = ratio(xp, amplitudes, root(xp, xp.sum(amplitudes**2, axis=-1, keepdims=True)))
    return _on_grid(xp, scenario, x, low, high) if scenario.grid_step_m else x, amplitudes


def _nearest_rising(xp: Any, wish: Tensor, low: Tensor, high: Tensor) -> Tensor:
    """Isotonic regression within rising bounds: x_i = max_{j≤i} min_{l≥i} clip(mean(wish_j..l), low_l, high_j)."""
    after, through = xp.cumulative_sum(wish, axis=-1), xp.cumulative_sum(xp.ones_like(wish), axis=-1)
    counts = xp.clip(through[..., None, :] - through[..., None] + 1, 1.0, None)
    means = (after[..., None, :] - (after - wish)[..., None]) / counts  # by j, then l
    runs = xp.minimum(xp.maximum(means, low[..., None, :]), high[..., None])
    return xp.stack([xp.max(xp.min(runs[..., : i + 1, i:], axis=-1), axis=-1) for i in range(wish.shape[-1])], axis=-1)


def _on_grid(xp: Any, scenario: Scenario, x: Tensor, low: Tensor, high: Tensor) -> Tensor:
    """Round to the grid, pushing antennas up to clear their neighbours, and then down to fit."""
    step, gap, stops = scenario.grid_step_m, scenario.min_spacing_m, [x[..., n] for n in range(x.shape[-1])]

    def stop(n: int, floor: Tensor, ceiling: Tensor) -> Tensor:
        home = scenario.initial_x_m[n]
        first, last = xp.ceil((floor - home - _SLACK_M) / step), xp.floor((ceiling - home + _SLACK_M) / step)
        return home + step * xp.minimum(xp.maximum(xp.round((stops[n] - home) / step), first), last)

    for n in range(len(stops)):
        stops[n] = stop(n, xp.maximum(low[..., n], stops[n - 1] + gap) if n else low[..., n], high[..., n])
    for n in range(len(stops) - 2, -1, -1):
        stops[n] = stop(n, low[..., n], xp.minimum(high[..., n], stops[n + 1] - gap))
    return xp.stack(stops, axis=-1)
