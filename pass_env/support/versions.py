"""The version check that every stored format goes through."""

from pathlib import Path

from pass_env.support.errors import InputError


def check_version(found: object, supported: int, path: Path | str) -> None:
    if not isinstance(found, int) or found < 1:
        raise InputError(f"{path} has format_version {found!r}; it must be a whole number from 1.")
    if found > supported:
        raise InputError(
            f"{path} has format_version {found}, but this pass-gym reads up to {supported}. Upgrade pass-gym."
        )
