"""A family: a distribution of scenarios, so that no policy can learn one hall by heart."""

import hashlib
import json
import math
import os
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from pass_env.scenario.config import PRESETS, Config, find_config, load_scenario, read_versioned
from pass_env.scenario.fields import OPTIONS, Scenario, field_of, overlaid
from pass_env.scenario.paths import as_written, beside
from pass_env.scenario.seeds import whole
from pass_env.scenario.stored import Trust, defused, restored_scenario
from pass_env.support.errors import InputError, check_keys
from pass_env.support.plugins import load_object, was_loaded
from pass_env.support.versions import check_version

FORMAT_VERSION = 1
SIZES = ("n_waveguides", "n_antennas", "n_users")
Vary = Mapping[str, Mapping[str, Any]] | Callable[[np.random.Generator], Mapping[str, Any]] | str
_FOLDER = "families"
_SHAPING = (*SIZES, "instants_per_frame", "episode_frames")  # the fields that decide the shapes of arrays
_WHOLE_FIELDS = (*SIZES, "episode_frames", "instants_per_frame", "max_active")
_SAMPLES = 1024  # of a function's draws, among which its largest sizes are looked for
_STREAM = 2**41  # sets a family's draws apart from the episode's, which have the same seed


class Family:
    """A distribution of scenarios. They share one objective.

    Args:
        config: What all of them have in common: a preset's name, a TOML path, a dict or a `Scenario`.
        vary: For each field that varies, `{"choose": [...]}`, or `{"low": a, "high": b}` with an optional `"log":
            True`. For fields that depend on each other, a function of a NumPy generator that returns fields, or its
            name as `file.py:name`.
        **overrides: Fields of `Scenario` that replace those of `config`.
    """

    def __init__(self, config: Config = None, vary: Vary | None = None, **overrides: Any) -> None:
        self.base = load_scenario(config, **overrides)
        self.vary = vary
        self._fields = self.base.model_dump(exclude_unset=True)
        self._function: Any = load_object(vary) if isinstance(vary, str) else vary
        if isinstance(vary, Mapping) or vary is None:
            self.vary = _checked_ranges(vary or {})
            self._function = None
        elif not callable(self._function):
            raise InputError("A family's vary is a dict from fields to their ranges, or a function of a generator.")
        self._refuse_varied(overrides)
        self.draw(0)
        for name, error in self._range_errors:
            if f"Invalid scenario: {name} = " in str(error):  # outside that field's own limits
                raise error

    def check_draws(self) -> None:
        """Refuse a family of which some draw would stop a run, as far as the ends of its ranges show."""
        for _, error in self._range_errors:
            raise error

    def _refuse_varied(self, settings: Mapping[str, Any]) -> None:
        """Refuse a setting that a draw would replace."""
        if not settings:
            return
        draws = self._samples if self._function else [self._drawn(0)]
        varied = {key for fields in draws for key in _dotted_keys(fields)}
        if fixed := sorted(varied.intersection(_dotted_keys(settings))):
            raise InputError(f"The family varies {fixed[0]}, so it cannot be set too.")

    @cached_property
    def _range_errors(self) -> list[tuple[str, InputError]]:
        """The fields with a choice, or an end of a range, that gives no scenario."""
        ranges: Any = {} if self._function else self.vary
        first = self._drawn(0)
        errors = []
        for name, spread in ranges.items():
            for value in _extremes(spread, name in _WHOLE_FIELDS):
                try:
                    self._scenario_with(first | {name: value}, f"with {name} = {value!r}")
                except InputError as error:
                    errors.append((name, error))
        return errors

    def draw(self, seed: int) -> Scenario:
        """Return the scenario of the episode with this `seed`."""
        return self._scenario_with(self._drawn(whole(seed, "The seed")), f"for seed {seed}")

    def _scenario_with(self, drawn: Mapping[str, Any], which: str) -> Scenario:
        if "objective" in drawn:
            raise InputError("A family's scenarios share one objective. Name it beside vary, and not in it.")
        try:
            return load_scenario(overlaid(self._fields, drawn))
        except InputError as error:
            raise InputError(f"The family's draw {which} is no scenario. {error}") from None

    def replace(self, /, **changes: Any) -> "Family":
        """Return the family with the fields in `changes` replaced. They must not be among those that it varies."""
        return Family(self.base, self.vary, **changes) if changes else self

    def stored(self) -> dict[str, Any]:
        """Return it as JSON values. A function stands there by its name, with a digest of its first draws."""
        values = {"format_version": FORMAT_VERSION, "config": self.base.stored_as_set()}
        if self._function is None:
            return values | {"vary": self.vary}
        name = self.vary if isinstance(self.vary, str) else getattr(self.vary, "__qualname__", type(self.vary).__name__)
        draws = json.dumps(self._samples, default=np.ndarray.tolist, sort_keys=True)
        return values | {"vary": as_written(name), "draws_sha256": hashlib.sha256(draws.encode()).hexdigest()[:16]}

    @cached_property
    def sizes(self) -> tuple[tuple[int, int, int], tuple[int, int, int]]:
        """The least and the largest M, N and K."""
        if self._function is None:
            ranges: Any = self.vary
            values = [_extremes(ranges[name], True) if name in ranges else [getattr(self.base, name)] for name in SIZES]
        else:
            values = [[fields.get(name, getattr(self.base, name)) for fields in self._samples] for name in SIZES]
        least, largest = ((int(m), int(n), int(k)) for m, n, k in (map(min, values), map(max, values)))
        return least, largest

    @cached_property
    def largest_draws(self) -> list[Scenario]:
        """Scenarios of which one is at least as large as any draw, in M, N, K, instants and frames together."""
        if self._function is None:
            ranges: Any = self.vary
            largest = {name: max(_extremes(ranges[name], True), key=_count) for name in _SHAPING if name in ranges}
            return [self._scenario_with(self._drawn(0) | largest, f"with {largest}")]
        seeds = {self._shape_of(fields): seed for seed, fields in enumerate(self._samples)}
        shapes = np.array(list(seeds))
        return [self.draw(seed) for shape, seed in seeds.items() if (shapes >= shape).all(axis=1).sum() == 1]

    @property
    def varies_shapes(self) -> bool:
        """Whether its draws differ in M, N, K, instants or frames."""
        if self._function is None:
            return any(name in self._drawn(0) for name in _SHAPING)
        return len(set(map(self._shape_of, self._samples))) > 1

    def _shape_of(self, drawn: Mapping[str, Any]) -> tuple[int, ...]:
        return tuple(_count(drawn.get(name, getattr(self.base, name))) for name in _SHAPING)

    @cached_property
    def _samples(self) -> list[dict[str, Any]]:
        return [self._drawn(seed) for seed in range(_SAMPLES)]

    def _drawn(self, seed: int) -> dict[str, Any]:
        rng = np.random.default_rng([seed, _STREAM])
        if self._function is None:
            ranges: Any = self.vary
            return {name: _value(name, spread, rng) for name, spread in ranges.items()}
        try:
            fields = self._function(rng)
        except Exception as error:
            raise InputError(f"A family's vary raised {error!r}.") from error
        if not isinstance(fields, Mapping):
            raise InputError(f"A family's vary must return a dict of fields, not a {type(fields).__name__}.")
        return {name: value.item() if isinstance(value, np.generic) else value for name, value in fields.items()}

    def __deepcopy__(self, memo: Any) -> "Family":
        return self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Family) and self.stored() == other.stored()

    def __hash__(self) -> int:
        return hash(self.base)


