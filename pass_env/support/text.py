"""Read a text file of a limited size, gzipped or not."""

import gzip
import zlib
from pathlib import Path

import charset_normalizer

from pass_env.support.errors import InputError

# A table of numbers has too few letters to tell further code pages apart, and some of those would swallow a comma.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "utf_16_le", "utf_16_be", "cp1252", "latin_1"]
_ANY_MESS = 9.0  # nor does it look like prose, so no reading is ruled out for that


def read_text(path: Path, limit_bytes: int) -> str:
    """Return a file's text, with \\n line ends."""
    content = _read_bytes(path, limit_bytes)
    readings = charset_normalizer.from_bytes(content, cp_isolation=_ENCODINGS, threshold=_ANY_MESS)
    # They come best first, as prose. But no other text has valid UTF-8 sequences by chance.
    reading = max(readings, key=lambda match: match.encoding == "utf_8" and match.multi_byte_usage > 0, default=None)
    text = str(reading)
    if reading is None or "\0" in text:
        raise InputError(f"{path} is not a text file, or is cut short. Save it as CSV or plain text in UTF-8.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _read_bytes(path: Path, limit_bytes: int) -> bytes:
    try:
        if path.stat().st_size > limit_bytes:
            raise InputError(f"{path} is larger than the limit of {limit_bytes / 1e6:g} MB.")
        with path.open("rb") as file:
            is_gzip = file.peek(2).startswith(b"\x1f\x8b")
            content = (gzip.GzipFile(fileobj=file) if is_gzip else file).read(limit_bytes + 1)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is a damaged gzip file ({error}).") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(content) > limit_bytes:
        raise InputError(f"{path} unpacks to more than the limit of {limit_bytes / 1e6:g} MB.")
    return content
