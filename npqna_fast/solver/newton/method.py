"""The proximal Newton method on a working set of variables.

It minimises a weighted sum of the objectives, and moves the weights until that minimiser solves
the task. The working set, the Hessians and their factor carry over from one task to the next.
"""

from __future__ import annotations

import math
from itertools import combinations

import numpy as np

from ...base.labels import Indices
from ...base.records import Floats
from ..data.allowance import spend
from ..data.form import ConvexData, OwnedLoss, OwnedSquare
from ..data.task import Minimax, Optimum
from .columns import Columns, Fixed, Part, Ridge
from .outside import Outside
from .quadratic import QuadraticModel
from .separable import Separable
from .weights import DualIterate

# Up to the first number of variables all are in it. So too up to the second when sparse rows
# would have to be rebuilt each time that it grows.
_FEW, _FEW_SPARSE = 100, 1000
# A tall least-squares term goes by its Gram matrix up to this many variables.
_GRAM_ORDER = 2500
# At most this many variables join at once, or half as many as there are.
_LEAST_GROWTH = 30
# Once a gradient is within the first share of moving its variable, all within the second join.
_NEAR, _SPARE = 0.04, 0.12
# The residual that is allowed, as a share of ``tol`` times the slopes that cancel in it.
_ACCURACY = 0.1
_ROUNDING = 2e-14
# While the weights are still moving, a Newton step may leave this share of its residual, or the
# second after a large move. That is also enough until a model's step is taken in full.
_ROUGH, _VERY_ROUGH = 1e-3, 0.1
# A point of a front may miss its place by this share of its distance from the one before.
# On a surface the points are chosen from many, so their places matter less.
_MISPLACED, _MISPLACED_ON_SURFACE = 0.025, 0.2
# A start is of no use if this share of its gradients is left, however they are mixed.
_FAR = 0.15
# After the weights have changed by this factor, variables may be missing.
_LARGE_STEP = 1.3
# Along a front, a first step errs as the one before it did. It is corrected by up to this factor.
_MOST_SECANT = 2.0
# When x shrinks by this factor in a step, 0 is tried. Residuals would shrink with x for ever.
_VANISHED = 1e-6
# A step may end where the sum rises at this share of the rate at which it began to fall.
_OVERSHOOT = 0.3
_MOST_STEPS, _MOST_ROUNDS, _BISECTIONS = 500, 80, 40


class Failure(Exception):
    """The method cannot solve this task."""


