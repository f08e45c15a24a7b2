"""Run folders: each records what made it, and is never taken over by other work without `force`."""

import errno
import json
import re
import sys
import tempfile
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from experts.runs.ownership import Ownership
from experts.runs.provenance import changes_since, provenance
from pass_env import InputError
from pass_env.files.atomic import patiently, write_json, writing
from pass_env.scenario.paths import as_written
from pass_env.scenario.stored import migrated
from pass_env.support.fingerprints import is_comparable
from pass_env.support.versions import check_version

FORMAT_VERSION = 2
RECORD = "run.json"
_LOCK = ".lock"
CODE = "_sha256"  # ends the key of the digest of a user's function
READS = "_reads"  # ends the key of the digests of the values that it reads


def read_record(folder: Path) -> dict[str, Any] | None:
    """Return a folder's run.json, or None if it has none of ours."""
    try:
        record = json.loads((folder / RECORD).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    if not isinstance(record, dict) or not isinstance(record.get("settings"), dict):
        return None
    check_version(record.get("format_version"), FORMAT_VERSION, folder / RECORD)
    is_first = record["format_version"] == 1
    return migrated(record, _control_in(record["settings"]) if is_first else None)


def _control_in(settings: dict[str, Any]) -> Any:
    return settings.get("control") or settings.get("recipe", {}).get("control")


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other runs out of a folder. The system lets go of the lock when this process ends, however it does."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; --out must name a folder.")
    lock = FileLock(folder / _LOCK, timeout=0)
    with writing(folder / _LOCK):
        folder.mkdir(parents=True, exist_ok=True)
        if can_lock := _has_locks(folder):
            with suppress(Timeout):
                lock.acquire()
    if not can_lock:
        warnings.warn(f"The file system of {folder} has no locks. Start no other run there meanwhile.", stacklevel=3)
    elif not lock.is_locked:
        raise InputError(f"Another run is writing to {folder}. Wait for it to end, or choose another --out.")
    try:
        yield
    finally:
        lock.release()


def _has_locks(folder: Path) -> bool:
    """Return whether the folder's file system has locks.

    Some network file systems have none. filelock would then fail, or leave a marker that outlives a killed run.
    """
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder, prefix=_LOCK) as file:
        try:
            fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in (errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.ENOSYS)
    return True


@contextmanager
def run_folder(
    folder: Path,
    command: str,
    settings: dict[str, Any],
    outputs: Collection[str],
    force: bool,
    leftovers: Iterable[Path] = (),
) -> Iterator[bool]:
    """Make `folder` this run's, and keep it `locked` for the block. Yields whether it was this run's already.

    `outputs` are the files that the run writes. `force` deletes what this command wrote there before, and `leftovers`,
    which are working files that are known to be ours by their content.
    """
    with locked(folder):
        record = read_record(folder)
        settings = _as_stored(settings)
        is_continued = not force and _is_same_run(folder, record, command, settings)
        ownership = Ownership(folder)
        if record and not ownership.is_recorded and _had_same_outputs(record, command, settings):
            ownership.adopt(command, outputs)
        ownership.refuse_others([*outputs] if record or ownership.is_recorded else [*outputs, RECORD])
        if force:
            remove(folder, [*outputs, *ownership.written_by(command), *leftovers])
        ownership.claim(command, outputs)
        if not is_continued:
            record = {"format_version": FORMAT_VERSION, "command": command, "settings": settings, **provenance()}
            write_json(folder / RECORD, record)
        try:
            yield is_continued
        finally:
            ownership.settle(command, outputs)


def _is_same_run(folder: Path, record: dict[str, Any] | None, command: str, settings: dict[str, Any]) -> bool:
    """Return True if the folder holds this run, and False if it is free. Anything else in it is refused."""
    if record:
        changed = differences(record["settings"], settings) if record.get("command") == command else ["command"]
        if changed:
            raise InputError(
                f"{folder} {_refusal(record, settings, changed)} Choose another --out, or pass --force to replace them."
            )
    elif any(not path.name.startswith(".") for path in folder.iterdir()):
        raise InputError(f"{folder} is not empty. Choose another --out, or pass --force to write into it.")
    return bool(record)


def _had_same_outputs(record: dict[str, Any], command: str, settings: dict[str, Any]) -> bool:
    """Return whether a run that did not list its files wrote those that this one writes."""
    return record.get("command") == command and ("drops" in record["settings"]) == ("drops" in settings)


def replace_settings(folder: Path, record: dict[str, Any], settings: dict[str, Any]) -> None:
    """Store new settings for a run that goes on. Its record keeps the versions that it began with."""
    write_json(folder / RECORD, record | {"format_version": FORMAT_VERSION, "settings": _as_stored(settings)})


def _as_stored(settings: dict[str, Any]) -> dict[str, Any]:
    """Return the settings as they read from JSON."""
    return as_written(json.loads(json.dumps(settings, default=lambda numpy_number: numpy_number.tolist())))


def _refusal(record: dict[str, Any], settings: dict[str, Any], changed: list[str]) -> str:
    """Return in words why the folder's record is another run's."""
    old, new = (dict(run.get("policies", ())) for run in (record["settings"], settings))
    if (edits := edits_in(changed)) and all(key.endswith(CODE) or READS in key for key in changed):
        return f"holds the results of another version of {edits}."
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
        patiently(path, partial(path.unlink, missing_ok=True))
        with suppress(OSError):
            for parent in path.relative_to(folder).parents[:-1]:
                (folder / parent).rmdir()


@contextmanager
def run_file(
    out: Path, name: str, suffixes: Collection[str], command: str, settings: dict[str, Any], force: bool
) -> Iterator[Path]:
    """Yield where a command's one file goes: `out` if that has one of these suffixes, or else `name` in that folder."""
    if out.suffix.lower() not in suffixes:
        with run_folder(out, command, settings, [name], force):
            yield out / name
    elif out.exists() and not force:
        raise InputError(f"{out} exists. Choose another --out, or pass --force to replace it.")
    else:
        yield out


def differences(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    """Return the keys, at any depth, whose values differ."""
    changed = []
    for key in dict.fromkeys([*old, *new]):
        then = old.get(key)
        now = new.get(key)
        if key.endswith(READS):  # a record need not have them all
            changed += [
                f"{key} {name}" for name, digest in (now or {}).items() if (then or {}).get(name, digest) != digest
            ]
        elif isinstance(then, dict) and isinstance(now, dict):
            changed += differences(then, now)
        elif then != now and not _is_undecided(key, then, now):
            changed.append(key)
    return changed


def _is_undecided(key: str, then: Any, now: Any) -> bool:
    """Return whether these are digests of code that say nothing of each other. Replaying episodes then decides."""
    return key.endswith(CODE) and isinstance(then, str) and isinstance(now, str) and not is_comparable(then, now)


def edits_in(changed: list[str]) -> str:
    """Return in words which of the user's functions these `differences` show to be edited; empty for none."""
    for kind in ("objective", "channel_model"):
        if f"{kind}{CODE}" in changed:
            return f"the {kind}: its function has been edited since"
        if names := [re.split("[ :]", key)[-1] for key in changed if key.startswith(f"{kind}{READS}")]:
            return f"the {kind}: its function reads {', '.join(dict.fromkeys(names))}, which has been edited since"
    return ""
