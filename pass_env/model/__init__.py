"""The physics as pure functions of arrays, for NumPy, PyTorch and JAX. Read it to learn the model, or train through it.

Every function takes any leading dimensions, computes in float64, and answers in its arguments' library and on their
device. The environments use compiled kernels instead, which a test holds to these functions.
"""

from pass_env.model.alignment import in_phase
from pass_env.model.beams import mrt, sinr, wmmse, zero_forcing
from pass_env.model.motion import legal, motion_energy_j
from pass_env.model.propagation import channel, channel_at, gains

__all__ = [
    "channel",
    "channel_at",
    "gains",
    "in_phase",
    "legal",
    "motion_energy_j",
    "mrt",
    "sinr",
    "wmmse",
    "zero_forcing",
]
