"""Users' functions, in Python or compiled: what they may be, and what they may return."""

from __future__ import annotations

import ctypes
import math
import pickle
import re
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from ...base import arrays, labels
from ...base.records import Floats
from .dispatch import Call, CompiledCall, PythonCall, VectorizedCall

# The width in bits of each C type that may carry n.
COUNT_BITS: dict[str | None, int] = {
    None: 0,
    "int": 32,
    "int32_t": 32,
    "long": 8 * ctypes.sizeof(ctypes.c_long),
    "long long": 64,
    "longlong": 64,
    "int64_t": 64,
    # n is never negative, so unsigned types serve too. To ctypes, c_size_t is one of these.
    **dict.fromkeys(("uint", "unsigned", "unsigned int", "uint32_t"), 32),
    **dict.fromkeys(("ulong", "unsigned long"), 8 * ctypes.sizeof(ctypes.c_ulong)),
    **dict.fromkeys(("ulonglong", "unsigned long long", "uint64_t"), 64),
    **dict.fromkeys(
        ("intptr_t", "npy_intp", "Py_ssize_t", "ssize_t", "size_t"),
        8 * ctypes.sizeof(ctypes.c_size_t),
    ),
}
# Machine epsilons by the name of a type. Others are taken to be as precise as float64.
EPSILONS = {"float32": 2.0**-23, "float16": 2.0**-10, "bfloat16": 2.0**-7}


def _is_instance(value: object, package: str, name: str) -> bool:
    """Test for a class without importing its package."""
    kinds = type(value).__mro__
    return any(kind.__name__ == name and kind.__module__.startswith(package) for kind in kinds)


class Expected(NamedTuple):
    """What a function's results stand for. Pickles hold it."""

    axes: tuple[tuple[str, ...] | None, ...] = ()  # the names along its last axes, where known
    limited: bool = False  # whether they are a constraint's values


_ANYTHING = Expected()


class Function:
    """One of a user's functions. A compiled one returns a number if ``scalar``, else fills."""

    expected = _ANYTHING

    def __init__(self, source: Any, label: str, *, scalar: bool) -> None:
        self.source, self.label, self.scalar = source, label, scalar
        self.is_numba = _is_instance(source, "numba", "CFunc")
        self.low_level = None
        if _is_instance(source, "scipy", "LowLevelCallable"):
            self.low_level = source
        elif self.is_numba or isinstance(source, ctypes._CFuncPtr):  # type: ignore[attr-defined]
            from scipy import LowLevelCallable

            self.low_level = LowLevelCallable(source.ctypes if self.is_numba else source)
        elif not callable(source):
            raise TypeError(f"{label} must be a function, not {arrays.describe(source)}")
        if self.low_level is not None:
            self.count_bits = self._check_signature(self.low_level.signature)

    @property
    def is_opaque(self) -> bool:
        """Whether it is only a pointer to machine code."""
        return self.low_level is not None and not self.is_numba

    def _check_signature(self, signature: str) -> int:
        result, output = ("double", "") if self.scalar else ("void", r",double\*")
        compact = re.sub(r"\s*([(),*])\s*", r"\1", re.sub(r"\bconst\b", "", signature)).strip()
        pattern = rf"{result}\((?:([\w ]+),)?double\*{output}(?:,void\*)?\)"
        match = re.fullmatch(pattern, compact)
        if match is None or match[1] not in COUNT_BITS:
            wanted = f"{result} (int n, double *x{'' if self.scalar else ', double *out'})"
            raise TypeError(
                f"{self.label} has the signature '{signature}', but must have '{wanted}', "
                "in which n is optional and a last argument 'void *data' is allowed"
            )
        return COUNT_BITS[match[1]]

    def expecting(self, expected: Expected) -> Self:
        """Return the same function, to make a caller that reads its results so."""
        if expected == self.expected:
            return self
        same = object.__new__(type(self))
        same.__dict__.update(self.__dict__, expected=expected)
        return same

    def call(self, n: int, shape: tuple[int, ...]) -> Call:
        """Return a new caller that expects results of the given shape."""
        if self.low_level is None:
            read = partial(read_result, self.label, shape, expected=self.expected)
            return PythonCall(self.source, n, shape, read)
        return CompiledCall(self.low_level, n, math.prod(shape), self.count_bits, not self.scalar)

    def __reduce__(self) -> tuple[Any, ...]:
        if self.is_numba:  # machine code cannot travel, so it is compiled again on arrival
            source, compiler = self.source, self.source._compiler
            options = {
                **compiler.targetoptions,
                "locals": dict(compiler.locals),
                "pipeline_class": compiler.pipeline_class,
            }
            return _recompile, (source._pyfunc, source._sig, self.label, self.scalar, options)
        if self.low_level is not None:
            raise pickle.PicklingError(
                f"{self.label} is a pointer to compiled code, which cannot be sent to another "
                "process. Use workers=1, or pass the Numba cfunc itself or a Python function"
            )
        return partial(Function, scalar=self.scalar), (self.source, self.label)

    def __repr__(self) -> str:
        if self.low_level is not None:
            return f"<compiled {self.low_level.signature}>"
        return getattr(self.source, "__name__", type(self.source).__name__)


