"""Solves a task by the interior-point method, on the rows that lie near their kinks.

The rows on each side of those are added up into one, as in Portnoy and Koenker's method for
quantile regression. That gives a lower bound, which is exact if each stays on its side. Those
that do not are added, and the program is solved again.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ...base import arrays
from ...base.labels import Indices
from ...base.matrix import Matrix
from ...base.records import Floats
from ...terms.nonsmooth.tail import value_at_risk
from ..data.form import ConvexData, Hinges
from ..data.task import Minimax, Optimum
from .program import InteriorPoint, KinkedProgram
from .systems import Dense, Pattern, Sparse, System

# The rows that are kept: this share of them, and so many for each variable that is not 0.
_KEPT_SHARE, _KEPT_EACH = 0.03, 2.5
# More are kept until they cost as much as the rest of an iteration, in multiplications.
_OVERHEAD, _ROW_COST = 5e5, 2500
# The sides are checked at the first of these gaps, so that little is lost if they are wrong. The
# second, times ``tol``, is the last; the third is still accepted when rounding allows no better.
_EARLY_GAP, _LAST_GAP, _ACCEPTED_GAP = 1e-3, 1e-4, 3e-2
_FINEST_GAP = 1e-12
# A run that stalls is begun again so often, each time with a first gap so many times larger.
_RESTARTS, _CAUTION = 2, 6.0
# A solve is accurate only to a share of the values at its start. One that ends this far below
# that share is repeated from its answer, up to so often.
_FAR, _RETURNS = 100.0, 3
# Equalities whose pivots fall below this share are combinations of the others.
_DEPENDENT = 1e-11
# A row is met to this share of its summands. Each correction may bring another row to its limit.
_MET, _CORRECTIONS = 1e-14, 5


class KeptRows:
    """The rows of one term that are in the program."""

    def __init__(self, hinges: Hinges, y: Floats, screened: bool) -> None:
        self.hinges, self.kept = hinges, np.full(len(hinges.jump), not screened)
        cheap = _OVERHEAD / (_ROW_COST + len(y) ** 2)
        self._count = int(_KEPT_SHARE * len(self.kept) + _KEPT_EACH * np.count_nonzero(y) + cheap)
        self.threshold = 0.0
        if screened:
            self.move(y)
            self.widen(1)

    def move(self, x: Floats, threshold: float | None = None) -> None:
        hinges = self.hinges
        self._u = hinges.A @ x - hinges.offset
        if hinges.tail:
            if threshold is None:
                threshold = value_at_risk(self._u, hinges.jump / hinges.tail)
            self.threshold = threshold
            self._u -= threshold

    def strays(self) -> Indices:
        """The rows outside the program that have changed sides."""
        return np.flatnonzero(((self._u > 0) != self._above) & ~self.kept)

    def widen(self, share: float) -> None:
        """Keep also the rows that are now nearest their kinks, and read the others' sides."""
        count = int(share * self._count)
        if 2 * max(count, int(np.count_nonzero(self.kept))) >= len(self.kept):
            self.kept[:] = True
        else:
            distances = np.abs(self._u) * self.hinges.steadiness
            self.kept[distances.argpartition(count)[:count]] = True
        self._above = self._u > 0

    def take(self, strays: Indices) -> bool:
        """Keep these rows, or if they are very many a sample of them. Return whether it was all."""
        most = max(int(np.count_nonzero(self.kept)), 1)
        self.kept[strays[:: -(-len(strays) // most) or 1]] = True
        return len(strays) <= most

    def spread(self, z: Floats) -> tuple[Floats, Floats]:
        """Return every row's multiplier, from the first entries of z, and the rest of z."""
        jump, count = self.hinges.jump, np.count_nonzero(self.kept)
        duals = np.empty(len(jump))
        duals[self.kept] = z[:count]
        for side in (self._above, ~self._above) if count < len(jump) else ():
            own = side & ~self.kept
            if (total := jump @ own) > 0:
                duals[own] = z[count] / total * jump[own]
                count += 1
        # What is left on the rows far below their kinks would only make products dense.
        return np.where(duals > _FINEST_GAP * duals.max(initial=0), duals, 0), z[count:]

    def program(self) -> tuple[Any, Floats, Floats]:
        """Return the rows, their offsets and their jumps."""
        hinges = self.hinges
        A, offset, jump = hinges.A, hinges.offset, hinges.jump
        if self.kept.all():
            return A, offset, jump
        kept, above = np.flatnonzero(self.kept), jump * (self._above & ~self.kept)
        rows, below = arrays.dense(A[kept]), jump * ~(self._above | self.kept)
        upper = Matrix(A).transposed_times(above)
        lower = hinges.total - upper - jump[kept] @ rows
        if below.sum() < above.sum():  # the difference would lose digits
            lower = Matrix(A).transposed_times(below)
        totals = np.array([above.sum(), below.sum()])
        some = totals > 0
        return (
            np.concatenate([rows, np.array([upper, lower])[some] / totals[some, None]]),
            np.append(
                offset[kept], np.array([above @ offset, below @ offset])[some] / totals[some]
            ),
            np.append(jump[kept], totals[some]),
        )


class Screening:
    """Solves tasks with kinks or limits on general rows."""

    def __init__(self, form: ConvexData, tol: float, *, dense: bool) -> None:
        self._form, self._tol, self._dense = form, tol, dense
        self._patterns: dict[tuple[int, ...], Pattern] = {}
        region, n = form.region, form.n
        rows = arrays.dense(region.rows) if dense else sparse.csr_array(region.rows)
        equal, fixed = region.row_lower == region.row_upper, region.lower == region.upper
        E = np.zeros((np.count_nonzero(fixed), n))
        E[np.arange(len(E)), np.flatnonzero(fixed)] = 1
        E = np.concatenate([E, arrays.dense(rows[equal])])
        kept = _independent(E)
        self._E = E[kept]
        self._level = np.append(region.lower[fixed], region.row_lower[equal])[kept]
        low, high = np.isfinite(region.row_lower) & ~equal, np.isfinite(region.row_upper) & ~equal
        self._limits = self._stack([-rows[low], rows[high]])
        # The constraint, counted from 1, behind each equality and limit, and its sign.
        places = np.arange(1, len(equal) + 1)
        self._places = np.concatenate(
            [np.pad(places[equal], (fixed.sum(), 0))[kept], -places[low], places[high]]
        )
        below, above = (np.flatnonzero(np.isfinite(side) & ~fixed) for side in region[:2])
        self._bounds = np.append(below, above), np.repeat([-1.0, 1.0], [len(below), len(above)])
        self._ends = np.concatenate(
            [
                -region.row_lower[low],
                region.row_upper[high],
                -region.lower[below],
                region.upper[above],
            ]
        )

    def forget(self) -> None:
        """Tasks are always independent."""

    @property
    def duals(self) -> dict[int, Floats]:
        """The multipliers of the rows of each of the form's hinges, in the latest answer."""
        (terms, z), found = self._last, {}
        for rows in terms:
            found[self._form.hinges.index(rows.hinges)], z = rows.spread(z)
        return found

    def _stack(self, blocks: list[Any]) -> Any:
        if self._dense:
            return np.concatenate([arrays.dense(block) for block in blocks])
        return arrays.canonical_csr(sparse.vstack([*map(sparse.csr_array, blocks)]), "the rows")

    def solve(self, task: Minimax, start: Floats, *, exact: bool) -> Optimum | None:
        with np.errstate(all="ignore"):
            answer = self._solve(task, start)
            for _ in range(_RETURNS):
                if answer is None:
                    break
                gap, size, own_size, slopes = self._accuracy
                # Values that are no larger than the gap may truly be 0. Then only x can tell.
                nonzero = own_size > _FAR * gap
                shrunk = 0 < _FAR * (slopes @ np.abs(answer.x)) < slopes @ np.abs(start)
                if not (size > _FAR * own_size and (nonzero or shrunk)):
                    break
                start, again = answer.x, self._solve(task, answer.x)
                if again is None:  # as when x closes in on a minimiser at 0
                    return answer if shrunk else None
                answer = again
            return answer

    def _solve(self, task: Minimax, x: Floats) -> Optimum | None:
        form, n = self._form, self._form.n
        x = np.clip(x, form.region.lower, form.region.upper)
        used = task.mix.sum(axis=0) > 0
        terms = [KeptRows(hinges, x, self._dense) for hinges in form.hinges if used[hinges.owner]]
        last, share, restarts = max(_LAST_GAP * self._tol, _FINEST_GAP), 1.0, _RESTARTS
        caution = 1.0
        while True:
            program, kinked = self._program(task, terms)
            y = np.append(x, [rows.threshold for rows in terms if rows.hinges.tail])
            method = InteriorPoint(program, y, last, caution)
            screened = [rows for rows in terms if not rows.kept.all()]
            solved, strays = True, []
            for gap in (_EARLY_GAP, last) if screened else (last,):
                solved = method.run(gap) or method.run(max(_ACCEPTED_GAP * self._tol, gap))
                if not solved:
                    break
                thresholds = iter(method.y[n:])
                for rows in terms:
                    threshold = next(thresholds) if rows.hinges.tail else None
                    if rows in screened:
                        rows.move(method.y[:n], threshold)
                strays = [rows.strays() for rows in screened]
                if any(map(len, strays)):
                    break
            if solved and not any(map(len, strays)):
                self._last = terms, method.z[program.C.shape[1] + len(kinked) :]
                self._accuracy = method.gap, method.size, method.own_size, method.slopes[:n]
                return self._answer(method, kinked)
            if method.stalled:
                caution *= _CAUTION
            if not screened:
                # An iterate that has stuck near the boundary is centred again.
                if not (restarts and method.stalled):
                    return None
                x, restarts = np.clip(method.y[:n], *form.region[:2]), restarts - 1
            if solved:
                few = all([rows.take(own) for rows, own in zip(screened, strays, strict=True)])  # noqa: C419
                x = method.y[:n] if few else (x + method.y[:n]) / 2
            share *= 1.2 if solved else 4
            for rows in terms:
                rows.move(x)
                rows.widen(share)

    def _program(self, task: Minimax, terms: list[KeptRows]) -> tuple[KinkedProgram, Indices]:
        form, n, mix = self._form, self._form.n, task.mix
        tails = [rows.hinges for rows in terms if rows.hinges.tail]
        linear = np.zeros((form.m, n + len(tails)))
        linear[:, :n], constant = form.linear, form.constant.copy()
        slopes = np.zeros_like(linear)
        kinked, offsets, costs, blocks = [np.empty(0, np.intp)], [], [np.empty((len(mix), 0))], []
        for j, (_, offset, left, right) in form.kinks:
            own = np.flatnonzero((left + right > 0) & mix[:, j].any())
            linear[j, :n] -= left
            constant[j] += left @ offset
            slopes[j, :n] += left + right
            kinked.append(own)
            offsets.append(offset[own])
            costs.append(np.outer(mix[:, j], (left + right)[own]))
        for rows in terms:
            hinges, (A, offset, jump) = rows.hinges, rows.program()
            blocks.append(A)
            offsets.append(offset)
            costs.append(np.outer(mix[:, hinges.owner], jump))
            typical = hinges.tail / np.sqrt(len(hinges.jump)) or hinges.jump.mean()
            slopes[hinges.owner, :n] += typical * hinges.norms
        general = self._stack([*blocks, self._limits])
        if tails:
            general, first = np.column_stack([general, np.zeros((len(general), len(tails)))]), 0
            for rows, block in zip(terms, blocks, strict=True):
                if rows.hinges.tail:
                    column = n + tails.index(rows.hinges)
                    general[first : first + block.shape[0], column] = -1
                    linear[rows.hinges.owner, column] = rows.hinges.tail
                first += block.shape[0]
        C, coordinates = np.concatenate(costs, axis=1), np.concatenate(kinked)
        system: System
        if self._dense:
            system = Dense(form, mix, coordinates, general, C.shape[1], self._bounds)
        else:
            system = Sparse(form, mix, coordinates, general, C.shape[1], self._bounds)
            key = tuple(form.hinges.index(rows.hinges) for rows in terms)
            if key not in self._patterns:
                self._patterns[key] = Pattern(form, general)
            system.pattern = self._patterns[key]
        E = np.column_stack([self._E, np.zeros((len(self._E), len(tails)))])
        expand = _Smooth(form, task, linear, constant)
        offset = np.concatenate([*offsets, self._ends])
        diagonals = np.zeros_like(slopes)
        diagonals[:, :n] = form.diagonals
        extents = np.append(form.region.upper - form.region.lower, [np.inf] * len(tails))
        sizes = mix @ slopes, mix @ diagonals, extents
        return KinkedProgram(
            system, offset, C, task.shared, E, self._level, expand, *sizes
        ), coordinates

    def _answer(self, method: InteriorPoint, kinked: Indices) -> Optimum:
        """Put the variables exactly on the bounds and kinks that hold them."""
        region, n, program = self._form.region, self._form.n, method.program
        x, held = method.y[:n].copy(), region.lower == region.upper
        (bounded, signs), k, rows = self._bounds, program.C.shape[1], len(program.offset)
        # A constraint holds if its slack is a smaller share of its length than its multiplier is
        # of its slope.
        firm = method.w / method.z
        soft = method.lengths / method.slopes
        own = slice(k + rows - len(bounded), k + rows)
        on = firm[own] < soft[bounded]
        x[bounded[on]], held[bounded[on]] = (
            (signs * program.offset[rows - len(bounded) :])[on],
            True,
        )
        on = firm[: len(kinked)] + firm[k : k + len(kinked)] < soft[kinked]
        x[kinked[on]], held[kinked[on]] = program.offset[: len(kinked)][on], True
        x = np.clip(x, region.lower, region.upper)
        ends = self._ends[: self._limits.shape[0]]
        x = self._restored(x, held, method.lengths[:n], ends, method.y[:n])
        multipliers = method.multipliers
        moved = float(np.abs(x - method.y[:n]) @ method.slopes[:n])
        slack = method.gap + method.error + moved
        found = np.append(method.pi, method.z[2 * k : 2 * k + len(ends)]) * np.sign(self._places)
        prices = np.zeros(len(region.row_lower) + 1)
        np.add.at(prices, np.abs(self._places), found)
        return Optimum(x, None, multipliers, slack, method.residual[:n], prices[1:])

    def _restored(
        self, x: Floats, held: Any, lengths: Floats, ends: Floats, inner: Floats
    ) -> Floats:
        """Move the variables that are not held until the general rows are met again.

        If they cannot be, return the interior point instead.
        """
        lower, upper = self._form.region[:2]
        over = np.zeros(len(ends), bool)
        for turn in range(_CORRECTIONS if len(self._E) + len(ends) else 0):
            over |= self._limits @ x > ends
            A = np.concatenate([self._E, arrays.dense(self._limits[over])])
            unmet = np.append(self._level, ends[over]) - A @ x
            wrong = np.append(np.abs(unmet[: len(self._E)]), -unmet[len(self._E) :])
            if (wrong <= min(turn, 1) * _MET * (np.abs(A) @ np.abs(x))).all():
                return x
            room = np.where(held, 0, np.minimum(lengths, np.minimum(x - lower, upper - x)))
            A = A * room
            norms = np.abs(A).max(axis=1) + 1e-300
            change = np.linalg.lstsq(A / norms[:, None], unmet / norms, rcond=None)[0]
            x = np.clip(x + room * change.clip(-1, 1), lower, upper)
        return np.clip(inner, lower, upper) if len(self._E) + len(ends) else x


class _Smooth:
    """The smooth part of a task's rows, as ``KinkedProgram.expand`` describes it."""

    def __init__(self, form: ConvexData, task: Minimax, linear: Floats, constant: Floats) -> None:
        self._n, self._mix = form.n, task.mix
        self._linear, self._constant = task.mix @ linear, task.mix @ constant - task.reference
        self._sizes = np.abs(self._linear)
        self._squares = [square for square in form.squares if task.mix[:, square.owner].any()]
        self._losses = [loss for loss in form.losses if task.mix[:, loss.owner].any()]

    def __call__(self, y: Floats) -> tuple[Floats, Floats, Floats]:
        G, J, sizes = self._linear @ y + self._constant, self._linear, self._sizes @ np.abs(y)
        x, found = y[: self._n], []
        for owner, scale, Q in self._squares:
            gradient = scale * (Q @ x)
            found.append((owner, 0.5 * (gradient @ x), gradient))
        for loss in self._losses:
            value, slopes = loss.expand(loss.A @ x)
            found.append((loss.owner, value, loss.transposed @ slopes))
        J = J.copy() if found else J
        for owner, value, gradient in found:
            weights = self._mix[:, owner]
            G, sizes = G + weights * value, sizes + weights * abs(value)
            J[:, : self._n] += weights[:, None] * gradient
        return G, J, sizes


def _independent(E: Floats) -> Indices:
    """Return equalities from which the others follow."""
    from scipy.linalg import qr

    if not len(E):
        return np.arange(0)
    scaled = E / np.maximum(np.abs(E).max(axis=0), 1e-300)
    scaled /= np.maximum(np.abs(scaled).max(axis=1, keepdims=True), 1e-300)
    R, order = qr(scaled.T, mode="r", pivoting=True)
    return np.sort(order[: np.count_nonzero(np.abs(R.diagonal()) > _DEPENDENT)])
