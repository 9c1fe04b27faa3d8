"""Turns CVXPY's atoms into our terms."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any

import numpy as np
from cvxpy.atoms.atom import Atom as CvxpyAtom
from scipy import sparse

from ....base.records import Floats
from ....terms.base import Sum, Term
from ....terms.formula.builder import TapeBuilder
from ....terms.formula.tape import Op
from ....terms.formula.tapes import Tapes
from ....terms.formula.terms import _Taped
from ....terms.nonsmooth.terms import L1, CVaR, Hinge, MaxAffine
from ....terms.proximal.terms import L2, GroupL2
from ....terms.smooth.terms import Huber, LeastSquares, Linear, Logistic, Quadratic, SquaredHinge
from .affine import (
    AffineReader,
    NoTerm,
    Rows,
    constant,
    is_linear_atom,
    mapped,
    maps,
    owners,
    product,
    spread,
    stacked,
)
from .variables import kind_of

# Past so many pieces of a maximum, or norms of rows, or entries in a formula, cones are quicker.
_MOST_PIECES, _MOST_NORMS, _MOST_ENTRIES = 16, 4, 200_000
# Added under the logarithm of an entropy, which then is 0 at 0, and changes by no more than this.
_TINY = 1e-16


def pieces(read: AffineReader, expression: Any, sign: float = 1.0) -> list[Rows]:
    """Return affine functions whose maximum, entry by entry, is ``sign`` times the expression."""
    kind, args = kind_of(expression), expression.args
    if expression.is_affine():
        return [mapped(sign, read(expression))]
    if kind == "abs" and sign > 0 and args[0].is_affine():
        return [read(args[0]), read(args[0]).times(-1.0)]
    if kind == ("maximum" if sign > 0 else "minimum"):
        moves = [spread(arg.shape, expression.shape) for arg in args]
        return [p.take(m) for a, m in zip(args, moves, strict=True) for p in pieces(read, a, sign)]
    if not is_linear_atom(expression):
        raise NoTerm
    found: list[Rows] = []
    for arg, matrix in maps(expression):
        own = 1.0
        if not arg.is_affine():  # each entry may hold only one of its entries, all of one sign
            entries = sparse.csr_array([[matrix]] if isinstance(matrix, float) else matrix)
            if np.diff(entries.indptr).max() > 1 or entries.min() < 0 < entries.max():
                raise NoTerm
            own = -1.0 if entries.min() < 0 else 1.0
        more = [mapped(own * matrix, piece) for piece in pieces(read, arg, own * sign)]
        found = [one.plus(other) for one in found for other in more] if found else more
        if len(found) > _MOST_PIECES:
            raise NoTerm
    return found


def largest(read: AffineReader, atom: Any, sign: float) -> list[Rows]:
    """Return the pieces of the entries that a max, a min or an infinity norm chooses among."""
    kind, arg = kind_of(atom), atom.args[0]
    if kind == "norm_inf" and sign > 0:
        return [read(arg), read(arg).times(-1.0)]
    if kind != ("max" if sign > 0 else "min"):
        raise NoTerm
    return pieces(read, arg, sign)


def term_of(read: AffineReader, expression: Any, weights: Floats) -> Sum:
    """Return a weighted sum of an expression's entries, which CVXPY has shown to be convex."""
    collector = Collector(read)
    collector.add(expression, weights)
    return collector.total()


def _is_defined_everywhere(expression: Any) -> bool:
    if not isinstance(expression, CvxpyAtom):
        return not expression.args
    return not expression._domain() and all(map(_is_defined_everywhere, expression.args))


