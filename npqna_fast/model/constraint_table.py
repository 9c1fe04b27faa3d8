"""Decides how the solver takes each constraint that is not linear.

A smooth one is linearised into a row of the QP. A nonsmooth one is mixed into the scalarised
objectives, where its kinks stay exact. So is a convex quadratic in a quadratic problem, which then
keeps its exact Hessians.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..base.labels import Indices
from ..base.records import Floats
from ..terms.base import Sum
from ..terms.formula.rows import SparseRows
from .compiled import ConstraintTable, Integers
from .constraints import Constraint, variables_of
from .linear.cardinality import Cardinality
from .region import LinearLimits

# Each mixed constraint adds a copy of the scalarised objectives to the QP.
MOST_MIXED_QUADRATICS = 2
# A limit on an objective moves in by this share, a little more than the solver's tolerance, so that
# a front's end passes a plain comparison with it.
LIMIT_MARGIN = 1e-10
_NOTHING = Sum((), 0.0)


class Entry(NamedTuple):
    """sign·(F_source − limit) ≤ 0, or = 0."""

    source: int
    sign: float
    limit: float
    equality: bool
    place: int  # of its multiplier in results, or −1
    sense: float


class Arrangement(NamedTuple):
    """A problem's constraints, on the rows that follow its objectives. Pickles hold it."""

    functions: tuple[Sum, ...] = ()  # the mixed ones, then the linearised ones
    labels: tuple[str, ...] = ()  # of each of those
    mixed_rows: int = 0
    mixed: tuple[Entry, ...] = ()
    linearised: tuple[Entry, ...] = ()
    # For each function, the one that holds its terms. The first objective is −m.
    owners: tuple[int, ...] = ()
    # The place and the sense of each linear row's multiplier; None for one each, in order.
    linear: tuple[Floats, Floats] | None = None
    reported: int = 0
    # What messages call each block of linear rows, and its length.
    titles: tuple[tuple[str, int], ...] = ()
    cardinality: Cardinality | None = None

    @property
    def entries(self) -> tuple[Entry, ...]:
        return self.linearised + self.mixed

    def with_limits(self, upper: Floats) -> Arrangement:
        """Return the same with upper limits on the objectives."""
        limited = np.flatnonzero(upper < np.inf).tolist()
        inside = (float(upper[j] - LIMIT_MARGIN * abs(upper[j])) for j in limited)
        more = tuple(Entry(j, 1.0, v, False, -1, 0.0) for j, v in zip(limited, inside, strict=True))
        return self._replace(mixed=self.mixed + more)

    def reported_at(self, places: Indices) -> Arrangement:
        """Return the same with multiplier k of results moved to ``places[k]``."""
        if (places == np.arange(len(places))).all():
            return self
        linear, senses = self.linear or (np.arange(self.reported), np.ones(self.reported))
        moved = places.tolist()
        mixed, linearised = (
            tuple([Entry._make((*e[:4], moved[e.place], e.sense)) for e in entries])
            for entries in (self.mixed, self.linearised)
        )
        rows = places[linear.astype(np.intp)].astype(float)
        return self._replace(mixed=mixed, linearised=linearised, linear=(rows, senses))

    def relaxed(self, m: int) -> Arrangement:
        """Return the same with no cardinality, and with the limits on objectives just as given.

        Discrete values may meet a limit exactly, and cannot move inside it.
        """
        mixed = (
            e._replace(limit=e.limit + LIMIT_MARGIN * abs(e.limit)) if e.source < m else e
            for e in self.mixed
        )
        return self._replace(mixed=tuple(mixed), cardinality=None)

    def within_objectives(self, m: int) -> Arrangement:
        """Return the same for an objective function that also returns the constraints' values."""
        count = len(self.functions)
        return self._replace(functions=(_NOTHING,) * count, owners=(-m,) * count)

    @property
    def is_within_objectives(self) -> bool:
        return bool(self.owners) and self.owners[0] < 0

    def columns(self) -> tuple[Any, ...]:
        """Return each field of the entries as an array."""
        columns = [*zip(*self.entries, strict=True)] or [()] * len(Entry._fields)
        return tuple(map(np.array, columns))

    def sparse_rows(self, owner: int) -> SparseRows | None:
        """Return the term of this function, if it is one of many rows that know their patterns."""
        parts = self.functions[owner].parts if owner >= 0 else ()
        return next((atom for _, atom in parts[:1] if isinstance(atom, SparseRows)), None)

    def _patterns(self, owner: int, n: int) -> Callable[[int], Integers]:
        """Return what gives the variables in each of a function's values."""
        if (rows := self.sparse_rows(owner)) is not None:
            return [
                p if len(p) else np.zeros(1, np.intc) for p in rows._row_variables(n)
            ].__getitem__
        # A function that also gives the objectives may use every variable.
        used = np.array(variables_of(self.functions[owner], n) if owner >= 0 else range(n), np.intc)
        return lambda _: used

    def table(self, m: int, n: int, linear_rows: int) -> ConstraintTable:
        source, sign, limit, equality, place, sense = self.columns()
        places, senses = self.linear or (np.arange(linear_rows), np.ones(linear_rows))
        owners = [self.owners[entry.source - m] for entry in self.linearised]
        found = {k: self._patterns(k, n) for k in set(owners)}
        patterns = [
            found[k](e.source - m - k) for k, e in zip(owners, self.linearised, strict=True)
        ]
        return ConstraintTable(
            source.astype(np.intc),
            sign,
            limit,
            equality.astype(np.intc),
            patterns,
            self.reported,
            np.concatenate([places, np.maximum(place, 0)]).astype(np.intc),
            np.concatenate([senses, sense]),
        )

    def violations(self, values: Floats, columns: tuple[Any, ...] | None = None) -> Floats:
        """Return how far each entry is from holding, given rows of all the functions' values."""
        source, sign, limit, equality, *_ = columns or self.columns()
        excess = sign * (values.take(source.astype(np.intp), axis=1) - limit)
        return np.where(equality, np.abs(excess), np.maximum(excess, 0))


