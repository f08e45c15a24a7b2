"""A conventional array in place of the waveguides. The paper's has M antennas at the origin, each with an RF chain."""

from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from experts import needs
from experts.baselines.array import AntennaArray, ArrayScorer, MimoOptions
from experts.problem import Design
from experts.search.blackbox.annealing import Chains, needs_annealing
from experts.search.blackbox.variables import Tuner
from pass_env import InputError, Objective, Phases, scenario_of
from pass_env.frames.frame import frames_from, sample_context
from pass_env.frames.scenes import noise_amplitudes
from pass_env.objectives.declared import MARGINS, UNCONSTRAINED, Declared, joined
from pass_env.support.arrays import Array
from pass_env.support.errors import validated

_PHASES = "phase shifts of the array"
_MATCHINGS = 24
_KEPT = 3
_SCANNED = 1024
_ITERATIONS = 60
_SPARE = 1e-5  # of each constraint, which must still hold once the variables are rounded


def mimo_power(env: Any, users_xy_m: ArrayLike, *, seed: int = 0, **options: Any) -> Any:
    """Serve users by a conventional array, whose antennas stand half a wavelength apart at the waveguides' height.

    Args:
        env: An environment, or its scenario as a preset name, TOML path, dict or `Scenario`.
        users_xy_m: The users' positions (..., K, 2), in metres.
        seed: Draws any scatter, afresh for each set of users.
        **options: `antennas` (M by default); `chains`, for a hybrid array; `axis`; and `at`, which is "origin",
            "centre" or a point.

    Returns:
        The least transmit power (...) in watts; inf in an outage.
    """
    scenario = scenario_of(env)
    needs.require(scenario, "mimo_power", needs.TARGETS, advice="For a rate, compare `mimo`.")
    array = AntennaArray(scenario, validated(MimoOptions, options, "mimo option"))
    users = frames_from(scenario, users_xy_m, None)[0]
    results = serve_by_array(array, users.reshape(-1, 1, scenario.n_users, 2), seed)
    return np.where(results["outage"], np.inf, results["transmit_power_w"]).reshape(users.shape[:-2])[()]


def serve_by_array(
    array: AntennaArray, users: Array, seed: Any, inputs: Array | None = None, are_drops: bool = False
) -> dict[str, Array]:
    """Return the results of F frames, from the users (F, n, K, 2) at their instants and any inputs (F, size).

    In each frame the array does its best for that frame alone. Unless they `are_drops`, the frames are an episode,
    which carries the objective's state on and may end.
    """
    declared = array.declared
    served = ArrayScorer(array, users, seed)
    inputs = np.empty((len(users), 0)) if inputs is None else inputs
    if not (array.is_hybrid or declared.variables.size) and (are_drops or not (declared.state.size or declared.ends)):
        phases = np.zeros((len(users), array.size))
        return served.results(np.arange(len(users)), phases, joined(declared.first_state, inputs))
    state = declared.first_state
    frames = []
    for frame, frame_inputs in enumerate(inputs):
        frames.append(_ArrayTuner(served, frame, joined(state, frame_inputs)).best())
        if not are_drops:
            state = declared.state.flat({name: frames[-1][name][0] for name in declared.state.shapes})
            if declared.ends and frames[-1][declared.ends][0]:
                break
    return {key: np.concatenate([results[key] for results in frames]) for key in frames[0]}


