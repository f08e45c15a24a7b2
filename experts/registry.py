"""Experts by name."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from experts.base import Expert
from experts.baselines.elementwise import Elementwise
from experts.baselines.fixed import Fixed
from experts.baselines.pso import Pso
from experts.baselines.random_placement import RandomPlacement
from experts.baselines.simple import Hold, Random
from experts.binding import Followed, made_on, refuse_mismatch_on_family
from experts.paper.admm import Admm
from experts.paper.bcd import Bcd
from experts.planning.planner import Lookahead, Planner
from experts.rules.aim import AimRule
from experts.rules.constant import Constant
from experts.rules.dispatch import DispatchRule
from experts.rules.intercept import Intercept
from experts.rules.match import Match
from experts.rules.parked import Parked
from experts.rules.potential import Potential
from experts.rules.sentry import Sentry
from experts.rules.travel import TravelRule
from experts.search.expert import Search
from experts.search.privileged import Privileged
from experts.search.tracker import Tracker
from pass_env.envs.rollout import shown_to
from pass_env.scenario.config import parse_assignments
from pass_env.scenario.family import family_of
from pass_env.support.errors import InputError, unknown

Factory = Callable[..., Expert]


def _restricted(restriction: str) -> Factory:
    """Return the factory of an optimizer with one of its `Restrictions` switched on."""

    def build(env: Any = None, method: str = "admm", **options: Any) -> Expert:
        optimizers = {"admm": Admm, "search": Search}
        if method not in optimizers:
            raise unknown("method", method, optimizers)
        return optimizers[method](env, **options | {restriction: True})

    return build


_FACTORIES: dict[str, Factory] = {
    "hold": Hold,
    "random": Random,
    "search": Search,
    "admm": Admm,
    "bcd": Bcd,
    "equal_power": _restricted("equal_split"),
    "transmit_only": _restricted("ignore_motion"),
    "lookahead": Lookahead,
    "fixed": Fixed,
    "elementwise": Elementwise,
    "pso": Pso,
    "aim": AimRule,
    "privileged": Privileged,
    "planner": Planner,
    "travel": TravelRule,
    "constant": Constant,
    "tracker": Tracker,
    "dispatch": DispatchRule,
    "match": Match,
    "parked": Parked,
    "potential": Potential,
    "sentry": Sentry,
    "intercept": Intercept,
    "random_placement": RandomPlacement,
}
_SHIPPED = dict(_FACTORIES)


def names() -> list[str]:
    """Return the names that `make` takes."""
    return list(_FACTORIES)


def is_replaced(name: str) -> bool:
    """Return whether a shipped expert's name has been registered for another."""
    return name in _SHIPPED and _FACTORIES[name] is not _SHIPPED[name]


def register(name: str, factory: Factory) -> None:
    """Add an expert of your own, in this process. Registering a name replaces what it stood for.

    Args:
        name: What `make`, `collect`, DAgger and `compare` will call it.
        factory: Called as `factory(env, **options)`; usually a subclass of `Expert`.
    """
    if not isinstance(name, str) or not name or ":" in name or not callable(factory):
        raise InputError("experts.register takes a name without a colon, and a class or function that makes an expert.")
    _FACTORIES[name] = factory


def make(name: str, env: Any = None, *, allow_mismatch: bool = False, **options: Any) -> Expert:
    """Make an expert.

    Args:
        name: One of `names()`. Options may follow it, as in `search:effort=4`.
        env: An environment, or its scenario as a preset name, TOML path, dict or `Scenario`. The expert follows an
            environment's scenario through `set_scenario` and a family's draws. Without one, it takes the scenario
            that `rollout` or `compare` plays it in, `solve` uses the default, and `predict` refuses.
        allow_mismatch: Whether it keeps deciding by this scenario in environments that have another.
        **options: The expert's options; docs/experts.md lists them.

    Returns:
        The `Expert`.
    """
    text = name
    name = name.partition(":")[0]
    if name not in _FACTORIES:
        hint = " An agent must be loaded first, by agents.load." * (name == "pretrained" or Path(name).exists())
        raise InputError(f"{unknown('expert', name, _FACTORIES)}{hint}")
    # The factory itself goes along, since a worker process knows nothing of what was registered here.
    build = partial(_FACTORIES[name], **with_options(text)[1] | options)
    is_ours = _FACTORIES[name] is _SHIPPED.get(name)
    if family_of(env):
        refuse_mismatch_on_family(allow_mismatch)
        return made_on(env, partial(_made_by, build, is_ours))
    return _made_by(build, is_ours, env, allow_mismatch)


def _made_by(build: partial[Expert], is_ours: bool, env: Any, allow_mismatch: bool = False) -> Expert:
    """Return the expert that `build` makes for one scenario, tied to any environment."""
    expert = build(env if is_ours else shown_to(build.func, env))
    if isinstance(expert, Expert):
        expert.allows_mismatch = allow_mismatch
        expert._followed_env = Followed(env)  # a user's expert has seen only a twin
        expert._set_maker(build)
        if env is None:
            expert._unbind(build)
    return expert


def with_options(text: str) -> tuple[str, dict[str, Any]]:
    """Split `name:a=1,b=[2,3]` into the name and its options."""
    name, _, settings = text.partition(":")
    return name, parse_assignments(filter(None, re.split(r"[:,](?![^\[]*\])", settings)))
