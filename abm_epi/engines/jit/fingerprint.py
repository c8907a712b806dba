"""Fingerprints of code as it is in memory. They are the same in every process, wherever the code lies in its file."""

import hashlib
from collections.abc import Callable, Iterator
from enum import Enum
from types import CodeType, FunctionType, ModuleType
from typing import Any, get_type_hints

import numpy as np

from abm_epi.engines.jit.primitives import MARKED
from abm_epi.engines.jit.record import ARRAYS, Record

_PLAIN = (type(None), int, float, complex, str, bytes, np.generic, np.dtype, Enum)


def fingerprint(*values: Any) -> str:
    """Digest some values. A function among them brings all that it reads and calls."""
    walk = _Walk()
    described = [walk.function(value) if isinstance(value, FunctionType) else walk.describe(value) for value in values]
    return hashlib.sha256(repr(described).encode()).hexdigest()[:40]


def argument_layouts(entry: Callable[..., int]) -> str:
    """Describe the types of an entry point's arguments, down to the fields of the records that they point to."""
    walk = _Walk()
    return repr([walk.kind(kind) for kind in get_type_hints(entry).values()])


class _Walk:
    """Describes values as nested lists of plain ones. A function or record met again is given by its number."""

    def __init__(self) -> None:
        self.seen: dict[Any, int] = {}

    def describe(self, value: Any, attributes: tuple[str, ...] = ()) -> Any:
        """Of a module or class, only the `attributes` that the code names are described."""
        if isinstance(value, _PLAIN):
            return value
        if isinstance(value, tuple):
            return [getattr(value, "_fields", None), *(self.describe(item) for item in value)]
        if isinstance(value, frozenset):
            return sorted(repr(self.describe(item)) for item in value)
        if isinstance(value, np.ndarray):
            return [value.dtype, value.shape, value.tobytes()]
        if isinstance(value, CodeType):
            arguments = value.co_argcount, value.co_kwonlyargcount, value.co_flags, value.co_varnames
            return [value.co_code, value.co_exceptiontable, value.co_names, arguments, self.describe(value.co_consts)]
        if isinstance(value, FunctionType) and value in MARKED:
            return self.function(value)
        if isinstance(value, ModuleType | type):
            return [value.__name__, self._members(vars(value), attributes)]
        # Primitives and built-in functions are known to the compiler by name. It can use nothing else.
        return [type(value).__name__, getattr(value, "__name__", None)]

    def function(self, function: FunctionType) -> Any:
        if function in self.seen:
            return ["again", self.seen[function]]
        self.seen[function] = len(self.seen)
        code = function.__code__
        names = tuple(dict.fromkeys(_names(code)))
        cells = [self.describe(cell.cell_contents, names) for cell in function.__closure__ or ()]
        defaults = function.__defaults__, tuple((function.__kwdefaults__ or {}).items())
        read = [
            (name, self.describe(function.__globals__[name], names)) for name in names if name in function.__globals__
        ]
        return [MARKED.get(function), self.describe(code), self.describe(defaults), cells, read]

    def _members(self, members: Any, names: tuple[str, ...]) -> Any:
        # Leaving out the name that was followed ends the walk where modules import each other.
        return [
            (name, self.describe(members[name], tuple(other for other in names if other != name)))
            for name in names
            if name in members
        ]

    def kind(self, kind: Any) -> Any:
        """Describe the type of an argument or a field."""
        if kind in ARRAYS:
            return np.dtype(ARRAYS[kind])
        if not (isinstance(kind, type) and issubclass(kind, Record)):
            return getattr(kind, "__name__", None)
        if kind in self.seen:
            return ["again", self.seen[kind]]
        self.seen[kind] = len(self.seen)
        return [(name, index, self.kind(field)) for name, (index, field) in kind.layout.items()]


def _names(code: CodeType) -> Iterator[str]:
    """Yield the global and attribute names that some code uses."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
