"""Turns bounds, linear constraints and kinks into the rows and breakpoints of csrc/qp/qp.h."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.balancing import Compressed, compress
from ..base.memory import require_memory
from ..base.records import Floats, Kinks, Region

Integers = NDArray[Any]

# Limits on one row that cross by less than this share of their size differ by rounding only.
CROSSING = 1e-14
# The most numbers that building the rows holds at once, for each entry and each row.
WORK_PER_ENTRY, WORK_PER_ROW = 8, 12
INFEASIBLE = "the constraints are infeasible: no point meets the bounds and all linear constraints"


class QpRows(NamedTuple):
    """The n coordinates, then the general rows, each with breakpoints: lower, kinks, upper."""

    first: Integers  # (rows + 1,) each row's first breakpoint
    breakpoint: Floats  # (breakpoints,)
    row_start: Integers  # the general rows, compressed
    column: Integers
    entry: Floats
    jump: Floats  # (breakpoints, m) how much each g_j's slope rises at each breakpoint
    left_slope: Floats  # (m, n) the gradient of g_j's kinks, left of them all
    steepness: Floats  # (m,) the typical norm of that gradient
    slopes: Floats  # (m, n) the typical size of its entries
    # For each linear constraint: its row, and the factor that takes that row's multiplier to its
    # own at the lower limit and at the upper. Where another is the tighter, the factor is 0.
    constrained: Integers
    shares: Floats

    @property
    def n(self) -> int:
        return self.left_slope.shape[1]

    @property
    def general(self) -> int:
        return len(self.row_start) - 1

    def general_matrix(self) -> Any:
        from scipy.sparse import csr_array

        return csr_array((self.entry, self.column, self.row_start), shape=(self.general, self.n))


def build_rows(region: Region, kinks: Sequence[Sequence[Kinks]]) -> QpRows:
    """Merge parallel rows, so that objectives with one matrix, or a repeated row, share rows."""
    n, m = len(region.lower), len(kinks)
    forms = [(j, form) for j, own in enumerate(kinks) for form in own]
    matrices = [region.rows, *(form.matrix for _, form in forms if form.matrix is not None)]
    _require_room(matrices, m)
    row, factor, general = _distinct_rows(matrices, n)
    taken = len(region.row_lower)
    lower, upper = _limits(region, row[:taken], factor[:taken], len(general.counts))

    # Each kink as (row, position, objective, jump). It also tilts its row's leftmost slope.
    tilt, sizes = np.zeros((2, m, len(lower)))
    steepness = np.zeros(m)
    found = []
    for j, form in forms:
        if form.matrix is None:
            own, size = np.arange(n), np.ones(n)
        else:
            part = slice(taken, taken + len(form.offset))
            own, size, taken = row[part], factor[part], part.stop
        jump = (form.left + form.right) * np.abs(size)
        at = form.offset / np.where(size == 0, 1, size)
        slope = -np.where(size > 0, form.left, form.right) * np.abs(size)
        tilt[j] += np.bincount(own, np.where(at <= lower[own], slope + jump, slope), len(lower))
        steepness[j] = np.hypot(steepness[j], np.hypot.reduce(jump / 2, initial=0))
        sizes[j] += np.bincount(own, jump / 2, len(lower))
        inside = (jump > 0) & (at > lower[own]) & (at < upper[own])
        found.append((own[inside], at[inside], np.full(inside.sum(), j), jump[inside]))

    left_slope, slopes = tilt[:, :n].copy(), sizes[:, :n].copy()
    for j in range(m if forms and len(general.counts) else 0):
        spread = np.repeat(tilt[j, n:], general.counts) * general.entry
        left_slope[j] += np.bincount(general.column, spread, n)
        spread = np.repeat(sizes[j, n:], general.counts) * general.entry
        slopes[j] = np.hypot(slopes[j], np.sqrt(np.bincount(general.column, spread**2, n)))
    first, breakpoint, jumps = _breakpoints(lower, upper, found, m)
    row_start = np.zeros(len(general.counts) + 1, np.int64)
    np.cumsum(general.counts, out=row_start[1:])
    column = general.column.astype(np.int32)
    given = slice(len(region.row_lower))
    shares = _shares(region, row[given], factor[given], lower, upper)
    return QpRows(
        first,
        breakpoint,
        row_start,
        column,
        general.entry,
        jumps,
        left_slope,
        steepness,
        slopes,
        row[given],
        shares,
    )


def with_linearised(rows: QpRows, patterns: Sequence[Integers]) -> QpRows:
    """Append a row for each smooth constraint, over the given columns. It has one kink."""
    if not patterns:
        return rows
    count, column = len(patterns), np.concatenate([rows.column, *patterns]).astype(np.int32)
    ends = rows.row_start[-1] + np.cumsum([len(pattern) for pattern in patterns])
    return rows._replace(
        first=np.append(rows.first, rows.first[-1] + 3 * np.arange(1, count + 1)).astype(np.int32),
        breakpoint=np.append(rows.breakpoint, [-np.inf, 0, np.inf] * count),
        row_start=np.append(rows.row_start, ends),
        column=column,
        entry=np.append(rows.entry, np.ones(len(column) - len(rows.entry))),
        jump=np.vstack([rows.jump, np.zeros((3 * count, rows.jump.shape[1]))]),
    )


def _shares(region: Region, row: Integers, factor: Floats, lower: Floats, upper: Floats) -> Floats:
    shares = np.zeros((len(row), 2))
    if len(row):
        with np.errstate(divide="ignore", invalid="ignore"):
            ends = np.sort(np.array([region.row_lower, region.row_upper]) / factor, axis=0)
            limits = np.array([lower[row], upper[row]])
            near = np.abs(ends - limits) <= CROSSING * np.abs(limits)
        near = (near & np.isfinite(limits)) | (ends == limits)
        for side, tight in enumerate(near & (factor != 0)):
            first = tight.nonzero()[0][np.unique(row[tight], return_index=True)[1]]
            shares[first, side] = 1 / factor[first]
    return shares


def _require_room(matrices: list[Any], m: int) -> None:
    n, count = matrices[0].shape[1], sum(matrix.shape[0] for matrix in matrices)
    entries = sum(matrix.size for matrix in matrices)  # of a sparse one, those that it stores
    needed = 8 * (WORK_PER_ENTRY * entries + (WORK_PER_ROW + 5 * m) * (n + count))
    require_memory(needed, f"a problem with n = {n:,} and m = {m:,}", "use fewer variables or rows")


def _distinct_rows(matrices: list[Any], n: int) -> tuple[Integers, Floats, Compressed]:
    """Return each given row's row of the QP, the factor between the two, and the general rows.

    A row with one entry lies on that coordinate. A row of zeros has factor 0.
    """
    total = sum(matrix.shape[0] for matrix in matrices)
    row, factor = np.zeros(total, np.intp), np.zeros(total)
    if not total:
        return row, factor, Compressed(row, row, factor)
    counts, column, entry = map(np.concatenate, zip(*map(compress, matrices), strict=True))
    filled = counts.nonzero()[0]
    counts = counts[filled]
    start = np.cumsum(counts) - counts
    largest = np.copysign(np.maximum.reduceat(np.abs(entry), start), entry[start])
    entry = entry / np.repeat(largest, counts)
    norm = np.sqrt(np.add.reduceat(entry * entry, start))
    entry /= np.repeat(norm, counts)
    factor[filled] = largest * norm

    own, general = column[start].astype(np.intp), (counts > 1).nonzero()[0]
    leader = general
    if len(general) > 1:
        leader = _first_equal(Compressed(counts, column, entry), start, n)[general]
    kept = np.zeros(len(counts), bool)
    kept[leader] = True
    own[general] = n + (np.cumsum(kept) - 1)[leader]
    row[filled] = own
    entries = np.repeat(kept, counts)
    return row, factor, Compressed(counts[kept], column[entries], entry[entries])


def _first_equal(rows: Compressed, start: Integers, n: int) -> Integers:
    """Return for each row the first that equals it, which may be itself."""
    # Equal rows have equal products with an irregular vector. Rounding may make others' equal too.
    counts, column, entry = rows
    keys = np.add.reduceat(entry * np.sin(np.sqrt(np.arange(2.0, n + 2)) * 1e3)[column], start)
    _, leader, group = np.unique(keys, return_index=True, return_inverse=True)
    first = leader[group]
    later = (first != np.arange(len(counts))).nonzero()[0]
    if len(later):
        alike = later[counts[later] == counts[first[later]]]
        ends = np.cumsum(counts[alike])
        within = np.arange(counts[alike].sum()) - np.repeat(ends - counts[alike], counts[alike])
        here, there = (np.repeat(start[r], counts[alike]) + within for r in (alike, first[alike]))
        differs = (column[here] != column[there]) | (entry[here] != entry[there])
        unequal = np.repeat(alike, counts[alike])[differs]
        for others in (unequal, np.setdiff1d(later, alike)):
            first[others] = others
    return first


def _limits(region: Region, row: Integers, factor: Floats, general: int) -> tuple[Floats, Floats]:
    lower = np.concatenate([region.lower, np.full(general, -np.inf)])
    upper = np.concatenate([region.upper, np.full(general, np.inf)])
    if not len(row):
        return lower, upper
    empty = factor == 0
    if (region.row_lower[empty] > 0).any() or (region.row_upper[empty] < 0).any():
        raise ValueError(INFEASIBLE)
    ends = np.array([region.row_lower, region.row_upper])[:, ~empty] / factor[~empty]
    np.maximum.at(lower, row[~empty], ends.min(axis=0))
    np.minimum.at(upper, row[~empty], ends.max(axis=0))
    crossed = (lower > upper).nonzero()[0]
    if (lower[crossed] - upper[crossed] > CROSSING * np.abs(lower[crossed])).any():
        raise ValueError(INFEASIBLE)
    lower[crossed] = upper[crossed]
    n = len(region.lower)
    for side in (lower[:n], upper[:n]):  # the user's own bounds stay exact
        np.clip(side, region.lower, region.upper, out=side)
    return lower, upper


def _breakpoints(
    lower: Floats, upper: Floats, found: list[tuple[Any, ...]], m: int
) -> tuple[Integers, Floats, Floats]:
    first = np.arange(0, 2 * len(lower) + 1, 2, dtype=np.int32)
    if not found:
        return first, np.column_stack([lower, upper]).ravel(), np.zeros((first[-1], m))
    row, at, objective, jump = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((at, row))
    row, at = row[order], at[order]
    new = np.ones(len(row), bool)
    new[1:] = (row[1:] != row[:-1]) | (at[1:] != at[:-1])
    first[1:] += np.cumsum(np.bincount(row[new], minlength=len(lower)), dtype=np.int32)
    place = np.cumsum(new) + 2 * row
    breakpoint = np.empty(first[-1])
    breakpoint[first[:-1]], breakpoint[first[1:] - 1], breakpoint[place] = lower, upper, at
    jumps = np.bincount(place * m + objective[order], jump[order], len(breakpoint) * m)
    return first, breakpoint, jumps.astype(float, copy=False).reshape(-1, m)
