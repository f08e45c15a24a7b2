"""The bits that a frame carries for each joule, with the variable `beams`. Every user needs the rate `floor`.

value = T₂·Σ rates / (T₂·‖W‖²/efficiency + the motion's energy + circuit_w·(T₁ + T₂))
"""

import numpy as np

from pass_env.beamforming import sinr
from pass_env.objectives.function import Objective
from pass_env.objectives.placement import Placement
from pass_env.objectives.variables import Beams


def bits_per_joule(
    p: Placement, efficiency: float = 1.0, circuit_w: float = 0.1, floor: float = 0.0
) -> dict[str, np.ndarray]:
    if not (0 < efficiency <= 1 and circuit_w > 0 and floor >= 0):
        raise ValueError("it needs an efficiency above 0 and up to 1, a circuit_w above 0, and a floor from 0")
    beams = p.variables["beams"]
    rates = np.log2(1 + sinr(p.channel, beams, p.noise_w))
    sent_w = np.sum(beams.real**2 + beams.imag**2, axis=(1, 2))
    sending_s = p.scenario.sending_s
    energy_j = sending_s * sent_w / efficiency + p.motion_energy_j + circuit_w * p.scenario.frame_s
    return {
        "value": sending_s * rates.sum(axis=1) / energy_j,
        "over_floor": rates - floor if floor else np.ones_like(rates),  # optimizers keep clear of a constraint's edge
        "sum_rate": rates.sum(axis=1),
        "transmit_power_w": sent_w,
    }


energy_efficiency = Objective(bits_per_joule, unit="bit/J/Hz", variables={"beams": Beams()}, constraints=["over_floor"])
