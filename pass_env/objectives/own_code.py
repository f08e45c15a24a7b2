"""A user's function, by its name: finding it, calling it, telling when it has changed, and sending it to a worker."""

import copy
import hashlib
import inspect
import traceback
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import cloudpickle

from pass_env.support.contents import content_of, refill
from pass_env.support.errors import InputError, unknown
from pass_env.support.fingerprints import SHIPPED, code_digest, fingerprints_of
from pass_env.support.plugins import load_object, was_loaded
from pass_env.support.reads import containers_in, reads_of


@dataclass(frozen=True)
class Definition:
    """A user's function, with whatever else defines it."""

    function: Callable[..., Any]

    def _helpers(self) -> dict[str, Callable[..., Any]]:
        """Its further functions."""
        return {}

    def _settings(self) -> str:
        """What else decides its results."""
        return ""

    @cached_property
    def _rows_checked(self) -> set[int]:
        """The hashes of the scenarios in which its rows have proved independent."""
        return set()

    def _functions(self) -> dict[str, Callable[..., Any]]:
        return {"function": self.function} | self._helpers()

    @cached_property
    def _digest(self) -> str:
        return code_digest(self._functions(), self._settings())


Found = tuple[Any, str]  # a `Definition`, and a digest of the file that it came from
_SHELVES: dict[str, "Shelf"] = {}


class Shelf:
    """The functions of one `kind`, such as "objective", that this process knows. `others` are names that need none."""

    def __init__(self, kind: str, definition: type[Definition], register: str, others: Collection[str] = ()) -> None:
        self.kind = kind
        self.definition = definition
        self._register = register
        self._others = others
        self.registered: dict[str, Definition] = {}
        self.received: dict[str, Found] = {}  # from the main process, for a worker that has no such name or file
        self.shipped: dict[str, Definition] = {}  # a user's function of the same name comes first
        _SHELVES[kind] = self

    def has_met(self, name: str) -> bool:
        """Return whether finding it would run no code that this process has not been asked to run before."""
        return was_loaded(name) or any(name in known for known in (self.registered, self.received, self.shipped))

    def find(self, name: str) -> Found:
        if name in self.registered:
            return self.registered[name], ""
        source = name.rpartition(":")[0]
        if name in self.received and not Path(source).is_file():
            return self.received[name]
        if name in self.shipped:
            return self.shipped[name], ""
        if not source:
            hint = f"Your own needs {self._register}, or file.py:name."
            raise InputError(f"{unknown(self.kind, name, [*self._others, *self.registered, *self.shipped])} {hint}")
        if source.endswith(".py") and Path(source).is_file():
            return _load(self, name, hashlib.sha256(Path(source).read_bytes()).hexdigest()[:16])
        return _load.__wrapped__(self, name, "")


@lru_cache(maxsize=64)
def _load(shelf: Shelf, name: str, digest: str) -> Found:
    thing = load_object(name)
    if not (isinstance(thing, shelf.definition) or callable(thing)):
        raise InputError(f"The {shelf.kind} {name!r} is a {type(thing).__name__}, not a function.")
    return thing if isinstance(thing, shelf.definition) else shelf.definition(thing), digest


