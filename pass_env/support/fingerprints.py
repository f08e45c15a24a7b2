"""Digests of all that a user's function can reach: the code of helpers and classes, and the content of any object."""

import hashlib
import inspect
import sys
from collections.abc import Iterator, Mapping
from functools import cached_property
from logging import Logger
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from pass_env.support.reads import held_by, is_library, is_users, names_in

OPAQUE = "opaque"  # stands for the digest of what cannot be digested
SHIPPED = "shipped"  # and for that of our own function, which is known by its name and may be edited
_SCHEME = f"walk.{sys.implementation.cache_tag}"  # digests of code can be compared only where this is the same
_MOST_PARTS = 200_000


class _OpaqueError(Exception):
    """An object does not show its content, as an open file or a lock does not."""


def fingerprints_of(functions: Mapping[str, Any]) -> dict[str, str]:
    """Return a digest of each function of the user's and of each value that one reads, by a label with its name.

    Code and values are kept apart, so that a value which changes in every call hides no edit of the code.
    """
    walk = _Walk(roots=list(functions.values()))
    for name, function in functions.items():
        walk.note(f"value of {name}", function, ())
    return walk.digests


def code_digest(functions: Mapping[str, Any], settings: str = "") -> str:
    """Return one digest of the code that these functions reach, without the values that it reads, and of `settings`."""
    code = [pair for pair in fingerprints_of(functions).items() if " code of " in pair[0]]
    return f"{_SCHEME}:{hashlib.sha256(repr([code, settings]).encode()).hexdigest()[:16]}"


def is_comparable(first: str, second: str) -> bool:
    """Return whether two digests of code would be equal for equal code. Ours is never equal to a user's."""
    return SHIPPED in (first, second) or first.rpartition(":")[0] == second.rpartition(":")[0]


class _Walk:
    """Follows names from function to function. It stops at libraries' code, unless that is among its `roots`."""

    def __init__(self, roots: list[Any]) -> None:
        self._roots = [root for root in roots if isinstance(root, FunctionType)]
        self.digests: dict[str, str] = {}
        self._visited: set[Any] = set()

    def note(self, label: str, value: Any, names: tuple[str, ...]) -> None:
        """Store the digest of a value. `names` are the attributes that the code which holds it may read."""
        digest = hashlib.sha256()
        try:
            for count, part in enumerate(self._parts(value, names, {})):
                if count > _MOST_PARTS:
                    raise _OpaqueError
                digest.update(part if isinstance(part, bytes) else part.encode(errors="replace"))
            self._store(label, digest.hexdigest()[:16])
        except (_OpaqueError, RecursionError):
            self._store(label, OPAQUE)

    def _store(self, label: str, digest: str) -> None:
        """Store a digest under a label that names Python's version, since only one version's can be compared."""
        label = f"{sys.implementation.cache_tag} {label}"
        while label in self.digests:  # as for two lambdas
            label = f"+{label}"
        self.digests[label] = digest

    def _parts(self, value: Any, names: tuple[str, ...], seen: dict[int, Any]) -> Iterator[str | bytes]:
        if isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype | None):
            yield f"{value!r};"
        elif id(value) not in seen:
            seen[id(value)] = value  # which keeps a temporary object's id from being used again
            yield f"{type(value).__name__}("
            for inner in self._inside(value, names):
                yield from self._parts(inner, names, seen)
            del seen[id(value)]
            yield ")"

    def _inside(self, value: Any, names: tuple[str, ...]) -> list[Any]:
        if isinstance(value, np.ndarray) and value.dtype != object:
            mask = [np.ma.getmaskarray(value)] if isinstance(value, np.ma.MaskedArray) else []
            return [value.dtype, value.shape, hashlib.sha256(value.tobytes()).hexdigest(), *mask]
        if type(value) in (list, tuple):
            return list(value)
        if isinstance(value, set | frozenset):
            return sorted(repr(list(self._parts(member, names, {}))) for member in value)
        if type(value) is dict or isinstance(value, type(vars(type))):
            return list(value.items())
        if isinstance(value, CodeType):
            return [value.co_code, value.co_names, value.co_consts]
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type | ModuleType):
            return self._namespace(value, names)
        return self._object(value)

    def _function(self, function: FunctionType) -> list[Any]:
        if not is_users(function) and function not in self._roots:  # a library's decorator may hold one of the user's
            cells = [
                value for label, value in held_by(function).items() if label.endswith(function.__code__.co_freevars)
            ]
            return [function.__qualname__, *(cell for cell in cells if isinstance(cell, FunctionType))]
        if function not in self._visited:
            self._visited.add(function)
            code = function.__code__
            constants = [
                constant for constant in code.co_consts if constant is not function.__doc__ or constant is None
            ]
            self.note(f"code of {function.__qualname__}", (code.co_code, code.co_names, constants), ())
            for label, value in held_by(function).items():
                self.note(f"value of {label}", value, names_in(code))
        return [function.__qualname__, getattr(function, "__wrapped__", None)]

    def _namespace(self, owner: type | ModuleType, names: tuple[str, ...]) -> list[Any]:
        """Return a user's class by its methods and named attributes, or a user's module by the named ones alone."""
        if isinstance(owner, ModuleType):
            is_own = not is_library(owner.__name__)
            return [owner.__name__, *(vars(owner)[name] for name in names if is_own and name in vars(owner))]
        members = [pair for kind in owner.__mro__ if is_users(kind) for pair in vars(kind).items()]
        methods = [member for _, member in members if inspect.isroutine(member) or isinstance(member, property)]
        constants = [pair for pair in members if not pair[0].startswith("_") and not hasattr(pair[1], "__get__")]
        if owner not in self._visited:
            self._visited.add(owner)
            for name, value in constants:
                self.note(f"value of {owner.__qualname__}.{name}", value, names)
            if methods:
                self.note(f"methods of {owner.__qualname__}", methods, ())
        return [owner.__qualname__]

    def _object(self, value: Any) -> list[Any]:
        torch = sys.modules.get("torch")
        if torch and isinstance(value, torch.Tensor):
            return [str(value.dtype), value.detach().cpu().to_dense().to(torch.complex128).resolve_conj().numpy()]
        if isinstance(value, MethodType):
            return [value.__self__, value.__func__]
        if isinstance(value, property):
            return [value.fget]
        if isinstance(value, cached_property):
            return [value.func]
        if isinstance(value, np.vectorize):
            return [value.pyfunc]
        if callable(value) or isinstance(value, classmethod):  # a cache, or a compiled function
            wrapped = getattr(value, "py_func", None) or getattr(value, "__wrapped__", None)
            if wrapped is not None:
                return [wrapped]
        if isinstance(value, BuiltinFunctionType | np.ufunc) or inspect.ismethoddescriptor(value):
            return [getattr(value, "__name__", "")]
        if isinstance(value, Logger) or hasattr(type(value), "unwrapped"):  # neither holds a setting of the function
            return []
        if hasattr(value, "__array_namespace__") and not isinstance(value, np.ndarray):
            return [np.asarray(value)]
        return [type(value), *self._pickled(value)]

    def _pickled(self, value: Any) -> list[Any]:
        """Return what pickle would store of an object."""
        try:
            reduced = value.__reduce_ex__(4)
        except Exception as error:  # it may hold anything
            if is_users(type(value)) and hasattr(value, "__dict__"):
                return [vars(value)]
            raise _OpaqueError from error
        if isinstance(reduced, str):
            return [reduced]
        return [list(part) if isinstance(part, Iterator) else part for part in reduced[1:]]
