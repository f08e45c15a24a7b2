"""Run folders: each records what made it, and is never taken over by other work without `force`."""

import json
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from experts.runs.provenance import changes_since, provenance
from pass_env import InputError
from pass_env.files.atomic import write_json
from pass_env.support.versions import check_version

FORMAT_VERSION = 1
RECORD = "run.json"


def read_record(folder: Path) -> dict[str, Any] | None:
    """A folder's run.json, or None if it has none of ours."""
    try:
        record = json.loads((folder / RECORD).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    if not isinstance(record, dict) or not isinstance(record.get("settings"), dict):
        return None
    check_version(record.get("format_version"), FORMAT_VERSION, folder / RECORD)
    return record


def prepare_folder(
    folder: Path, command: str, settings: dict[str, Any], outputs: Iterable[str | Path], force: bool
) -> bool:
    """Make `folder` this run's. True if it already was, so that the work in it can be continued.

    `force` deletes `outputs`, which are the files that this command writes, and no others.
    """
    settings = json.loads(json.dumps(settings, default=lambda number: number.tolist()))  # numpy's, from a caller
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; --out must name a folder.")
    if force:
        remove(folder, outputs)
    elif record := read_record(folder):
        changed = differences(record["settings"], settings) if record.get("command") == command else ["command"]
        if not changed:
            return True
        raise InputError(
            f"{folder} {_refusal(record, settings, changed)} Choose another --out, or pass --force to replace them."
        )
    elif folder.exists() and any(not path.name.startswith(".") for path in folder.iterdir()):
        raise InputError(f"{folder} is not empty. Choose another --out, or pass --force to write into it.")
    record = {
        "format_version": FORMAT_VERSION,
        "command": command,
        "settings": settings,
        **provenance(),
    }
    write_json(folder / RECORD, record)
    return False


def _refusal(record: dict[str, Any], settings: dict[str, Any], changed: list[str]) -> str:
    """Policies of the same names differ because their sources, defaults or arithmetic do, so say what has changed."""
    old, new = (dict(one.get("policies", ())) for one in (record["settings"], settings))
    if changed == ["objective_sha256"]:
        return "holds the results of another version of the objective: its function has been edited since."
    if set(changed) - {"policies", "policies_sha256"} or list(old) != list(new):
        return f"holds the results of another run (it differs in {', '.join(changed[:5])})."
    which = " and ".join(repr(name) for name in new if old[name] != new[name]) or "a policy"
    if changes := changes_since(record):
        return f"holds results that were written {' and '.join(changes)}, and {which} is no longer what it was there."
    return f"holds the results of another run (it differs in policies: {which} has other options, weights or code)."


def remove(folder: Path, files: Iterable[str | Path]) -> None:
    """Delete these files of a folder, and any inner folder that this leaves empty."""
    for path in [file if isinstance(file, Path) else folder / file for file in files]:
        if path.is_dir() and not path.is_symlink():
            raise InputError(f"{path} is a folder, where this command writes a file. Move it, or choose another --out.")
        path.unlink(missing_ok=True)
        with suppress(OSError):
            for parent in path.relative_to(folder).parents[:-1]:
                (folder / parent).rmdir()


def prepare_file(
    out: Path, name: str, suffixes: Collection[str], command: str, settings: dict[str, Any], force: bool
) -> Path:
    """Where a command's one file goes: to `out` if that has one of these suffixes, or else to `name` in that folder."""
    if out.suffix.lower() not in suffixes:
        prepare_folder(out, command, settings, [name], force)
        return out / name
    if out.exists() and not force:
        raise InputError(f"{out} exists. Choose another --out, or pass --force to replace it.")
    return out


def differences(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    """The keys, at any depth, whose values differ."""
    changed = []
    for key in dict.fromkeys([*old, *new]):
        if isinstance(old.get(key), dict) and isinstance(new.get(key), dict):
            changed += differences(old[key], new[key])
        elif old.get(key) != new.get(key):
            changed.append(key)
    return changed
