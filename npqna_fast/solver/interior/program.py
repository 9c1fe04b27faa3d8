"""Mehrotra's primal-dual interior-point method, for a task with kinks on general rows.

With u = Ky − offset, the first rows of K are kinks, each with a variable s ≥ max(0, u), and the
rest are limits u ≤ 0. The program is

    min t   s.t.   G(y) + Cs ≤ t·shared,   s ≥ 0,   s ≥ u,   u ≤ 0,   Ey = level.

The slacks of these inequalities are stacked in that order in w, after which comes G's, and their
multipliers likewise in z. Newton's equations reduce to H + KᵀDK with a border for G, t and E.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...base.records import Floats
from ..data.allowance import spend
from .steps import PrimalDual
from .systems import System

# A run has stalled if so many iterations in a row do not halve the gap.
_MOST_ITERATIONS, _PATIENCE = 100, 20
# The rounding error of a gradient, and the share of yᵀ·diag(H)·y that is as good as 0.
_ROUNDING, _NEGLIGIBLE = 1e-14, 1e-8
# The first gap, as a share of the size of the objectives.
_FIRST_GAP = 0.15
# A variable without bounds or curvature is damped by this share of what a bound would give.
_DAMPING = 1e-6
# The limits together take at least this many times the kinks' part of the gap.
_LIMITS_SHARE = 0.1
# A limit's first slack is at least this share of the distance that its row can move.
_FIRST_ROOM = 0.2
# A row below its kink adds nothing to the value, and this share of its distance to the size.
_BELOW = 1e-3
# Objectives that have grown this many times have run away.
_ESCAPED = 1e9
# An optimal value of 0 is found to the accuracy of this share of the first one.
_VANISHED = 1e-4
# The gap is steered to no less than this share of the finest accuracy.
_UNDERSHOOT = 0.1
# The residual acts over the distance to the solution, which is at most this share of the lengths.
_RESIDUAL_WORTH = 1e-2


class KinkedProgram(NamedTuple):
    system: System  # K, and the Hessians
    offset: Floats
    C: Floats  # (c, kinks)
    shared: Floats
    E: Floats
    level: Floats
    # G and its Jacobian, and the size of each entry of G apart from constants.
    expand: Callable[[Floats], tuple[Floats, Floats, Floats]]
    slopes: Floats  # (c, variables) the typical size of the rows' subgradients
    diagonals: Floats  # (c, variables) a bound on the diagonals of their Hessians
    extents: Floats  # (variables,) the distances between their bounds


class InteriorPoint:
    """The iterates for one program.

    Attributes:
        gap: The duality gap, and ``size`` what it is measured against.
        own_size: That of the objectives now. ``size`` keeps a share of their first.
        residual: The gradient of the Lagrangian in y.
    """

    def __init__(self, program: KinkedProgram, y: Floats, finest: float, caution: float) -> None:
        """``finest`` is the least accuracy that ``run`` will be asked for. ``caution``
        multiplies the first gap, for a start that may be far from the solution."""
        self._finest, self._halved, self.stalled = finest, (np.inf, 0), False
        self.program, self.y, self.iterations = program, y.copy(), 0
        system, offset, C, shared, E, level, expand, slopes, diagonals, extents = program
        k, rows = C.shape[1], len(offset)
        u, (G, J, sizes) = system.rows.times(y) - offset, expand(y)
        slopes = slopes + np.abs(J)
        hinges = C @ np.maximum(u[:k], -_BELOW * u[:k])
        sizes = sizes + hinges + _NEGLIGIBLE * diagonals @ y**2
        # Each row begins with an equal part in the Lagrangian.
        if not sizes.all():
            sizes = slopes.sum(axis=1)
        usual = 1 / np.where(sizes > 0, sizes, 1)
        multipliers = usual / (usual @ shared)
        self.size = self._first_size = float(multipliers @ sizes) or 1.0
        self.slopes = multipliers @ slopes + np.sqrt(multipliers @ diagonals * self.size / len(y))
        # A variable that the objectives hardly see still moves only as far as the region lets it.
        totals = np.abs(level) + np.abs(E) @ np.abs(y)
        held = (np.abs(E[totals > 0]) / totals[totals > 0, None]).max(axis=0, initial=0)
        held = np.maximum(held, 1 / np.where(extents > 0, extents, np.inf))
        self.slopes = np.maximum(self.slopes, held * self.size / len(y))
        self.slopes[self.slopes == 0] = self.slopes.max() or 1
        count = rows + k + len(shared)
        # A few limits among thousands of kinks would be pressed so hard that they block every step.
        shares = np.ones(count)
        shares[2 * k :] = max(_LIMITS_SHARE * 2 * k / (count - 2 * k), 1)
        shares /= shares.sum()
        mu = caution * _FIRST_GAP * self.size * shares
        self.lengths = np.abs(y) + self.size / len(y) / self.slopes
        self._damping = _DAMPING / count / self.lengths**2

        # The kinks begin on the central path.
        least, distance = mu[:k] / (multipliers @ C), np.abs(u[:k])
        near = least + 2 * least**2 / (distance + np.hypot(distance, 2 * least))
        s = np.maximum(u[:k], 0) + near
        self._widths = system.widths(self.lengths)
        room = np.maximum(np.abs(u[k:]), _FIRST_ROOM * self._widths)
        levels = G + C @ s
        margin = caution * _FIRST_GAP * self.size / multipliers
        t = float(multipliers * shared @ (levels + margin))
        below = np.maximum(t * shared - levels, margin)
        self.w = np.concatenate([s, s - u[:k], room, below])
        self.z = np.append((mu / self.w)[: k + rows], multipliers)
        self.multipliers = self.z[k + rows :]
        data = offset, C, shared, E, level, shares
        self._iterate = PrimalDual(system.rows, data, (self.y, s, self.w, self.z), t)
        self.pi = self._iterate.pi
        self._measure()

    def run(self, accuracy: float) -> bool:
        """Iterate until the gap and the residuals are this share of their sizes, if they can be."""
        iterate, system = self._iterate, self.program.system
        while not self._is_within(accuracy):
            self.iterations += 1
            if self.gap < self._halved[0] / 2:
                self._halved = self.gap, self.iterations
            self.stalled = self.iterations > min(self._halved[1] + _PATIENCE, _MOST_ITERATIONS)
            if self.stalled:
                return False
            spend()
            iterate.linearise()
            iterate.diagonal[:] += self.gap * self._damping
            solve = system.factor(self.y, self.multipliers, iterate)
            # A gap far below the last one would only spoil the equations.
            least = _UNDERSHOOT * self._finest * self.size
            shorten = partial(system.shortened, self.y, self.multipliers, self.gap)
            if solve is None or not iterate.step(solve, least, system.curved, shorten):
                return False
            self._measure()
            if not self.size < _ESCAPED * self._first_size:
                return False
        return True

    def _measure(self) -> None:
        G, J, sizes = self.program.expand(self.y)
        self._iterate.measure(G, J)
        self.gap, size = self._iterate.gap, self.multipliers @ (sizes + self._iterate.hinges)
        self.own_size = float(size)
        self.size = max(self.own_size, _VANISHED * self._first_size)

    def _is_within(self, accuracy: float) -> bool:
        if not self.gap <= accuracy * self.size:
            return False
        iterate, k = self._iterate, self.program.C.shape[1]
        self.residual, self.error = iterate.errors()
        lengths = np.abs(self.y) + self.size / len(self.y) / self.slopes
        noise = _ROUNDING * (self.multipliers @ self.program.diagonals) * np.abs(self.y).max()
        error = self.error + _RESIDUAL_WORTH * np.maximum(abs(self.residual) - noise, 0) @ lengths
        return bool(
            error <= 10 * accuracy * self.size
            and (iterate.unmet[2 * k : 2 * k + len(self._widths)] >= -accuracy * self._widths).all()
            and (np.abs(iterate.unequal) <= accuracy * np.abs(self.program.E) @ self.lengths).all()
        )
