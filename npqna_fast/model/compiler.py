"""Turns a problem's terms into the kernels and the structure that a solver reads."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..base.balancing import without_fixed
from ..base.records import ConstantHessian, Floats, Kinks, Region
from ..terms.base import Atom, Immutable, Sum, scaled_kinks
from ..terms.fixed_kernel import FixedKernel
from ..terms.formula.rows import SparseRows, gather
from ..terms.formula.tapes import Tapes
from ..terms.objectives import Objectives
from ..terms.packed_kernel import PackedKernel
from ..terms.packing import plan_kernels
from ..terms.user.terms import VectorFunction, shared_function
from . import convexity
from .arguments import MAX_OBJECTIVES
from .compiled import Model
from .constraint_table import Arrangement


class Compiler(Immutable):
    """It works each thing out once, when first asked."""

    m: int
    n: int
    pieces: list[Sum]  # the objectives, then the constraints' functions, as the solver takes them
    _constraints: Arrangement
    _region: Region
    _curvatures: dict[int, ConstantHessian | None]  # the problem's, so that they reach its workers
    _shared: VectorFunction | None

    def __init__(
        self,
        m: int,
        rows: Sequence[Sum],
        constraints: Arrangement,
        region: Region,
        curvatures: dict[int, ConstantHessian | None],
    ) -> None:
        self._set(
            m=m,
            n=len(region.lower),
            pieces=[row._in_pieces(region) if row.parts else row for row in rows],
            _constraints=constraints,
            _region=region,
            _curvatures=curvatures,
            _shared=shared_function(rows),
        )

    def evaluator(self, rows: int, region: Region | None = None) -> Objectives:
        sums = self.pieces[:rows]
        packs, singles = self._cached(f"plan {rows}", lambda: plan_kernels(sums, self.n))
        parts = [(j, scale, atom._kernel(region or self._region)) for j, scale, atom in singles]
        parts += [(j, 1.0, PackedKernel(*data)) for j, data in packs]
        if region is not None and (fixed := np.flatnonzero(region.lower == region.upper).tolist()):
            parts.append((0, 1.0, FixedKernel(self.n, rows, fixed)))
        return Objectives(self.n, np.array([total.constant for total in sums]), parts)

    def model(self, region: Region | None = None) -> Model:
        """Return all that one solver needs, with scratch memory of its own.

        ``region`` may narrow the bounds.
        """
        rows, region = len(self.pieces), region or self._region
        if rows > MAX_OBJECTIVES:
            raise ValueError(
                f"there are {rows:,} objectives and nonlinear constraints, which is past the limit "
                f"of {MAX_OBJECTIVES:,} for a problem that is not smooth and sparse"
            )
        kinks, affine = self._cached("structure", self._structure)
        diagonals = self._cached("diagonals", lambda: [*map(self._diagonal, range(rows))])
        table = self._cached(
            "table", lambda: self._constraints.table(self.m, self.n, len(region.row_lower))
        )
        evaluator, free = self.evaluator(rows, region), without_fixed(region)
        formulas = partial(self._cached, "formulas", self._formulas)
        return Model(
            self.m, evaluator, kinks, free, table, self._curvature, affine, diagonals, formulas
        )

    def _formulas(self) -> Tapes | None:
        tapes, rest = gather(self.pieces, self.n, kinks=True)
        return tapes if all(atom._affine and atom._smooth for _, _, atom in rest) else None

    def _diagonal(self, j: int) -> Floats | None:
        if any(scale and atom._local for scale, atom in self._parts(j)):
            return None  # a formula may curve between its kinks
        total = np.zeros(self.n)
        for scale, atom in self._smooth(j):
            if (diagonal := atom._diagonal(self.n)) is None:
                return None
            with np.errstate(over="ignore"):
                total += np.abs(scale * diagonal)
        return total if np.isfinite(total).all() else None

    def _structure(self) -> tuple[list[list[Kinks]], list[bool]]:
        kinks = []
        for objective in self.pieces[: self.m + self._constraints.mixed_rows]:
            forms = ((scale, atom._kinks(self.n)) for scale, atom in objective.parts if scale)
            kinks.append([scaled_kinks(form, scale) for scale, form in forms if form is not None])
        rows = range(len(self.pieces))
        return kinks, [all(atom._affine for _, atom in self._smooth(j)) for j in rows]

    def _parts(self, j: int) -> Sequence[tuple[float, Atom]]:
        row = j if j < self.m else self.m + self._constraints.owners[j - self.m]
        return self.pieces[row].parts

    def _smooth(self, j: int) -> list[tuple[float, Atom]]:
        """Return the terms of f_j."""
        own = self._parts(j)
        parts = [part for part in own if part[0] and (part[1]._smooth or part[1]._enveloped)]
        shared = self._shared if j < self.m else None
        return [(1.0, shared), *parts] if j and shared is not None else parts

    def _curvature(self, j: int) -> ConstantHessian | None:
        if j not in self._curvatures:
            parts = self._smooth(j)
            constant = all(atom._quadratic for _, atom in parts)
            self._curvatures[j] = convexity.constant_curvature(parts, self.n) if constant else None
        return self._curvatures[j]

    def verdicts(self) -> set[bool | None]:
        """Whether each objective is convex and, if all are, each constraint known to be."""
        sides = (
            (entry.source, sign)
            for entry in self._constraints.entries
            for sign in ((1.0, -1.0) if entry.equality else (entry.sign,))
        )
        equalities = (entry.source for entry in self._constraints.linearised if entry.equality)
        if any(self._sparse_rows(j) for j in equalities):
            return {None}  # without a look at the objectives, which in such a model are long
        verdicts = {self._is_convex(j) for j in range(self.m)}
        if verdicts != {True}:
            return verdicts
        return {all(self._is_convex(*side) for side in sides) or None}

    def _sparse_rows(self, j: int) -> SparseRows | None:
        owners = self._constraints.owners
        return None if j < self.m else self._constraints.sparse_rows(owners[j - self.m])

    def _is_convex(self, j: int, sign: float = 1.0) -> bool | None:
        if (rows := self._sparse_rows(j)) is not None:
            row = rows._row(j - self.m - self._constraints.owners[j - self.m])
            return (row is not None and row._has_convex_form(sign, self._region)) or None
        parts = [part for part in self._smooth(j) if part[1]._smooth]
        plain = len(parts) == len(self._smooth(j))
        parts += [part for part in self.pieces[j].parts if not part[1]._smooth]
        if sign > 0 and plain:
            return convexity.verdict(parts, self._region, lambda: self._curvature(j))
        signed = [(sign * scale, atom) for scale, atom in parts]
        smooth = [part for part in signed if part[1]._smooth]
        curvature = partial(convexity.constant_curvature, smooth, self.n)
        return convexity.verdict(signed, self._region, curvature)
