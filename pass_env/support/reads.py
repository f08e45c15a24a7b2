"""The values that a user's function reads beside its arguments: globals, closures, defaults, and its own object."""

import sys
from collections import deque
from collections.abc import Iterator, Mapping
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_INSTALLED = ("site-packages", "dist-packages")


def is_library(module: Any) -> bool:
    """Whether a module, given by its name, is Python's, ours or installed, rather than the user's own."""
    package = str(module).partition(".")[0]
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    return any(folder in file for folder in _INSTALLED) or package in (*sys.stdlib_module_names, "pass_env")


def is_users(kind: Any) -> bool:
    """Return whether a class or function is the user's, as one typed at a prompt or run from a file is."""
    return not is_library(getattr(kind, "__module__", None))


def names_in(code: CodeType) -> tuple[str, ...]:
    inner = (name for constant in code.co_consts if isinstance(constant, CodeType) for name in names_in(constant))
    return (*code.co_names, *inner)


def reads_of(function: Any) -> dict[str, Any]:
    """Return by a name such as `rate:SETTINGS`, what `function` and the user's helpers that it calls read."""
    return dict(_reached(function, "self", (), set()))


def _reached(value: Any, label: str, names: tuple[str, ...], seen: set[Any]) -> Iterator[tuple[str, Any]]:
    """Yield what can be reached from a value. `names` are the attributes that the code which holds it may read."""
    inner: Mapping[str, Any] = {}
    if isinstance(value, FunctionType):
        if (is_users(value) or label == "self") and value not in seen:
            seen.add(value)
            names = names_in(value.__code__)
            inner = held_by(value)
    elif isinstance(value, partial):
        inner = {
            f"{label}.{key}": part for key, part in [("", value.func), *enumerate(value.args), *value.keywords.items()]
        }
    elif isinstance(value, MethodType):
        inner = {label: value.__self__, f"{label}.": value.__func__}
    elif isinstance(value, ModuleType | type):
        home = value.__name__ if isinstance(value, ModuleType) else value.__module__
        if not is_library(home) and (value, names) not in seen:
            seen.add((value, names))
            inner = {f"{value.__name__}.{name}": vars(value)[name] for name in names if name in vars(value)}
    else:
        yield label, value
        if is_users(type(value)):
            inner = {
                f"{label}.{key}": member
                for key, member in vars(type(value)).items()
                if isinstance(member, FunctionType)
            }
    for key, part in inner.items():
        yield from _reached(part, key, names, seen)


def held_by(function: FunctionType) -> dict[str, Any]:
    code = function.__code__
    defaults = function.__defaults__ or ()
    held = {name: function.__globals__[name] for name in names_in(code) if name in function.__globals__}
    held |= dict(zip(code.co_varnames[: code.co_argcount][::-1], defaults[::-1], strict=False))
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        held |= {} if cell == type(cell)() else {name: cell.cell_contents}
    return {
        f"{function.__qualname__}:{name}": held_value
        for name, held_value in (held | (function.__kwdefaults__ or {})).items()
    }


def _items(value: Any) -> Any:
    if isinstance(value, Mapping):
        return [part for pair in value.items() for part in pair]
    if isinstance(value, list | tuple | deque | set | frozenset | np.ndarray):
        return np.ravel(value) if isinstance(value, np.ndarray) else value
    return _items(vars(value)) if is_record(value) else ()


def is_record(value: Any) -> bool:
    """Whether it is a user's object that is no more than its attributes. An environment is none."""
    is_plain = is_users(type(value)) or type(value).__name__ in ("SimpleNamespace", "Namespace")
    return is_plain and isinstance(getattr(value, "__dict__", None), dict) and not hasattr(type(value), "unwrapped")


def containers_in(value: Any, containers: dict[int, Any]) -> dict[int, Any]:
    """Add `value` and all that it holds to `containers`, by their ids, as far as they can be changed in place."""
    if id(value) not in containers:
        is_array = isinstance(value, np.ndarray)
        if value.flags.writeable if is_array else isinstance(value, dict | list | set | deque) or is_record(value):
            containers[id(value)] = value
        if not is_array:
            for item in _items(value):
                containers_in(item, containers)
    return containers
