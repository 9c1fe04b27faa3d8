"""A digest of a problem's content that is the same in every process.

Functions count by their code and by the data that they can reach, never by address or file name.
Library code counts by name. A variable that the code itself updates, such as a counter or a log of
calls, is left out: it changes in every run, and seldom changes a result.
"""

from __future__ import annotations

import dis
import hashlib
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from enum import Enum
from functools import partial
from itertools import pairwise
from numbers import Number
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from . import arrays
from .base import Atom, Immutable, Sum
from .callables import Function

MUTATORS = frozenset(
    {"append", "appendleft", "extend", "insert", "add", "update", "setdefault", "pop", "clear"}
)
READS = ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_FAST", "LOAD_ATTR", "LOAD_NAME")
WRITES = ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR")
LIBRARY_PATHS = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def fingerprint(*roots: object) -> str:
    # The first walk finds what the code updates; one function may read what another counts.
    first = _Walk(frozenset())
    digest = first.digest(roots)
    return _Walk(frozenset(first.updated)).digest(roots) if first.updated else digest


def _is_library(module_name: object) -> bool:
    if not isinstance(module_name, str) or module_name == "__main__":
        return False
    if module_name.partition(".")[0] in sys.stdlib_module_names:
        return True
    path = getattr(sys.modules.get(module_name), "__file__", None) or ""
    return path.startswith(LIBRARY_PATHS) or "site-packages" in path


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _updated_names(code: CodeType) -> set[str]:
    """Return the outer variables and attributes that the code assigns to, or changes in place."""
    names = set()
    for block in _nested(code):
        own = {*block.co_varnames, *block.co_cellvars}
        if block is not code:
            own |= {*code.co_varnames, *code.co_cellvars}
        steps = list(dis.get_instructions(block))
        for step, after in pairwise(steps):
            outer = step.opname.endswith("_ATTR") or step.argval not in own
            if not (outer and isinstance(step.argval, str)):
                continue
            calls = after.opname in ("LOAD_METHOD", "LOAD_ATTR") and after.argval in MUTATORS
            if step.opname in WRITES or (step.opname.startswith(READS) and calls):
                names.add(step.argval)
        for index, step in enumerate(steps):
            if step.opname == "STORE_SUBSCR":
                names |= _subscripted(steps, index, own)
    return names


def _subscripted(steps: list[dis.Instruction], store: int, own: set[str]) -> set[str]:
    """Return the name of the container in ``container[key] = ...`` or ``container[key] += ...``."""
    target = steps[store].positions
    if target is None:
        return set()
    # The container is the longest dotted name that begins where the whole target does.
    found: set[str] = set()
    for step in steps[:store]:
        place = step.positions
        same = place and (place.lineno, place.col_offset) == (target.lineno, target.col_offset)
        if same and step.opname.startswith(READS) and isinstance(step.argval, str):
            found = {step.argval} if step.opname == "LOAD_ATTR" else {step.argval} - own
    return found


