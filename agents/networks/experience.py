"""The scenarios that an agent was trained on, and a warning when it plays outside them."""

import warnings
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from experts.binding import mismatch
from pass_env import Control, Family, InputError, Scenario, load_scenario
from pass_env.objectives import objective_of
from pass_env.scenario.config import find_config, read_versioned
from pass_env.scenario.fields import BESIDE_DECISIONS, DERIVED, overlaid
from pass_env.scenario.paths import as_written
from pass_env.support.errors import OutsideTrainingWarning

_DRAWS = 256
_MARGIN = 0.05
_SIZES = ("n_waveguides", "n_antennas", "n_users")
# Shipped agents that were saved before checkpoints listed their scenarios: by the weights' checksum, their recipes.
_RECIPES = {"22bbebc60d2daef425b4fd3fce02580304d1502632a2b426747b6e5606654297": ("dagger_mixed", "es_mixed")}


@lru_cache(maxsize=256)
def _derived(scenario: Scenario) -> frozenset[str]:
    """Return the fields that are what the others would make them. A stored scenario spells those out too."""
    derived = set()
    for name in DERIVED:
        try:
            derived |= {name} if scenario.replace(**{name: None}) == scenario else set()
        except InputError:  # the other fields do not fit what it would be
            continue
    return frozenset(derived)


def mixed(scenario: Scenario, mix: Sequence[Mapping[str, Any]] | None) -> list[Scenario]:
    """Return the scenario under each of a recipe's changes."""
    if not mix:
        return [scenario]
    base = scenario.model_dump(exclude_unset=True) | dict.fromkeys(_derived(scenario))
    return [load_scenario(overlaid(base, changes)) for changes in mix]


def trained_in(about: Mapping[str, Any]) -> list[Scenario]:
    """Return the single scenarios that a checkpoint's header says it was trained in."""
    if "scenarios" in about or "scenario" not in about:
        return list(map(load_scenario, about.get("scenarios", ())))
    scenario = load_scenario(about["scenario"])
    names = _RECIPES.get(about.get("sha256", ""), ())
    recipes = (read_versioned(find_config("recipes", name), 2)[1] for name in names)
    return mixed(scenario, [changes for recipe in recipes for changes in recipe["mix"]])


def training_header(earlier: Mapping[str, Any], sources: Sequence[Scenario | Family]) -> dict[str, Any]:
    """Return the scenarios and families that an agent has met, after those in its `earlier` header."""
    scenarios = dict.fromkeys([*trained_in(earlier), *(source for source in sources if isinstance(source, Scenario))])
    families = list(earlier.get("families", ()))
    for source in sources:
        if isinstance(source, Family) and (stored := source.stored() | {"spans": _spans(source)}) not in families:
            families.append(stored)
    return {"scenarios": [scenario.stored() for scenario in scenarios]} | ({"families": families} if families else {})


def _spans(family: Family) -> dict[str, list[float] | None]:
    """Return the ends of each number that varies in a family, and None for any other field that varies."""
    draws = [family.draw(seed) for seed in range(_DRAWS)]
    spans = dict[str, Any]()
    for name in Scenario.model_fields:
        values = [getattr(draw, name) for draw in draws]
        if any(value != getattr(family.base, name) for value in values):
            is_number = all(isinstance(value, int | float) for value in values)
            spans[name] = _widened(min(values), max(values)) if is_number else None
    return spans


def _widened(low: float, high: float) -> list[float]:
    """Return a range of draws with a margin, since they miss the very ends of a real number's range."""
    margin = 0 if isinstance(low, int) else _MARGIN * (high - low)
    return [max(low - margin, 0.9 * low) if low >= 0 else low - margin, high + margin]


def scenarios_met(about: Mapping[str, Any]) -> list[Scenario]:
    """Return the scenarios in a checkpoint's header, and what the draws of each of its families share."""
    return [*trained_in(about), *_bases(about.get("families", ()))]


def _bases(families: Sequence[Mapping[str, Any]]) -> list[Scenario]:
    return [load_scenario(family["config"]) for family in families]


def warn_outside(
    who: str, trained: Sequence[Scenario], scenario: Scenario, families: Sequence[Mapping[str, Any]] = ()
) -> None:
    """Warn if an agent plays a scenario outside those that it was trained on.

    A number is inside if it lies between those of training. Anything else must have been met there.
    """
    if not (trained or families) or scenario in trained:
        return
    trained = [*trained, *_bases(families)]
    spans = [pair for family in families for pair in family["spans"].items()]
    skipped = {*BESIDE_DECISIONS, *objective_of(scenario).unused_fields, *(name for name, span in spans if not span)}
    skipped |= _derived(scenario) & frozenset().union(*map(_derived, trained))
    met = {name: [getattr(case, name) for case in trained] for name in Scenario.model_fields if name not in skipped}
    for name, span in spans:
        met.get(name, []).extend(span or ())
    if strange := [text for name, values in met.items() if (text := _outside(name, getattr(scenario, name), values))]:
        text = f"{who} plays outside what it was trained on, and may do badly: {'; '.join(strange)}."
        warnings.warn(text, OutsideTrainingWarning, stacklevel=3)


def _outside(name: str, value: Any, met: list[Any]) -> str:
    """Return how a field's value lies outside the values that training `met`, in words; empty if it is inside."""
    if as_written(value) in as_written(met):
        return ""
    numbers = [number for other in met if _is_numeric(name, other) for number in np.ravel(other)]
    if not (numbers and _is_numeric(name, value)):
        return f"{name} = {_brief(value)}, not {' or '.join(dict.fromkeys(map(_brief, met)))}"
    low = min(numbers)
    high = max(numbers)
    span = f"{low:g}" if low == high else f"{low:g} to {high:g}"
    return "" if low <= np.min(value) and np.max(value) <= high else f"{name} = {_brief(value)}, not {span}"


def _is_numeric(name: str, value: Any) -> bool:
    """Return whether a field's value is a number, or a list of numbers of one kind."""
    return isinstance(value, int | float) or name in ("sinr_db", "noise_dbm", "user_speed_mps")


def _brief(value: Any) -> str:
    return text if len(text := str(value)) < 50 else f"{text[:40]}…"


def check_sizes(who: str, control: type[Control], trained: dict[str, Any], scenario: Scenario) -> None:
    """Refuse other sizes M, N and K than an agent trained on, unless its control fits any."""
    changed = [name for name in _SIZES if trained[name] != getattr(scenario, name)]
    if changed and not control.fits_any_size:
        raise InputError(f"{who} fits only its own sizes: {mismatch(changed, trained, scenario)}.")
