"""What every objective says about itself."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pass_env.objectives.declared import NOTHING, Declared
from pass_env.objectives.own_code import OwnCode
from pass_env.objectives.placement import Placement
from pass_env.physics.system import Demand, System
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array
from pass_env.support.errors import InputError


class BaseObjective:
    """How a frame is scored, what its reward and `info` are, and what its figure is called.

    A frame's *value* is in the unit in which frames are averaged, and a *level* is such an average as it is shown.
    """

    name: str
    label: str
    unit: str
    difference_unit: str
    quantity: str  # these three make up the keys of stored results, such as power_dbm and difference_db
    suffix: str
    difference_suffix: str
    value_key: str  # of the value in an optimizer's history
    maximise: bool
    is_compiled = True  # whether `kernels` scores it, or else its own `score`
    has_targets = False  # whether SINR targets must be met, at the least power
    outage_note = ""  # what an outage counts as; empty where there are none
    illegal_value = 0.0  # of a decision that breaks a rule of the hardware, unless that is charged the cap
    spends_budget = True  # whether it sends the power that the kernels work out
    history_keys: tuple[str, ...] = ()  # beside `value_key`, what its optimizers' histories may hold
    shares_target = False  # whether it gives all users one SINR, so that designs can be compared by the power for it
    is_fair = False  # whether the worst-served users rule its value, so that a plan must look after all of them
    drops_users = False  # whether it serves only as many users as there are waveguides, the best placed ones
    follow_ups = 0  # how often `search` descends again, at the SINRs that it has won
    env_id = "PASS-v0"
    unused_fields: tuple[str, ...] = ("sinr_db",)
    code: OwnCode | None = None  # the function behind it

    def demand(self, scenario: Scenario, gains: Array) -> Demand:
        """Return what kernels need to know of it, given each user's β/σ (K,)."""
        raise NotImplementedError

    def value(self, info: Mapping[str, Any]) -> Array:
        """Return each frame's value, from its `info`."""
        raise NotImplementedError

    def reward_scale(self, scenario: Scenario, system: System) -> tuple[float, float] | None:
        """Return a typical reward once phases line up, and what a factor of two in power changes it by.

        None if only trying the objective can tell.
        """
        return None

    def check(self, scenario: Scenario) -> None:
        """Refuse a scenario that it cannot score."""
        if scenario.objective_options:
            raise InputError(f"The objective {self.name!r} takes no objective_options.")

    def declared(self, scenario: Scenario) -> Declared:
        """Return its variables, constraints and state."""
        return NOTHING

    def score(self, placement: Placement) -> dict[str, Array]:
        """Return its entries of `info`, each with a row for every candidate. Only function objectives have this."""
        raise NotImplementedError

    def overdrawn(self, scenario: Scenario, motion_energy_j: Array) -> Array:
        """Return for each frame whether its moves took the whole budget."""
        return np.zeros(np.shape(motion_energy_j), bool)

    def description(self) -> dict[str, Any]:
        """Return what a result stores so that it can be shown without the objective's code."""
        return {}

    def summary(self, value: float) -> list[str]:
        """Return lines on one frame's value, beyond its power."""
        return [f"{self.label} {self.text(value)} {self.unit}"]

    def text(self, level: float, sign: str = "") -> str:
        return f"{level:{sign}.2f}"

    def extras(self, sinr_db: Array) -> dict[str, Array]:
        """Return what it adds to `info`."""
        return {}

    def completed(self, info: dict[str, Any]) -> dict[str, Any]:
        """Return an environment's `info`, from the one that the kernels fill."""
        return info

    def level(self, value: Any) -> Any:
        """Return an average of values as it is shown."""
        return np.asarray(value)

    def from_loss(self, system: System, losses: Array) -> Array:
        """Return values from the losses that optimizers minimise."""
        return self.loss(losses)

    def loss(self, level: Any) -> Any:
        """Return a level as something to minimise."""
        return -level if self.maximise else level

    def named(self, stem: str) -> str:
        """Return the key of a stored figure in its unit, such as median_dbm."""
        suffix = self.difference_suffix if stem.startswith("difference") else self.suffix
        return f"{stem}_{suffix}" if suffix else stem

    @property
    def key(self) -> str:
        return self.named(self.quantity)

    @property
    def interval_key(self) -> str:
        return self.named(f"{self.quantity}_ci")

    @property
    def reading(self) -> str:
        """How to read its figures."""
        return f"The figure is the {self.axis_label}; {'higher' if self.maximise else 'lower'} is better."

    @property
    def axis_label(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label
