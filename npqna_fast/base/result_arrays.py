"""The arrays that a batch of solves fills, with a row for each."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .status import Status

Rows = dict[str, NDArray[Any]]

# Each array's axes after the first, its type, and its value for a start that has not run. That
# value also fills the array wherever a file, a checkpoint or a pickle is older than it.
_ARRAYS: dict[str, tuple[str, type, float]] = {
    "x": ("n", np.float64, np.nan),
    "fun": ("m", np.float64, np.nan),
    "weights": ("m", np.float64, np.nan),
    "theta": ("", np.float64, np.nan),
    "violation": ("", np.float64, np.nan),
    "multipliers": ("p", np.float64, np.nan),
    "status": ("", np.int8, Status.NOT_RUN.value),
    "culprit": ("", np.int16, -1),  # the function behind NOT_FINITE or INFEASIBLE
    "nit": ("", np.int32, 0),
    "nfev": ("", np.int32, 0),
    "njev": ("", np.int32, 0),
    "qp_active_set": ("", np.int32, 0),
    "qp_osqp": ("", np.int32, 0),
}
# The order of the fields in the tuple for one start, which is quicker to make than any record.
ENDING = (
    *("x", "fun", "status", "culprit", "nit", "nfev", "njev", "theta", "weights"),
    *("qp_active_set", "qp_osqp", "violation", "multipliers"),
)
# Every release has written these, so a file that lacks one is damaged.
FIRST_ARRAYS = (
    *("x0", "x", "fun", "weights", "theta", "status", "culprit"),
    *("nit", "nfev", "njev", "qp_active_set", "qp_osqp"),
)


def allocate_rows(count: int, n: int, m: int, p: int) -> Rows:
    """Return the arrays for ``count`` starts with p multipliers, each marked as not run."""
    return {key: row.repeat(count, 0) for key, row in _blank_row(n, m, p)}


@lru_cache(maxsize=8)
def _blank_row(n: int, m: int, p: int) -> list[tuple[str, NDArray[Any]]]:
    return [(key, _blank(key, 1, n, m, p)) for key in _ARRAYS]


def completed(rows: Rows) -> Rows:
    """Return an earlier release's arrays, with blank ones for those that it did not have."""
    (count, n), m = rows["x"].shape, rows["fun"].shape[1]
    if "violation" not in rows:  # it had no nonlinear constraints
        rows = {**rows, "violation": np.where(np.isnan(rows["x"][:, 0]), np.nan, 0.0)}
    return rows | {key: _blank(key, count, n, m, 0) for key in _ARRAYS if key not in rows}


def blank_value(key: str) -> float:
    """Return what fills an array that a checkpoint lacks: zero, unless it is a result array."""
    return _ARRAYS[key][2] if key in _ARRAYS and key != "violation" else 0


def _blank(key: str, count: int, n: int, m: int, p: int) -> NDArray[Any]:
    axes, dtype, value = _ARRAYS[key]
    return np.full((count, *({"n": n, "m": m, "p": p}[axis] for axis in axes)), value, dtype)
