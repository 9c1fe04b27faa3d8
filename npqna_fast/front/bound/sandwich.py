"""The error bound for four objectives or more, whose hull has too many facets to list.

The true front lies between the hull of the points and the polyhedron that the supporting
hyperplanes enclose. Depth below the hull is convex, so the deepest vertex of the polyhedron bounds
the error. Deep vertices are cut off, by a known hyperplane or else by solving the weighted sum
along the normal of the facet above. Each such solve also shows how large the error is at least.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...base.records import Floats
from .. import scalarise
from ..context import Context
from ..geometry.points import Indices, Points, Scale, join
from ..scalarise import AUGMENTATION
from .depth import Hull
from .polyhedron import Polyhedron

MOST_OBJECTIVES = 8
# The limits on the work. A million vertices in 8 objectives take about 200 MB.
MOST_POINTS, MOST_VERTICES, MOST_SOLVES = 10_000, 1_000_000, 40_000
# Cutting stops when the bound is this many times the error known, or the second once there are so
# many vertices that it takes seconds.
_TIGHT, _FAIR, _MANY_VERTICES = 1.6, 3.0, 150_000
# Each round takes vertices within this share of the deepest: one for so many planes, within limits.
_BAND, _PLANES_PER_VERTEX, _BATCH = 0.85, 8, (4, 128)
# As shares of a vertex's depth: the cut for which a known hyperplane saves a solve, the cut that is
# no progress, and the depth at which a solution is worth adding to the front.
_KNOWN_CUT, _NO_CUT, _WORTH_ADDING = 0.35, 0.05, 0.4
# Each plane is moved out by up to this share of its cut, at random, so that no m + 1 meet.
_JOGGLE = 1e-6
# No solve is spent on a vertex this shallow, nor after so many rounds that cut nothing.
_NEGLIGIBLE, _PATIENCE = 5e-13, 6


class Sandwich:
    """A front's points, and a polyhedron that holds everything feasible.

    Attributes:
        points: The points, with any that were added.
        bound: The most by which anything feasible lies below their hull.
        error: The most by which a solution was seen to, before any were added.
    """

    def __init__(
        self,
        context: Context,
        points: Points,
        scale: Scale,
        supports: Callable[[Points], tuple[Floats, Floats]],
    ) -> None:
        """``supports`` gives the normalised hyperplanes w·y ≥ s of solves, as w and s."""
        self.points, self.bound, self.error = points, np.inf, 0.0
        self._context, self._scale, self._supports = context, scale, supports
        self._first_solve, self._rng = context.chains.solves, np.random.default_rng(0)
        self._stalls = 0
        values = scale.normalise(points.fun)
        axes, ends = np.eye(len(scale.span)), points.x[values.argmin(axis=0)]
        # Values are measured from below each objective's least, where the polyhedron starts.
        self._origin = np.maximum(
            supports(scalarise.sums(context, ends, axes / scale.span, warm=False))[1],
            supports(scalarise.polish(context, ends, axes / scale.span))[1],
        )
        self._outer = Polyhedron(len(axes))
        if np.isfinite(self._origin).all():
            self._hull = Hull(self._values(points))
            self._normals, self._levels = self._hyperplanes(points)
            self._outer.depths[:] = self.bound = self._hull.depths(self._outer.vertices)[0]

    @property
    def spent(self) -> tuple[float, float, float]:
        """The shares used of the limits on points, vertices and solves."""
        solves = self._context.chains.solves - self._first_solve
        points, vertices = len(self.points), self._outer.count
        return points / MOST_POINTS, vertices / MOST_VERTICES, solves / MOST_SOLVES

    @property
    def loose(self) -> bool:
        """Whether the bound may still be far above the true error."""
        return self.bound > (_TIGHT if self._outer.count < _MANY_VERTICES else _FAIR) * self.error

    @property
    def stuck(self) -> bool:
        """Whether the solves are too inexact to lower the bound."""
        return self._stalls > _PATIENCE or not _NEGLIGIBLE < self.bound < np.inf

    def tighten(self) -> None:
        """Take one step towards the true error of the present points."""
        self._round(_TIGHT * self.error, room=0)

    def improve(self, target: float) -> None:
        """Take one step towards a bound of ``target``, with more points where they help."""
        self._round(target, room=MOST_POINTS - len(self.points))

    def _round(self, goal: float, room: int) -> None:
        outer, level = self._outer, max(goal, _NEGLIGIBLE, _BAND * self.bound)
        most = int(np.clip(outer.planes // _PLANES_PER_VERTEX, *_BATCH))
        rows, normals, corners, shares = self._hull.deeper(
            outer.vertices, outer.depths, level, max(goal, _BAND**3 * level), most
        )
        if len(rows):
            vertices, depths = outer.vertices[rows], outer.depths[rows]
            new = self._best_cuts(vertices)[1] < _KNOWN_CUT * depths
            added = False
            if new.any():
                starts = np.einsum("ij,ijk->ik", shares[new], self.points.x[corners[new]])
                found, gains = self._solve(starts, normals[new], vertices[new], depths[new])
                if room:
                    useful = np.flatnonzero(gains > _WORTH_ADDING * depths[new])[:room]
                    added = self._add(found[useful], normals[new][useful], goal)
                else:
                    self.error = max(self.error, gains.max())
            try:
                progress = self._cut(rows, vertices, depths) or added
            except FloatingPointError:  # the last bound stands
                self._stalls = _PATIENCE + 1
                return
            self._stalls = 0 if progress else self._stalls + 1
        self.bound = float(outer.depths.max())

    def _solve(
        self, starts: Floats, normals: Floats, vertices: Floats, depths: Floats
    ) -> tuple[Points, Floats]:
        """Learn the hyperplanes with these normals. Return the solutions, and their depths."""
        weights = normals / self._scale.span
        found = scalarise.sums(self._context, starts, weights, warm=not self._stalls)
        self._learn(found)
        good = found.status == 0
        gains = np.zeros(len(found))
        gains[good] = self._hull.depths(self._values(found[good]))
        # Where the allowance for the tolerance is what spoils the cut, solve more accurately.
        vague = self._best_cuts(vertices)[1] < (depths - gains) / 2
        if vague.any():
            starts = np.where(good[:, None], found.x, starts)
            self._learn(scalarise.polish(self._context, starts[vague], weights[vague]))
        return found, gains

    def _add(self, found: Points, normals: Floats, target: float) -> bool:
        # An objective with no weight may be needlessly poor, so those solves are finished with all.
        partial = (normals == 0).any(axis=1)
        if partial.any():
            weights = (normals[partial] + min(AUGMENTATION, target / 100)) / self._scale.span
            finished = scalarise.sums(self._context, found.x[partial], weights, warm=True)
            found = join(found[~partial], finished.converged())
        # Two normals may lead to the same point, as at a corner of the front.
        values = self._values(found)
        apart = np.abs(values[:, None] - values[None]).max(axis=2) > _NO_CUT * target
        fresh = (apart | ~np.tri(len(values), k=-1, dtype=bool)).all(axis=1)
        fresh &= self._hull.depths(values) > _NO_CUT * target
        if fresh.any():
            self.points = join(self.points, found[fresh])
            self._hull = Hull(self._values(self.points))
        return bool(fresh.any())

    def _cut(self, rows: Indices, vertices: Floats, depths: Floats) -> bool:
        """Cut off each vertex by the hyperplane farthest above it. Return whether any was."""
        planes, cuts = self._best_cuts(vertices)
        levels = self._levels[planes] - _JOGGLE * cuts * self._rng.random(len(rows))
        before = self._outer.planes
        for i in np.flatnonzero(cuts > _NO_CUT * depths):
            if self._outer.count < MOST_VERTICES:
                self._outer.cut(rows[i], self._normals[planes[i]], levels[i])
        return self._outer.planes > before

    def _best_cuts(self, vertices: Floats) -> tuple[Indices, Floats]:
        cuts = self._levels - vertices @ self._normals.T
        return cuts.argmax(axis=1), cuts.max(axis=1)

    def _learn(self, found: Points) -> None:
        normals, levels = self._hyperplanes(found)
        self._normals = np.concatenate([self._normals, normals])
        self._levels = np.concatenate([self._levels, levels])

    def _hyperplanes(self, solves: Points) -> tuple[Floats, Floats]:
        """A failed solve gives a hyperplane that cuts nothing."""
        normals, levels = self._supports(solves)
        known = np.isfinite(levels) & (normals >= 0).all(axis=1)
        normals = np.where(known[:, None], normals, 0.0)
        return normals, np.where(known, levels - normals @ self._origin, -np.inf)

    def _values(self, solves: Points) -> Floats:
        return self._scale.normalise(solves.fun) - self._origin