class _ArrayTuner(Tuner):
    """Tunes one frame's variables, and a hybrid array's phase shifts as one more. It has no antennas to move."""

    def __init__(self, served: ArrayScorer, frame: int, context: Array) -> None:
        array = served.array
        kinds = dict(getattr(array.objective.code and array.objective.code.definition, "variables", None) or {})
        kinds |= {_PHASES: Phases(array.size)} if array.is_hybrid else {}
        code: Any = SimpleNamespace(definition=Objective(len, variables=kinds))
        super().__init__(Declared(code, array.shown), context)
        self.served = served
        self.frame = frame
        self._own = array.declared.variables.size

    def _results(self, actions: Array) -> dict[str, Array]:
        values = self.declared.values_of(actions)
        rows = np.full(len(actions), self.frame)
        phases = (
            values[:, self._own :] if self.served.array.is_hybrid else np.zeros((len(rows), self.served.array.size))
        )
        return self.served.results(rows, phases, joined(values[:, : self._own], self.context))

    def losses(self, designs: Design, actions: Array) -> Array:
        rows = actions.reshape(actions.shape[0] * actions.shape[1], self.size)
        parts = np.array_split(rows, -(-len(rows) // self.served.array.rows_at_once))
        return np.concatenate([self.served.losses(self._results(part)) for part in parts]).reshape(actions.shape[:2])

    def channels(self, designs: Design) -> Array | None:
        served = self.served
        if served.array.is_hybrid or served.instants > 1:
            return None
        channel = served.gains[self.frame, ..., 0] / noise_amplitudes(served.array.system)
        return np.tile(channel, (len(designs.x), 1, 1))

    def smooth_scores(self, designs: Design, actions: Array) -> Array:
        results = self._results(actions)
        if MARGINS not in results:
            return self.served.losses(results)[:, None]
        return np.column_stack([self.served.array.objective.loss(results[UNCONSTRAINED]), results[MARGINS] - _SPARE])

    def best(self) -> dict[str, Array]:
        """Return the results of the best variables and phase shifts that it finds."""
        self.conjugates = self.takes_conjugates(_empty_designs(1))
        starts = self._matched_starts() if self.served.array.is_hybrid else np.zeros((1, self.size))
        starts = starts[self.losses(_empty_designs(1), starts[None])[0].argsort()[:_KEPT]]
        if self._own:
            starts = np.vstack([starts, self.scanned(_empty_designs(1), _SCANNED)[0][:1]])
        actions, losses = self.tuned(_empty_designs(len(starts)), starts, rounds=5)
        best = actions[[losses.argmin()]]
        if needs_annealing(self, _empty_designs(1), best):
            best = Chains(self, _empty_designs(1), best).anneal(1.0)[1]
        trials = np.vstack([best, self.legal(self.descended(_empty_designs(1), best[0], _ITERATIONS)[1])])
        return self._results(trials[[self.losses(_empty_designs(1), trials[None]).argmin()]])

    def _matched_starts(self) -> Array:
        """Return starts in which each chain's antennas are in phase for one user, first the same one for all chains."""
        gains = self.served.gains[self.frame * self.served.instants]
        users, chains, _ = gains.shape
        rng = self.rng
        served = [np.full(chains, user) for user in range(users)]
        served += [rng.permutation(max(users, chains))[:chains] % users for _ in range(_MATCHINGS)]
        phases = -np.angle(gains[np.unique(served, axis=0), np.arange(chains)])
        return joined(np.zeros(self._own), phases.reshape(len(phases), -1) / np.pi)


def _empty_designs(count: int) -> Design:
    return Design(np.empty((count, 0, 0)), np.empty((count, 0, 0)))


def refuse_ignored_columns(array: AntennaArray) -> None:
    """Refuse a function that reads only some columns of the channel, since the other chains would do nothing."""
    if array.objective.is_compiled or array.chains == 1:
        return
    declared = array.declared
    rng = np.random.default_rng(0)
    x0, x1, y0, y1 = array.scenario.user_region_m
    users = rng.uniform((x0, y0), (x1, y1), (4, 1, array.scenario.n_users, 2))
    rows = np.arange(4)
    context = sample_context(declared, 0, len(rows))
    values = declared.values_of(rng.uniform(-1, 1, (len(rows), declared.variables.size)))
    context_rows = joined(values, declared.context(context.get("state"), context.get("inputs")))

    def results(louder: int | None) -> Array:
        served = ArrayScorer(array, users, 0, np.where(np.arange(array.chains) == louder, 1.7, 1.0))
        outputs = served.results(rows, np.zeros((len(rows), array.size)), context_rows)
        return np.concatenate([np.ravel(values) for values in outputs.values()])

    plain = results(None)
    ignored = sum(np.array_equal(plain, results(chain)) for chain in range(array.chains))
    if 0 < ignored < array.chains:
        used = array.chains - ignored
        raise InputError(
            f"{array.objective.code} ignores {ignored} of mimo's {array.chains} columns of the channel, so those "
            f"antennas would do nothing. With mimo:chains={used},antennas={array.size}, all of them feed what it reads."
        )
