"""Compiled kernels on disk: one self-checking file for each signature, and no index.

numba's own cache numbers a function's files and lists them in an index, with no lock. Two processes that compile
different signatures at once can then leave one's code under the other's name. Here a file's name follows from its
signature, and its checksum covers both, so a file that is torn, cut short or misplaced is simply compiled again.
"""

import hashlib
import os
import pickle
import re
import sys
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import cloudpickle
import numba
import numpy as np

from pass_env.compiled.mode import HOOKED

_TOOLS = (sys.version_info[:2], numba.__version__, np.__version__, HOOKED, numba.config.BOUNDSCHECK, numba.config.OPT)


class Entries:
    """Takes the place of numba's `IndexDataCacheFile`, for one kernel."""

    def __init__(self, folder: Path, stem: str, digest: str) -> None:
        self.folder = folder
        self.stem = stem
        self.digest = digest

    def _located(self, key: tuple) -> tuple[Path, bytes]:
        """Return an entry's path and label. `key` is numba's: the signature, the processor, and hashes of the code."""
        label = f"{self.stem} {self.digest} {_spelt(key[0])} {key[1]} {_TOOLS}".encode()
        return self.folder / f"{self.stem}-{self.digest}-{hashlib.sha256(label).hexdigest()[:16]}.nbc", label

    def load(self, key: tuple) -> Any:
        path, label = self._located(key)
        with suppress(OSError, ImportError, AttributeError):  # the last two if a type that it names has moved
            data = path.read_bytes()
            if data[:32] == hashlib.sha256(label + data[32:]).digest():
                return pickle.loads(data[32:])
        return None

    def save(self, key: tuple, compiled: Any) -> None:
        path, label = self._located(key)
        data = cloudpickle.dumps(compiled)
        partial = path.with_suffix(f".{uuid.uuid4().hex[:8]}")  # process ids repeat across a cluster's machines
        with suppress(OSError):  # a full disk costs only the next start's time
            try:
                partial.write_bytes(hashlib.sha256(label + data).digest() + data)
                os.replace(partial, path)
            finally:
                partial.unlink(missing_ok=True)
            self._clear_outdated()

    def flush(self) -> None:
        """Part of numba's interface. An entry is never out of date under its own name."""

    def _clear_outdated(self) -> None:
        ours = re.compile(rf"{re.escape(self.stem)}-.*\.nbc")
        for path in self.folder.iterdir():
            if ours.fullmatch(path.name) and self.digest not in path.name:
                path.unlink(missing_ok=True)


def _spelt(kind: Any) -> str:
    """Return a signature as text, with the field names that numba leaves out of its named tuples."""
    if isinstance(kind, tuple | numba.types.BaseTuple):
        named = getattr(kind, "instance_class", None)
        head = f"{named.__module__}.{named.__qualname__}{named._fields}" if named else type(kind).__name__
        return f"{head}({', '.join(map(_spelt, kind))})"
    return str(kind)


def attach(dispatcher: Any, stem: str, digest: str) -> None:
    """Cache a dispatcher's code in the folder that numba chooses. Where that cannot be done safely, do not cache."""
    try:
        dispatcher.enable_caching()
    except RuntimeError:  # neither the installation nor the user's cache folder is writable
        return
    if hasattr(dispatcher._cache, "_cache_file"):
        dispatcher._cache._cache_file = Entries(Path(dispatcher.stats.cache_path), stem, digest)
    else:
        dispatcher._cache.disable()
