"""Ranks the exchanges of a variable in use for one that is 0, by a quadratic model."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...base.records import Floats
from ...model.program import Program
from .relaxation import Relaxation

# The most exchanges that are proposed, and the most variables that are considered for leaving.
_PROPOSED, _LEAVING = 4, 30
# A constraint is active within this share of its terms.
_ACTIVE = 1e-8
# The model's curvature gets this share of its largest, for the directions in which it has none.
_RIDGE = 1e-9


class Swaps:
    """The model is the Lagrangian's, on the constraints that are active.

    It sees the terms' linear parts, squares and losses. A solve judges each proposal.
    """

    def __init__(self, program: Program) -> None:
        assert program.cardinality is not None
        self._program, self._limit = program, program.cardinality
        self._forms = [total._form(program.n) for total in program.compiler.pieces]

    def near(self, point: Relaxation, relaxed: Program) -> Iterator[Floats]:
        """Yield points with other variables in use that promise a lower value, the best first."""
        program, x, least = self._program, point.x, self._limit.least
        used = np.flatnonzero(x)
        gradient, columns, diagonal, normals = self._model(point, relaxed, used)
        inside = (x > program.lower) & (x < program.upper) & (np.abs(x) > least)
        can_leave = (program.lower <= 0) & (program.upper >= 0)
        leaving = np.flatnonzero(can_leave[used])
        leaving = leaving[np.argsort(diagonal[used[leaving]] * x[used[leaving]] ** 2)[:_LEAVING]]
        proposals = []
        for place in [*leaving.tolist(), *[-1] * (len(used) < self._limit.most)]:
            free = np.flatnonzero(inside[used] & (np.arange(len(used)) != place))
            size = len(free) + len(normals)
            # Each variable's effect on the free ones, which follow so as to keep the constraints.
            effects = np.vstack([columns[:, free].T, normals])
            system = np.zeros((size, size))
            system[:, : len(free)] = effects[:, used[free]]
            system[: len(free), len(free) :] = normals[:, used[free]].T
            inverse = np.linalg.pinv(system, hermitian=True)
            follows = inverse @ effects
            slopes = gradient - gradient[used[free]] @ follows[: len(free)]
            curvatures = np.maximum(diagonal - (effects * follows).sum(axis=0), _RIDGE * diagonal)
            change = 0.0
            if place >= 0:
                i = used[place]
                change = x[i] * (x[i] * curvatures[i] / 2 - slopes[i])
                slopes = slopes - x[i] * (columns[:, place] - effects[:, i] @ follows)
            steps = -slopes / curvatures
            steps = np.copysign(np.maximum(np.abs(steps), least), steps).clip(
                program.lower, program.upper
            )
            changes = change + steps * (slopes + steps * curvatures / 2)
            changes[(x != 0) | (np.abs(steps) < least) | (steps == 0)] = np.inf
            proposals += [(changes[j], place, j, steps[j]) for j in changes.argsort()[:_PROPOSED]]
        for change, place, j, step in sorted(proposals)[:_PROPOSED]:
            if change < 0:
                moved = x.copy()
                moved[used[place : place + 1]], moved[j] = 0, step
                yield moved

    def _model(self, point: Relaxation, relaxed: Program, used: Any) -> tuple[Floats, ...]:
        """Return the gradient, the Hessian's used columns and diagonal, and the active normals."""
        x, n, region, m = point.x, len(point.x), relaxed.region, relaxed.m
        values, weights = relaxed.values(x), np.zeros(len(self._forms))
        weights[:m], active = point.weights, []
        for entry in relaxed.constraints.entries:
            if abs(values[entry.source] - entry.limit) <= _ACTIVE * abs(entry.limit):
                active.append(entry.source)
            if entry.place >= 0:
                weights[entry.source] = entry.sign * entry.sense * point.multipliers[entry.place]
        gradients, columns, diagonal = [], np.zeros((n, len(used))), np.zeros(n)
        for weight, form in zip(weights, self._forms, strict=True):
            gradients.append(form.linear.copy())
            for scale, Q in form.squares:
                part = scale * _dense(Q[:, used])
                gradients[-1] += part @ x[used]
                columns += weight * part
                diagonal += weight * scale * Q.diagonal()
            for loss in form.losses:
                part = _dense(loss.A[:, used])
                u = part @ x[used]
                gradients[-1] += loss.A.T @ loss.expand(u)[1]
                curvatures = weight * loss.curvatures(u) * np.ones(len(u))
                columns += loss.A.T @ (curvatures[:, None] * part)
                diagonal += (loss.A * loss.A).T @ curvatures
        gradient = weights @ gradients
        unit = diagonal.max() or np.abs(gradient).max() / np.abs(x).max(initial=1) or 1.0
        diagonal, columns = diagonal / unit + _RIDGE, columns / unit
        columns[used, np.arange(len(used))] += _RIDGE
        levels, terms = region.rows @ x, _ACTIVE * (abs(region.rows) @ np.abs(x))
        tight = np.minimum(levels - region.row_lower, region.row_upper - levels) <= terms
        normals = np.vstack([_dense(region.rows[tight]), *(gradients[j] for j in active)])
        normals /= np.maximum(np.abs(normals).max(axis=1, keepdims=True), np.finfo(float).tiny)
        return gradient / unit, columns, diagonal, normals


def _dense(matrix: Any) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())
