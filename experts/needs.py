"""What the experts that cannot serve every scenario need of it. Each refuses any other, and names the field."""

from collections.abc import Callable
from typing import NamedTuple

from pass_env import InputError, Scenario
from pass_env.objectives import objective_of


class Need(NamedTuple):
    field: str
    is_met: Callable[[Scenario], bool]
    reason: str  # follows the expert's name


TARGETS = Need("objective", lambda scenario: objective_of(scenario).has_targets, "minimises power")
STANDING = Need("instants_per_frame", lambda scenario: not scenario.instants_per_frame, "is for users who stand still")
OUR_LAW = Need("channel_model", lambda scenario: not scenario.channel_model, "relies on our own gain law")
NO_SCATTER = Need(
    "rician_k_db", lambda scenario: scenario.rician_k_db is None, "takes no link to exceed its direct ray"
)

PAPERS = (TARGETS, STANDING, OUR_LAW)  # of admm and bcd
BOUND = (*PAPERS, NO_SCATTER)


def meets(scenario: Scenario, *needs: Need) -> bool:
    return all(need.is_met(scenario) for need in needs)


def require(scenario: Scenario, who: str, *needs: Need, advice: str = "") -> None:
    for field, is_met, reason in needs:
        if not is_met(scenario):
            raise InputError(
                f"{who} {reason}, and cannot serve {field} = {getattr(scenario, field)!r}. {advice}".strip()
            )