class VectorizedFunction(Function):
    """A Python function from rows of points (k, n) to rows of results (k, m)."""

    def __init__(self, source: Any, label: str) -> None:
        super().__init__(source, label, scalar=False)
        if self.low_level is not None:
            raise TypeError(f"a compiled {label} takes one point, so it cannot be vectorized")

    def call(self, n: int, shape: tuple[int, ...]) -> Call:
        read = partial(read_rows, self.label, expected=self.expected)
        return VectorizedCall(self.source, n, math.prod(shape), read)

    def __reduce__(self) -> tuple[Any, ...]:
        return VectorizedFunction, (self.source, self.label)


def _recompile(
    function: Any, signature: Any, label: str, scalar: bool, options: dict[str, Any] | None = None
) -> Function:
    from numba import cfunc

    return Function(cfunc(signature, **(options or {}))(function), label, scalar=scalar)


def read_result(
    label: str, shape: tuple[int, ...] | None, result: Any, expected: Expected = _ANYTHING
) -> tuple[Floats, float]:
    """Return a function's result as a float64 array, with the epsilon of the type it came in."""
    if result is None:
        raise TypeError(f"{label} returned None; it must return real numbers")
    if type(result) is not np.ndarray:
        result = labels.arranged(result, expected.axes, label)
    if expected.limited and _holds_truth(result):
        raise TypeError(
            f"{label} returned True or False, which does not tell how far a point is from the "
            "limit: return the number that is compared, such as stress - 250"
        )
    try:
        given = arrays.as_numpy(result)
    except ValueError as error:
        raise ValueError(f"{label} must return an array of shape {shape}: {error}") from None
    if given.dtype == object and any(item is None for item in given.flat):
        raise TypeError(f"{label} returned None among its results; it must return real numbers")
    array = arrays.real_array(given, f"the result of {label}")
    if shape is not None and math.prod(shape) > 1 and is_failure(array):
        array = np.full(shape, np.nan)
    if shape is not None and array.shape != shape:
        # Axes of length 1 leave no doubt about which entry is which.
        if array.squeeze().shape != tuple(size for size in shape if size != 1):
            wanted = f"shape {shape}" if shape else "one number, of shape ()"
            raise ValueError(f"{label} returned shape {array.shape}, but must return {wanted}")
        array = array.reshape(shape)
    # The result's own type comes first: NumPy has no bfloat16, so as_numpy may have widened it.
    kinds = (str(getattr(result, "dtype", "")).removeprefix("torch."), given.dtype.name)
    return array, next((EPSILONS[kind] for kind in kinds if kind in EPSILONS), 2.0**-52)


def is_failure(values: Floats) -> bool:
    """Whether a result is a bare NaN or infinity, which stands for all of a point's values."""
    return not values.ndim and not math.isfinite(values)


def _holds_truth(result: Any) -> bool:
    if isinstance(result, list | tuple):
        return any(map(_holds_truth, result))
    return isinstance(result, bool) or "bool" in str(getattr(result, "dtype", "")).lower()


def read_rows(
    label: str, shape: tuple[int, int], result: Any, expected: Expected = _ANYTHING
) -> tuple[Floats, float]:
    """Read a vectorized function's result, which has a row for each point."""
    array, epsilon = read_result(label, None, result, expected)
    if is_failure(array):
        if shape[0] > 1:
            raise ValueError(
                f"{label} is vectorized, and returned one {array} for {shape[0]} points: put NaN "
                "in the rows of those that failed"
            )
        array = np.full(shape, np.nan)
    if array.shape != shape and not (shape[1] == 1 and array.shape == shape[:1]):
        hint = ". Join the objectives with np.column_stack" if array.shape == shape[::-1] else ""
        raise ValueError(
            f"{label} is vectorized, so for {shape[0]} point(s) it must return shape {shape}, "
            f"but it returned shape {array.shape}{hint}"
        )
    return array.reshape(shape), epsilon
