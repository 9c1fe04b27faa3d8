"""A program that is linear or piecewise linear, as matrices over whole and real variables."""

from __future__ import annotations

from fractions import Fraction
from functools import cached_property
from math import gcd, lcm
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...base.records import Floats, Region
from ..program import Program
from .cardinality import Cardinality
from .choices import whole_form

# Two costs count as multiples of one step if their ratio is a fraction with a denominator up to
# this, within the second number.
_FINEST, _ROUNDING = 10**6, 1e-14


def is_polyhedral(program: Program) -> bool:
    """Whether HiGHS can take it."""
    if "polyhedral" not in program.cache:
        program.cache["polyhedral"] = _is_polyhedral(program)
    return bool(program.cache["polyhedral"])


def _is_polyhedral(program: Program) -> bool:
    atoms = (atom for row in program.rows for scale, atom in row.parts if scale)
    if program.traits.calls_functions or any(a._smooth and not a._affine for a in atoms):
        return False
    if program.cardinality is not None and not np.isfinite(implied_bounds(program.region)).all():
        return False
    return all(total._form(program.n).is_polyhedral for total in program.compiler.pieces)


def implied_bounds(region: Region) -> Floats:
    """Return (2, n) bounds, in which each open side has the best that any one row implies."""
    from scipy.sparse import coo_array

    bounds, rows = np.array([region.lower, region.upper]), coo_array(region.rows)
    if np.isfinite(bounds).all():
        return bounds
    found = np.array([np.full(rows.shape[1], side) for side in (-np.inf, np.inf)])
    row, column, entry = (array[rows.data != 0] for array in (rows.row, rows.col, rows.data))
    for entries, limits in ((entry, region.row_upper), (-entry, -region.row_lower)):
        least = entries * bounds[(entries < 0).astype(np.intp), column]
        finite = np.where(np.isfinite(least), least, 0)
        others_open = np.bincount(row, np.isinf(least))[row] > np.isinf(least)
        room = np.where(others_open, np.inf, limits[row] - np.bincount(row, finite)[row] + finite)
        np.minimum.at(found[1], column[entries > 0], (room / entries)[entries > 0])
        np.maximum.at(found[0], column[entries < 0], (room / entries)[entries < 0])
    return np.where(np.isfinite(bounds), bounds, found)


class Counting(NamedTuple):
    """The 0s and 1s, last in z, that say which variables are above 0 and which below."""

    variables: NDArray[np.intp]
    signs: Floats