class ProximalNewton:
    """Solves tasks whose nonsmooth terms are separable."""

    # At x, on the working set.
    _F: Floats
    _jacobian: Floats  # of the smooth parts
    _stationary: bool
    _trail: list[tuple[Floats, Floats]]  # the weights and x of the last two answers
    _steepness: Floats  # of each function, at the start of the chain

    def __init__(self, form: ConvexData, separable: Separable, tol: float) -> None:
        self._form, self._separable, self._tol = form, separable, tol
        self._whole = separable.penalty(np.arange(len(separable.sizes)), separable.order)
        self._outside = Outside(self._whole, separable.order, form.linear, form.diagonals)
        self._roots = np.sqrt(form.diagonals)
        self._sizes = np.zeros(form.m)
        for loss in form.losses:
            self._sizes[loss.owner] += loss.size
        self.forget()

    def forget(self) -> None:
        """Make the next task independent of those before."""
        self._parts: list[Part] = []
        self._weights: Floats | None = None  # those of the sum that x minimises
        # What the last task's first step on the weights did: the levels' change over that which
        # was foretold, and whether that step alone put x in its place.
        self._secant, self._sufficed = 1.0, False

    def solve(self, task: Minimax, start: Floats, *, exact: bool) -> Optimum | None:
        """Solve from the last solution, if there is one, and otherwise from ``start``.

        Unless ``exact``, the answer may lie on the front a little way from the task's own.
        """
        try:
            with np.errstate(all="ignore"):
                return self._solve(task, start, exact)
        except (Failure, np.linalg.LinAlgError):
            self.forget()
            return None

    def _solve(self, task: Minimax, start: Floats, exact: bool) -> Optimum:
        self._steps, self._accuracy = 0, _ACCURACY * self._tol
        warm, is_sum = self._weights is not None, len(task.mix) == 1
        share = _MISPLACED if np.count_nonzero(task.shared) <= 2 else _MISPLACED_ON_SURFACE
        multipliers = DualIterate(task, self._tol, 0 if exact else share)
        known = self._set_out(task, start, multipliers)
        large, settled, first = not warm, False, False
        for turn in range(_MOST_ROUNDS):
            w = multipliers.weights
            final = settled or (is_sum and not large) or (first and self._sufficed)
            left = 0 if final else _VERY_ROUGH if large else _ROUGH
            if known and not turn:
                self._stationary = False
            elif not self._minimise(w, left) and multipliers.is_moving:
                self._accuracy *= _ROUGH  # the weights moved too little for x to follow
                self._minimise(w, 0)
            J = None if is_sum else self._with_penalty()
            placed = J is None or multipliers.is_placed(self._F, J, self._x)
            # Where the weights must go back, the variables that they would free are not needed.
            checked = large and (placed or not multipliers.have_overshot)
            if checked and self._admit(w, check=True):
                continue
            if first:
                ratio, self._sufficed, first = multipliers.achieved(), placed, False
                self._secant = ratio if 1 / _MOST_SECANT < ratio < _MOST_SECANT else 1.0
            if J is None or placed:
                if not self._stationary:
                    settled = True
                elif checked or not self._admit(w, check=True):
                    return self._answer(multipliers.values, w)
                continue
            first, gradients = warm and not turn, multipliers.independent(J)
            responses = None if gradients is None else self._model.responses(w, self._x, gradients)
            change = multipliers.ascend(responses, self._secant if first else 1.0)
            if math.isnan(change):
                break
            large = change > _LARGE_STEP
            if first:
                self._admit(multipliers.weights, check=False)
                self._extrapolate(w, multipliers.weights)
        raise Failure

    def _answer(self, multipliers: Floats, w: Floats) -> Optimum:
        region, x = self._form.region, self._whole_point()
        if self._form.groups and ((x < region.lower) | (x > region.upper)).any():
            raise Failure
        self._trail = [*self._trail[-1:], (w, self._x)]
        residual = self._outside.residual.copy()
        residual[self._chosen] = self._residual
        return Optimum(x, self._F, multipliers, 0.0, residual, np.empty(0))

    # The working set.

    def _begin(self, start: Floats) -> None:
        form, separable = self._form, self._separable
        self._parts = [_part(term, form.n) for term in form.curved]
        self._model = QuadraticModel(self._parts, int(separable.sizes.max()), form.n)
        sparse = any(isinstance(part, Columns) and not part.dense for part in self._parts)
        start = np.clip(start, separable.lower, separable.upper)
        moved = (start != 0) | (separable.centre != 0)
        moved |= form.n <= (_FEW_SPARSE if sparse else _FEW)
        moved[0] |= not moved.any()
        self._blocks, self._chosen = np.empty(0, np.intp), np.empty(0, np.intp)
        self._x, self._capacity = np.empty(0), 0
        self._trail = []
        self._outside.marked[:], self._outside.residual[:] = True, 0
        self._extend(np.unique(separable.block[moved]))
        self._move(start[self._chosen])

    def _is_dense_and_far(self, task: Minimax) -> bool:
        """Whether x has many nonzeros, at which no weights make the gradients nearly cancel."""
        if not (self._form.kinks or self._form.groups):
            return False
        rows = self._free_gradients(task, np.ones(self._form.m))
        norms = np.linalg.norm(rows, axis=1)
        if rows.shape[1] <= _FEW or not norms.all():
            return False
        found = _cancelling(task, rows, norms.min())
        return found is not None and bool(np.linalg.norm(found @ rows) > _FAR * (found @ norms))

    def _try(self, start: Floats, w: Floats) -> None:
        """Move to a start within the working set, if it lowers this sum."""
        inside = start[self._chosen]
        if np.count_nonzero(inside) == np.count_nonzero(start) and (inside != self._x).any():
            bounds = self._separable.lower, self._separable.upper
            self._move_if_lower(np.clip(start, *bounds)[self._chosen], w)

    def _move_if_lower(self, z: Floats, w: Floats) -> None:
        x, value = self._x, w @ self._F
        self._move(z)
        if not w @ self._F < value:
            self._move(x)

    def _extrapolate(self, w: Floats, new: Floats) -> None:
        """Move on as x did from the task before, as far as the change of weights suggests."""
        if len(self._trail) < 2 or not self._model.gains_from_guesses:
            return
        old, earlier = self._trail[0]
        rows = zip(old.tolist(), w.tolist(), new.tolist(), strict=True)
        logs = [(math.log(b / a), math.log(c / b)) for a, b, c in rows if a * b * c > 0]
        # Only the ratios of weights matter.
        steps = [(a - c, b - d) for (a, b), (c, d) in combinations(logs, 2)]
        along, length = sum(a * b for a, b in steps), sum(a * a for a, _ in steps)
        if 0 < along < _MOST_SECANT * length:
            self._move_if_lower(self._penalty.extrapolated(self._x, earlier, along / length), new)

    def _extend(self, blocks: Indices) -> None:
        form, old = self._form, len(self._chosen)
        self._blocks = np.concatenate([self._blocks, blocks])
        self._chosen = chosen = np.concatenate([self._chosen, self._separable.members(blocks)])
        self._outside.marked[blocks] = False
        if len(chosen) > self._model.most:
            raise Failure
        if len(chosen) > self._capacity:
            self._capacity = min(max(3 * len(chosen) // 2, 2 * _FEW), self._model.most)
        for part in self._parts:
            part.extend(chosen, old, self._capacity)
        self._penalty = self._separable.penalty(self._blocks, chosen)
        self._linear = form.linear.take(chosen, axis=1)
        self._own_roots = self._roots.take(chosen, axis=1)
        self._x = np.concatenate([self._x, np.zeros(len(chosen) - old)])
        self._model.grow(self._penalty, self._own_roots, self._capacity)

    def _admit(self, w: Floats, *, check: bool) -> bool:
        """Add the variables that are near moving, and return whether any must.

        With ``check`` the gradients are fresh, and nothing is added unless some variable must
        move. Otherwise the last ones serve to predict which will.
        """
        separable, outside, n = self._separable, self._outside, self._form.n
        if len(self._chosen) == n:
            return False
        if not (self._must_grow(w) if check else outside.is_near(w, _NEAR)):
            return False
        most = max(_LEAST_GROWTH * len(separable.sizes) // n, len(self._blocks) // 2, 1)
        if not check:  # the last gradients overstate the new ones, so keep the spares few
            most -= self._penalty.count_idle(self._x)
        if most <= 0 or not len(blocks := outside.ranked(w, _SPARE)[:most]):
            return False
        if len(self._chosen) + separable.sizes[blocks].sum() > self._model.most:
            # Make room by dropping the variables that have stayed at 0.
            self._begin(self._whole_point())
            blocks = blocks[outside.marked[blocks]]
            room = self._model.most - len(self._chosen)
            if not len(blocks := blocks[separable.sizes[blocks].cumsum() <= room]):
                raise Failure
        old = len(self._chosen)
        self._extend(blocks)
        added = self._linear[:, old:].copy()
        for part in self._parts:
            added[part.owner] += part.widen(self._x, old)
        self._jacobian = np.concatenate([self._jacobian, added], axis=1)
        return True

    def _must_grow(self, w: Floats) -> bool:
        """Whether a variable outside must move. Estimates of the gradients may prove none does."""
        self._outside.begin()
        for part in self._parts:
            self._outside.add(part.owner, *part.estimate())
        if self._outside.stays(w):
            return False
        self._find_gradients()
        return self._outside.must_move(w, self._accuracy, self._floor)

    def _find_gradients(self) -> None:
        self._outside.begin()
        for part in self._parts:
            self._outside.add(part.owner, part.whole_gradient())

    def _whole_point(self) -> Floats:
        x = np.zeros(self._form.n)
        x[self._chosen] = self._x
        return x

    def _move(self, x: Floats) -> None:
        self._x, self._jacobian = x, self._linear.copy()
        self._F = self._form.constant + self._linear @ x
        for part in self._parts:
            value, gradient = part.expand(x)
            self._F[part.owner] += value
            self._jacobian[part.owner] += gradient
        self._penalty.add(x, self._F, None)
        if not np.isfinite(self._F).all():
            raise Failure

    # The weights.

    def _set_out(self, task: Minimax, start: Floats, multipliers: DualIterate) -> bool:
        """Choose x, and multipliers under which it is nearly optimal. Return whether it is."""
        if self._weights is not None:
            if len(task.mix) == 1:
                self._try(start, task.mix[0])
                return False
            multipliers.balance(self._steepness)
            return multipliers.carry_on(self._weights, self._F, self._steepness)
        self._begin(start)
        if len(task.mix) == 1:
            return False
        if self._is_dense_and_far(task):  # variables join more cheaply than they leave
            self._begin(np.zeros(len(start)))
        self._steepness = self._find_steepness()
        multipliers.balance(self._steepness)
        rows = self._free_gradients(task, multipliers.weights)
        sizes = np.abs(rows).max(axis=1, initial=0)
        if rows.shape[1] >= len(rows) and sizes.all():
            found = _cancelling(task, rows, sizes.min())
            if found is not None:
                multipliers.begin_at(found)
        return False

    def _find_steepness(self) -> Floats:
        """Return each function's largest slope, in units of the variables' curvatures."""
        self._find_gradients()
        slopes = np.abs(self._outside.gradients)
        for j, unit in enumerate(np.eye(len(slopes))):
            self._whole.mix(unit)
            slopes[j] += self._whole.slopes
        roots = self._roots.sum(axis=0)[self._separable.order]
        steepness = (slopes / np.where(roots > 0, roots, np.inf)).max(axis=1)
        return np.where(steepness == 0, steepness.max() or 1, steepness)

    def _free_gradients(self, task: Minimax, w: Floats) -> Floats:
        """Return the rows' gradients in the variables along which this sum is smooth."""
        self._penalty.mix(w)
        roots = self._own_roots.sum(axis=0)
        free = self._penalty.free(self._x) & (roots > 0)
        return task.mix @ self._with_penalty()[:, free] / roots[free]

    def _with_penalty(self) -> Floats:
        J = self._jacobian.copy()
        self._penalty.add(self._x, np.zeros(len(J)), J)
        return J

    # A weighted sum.

    def _minimise(self, w: Floats, rough: float) -> bool:
        """Minimise the sum on the working set, perhaps leaving the share ``rough`` of its
        residual. Return whether x moved."""
        self._weights, goal, steps = w, 0.0, self._steps
        forcing = _VERY_ROUGH
        while True:
            gradient, self._residual, allowed, self._floor, worst = self._penalty.judge(
                w, self._x, self._jacobian, self._own_roots, self._sizes, self._accuracy
            )
            self._stationary = worst <= 1
            goal = goal or max(rough * worst, 1)
            if worst <= goal:
                return self._steps > steps
            spend()
            self._steps += 1
            if self._steps > _MOST_STEPS or not np.isfinite(worst):
                raise Failure
            allowed *= 0.5 * (goal if self._model.constant else max(forcing * worst, 1))
            z = self._model.minimise(w, self._x, gradient, allowed)
            reached = z if self._model.constant else self._search(w, z)
            forcing = _ROUGH if reached is z else _VERY_ROUGH
            vanished = reached @ reached < _VANISHED**2 * (self._x @ self._x)
            self._move(reached)
            if vanished:
                self._try(np.zeros(self._form.n), w)

    def _search(self, w: Floats, z: Floats) -> Floats:
        """Return the point on the way to z where the sum is least, and adapt the damping.

        The search is nearly exact, so that the rows which end it join the next Hessian.
        """
        x, d = self._x, z - self._x
        parts = [part for part in self._parts if w[part.owner] > 0]
        for part in parts:
            part.aim(z, d)
        # The penalty lies below its chord.
        here, there = np.zeros((2, len(w)))
        self._penalty.add(x, here, None)
        self._penalty.add(z, there, None)
        straight = float(w @ (there - here + self._linear @ d))

        def slope(alpha: float) -> float:
            return straight + sum(float(w[part.owner]) * part.slope(alpha) for part in parts)

        first, alpha, low, high = slope(0), 1.0, 0.0, 1.0
        noise = _ROUNDING * (w @ np.abs(self._F - self._form.constant) + w @ here)
        if -first > noise and slope(1) > -_OVERSHOOT * first:
            for _ in range(_BISECTIONS):
                alpha = np.sqrt(low * high) or high / 8
                if (found := slope(alpha)) < 0:
                    low = alpha
                elif found > -_OVERSHOOT * first:
                    high = alpha
                else:
                    break
        self._model.adapt(alpha)
        return z if alpha == 1 else x + alpha * d


def _part(term: OwnedSquare | OwnedLoss, n: int) -> Part:
    if term.is_ridge:
        return Ridge(term)
    if isinstance(term, OwnedSquare):
        return Fixed(*term)
    if term.constant and n <= min(term.A.shape[0], _GRAM_ORDER):
        Q, tilt = term.normal_equations
        return Fixed(term.owner, 1.0, Q, term, tilt)
    return Columns(term)


def _cancelling(task: Minimax, rows: Floats, total: float) -> Floats | None:
    """Return the multipliers ≥ 0 that bring ``multipliers @ rows`` nearest to 0, with ``total`` as
    the weight of their sum. None if none are found."""
    from scipy.optimize import nnls

    matrix = np.column_stack([rows, total * task.shared]).T
    norms = np.sqrt((matrix * matrix).sum(axis=0))
    if not (np.isfinite(norms).all() and norms.any()):
        return None
    norms[norms == 0] = 1
    try:
        found = nnls(matrix / norms, np.append(np.zeros(rows.shape[1]), total))[0] / norms
    except (RuntimeError, np.linalg.LinAlgError):  # it cycles on nearly dependent rows
        return None
    share = found @ task.shared
    return found / share if share > 0 else None
