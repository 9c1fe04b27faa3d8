"""Estimates, at almost no cost, which method will be the quicker for a problem.

Times are milliseconds for a front of 30 points. They were fitted to measurements, and only their
ratios matter: bench/convex/test_thresholds.py checks those. Algorithm 1 has the least overhead, but
its matrices grow with n² and its pivots with the kinks.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ...base import arrays
from ...model.program import Program
from ...qp.plan import DENSE_ORDER
from ...terms.forms import StandardForm

# Without dense matrices it takes this many times the evaluations.
_LIMITED_MEMORY = 3.0
# For formulas that is the cheaper way from this many variables, with this many for each constraint.
_FORMULA_ORDER, _FEW_ROWS = 170, 10
# As the last resort it gets the time of the whole front for a batch, and at least this long and
# so many evaluations.
_LAST_RESORT, _LEAST_EVALUATIONS = 500.0, 100
# With dense matrices it does finish the flat parts of a front, so it gets longer.
_SMALL_LAST_RESORT = 10_000.0
# A front takes it about so many.
_FRONT_EVALUATIONS = 500
# Columns or targets whose norms differ this much may lie far from 0.
_UNEVEN = 1e3
# The interior point's matrices are sparse from this many variables, if the products that fill them
# are at most so many for each.
SPARSE_ORDER, SPARSE_PRODUCTS = 40, 200


class _Sizes(NamedTuple):
    """What the data terms hold together. Each pair is a number of rows and of entries."""

    n: int
    squares: tuple[int, int]  # of least squares
    losses: tuple[int, int]  # whose curvature changes
    kinks: tuple[int, int]  # and linear constraints
    tails: tuple[int, int]
    averaged: int  # the entries of the tails that are more than a largest row
    groups: bool
    wide: bool  # whether a loss has fewer rows than variables, and so a singular Hessian
    constraints: int  # that are not linear, with any limits on objectives beside them

    @property
    def is_thin(self) -> bool:
        """Whether the interior point's matrices are sparse."""
        rows, entries = map(sum, zip(self.squares, self.losses, self.kinks, strict=True))
        fits = entries**2 <= SPARSE_PRODUCTS * self.n * rows
        return self.n >= SPARSE_ORDER and not self.tails[0] and fits


def has_rows(program: Program) -> bool:
    """Whether a term holds rows of data, or groups."""
    return any(f.losses or f.tails or f.norms or _kinked_rows(f) for f in _forms(program))


def is_large(program: Program, descents: bool) -> bool:
    """Whether the methods for data are likely to be the quicker."""
    forms = _forms(program)
    if descents and not any(form.tails or form.norms for form in forms):
        return False  # Algorithm 1 knows every kink, and one solve repays no set-up
    if not has_rows(program):
        return False
    sizes = _sizes(program)
    own = _sparse(sizes) if is_plain_signal(program) else _own(sizes)
    return own < _general(sizes)


def is_plain_signal(program: Program) -> bool:
    """Whether it is quadratic but for kinks on sparse rows, and has no limits.

    The sparse solver is then the quicker interior point. It would put no variable exactly on a
    bound or a kink, and may stall on a loss that goes on straight.
    """
    sizes, n = _sizes(program), program.n
    if sizes.losses[0] or not (sizes.kinks[0] and sizes.is_thin) or program.traits.constrained:
        return False
    if any(abs(side).min() < math.inf for side in (program.lower, program.upper)):
        return False
    parts = [part for row in program.rows for part in row.parts if not part[1]._smooth]
    if not all(_kinked_rows(atom._form(scale, n)) for scale, atom in parts):
        return False
    # Its barrier runs off along a variable that only one-sided kinks hold.
    forms = _forms(program)
    bends = [loss.diagonal for form in forms for loss in form.losses]
    bends += [square.Q.diagonal() for form in forms for square in form.squares]
    sided = any((own.left * own.right == 0).any() for form in forms for own in form.kinks)
    return not sided or bool(bends and sum(bends, np.zeros(n)).all())


def has_cheap_evaluations(program: Program) -> bool:
    """Whether Algorithm 1's dense matrices would cost more than the evaluations that they save.

    That holds for formulas in many variables, unless the matrices are their exact Hessians or must
    carry the curvature of constraints or of kinks.
    """
    if not _FORMULA_ORDER < program.n <= DENSE_ORDER or program.traits.calls_functions:
        return False
    if program.constraints.entries or _FEW_ROWS * len(program.region.row_lower) > program.n:
        return False
    if has_rows(program):
        return False
    atoms = [atom for piece in program.compiler.pieces for _, atom in piece.parts]
    if not all(atom._smooth or atom._kinks(program.n) is not None for atom in atoms):
        return False
    return not all(atom._quadratic for atom in atoms if atom._smooth)


