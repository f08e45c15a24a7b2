"""Decode a text file, whatever saved it."""

import codecs
import gzip
import zlib
from pathlib import Path

from pass_env.support.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, limit_bytes: int) -> str:
    """For tables, where a wrong code page is harmless: numbers are ASCII, and labels stay distinct in any reading."""
    return read_decoded(path, limit_bytes)[0]


def read_decoded(path: Path, limit_bytes: int) -> tuple[str, bool]:
    """A file's text with \\n line ends, from UTF-8, UTF-16, UTF-32 or a Windows code page, gzipped or not.

    Also whether its letters are a guess, since a code page cannot be told from its bytes.
    """
    try:
        if path.stat().st_size > limit_bytes:
            raise InputError(f"{path} is larger than the limit of {limit_bytes / 1e6:g} MB.")
        with path.open("rb") as file:
            is_gzip = file.peek(2).startswith(b"\x1f\x8b")
            data = (gzip.GzipFile(fileobj=file) if is_gzip else file).read(limit_bytes + 1)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is a damaged gzip file ({error}).") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > limit_bytes:
        raise InputError(f"{path} unpacks to more than the limit of {limit_bytes / 1e6:g} MB.")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:200].count(0) > len(data[:200]) / 3:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    for name in [encoding] if encoding else ["utf-8", "cp1252", "latin-1"]:
        try:
            text = data.decode(name)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
            return text, not name.startswith("utf")
    raise InputError(f"{path} is not a text file, or is cut short. Save it as CSV or plain text in UTF-8.")
