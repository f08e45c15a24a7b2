"""A file as a user names it, with options after its path, as in `users.mat:name=pos:axes=KCD`."""

import re
from pathlib import Path
from typing import NamedTuple

from pass_env.support.errors import check_keys

_OPTIONS = re.compile(r"(?::\w+=[^:]*)+$")


class NamedFile(NamedTuple):
    """A path and its options."""

    path: Path
    options: dict[str, str]

    def with_option(self, key: str, value: str) -> str:
        """Return what a user would write to set this option too."""
        return ":".join([str(self.path), *(f"{name}={text}" for name, text in (self.options | {key: value}).items())])


def without_options(source: str) -> str:
    """Return the path in a file's name."""
    return source if Path(source).exists() else _OPTIONS.sub("", source)


def named_file(source: str | Path, known: tuple[str, ...]) -> NamedFile:
    """Return a file's path and options, which colons or commas separate."""
    path = without_options(str(source))
    parts = filter(None, re.split("[:,]", str(source).removeprefix(path)))
    options = dict(part.partition("=")[::2] for part in parts)
    check_keys("option of a file", options, known)
    return NamedFile(Path(path).expanduser(), options)


def split_sources(text: str) -> list[str]:
    """Split a list of sources at its commas, but not at those between a file's options."""
    return re.split(r",(?!\w+=[^/\\]*$)", text)
