"""From a channel to beams, by the kernels that the environments use."""

from pass_env.beamforming.batched import least_power, max_min, mrt, sinr, wmmse, zero_forcing
from pass_env.beamforming.queues import serve_queues

__all__ = ["least_power", "max_min", "mrt", "serve_queues", "sinr", "wmmse", "zero_forcing"]
