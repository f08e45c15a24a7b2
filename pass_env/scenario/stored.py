"""Scenarios as checkpoints, datasets and results hold them: brought up to date, and kept from running any code."""

import json
import re
from collections.abc import Callable, Mapping
from typing import Any

from pass_env.scenario.config import load_scenario
from pass_env.scenario.fields import FILE_FIELDS, WITHOUT_BUDGET, Scenario
from pass_env.scenario.paths import as_written
from pass_env.support.fingerprints import SHIPPED
from pass_env.support.plugins import STORED, load_object, was_loaded

Trust = Callable[[str], bool]  # whether the user has asked for the code of a reference such as "mine.py:rate"

_SCENARIO_KEYS = ("scenario", "scenarios", "first_draw", "config")
_HOLDER_KEYS = ("family", "families", "settings")
_CODE_FIELDS = ("objective", "channel_model", "mobility", "vary")
_FAMILIES = ("halls", "halls_large", "racks", "corridors", "rooms")
_SHIPPED_CODE = {f"pass_env.scenario.shipped:{name}" for name in _FAMILIES}
_WITHOUT_VARIABLES = ("power", "sum_rate", "min_rate")
_SORTING_CONTROLS = ("aim", "travel")
# What releases up to 0.5.0 stored for the shipped objectives. Any other digest is of a user's function of that name.
_RELEASED_DIGESTS = {
    "ad3b805fd5d0b2bb",  # tdma
    "5fe122ad86ce9e94",  # noma
    "3e463ec7dff11f05",  # noma
    "9563433afbed28a3",  # uplink
    "46081027218c5a58",  # secrecy
    "fde2ff6ca1974b13d72171980e01635c",  # delay
    "4e1d0b01b309f0d2",  # locating
    "610a584f56033ea8",  # ofdma
    "3f3919ba8a2aaac55399f6b7b6eaceb1",  # sensing
}


def migrated(record: Mapping[str, Any], old_control: Any = None) -> dict[str, Any]:
    """Return a stored record in which every scenario names the defaults that it was written under.

    `old_control` is the record's control, if it was written before variables followed the observed order of users.
    """
    updated = dict(record)
    if str(record.get("objective_sha256")).rpartition("-")[2] in _RELEASED_DIGESTS:  # after Python's version
        updated["objective_sha256"] = SHIPPED
        updated.pop("objective_reads", None)
    for keys, migrate in ((_SCENARIO_KEYS, migrated_scenario), (_HOLDER_KEYS, migrated)):
        for key in keys:
            if isinstance(part := record.get(key), Mapping):
                updated[key] = migrate(part, old_control)
            elif isinstance(part, list):
                updated[key] = [migrate(item, old_control) for item in part]
    if isinstance(tasks := record.get("tasks"), Mapping):  # of a suite, by name
        updated["tasks"] = {name: migrated(task) for name, task in tasks.items()}
    return updated


def migrated_scenario(values: Mapping[str, Any], old_control: Any = None) -> dict[str, Any]:
    """Return one stored scenario as `migrated` does."""
    objective = values.get("objective", "power")
    updated = {**values, "overdraft": None if objective in WITHOUT_BUDGET else values.get("overdraft", "free")}
    if old_control in _SORTING_CONTROLS and objective not in _WITHOUT_VARIABLES:
        updated["variable_order"] = "listed"
    return updated


def defused(value: Any, is_trusted: Trust = was_loaded, names_code: bool = False) -> Any:
    """Return stored JSON values in which every reference to code that is not trusted refuses to be loaded.

    It is the one check that keeps a stranger's file from choosing what runs, at any depth, as among a family's choices.
    """
    if isinstance(value, Mapping):
        return {key: defused(item, is_trusted, _names_code(key, names_code)) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [defused(item, is_trusted, names_code) for item in value]
    is_reference = names_code and isinstance(value, str) and ":" in value and not value.startswith(STORED)
    if is_reference and value not in _SHIPPED_CODE and not is_trusted(value):
        return STORED + value
    return value


def _names_code(key: str, is_within_code: bool) -> bool:
    return key in _CODE_FIELDS or (is_within_code and key == "choose")


def restored_scenario(values: Mapping[str, Any], is_trusted: Trust = was_loaded) -> Scenario:
    """Return the `Scenario` that a file holds, to be played. Using code in it that is not trusted is refused."""
    fields = defused(migrated_scenario(values), is_trusted)
    if fields["overdraft"] == "cut":  # the default, which then still follows a change of objective
        del fields["overdraft"]
    return load_scenario(fields)


def refuse_defused(values: Mapping[str, Any]) -> None:
    """Refuse now, rather than at its first use, any reference to code that `defused` has left in these values."""
    if reference := re.search(f'"{STORED}[^"]*"', json.dumps(values, ensure_ascii=False)):
        load_object(reference[0].strip('"'))


def with_paths_of(scenario: Scenario, values: Mapping[str, Any]) -> dict[str, Any]:
    """Return a stored scenario in which each file that `scenario` names alike is found where that one has it."""
    files = {name: getattr(scenario, name) for name in FILE_FIELDS}
    return {**values, **{name: path for name, path in files.items() if values.get(name, "") == as_written(path)}}
