"""An objective that is a plain NumPy function."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from pass_env.objectives.declared import NOTHING, UNBOUNDED, Declared
from pass_env.objectives.kernels import NO_BEAMS
from pass_env.objectives.own_code import Definition, OwnCode
from pass_env.objectives.placement import Placement
from pass_env.objectives.rate import Budgeted
from pass_env.objectives.rows import with_rows_checked
from pass_env.objectives.variables import Variable
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array, is_masked
from pass_env.support.errors import InputError

_REMEMBERED = 64  # scenarios
_TAKEN = {
    "power_w",
    "motion_energy_j",
    "outage",
    "sinr_db",
    "antenna_x_m",
    "radiation",
    "users_xy_m",
}
_TAKEN |= {"observations", "actions", "rewards", "decision_s", "start_x_m", "statuses", "terminated", "episode"}
_TAKEN |= {"final_obs", "final_info", "terminal_observation", "instants_s"}


@dataclass(frozen=True)
class Objective(Definition):
    """A function that scores placements, with what reports need to know of it.

    Args:
        function: Called as `function(placement, **objective_options)`. It returns the values (B,), or a dict of such
            arrays whose "value" is the objective and whose other entries go into `info`. It must have no memory.
        unit: The value's unit, as reports show it.
        maximise: Whether higher is better.
        variables: Further decisions by name, each a `Real`, `Shares`, `Choice`, `Phases`, `Complex` or `Beams`. The
            function reads `placement.variables[name]`.
        constraints: Names of returned entries, (B,) or (B, C), that must all be at least 0. Otherwise the frame is an
            outage.
        outage_value: The value of such a frame: 0 by default, and required if the value is minimised.
        state: Names with their values at reset, or a function of the scenario that gives them. The function reads
            `placement.state[name]`, and returns the next value under the same name.
        inputs: `inputs(scenario, rng)` gives a dict of arrays with a row for each frame. The function reads this
            frame's row as `placement.inputs[name]`.
        ends: The name of a returned entry that terminates the episode where it is true.
        percentiles: Names of returned entries, each with a number from 0 to 100. Reports show that percentile of the
            entry's values in an episode, as the metric `name_p95`.
        bounds: Names of state entries or inputs, each with its least and greatest value. The observation's space then
            has those, which wrappers such as `RescaleObservation` need.
        spends_budget: Whether its beams always send all of `placement.budget_w`. `info` then has the transmit power
            and the average power, as it has if the function returns "transmit_power_w".
    """

    unit: str = ""
    maximise: bool = True
    _: KW_ONLY
    variables: Mapping[str, Variable] | None = field(default=None, hash=False)
    constraints: Sequence[str] = field(default=(), hash=False)
    outage_value: float | None = None
    state: Mapping[str, Any] | Callable[[Scenario], Mapping[str, Any]] | None = field(default=None, hash=False)
    inputs: Callable[[Scenario, np.random.Generator], Mapping[str, Any]] | None = None
    ends: str | None = None
    percentiles: Mapping[str, float] | None = field(default=None, hash=False)
    bounds: Mapping[str, tuple[float, float]] | None = field(default=None, hash=False)
    spends_budget: bool = False

    def __post_init__(self) -> None:
        if not callable(self.function) or not isinstance(self.unit, str) or self.maximise not in (True, False):
            raise InputError("An Objective takes a function of a Placement, a unit as text, and maximise as a bool.")
        # Copies, so that editing what was passed changes nothing that has been worked out from it.
        vars(self).update(
            {
                name: copy.deepcopy(table)
                for name in ("variables", "state", "percentiles", "bounds")
                if isinstance(table := getattr(self, name), Mapping)
            }
        )
        if isinstance(self.constraints, str | list | tuple):
            vars(self)["constraints"] = (
                (self.constraints,) if isinstance(self.constraints, str) else tuple(self.constraints)
            )
        if fault := self._fault():
            raise InputError(f"The objective {getattr(self.function, '__name__', self.function)!r}: {fault}.")

    def _fault(self) -> str:
        kinds = {} if self.variables is None else self.variables
        value = self.outage_value
        if not isinstance(kinds, Mapping) or not all(
            isinstance(k, str) and isinstance(v, Variable) for k, v in kinds.items()
        ):
            return "variables must be a dict from names to Real, Shares, Choice, Phases, Complex or Beams"
        if not isinstance(self.constraints, tuple) or not all(isinstance(name, str) for name in self.constraints):
            return "constraints must be a list of the names of returned entries"
        if not (self.state is None or isinstance(self.state, Mapping) or callable(self.state)):
            return "state must be a dict of values at reset, or a function of the scenario that gives one"
        if not (self.inputs is None or callable(self.inputs)):
            return "inputs must be a function of the scenario and a generator"
        if not (self.ends is None or (isinstance(self.ends, str) and self.ends)):
            return "ends must be the name of a returned entry"
        if not isinstance(tails := self.percentiles or {}, Mapping) or not all(
            isinstance(k, str) and isinstance(v, Real) and 0 <= v <= 100 for k, v in tails.items()
        ):
            return "percentiles must be a dict from the names of returned entries to numbers from 0 to 100"
        if not isinstance(bounds := self.bounds or {}, Mapping) or not all(map(_is_interval, bounds.values())):
            return "bounds must be a dict from the names of state entries or inputs to (low, high), with low < high"
        if value is None:
            return "it is minimised under constraints, so it needs an outage_value" * bool(
                self.constraints and not self.maximise
            )
        is_sound = self.constraints and isinstance(value, Real) and math.isfinite(value)
        return "outage_value must be a finite number, and needs constraints" * (not is_sound)

    def _helpers(self) -> dict[str, Callable[..., Any]]:
        return {name: helper for name in ("state", "inputs") if callable(helper := getattr(self, name))}

    def _settings(self) -> str:
        state = (
            {key: repr(np.asarray(initial, object).tolist()) for key, initial in self.state.items()}
            if isinstance(self.state, Mapping)
            else None
        )
        given = self.variables, self.constraints, self.outage_value, state, self.ends
        return (repr(given) if any(given) else "") + "".join(
            repr(setting) for setting in (self.percentiles, self.bounds) if setting
        )

    @cached_property
    def _declared(self) -> dict[tuple[str, Scenario], Declared]:
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_declared"}


def _is_interval(ends: Any) -> bool:
    is_pair = isinstance(ends, tuple | list) and len(ends) == 2 and all(isinstance(end, Real) for end in ends)
    return is_pair and -UNBOUNDED <= ends[0] < ends[1] <= UNBOUNDED


class FunctionObjective(Budgeted):
    """An objective that pays motion from the budget as a rate does, and leaves the beamformer to a function."""

    quantity = value_key = "value"
    suffix = difference_suffix = ""
    is_compiled = False
    beams = NO_BEAMS
    code: OwnCode

    def __init__(self, code: OwnCode) -> None:
        self.name = code.name
        self.label = code.name.rpartition(":")[2]
        self.code = code

    def __getattr__(self, name: str) -> Any:
        if name not in ("unit", "difference_unit", "maximise"):
            raise AttributeError(name)
        return getattr(self.code.definition, name.removeprefix("difference_"))

    def check(self, scenario: Scenario) -> None:
        self.code.check("a Placement", scenario.objective_options)
        self.declared(scenario)

    def declared(self, scenario: Scenario) -> Declared:
        definition = self.code.definition
        if not (
            definition.variables
            or definition.constraints
            or definition.state
            or definition.inputs
            or definition.ends
            or definition.percentiles
            or definition.bounds
        ):
            return NOTHING
        if (declared := definition._declared.get(key := (self.name, scenario))) is None:
            if len(definition._declared) > _REMEMBERED:
                definition._declared.clear()
            declared = definition._declared[key] = Declared(self.code, scenario)
        return declared

    @property
    def outage_note(self) -> str:  # type: ignore[override]
        definition = self.code.definition
        return (
            f"A frame that breaks a constraint counts as {definition.outage_value or 0:g}."
            if definition.constraints
            else ""
        )

    def description(self) -> dict[str, Any]:
        definition = self.code.definition
        outages = (
            {"constraints": list(definition.constraints), "outage_value": float(definition.outage_value or 0)}
            if definition.constraints
            else {}
        )
        return {"objective": {"unit": self.unit, "maximise": self.maximise} | outages}

    def value(self, info: Mapping[str, Any]) -> Array:
        return info["value"]

    @property
    def illegal_value(self) -> float:  # type: ignore[override]
        definition = self.code.definition
        if definition.constraints:
            return definition.outage_value or 0.0
        if not self.maximise:
            return math.inf
        return 0.0 if self.unit == "bit/s/Hz" else -math.inf

    def completed(self, info: dict[str, Any]) -> dict[str, Any]:
        del info["sinr_db"]  # no beamformer was solved
        if not self.spends_budget:  # the kernels know only what was left to send
            del info["transmit_power_w"], info["power_w"]
        return info

    @property
    def spends_budget(self) -> bool:  # type: ignore[override]
        return self.code.definition.spends_budget

    def text(self, level: float, sign: str = "") -> str:
        return f"{level:{sign}.4g}"  # its scale could be anything

    def score(self, placement: Placement) -> dict[str, Array]:
        """Return the function's results, checked and copied. "value" is among them."""
        if len(placement) > 1 and self.code.is_unchecked(placement.scenario):
            return with_rows_checked(self.code, self._results, placement, placement.channel)
        return self._results(placement)

    def _results(self, placement: Placement) -> dict[str, Array]:
        result = self.code.call(placement, placement.scenario.objective_options)
        count = len(placement)
        if type(result) is np.ndarray or not isinstance(result, Mapping):
            return {"value": self._checked(result, "value", count)}
        if "value" not in result:
            raise InputError(f"The objective {self.name!r} returned a dict with no 'value' among {list(result)}.")
        return {key: self._checked(values, key, count) for key, values in result.items()}

    def _checked(self, values: Any, key: Any, count: int) -> Array:
        try:
            array = np.array(values)
        except ValueError:  # ragged
            array = np.array(None)
        if not isinstance(key, str) or key in _TAKEN or key.startswith("_"):
            cause = f"the key {key!r}, which cannot go into info; rename it"
        elif type(values) is not np.ndarray and is_masked(values):
            cause = f"masked entries in {key!r}. Give those candidates a finite value, as `filled` does"
        elif array.dtype.kind not in "fiub":
            kind = "complex numbers" if array.dtype.kind == "c" else type(values).__name__
            cause = f"{key!r} as {kind}, not real numbers"
        elif (array.shape if key in ("value", "transmit_power_w") else array.shape[:1]) != (count,):
            cause = f"{key!r} with shape {array.shape}, not ({count},): one number for each candidate"
        elif not (math.isfinite(array.item()) if array.size == 1 else np.isfinite(array).all()):
            cause = f"NaN or infinity in {key!r}. Give every candidate a finite value, and declare any constraints"
        else:
            return array.astype(float, copy=False) if key == "value" else array
        raise InputError(f"The objective {self.name!r} returned {cause}.")
