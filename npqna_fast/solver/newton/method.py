"""The proximal Newton method on a working set of variables.

It minimises a weighted sum of the objectives, and moves the weights until that minimiser solves
the task. The working set, the Hessians and their factor carry over from one task to the next.
"""

from __future__ import annotations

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
from .weights import Levels

# Up to the first number of variables all are in it. So too up to the second when sparse rows
# would have to be rebuilt each time that it grows.
_FEW, _FEW_SPARSE = 100, 1000
# A tall least-squares term goes by its Gram matrix up to this many variables.
_GRAM_ORDER = 2500
# At most this many variables join at once, or half as many as there are.
_LEAST_GROWTH = 30
# The residual that is allowed, as a share of ``tol`` times the slopes that cancel in it.
_ACCURACY = 0.1
_ROUNDING = 2e-14
# While the weights are still moving, a Newton step may leave this share of its residual, or the
# second after a large move. Until a model's step is taken in full, the third is enough.
_ROUGH, _ROUGHER, _VERY_ROUGH = 1e-3, 1e-2, 0.1
# A point of a front may miss its place by this share of its distance from the one before.
# On a surface the points are chosen from many, so their places matter less.
_MISPLACED, _MISPLACED_ON_SURFACE = 0.025, 0.2
# A start is of no use if this share of its gradients is left, however they are mixed.
_FAR = 0.4
# A step changes a multiplier by at most this factor. Beyond the second, variables may be missing.
_BOLDEST, _LARGE_STEP = 8.0, 1.3
# Along a front, a first step errs as the one before it did. It is corrected by up to this factor.
_MOST_SECANT = 2.0
# When x shrinks by this factor in a step, 0 is tried. Residuals would shrink with x for ever.
_VANISHED = 1e-6
# A step may end where the sum rises at this share of the rate at which it began to fall.
_OVERSHOOT = 0.3
_MOST_STEPS, _MOST_ROUNDS, _BISECTIONS = 500, 80, 40


class Failure(Exception):
    """The method cannot solve this task."""


class _FirstSteps:
    """What each task's first step on the weights has to learn from that of the task before."""

    def __init__(self) -> None:
        self.secant = 1.0  # the levels' change over that which was foretold
        self._placed = False  # whether that step alone put x in its place
        self._pending: tuple[Floats, Floats, float] | None = None

    @property
    def may_be_final(self) -> bool:
        return self._pending is not None and self._placed

    def take(self, step: Floats, levels: Floats, responses: Floats) -> None:
        self._pending = step, levels, float(step @ responses @ step)

    def judge(self, levels: Floats, placed: bool) -> None:
        if self._pending is not None:
            step, before, foretold = self._pending
            ratio = float(step @ (before - levels) / foretold)
            self.secant = ratio if 1 / _MOST_SECANT < ratio < _MOST_SECANT else 1.0
            self._placed, self._pending = placed, None


