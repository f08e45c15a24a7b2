"""Write files so that a reader, or a crash, sees either the old content or the new."""

import csv
import errno
import io
import json
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pass_env.support.errors import WriteError

_PATIENCE_S = (0.05, 0.2, 0.75)  # on Windows, a virus scanner or an indexer holds a new file for a moment


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure of the system to write `path` into a message that names it."""
    try:
        yield
    except OSError as error:
        if isinstance(error, WriteError):
            raise
        advice = "Check the disk's space, your quota and the folder's permissions"
        raise WriteError(
            f"Cannot write {path}: {error.strerror or error}. {advice}, and run the command again."
        ) from error


@contextmanager
def replacing(path: Path, is_durable: bool = True) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path` if the block succeeds.

    Unless it `is_durable`, a power cut may leave the file empty. That suits one that is checked and made again.
    """
    temporary = path.with_name(f".partial-{os.getpid()}-{path.name}")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            if is_durable:
                flush(temporary)
            patiently(path, lambda: temporary.replace(path))
        finally:
            temporary.unlink(missing_ok=True)


def flush(path: Path) -> None:
    """Put a file's content on the disk, before its new name can get there."""
    with path.open("r+b") as file:
        try:
            os.fsync(file.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.EOPNOTSUPP):  # the file system has no such call
                raise


def patiently(path: Path, change: Callable[[], Any]) -> None:
    """Replace or delete `path`. Windows refuses both while another program holds the file open."""
    for pause_s in (*_PATIENCE_S, None):
        try:
            change()
            return
        except PermissionError as error:
            if pause_s is None:
                raise WriteError(
                    f"Cannot replace {path}: it is open in another program, or read-only. It is unchanged. "
                    "Close it, and run the command again."
                ) from error
            time.sleep(pause_s)


def check_room(path: Path, more_bytes: int) -> None:
    """Refuse unless the file `path` can grow by so much. It is for a library that crashes when a write fails."""
    probe = path.with_name(f".partial-{os.getpid()}-room")
    size = path.stat().st_size if path.exists() else 0
    with writing(path):
        try:
            with probe.open("wb") as file:
                file.seek(size)  # a limit on one file's size counts the hole, and a full disk does not
                file.writelines(bytes(min(more_bytes - done, 2**20)) for done in range(0, more_bytes, 2**20))
        finally:
            probe.unlink(missing_ok=True)


def write_bytes(path: Path, data: bytes) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(data)


def write_json(path: Path, value: Any) -> None:
    write_bytes(path, (json.dumps(value, indent=2, allow_nan=False) + "\n").encode())


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write rows as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writeheader()
    writer.writerows({key: _inert(value) for key, value in row.items()} for row in rows)
    write_bytes(path, text.getvalue().encode())


def _inert(value: Any) -> Any:
    risky = isinstance(value, str) and (value.lstrip().startswith(tuple("=+-@")) or value.startswith(("\t", "\r")))
    return f"'{value}" if risky else value
