"""From a channel to beams, by the kernels that the environments use."""

from pass_env.beamforming.batched import least_power, max_min, mrt, sinr, wmmse, zero_forcing

__all__ = ["least_power", "max_min", "mrt", "sinr", "wmmse", "zero_forcing"]
