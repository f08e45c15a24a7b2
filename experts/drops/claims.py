"""Why an author's solutions score otherwise here than at home.

Each usual slip is tried, to see if it gives the value that they claim. Where they claim none, a slip shows only if the
solutions do better on its channel than on ours.
"""

import itertools
from collections.abc import Callable, Collection, Iterator
from functools import partial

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
from pass_env.scenario.fields import LIGHT_SPEED_MPS
from pass_env.support.arrays import Array
from pass_env.support.units import rates_of, to_dbm, to_watts

DIFFERS = "_claim_differs"
OFF_BY = "_claim_less_ours"
CAUSE = "_cause:"  # before a slip's name: for each drop tried, whether the slip explains it
HINT = "_hint:"  # the same for doing just a little better under it, which only many drops together can show
# In the words of a report.
CAUSES = {
    "rules": "that it was worked out before the rules were enforced",
    "phase": "the opposite sign of phase, exp(+j2πr/λ): give the conjugates of your beams",
    "guided_phase": "the opposite sign of phase in the waveguide alone, as if it were fed from its other end",
    "wavenumber": "a missing wavenumber: the phase is 2π/λ times the way in the air plus n_eff times the guided way",
    "unsquared": "an unsquared gain: the received power goes with |h|², and an antenna's amplitude is λ/(4πr)",
    "light_speed": "c = 3·10⁸ m/s, where we have 299 792 458. To match yours, multiply carrier_hz by 0.99930819333",
    "nats": "rates in nats: ours are in bits, by log₂",
    "digits": "too few digits, as csvwrite saves them. Phases need positions to a micrometre: save all digits",
}
_AGREEMENT = 1e-4  # as a part of the value, like the next two
_MUCH_BETTER = 0.1
_BETTER = 0.005
_TRIED = 8  # the drops of a batch on which slips are tried
_ROUND_LIGHT_SPEED_MPS = 3e8
_FEW_DIGITS = range(4, 8)  # fewer are a choice, such as a grid, and more do no harm


def examine_claims(
    scenario: Scenario, truth: Frame, decision: Decision, outcome: Outcome, claimed: Array | None
) -> Episode:
    """Return what a batch stores of how its `claimed` values (B,) differ from ours, and of the likely causes."""
    if claimed is None:
        rows = np.arange(len(outcome.value))[:_TRIED]
        return _signs_of_slips(_Slips(scenario, truth, decision, outcome, rows), outcome.value[rows])
    differs = ~_agree(scenario, claimed, outcome.value, outcome.motion_energy_j)
    results = {DIFFERS: differs, OFF_BY: claimed - outcome.value}
    rows = np.flatnonzero(differs)[:_TRIED]
    if not len(rows):
        return results
    slips = _Slips(scenario, truth, decision, outcome, rows)
    explained = dict.fromkeys(CAUSES, np.zeros(len(rows), bool))
    for cause, values in slips.values(CAUSES):
        explained[cause] = explained[cause] | _agree(scenario, claimed[rows], values, slips.energy_j)
    if slips.objective.unit == "bit/s/Hz":
        explained["nats"] = _agree(scenario, claimed[rows], np.log(2) * outcome.value[rows], slips.energy_j)
    explained["digits"] = slips.has_few_digits & ~np.any(list(explained.values()), axis=0)
    # The claim may be of other beams than ours, and then no slip gives it exactly.
    signs = _signs_of_slips(slips, outcome.value[rows])
    return signs | results | {CAUSE + cause: matches for cause, matches in explained.items()}


def _signs_of_slips(slips: "_Slips", values: Array) -> Episode:
    """Return for each slip the drops that do better under it than their `values` here."""
    loss = slips.objective.loss

    def is_better(first: Array, second: Array, margin: float) -> Array:
        return loss(first) < loss(second) - margin * np.abs(second)

    under = dict(slips.values(["rules", "phase", "light_speed"]))
    unslipped = under.pop("rules")  # as the slips are scored: with no rule enforced
    signs = {HINT + "light_speed": is_better(under["light_speed"], unslipped, _BETTER)}
    if slips.beams is None:
        return signs
    causes = {cause: is_better(others, unslipped, _MUCH_BETTER) for cause, others in under.items()}
    is_spoilt = slips.has_few_digits & is_better(slips.value_with_our_beams(), values, _MUCH_BETTER)
    causes["digits"] = is_spoilt & ~np.any(list(causes.values()), axis=0)
    return signs | {CAUSE + cause: matches for cause, matches in causes.items()}


def _is_rounded(values: Array) -> bool:
    """Return whether the numbers need some of the `_FEW_DIGITS` significant digits, and no more."""
    parts = [*values.real.ravel().tolist(), *values.imag.ravel().tolist()]
    fits = [
        all(float(f"{part:.{digits}g}") == part for part in parts) for digits in (_FEW_DIGITS[0] - 1, _FEW_DIGITS[-1])
    ]
    return fits == [False, True]


def _agree(scenario: Scenario, claimed: Array, values: Array, energy_j: Array) -> Array:
    """Return which claims are these values. A power may be in watts or dBm, as an average or while transmitting."""
    if not objective_of(scenario).has_targets:
        return np.isclose(claimed, values, rtol=_AGREEMENT, atol=0)
    powers_w = np.array([values, (values * scenario.frame_s - energy_j) / scenario.sending_s]).clip(1e-300)
    in_watts = np.isclose(claimed, powers_w, rtol=_AGREEMENT, atol=0)
    return (in_watts | np.isclose(claimed, to_dbm(powers_w), rtol=0, atol=10 * _AGREEMENT)).any(axis=0)


