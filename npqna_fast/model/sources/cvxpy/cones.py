"""Has CVXPY compile what our terms do not cover, through ``get_problem_data``.

That call does not say which column is which variable. Equalities that come first, and are then
left out, show it. A constraint's multipliers are the slopes in a variable that eases it.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from ....base.labels import Indices
from ....terms.conic import ConeProgram
from .variables import Unknowns, kind_of

_COMPARISONS = ("inequality", "equality", "zero", "nonpos", "nonneg")


def multiplier_shape(constraint: Any) -> tuple[int, ...]:
    """A cone of several arguments has one vector for all. Complex ones have two real parts."""
    shapes = [constraint.shape] if kind_of(constraint) in _COMPARISONS else None
    shapes = shapes or [arg.shape for arg in constraint.args]
    shape = shapes[0] if len(shapes) == 1 else (sum(int(np.prod(own)) for own in shapes),)
    return (2,) * _is_complex(constraint) + tuple(shape)


def _is_complex(constraint: Any) -> bool:
    return any(arg.is_complex() for arg in constraint.args)


def _eased(constraint: Any) -> tuple[Any, list[Any]]:
    """Return the constraint with new variables that ease it, and those in the order reported."""
    kind = kind_of(constraint)
    sides = [constraint.expr] if kind in _COMPARISONS else constraint.args
    parts = [
        [cp.Variable(side.shape) for side in sides] for _ in range(1 + _is_complex(constraint))
    ]
    moves = [own[0] + 1j * own[1] if own[1:] else own[0] for own in zip(*parts, strict=True)]
    if kind in ("equality", "zero"):
        eased = sides[0] == moves[0]
    elif kind in _COMPARISONS:
        eased = (-sides[0] if kind == "nonneg" else sides[0]) <= moves[0]
    else:
        eased = constraint.copy([side + move for side, move in zip(sides, moves, strict=True)])
    return eased, [variable for part in parts for variable in part]


def _flat(expression: Any) -> Any:
    return cp.reshape(expression, (expression.size,), order="F")


def compile_cones(
    objectives: Sequence[Any],
    constraints: Sequence[tuple[Any, Indices]],
    twins: Sequence[Any],
    unknowns: Unknowns,
    reported: int,
) -> ConeProgram:
    """``objectives`` are minimised, and each constraint comes with its multipliers' places."""
    n, m = unknowns.n, len(objectives)
    levels = cp.Variable(m)
    # Each marked expression, with the column of each entry among (x, t, easings), and its sign.
    marks: list[tuple[Any, Any, Any]] = [(levels, n + np.arange(m), 1.0)]
    for twin in twins:
        real, imag, signs = unknowns.places[twin.id]
        marks.append((twin if imag is None else cp.real(twin), real, 1.0))
        if imag is not None:
            marks.append((cp.imag(twin), imag, signs))
    rules = [objective <= levels[j] for j, objective in enumerate(objectives)]
    for constraint, places in constraints:
        eased, variables = _eased(constraint)
        rules.append(eased)
        parts = np.split(places.ravel(), np.cumsum([variable.size for variable in variables])[:-1])
        marks += [
            (v, n + m + p.reshape(v.shape), 1.0) for v, p in zip(variables, parts, strict=True)
        ]
    ties = [_flat(expression) == 0 for expression, _, _ in marks]
    with warnings.catch_warnings(action="ignore"):
        problem = cp.Problem(cp.Minimize(cp.sum(levels)), ties + rules)
        data = problem.get_problem_data(cp.CLARABEL, ignore_dpp=True)[0]
    columns = np.concatenate([np.ravel(own, "F") for _, own, _ in marks])
    signs = np.concatenate([np.broadcast_to(s, np.shape(own)).ravel("F") for _, own, s in marks])
    A, count = sparse.csr_array(data["A"]), len(columns)
    A.eliminate_zeros()
    A = A[count:] @ _change(A[:count], columns, signs, n + m + reported)
    duals = sparse.csr_array(-A[:, n + m : n + m + reported].T)
    A = sparse.csr_array(A[:, np.r_[: n + m, n + m + reported : A.shape[1]]])
    A.eliminate_zeros()
    b, dims = np.array(data["b"][count:], float), data["dims"]
    if np.isnan(b).any() or not np.isfinite(A.data).all():
        raise ValueError("the model holds a number that is not finite")
    zero = dims.zero - count
    kept = np.ones(len(b), bool)
    signed = slice(zero, zero + dims.nonneg)
    kept[signed] = ~_is_implied(A[signed], b[signed], unknowns)
    cones = tuple(_cones(dims, zero, int(kept[signed].sum())))
    return ConeProgram(A[kept].sorted_indices(), b[kept], cones, duals[:, kept].sorted_indices())


def _change(ties: Any, columns: Indices, signs: Any, known: int) -> Any:
    """Return the matrix that gives CVXPY's variables from the marked ones, and then the others."""
    if (np.diff(ties.indptr) != (signs != 0)).any() or (np.abs(ties.data) != 1).any():
        raise ValueError(f"the cone programs of CVXPY {cp.__version__} cannot be read")
    theirs, first = np.unique(ties.indices, return_index=True)
    ours, entries = columns[signs != 0][first], (signs[signs != 0] * ties.data)[first]
    others = np.setdiff1d(np.arange(ties.shape[1]), theirs)
    places = np.append(theirs, others), np.append(ours, known + np.arange(len(others)))
    shape = ties.shape[1], known + len(others)
    return sparse.csr_array((np.append(entries, np.ones(len(others))), places), shape)


def _is_implied(A: Any, b: Any, unknowns: Unknowns) -> Any:
    """Mark the rows Av ≤ b that only repeat a bound, such as a sign, or limit nothing."""
    implied = b == np.inf
    rows = np.flatnonzero(np.diff(A.indptr) == 1)
    rows = rows[A.indices[A.indptr[rows]] < unknowns.n]
    columns, slopes = A.indices[A.indptr[rows]], A.data[A.indptr[rows]]
    farthest = np.where(slopes > 0, unknowns.upper[columns], unknowns.lower[columns])
    implied[rows] |= slopes * farthest <= b[rows]
    return implied


def _cones(dims: Any, zero: int, signed: int) -> Iterator[tuple[str, tuple[Any, ...]]]:
    yield from (("ZeroConeT", (int(zero),)), ("NonnegativeConeT", (signed,)))
    yield from (("SecondOrderConeT", (int(size),)) for size in dims.soc)
    yield from (("PSDTriangleConeT", (int(order),)) for order in dims.psd)
    yield from [("ExponentialConeT", ())] * dims.exp
    yield from (("PowerConeT", (float(alpha),)) for alpha in dims.p3d)
    yield from (("GenPowerConeT", ([*map(float, own)], 1)) for own in getattr(dims, "pnd", ()))
