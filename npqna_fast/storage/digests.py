"""A digest of a problem's content that is the same in every process.

Functions count by their code and by the data that they can reach, never by address or file name.
Library code counts by name. A variable that the code itself updates, such as a counter or a log of
calls, is left out: it changes in every run, and seldom changes a result.
"""

from __future__ import annotations

import hashlib
import sys
import sysconfig
from collections import deque
from collections.abc import Iterable
from enum import Enum
from functools import cache, partial
from numbers import Number
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

import numpy as np

from ..base import arrays
from ..base.records import Floats
from ..model.problem import Problem, declared_program
from ..model.program import Program
from ..model.region import inner_point
from ..model.sources.pymoo import PymooFunction, is_pymoo
from ..model.sources.simulated import Direct
from ..terms.base import Atom, Sum
from ..terms.user.callables import Function
from .bytecode import Usage, usage_of

CALLED_IMPLICITLY = frozenset({"__init__", "__call__", "__getitem__", "__matmul__", "forward"})
LIBRARY_PATHS = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def problem_digest(program: Program) -> str:
    """Return a digest of all that determines a problem's results."""
    atoms = (atom for function in program.rows for _, atom in function.parts)
    fields = (getattr(atom, name) for atom in atoms for name in atom._fields)
    if any(isinstance(field, Function) and field.is_opaque for field in fields):
        # Machine code and its data cannot be read, so its values must stand for it.
        shares = np.random.default_rng(0).random((3, program.n))
        values = program.values(inner_point(program.region, shares))
        return _digest(*_content(program), program.naming.flip(values))
    return _digest(*_content(program))


def _content(program: Program) -> list[Any]:
    """Parts that a release lacked count only where they are used, so its digests still hold."""
    entries = [tuple(entry) for entry in program.constraints.entries]
    entries += [(limit.most, limit.least)] if (limit := program.cardinality) else []
    words = program.naming.words.items()
    return [program.rows, program.region, *entries, *(program.discrete or ()), *words]


def data_digest(*roots: object) -> str:
    """Identify any functions and data."""
    return _digest(*roots)


def points_digest(points: Floats) -> str:
    """Identify given starts."""
    return hashlib.sha256(points.astype("<f8", copy=False).data).hexdigest()


def _digest(*roots: object) -> str:
    # What a walk follows depends on the code that it meets, and one function may read what another
    # counts. So it is repeated until it learns nothing new.
    known = Usage()
    while True:
        walk = _Walk(known)
        digest = walk.digest(roots)
        if known | walk.found == known:
            return digest
        known |= walk.found


def _is_library(module_name: object) -> bool:
    if not isinstance(module_name, str) or module_name == "__main__":
        return False
    if module_name.partition(".")[0] == __name__.partition(".")[0]:
        return True
    path = getattr(sys.modules.get(module_name), "__file__", None)
    if not isinstance(path, str):
        return module_name.partition(".")[0] in sys.stdlib_module_names or (
            "." in module_name and _is_library(module_name.partition(".")[0])
        )
    return path.startswith(LIBRARY_PATHS) or _is_installed(path, module_name.count("."))


@cache
def _is_installed(path: str, depth: int) -> bool:
    """Whether a module that many packages deep lies in a folder into which pip installs."""
    folders = Path(path).parents[depth : depth + 2]
    return "site-packages" in path or any(next(f.glob("*.dist-info"), None) for f in folders)


