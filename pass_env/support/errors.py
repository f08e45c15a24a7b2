"""The error raised for a user's mistake, and helpers that word it."""

import difflib
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

Model = TypeVar("Model", bound=BaseModel)


class InputError(ValueError):
    """Something the user gave is wrong. The message names the cause."""


class KeywordError(InputError, TypeError):
    """A constructor got a keyword that it lacks. TorchRL tries keywords out, and reads Python's own wording."""


class WriteError(InputError, OSError):
    """A file could not be written. The message names it, and the cause."""


class TooLargeError(InputError, MemoryError):
    """What was asked for does not fit in the memory that this process may use."""


class OutsideTrainingWarning(UserWarning):
    """An agent plays a scenario unlike those that it trained on."""


@contextmanager
def memory_for(what: str, advice: str) -> Iterator[None]:
    """Turn a failure to allocate into a message. `advice` names what to lower."""
    try:
        yield
    except TooLargeError:
        raise
    except MemoryError:
        raise TooLargeError(f"{what} take more memory than this process may use. Lower {advice}.") from None


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Return an error for a name that does not exist, with the nearest one that does."""
    names = sorted(known)
    text = str(name).lower()
    near = difflib.get_close_matches(text, names, n=1) or [n for n in names if text and text in n]
    hint = f"Did you mean {near[0]!r}?" if near else f"Choose from: {', '.join(names) or '(there are none)'}."
    return InputError(f"Unknown {kind} {name!r}. {hint}")


def check_keys(kind: str, given: Iterable[str], known: Collection[str]) -> None:
    if strangers := [key for key in given if key not in known]:
        raise unknown(kind, strangers[0], known)


def validated(model: type[Model], values: Mapping[str, Any], kind: str) -> Model:
    """Build a pydantic model, turning its error report into one readable message."""
    check_keys(f"{kind} key", (key.partition(".")[0] for key in map(str, values)), model.model_fields)
    try:
        return model(**values)
    except ValidationError as error:
        problems: dict[object, str] = {}
        for item in error.errors():
            message = item["msg"].removeprefix("Value error, ")
            field = item["loc"][0] if item["loc"] else None
            if isinstance(item.get("ctx", {}).get("error"), InputError):
                raise item["ctx"]["error"] from None  # a nested part has worded its own mistake
            if field in values:
                message = f"{field} = {values[str(field)]!r}: {message}"
            elif field:
                message = f"{field}: {message}"
            problems.setdefault(field, message)
        raise InputError(f"Invalid {kind}: {'; '.join(problems.values())}") from None
