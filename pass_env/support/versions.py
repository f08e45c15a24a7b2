"""The version check that every stored format goes through."""

from pathlib import Path

from pass_env.support.errors import InputError


def check_version(version: object, supported: int, path: Path | str) -> None:
    if not isinstance(version, int) or version < 1:
        raise InputError(f"{path} has format_version {version!r}; it must be a whole number from 1.")
    if version > supported:
        raise InputError(
            f"{path} has format_version {version}, but this pass-gym reads up to {supported}. Upgrade pass-gym."
        )
