"""A digest of what a function computes that is the same in every process."""

import contextlib
import functools
import hashlib
import sysconfig
import types
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_ATOMS = (type(None), type(...), bool, float, complex, str, bytes)
_DEEPEST = 40


def function_digest(function: object, exercise: Callable[[], object]) -> str:
    """Covers its code, constants, defaults and closure, and the globals that it names.

    Line numbers, file names and addresses are left out, and installed libraries are not followed.
    So is a variable that changes when `exercise` calls the function, such as a count of its calls.
    """
    before, after = _Digests(), _Digests()
    before.of(function, 0)
    exercise()
    after.of(function, 0)
    changed = {
        name for name, digest in after.variables.items() if before.variables.get(name) != digest
    }
    return _Digests(changed).of(function, 0)


class _Variable(NamedTuple):
    """A name in the closure or the globals of the function whose code is `owner`."""

    owner: types.CodeType
    name: str
    value: Any


@dataclass
class _Digests:
    ignored: set[tuple[types.CodeType, str]] = field(default_factory=set)
    variables: dict[tuple[types.CodeType, str], str] = field(default_factory=dict)
    # Each object is kept beside its digest, lest another take its address.
    known: dict[int, tuple[object, str]] = field(default_factory=dict)

    def of(self, thing: Any, depth: int) -> str:
        if type(thing) is int:
            return hex(thing)
        if type(thing) in _ATOMS:
            return repr(thing)
        if isinstance(thing, _Variable):
            return self._of_variable(thing, depth)
        if id(thing) in self.known:
            return self.known[id(thing)][1]
        name = type(thing).__qualname__
        self.known[id(thing)] = thing, name  # What a cycle meets.
        parts = [self.of(part, depth + 1) for part in _parts(thing)] if depth < _DEEPEST else []
        if isinstance(thing, set | frozenset):
            parts.sort()
        digest = hashlib.sha256(repr((name, parts)).encode()).hexdigest()
        self.known[id(thing)] = thing, digest
        return digest

    def _of_variable(self, variable: _Variable, depth: int) -> str:
        key = variable.owner, variable.name
        if key in self.ignored:
            return variable.name
        digest = self.of(variable.value, depth)
        # A helper function stays: if it seems to change, the cause is a variable of its own.
        if not callable(variable.value):
            self.variables[key] = digest
        return digest


def _parts(thing: Any) -> list[Any]:
    if isinstance(thing, types.FunctionType):
        return _function_parts(thing)
    if isinstance(thing, types.CodeType):
        arguments = thing.co_varnames[: thing.co_argcount + thing.co_kwonlyargcount]
        return [thing.co_code, thing.co_consts, thing.co_names, arguments, thing.co_exceptiontable]
    if isinstance(thing, types.MethodType):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, types.ModuleType):
        return [thing.__name__]
    if isinstance(thing, type):
        members = [member for base in thing.__mro__ for member in vars(base).values()]
        return [thing.__qualname__, *filter(_is_users, members)]
    if isinstance(thing, functools.partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, np.ndarray) and type(thing) is np.ndarray:
        data = thing.tolist() if thing.dtype == object else hashlib.sha256(thing.tobytes()).digest()
        return [thing.dtype.str, thing.shape, data]
    if isinstance(thing, dict):
        return list(thing.items())
    if isinstance(thing, list | tuple | set | frozenset):
        return list(thing)
    return _object_parts(thing)


def _function_parts(function: types.FunctionType) -> list[Any]:
    code, scope = function.__code__, function.__globals__
    named = {name: scope[name] for name in _names(code) if name in scope and _is_users(function)}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # The variable may have no value yet.
            named[name] = cell.cell_contents
    variables = (_Variable(code, name, value) for name, value in named.items())
    return [code, function.__defaults__, function.__kwdefaults__, *variables]


def _object_parts(thing: Any) -> list[Any]:
    """A Numba function or another wrapper is what it wraps; the rest is what pickle would keep."""
    if wrapped := getattr(thing, "__wrapped__", None):
        return [wrapped]
    try:
        recipe = thing.__reduce_ex__(2)
    except Exception:  # Locks, open files and the like: whatever they raise, they have no value.
        return [type(thing), getattr(thing, "__name__", None)]
    if isinstance(recipe, str):
        return [recipe]
    return [type(thing), *(list(part) if isinstance(part, Iterator) else part for part in recipe)]


def _is_users(thing: object) -> bool:
    if not isinstance(thing, types.FunctionType):
        return False
    return not thing.__code__.co_filename.startswith((*_INSTALLED, "<frozen"))


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)
