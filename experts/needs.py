"""What the experts that cannot serve every scenario need of it. Each refuses any other, and names the field."""

from collections.abc import Callable
from typing import NamedTuple

from pass_env import InputError, Scenario
from pass_env.mobility.aisles import aisles_of
from pass_env.objectives import objective_of


class Need(NamedTuple):
    """A condition on one field of a scenario."""

    field: str
    is_met: Callable[[Scenario], bool]
    reason: str  # follows the expert's name


TARGETS = Need("objective", lambda scenario: objective_of(scenario).has_targets, "minimises power")
STANDING = Need("instants_per_frame", lambda scenario: not scenario.instants_per_frame, "is for users who stand still")
OUR_LAW = Need("channel_model", lambda scenario: not scenario.channel_model, "relies on our own gain law")
NO_SCATTER = Need(
    "rician_k_db", lambda scenario: scenario.rician_k_db is None, "takes no link to exceed its direct ray"
)
ONLY_A_VALUE = Need(
    "objective",
    lambda scenario: not objective_of(scenario).declared(scenario).extends,
    "knows no variables, state, inputs or ends",
)
AISLES = Need("boxes", lambda scenario: len(aisles_of(scenario)) > 0, "looks along the aisles between boxes")
ANY_SPLIT = Need("radiation_model", lambda scenario: scenario.radiation_model == "free", "chooses the split freely")
EVEN_SPLIT = Need(
    "radiation_model", lambda scenario: scenario.radiation_model in ("free", "equal"), "needs a free or an equal split"
)


def _unset(field: str) -> Need:
    """Return the need that a field has its default."""

    def is_met(scenario: Scenario) -> bool:
        plain = Scenario(
            **{name: getattr(scenario, name) for name in ("n_waveguides", "area_m", "height_m")}, n_antennas=1
        )
        return bool(getattr(scenario, field) == getattr(plain, field))

    return Need(field, is_met, "follows the paper's hardware")


PRINTED = (ANY_SPLIT, *map(_unset, ("waveguide_x_m", "waveguide_height_m", "user_height_m")))
PAPERS = (TARGETS, STANDING, OUR_LAW)  # of admm and bcd
OF_OPTIMIZER = {"admm": (*PAPERS, EVEN_SPLIT), "bcd": (*PAPERS, ANY_SPLIT)}
BOUND = (*PAPERS, NO_SCATTER)


def meets(scenario: Scenario, *needs: Need) -> bool:
    return all(need.is_met(scenario) for need in needs)


def require(scenario: Scenario, who: str, *needs: Need, advice: str = "") -> None:
    """Refuse a scenario that fails one of the `needs` of `who`."""
    for field, is_met, reason in needs:
        if not is_met(scenario):
            raise InputError(
                f"{who} {reason}, and cannot serve {field} = {getattr(scenario, field)!r}. {advice}".strip()
            )
