"""What each objective's figure is called, and how it follows from a frame's `info`. `physics.power` solves them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pass_env.compiled import Array
from pass_env.scenario import Scenario
from pass_env.units import to_dbm


def rates_of(sinr_db: Array) -> Array:
    """log₂(1 + SINR) in bit/s/Hz."""
    return np.log1p(10 ** (sinr_db / 10)) / np.log(2)


@dataclass(frozen=True)
class Objective:
    quantity: str  # these three make up the keys of stored results, such as power_dbm and difference_db
    suffix: str
    difference_suffix: str
    label: str
    unit: str
    difference_unit: str
    value: Callable[[Mapping[str, Any]], Array]  # of each frame, in the unit in which frames are averaged
    level: Callable[[Any], Any]  # from that unit to the one that is shown

    @property
    def is_rate(self) -> bool:
        """A rate is won under a budget, so it has no outages, and its frames' power is a figure of its own."""
        return self.quantity == "rate"

    @property
    def higher_is_better(self) -> bool:
        return self.is_rate

    @property
    def key(self) -> str:
        return f"{self.quantity}_{self.suffix}"

    @property
    def interval_key(self) -> str:
        return f"{self.quantity}_ci_{self.suffix}"

    @property
    def median_key(self) -> str:
        return f"median_{self.suffix}"

    @property
    def difference_key(self) -> str:
        return f"difference_{self.difference_suffix}"

    @property
    def difference_interval_key(self) -> str:
        return f"difference_ci_{self.difference_suffix}"

    @property
    def axis_label(self) -> str:
        return f"{self.label} ({self.unit})"

    def loss(self, level: Any) -> Any:
        return -level if self.higher_is_better else level


def _rate(label: str, combine: Callable[..., Array]) -> Objective:
    def value(info: Mapping[str, Any]) -> Array:
        return combine(info["rate_bps_hz"], axis=-1)

    return Objective("rate", "bps_hz", "bps_hz", label, "bit/s/Hz", "bit/s/Hz", value, np.asarray)


OBJECTIVES = {
    "power": Objective("power", "dbm", "db", "power", "dBm", "dB", lambda info: info["power_w"], to_dbm),
    "sum_rate": _rate("sum rate", np.sum),
    "min_rate": _rate("least rate", np.min),
}


def objective_of(scenario: Scenario | Mapping[str, Any]) -> Objective:
    """From a scenario, or from its stored fields."""
    return OBJECTIVES[scenario.objective if isinstance(scenario, Scenario) else scenario.get("objective", "power")]
