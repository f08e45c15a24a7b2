"""Say once that kernels are being compiled, however many of a program's worker processes do it."""

import atexit
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from pass_env.compiled.mode import HOOKED, NEWEST
from pass_env.compiled.threads import in_worker, main_pid


def _marker() -> Path:
    return Path(tempfile.gettempdir()) / f"pass-gym-compiling-{main_pid()}"


@cache
def announce() -> None:
    try:
        _marker().touch(exist_ok=False)
    except FileExistsError:
        return
    except OSError:  # with nowhere to leave word, only the main process speaks
        if in_worker():
            return
    text = "pass-gym is compiling kernels: a few seconds for each feature, on its first use only."
    faster = f" With numba {NEWEST[0]}.{NEWEST[1]} they compile several times as fast, and run faster too."
    print(text if HOOKED else text + faster, file=sys.stderr)


@atexit.register
def _remove_marker() -> None:
    if not in_worker():
        with suppress(OSError):
            _marker().unlink()