class _Walk:
    def __init__(self, skipped: frozenset[str]) -> None:
        self.skipped = skipped
        self.updated: set[str] = set()
        self.mentioned: set[str] = set()  # every name in the code seen so far

    def digest(self, roots: Iterable[object]) -> str:
        hasher = hashlib.sha256()
        seen: dict[int, tuple[int, object]] = {}  # holding each object keeps its id unique
        stack = list(roots)
        while stack:
            value = stack.pop()
            # Only what can lead back to itself is numbered, so that sharing data changes nothing.
            if not _is_flat(value):
                if id(value) in seen:
                    hasher.update(b"again %d;" % seen[id(value)][0])
                    continue
                seen[id(value)] = len(seen), value
            label, children = self.open(value)
            data = label.encode(errors="backslashreplace") if isinstance(label, str) else label
            hasher.update(b"%d %d;" % (len(data), len(children)))
            hasher.update(data)
            stack.extend(children)
        return hasher.hexdigest()

    def open(self, value: Any) -> tuple[str | bytes, list[Any]]:
        """Return what identifies the value itself, and the values inside it."""
        kind = type(value)
        if isinstance(value, np.ndarray | np.generic):
            array = np.asarray(value)
            if array.dtype.hasobject:
                return f"objects {array.shape}", array.ravel().tolist()
            array = array.astype(array.dtype.newbyteorder("<"), copy=False)
            content = hashlib.sha256(array.tobytes()).hexdigest()
            return f"array {array.dtype.str} {array.shape} {content}", []
        if isinstance(value, int):
            return hex(value), []
        if value is None or isinstance(value, Number | str | bytes | range | Enum | np.dtype):
            return repr(value), []
        if isinstance(value, PurePath):
            return value.name, []
        if isinstance(value, slice):
            return "slice", [value.start, value.stop, value.step]
        if isinstance(value, list | tuple):
            return "sequence", list(value)
        if isinstance(value, set | frozenset):
            return "set", sorted(self.digest([item]) for item in value if _is_flat(item))
        if isinstance(value, dict):
            return "dict", [*value, *value.values()]
        if arrays.is_sparse(value):
            csr = value.tocsr()
            return f"sparse {csr.shape}", [csr.data, *map(np.int64, (csr.indices, csr.indptr))]
        if isinstance(value, Sum):
            return "sum", [value.parts, value.constant]
        if isinstance(value, Atom):
            return kind.__name__, [getattr(value, name) for name in value._fields]
        if isinstance(value, Immutable):  # a Problem that a function evaluates
            return "problem", [vars(value)["_objectives"], vars(value)["_region"]]
        return self.open_code(value) or self.open_object(value)

    def open_code(self, value: Any) -> tuple[str | bytes, list[Any]] | None:
        if isinstance(value, Function):
            if value.low_level is None or value.is_numba:
                return "function", [value.source]
            pointer = value.low_level.function
            return f"compiled {value.low_level.signature} {getattr(pointer, '__name__', '')}", []
        if isinstance(value, CodeType):
            return value.co_code, [value.co_consts, value.co_names]
        if isinstance(value, FunctionType):
            return self.open_function(value)
        if isinstance(value, MethodType):
            return "method", [value.__self__, value.__func__]
        if isinstance(value, partial):
            return "partial", [value.func, value.args, value.keywords]
        if isinstance(value, staticmethod | classmethod):
            return "method", [value.__func__]
        if isinstance(value, property):
            return "property", [value.fget]
        if isinstance(value, ModuleType):
            used = () if _is_library(value.__name__) else self.mentioned
            return f"module {value.__name__}", self.entries(vars(value), used)
        if isinstance(value, type):
            if _is_library(value.__module__):
                return f"class {value.__qualname__}", []
            used = (self.mentioned | {"__call__"}) - {"__init__"}
            return "class", [value.__bases__, *self.entries(vars(value), used)]
        return None

    def open_function(self, function: FunctionType) -> tuple[str, list[Any]]:
        code = function.__code__
        cells = {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            try:
                cells[name] = cell.cell_contents
            except ValueError:  # not assigned yet
                continue
        if _is_library(function.__globals__.get("__name__")):
            # A wrapper, such as jax.grad's, still holds the user's function.
            inner = [item for item in cells.values() if callable(item) or _is_flat(item)]
            return f"library {code.co_qualname}", inner
        self.updated |= _updated_names(code)
        self.mentioned.update(name for block in _nested(code) for name in block.co_names)
        read = {
            step.argval
            for block in _nested(code)
            for step in dis.get_instructions(block)
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")
        }
        return "function", [
            code,
            function.__defaults__,
            function.__kwdefaults__,
            *self.entries(vars(function), vars(function)),
            *self.entries(cells, cells),
            *self.entries(function.__globals__, read),
        ]

    def open_object(self, value: Any) -> tuple[str, list[Any]]:
        kind = type(value)
        state = dict(getattr(value, "__dict__", {}))
        if not _is_library(kind.__module__):
            for base in kind.__mro__:
                slots = vars(base).get("__slots__", ())
                state |= {name: getattr(value, name, None) for name in slots}
            methods = {
                name: member
                for base in reversed(kind.__mro__)
                if not _is_library(base.__module__)
                for name, member in vars(base).items()
                if name == "__call__" or not name.startswith(("__", "_abc_"))
            }
            return "object", [*self.entries(state, state), *self.entries(methods, methods)]
        if hasattr(kind, "__array__"):  # pandas, JAX, PyTorch
            return "array", [arrays.as_numpy(value)]
        for name in ("py_func", "_pyfunc", "__wrapped__", "pyfunc"):  # Numba, JAX, functools, NumPy
            if callable(inner := getattr(value, name, None)):
                return "wrapper", [inner]
        if kind.__module__.partition(".")[0] in sys.stdlib_module_names:
            # Files, locks, loggers and the like hold no data of the problem's.
            state = state if kind.__name__ in ("SimpleNamespace", "Namespace") else {}
        else:
            # A fitted model or an interpolant keeps its numbers in attributes.
            state = {
                name: item
                for name, item in state.items()
                if isinstance(item, np.ndarray) or (_is_flat(item) and not name.startswith("_"))
            }
        name = getattr(value, "__name__", "") if callable(value) else ""
        return f"{kind.__qualname__} {name}", self.entries(state, state)

    def entries(self, namespace: Any, names: Iterable[str]) -> list[Any]:
        kept = sorted(name for name in names if name in namespace and name not in self.skipped)
        return [item for name in kept for item in (name, namespace[name])]


def _is_flat(value: object) -> bool:
    """Whether the value is data that cannot contain itself."""
    if isinstance(value, np.ndarray):
        return not value.dtype.hasobject
    plain = Number | np.generic | str | bytes | tuple | frozenset | Sum | Atom | CodeType
    return value is None or isinstance(value, plain)
