"""Where to look next on a discrete front of three or more objectives: in the deepest boxes."""

from __future__ import annotations

import math

import numpy as np

from ...base.status import Status
from ..geometry import selection
from ..geometry.points import Indices, Mask
from .proofs import OPEN, Member, Probe, Proofs, split

# A round searches one box for every so many points, of those at least half as deep as the deepest.
_POINTS_PER_BOX = 4
# Each time that a box is empty so far down, the next search goes this share as far.
_SHALLOWER = 0.5
# After so many, the whole box is searched. The second is for objectives with isolated values.
_MISSES = 4, 2


class Zones:
    """A box holds what beats every member, below its corner.

    Its depth is by how much a point in it may beat them in all objectives. The search is for a
    point half as far down, and so the points that are found keep their distance.
    """

    def __init__(self, proofs: Proofs, count: float, discrete: Mask) -> None:
        self._proofs, self._count = proofs, count
        self._patience = 0 if count == math.inf else _MISSES[bool(discrete.all())]
        self._far = proofs.fun.max(axis=0) + OPEN * proofs.span
        self._corners = self._far[None]
        self._misses = np.zeros(1, np.intp)
        self._seen: set[Member] = set()
        self._asked = np.empty(0, np.intp)
        self.unsettled = False

    @property
    def wanted(self) -> float:
        return max(self._count - len(self._proofs.members), 1)

    def probes(self) -> list[Probe]:
        proofs, members = self._proofs, self._proofs.members
        if len(members) >= self._count:
            return []
        proofs.measure(proofs.fun)
        for member in members:
            if member not in self._seen:
                self._seen.add(member)
                self._corners, parents = split(self._corners, member.fun)
                self._misses = self._misses[parents]
        depths = proofs.depths(self._corners - proofs.resolution)
        kept = (depths >= 0) & (self._misses <= self._patience)
        self._corners, self._misses, depths = self._corners[kept], self._misses[kept], depths[kept]
        depths = np.minimum(depths, 1)
        most = int(min(1 + len(members) // _POINTS_PER_BOX, self.wanted))
        rows = np.argsort(-depths, kind="stable")[:most]
        self._asked = rows[depths[rows] >= depths.max(initial=0) / 2]
        return [self._probe(row, depths[row]) for row in self._asked]

    def _probe(self, row: int, depth: float) -> Probe:
        proofs, corner, misses = self._proofs, self._corners[row], self._misses[row]
        caps = proofs.below(corner)
        if misses < self._patience:
            caps = np.minimum(caps, corner - depth * _SHALLOWER ** (1 + misses) * proofs.span)
        caps[corner == self._far] = np.inf
        nearest = ((proofs.fun - caps) / proofs.span).max(axis=1).argmin()
        return Probe(1 / proofs.span, caps, proofs.members[nearest].x)

    def note(self, probes: list[Probe], statuses: Indices, added: list[bool]) -> None:
        """Count a miss for each box that no new point lies in. One too many closes it."""
        new = [member.fun for member in self._proofs.members if member not in self._seen]
        for row, status in zip(self._asked, statuses, strict=False):
            if not any((point < self._corners[row]).all() for point in new):
                self._misses[row] += 1
                self.unsettled |= self._misses[row] > self._patience and status != Status.INFEASIBLE

    def chosen(self) -> list[Member]:
        proofs = self._proofs
        if len(proofs.members) <= self._count:
            return proofs.members
        values = (proofs.fun - proofs.fun.min(axis=0)) / proofs.span
        return [proofs.members[i] for i in selection.evenly(values, int(self._count))]