class _Slips:
    """Scores some `rows` of a batch on the channels that usual slips give, with the antennas as the author put them."""

    def __init__(self, scenario: Scenario, truth: Frame, decision: Decision, outcome: Outcome, rows: Array) -> None:
        self.scenario = scenario
        self.objective = objective_of(scenario)
        self.beams = None if decision.beamformers is None else decision.beamformers[rows]
        self.energy_j = outcome.motion_energy_j[rows]
        declared = self.objective.declared(scenario)
        frames = truth.row(rows)  # type: ignore[arg-type]
        x, wished = in_order(decision.x[rows], decision.split[rows])
        split = outcome.radiation[rows] if wished.min() == wished.max() else wished
        context = None
        if declared.extends:
            variables = declared.variables.flat({name: values[rows] for name, values in decision.variables.items()})
            context = joined(variables, declared.context(frames.state, frames.inputs))
        self.candidates = candidates_of(scenario, frames, x, split, context)
        self.gains = self.candidates.sampled()[1] * noise_amplitudes(self.candidates.system)[..., None]
        lib = Library()
        users = geometry.user_xyz_m(lib, scenario, frames.users_xy_m)
        self.air_m = geometry.distance_m(lib, geometry.rays_m(users, geometry.antenna_xyz_m(lib, scenario, x)))
        self.guided_m = geometry.from_feed_m(lib, scenario, x)[:, None]

    @property
    def has_few_digits(self) -> bool:
        """Whether its beams look rounded, or its positions do although no grid asks for that."""
        x = self.candidates.x
        is_free = self.scenario.reach_m > 0 and not self.scenario.grid_step_m
        return (is_free and _is_rounded(x)) or (self.beams is not None and _is_rounded(self.beams))

    def values(self, causes: Collection[str]) -> Iterator[tuple[str, Array]]:
        """Yield each of these causes with the values that it gives, once for each of its variants."""
        for cause, gains in self._slipped_gains():
            if cause in causes:
                yield cause, self._value(self.candidates.combined(gains()))
        if "unsquared" in causes:
            yield from (("unsquared", values) for values in self._unsquared_values())

    def value_with_our_beams(self) -> Array:
        return self._value_by_objective(self.candidates.combined(self.gains))

    def _slipped_gains(self) -> Iterator[tuple[str, Callable[[], Array]]]:
        """Yield each slip in the phase, with a function that gives its gains (B, K, M, N)."""
        k = 2 * np.pi / self.scenario.wavelength_m
        n = self.scenario.n_eff
        shrink = LIGHT_SPEED_MPS / _ROUND_LIGHT_SPEED_MPS  # of the wavenumber; the gain grows by as much
        yield "rules", lambda: self.gains
        yield "phase", self.gains.conj
        yield "light_speed", partial(self._with_wavenumbers, k * shrink, k * shrink * n, 1 / shrink)
        wavenumbers = {  # in the air, and in the waveguide
            "guided_phase": [(k, -k * n)],
            "wavenumber": [(1, n), (1, 1), (k, n), (k, 1), (1, k * n), (2 * np.pi, 2 * np.pi * n)],
        }
        for cause, pairs in wavenumbers.items():
            for (air, guided), is_conjugate in itertools.product(pairs, (False, True)):
                yield cause, partial(self._with_wavenumbers, air, guided, 1.0, is_conjugate)

    def _with_wavenumbers(self, air: float, guided: float, factor: float, is_conjugate: bool = False) -> Array:
        k = 2 * np.pi / self.scenario.wavelength_m
        turn = (k - air) * self.air_m + (k * self.scenario.n_eff - guided) * self.guided_m
        gains = factor * self.gains * np.exp(1j * turn)
        return gains.conj() if is_conjugate else gains

    def _unsquared_values(self) -> Iterator[Array]:
        """Yield the values with a square root too many: in each gain, in the channel, or in the received power."""
        channels = self.candidates.combined(self.gains)
        sizes = np.abs(self.gains) + 1e-300
        for factor in (sizes, 1 / self.air_m, self.scenario.wavelength_m / (4 * np.pi)):
            yield self._value(self.candidates.combined(self.gains / np.sqrt(factor)))
        for size in (np.abs(channels), np.linalg.norm(channels, axis=2, keepdims=True)):
            yield self._value(channels / np.sqrt(size + 1e-300))
        if self.beams is not None and not self.objective.has_targets:
            received = np.abs(channels @ self.beams)
            wanted = np.diagonal(received, axis1=1, axis2=2)
            ratios = wanted / (received.sum(axis=2) - wanted + to_watts(np.array(self.scenario.noise_dbm)))
            yield self.objective.value({"rate_bps_hz": rates_of(10 * np.log10(ratios + 1e-300))})

    def _value(self, channels: Array) -> Array:
        """Return the values on these channels (B, K, M), with any given beams and no limit on their power."""
        if self.beams is None:
            return self._value_by_objective(channels)
        unlimited = self.scenario.replace(power_budget_dbm=100, max_power_dbm=300)
        scored = scored_beams(unlimited, channels, self.beams, self.energy_j)
        return self.objective.value(scored | self.objective.extras(scored["sinr_db"]))

    def _value_by_objective(self, channels: Array) -> Array:
        links = np.ascontiguousarray(channels / noise_amplitudes(self.candidates.system))
        scored, info = score(self.objective, self.scenario, self.candidates._replace(known=links))
        return self.objective.value(info | {"power_w": scored.figures[:, POWER]})
