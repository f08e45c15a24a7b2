"""The files of a trace that is a folder, as GeoLife, Cabspotting and T-Drive are."""

import re
from pathlib import Path

from pass_env.scenario import limits
from pass_env.support.errors import InputError

# Hidden files, and the notes and indexes that come with those data sets.
_NOT_DATA = re.compile(r"[._].*|(readme|licen[cs]e|labels)(\.\w+)?|thumbs\.db|desktop\.ini|.*\.(md|pdf)", re.I)


def trace_files(path: Path) -> list[Path]:
    """The file itself, or a folder's data files at any depth, in order of name."""
    if not path.is_dir():
        return [path]
    found = (file for file in sorted(path.rglob("*")) if file.is_file())
    files = [file for file in found if not any(map(_NOT_DATA.fullmatch, file.relative_to(path).parts))]
    if not files:
        raise InputError(f"{path} is a folder with no trace file in it.")
    if sum(file.stat().st_size for file in files) > limits.TABLE_BYTES:
        raise InputError(f"The files in {path} are larger than the limit of {limits.TABLE_BYTES / 1e6:g} MB in all.")
    return files
