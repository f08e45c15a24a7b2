"""The one reader of our versioned JSON files."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pass_env.scenario.stored import migrated
from pass_env.support.errors import InputError
from pass_env.support.versions import check_version


def read_json(path: Path, latest: int, content: str) -> dict[str, Any]:
    """Return a file of at most the version `latest`, with its scenarios migrated.

    `content` says what the file should hold, as in "a comparison's summary", for the message if it does not.
    """
    with refusing_damage(path, content):
        record = json.loads(path.read_bytes())
        check_version(record["format_version"], latest, path)
        return migrated(record)


@contextmanager
def refusing_damage(path: Path, content: str) -> Iterator[None]:
    """Turn a missing file, key or value in the block into one message that names the file."""
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError, AssertionError) as error:
        raise InputError(f"{path} does not hold {content} ({error!r}).") from None
