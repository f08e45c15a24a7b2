"""Find and read TOML configuration: scenarios, recipes and studies, shipped or the user's own."""

import os
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pass_env.scenario import limits
from pass_env.scenario.fields import OPTIONS, Scenario, field_of, merged
from pass_env.scenario.paths import beside
from pass_env.support.errors import InputError, Model, check_keys, unknown, validated
from pass_env.support.text import read_text
from pass_env.support.versions import check_version

FORMAT_VERSION = 1
Config = Scenario | Mapping[str, Any] | str | os.PathLike[str] | None

_INSTALLED = Path(__file__).parents[1] / "presets"
PRESETS = _INSTALLED if _INSTALLED.is_dir() else Path(__file__).parents[2] / "configs"


def find_config(folder: str, name: str | os.PathLike[str]) -> Path:
    """Return the shipped preset of that name in `folder`, or else the file at that path."""
    presets = {path.stem: path for path in (PRESETS / folder).glob("*.toml")}
    path = presets.get(str(name), Path(name).expanduser())
    if not path.is_file() and not path.suffix and len(path.parts) == 1:
        raise unknown("preset", str(name), presets)
    return path


def read_config(path: Path, model: type[Model], kind: str, overrides: dict[str, Any]) -> Model:
    values = read_versioned(path, FORMAT_VERSION)[1]
    try:
        return validated(model, merged(values, overrides), kind)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_versioned(path: Path, latest: int) -> tuple[int, dict[str, Any]]:
    """Return a TOML file's version and values, with keys in lower case.

    Traces and functions are relative to the file.
    """
    text = read_text(path, limits.CONFIG_BYTES)
    if not text.strip():
        raise InputError(f"{path} is empty.")
    try:
        values = tomllib.loads(text.replace("\u00a0", " "))  # as pasted from a web page
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write `key = value`, with a decimal point in numbers, "
            "quotes around text, and / in paths."
        ) from None
    values = _tidied(values, path)
    check_version(version := values.pop("format_version", latest), latest, path)
    return version, values


def _tidied(value: Any, path: Path) -> Any:
    if isinstance(value, list):
        return [_tidied(item, path) for item in value]
    if not isinstance(value, dict):
        return value
    table: dict[str, Any] = {}
    for key, item in value.items():
        if _lowered(key) in table:
            raise InputError(f"{path} sets {key.lower()!r} twice.")
        table[_lowered(key)] = item if key.lower() in OPTIONS else _tidied(item, path)
    if isinstance(table.get("trace"), str):
        table["trace"] = beside(path, table["trace"].replace("\\", "/"))
    for key in ("objective", "channel_model", "mobility"):
        file, _, name = str(table.get(key)).rpartition(":")
        if file.endswith(".py") and (path.parent / file).is_file():
            table[key] = beside(path, f"{file}:{name}")
    return table


def _lowered(key: str) -> str:
    """Return a key in lower case. A function's option is a Python name, and keeps its case."""
    field, dot, option = key.partition(".")
    return field.lower() + dot + (option if field.lower() in OPTIONS else option.lower())


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Return `key=value` strings as a dict. Values are TOML; `none` is None and anything else is plain text."""
    values: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not key:
            raise InputError(f"Expected key=value, not {assignment!r}.")
        try:
            values[_lowered(key)] = None if text.lower() == "none" else tomllib.loads(f"v = {text}")["v"]
        except tomllib.TOMLDecodeError:
            values[_lowered(key)] = text
    return values


def scenario_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """Return `key=value` strings whose keys must be scenario fields."""
    values = parse_assignments(assignments)
    check_keys("scenario key", map(field_of, values), Scenario.model_fields)
    return values


def load_scenario(config: Config = None, **overrides: Any) -> Scenario:
    """Build a scenario.

    Args:
        config: A preset's name, a TOML file's path, a dict of fields or a `Scenario`. None is the default scenario.
        **overrides: Fields of `Scenario` that replace those of `config`.

    Returns:
        The checked `Scenario`.
    """
    if isinstance(config, Scenario):
        return config.replace(**overrides) if overrides else config
    if config is None or isinstance(config, Mapping):
        return validated(Scenario, merged(dict(config or {}), overrides), "scenario")
    if not isinstance(config, str | os.PathLike):
        raise InputError(f"config must be a preset name, path, dict or Scenario, not {type(config).__name__}.")
    return read_config(find_config("scenarios", config), Scenario, "scenario", overrides)


def scenario_of(source: Any) -> Scenario:
    """Return the `Scenario` of `source`: any environment, batch or SB3 VecEnv, or what `load_scenario` takes."""
    if hasattr(source, "simulator"):
        return source.simulator.scenario
    if hasattr(source, "get_attr"):
        return source.get_attr("scenario")[0]
    if hasattr(source, "vary"):
        raise InputError("This takes one scenario, and not a family. Give it family.draw(seed).")
    if not hasattr(source, "unwrapped"):
        return load_scenario(source)
    if hasattr(source.unwrapped, "get_attr"):
        return scenario_of(source.unwrapped)
    if not hasattr(source.unwrapped, "scenario"):
        raise InputError(f"{source.unwrapped} is not a pass-gym environment.")
    return source.unwrapped.scenario
