"""Say once that kernels are being compiled, however many of a program's worker processes do it."""

import multiprocessing.util
import os
import sys
import tempfile
from functools import cache
from pathlib import Path

from pass_env.threads import main_pid


@cache
def announce() -> None:
    try:
        marker = Path(tempfile.gettempdir()) / f"pass-gym-compiling-{main_pid()}"
        marker.touch(exist_ok=False)
    except FileExistsError:
        return
    except OSError:  # with nowhere to leave word, only the main process speaks
        if os.getpid() != main_pid():
            return
    else:  # unlike atexit, this also runs when a worker ends
        multiprocessing.util.Finalize(None, marker.unlink, kwargs={"missing_ok": True}, exitpriority=0)
    print("pass-gym is compiling kernels: a few seconds for each feature, on its first use only.", file=sys.stderr)
