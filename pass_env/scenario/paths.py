"""The files that a scenario names: found from anywhere, and stored as they were written, with a digest."""

import hashlib
import os
import re
from functools import lru_cache
from pathlib import Path
from typing import Any

from pass_env.scenario import limits
from pass_env.support.errors import InputError

# Between the config's folder and the path as it was written. It changes no path, and survives dumps and workers.
_SEAM = "/././"
# Hidden files, and the notes and indexes that come with GeoLife, Cabspotting and T-Drive.
_NOT_DATA = re.compile(r"[._].*|(readme|licen[cs]e|labels)(\.\w+)?|thumbs\.db|desktop\.ini|.*\.(md|pdf)", re.I)


def beside(config: Path, written: str) -> str:
    """Return the absolute form of a path that is `written` in the file `config`."""
    if Path(written).expanduser().is_absolute():
        return written
    return f"{config.absolute().parent}{_SEAM}{written}"


def without_seam(path: str | None) -> str | None:
    """Return a path from `beside` as the plain absolute one."""
    return path and path.replace(_SEAM, os.sep)


def as_written(value: Any) -> Any:
    """Return JSON values in which every path from `beside` is again as its config wrote it."""
    if isinstance(value, dict):
        return {as_written(key): as_written(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_written(item) for item in value]
    return value.rpartition(_SEAM)[2] if type(value) is str else value


def trace_files(path: Path) -> list[Path]:
    """Return the file itself, or a folder's data files at any depth, in order of name."""
    if not path.is_dir():
        return [path]
    entries = (file for file in sorted(path.rglob("*")) if file.is_file())
    files = [file for file in entries if not any(map(_NOT_DATA.fullmatch, file.relative_to(path).parts))]
    if not files:
        raise InputError(f"{path} is a folder with no trace file in it.")
    if sum(file.stat().st_size for file in files) > limits.TABLE_BYTES:
        raise InputError(f"The files in {path} are larger than the limit of {limits.TABLE_BYTES / 1e6:g} MB in all.")
    return files


def trace_digest(trace: str) -> str | None:
    """Return the SHA-256 of a trace's file or files, or None if they cannot be read from here."""
    try:
        files = trace_files(Path(trace).expanduser())
        digests = [_file_digest(file.absolute(), file.stat().st_mtime_ns, file.stat().st_size) for file in files]
    except (OSError, InputError):
        return None
    return digests[0] if len(digests) == 1 else hashlib.sha256("".join(digests).encode()).hexdigest()


@lru_cache(maxsize=4096)
def _file_digest(path: Path, modified_ns: int, size: int) -> str:
    """Hash a file. Its time and size only key the cache."""
    if size > limits.TABLE_BYTES or not path.is_file():
        raise InputError(f"{path} is no file within the limit.")
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
