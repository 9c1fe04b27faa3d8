"""The front of a linear program: its corners by weighted sums, and the points between them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import ClassVar

import numpy as np

from ...base.memory import require_memory
from ...base.records import Floats
from ...base.status import Status
from ...solver.contract import Batch
from .. import scalarise
from ..context import Context, Outcome, Stage
from ..geometry.points import Indices, Points, Scale, join, nondominated
from ..work.budget import Spent
from ..work.known import Found
from .ends import doubts_of, find_ends
from .gaps import apportioned
from .proofs import Member, Probe, Proofs

# A point is a corner if it lies this share of the ranges outside the hull of the others.
_SHARP = 1e-9
# Up to this many variables, corners get so many solves for each point and so many more. A larger
# program has far more corners than points, so only its knee is sought.
_SMALL, _SOLVES_PER_POINT, _SOLVES = 100, 2, 60
# All corners are among the points if no gap is then more than this many times the even one.
_UNEVEN = 2.0
# Against the clock, each pass along the front has this many times the points of the last.
_FINER = 3
# A checkpoint and the progress bar hear of so many solves at a time.
_CHAIN = 6


@dataclass(frozen=True)
class Corners:
    """Each facet of the points' hull is confirmed or cut off by a sum with its normal as weights.

    That is the method of Aneja and Nair (1979) and, with more objectives, the dual of Benson's.
    """

    start: Floats
    every: bool  # whether all corners are wanted, and nothing else

    name: ClassVar[str] = "corners"

    def run(self, context: Context, count: int) -> Outcome:
        program, m = context.program, context.program.m
        proofs = Proofs(context, np.zeros(m), np.full(m, _SHARP))
        solves = _SOLVES_PER_POINT * count + _SOLVES if program.n <= _SMALL else 1
        try:
            find_ends(context, proofs, self.start, lambda: math.inf)
            if len(proofs.members) == 1:
                proofs.members[0].proved = True
                return Outcome(proofs.points(proofs.members), sharp=True, proved=True)
            facets = _confirm(context, proofs, math.inf if self.every else solves)
            members = [proofs.members[i] for i in _hull(proofs)[1]]
            for member in members:
                member.proved = True
            points = proofs.points(members)
            if not self.every:
                points = _fill(context, proofs, members, facets, count)
        except Spent:
            if not proofs.members:
                raise
            members = proofs.members
            doubts = doubts_of(proofs, members, "the budget ran out")
            return Outcome(proofs.points(members), shortfalls=doubts, proved=True)
        doubts = ()
        if failures := sum(np.count_nonzero(f.points.status) for f in context.known.solves):
            lacking = f"HiGHS failed in {failures:,} solves, so some points may be missing"
            doubts = (lacking,) * (self.every or len(points) < count)
        return Outcome(points, Scale.of(proofs.fun), shortfalls=doubts, sharp=True, proved=True)


@dataclass(frozen=True)
class WithKnee:
    """Moves the nearest point of a linear front that another stage has made onto its knee."""

    stage: Stage[Outcome]

    name: ClassVar[str] = "knee"

    def run(self, context: Context, count: int) -> Outcome:
        found = context.step(self.stage, "the points are spread over the facets")
        points, scale = found.points, Scale.of(found.points.fun)
        values = scale.normalise(points.fun)
        extremes = np.append(values.argmin(axis=0), values.argmax(axis=0))
        if not len(others := np.setdiff1d(np.arange(len(points)), extremes)):
            return found
        best = values.sum(axis=1).argmin(keepdims=True)
        try:
            knee = scalarise.sums(context, points.x[best], 1 / scale.span[None], warm=False)
        except Spent:
            return found
        corner = scale.normalise(knee.fun)
        if knee.status[0] or corner.sum() > values[best].sum() - _SHARP:
            return found
        nearest = others[np.linalg.norm(values[others] - corner, axis=1).argmin()]
        points = join(points[np.arange(len(points)) != nearest], knee)
        return replace(found, points=points[nondominated(points.fun)])


def _normalised(proofs: Proofs) -> Floats:
    return np.asarray((proofs.fun - proofs.fun.min(axis=0)) / proofs.span)


def _key(normal: Floats) -> bytes:
    return (np.round(normal / normal.sum() / _SHARP) + 0.0).tobytes()


def _confirm(context: Context, proofs: Proofs, solves: float) -> dict[bytes, Found]:
    """Solve for facets, round by round, until all are confirmed. Return the solves by normal."""
    solved: dict[bytes, Found] = {}
    free = np.full(len(proofs.span), np.inf)
    while True:
        values = _normalised(proofs)
        normals = {key: w for w in _hull(proofs)[0] if (key := _key(w)) not in solved}
        room = min(solves - len(solved), max(context.budget.left, 1))
        if not normals or room < 1:
            return solved
        require_memory(
            8.0 * context.program.n * len(solved), "every corner", "ask for fewer points"
        )
        keys = list(normals)[: int(min(room, len(normals)))]
        # Of the facet's own corners, the latest has the nearest basis.
        heights = np.array([normals[key] for key in keys]) @ values[::-1].T
        latest = (heights <= heights.min(axis=1, keepdims=True) + _SHARP).argmax(axis=1)
        starts = [proofs.members[-1 - i].x for i in latest]
        probes = [
            Probe(normals[k] / proofs.span, free, x) for k, x in zip(keys, starts, strict=True)
        ]
        found, _ = proofs.solve(probes)
        solved |= {key: found.part(slice(row, row + 1)) for row, key in enumerate(keys)}


def _hull(proofs: Proofs) -> tuple[Floats, Indices]:
    """Return the facets' normals and the corners of all that mixes of the points dominate."""
    values, sharp, m = (
        _normalised(proofs),
        (proofs.resolution / proofs.span).max(),
        len(proofs.span),
    )
    if m == 2:
        points, rows = values.tolist(), list[int]()
        for row in values[:, 0].argsort().tolist():
            while len(rows) > 1 and _sag(points[rows[-2]], points[rows[-1]], points[row]) <= sharp:
                rows.pop()
            rows.append(row)
        return np.abs(np.diff(values[rows], axis=0))[:, ::-1], np.array(rows)
    from scipy.spatial import ConvexHull

    # This projective map brings the ends of the axes to the unit vectors.
    mapped = np.vstack([values / (1 + values.sum(axis=1, keepdims=True)), np.eye(m)])
    hull = ConvexHull(mapped, qhull_options=f"Qt Q12 C-{sharp / 10}")
    normals = -(hull.equations[:, :-1] + hull.equations[:, -1:])
    normals[normals < sharp / 10] = 0
    normals = normals[normals.any(axis=1)]
    corners = hull.vertices[hull.vertices < len(values)].astype(np.intp)
    return normals / normals.sum(axis=1, keepdims=True), corners