class _Walk:
    def __init__(self, known: Usage) -> None:
        self.known = known  # from earlier walks
        self.found = Usage()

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
        if isinstance(value, np.ndarray | np.generic):
            array: Any = np.asarray(value)
            if array.dtype.names:  # the padding between fields holds anything
                return "records", [array[name] for name in array.dtype.names]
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
        if isinstance(value, list | tuple | deque):
            return "sequence", list(value)
        if isinstance(value, set | frozenset):
            return "set", sorted(self.digest([item]) for item in value if _is_flat(item))
        if isinstance(value, dict):
            kept = {key: item for key, item in value.items() if not self.is_updated(key, item)}
            return "dict", [*kept, *kept.values()]
        if arrays.is_sparse(value):
            csr = value.tocsr()
            indices = [part.astype(np.int64) for part in (csr.indices, csr.indptr)]
            return f"sparse {csr.shape}", [csr.data, *indices]
        if isinstance(value, Sum):
            return "sum", [value.parts, value.constant]
        if isinstance(value, Atom):
            return value._tag, [getattr(value, name) for name in value._fields]
        if isinstance(value, Problem):  # one that a function evaluates
            return "problem", _content(declared_program(value))
        return self.open_code(value) or self.open_object(value)

    def open_code(self, value: Any) -> tuple[str | bytes, list[Any]] | None:
        if isinstance(value, Function):
            return (repr(value), []) if value.is_opaque else ("function", [value.source])
        if isinstance(value, PymooFunction):
            return "pymoo", _pymoo_parts(value.problem)
        if isinstance(value, Direct):
            return "simulation", value.simulation.identity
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
            used = () if _is_library(value.__name__) else self.known.mentioned
            return f"module {value.__name__}", self.entries(vars(value), used, "")
        if isinstance(value, type):
            if _is_library(value.__module__):
                return f"class {value.__qualname__}", []
            used = self.known.mentioned | CALLED_IMPLICITLY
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
        usage = usage_of(code)
        # What a constructor stores is data, not a count.
        self.found |= Usage(mentioned=usage.mentioned) if code.co_name == "__init__" else usage
        return "function", [
            code,
            function.__defaults__,
            function.__kwdefaults__,
            *self.entries(vars(function), vars(function)),
            *self.entries(cells, cells, ""),
            *self.entries(function.__globals__, usage.globals, ""),
        ]

    def open_object(self, value: Any) -> tuple[str, list[Any]]:
        kind = type(value)
        state = dict(getattr(value, "__dict__", {}))
        for base in kind.__mro__:
            for name, member in vars(base).items():
                if isinstance(member, MemberDescriptorType) and "__slots__" in vars(base):
                    state[name] = getattr(value, name, None)
        if not _is_library(kind.__module__):
            return "object", [kind, *self.entries(state, state)]
        if hasattr(kind, "__array__"):  # pandas, JAX, PyTorch
            return "array", [arrays.as_numpy(value)]
        for name in ("py_func", "_pyfunc", "__wrapped__", "pyfunc"):  # Numba, JAX, functools, NumPy
            if callable(inner := getattr(value, name, None)):
                return "wrapper", [inner]
        if callable(getattr(kind, "state_dict", None)):  # a PyTorch module
            return repr(value), [dict(value.state_dict())]
        if kind.__module__.partition(".")[0] in sys.stdlib_module_names:
            # Files, locks, loggers and the like hold no data of the problem's.
            state = state if kind.__name__ in ("SimpleNamespace", "Namespace") else {}
        else:
            if not hasattr(value, "__dict__") and kind.__module__.startswith("sklearn"):
                return kind.__qualname__, [value.__getstate__()]  # a compiled tree
            # A fitted model or an interpolant keeps its numbers in attributes.
            state = {
                name: item
                for name, item in state.items()
                if isinstance(item, np.ndarray)
                or arrays.is_sparse(item)
                or (not name.startswith("_") and (_is_flat(item) or name in ("steps", "args")))
                or (not name.startswith("_") and name.endswith("_"))  # scikit-learn's results
            }
        name = getattr(value, "__name__", "") if callable(value) else ""
        return f"{kind.__qualname__} {name}", self.entries(state, state)

    def entries(self, namespace: Any, names: Iterable[str], dot: str = ".") -> list[Any]:
        pairs = ((name, namespace[name]) for name in sorted(names) if name in namespace)
        return [item for pair in pairs if not self.is_updated(*pair, dot) for item in pair]

    def is_updated(self, name: object, value: object, dot: str = ".") -> bool:
        """Whether the code changes what goes by this name, as it would a counter or a cache."""
        if not isinstance(name, str):
            return False
        name = dot + name
        # Arrays and modules also have methods such as ``add``, which change nothing.
        container = isinstance(value, list | dict | set | deque)
        return name in self.known.assigned or (container and name in self.known.appended)


def _pymoo_parts(problem: Any) -> list[Any]:
    """A pymoo problem, the code that only pymoo calls, its options, and any problem it wraps."""
    options = [getattr(item, "options", None) for item in getattr(problem, "vars", {}).values()]
    inner = [item for item in vars(problem).values() if is_pymoo(item, "Problem")]
    functions = [getattr(problem, name, None) for name in ("objs", "constr_ieq", "constr_eq")]
    wrapped = [part for item in inner if item is not problem for part in _pymoo_parts(item)]
    return [problem._evaluate, problem.evaluate, problem.do, options, functions, *wrapped]


def _is_flat(value: object) -> bool:
    """Whether the value is data that cannot contain itself."""
    if isinstance(value, np.ndarray):
        return not value.dtype.hasobject
    plain = Number | np.generic | str | bytes | tuple | frozenset | Sum | Atom | CodeType
    return value is None or isinstance(value, plain)