def _checked_ranges(vary: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Return checked ranges in the order of their names, so that draws do not depend on how the dict was written."""
    check_keys("scenario key", map(field_of, vary), Scenario.model_fields)
    ranges: dict[str, dict[str, Any]] = {}
    for name, spread in vary.items():
        is_table = isinstance(spread, Mapping) and all(isinstance(inner, Mapping) for inner in spread.values())
        if field_of(f"{name}.") == name and is_table:  # TOML reads `objective_options.b = {...}` so
            ranges |= _checked_ranges({f"{name}.{option}": inner for option, inner in spread.items()})
        elif _is_range(spread, name in _WHOLE_FIELDS):
            ranges[name] = json.loads(json.dumps(dict(spread), default=lambda value: value.tolist()))
        else:
            raise InputError(
                f"vary has {name} = {spread!r}. Write {{'choose': [...]}}, or {{'low': a, 'high': b}} with a ≤ b, and "
                f"with 'log': True only above 0.{' Both are whole numbers.' * (name in _WHOLE_FIELDS)}"
            )
    return dict(sorted(ranges.items()))


def _is_range(spread: Any, is_whole: bool) -> bool:
    if not isinstance(spread, Mapping):
        return False
    if spread.keys() == {"choose"}:
        return isinstance(spread["choose"], list | tuple | np.ndarray) and len(spread["choose"]) > 0
    if not {"low", "high"} <= spread.keys() <= {"low", "high", "log"}:
        return False
    ends = spread["low"], spread["high"]
    if not all(isinstance(end, Real) and math.isfinite(end) and (not is_whole or end % 1 == 0) for end in ends):
        return False
    return ends[0] <= ends[1] and spread.get("log", False) in ((False, True) if ends[0] > 0 else (False,))


def _extremes(spread: Mapping[str, Any], is_whole: bool) -> list[Any]:
    """Return every choice, or a range's two ends. Those of real numbers are never drawn, so they move in a little."""
    if "choose" in spread:
        return spread["choose"]
    margin = 0 if is_whole else 1e-9 * (spread["high"] - spread["low"])
    return [spread["low"] + margin, spread["high"] - margin]


def _count(value: Any) -> int:
    return int(value or 0)


def _dotted_keys(fields: Mapping[str, Any]) -> Iterable[str]:
    """Yield the keys of scenario fields, with one such as `objective_options.weight` for each option in a table."""
    for key, value in fields.items():
        if key in OPTIONS and isinstance(value, Mapping) and value:
            yield from (f"{key}.{option}" for option in value)
        else:
            yield key


def _value(name: str, spread: Mapping[str, Any], rng: np.random.Generator) -> Any:
    if "choose" in spread:
        return spread["choose"][rng.integers(len(spread["choose"]))]
    low = spread["low"]
    high = spread["high"] + (name in _WHOLE_FIELDS)
    part = rng.random()
    value = low * (high / low) ** part if spread.get("log") else low + (high - low) * part
    return min(int(value), int(spread["high"])) if name in _WHOLE_FIELDS else value


def family_names() -> list[str]:
    return sorted(path.stem for path in (PRESETS / _FOLDER).glob("*.toml"))


def load_family(source: "Family | str | os.PathLike[str]", **overrides: Any) -> Family:
    """Build a family.

    Args:
        source: A shipped family's name, a TOML file's path, a `Family` or what its `stored` gave.
            The file holds `vary`, any `config`, and
            fields of `Scenario`.
        **overrides: Fields of `Scenario` that the family does not vary.

    Returns:
        The checked `Family`.
    """
    if isinstance(source, Family):
        return source.replace(**overrides)
    if isinstance(source, Mapping) and {"config", "vary"} <= source.keys():
        return restored_family(source).replace(**overrides)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"family must be a Family, a shipped one's name or a path, not {type(source).__name__}.")
    path = find_config(_FOLDER, source)
    values = read_versioned(path, FORMAT_VERSION)[1]
    if "vary" not in values:
        raise InputError(f"{path} has no vary, so it is no family. Give a scenario as config.")
    config = _beside(path, values.pop("config", None))
    vary = _beside(path, values.pop("vary"))
    try:
        base = overlaid(load_scenario(config).model_dump(exclude_unset=True), values)
        family = Family(base, vary, **overrides)
        family._refuse_varied(values)
        return family
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _beside(path: Path, name: Any) -> Any:
    """Return a name with any file in it taken as relative to the family's file."""
    is_beside = isinstance(name, str) and (path.parent / name.partition(".py:")[0]).with_suffix(".py").is_file()
    is_beside |= isinstance(name, str) and name.endswith(".toml") and (path.parent / name).is_file()
    return beside(path, name) if is_beside else name