class ProximalNewton:
    """Solves tasks whose nonsmooth terms are separable."""

    # At x, on the working set.
    _F: Floats
    _jacobian: Floats  # of the smooth parts
    _stationary: bool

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
        self._first = _FirstSteps()
        self._trail: list[tuple[Floats, Floats]] = []  # the weights and x of the last two answers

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
        mix, self._steps, self._accuracy = task.mix, 0, _ACCURACY * self._tol
        warm = self._weights is not None
        if not warm:
            self._begin(start)
            if self._is_dense_and_far(task):  # variables join more cheaply than they leave
                self._begin(np.zeros(len(start)))
        elif len(mix) == 1:
            self._try(start, mix[0])
        multipliers, usual = self._first_multipliers(task)
        before = mix @ self._F if warm else None
        share = 0 if exact else _MISPLACED if task.shared.sum() <= 2 else _MISPLACED_ON_SURFACE
        factor, best, large, settled = _BOLDEST, -np.inf, not warm, False
        for turn in range(_MOST_ROUNDS):
            w = multipliers @ mix
            final = settled or (len(mix) == 1 and not large) or self._first.may_be_final
            left = 0 if final else _ROUGHER if large else _ROUGH
            if not self._minimise(w, left) and best > -np.inf:
                self._accuracy *= _ROUGH  # the weights moved too little for x to follow
                self._minimise(w, 0)
            if large and self._admit(w, check=True):
                continue
            J = self._with_penalty()
            rows = Levels(task, self._F, J, self._x)
            placed = len(mix) == 1 or rows.mismatch(multipliers, self._tol, share, before) <= 1
            self._first.judge(rows.levels, placed)
            if placed:
                if not self._stationary:
                    settled = True
                elif large or not self._admit(w, check=True):
                    return self._answer(multipliers, w)
                best = -np.inf
                continue
            dual = float(multipliers @ rows.levels)
            if dual < best - _ROUNDING * (multipliers @ rows.sizes):  # the last step overshot
                factor = factor**0.35
            best = dual
            responses = self._responses(w, J, mix)
            first = warm and not turn
            secant = self._first.secant if first else 1.0
            new = rows.ascend(multipliers, usual, secant * responses, factor)
            if first:
                self._first.take(new - multipliers, rows.levels, responses)
                self._admit(new @ mix, check=False)
                self._extrapolate(w, new @ mix)
            ratios = [ratio for ratio in (new @ mix / w).tolist() if ratio >= 0]  # not 0 / 0
            if not ratios:
                break
            large, multipliers = max(ratios) > _LARGE_STEP * min(ratios), new
        raise Failure

    def _answer(self, multipliers: Floats, w: Floats) -> Optimum:
        region, x = self._form.region, self._whole_point()
        if self._form.groups and ((x < region.lower) | (x > region.upper)).any():
            raise Failure
        self._trail = [*self._trail[-1:], (w, x)]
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
        self._outside.marked[:], self._outside.residual[:] = True, 0
        self._extend(np.unique(separable.block[moved]))
        self._move(start[self._chosen])

    def _is_dense_and_far(self, task: Minimax) -> bool:
        """Whether x has many nonzeros, at which no weights make the gradients nearly cancel."""
        if len(task.mix) == 1 or not (self._form.kinks or self._form.groups):
            return False
        rows = self._free_gradients(task, np.ones(self._form.m))
        norms = np.linalg.norm(rows, axis=1)
        if rows.shape[1] <= _FEW or not norms.all():
            return False
        found = _fitted(task, rows, np.zeros(rows.shape[1]), norms.min())
        return found is not None and bool(np.linalg.norm(found @ rows) > _FAR * (found @ norms))

    def _try(self, start: Floats, w: Floats) -> None:
        """Move to a start within the working set, if it lowers this sum."""
        x, value, inside = self._x, w @ self._F, start[self._chosen]
        if np.count_nonzero(inside) == np.count_nonzero(start) and (inside != x).any():
            bounds = self._separable.lower, self._separable.upper
            self._move(np.clip(start, *bounds)[self._chosen])
            if not w @ self._F < value:
                self._move(x)

    def _extrapolate(self, w: Floats, new: Floats) -> None:
        """Move on as x did from the task before, as far as the change of weights suggests."""
        # That saves a Newton step, and an exact model needs only one.
        if self._model.constant or len(self._trail) < 2:
            return
        (old, earlier), (_, latest) = self._trail
        used = old * w * new > 0
        last, step = np.log(w / old)[used], np.log(new / w)[used]
        if len(last) < 2:
            return
        last, step = last - last.mean(), step - step.mean()
        if 0 < (share := last @ step / (last @ last)) < _MOST_SECANT:
            guess, centre = latest + share * (latest - earlier), self._separable.centre
            crossed = ((guess - centre) * (latest - centre) <= 0) & self._separable.kinked
            self._try(np.where(crossed, centre, guess * (latest != 0)), new)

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
        if len(self._chosen) == n or (check and not self._must_grow(w)):
            return False
        most = max(_LEAST_GROWTH * len(separable.sizes) // n, len(self._blocks) // 2, 1)
        if not check:  # the last gradients overstate the new ones, so keep the spares few
            most -= self._penalty.count_idle(self._x)
        if most <= 0 or not len(blocks := outside.ranked(w)[:most]):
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

    def _first_multipliers(self, task: Minimax) -> tuple[Floats, Floats]:
        """Return multipliers under which x is nearly optimal, and their usual sizes."""
        if len(task.mix) == 1:
            return np.ones(1), np.ones(1)
        if self._weights is None:
            self._find_gradients()
            slopes = np.abs(self._outside.gradients)
            for j, unit in enumerate(np.eye(len(slopes))):
                self._whole.mix(unit)
                slopes[j] += self._whole.slopes
            roots = self._roots.sum(axis=0)[self._separable.order]
            self._steepness = (slopes / np.where(roots > 0, roots, np.inf)).max(axis=1)
            self._steepness[self._steepness == 0] = self._steepness.max() or 1
        usual = 1 / (task.mix @ self._steepness)
        usual /= usual @ task.shared
        if self._weights is not None:
            scale = self._steepness / (self._weights @ self._steepness)
            found = _fitted(task, task.mix * self._steepness, self._weights * scale, 0.0)
        else:
            rows = self._free_gradients(task, usual @ task.mix)
            sizes = np.abs(rows).max(axis=1, initial=0)
            found = None
            if rows.shape[1] >= len(rows) and sizes.all():
                found = _fitted(task, rows, np.zeros(rows.shape[1]), sizes.min())
        if found is None:
            return usual, usual
        return found, np.where(task.shared > 0, 1.0, usual)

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

    def _responses(self, w: Floats, J: Floats, mix: Floats) -> Floats:
        """Return how fast each row's level falls as each multiplier rises."""
        # The weighted gradients cancel on the free variables, so one follows from the others.
        lead = (w * np.abs(J).sum(axis=1)).argmax()
        others = np.arange(len(w)) != lead
        if not (w[lead] > 0 and others.any()):
            return np.zeros((len(mix), len(mix)))
        rows = (mix - np.outer(mix[:, lead], w / w[lead]))[:, others]
        return rows @ self._model.responses(w, self._x, J[others]) @ rows.T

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
            vanished = np.abs(reached).max() < _VANISHED * np.abs(self._x).max()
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


def _fitted(task: Minimax, rows: Floats, wanted: Floats, total: float) -> Floats | None:
    """Return the multipliers ≥ 0 that bring ``multipliers @ rows`` nearest to a multiple of
    ``wanted``, or to 0 with ``total`` as the weight of their sum. None if none are found."""
    from scipy.optimize import nnls

    matrix = np.column_stack([rows, total * task.shared]).T
    norms = np.sqrt((matrix * matrix).sum(axis=0))
    if not (np.isfinite(norms).all() and norms.any()):
        return None
    norms[norms == 0] = 1
    try:
        found = nnls(matrix / norms, np.append(wanted, total))[0] / norms
    except (RuntimeError, np.linalg.LinAlgError):  # it cycles on nearly dependent rows
        return None
    share = found @ task.shared
    return found / share if share > 0 else None
