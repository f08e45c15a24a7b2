"""What the compiled beamformers offer a `Beams` variable, without knowing its objective.

Such beams matter mostly through their SINRs, and the least power for any SINRs is known exactly. So a placement gets
the entries that give SINRs which have been good elsewhere, or those of the two rates.
"""

from collections.abc import Iterator

import numpy as np

from pass_env import beamforming
from pass_env.beamforming.duality import least_power, new_beams
from pass_env.compiled import Array, allocating
from pass_env.objectives.declared import Declared
from pass_env.objectives.variables import Beams

_SILENT_SINR = 1e-9


def sinrs_of(declared: Declared, channel: Array, actions: Array) -> Array:
    """Return the SINRs (K,) that `actions` (size,) give on a channel (K, M) that is scaled to a budget of 1."""
    values = declared.variables.named(declared.values_of(actions[None]))
    beams = Beams.beamformers(declared.beams[0], values, channel[None], np.ones(1))
    return beamforming.sinr(channel, beams[0], 1.0).clip(_SILENT_SINR)


def guesses_for(declared: Declared, channels: Array, actions: Array, sinrs: Array | None) -> Iterator[Array]:
    """Yield changed copies of `actions` (S, size), for channels (S, K, M) that are scaled to a budget of 1."""
    name = declared.beams[0]
    power, shares, weights = Beams().parts(name)
    sent = declared.variables.named(declared.values_of(actions))[power].clip(1e-9)
    budgets = [np.ones_like(sent), *[sent] * bool((sent < 1).any())]
    wanted = [] if sinrs is None else [np.tile(sinrs, (len(channels), 1))]
    for budget in budgets:
        for solve in (beamforming.wmmse, beamforming.max_min):
            wanted.append(beamforming.sinr(channels, solve(channels, 1.0, budget), 1.0))
    for targets in wanted:
        powers, uplink = _duals(np.ascontiguousarray(channels), np.nan_to_num(targets).clip(_SILENT_SINR))
        total = powers.sum(axis=1, keepdims=True)
        values = {power: total.clip(max=1), shares: powers / total, weights: uplink * uplink.shape[1] / total}
        guess = actions.copy()
        for part, numbers in values.items():
            guess[:, declared.variables.slices[part]] = declared.kinds[part].actions(numbers, declared.scenario)
        yield guess


@allocating
def _duals(channels: Array, targets: Array) -> tuple[Array, Array]:
    """Return each beam's power and λ (S, K) for the least power, or equal ones where no beams meet the targets."""
    beams = new_beams(channels.shape[1], channels.shape[2])
    powers = np.ones(targets.shape)
    uplink = np.ones(targets.shape)
    for i in range(len(channels)):
        if least_power(channels[i], targets[i], np.inf, beams) < np.inf:
            for k in range(targets.shape[1]):
                powers[i, k] = max(beams.powers[k] * beams.norms[k], 1e-200)
                uplink[i, k] = 1 / max(beams.ridge[k], 1e-200)
    return powers, uplink