def last_resort(program: Program) -> int:
    """The evaluations that Algorithm 1 gets for the rows of one batch that a method gave up."""
    sizes = _sizes(program)
    # Its limited-memory iterations cost no more than dense ones of the largest order.
    each = _general(sizes._replace(n=min(sizes.n, DENSE_ORDER))) / _FRONT_EVALUATIONS
    least = _LAST_RESORT if sizes.n > DENSE_ORDER else _SMALL_LAST_RESORT
    return max(int(max(_own(sizes), least) / each), _LEAST_EVALUATIONS)


def is_uneven(program: Program) -> bool:
    """Whether a column or the targets dwarf another column, as they do if they lie far from 0."""
    for form in _forms(program):
        blocks = [(loss.norms, loss.targets) for loss in form.losses]
        blocks += [(arrays.norms(tail.A, 0), tail.b) for tail in form.tails]
        blocks += [(arrays.norms(A, 0), offset) for A, offset, *_ in form.kinks if A is not None]
        for norms, targets in blocks:
            largest = max(norms.max(), math.sqrt(targets @ targets))
            if ((norms > 0) & (_UNEVEN * norms < largest)).any():
                return True
    return False


def _general(sizes: _Sizes) -> float:
    n, squares, losses, kinks, tails, averaged, groups, wide, constraints = sizes
    evaluations = 3e-5 * squares[1] + 2e-3 * losses[0] + 1e-4 * losses[1]
    evaluations += 7e-4 * (squares[1] + losses[1]) * groups
    per_square = (0.018 if wide else 3e-3) if losses[0] else (1.3e-3 if wide else 3.5e-4)
    per_square += 0.018 * constraints + 0.012 * groups
    pivots = 0.02 * kinks[0] + 1.3e-5 * kinks[0] ** 2 + 1.3e-3 * kinks[1]
    pivots += 7e-3 * min(kinks[0], n) ** 2
    cuts = 4e-3 * (tails[0] + averaged) + 4e-4 * tails[1] + 3e-4 * min(tails[0] / 4, n) ** 3
    limited = _LIMITED_MEMORY if n > DENSE_ORDER and (losses[0] or groups) else 1
    return 4 + limited * evaluations + per_square * n**2 + pivots + cuts


def _own(sizes: _Sizes) -> float:
    return _interior(sizes) if sizes.kinks[0] or sizes.tails[0] else _newton(sizes)


def _newton(sizes: _Sizes) -> float:
    n, squares, losses, *_ = sizes
    hessians = 17 + 6e-3 * losses[0] + 2.5e-4 * losses[1] + min(1.5e-3 * n**2, 0.6 * n)
    return 13 + 0.07 * n + 1e-5 * squares[1] + (hessians if losses[0] else 0)


def _sparse(sizes: _Sizes) -> float:
    return 85 + 0.05 * (sizes.squares[0] + sizes.kinks[0])


def _interior(sizes: _Sizes) -> float:
    n, squares, losses, kinks, tails, *_ = sizes
    rows = squares[0] + losses[0] + kinks[0]
    if sizes.is_thin:
        return 140 + 0.1 * rows
    # With tails the variables are mostly held at bounds, and left out.
    factors = 0.6 * n if sizes.averaged else 0.6 * n + 6e-3 * n**2 * (2 if kinks[0] > n else 1)
    passes = 0.02 * (kinks[0] + tails[0] + losses[0]) + 1.5e-3 * losses[1]
    return 40 + factors + passes + 0.03 * min(tails[0], 300)


def _kinked_rows(form: StandardForm) -> list[Any]:
    return [kinks.matrix for kinks in form.kinks if kinks.matrix is not None]


def _sizes(program: Program) -> _Sizes:
    forms = _forms(program)
    losses = [loss for form in forms for loss in form.losses]
    tails = [tail for form in forms for tail in form.tails]
    kinds: list[list[Any]] = [
        [loss.A for loss in losses if loss.constant],
        [loss.A for loss in losses if not loss.constant],
        [program.region.rows, *(A for form in forms for A in _kinked_rows(form))],
        [tail.A for tail in tails],
    ]
    a, b, c, d = ((sum(A.shape[0] for A in own), sum(A.size for A in own)) for own in kinds)
    averaged = sum(tail.A.size for tail in tails if tail.shares.min() < 1)
    groups = any(form.norms for form in forms)
    wide = any(loss.A.shape[0] < program.n for loss in losses)
    constraints = len(program.constraints.entries) if program.constraints.functions else 0
    return _Sizes(program.n, a, b, c, d, averaged, groups, wide, constraints)


def _forms(program: Program) -> list[StandardForm]:
    """Those of the terms that hold data."""
    if "data forms" not in program.cache:
        parts = [part for row in program.rows for part in row.parts if part[0] and part[1]._axes]
        program.cache["data forms"] = [atom._form(scale, program.n) for scale, atom in parts]
    return program.cache["data forms"]
