"""Scales a matrix's columns so that the entries of each row are of one size."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .records import Floats, Region

# Sizes within this factor of each other, and of 1, do no harm and are left as they are.
HARMLESS = 2.0**12
# Each sweep passes what is known from one variable to those that share a row with it.
SWEEPS = 30
# An entry below this share of others may be a rounding error where 0 belongs.
ROUNDING = 1e-11
# A limit that is this share of what was subtracted from it is rounding.
CANCELLED = 16 * np.finfo(float).eps


class Compressed(NamedTuple):
    counts: NDArray[Any]  # each row's nonzeros
    column: NDArray[Any]
    entry: Floats


def compress(matrix: Any) -> Compressed:
    if isinstance(matrix, np.ndarray):
        owner, column = matrix.nonzero()
        entry = matrix[owner, column]
    else:
        kept = matrix.data != 0
        owner = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))[kept]
        column, entry = matrix.indices[kept], matrix.data[kept]
    return Compressed(np.bincount(owner, minlength=matrix.shape[0]), column, entry)


def balancing_units(matrix: Any, sides: Floats, limits: Floats) -> Floats | None:
    """Return powers of two to multiply the columns by, or None if they are well scaled already.

    A column with a positive, finite side takes that. The others bring the entries of each row
    closest to one size, in the least squares of their logarithms (Curtis and Reid, 1972).
    """
    counts, column, entry = compress(matrix)
    if not len(entry):
        return None
    row, column, entry = _without_rounding(np.repeat(np.arange(len(counts)), counts), column, entry)
    counts, logs = np.bincount(row, minlength=len(counts)), np.log2(entry)
    known = (sides > 0) & np.isfinite(sides)
    exponents = np.log2(sides, out=np.zeros(len(sides)), where=known)
    in_rows = np.bincount(column, minlength=len(sides))
    sought = ~known & (in_rows > 0)
    if sought.any():
        # Without any range, the limits of the rows set the common factor.
        limits = np.abs(limits)
        for _ in range(SWEEPS):
            sizes = np.bincount(row, logs + exponents[column], len(counts)) / np.maximum(counts, 1)
            wanted = np.bincount(column, sizes[row] - logs, len(sides))[sought] / in_rows[sought]
            change, exponents[sought] = np.abs(wanted - exponents[sought]).max(), wanted
            if change < 0.1:
                break
        if not known[column].any() and (limited := (limits > 0) & (counts > 0)).any():
            exponents[sought] += np.median(np.log2(limits[limited]) - sizes[limited])
    used = exponents[known | sought]
    if max(np.ptp(used), np.abs(used).min()) <= np.log2(HARMLESS):
        return None
    return np.exp2(np.clip(np.round(exponents), -500, 500))


def _without_rounding(
    row: NDArray[Any], column: NDArray[Any], entry: Floats
) -> tuple[NDArray[Any], NDArray[Any], Floats]:
    """Return the sizes of the entries, but for those that are tiny in both row and column."""
    entry = np.abs(entry)
    if entry.min() > ROUNDING * entry.max():
        return row, column, entry
    kept = np.zeros(len(entry), bool)
    for line in (row, column):
        largest = np.zeros(line.max() + 1)
        np.maximum.at(largest, line, entry)
        kept |= entry > ROUNDING * largest[line]
    return row[kept], column[kept], entry[kept]


def scaled_columns(matrix: Any, units: Floats) -> Any:
    """Return a copy of a dense or CSR matrix with each column multiplied by its unit."""
    if isinstance(matrix, np.ndarray):
        return matrix * units
    scaled = matrix.copy()
    scaled.data *= units[scaled.indices]
    return scaled


def without_fixed(region: Region) -> Region:
    """Return the same set, with the terms of fixed variables moved from the rows to their limits.

    A row is judged by the size of its entries, and a vast one that cannot act would hide the rest.
    """
    if not (len(region.row_lower) and (fixed := region.lower == region.upper).any()):
        return region
    values = np.where(fixed, region.lower, 0.0)
    limits = np.array([region.row_lower, region.row_upper]) - region.rows @ values
    limits[np.abs(limits) <= CANCELLED * (abs(region.rows) @ np.abs(values))] = 0
    rows = scaled_columns(region.rows, 1.0 - fixed)
    if not isinstance(rows, np.ndarray):
        rows.eliminate_zeros()
    return region._replace(rows=rows, row_lower=limits[0], row_upper=limits[1])
