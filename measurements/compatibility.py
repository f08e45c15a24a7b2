"""What works with what: try each part on each kind of problem, and write down which it refuses."""

import tempfile
import warnings
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import gymnasium as gym

import experts
from agents.evaluation.contest import entrant_of
from agents.training import train
from experts.drops.drops import Drops, check_arguments
from measurements.pages import publish, table
from pass_env import Family, InputError, load_scenario, scenario_of
from pass_env.envs.stacks import own_copy

# Each differs from the source paper's problem in one way, except where the objective needs more.
PROBLEMS: dict[str, Any] = {
    "least power": {},
    "the sum rate": {"objective": "sum_rate"},
    "the sum rate with free movement": {"objective": "sum_rate", "movement": "free"},
    "a function": {"objective": "tdma"},
    "variables and constraints": {"objective": "sensing"},
    "queues": {"objective": "delay"},
    "least power between racks": {"config": "warehouse", "objective": "power", "n_users": 3},
    "queues between racks": {"config": "warehouse"},
    "walking users": {"instants_per_frame": 2},
    "scatter": {"rician_k_db": 10},
    "a channel model": {"channel_model": f"{__spec__.name}:halved"},
    "a grid": {"grid_step_m": 0.01},
    "an equal split": {"radiation_model": "equal"},
    "on-off antennas": {"radiation_model": "on_off"},
    "proportional radiation": {"radiation_model": "proportional", "radiated_share": 0.3},
    "a family of sizes": Family(None, vary={"n_users": {"choose": [2, 3]}}, episode_frames=1),
}
_TRAINERS = {"gnn": None, "gnn --recipe gnn_channel": "gnn_channel", "ppo": None, "dagger": None}


class _BegunError(Exception):
    """Training has passed its checks."""


def halved(links: Any) -> Any:
    return links.gains / 2


def _policy(name: str, source: Any) -> None:
    entrant_of(name, name, own_copy(source))


def _control(name: str, source: Any) -> None:
    gym.make("PASS-v0", control=name, **{"family" if isinstance(source, Family) else "config": source})


def _on_drops(source: Any) -> None:
    check_arguments(source, "compare", 1, None, None)
    Drops(1, scenario_of(source))


def _trainer(command: str, source: Any) -> None:
    def stop(*_: Any) -> None:
        raise _BegunError

    with tempfile.TemporaryDirectory() as out, suppress(_BegunError):
        train(command.split()[0], out, source, recipe=_TRAINERS[command], options={"eval_episodes": 1}, progress=stop)


def parts() -> dict[str, Callable[[Any], None]]:
    names = [*experts.names(), "mimo", "bound", "pretrained:gnn"]
    found: dict[str, Callable[[Any], None]] = {f"`{name}`": partial(_policy, name) for name in names}
    for name in ("raw", "team", "graph", "aim", "per_antenna", "travel", "dispatch"):
        found[f"`control={name}`"] = partial(_control, name)
    return found | {f"`train {name}`": partial(_trainer, name) for name in _TRAINERS} | {"drops": _on_drops}


def _serves(part: Callable[[Any], None], problem: Any) -> bool:
    try:
        part(problem if isinstance(problem, Family) else load_scenario(**problem, episode_frames=1))
    except InputError:
        return False
    return True


def _verdict(part: Callable[[Any], None]) -> str:
    served = [name for name, problem in PROBLEMS.items() if _serves(part, problem)]
    refused = [name for name in PROBLEMS if name not in served]
    if len(served) < len(refused):
        return f"only {'; '.join(served)}"
    return f"all but {'; '.join(refused)}" if refused else "all"


def compatibility() -> str:
    alike = defaultdict(list)
    with warnings.catch_warnings(action="ignore"):
        for name, part in parts().items():
            alike[_verdict(part)].append(name)
    rows = [(", ".join(names), verdict) for verdict, names in alike.items()]
    return f"The problems are: {'; '.join(PROBLEMS)}.\n\n{table(['part', 'serves'], rows)}"


if __name__ == "__main__":
    publish("compatibility", compatibility())
