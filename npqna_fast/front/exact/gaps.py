"""Where to look next on a discrete front of two objectives: between neighbouring points."""

from __future__ import annotations

import heapq
import math
from collections import Counter
from itertools import pairwise

import numpy as np

from ...base.records import Floats
from ...base.status import Status
from ..geometry.points import Indices, Mask
from .proofs import Member, Probe, Proofs

# A point nearer to the last than this share of the spacing does not count.
_CROWDED = 0.4
# Under a cap, the capped objective weighs this share of what it does along the chord. That proves
# the point in one solve. The share shrinks by the second factor beside a part that is flatter.
_AUGMENTED, _FLATTER = 0.1, 0.01
# The ways to search a gap, in the order in which they are tried.
_SUM, _CAP, _NEXT, _CLOSED, _UNSETTLED = range(5)

Gap = tuple[Member, Member]


class Gaps:
    """Shares the points that are still wanted among the gaps, by their lengths.

    A gap is first tried by a weighted sum, which is cheapest but finds only points of the convex
    hull. Then by a cap where the point should be. If that finds nothing, the search is for the very
    next point, which either exists or closes the gap.
    """

    def __init__(self, proofs: Proofs, count: float, discrete: Mask) -> None:
        """``discrete`` marks the objectives whose values are isolated."""
        self._proofs, self._count, self._discrete = proofs, count, discrete
        self._ways: dict[Gap, int] = {}
        self._asked: list[tuple[Gap, int]] = []
        self._misses: Counter[Member] = Counter()  # of caps, in the gaps that it was found in
        self._sparse = count == math.inf  # whether most caps find nothing

    @property
    def wanted(self) -> float:
        """About how many more points are to be found."""
        return max(self._count - len(self._proofs.members), 1)

    @property
    def unsettled(self) -> bool:
        """Whether a gap that should have had a point could not be searched."""
        return _UNSETTLED in map(self._ways.get, pairwise(self._sorted()))

    def probes(self) -> list[Probe]:
        """Return one for each gap that needs it, the widest first."""
        members = self._sorted()
        gaps, (lengths, is_open) = list(pairwise(members)), self._survey(members)
        shares = is_open.astype(np.intp)
        if self._count < math.inf and is_open.any():
            missing = self._count - len(self._spread(lengths, is_open)[0])
            shares = apportioned(lengths * is_open, int(missing))
        rows = [i for i in np.argsort(-lengths, kind="stable") if shares[i]]
        self._asked = [(gaps[i], self._way(gaps[i])) for i in rows]
        places = [(shares[i] + 1) // 2 / (shares[i] + 1) if len(gaps) > 1 else 0.5 for i in rows]
        return [
            self._probe(*asked, place) for asked, place in zip(self._asked, places, strict=True)
        ]

    def note(self, probes: list[Probe], statuses: Indices, added: list[bool]) -> None:
        """Learn from how the first of the last probes ended."""
        owners = {id(member.probe): member for member in self._proofs.members}
        found_by_caps = []
        for (gap, way), probe, status, new in zip(
            self._asked, probes, statuses, added, strict=False
        ):
            settled = status in (Status.CONVERGED, Status.INFEASIBLE)
            self._ways[gap] = way + 1 if settled or way < _NEXT else _UNSETTLED
            if way == _CAP:
                found_by_caps.append(new)
            if (member := owners.get(id(probe))) is not None:
                self._misses[member] = max(map(self._misses.__getitem__, gap)) + (way == _NEXT)
        self._sparse |= (
            bool(self._discrete.any()) and 3 * sum(found_by_caps) < len(found_by_caps) - 3
        )

    def chosen(self) -> list[Member]:
        """Return as many members as are wanted, spread evenly."""
        members = self._sorted()
        if len(members) <= self._count:
            return members
        lengths, is_open = self._survey(members)
        rows, places = self._spread(lengths, is_open)
        rows = rows if len(rows) >= self._count else np.arange(len(members))
        return [members[i] for i in rows[evenest(places[rows], int(self._count))]]

    def _sorted(self) -> list[Member]:
        return [self._proofs.members[i] for i in self._proofs.fun[:, 0].argsort()]

    def _survey(self, members: list[Member]) -> tuple[Floats, Mask]:
        """Return each gap's length, and whether it may hold a point."""
        proofs, fun = self._proofs, np.array([member.fun for member in members])
        gaps = list(pairwise(members))
        is_open = np.array([self._ways.get(gap, _SUM) < _CLOSED for gap in gaps], bool)
        rows = np.flatnonzero(is_open)
        corners = np.column_stack([fun[rows + 1, 0], fun[rows, 1]])
        for row in rows[proofs.depths(corners - proofs.resolution) < 0]:
            is_open[row], self._ways[gaps[row]] = False, _CLOSED
        return np.hypot(*(np.diff(fun, axis=0) / proofs.span).T), is_open

    def _spread(self, lengths: Floats, is_open: Mask) -> tuple[Indices, Floats]:
        """Return the members that are not crowded, and each one's place along the front.

        An empty gap counts for no more than the spacing.
        """
        steps, spacing = self._count - 1, lengths.sum() / (self._count - 1)
        for length in np.sort(lengths[~is_open])[::-1]:
            if length > spacing and steps > 1:
                spacing, steps = (spacing * steps - length) / (steps - 1), steps - 1
        places = np.append(0, np.where(is_open, lengths, np.minimum(lengths, spacing)).cumsum())
        rows = [0]
        for row in range(1, len(places) - 1):
            if min(places[row] - places[rows[-1]], places[-1] - places[row]) >= _CROWDED * spacing:
                rows.append(row)
        return np.array([*rows, len(places) - 1]), places

    def _way(self, gap: Gap) -> int:
        way = self._ways.get(gap, _SUM)
        if way == _SUM and any(_slope(member, self._proofs.span) is None for member in gap):
            way = _CAP
        return _NEXT if way == _CAP and self._sparse else way

    def _probe(self, gap: Gap, way: int, place: float) -> Probe:
        """``place`` is the share of the way along the gap at which a point is wanted."""
        proofs, span, caps = self._proofs, self._proofs.span, np.full(2, np.inf)
        sides = np.abs(gap[0].fun - gap[1].fun) / span
        if way == _SUM:
            slopes = _slope(gap[0], span), math.atan2(*sides), _slope(gap[1], span)
            angle = float(np.interp(place, [0, 0.5, 1], np.array(slopes, float)))
            weights = np.array([math.cos(angle), math.sin(angle)]) / span
            return Probe(weights, caps, min(gap, key=lambda member: weights @ member.fun).x)
        j = int(sides.argmax())  # the capped objective, in which gap[j] is the better
        if way == _CAP:
            caps[j] = (1 - place) * gap[0].fun[j] + place * gap[1].fun[j]
            caps[j] = min(caps[j], proofs.below(gap[1 - j].fun)[j])
            weights = sides[::-1] / span
            weights[j] *= _AUGMENTED * _FLATTER ** min(max(map(self._misses.__getitem__, gap)), 2)
            return Probe(weights, caps, gap[j].x)
        # From the side that the cap has not searched, or else by whole steps.
        j = int(self._discrete.argmax()) if self._discrete.sum() == 1 else 1 - j
        caps[j], least = proofs.below(gap[1 - j].fun)[j], 0.45 * proofs.resolution[1 - j]
        weights = np.where(np.arange(2) == j, least / span[j], 1.0)
        return Probe(weights, caps, gap[j].x, least)


def _slope(member: Member, span: Floats) -> float | None:
    """Return the angle of a normal to the convex hull at a member, if it is known to lie on it."""
    if member.probe is None:
        return None
    weights, caps = member.probe[:2]
    if not np.isfinite(caps).any():
        return math.atan2(*(weights * span)[::-1])
    return None if weights.all() else math.atan2(*weights)  # that of an end


def apportioned(lengths: Floats, count: int) -> Indices:
    """Share out points among gaps, so that the longest piece is as short as it can be."""
    shares = np.floor(lengths * max(count, 0) / lengths.sum()).astype(np.intp)
    shares = np.maximum(shares - 1, 0)
    heap = [(-lengths[i] / (shares[i] + 1), i) for i in np.flatnonzero(lengths)]
    heapq.heapify(heap)
    for _ in range(count - shares.sum()):
        i = heap[0][1]
        shares[i] += 1
        heapq.heapreplace(heap, (-lengths[i] / (shares[i] + 1), i))
    return shares


def evenest(places: Floats, count: int) -> Indices:
    """Return ``count`` distinct rows of ascending places, each near an evenly spaced one."""
    targets, steps = np.linspace(places[0], places[-1], count), np.arange(count)
    nearest = np.rint(np.interp(targets, places, np.arange(len(places)))).astype(np.intp)
    return np.minimum(np.maximum.accumulate(nearest - steps), len(places) - count) + steps
