"""Why an author's own value differs from ours. Each usual slip is tried, to see if it gives that number."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from experts.base import Decision
from pass_env import Frame, Outcome, Scenario
from pass_env.envs.rollout import Episode
from pass_env.frames.actions import in_order
from pass_env.frames.evaluation import candidates_of
from pass_env.frames.given_beams import scored_beams
from pass_env.frames.scenes import noise_amplitudes
from pass_env.frames.scoring import score
from pass_env.model import geometry
from pass_env.model.libraries import Library
from pass_env.objectives import objective_of
from pass_env.objectives.blocks import POWER
from pass_env.objectives.declared import joined
from pass_env.support.arrays import Array
from pass_env.support.units import rates_of, to_dbm, to_watts

DIFFERS = "_claim_differs"
OFF_BY = "_claim_less_ours"
CAUSE = "_cause:"
# In the words of a report.
CAUSES = {
    "rules": "that it was worked out before the rules were enforced",
    "phase": "the opposite sign of phase, exp(+j2πr/λ): give the conjugates of your beams",
    "guided_phase": "the opposite sign of phase in the waveguide alone, as if it were fed from its other end",
    "wavenumber": "a missing wavenumber: the phase is 2π/λ times the way in the air plus n_eff times the guided way",
    "unsquared": "an unsquared gain: the received power goes with |h|², and an antenna's amplitude is λ/(4πr)",
}
_AGREEMENT = 1e-4  # as a part of the value
_TRIED = 8  # the drops of a batch on which slips are tried
_MUCH_BETTER = 0.1


def examined(scenario: Scenario, truth: Frame, decision: Decision, outcome: Outcome, claimed: Array | None) -> Episode:
    """What a batch stores of its claims. Without any, only beams that suit the opposite phase are noticed."""
    if claimed is None and decision.beamformers is None:
        return {}
    differs = np.ones(len(outcome.value), bool)
    if claimed is not None:
        differs = ~_agree(scenario, claimed, outcome.value, outcome.motion_energy_j)
    found = {} if claimed is None else {DIFFERS: differs, OFF_BY: claimed - outcome.value}
    if not len(rows := np.flatnonzero(differs)[:_TRIED]):
        return found
    slips = _Slips(scenario, truth, decision, outcome, rows)
    objective = objective_of(scenario)
    explained = dict.fromkeys(CAUSES if claimed is not None else ["phase"], np.zeros(len(rows), bool))
    for cause, values in slips.values(list(explained)):
        if claimed is None:
            ours = objective.loss(outcome.value[rows])
            matches = objective.loss(values) < ours - _MUCH_BETTER * np.abs(ours)
        else:
            matches = _agree(scenario, claimed[rows], values, outcome.motion_energy_j[rows])
        explained[cause] = explained[cause] | matches
    return found | {CAUSE + cause: matches for cause, matches in explained.items()}


def _agree(scenario: Scenario, claimed: Array, values: Array, energy_j: Array) -> Array:
    """A power may be claimed in watts or dBm, as the frame's average or while transmitting."""
    if not objective_of(scenario).has_targets:
        return np.isclose(claimed, values, rtol=_AGREEMENT, atol=0)
    powers_w = np.array([values, (values * scenario.frame_s - energy_j) / scenario.sending_s]).clip(1e-300)
    in_watts = np.isclose(claimed, powers_w, rtol=_AGREEMENT, atol=0)
    return (in_watts | np.isclose(claimed, to_dbm(powers_w), rtol=0, atol=10 * _AGREEMENT)).any(axis=0)


class _Slips:
    """Some `rows` of a batch, with the antennas where the author put them."""

    def __init__(self, scenario: Scenario, truth: Frame, decision: Decision, outcome: Outcome, rows: Array) -> None:
        self.scenario = scenario
        self.objective = objective_of(scenario)
        lib = Library()
        self.beams = None if decision.beamformers is None else decision.beamformers[rows]
        self.energy_j = outcome.motion_energy_j[rows]
        declared = self.objective.declared(scenario)
        frames = truth.row(rows)  # type: ignore[arg-type]
        x, given = in_order(decision.x[rows], decision.split[rows])
        split = outcome.radiation[rows] if given.min() == given.max() else given
        own = None
        if declared.extends:
            values = declared.variables.flat({name: one[rows] for name, one in decision.variables.items()})
            own = joined(values, declared.context(frames.state, frames.inputs))
        self.given = candidates_of(scenario, frames, x, split, own)
        self.gains = self.given.sampled()[1] * noise_amplitudes(self.given.system)[..., None]
        users = geometry.user_xyz_m(lib, scenario, frames.users_xy_m)
        antennas = geometry.antenna_xyz_m(lib, scenario, x)
        self.air_m = geometry.distance_m(lib, geometry.rays_m(users, antennas))
        self.guided_m = geometry.from_feed_m(lib, scenario, x)[:, None]

    def values(self, causes: list[str]) -> Iterator[tuple[str, Array]]:
        for cause, channels in self._channels():
            if cause in causes:
                yield cause, self._value(channels)
        if "unsquared" in causes and self.beams is not None and not self.objective.has_targets:
            received = np.abs(self.given.combined(self.gains) @ self.beams)
            wanted = np.diagonal(received, axis1=1, axis2=2)
            ratios = wanted / (received.sum(axis=2) - wanted + to_watts(np.array(self.scenario.noise_dbm)))
            yield "unsquared", self.objective.value({"rate_bps_hz": rates_of(10 * np.log10(ratios + 1e-300))})

    def _channels(self) -> Iterator[tuple[str, Array]]:
        k = 2 * np.pi / self.scenario.wavelength_m
        n = self.scenario.n_eff
        ours = self.given.combined(self.gains)
        yield "rules", ours
        yield "phase", ours.conj()
        phases = {
            "guided_phase": [(k, -k * n)],
            "wavenumber": [(1, n), (1, 1), (k, n), (k, 1), (1, k * n), (2 * np.pi, 2 * np.pi * n)],
        }
        for cause, wavenumbers in phases.items():
            for air, guided in wavenumbers:
                turned = self.gains * np.exp(1j * ((k - air) * self.air_m + (k * n - guided) * self.guided_m))
                yield cause, self.given.combined(turned)
                yield cause, self.given.combined(turned).conj()
        sizes = np.abs(self.gains) + 1e-300
        for factor in (sizes, 1 / self.air_m, np.full_like(sizes, 0.5 / k)):
            yield "unsquared", self.given.combined(self.gains / np.sqrt(factor))
        for size in (np.abs(ours), np.linalg.norm(ours, axis=2, keepdims=True)):
            yield "unsquared", ours / np.sqrt(size + 1e-300)

    def _value(self, channels: Array) -> Any:
        if self.beams is None:
            given = self.given._replace(known=np.ascontiguousarray(channels / noise_amplitudes(self.given.system)))
            scored, info = score(self.objective, self.scenario, given)
            return self.objective.value(info | {"power_w": scored.figures[:, POWER]})
        found = scored_beams(
            self.scenario.replace(power_budget_dbm=100, max_power_dbm=300), channels, self.beams, self.energy_j
        )
        return self.objective.value(found | self.objective.extras(found["sinr_db"]))