class OwnCode:
    """A user's function by name.

    The code is found at its first use, so that opening a file which names it runs nothing. It is found again when its
    name is registered again.

    A pickled copy carries the function with it, so that a worker needs neither the registration nor the file.
    """

    has_tried_rows = False
    _rows_known_in: Any = None  # a scenario, which spares hashing it in every call
    _follows = False  # whether it takes up a new registration of its name
    _registered: Definition | None = None  # the one that it last saw

    def __init__(self, kind: str, name: str, known: Found | None = None) -> None:
        self.kind = kind
        self.name = name
        self._known = known
        self.stand_ins: dict[int, tuple[Any, Any]] = {}  # by id: a container that came with it, and this process's own

    def __str__(self) -> str:
        return f"The {self.kind} {self.name!r}"

    @property
    def definition(self) -> Any:
        shelf = _SHELVES[self.kind]
        if not self._known or (self._follows and shelf.registered.get(self.name) is not self._registered):
            self._known = shelf.find(self.name)
            self._follows = True
            self._rows_known_in = None
            self._registered = shelf.registered.get(self.name)
        return self._known[0]

    def is_unchecked(self, scenario: Any) -> bool:
        """Whether a batch in this scenario has yet to show that its rows are independent."""
        definition = self.definition
        if scenario is not self._rows_known_in:
            is_ours = str(getattr(definition.function, "__module__", "")).startswith("pass_env.")
            self._rows_known_in = scenario if is_ours or hash(scenario) in definition._rows_checked else None
        return self._rows_known_in is None

    def note_rows_tried(self, scenario: Any) -> None:
        """Note that rows have proved independent in `scenario`, which is None if the batch's rows were all alike."""
        self.has_tried_rows = True
        if scenario is not None:
            self.definition._rows_checked.add(hash(scenario))

    @property
    def is_shipped(self) -> bool:
        """Whether it is our own definition of that name, or a copy of that."""
        ours = _SHELVES[self.kind].shipped.get(self.name)
        definition = self.definition
        if ours is None or definition is ours:
            return ours is not None
        return definition._functions() == ours._functions() and definition._settings() == ours._settings()

    @property
    def digest(self) -> str:
        """A digest of its code, and of any file that it came from."""
        return SHIPPED if self.is_shipped else self.definition._digest + self.file_digest

    @property
    def file_digest(self) -> str:
        """The digest of the file that it came from; empty for a registered function, or before its first use."""
        return self._known[1] if self._known else ""

    def reads(self) -> dict[str, Any]:
        helpers = self.definition._helpers().items()
        theirs = {f"{name} {label}": value for name, helper in helpers for label, value in reads_of(helper).items()}
        return reads_of(self.definition.function) | theirs

    def fingerprints(self) -> dict[str, str]:
        """Return digests of the values that it reads as they are now, and of all code that they lead to."""
        return {} if self.is_shipped else fingerprints_of(self.definition._functions())

    def check(self, argument: str, options: Mapping[str, Any]) -> None:
        """Refuse options that the function cannot take. `argument` is what it is called with, in words."""
        function = self.definition.function
        try:
            inspect.signature(function).bind(None, **options)
        except TypeError as error:
            raise InputError(f"{self} cannot take {argument} and {dict(options)}: {error}.") from None
        except ValueError:  # written in C, with no signature to read
            pass

    def call(self, argument: Any, options: Mapping[str, Any]) -> Any:
        function = self.definition.function
        try:
            return function(argument, **copy.deepcopy(dict(options)) if options else {})
        except Exception as error:
            where = traceback.extract_tb(error.__traceback__)[:2][-1]
            place = f"{Path(where.filename).name}, line {where.lineno}"
            raise InputError(f"{self} raised {type(error).__name__}: {error} ({place})") from error

    def __deepcopy__(self, memo: Any) -> "OwnCode":
        return self

    def __reduce__(self) -> tuple:
        return OwnCode, (self.kind, self.name), cloudpickle.dumps((self._known, {}))

    def reduced_in_place(self) -> tuple:
        """Return its pickled form for cloudpickle's own stream, where it stays tied to whatever it shares."""
        reads = self.reads() if self._known else {}
        data = {label: value for label, value in reads.items() if id(value) in containers_in(value, {})}
        return (
            OwnCode,
            (self.kind, self.name),
            (self._known, {label: shared for label, shared in data.items() if _can_travel(shared)}),
        )

    def __setstate__(self, state: Any) -> None:
        self._known, data = cloudpickle.loads(state) if isinstance(state, bytes) else state
        if self._known:
            _SHELVES[self.kind].received[self.name] = self._known
        # A module's function is imported afresh, with its data as the file has it rather than as the program left it.
        for label, local in (self.reads() if data else {}).items():
            sent = data.get(label, local)
            if (
                sent is not local
                and type(sent) is type(local)
                and getattr(sent, "shape", 0) == getattr(local, "shape", 0)
            ):
                refill(local, content_of(sent))
                self.stand_ins[id(sent)] = sent, local


def _can_travel(value: Any) -> bool:
    try:
        cloudpickle.dumps(value)
    except Exception:  # it may hold anything, such as an open file
        return False
    return True
