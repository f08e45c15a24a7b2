"""An objective that is a plain NumPy function."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pass_env.objectives.kernels import NO_BEAMS
from pass_env.objectives.own_code import Definition, OwnCode
from pass_env.objectives.placement import Placement
from pass_env.objectives.rate import Budgeted
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array, is_masked
from pass_env.support.errors import InputError

_TAKEN = {
    "power_w",
    "transmit_power_w",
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
    """

    unit: str = ""
    maximise: bool = True

    def __post_init__(self) -> None:
        if not callable(self.function) or not isinstance(self.unit, str) or self.maximise not in (True, False):
            raise InputError("An Objective takes a function of a Placement, a unit as text, and maximise as a bool.")


class FunctionObjective(Budgeted):
    """It pays motion from the budget as a rate does, and leaves the beamformer to the function."""

    quantity = value_key = "value"
    suffix = difference_suffix = ""
    is_compiled, beams, format_version = False, NO_BEAMS, 3
    code: OwnCode

    def __init__(self, code: OwnCode) -> None:
        self.name, self.label, self.code = code.name, code.name.rpartition(":")[2], code

    def __getattr__(self, name: str) -> Any:
        if name not in ("unit", "difference_unit", "maximise"):
            raise AttributeError(name)
        return vars(self).setdefault(name, getattr(self.code.definition, name.removeprefix("difference_")))

    def check(self, scenario: Scenario) -> None:
        self.code.check("a Placement", scenario.objective_options)

    def description(self) -> dict[str, Any]:
        return {"objective": {"unit": self.unit, "maximise": self.maximise}}

    def value(self, info: Mapping[str, Any]) -> Array:
        return info["value"]

    def completed(self, info: dict[str, Any]) -> dict[str, Any]:
        del info["sinr_db"]  # no beamformer was solved
        return info

    def text(self, level: float, sign: str = "") -> str:
        return f"{level:{sign}.4g}"  # its scale could be anything

    def score(self, placement: Placement) -> dict[str, Array]:
        """The function's results, checked and copied. "value" is among them."""
        result, count = self.code.call(placement, placement.scenario.objective_options), len(placement)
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
        elif (array.shape if key == "value" else array.shape[:1]) != (count,):
            cause = f"{key!r} with shape {array.shape}, not ({count},): one number for each candidate"
        elif not (math.isfinite(array.item()) if array.size == 1 else np.isfinite(array).all()):
            cause = f"NaN or infinity in {key!r}. Give a candidate that is infeasible a finite penalty"
        else:
            return array.astype(float, copy=False) if key == "value" else array
        raise InputError(f"The objective {self.name!r} returned {cause}.")