def _sag(first: list[float], middle: list[float], last: list[float]) -> float:
    """How far a point lies below the chord between two others, in both objectives."""
    across, down = last[0] - first[0], first[1] - last[1]
    return (down * (first[0] - middle[0]) + across * (first[1] - middle[1])) / (across + down)


def _fill(
    context: Context, proofs: Proofs, corners: list[Member], facets: dict[bytes, Found], count: int
) -> Points:
    """Spread points along the corners. On an edge they are mixes, and elsewhere they are solved."""
    known = proofs.points(corners)
    values = (known.fun - known.fun.min(axis=0)) / proofs.span
    sides = np.abs(np.diff(values, axis=0))
    edges = [facets.get(_key(side[::-1])) for side in sides]
    edges = [None if edge is None or edge.points.status[0] else edge for edge in edges]
    places = np.append(0, np.hypot(*sides.T).cumsum())
    knee = int(values.sum(axis=1).argmin())
    pins, targets = _targets(places, knee, count, all(edges))
    chords = places.searchsorted(targets) - 1
    shares = (targets - places[chords]) / np.diff(places)[chords]
    parts = [known[pins]]
    for chord in np.unique(chords):
        if (edge := edges[chord]) is not None:
            parts.append(_mixes(context, known[chord : chord + 2], shares[chords == chord], edge))
    rows = np.flatnonzero([edges[chord] is None for chord in chords])
    # Each ray is at right angles to its chord.
    weights, before = 1 / (sides[chords[rows], ::-1] * proofs.span), known.fun[chords[rows]]
    on_chords = before + shares[rows, None] * (known.fun[chords[rows] + 1] - before)
    starts = known.x[np.where(chords[rows] < knee, chords[rows] + 1, chords[rows])]
    rays = Batch(starts, weights[:, None] * np.eye(2), weights * on_chords)
    parts += _sweep(context, proofs, rays, chords[rows], np.abs(targets[rows] - places[knee]))
    points = join(*parts)
    return points[nondominated(points.fun)]


