"""Checks users' numbers and makes read-only copies of them, in the layout that kernels read."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .records import Floats

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Data: TypeAlias = "Floats | csr_array"

# Kernels and BLAS index with 32-bit integers.
MAX_INDEX = 2**31 - 1

# The libraries whose frames narwhals reads for us.
_FRAME_LIBRARIES = frozenset({"cudf", "dask", "duckdb", "modin", "narwhals", "polars", "pyarrow"})


class BareFrame:
    """Named columns whose rows have no labels, with the little of pandas' interface that we use."""

    ndim = 2

    def __init__(self, names: Sequence[str], columns: Sequence[NDArray[Any]]) -> None:
        self._data = columns
        made_up = list(names) == [f"column_{i}" for i in range(len(names))]  # as polars does
        self.columns: Any = range(len(names)) if made_up else tuple(names)
        self.axes = None, self.columns
        self.shape = len(columns[0]) if columns else 0, len(columns)

    def take(self, indices: Any, axis: int) -> BareFrame:
        if not axis:
            return BareFrame(self.columns, [column[indices] for column in self._data])
        return BareFrame([self.columns[i] for i in indices], [self._data[i] for i in indices])

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray[Any]:
        _refuse_dates(self.columns, [column.dtype for column in self._data])
        numbers = all(column.dtype.kind in "biufc" for column in self._data)
        columns = self._data if numbers else [column.astype(object) for column in self._data]
        return np.array(columns, dtype).T.reshape(self.shape)


def _refuse_dates(names: Any, kinds: Any) -> None:
    for name, kind in zip(names, kinds, strict=True):
        if getattr(kind, "kind", "") in ("M", "m"):
            raise TypeError(f"its column {name!r} holds dates or times: leave that column out")


def is_foreign(value: object) -> bool:
    """Whether it has labels, and is neither a dict nor one of pandas' own."""
    if isinstance(value, np.ndarray):
        return value.dtype.names is not None and value.ndim == 1
    library = type(value).__module__.partition(".")[0]
    if library == "xarray":
        return hasattr(value, "to_pandas") and len(getattr(value, "dims", ())) in (1, 2)
    return library in _FRAME_LIBRARIES and hasattr(type(value), "columns")


def framed(value: Any) -> Any:
    """Return any library's labelled data as pandas' or a ``BareFrame``, and all else as it is."""
    if not is_foreign(value):
        return value
    if isinstance(value, np.ndarray):
        names = value.dtype.names or ()
        return BareFrame(names, [as_numpy(value[name]) for name in names])
    if hasattr(value, "dims"):
        return value.to_pandas()
    import narwhals

    frame = narwhals.from_native(value)
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    if frame.implementation.is_pandas_like():  # its rows have labels
        return frame.to_pandas()
    return BareFrame(frame.columns, [frame[name].to_numpy() for name in frame.columns])


def is_sparse(value: object) -> bool:
    """Whether it is a SciPy sparse array or matrix, without importing SciPy to find out."""
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and not isinstance(value, np.ndarray) and sparse.issparse(value)


def freeze(value: Any) -> Any:
    """Make a dense or CSR array read-only and return it. Anything else passes through."""
    if isinstance(value, np.ndarray):
        value.setflags(write=False)
    elif is_sparse(value):
        for part in (value.data, value.indices, value.indptr):
            part.setflags(write=False)
    return value


def as_numpy(value: Any) -> np.ndarray[Any, Any]:
    """Return any kind of array as NumPy's, in its own type and if possible without a copy."""
    if type(value) not in (list, tuple, float):
        value = framed(value)
    if isinstance(value, np.ndarray):
        if type(value) is not np.ndarray and np.ma.is_masked(value):
            return np.ma.filled(value.astype(float), np.nan)
    elif is_sparse(value):
        value = value.toarray()
    elif hasattr(value, "detach"):  # a PyTorch tensor, which may require a gradient
        value = value.detach()
        if str(value.dtype) == "torch.bfloat16":
            value = value.float()
    elif isinstance(value, list | tuple) and value and not isinstance(value[0], int | float):
        value = [as_numpy(item) for item in value]
    elif hasattr(value, "dtypes") and getattr(value, "ndim", 0) == 2:
        _refuse_dates(value.columns, value.dtypes)
    return np.asarray(value)


def real_array(value: Any, label: str) -> Floats:
    """Return a C-ordered float64 copy."""
    try:
        array = as_numpy(value)
        if array.dtype.kind in "cSUMm" or value is None:
            raise TypeError(f"got {type(value).__name__ if array.ndim == 0 else array.dtype}")
        return np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError, RecursionError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{label} must hold real numbers: {error}") from None


