"""Turns kinks, tails and support functions into slack variables and linear rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..base import arrays
from ..base.records import Floats, Kinks, Region
from .forms import StandardForm, SupportFunction, Tail
from .nonsmooth.tail import value_at_risk


class _Epigraph(NamedTuple):
    """A term as the least of constant + tilt·x + cost·s, over s ≥ floor with Mx + Ns in limits."""

    constant: float
    tilt: Any
    cost: Floats
    floor: Floats
    M: Any
    N: Any
    lower: Floats
    upper: Floats
    slacks: Callable[[Floats], Floats]


class Lifted(NamedTuple):
    """Functions of z = (x, s), which equal the given ones where their own slacks are least.

    Function j is ``linear[j] @ z + constant[j]`` plus the squares, losses, norms and rest of its
    form. It can stand for the given one wherever that is minimised or limited from above.
    """

    region: Region  # its rows are CSR, and begin with the given ones
    linear: Floats
    constant: Floats
    slacks: tuple[Callable[[Floats], Floats], ...]

    def point(self, x: Floats) -> Floats:
        """Return x with its least slacks. Those of a support function, which take an LP, are 0."""
        return np.concatenate([x, *(least(x) for least in self.slacks)])


def lift(forms: Sequence[StandardForm], region: Region) -> Lifted:
    n = len(region.lower)
    owned = [(j, part) for j, form in enumerate(forms) for part in _epigraphs(form, n)]
    parts = [part for _, part in owned]
    ends = np.cumsum([n, *(len(part.cost) for part in parts)])
    linear, constant = np.zeros((len(forms), ends[-1])), np.array([f.constant for f in forms])
    linear[:, :n] = [form.linear for form in forms]
    for (j, part), first, last in zip(owned, ends, ends[1:], strict=False):
        constant[j] += part.constant
        linear[j, :n] += part.tilt
        linear[j, first:last] = part.cost
    given = sparse.csr_array(region.rows)
    in_x = sparse.vstack([given, *(sparse.csr_array(part.M) for part in parts)])
    in_s = sparse.block_diag([given[:, :0], *(part.N for part in parts)])
    whole = Region(
        np.concatenate([region.lower, *(part.floor for part in parts)]),
        np.concatenate([region.upper, np.full(ends[-1] - n, np.inf)]),
        arrays.canonical_csr(sparse.hstack([in_x, in_s]), "the rows of the kinks"),
        np.concatenate([region.row_lower, *(part.lower for part in parts)]),
        np.concatenate([region.row_upper, *(part.upper for part in parts)]),
    )
    return Lifted(whole, linear, constant, tuple(part.slacks for part in parts))


def _epigraphs(form: StandardForm, n: int) -> Iterator[_Epigraph]:
    yield from (_of_kinks(kinks, n) for kinks in form.kinks)
    yield from map(_of_tail, form.tails)
    yield from map(_of_support, form.supports)


def _of_kinks(kinks: Kinks, n: int) -> _Epigraph:
    """−left·u + (left + right)·s, with s ≥ max(0, u)."""
    matrix, offset, left, right = kinks
    A: Any = sparse.eye_array(n, format="csr") if matrix is None else matrix
    kept = np.flatnonzero(left + right)
    M, level, count = A[kept], offset[kept], len(kept)
    return _Epigraph(
        *(float(left @ offset), -(left @ A), (left + right)[kept], np.zeros(count)),
        *(M, -sparse.eye_array(count), np.full(count, -np.inf), level),
        lambda x: np.maximum(M @ x - level, 0),
    )


def _of_tail(tail: Tail) -> _Epigraph:
    """v + shares·s, with s ≥ max(0, Ax + b − v). A row that may weigh 1 needs no s."""
    A, b, shares, scale = tail
    own = np.flatnonzero(shares < 1)
    blocks: list[Any] = [np.ones((len(b), 1)), sparse.eye_array(len(b), format="csc")[:, own]]
    N = sparse.hstack([*map(sparse.csc_array, blocks)])

    def slacks(x: Floats) -> Floats:
        losses = A @ x + b
        v = value_at_risk(losses, shares)
        return np.append(v, np.maximum(losses[own] - v, 0))

    cost, floor = scale * np.append(1, shares[own]), np.append(-np.inf, np.zeros(len(own)))
    return _Epigraph(0.0, 0.0, cost, floor, A, -N, np.full(len(b), -np.inf), -b, slacks)


def _of_support(support: SupportFunction) -> _Epigraph:
    """By duality b·s, with s ≥ 0 and Aᵀs = x."""
    A, b, scale = support
    none, level = np.zeros(len(b)), np.zeros(A.shape[1])
    M, N = sparse.eye_array(A.shape[1]), -sparse.csr_array(A.T)
    return _Epigraph(0.0, 0.0, scale * b, none, M, N, level, level, lambda x: none)