class Collector:
    """Passes weights down through affine atoms. Rows of one kind end in one term."""

    def __init__(self, read: AffineReader) -> None:
        self._read, self._n = read, read.n
        self._linear, self._constant = np.zeros(read.n), 0.0
        self._terms: list[Term] = []
        self._rows: dict[str, list[tuple[Rows, Floats]]] = defaultdict(list)
        self._builder: TapeBuilder | None = None
        self._summands: list[int] = []

    def add(self, expression: Any, weights: Floats) -> None:
        if not weights.any():
            if not _is_defined_everywhere(expression):
                raise NoTerm
        elif expression.is_affine():
            self._add_linear(self._read(expression), weights)
        elif is_linear_atom(expression):
            for arg, matrix in maps(expression):
                self.add(arg, weights * matrix if isinstance(matrix, float) else weights @ matrix)
        elif (rule := getattr(self, f"_of_{kind_of(expression)}", None)) is not None:
            rule(expression, weights)
        else:
            raise NoTerm

    def _add_linear(self, rows: Rows, weights: Floats) -> None:
        self._linear += weights @ rows.A
        self._constant += float(weights @ rows.b)

    def _keep(self, kind: str, rows: Rows, weights: Floats) -> None:
        if len(kept := np.flatnonzero(weights)):
            self._rows[kind].append((rows.take(kept), weights[kept]))

    # Piecewise linear atoms.

    def _of_abs(self, atom: Any, weights: Floats) -> None:
        if atom.args[0].is_nonneg():
            self.add(atom.args[0], weights)
        else:
            self._keep("sizes", self._read(atom.args[0]), weights)

    def _of_norm1(self, atom: Any, weights: Floats) -> None:
        self._of_abs(atom, weights[owners(atom)])

    def _of_maximum(self, atom: Any, weights: Floats) -> None:
        sign = float(np.sign(weights.sum()))
        found, weights = pieces(self._read, atom, sign), sign * weights
        if len(found) == 2:
            self._add_linear(found[1], weights)
            self._keep("hinges", found[0].plus(found[1].times(-1.0)), weights)
        elif atom.size == 1:
            self._terms.append(weights[0] * MaxAffine(*stacked(found)))
        else:
            raise NoTerm

    def _of_max(self, atom: Any, weights: Floats) -> None:
        if np.count_nonzero(weights) > _MOST_NORMS:
            raise NoTerm
        found, groups = largest(self._read, atom, float(np.sign(weights.sum()))), owners(atom)
        for k in np.flatnonzero(weights):
            own = [piece.take(np.flatnonzero(groups == k)) for piece in found]
            self._terms.append(abs(weights[k]) * MaxAffine(*stacked(own)))

    _of_minimum, _of_min, _of_norm_inf = _of_maximum, _of_max, _of_max

    def _of_sum_largest(self, atom: Any, weights: Floats) -> None:
        if atom.size > 1:
            raise NoTerm
        A, b = stacked([self._read(atom.args[0])])
        k = min(float(atom.k), len(b))
        self._terms.append(weights[0] * k * CVaR(A, b, alpha=1 - k / len(b)))

    # Squares and norms.

    def _add_squares(self, arg: Any, weights: Floats) -> None:
        kind = kind_of(arg)
        if arg.is_affine():
            self._keep("squares", self._read(arg), weights)
        elif kind == "abs":
            self._add_squares(arg.args[0], weights)
        elif kind == "pnorm" and arg.p == 2:
            self._add_squares(arg.args[0], weights[owners(arg)])
        else:
            found = pieces(self._read, arg, 1.0 if arg.is_convex() else -1.0)
            moving = [piece for piece in found if piece.b.any() or abs(piece.A).sum()]
            if (len(found), len(moving)) != (2, 1):
                raise NoTerm
            self._keep("squared hinges", moving[0], weights)

    def _of_quad_over_lin(self, atom: Any, weights: Floats) -> None:
        if not (atom.args[1].is_constant() and (divisor := constant(atom.args[1]).item()) > 0):
            raise NoTerm
        self._add_squares(atom.args[0], weights[owners(atom)] / divisor)

    def _of_quadform(self, atom: Any, weights: Floats) -> None:
        (A, b), P = self._read(atom.args[0]), constant(atom.args[1], dense=False)
        P = weights[0] * (P + P.T)
        self._terms.append(Quadratic(product(product(A.T, P), A), (P @ b) @ A, b @ P @ b / 2))

    def _of_pnorm(self, atom: Any, weights: Floats) -> None:
        if atom.p != 2:
            raise NoTerm
        rows, groups = self._read(atom.args[0]), owners(atom)
        columns, slopes = rows.singles() or (groups[:0], weights[:0])
        plain = len(np.unique(columns)) == len(groups) and (np.abs(slopes) == 1).all()
        if plain and atom.size > 1 and not rows.b.any():
            labels = np.full(self._n, atom.size)
            labels[columns] = groups
            self._terms.append(GroupL2(labels, np.append(weights, [0.0] * (len(groups) < self._n))))
        elif np.count_nonzero(weights) <= _MOST_NORMS:
            for k in np.flatnonzero(weights):
                A, b = stacked([rows.take(np.flatnonzero(groups == k))])
                self._terms.append(L2(weights[k], A, -b))
        else:
            raise NoTerm

    # Smooth losses.

    def _of_huber(self, atom: Any, weights: Floats) -> None:
        roots = np.sqrt(2 * weights)
        self._keep("huber", self._read(atom.args[0]).times(roots), roots * constant(atom.M))

    def _of_logistic(self, atom: Any, weights: Floats) -> None:
        A, b = stacked([self._read(atom.args[0])])
        if b.any() or np.ptp(weights):
            raise NoTerm
        self._terms.append(weights.sum() * Logistic(A, -1))

    def _of_power(self, atom: Any, weights: Floats) -> None:
        arg, p = atom.args[0], constant(atom.p).item()
        if p == 1:
            self.add(arg, weights)
        elif p == 2:
            self._add_squares(arg, weights)
        elif p > 1 and kind_of(arg) == "abs" and self._read(arg.args[0]).singles():
            rows = self._read(arg.args[0])
            self._add_formula(rows, weights, lambda t, u: t.power(t.absolute(u), t.number(p)))
        elif p in (4, 8):
            self._add_formula(self._read(arg), weights, lambda t, u: t.power(u, t.number(p)))
        else:
            raise NoTerm

    def _of_exp(self, atom: Any, weights: Floats) -> None:
        self._add_formula(self._read(atom.args[0]), weights, lambda t, u: t.apply(Op.EXP, u))

    def _of_entr(self, atom: Any, weights: Floats) -> None:
        """Only bounds can keep every step within its domain."""
        rows = self._read(atom.args[0])
        if (single := rows.singles()) is None or (single[1] < 0).any():
            raise NoTerm
        if (single[1] * self._read.unknowns.lower[single[0]] + rows.b < 0).any():
            raise NoTerm
        self._add_formula(
            rows, -weights, lambda t, u: t.multiply(u, t.apply(Op.LOG, t.add(u, t.number(_TINY))))
        )

    def _add_formula(
        self, rows: Rows, weights: Floats, function: Callable[[TapeBuilder, int], int]
    ) -> None:
        A = sparse.csr_array(rows.A)
        if A.nnz > _MOST_ENTRIES:
            raise NoTerm
        tape = self._builder = self._builder or TapeBuilder(self._n)
        leaves, ends = [*map(tape.variable, A.indices.tolist(), A.data.tolist())], A.indptr.tolist()
        for i in np.flatnonzero(weights).tolist():
            u = reduce(tape.add, leaves[ends[i] : ends[i + 1]], tape.number(rows.b[i]))
            self._summands.append(tape.scale(function(tape, u), weights[i]))

    # The terms.

    def total(self) -> Sum:
        terms = [*self._joined(), *self._terms]
        if (tape := self._builder) is not None:
            terms.append(_Taped(Tapes.of(tape, [reduce(tape.add, self._summands)]).tape(0)))
        if self._linear.any() or not terms:
            terms.append(Linear(self._linear))
        return sum(terms, start=Sum((), self._constant))._as_sum()

    def _joined(self) -> Iterator[Term]:
        if sizes := self._rows.get("sizes"):
            yield from self._kinks_on_variables(sizes)
        for kind, parts in self._rows.items():
            if not parts:
                continue
            weights = np.concatenate([own for _, own in parts])
            if kind == "squares":
                yield _squares(stacked([rows for rows, _ in parts]), weights)
                continue
            A, b = stacked([rows for rows, _ in parts])
            if kind == "sizes":
                yield L1(weights, A, -b)
            elif kind == "huber":
                yield Huber(A, -b, weights)
            else:
                yield (Hinge if kind == "hinges" else SquaredHinge)(A, b, weights)

    def _kinks_on_variables(self, parts: list[tuple[Rows, Floats]]) -> Iterator[Term]:
        """Take out of the list what has one kink on each of some variables, and so no matrix."""
        weight, offset, rest = np.zeros(self._n), np.zeros(self._n), []
        for rows, weights in parts:
            columns, slopes = rows.singles() or (np.zeros(0, np.intp), weights[:0])
            if len(np.unique(columns)) < len(weights) or weight[columns].any():
                rest.append((rows, weights))
            else:
                weight[columns], offset[columns] = weights * np.abs(slopes), -rows.b / slopes
        parts[:] = rest
        if weight.any():
            yield L1(weight, offset=offset + 0.0)


def _squares(rows: Rows, weights: Floats) -> Term:
    if not rows.b.any() and (single := rows.singles()) is not None:
        diagonal: Any = np.bincount(single[0], 2 * weights * single[1] ** 2, rows.A.shape[1])
        return Quadratic(stacked([Rows(sparse.diags_array(diagonal).tocsr(), diagonal)]).A)
    if not np.ptp(weights):
        return 2 * weights[0] * LeastSquares(rows.A, -rows.b)
    A, b = rows.times(np.sqrt(2 * weights))
    return LeastSquares(A, -b)