def arrange(
    m: int,
    rows: Sequence[LinearLimits],
    nonlinear: Sequence[Constraint],
    is_convex_quadratic: Callable[[Sum], bool],
) -> Arrangement:
    """``is_convex_quadratic`` says False of anything unless the objectives are quadratic too."""
    sizes = {item.number: len(item.lower) for item in rows}
    sizes |= {item.number: len(item.lower) for item in nonlinear}
    firsts, reported, titles = {}, 0, tuple((item.label, len(item.lower)) for item in rows)
    for index in sorted(sizes):
        firsts[index], reported = reported, reported + sizes[index]
    if not nonlinear and len(sizes) == len(rows) and all(item.sense > 0 for item in rows):
        return Arrangement(reported=reported, titles=titles)
    places = [firsts[item.number] + np.arange(len(item.lower)) for item in rows]
    senses = [np.full(len(item.lower), item.sense) for item in rows]
    linear = np.concatenate([[], *places]), np.concatenate([[], *senses])

    smooth = [item for item in nonlinear if all(atom._smooth for _, atom in item.function.parts)]
    if len(smooth) <= MOST_MIXED_QUADRATICS and all(
        is_convex_quadratic((sign * item.function)._as_sum())
        for item in smooth
        for sign, _ in _one_sided(item)
    ):
        smooth = []
    functions: list[Sum] = []
    labels, owners, mixed, linearised = [], [], [], []
    taken = set(map(id, smooth))
    for item in (item for item in nonlinear if id(item) not in taken):
        for sign, limit in _one_sided(item):
            place, sense = firsts[item.number], sign * item.sense
            mixed.append(Entry(m + len(functions), 1.0, sign * limit, False, place, sense))
            owners.append(len(functions))
            functions.append(_convex_side(item, sign))
            labels.append(item.label)
    for item in smooth:
        count, source, place = len(item.lower), m + len(functions), firsts[item.number]
        linearised += [
            Entry._make((source + k, sign, limit, low == high, place + k, sign * item.sense))
            for k, (low, high) in enumerate(
                zip(item.lower.tolist(), item.upper.tolist(), strict=True)
            )
            for sign, limit in ((1.0, high), (-1.0, low))[: 1 + (low != high)]
            if abs(limit) < math.inf
        ]
        owners += [len(functions)] * count
        functions += [item.function, *[_NOTHING] * (count - 1)]
        numbered = (f"value {k} of {item.label}" for k in range(count))
        labels += item.labels or (numbered if count > 1 else [item.label])
    return Arrangement(
        (*functions,),
        (*labels,),
        len(mixed),
        (*mixed,),
        (*linearised,),
        (*owners,),
        linear,
        reported,
        titles,
    )


def _one_sided(item: Constraint) -> list[tuple[float, float]]:
    """Return the sign and the limit of each side that a constraint has. It has one at least."""
    sides = (1.0, float(item.upper[0])), (-1.0, float(item.lower[0]))
    return [(sign, limit) for sign, limit in sides if abs(limit) < np.inf] or [sides[0]]


def _convex_side(item: Constraint, sign: float) -> Sum:
    function = (sign * item.function)._as_sum()
    for scale, atom in function.parts:
        if scale < 0 and not (atom._smooth or atom._local):
            raise ValueError(
                f"{item.label} keeps {atom!r} from being small, which is not convex: a nonsmooth "
                "term can only be limited from above"
            )
    return function
