"""The best points that an exact solver has found, and where it has shown that there are none.

Every solve minimises a weighted sum under caps. Its bound leaves a *cut*: no feasible point within
those caps has a lower sum.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...base.records import Floats
from ...base.status import Status
from ...model.linear.form import is_polyhedral, linear_form
from ...solver.contract import Batch, Limits
from ..context import Context
from ..geometry.points import ROUNDING, Points, join
from ..work.budget import Spent
from ..work.chains import Chain
from ..work.known import Found

# A point is proved once none can be better by this share of a range, or by a whole step.
PROVED = 5e-5
# The least gap that HiGHS is asked for, as a share of the ranges.
_FINEST_GAP = 2e-8
# As shares of the sizes of an objective's terms: its rounding error, and a range that is none.
_NOISE, _NO_RANGE = 8 * ROUNDING, 1e-12
# A box's open side is put this many ranges away.
OPEN = 1e6


class Probe(NamedTuple):
    """A weighted sum under caps, and the gap in its units at which the search may end.

    With no gap, it is the one that proves the point.
    """

    weights: Floats
    caps: Floats
    start: Floats
    gap: float | None = None


@dataclass(eq=False)
class Member:
    """A point that no other known one dominates.

    Attributes:
        probe: What found it, if this run did.
        status: How that ended.
    """

    point: Points
    probe: Probe | None
    status: int
    proved: bool

    @property
    def x(self) -> Floats:
        return np.asarray(self.point.x[0])

    @property
    def fun(self) -> Floats:
        return np.asarray(self.point.fun[0])


class Proofs:
    """Attributes:
    fun: The members' values.
    span: The objectives' ranges, as far as they are known.
    """

    def __init__(self, context: Context, steps: Floats, resolution: Floats) -> None:
        """Objectives differ by multiples of ``steps``, if those are not 0.

        Values nearer than the share ``resolution`` of the range are not told apart.
        """
        self._context, self._steps, self._shares = context, steps, resolution
        program, m = context.program, context.program.m
        self._form = linear_form(program) if is_polyhedral(program) else None
        self.members: list[Member] = []
        self.fun, self.span, self.resolution = np.empty((0, m)), np.ones(m), np.zeros(m)
        self._cuts: list[Floats] = []  # the caps, the weights and the bound

    def measure(self, fun: Floats) -> None:
        """Take the ranges from these values."""
        size, span = np.abs(fun).max(axis=0), np.ptp(fun, axis=0)
        if self._form is not None:
            best = (self.members[i].x for i in self.fun.argmin(axis=0))
            size = np.max([size, *map(self._form.term_sizes, best)], axis=0)
        self.span = np.where(span > _NO_RANGE * size, span, np.where(size > 0, size, 1))
        self.resolution = np.maximum(self._steps, self._shares * self.span + _NOISE * size)

    def sift(self) -> None:
        """Compare the members again, now that the resolution is known."""
        members, self.members, self.fun = self.members, [], self.fun[:0]
        for member in members:
            self.add(member)

    @property
    def tolerance(self) -> Floats:
        """By how much nothing may beat a proved point in each objective."""
        exact = self._steps == self.resolution
        return np.where(exact, self._steps, np.maximum(PROVED * self.span, self.resolution))

    def below(self, values: Floats) -> Floats:
        """Return the caps that admit only what is better than these values."""
        return values - np.where(self._steps == self.resolution, 0.5, 1) * self.resolution

    def within(self, values: Floats) -> Floats:
        """Return the caps that admit these values, and nothing worse."""
        return values + self._steps / 2

    def solve(self, probes: Sequence[Probe], seconds: float = math.inf) -> tuple[Found, list[bool]]:
        """Solve the probes, in at most ``seconds`` each. Also say which have added a member."""
        weights, caps, starts = (np.array(part) for part in [*zip(*probes, strict=True)][:3])
        totals, gaps, proving = weights.sum(axis=1), [], []
        finest = 0 if self._context.traits.prefers_sums else _FINEST_GAP
        for probe in probes:
            needed = 0.9 * (probe.weights * self.tolerance).min()
            gaps.append(
                max(needed, finest * probe.weights @ self.span) if probe.gap is None else probe.gap
            )
            proving.append(0 < needed >= gaps[-1])
        mix, references = weights / totals[:, None], np.zeros((len(probes), 1))
        batch = Batch(starts, mix[:, None], references, caps=caps, gaps=np.array(gaps) / totals)
        if not np.isfinite(caps).any():
            batch = batch._replace(caps=None)
        found = self.run(batch, seconds)
        points, added = found.points, []
        for row, probe in enumerate(probes):
            status, point = int(points.status[row]), points[row : row + 1]
            if status == Status.INFEASIBLE:
                self.cut(caps[row], mix[row], math.inf)
            if not (np.isfinite(point.fun).all() and found.violation[row] == 0):
                added.append(False)
                continue
            self.cut(caps[row], mix[row], float(mix[row] @ point.fun[0] - point.certificate[0, 0]))
            added.append(self.add(Member(point, probe, status, proving[row] and not status)))
        return found, added

    def run(self, batch: Batch, seconds: float = math.inf, length: int = 1) -> Found:
        """Solve chains of rows. One that is cut short keeps its best point and its gap."""
        budget = self._context.budget
        if budget.left < len(batch.starts) or not budget.seconds:
            raise Spent
        return self._context.chains.run(Chain(batch, Limits(seconds=seconds)), length)

    def cut(self, caps: Floats, weights: Floats, bound: float) -> None:
        if bound > -math.inf:
            self._cuts.append(np.concatenate([caps, weights, [bound]]))

    def add(self, new: Member) -> bool:
        """Take a point unless a member is as good. Return whether it is a new one."""
        differences, margin = self.fun - new.fun, self.resolution / 4
        covers, beaten = (differences <= margin).all(axis=1), (differences >= -margin).all(axis=1)
        for i in np.flatnonzero(covers & beaten)[:1]:
            old = self.members[i]  # planners know it by its identity
            if (new.proved and not old.proved) or new.status == 0 != old.status:
                old.point, old.status, old.proved = new.point, new.status, new.proved
                old.probe, self.fun[i] = old.probe or new.probe, new.fun
        for i in np.flatnonzero(covers) if new.proved else ():
            self.members[i].proved = True
        if covers.any():
            return False
        if beaten.any():
            self.members = [self.members[i] for i in np.flatnonzero(~beaten)]
        self.members.append(new)
        self.fun = np.vstack([self.fun[~beaten], new.fun])
        return True

    def depths(self, corners: Floats) -> Floats:
        """Return for each corner a t such that no feasible point is below it by t ranges.

        If t is negative, then none is at or below the corner itself.
        """
        m, depths = len(self.span), np.full(len(corners), np.inf)
        cuts = np.array(self._cuts).reshape(-1, 2 * m + 1)
        caps, weights, bounds = cuts[:, :m] + self.resolution / 8, cuts[:, m:-1], cuts[:, -1]
        block = max(1, 2**20 // max(len(cuts) * m, 1))
        for first in range(0, len(corners), block):
            these = corners[first : first + block]
            inside = ((these[:, None] - caps) / self.span).max(axis=2)
            under = (these @ weights.T - bounds) / (weights @ self.span)
            depths[first : first + block] = np.maximum(inside, under).min(axis=1, initial=np.inf)
        return depths

    def unproved(self, members: Sequence[Member]) -> list[Member]:
        """Return those that neither their own solve nor the cuts prove."""
        for member in members:
            if not member.proved:
                member.proved = bool((self.depths(member.fun - np.diag(self.tolerance)) < 0).all())
        return [member for member in members if not member.proved]

    def points(self, members: Sequence[Member]) -> Points:
        """Return them as points, of which only the proved ones have converged."""
        points = join(self._context.known.none, *(member.point for member in members))
        status = [0 if m.proved else m.status or Status.STOPPED.value for m in members]
        return Points(
            points.x, points.fun, points.weights, points.certificate, np.array(status, np.int8)
        )

    def corners(self) -> Floats:
        """Return the upper corners of the boxes that hold all which no member dominates."""
        far = self.fun.max(axis=0) + OPEN * self.span
        if len(far) == 2:
            first, second = self.fun[self.fun[:, 0].argsort()].T
            return np.column_stack([np.append(first, far[0]), np.append(far[1], second)])
        corners = far[None]
        for point in self.fun:
            corners = split(corners, point)[0]
        return corners


def split(corners: Floats, point: Floats) -> tuple[Floats, np.ndarray]:
    """Return the boxes' corners once a point has been found, and the box that each came from.

    These are the local upper bounds of Klamroth, Lacour and Vanderpooten (2015).
    """
    hit, m = (point < corners).all(axis=1), len(point)
    kept = np.flatnonzero(~hit)
    parts, parents = [corners[kept]], [kept]
    for j in range(m):
        new = corners[hit]
        new[:, j] = point[j]
        new, first = np.unique(new, axis=0, return_index=True)
        rivals = np.concatenate([new, parts[0][parts[0][:, j] == point[j]]])
        needed = (new[:, None] <= rivals).all(axis=2).sum(axis=1) == 1
        parts.append(new[needed])
        parents.append(np.flatnonzero(hit)[first[needed]])
    return np.concatenate(parts), np.concatenate(parents)