def _sweep(
    context: Context, proofs: Proofs, rays: Batch, chords: Indices, distances: Floats
) -> list[Points]:
    """Solve each chord's rays outwards from its start, so that each is a few pivots from the last.

    Under a budget a coarse pass comes first, and each further ray starts from its neighbour.
    """
    order, parts = np.lexsort((distances, chords)), []
    rays, chords, rows = rays.part(order), chords[order], np.arange(len(order))
    waiting = np.ones(len(rows), bool)
    passes = int(math.log(len(rows), _FINER)) if context.budget.given and len(rows) else 0
    for stride in _FINER ** np.arange(passes, -1, -1):
        due = rows[waiting & ((rows + 1) % stride == 0)]
        follows = (np.diff(due, prepend=-2) == stride) & (chords[due] == chords[due - stride])
        for first in range(0, len(due), _CHAIN):
            these = due[first : first + _CHAIN]
            marks = np.append(False, follows[first + 1 : first + _CHAIN])
            points = proofs.run(rays.part(these)._replace(follows=marks), length=_CHAIN).points
            parts.append(points.converged())
            waiting[these] = False
            for i in np.flatnonzero(points.status == 0):
                point, row = points[i : i + 1], these[i]
                later = slice(row + 1, row + 1 + stride)
                rays.starts[later][chords[later] == chords[row]] = point.x
                if context.budget.given:  # for the front and the gap that are left if it runs out
                    proofs.cut(
                        np.full(2, np.inf), point.weights[0], point.weights[0] @ point.fun[0]
                    )
                    proofs.add(Member(point, None, 0, True))
            if (points.status == Status.STOPPED).any():
                raise Spent
    return parts


def _targets(places: Floats, knee: int, count: int, complete: bool) -> tuple[Indices, Floats]:
    """Return the corners that are among the points, and the places of the other points."""
    last = len(places) - 1
    if count == 1:
        inner = 0 < knee < last
        return np.array([knee] * inner, np.intp), np.array([places[-1] / 2] * (not inner))
    options = [np.arange(last + 1)] * complete + [np.unique([0, knee, last]), np.array([0, last])]
    for pins in (pins for pins in options if len(pins) <= count):
        lengths = np.diff(places[pins])
        shares = apportioned(lengths, count - len(pins))
        if (lengths / (shares + 1)).max() <= _UNEVEN * places[-1] / (count - 1):
            break
    pieces = zip(pairwise(places[pins]), shares, strict=True)
    return pins, np.concatenate([np.linspace(*ends, k + 2)[1:-1] for ends, k in pieces])


def _mixes(context: Context, ends: Points, shares: Floats, edge: Found) -> Points:
    """Return points of an edge, with the weights and multipliers of the solve that confirmed it."""
    x = ends.x[0] + shares[:, None] * (ends.x[1] - ends.x[0])
    x = x.clip(ends.x.min(axis=0), ends.x.max(axis=0))
    same = edge.part(np.zeros(len(shares), np.intp))
    points = Points(x, context.program.values(x, 2), *same.points.arrays[2:])
    context.known.add_solves(same._replace(points=points, nfev=0 * same.nfev))
    return points