def restored_family(stored: Mapping[str, Any], is_trusted: Trust = was_loaded) -> Family:
    """Rebuild a family from what `Family.stored` gave. Using code in it that is not trusted is refused."""
    check_version(stored.get("format_version", 1), FORMAT_VERSION, "The stored family")
    vary = defused({"vary": stored["vary"]}, is_trusted)["vary"]
    if isinstance(vary, str) and ":" not in vary:
        raise InputError(f"The stored family draws by the function {vary!r}. Give that family yourself.")
    return Family(restored_scenario(stored["config"], is_trusted), vary)


def family_of(source: Any) -> Family | None:
    """Return the family that `source` is, names or plays: it may also be an environment. None for a single scenario."""
    if isinstance(source, str | os.PathLike):
        is_file = Path(source).is_file() and "vary" in read_versioned(Path(source), FORMAT_VERSION)[1]
        return load_family(source) if is_file or str(source) in family_names() else None
    if isinstance(source, Family):
        return source
    core: Any = getattr(source, "unwrapped", None)
    if hasattr(core, "family") or not hasattr(core, "get_attr"):
        return getattr(core, "family", None)
    return core.get_attr("family")[0] if getattr(core, "has_attr", bool)("family") else None


def example_of(source: Scenario | Family) -> Scenario:
    return source.draw(0) if isinstance(source, Family) else source


Source = TypeVar("Source", bound=Scenario | Family)


def on_trace_part(source: Source, part: str) -> Source:
    """Return the scenario or family on the "training" or "test" `part` of any trace, unless it names a part."""
    example = example_of(source)
    return source.replace(trace_part=part) if example.trace and not example.trace_part else source  # type: ignore[return-value]


def refuse_family(source: Any, command: str) -> None:
    if family_of(source):
        raise InputError(f"{command} takes one scenario, and not a family. Give it family.draw(seed).")