def require_finite(array: Floats, label: str) -> None:
    finite = np.isfinite(array)
    if not finite.all():
        index = tuple(np.argwhere(~finite)[0].tolist())
        place = f" at {list(index)}" if index else ""
        raise ValueError(f"{label} must be finite, with no NaN, but holds {array[index]}{place}")


def number(value: Any, label: str) -> float:
    array = real_array(value, label)
    if array.ndim:
        raise ValueError(f"{label} must be one number, not an array of shape {array.shape}")
    require_finite(array, label)
    return float(array)


def vector(value: Any, label: str, size: int | None = None, *, scalar: bool = False) -> Floats:
    """Return a finite vector. With ``scalar``, one number may stand for all of its entries."""
    array = real_array(value, label)
    require_finite(array, label)
    if scalar and array.ndim == 0:
        return freeze(array if size is None else np.full(size, array))
    shape = array.shape
    if array.ndim == 0 or (array.ndim == 2 and 1 in shape):
        array = array.reshape(-1)
    if array.ndim != 1 or array.size == 0 or size not in (None, array.size):
        wanted = "be a vector that is not empty" if size is None else f"have shape ({size},)"
        raise ValueError(f"{label} must {wanted}, but has shape {shape}")
    return freeze(array)


def weights(value: Any, label: str, size: int | None) -> Floats:
    array = vector(value, label, size, scalar=True)
    if (array < 0).any():
        raise ValueError(f"{label} must not be negative, or the term would not be convex")
    return array


def matrix(value: Any, label: str, *, square: bool = False) -> Data:
    """Return a finite matrix, as CSR if it is sparse. A vector is one row."""
    array: Data
    if is_sparse(value):
        array = canonical_csr(value.reshape(1, -1) if value.ndim == 1 else value, label)
        if not np.isfinite(array.data).all():
            raise ValueError(f"{label} must be finite, but holds NaN or infinity")
    else:
        array = real_array(value, label)
        require_finite(array, label)
        if array.ndim < 2:
            array = array.reshape(1, -1)
    if array.ndim != 2 or 0 in array.shape or (square and array.shape[0] != array.shape[1]):
        wanted = "a square matrix" if square else "a matrix"
        raise ValueError(f"{label} must be {wanted} that is not empty, but has shape {array.shape}")
    return freeze(array)


def canonical_csr(value: Any, label: str) -> csr_array:
    """Return a float64 CSR copy with sorted 32-bit indices and no duplicates or zeros."""
    from scipy.sparse import csr_array

    if value.dtype.kind == "c":
        raise TypeError(f"{label} must hold real numbers: got {value.dtype}")
    if value.ndim != 2 or max(*value.shape, value.nnz) > MAX_INDEX:
        raise ValueError(
            f"{label} must be a matrix with at most {MAX_INDEX:,} rows, columns and entries, "
            f"but has shape {value.shape}"
        )
    try:
        value = value.copy()
        if hasattr(value, "check_format"):  # conversions and kernels trust the indices
            value.check_format(full_check=True)
    except ValueError as error:
        raise ValueError(f"{label} is not a valid sparse matrix: {error}") from None
    array = csr_array(value.astype(np.float64, copy=False))
    array.sum_duplicates()
    array.eliminate_zeros()
    array.data = np.ascontiguousarray(array.data)
    array.indices = np.ascontiguousarray(array.indices, dtype=np.int32)
    array.indptr = np.ascontiguousarray(array.indptr, dtype=np.int32)
    return array


def dense(array: Data) -> Floats:
    return array if isinstance(array, np.ndarray) else array.toarray(order="C")


def norms(array: Data, axis: int) -> Floats:
    """Return the 2-norm of each column (axis 0) or row (axis 1)."""
    if isinstance(array, np.ndarray):
        return np.sqrt(np.einsum("ij,ij->" + "ji"[axis], array, array))
    return np.sqrt(np.asarray(array.multiply(array).sum(axis=axis), dtype=float).ravel())


def describe(value: Any) -> str:
    """Return a short repr, which gives only the shape of a large array."""
    if isinstance(value, np.ndarray) and value.size <= 6:
        return repr(value.tolist())
    if isinstance(value, np.ndarray) or is_sparse(value):
        size = "×".join(map(str, value.shape))
        return f"<{size} {'array' if isinstance(value, np.ndarray) else 'sparse'}>"
    text = repr(value)
    return text if len(text) <= 80 else f"{text[:60]} … {text[-16:]}"