class LinearForm:
    """Minimise ``costs @ z + constants`` over a region, where z begins with x.

    Then come the slacks of kinks and tails, and the whole numbers of choices and of a cardinality.
    The rows begin with the program's own.

    Attributes:
        whole: Marks the whole numbers in z.
        entry_rows: The row of each of the program's other constraints and limits.
    """

    def __init__(self, program: Program) -> None:
        from scipy import sparse

        from ...terms.lifting import lift

        self._program, m = program, program.m
        entries = (program.relaxed if program.traits.combinatorial else program).constraints.entries
        forms = [total._form(program.n) for total in program.compiler.pieces]
        if all(form.is_affine for form in forms):
            self._lifted, region = None, program.region
            linear, constant = (
                np.array(part)
                for part in zip(*((f.linear, f.constant) for f in forms), strict=True)
            )
        else:
            self._lifted = lift(forms, program.region)
            region, linear, constant, _ = self._lifted
        self.entry_rows = len(region.row_lower) + np.arange(len(entries))
        if entries:
            source, sign, limit, equality, *_ = map(np.array, zip(*entries, strict=True))
            upper = sign * (limit - constant[source])
            rows = sparse.csr_array(sign[:, None] * linear[source])
            region = with_rows(region, rows, np.where(equality, upper, -np.inf), upper)
        self._choices = choices = whole_form(region, program.discrete)
        self.region, self.whole, self._values = choices.region, choices.whole, choices.values
        self.costs, self.constants = (choices.values.T @ linear[:m].T).T, constant[:m]
        self._counting: Counting | None = None
        if program.cardinality is not None:
            self._count(program.cardinality)

    def _count(self, limit: Cardinality) -> None:
        """With b for above 0 and c for below: lower·c + least·b ≤ x ≤ upper·b − least·c."""
        from scipy import sparse

        n, (lower, upper) = self._program.n, implied_bounds(self._program.region)
        variables = np.append(np.flatnonzero(upper > 0), np.flatnonzero(lower < 0))
        count = len(variables)
        signs = np.where(np.arange(count) < np.count_nonzero(upper > 0), 1.0, -1.0)
        self._counting = Counting(variables, signs)

        def block(above: Any, below: Any) -> Any:
            entries = np.where(signs > 0, above, below)
            return sparse.csr_array((entries, (variables, np.arange(count))), shape=(n, count))

        x, free = self._values[:n], np.full(n, np.inf)
        rows = [
            [x, -block(upper[variables], -limit.least)],
            [-x, block(limit.least, lower[variables])],
            [None, block(1.0, 1.0)],
            [None, sparse.csr_array(np.ones((1, count)))],
        ]
        limits = np.concatenate([np.zeros(2 * n), np.ones(n), [limit.most]])
        region = with_columns(self.region, np.zeros(count), np.ones(count))
        floors = np.append(np.tile(-free, 3), -np.inf)
        self.region = with_rows(region, sparse.block_array(rows), floors, limits)
        self.whole = np.append(self.whole, np.ones(count, bool))
        self.costs = np.hstack([self.costs, np.zeros((len(self.costs), count))])

    def point(self, x: Floats) -> Floats:
        """Return the z of a point. It is feasible if x is, unless there is a support function."""
        discrete = self._program.discrete
        z = x if self._lifted is None else self._lifted.point(x)
        if discrete is not None:
            z = self._choices.point(z, discrete.ranks(x[None])[0])
        if self._counting is not None:
            z = np.append(z, x[self._counting.variables] * self._counting.signs > 0)
        return z

    def variables(self, z: Floats) -> Floats:
        """Return the x of a solution, with exactly the values that are allowed."""
        program, width = self._program, self._values.shape[1]
        x = z[: program.n].copy()
        if (discrete := program.discrete) is not None:
            x[discrete.columns] = discrete.values(np.rint(self._choices.ranks @ z[:width])[None])[0]
        if self._counting is not None and program.cardinality is not None:
            variables, each = self._counting
            signs: Any = np.bincount(variables, each * z[width : width + len(each)], program.n)
            x = signs * np.maximum(signs * x, program.cardinality.least)
        return np.asarray(x + 0.0)

    def term_sizes(self, x: Floats) -> Floats:
        """Return the sum of the sizes of each objective's terms, which its rounding goes by."""
        sizes = np.abs(self.point(x))
        if self._lifted is not None:  # a slack is the difference of its rows' terms
            rows: Any = abs(self.region.rows[len(self._program.region.row_lower) :])
            terms = rows.T @ (rows @ sizes) / np.maximum((rows * rows).sum(axis=0), 1)
            sizes[len(x) :] += terms[len(x) :]
        return np.asarray(np.abs(self.costs) @ sizes + np.abs(self.constants))

    @cached_property
    def is_discrete(self) -> NDArray[np.bool_]:
        """Marks the objectives that depend on whole numbers alone."""
        real = (self.region.lower < self.region.upper) & ~self.whole
        return np.asarray(~self.costs[:, real].any(axis=1))

    @cached_property
    def steps(self) -> Floats:
        """For each objective, the number that its values differ by multiples of, or 0."""
        moving = self.region.lower < self.region.upper
        return np.array([common_step(costs) for costs in self.costs[:, moving]]) * self.is_discrete


def common_step(numbers: Floats) -> float:
    """Return the largest number that all are whole multiples of, or 0 if it is tiny."""
    sizes = np.unique(np.abs(numbers[numbers != 0]))
    if not len(sizes):
        return 0.0
    if sizes[-1] < 2**53 and not (sizes % 1).any():
        return float(gcd(*map(int, sizes)))
    parts = 1
    while True:
        multiples = sizes / sizes[0] * parts
        off = np.abs(multiples - np.rint(multiples)) > _ROUNDING * multiples
        if not off.any():
            return float(sizes[0] / parts)
        ratio = sizes[off.argmax()] / sizes[0]
        finer = lcm(parts, Fraction(ratio).limit_denominator(_FINEST).denominator)
        if not parts < finer <= _FINEST:
            return 0.0
        parts = finer


def with_rows(region: Region, rows: Any, lower: Floats, upper: Floats) -> Region:
    from scipy import sparse

    return region._replace(
        rows=sparse.csr_array(sparse.vstack([sparse.csr_array(region.rows), rows], format="csr")),
        row_lower=np.append(region.row_lower, lower),
        row_upper=np.append(region.row_upper, upper),
    )


def with_columns(region: Region, lower: Floats, upper: Floats) -> Region:
    """Return the region with more variables, which are in no row."""
    from scipy.sparse import csr_array

    rows = csr_array(region.rows)
    shape = rows.shape[0], rows.shape[1] + len(lower)
    return region._replace(
        lower=np.append(region.lower, lower),
        upper=np.append(region.upper, upper),
        rows=csr_array((rows.data, rows.indices, rows.indptr), shape=shape),
    )


def linear_form(program: Program) -> LinearForm:
    if "linear form" not in program.cache:
        program.cache["linear form"] = LinearForm(program)
    form: LinearForm = program.cache["linear form"]
    return form
