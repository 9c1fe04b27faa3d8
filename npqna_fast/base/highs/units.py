"""Chooses the origin and the units in which HiGHS sees a program.

Its tolerances are absolute, it drops entries below 10⁻⁹ and it refuses those above 10¹⁵.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..balancing import CANCELLED, compress
from ..records import Floats, Region

# A variable or a row whose typical size is from 1 to 2 to this power keeps the user's unit.
_HARMLESS = 18
# So does a cost up to this power. It is also the size of a row that is held tightly.
_COSTS = 12
# A box that is so many times narrower than its distance from 0 is moved there.
_REMOTE = 2.0**20
_SWEEPS = 12
# A limit or a side below this may be a 0 with a rounding error.
_DUST = 1e-11
# Evidence that is off by more powers of two than this counts less, as dust and big-M entries do.
_OUTLIER = 4.0
# The side of a box says less than an entry, as 10⁹ often stands for no bound.
_SIDE_WEIGHT = 0.25


class HighsUnits(NamedTuple):
    """x = origin + columns·y, and row i is measured in ``rows[i]``. Units are powers of two."""

    origin: Floats
    columns: Floats
    rows: Floats


def units_for(region: Region, whole: NDArray[np.bool_], fine: Any) -> HighsUnits:
    """``region`` has no entries for fixed variables. The rows in ``fine`` get small units."""
    lower, upper = region.lower, region.upper
    with np.errstate(over="ignore", invalid="ignore"):
        sides = upper - lower
        remote = np.minimum(np.abs(lower), np.abs(upper)) >= _REMOTE * sides
    origin = np.where(remote & np.isfinite(sides), lower, 0.0)
    limits = np.abs(np.array([region.row_lower, region.row_upper]) - region.rows @ origin)
    limits = np.where(np.isfinite(limits), limits, 0).max(axis=0)
    if origin.any():
        limits[limits <= CANCELLED * (abs(region.rows) @ np.abs(origin))] = 0
    # A variable with one bound is likely to be of that size.
    bounds = np.abs(np.where(np.isfinite(lower), lower, upper))
    sizes = np.where(np.isfinite(sides), sides, np.where(np.isfinite(bounds), bounds, 0))
    sizes, limits = _without_dust(region, sizes, limits, whole)
    columns, rows = _typical_sizes(region.rows, sizes, limits, whole)
    units, fine = _unit_of(rows), np.asarray(fine, np.intp)
    units[fine] = np.exp2(np.round(rows[fine]) - _COSTS)
    return HighsUnits(origin, _unit_of(columns), units)


def _unit_of(logarithm: Any, most: int = _HARMLESS) -> Any:
    """Return the unit nearest to 1 in which a size of 2^logarithm is from 1 to 2^most."""
    rounded = np.round(logarithm)
    return np.exp2(np.clip(rounded - np.clip(rounded, 0, most), -900, 900))


def cost_unit(costs: Floats, finer: int) -> float:
    """Return a unit for the median of the costs that are not 0 or dust, smaller by 2^finer."""
    sizes = np.abs(costs[costs != 0])
    if not len(sizes):
        return 1.0
    sizes.partition(middle := len(sizes) // 2)
    return float(_unit_of(np.log2(max(sizes[middle], sizes.max() / _REMOTE)) - finer, _COSTS))


def _without_dust(
    region: Region, sides: Floats, limits: Floats, whole: NDArray[np.bool_]
) -> tuple[Floats, Floats]:
    """Drop the tiny sizes that constraints link to ordinary ones, as what rounding left of a 0."""
    sizes = np.concatenate([sides, limits])
    if not (tiny := (sizes > 0) & (sizes < _DUST)).any():
        return sides, limits
    from scipy.sparse import coo_array, csgraph

    counts, column, _ = compress(region.rows)
    row = np.repeat(np.arange(len(counts)), counts)
    binds = (np.isfinite(region.row_lower) | np.isfinite(region.row_upper))[row]
    links = coo_array((binds[binds], (column[binds], len(sides) + row[binds])), (len(sizes),) * 2)
    parts = csgraph.connected_components(links, directed=False)[1]
    ordinary = np.concatenate([parts[sizes >= _DUST], parts[: len(sides)][whole]])
    sizes[tiny & np.isin(parts, ordinary)] = 0
    return sizes[: len(sides)], sizes[len(sides) :]


def _typical_sizes(
    matrix: Any, sides: Floats, limits: Floats, whole: NDArray[np.bool_]
) -> tuple[Floats, Floats]:
    """Return the logarithms of each variable's likely size, and of the terms in each row.

    This is the scaling of Curtis and Reid (1972) with the limits and sides as further entries, and
    with Huber's weights in place of least squares. A whole variable has the size 1.
    """
    counts, column, entry = compress(matrix)
    k, n = len(counts), len(sides)
    limited, boxed = np.flatnonzero(limits), np.flatnonzero(sides)
    # The limits are column n, and the sides are row k. Both have the size 1.
    row = np.concatenate([np.repeat(np.arange(k), counts), limited, np.full(len(boxed), k)])
    column = np.concatenate([column, np.full(len(limited), n), boxed])
    logs = np.log2(np.concatenate([np.abs(entry), limits[limited], 1 / sides[boxed]]))
    trust = np.where(row == k, _SIDE_WEIGHT, 1.0)
    free = np.append(~whole, False)
    columns, rows = np.zeros(n + 1), np.zeros(k + 1)
    # The entries that tie the sizes that are sought to those that are known.
    ties = np.flatnonzero((row == k) == free[column])
    weights = trust
    for _ in range(_SWEEPS):
        before = columns
        rows = _means(row, logs + columns[column], weights, k + 1)
        rows[k] = 0
        columns = np.where(free, _means(column, rows[row] - logs, weights, n + 1), 0)
        errors = logs + columns[column] - rows[row]
        if len(ties):  # sweeps alone would take long to move all sizes together
            common = np.median(np.where(row[ties] == k, -errors[ties], errors[ties]))
            columns[free] += common
            rows[:k] += common
            errors = logs + columns[column] - rows[row]
        weights = trust / np.maximum(np.abs(errors) / _OUTLIER, 1)
        if np.abs(columns - before).max() < 1:
            break
    return columns[:n], _means(row, logs + columns[column], weights, k + 1)[:k]


def _means(groups: NDArray[Any], values: Floats, weights: Floats, count: int) -> Floats:
    totals = np.bincount(groups, weights, count)
    return np.bincount(groups, weights * values, count) / np.where(totals > 0, totals, 1)
