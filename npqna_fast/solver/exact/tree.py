"""The search of branch and bound: the lowest bound first, once a feasible point is known."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...base.records import Floats
from ...base.status import Status
from ...model.program import Program
from ...model.rounding import row_violations
from .relaxation import Halt, Relaxation, Relaxations
from .swaps import Swaps

# A value this share of a step from an allowed one is rounded before it is branched on.
_NEARLY = 1e-6
# A row that is off by this share of its terms is broken.
_BROKEN = 1e-9
# Bounds are compared within this share of the value, which is the accuracy of a solve.
_ACCURACY = 1e-11
# The gap at which a search ends if none is asked for, as a share of the value.
_RELATIVE_GAP = 1e-7
# A search that has not ended after so many solves is hard. From then on, every so many nodes are
# rounded, and the result is improved by swaps.
_HARD, _ROUND_EVERY = 25, 15


class Branch(NamedTuple):
    """``used`` marks the variables that count towards the cardinality, whatever their values."""

    lower: Floats
    upper: Floats
    used: NDArray[np.bool_]


class Tree:
    """Attributes:
    best: The best feasible point so far.
    """

    def __init__(
        self, program: Program, relaxations: Relaxations, gap: float, swaps: Swaps | None
    ) -> None:
        self._program, self._relaxations, self._gap, self._swaps = program, relaxations, gap, swaps
        self._discrete, self._limit = program.discrete, program.cardinality
        self._root = Branch(program.lower, program.upper, (program.lower > 0) | (program.upper < 0))
        if self._limit is not None:
            self._root = _closed(self._root, self._limit.most)
        self.best: Relaxation | None = None
        # Each node that waits has its bound, its turn, and its parent's solution.
        self._waiting: list[tuple[float, int, Branch, Relaxation | None]] = []
        self._turns = count(0, -1)
        self._dropped, self._failure = math.inf, 0  # the least bound of those left unsearched
        self._present = math.inf  # the bound of the node in hand
        self._leaves: dict[bytes, Relaxation] = {}
        self._improved: set[bytes] = set()

    @property
    def bound(self) -> float:
        """No feasible point has a lower value."""
        least = min((entry[0] for entry in self._waiting), default=math.inf)
        best = math.inf if self.best is None else self.best.bound
        return min(least, self._present, self._dropped, best)

    @property
    def nearest(self) -> Relaxation | None:
        """Of the rounded points that break a nonlinear constraint, the one that does so least."""
        broken = (leaf for leaf in self._leaves.values() if leaf.breach[1] >= 0)
        return min(broken, key=lambda leaf: leaf.breach, default=None)

    def search(self, start: Floats, most: int) -> Status:
        """Solve at most so many relaxations. ``start`` is rounded for a first point."""
        self._waiting.append((-math.inf, 0, self._root, None))
        try:
            for visits in count():
                if not self._waiting or self._relaxations.solves >= most:
                    break
                if self._visit(start, visits) == Status.UNBOUNDED:
                    return Status.UNBOUNDED
        except Halt:
            return Status.STOPPED
        if self.best is not None and self.bound >= self._cutoff:
            return Status.CONVERGED
        if self._waiting:
            return Status.MAX_ITER
        return Status(self._failure or (Status.INFEASIBLE if self.best is None else 0))

    @property
    def _cutoff(self) -> float:
        if self.best is None:
            return math.inf
        size = abs(self.best.value)
        gap = self._gap if self._gap == self._gap else _RELATIVE_GAP * size
        return self.best.value - max(gap, _ACCURACY * size, self.best.value - self.best.bound)

    def _visit(self, start: Floats, visits: int) -> int:
        """Solve the next node, and branch."""
        waiting = self._waiting
        if self.best is None:  # the newest node goes first, which dives
            newest = min(range(len(waiting)), key=lambda i: waiting[i][1])
            self._present, _, node, parent = waiting.pop(newest)
            heapq.heapify(waiting)
        else:
            self._present, _, node, parent = heapq.heappop(waiting)
        found, children = parent, []
        if self._present < self._cutoff:
            if found is None or found.status or not _is_within(found.x, node):
                x = start if found is None else found.x
                found = self._relaxations.solve(node.lower, node.upper, x)
            self._present = max(self._present, found.bound)
            if parent is None and found.breach[1] >= 0:
                self._leaf(node, found.x)  # for the message
            if self._present < self._cutoff and found.status != Status.UNBOUNDED:
                children = self._expand(node, found, start if parent is None else None, visits)
                self._failure = self._failure or found.status * (not children)
        if children and self._present < self._cutoff:
            for child in children[::-1]:
                heapq.heappush(waiting, (self._present, next(self._turns), child, found))
        else:
            self._dropped = min(self._dropped, self._present)
        self._present = math.inf
        return 0 if found is None else found.status

    def _expand(
        self, node: Branch, found: Relaxation, start: Floats | None, visits: int
    ) -> list[Branch]:
        """Return a node's children, the most promising first, after looking for points near it."""
        if not np.isfinite(found.x).all():
            return []
        distance, children = self._branches(node, found.x)
        if not children:
            self._offer(found)
            return []
        hard = self._relaxations.solves >= _HARD and not visits % _ROUND_EVERY
        if start is not None:
            self._leaf(self._root, start)
        if start is not None or hard or distance < _NEARLY:
            leaf = self._leaf(node, found.x)
            if hard:
                self._improve(self.best)
                self._improve(leaf)
        return children

    def _offer(self, found: Relaxation) -> None:
        if not found.status and (self.best is None or found.value < self.best.value):
            self.best = found

    def _branches(self, node: Branch, x: Floats) -> tuple[float, list[Branch]]:
        """Return how far x is from allowed, and nodes that hold all which is allowed but not x."""
        if (discrete := self._discrete) is not None:
            ranks, values = discrete.ranks(x[None])[0], x[discrete.columns]
            nearest = discrete.values(ranks[None])[0]
            beyond = (ranks + np.sign(values - nearest)).clip(discrete.first, discrete.last)
            other = discrete.values(beyond[None])[0]
            shares = np.abs(values - nearest) / np.where(
                other != nearest, np.abs(other - nearest), 1
            )
            if shares[i := int(shares.argmax())] > 0:
                sides = [(nearest[i], np.inf), (-np.inf, other[i])]
                if other[i] > nearest[i]:
                    sides = [(-np.inf, nearest[i]), (other[i], np.inf)]
                return shares[i], [_narrowed(node, discrete.columns[i], *side) for side in sides]
            if (i := self._leak(node, x)) >= 0:
                beside = ranks + np.array([[-1.0], [1.0]])
                below, above = discrete.values(beside.clip(discrete.first, discrete.last))[:, i]
                value, column = values[i], discrete.columns[i]
                sides = [(value, value)] + [(-np.inf, below)] * int(below < value)
                sides += [(above, np.inf)] * int(above > value)
                return 0.0, [_narrowed(node, column, *side) for side in sides]
        if (limit := self._limit) is None:
            return 0.0, []
        sizes, room = np.where(node.used, 0, np.abs(x)), limit.most - np.count_nonzero(node.used)
        if np.count_nonzero(sizes) > room:
            # To leave out the largest raises the bound most, and to keep it needs no solve.
            i, distance = int(sizes.argmax()), np.sort(sizes)[-1 - room] / np.abs(x).max()
        else:
            short = np.minimum(np.abs(x), limit.least - np.abs(x))
            if not short[i := int(short.argmax())] > 0:
                return 0.0, []
            distance = short[i] / limit.least
        children = [*self._keeping(node, i, x[i] > 0)]
        if not node.used[i]:
            children.insert(
                len(children) * (abs(x[i]) >= limit.least / 2), _narrowed(node, i, 0, 0)
            )
        return distance, children

    def _leak(self, node: Branch, x: Floats) -> int:
        """Return a discrete variable whose vast coefficient has let x break a row, or −1."""
        assert self._discrete is not None
        region, columns = self._program.region, self._discrete.columns
        broken = row_violations(region, x[None])[0] > _BROKEN * (abs(region.rows) @ np.abs(x))
        if not broken.any():
            return -1
        sizes = (broken @ abs(region.rows))[columns] * (node.lower < node.upper)[columns]
        return int(sizes.argmax()) if sizes.any() else -1

    def _keeping(self, node: Branch, i: int, positive: bool) -> Iterator[Branch]:
        """Yield the nodes in which a variable is in use."""
        assert self._limit is not None
        least, used = self._limit.least, node.used.copy()
        used[i] = True
        node = _closed(node._replace(used=used), self._limit.most)
        sides = [(least, np.inf), (-np.inf, -least)] if least else [(-np.inf, np.inf)]
        for side in sides if positive else sides[::-1]:
            if (child := _narrowed(node, i, *side)).lower[i] <= child.upper[i]:
                yield child

    def _leaf(self, node: Branch, x: Floats) -> Relaxation:
        """Round a point, and solve for what can still move."""
        lower, upper, x = node.lower.copy(), node.upper.copy(), x.clip(node.lower, node.upper)
        if (discrete := self._discrete) is not None:
            x = discrete.rounded(x[None])[0]
            lower[discrete.columns] = upper[discrete.columns] = x[discrete.columns]
        if (limit := self._limit) is not None:
            sizes = np.where(node.used, np.inf, np.abs(x))
            kept = np.zeros(len(x), bool)
            kept[np.argsort(-sizes, kind="stable")[: limit.most]] = True
            kept &= sizes > limit.least / 2
            floor = limit.least or -np.inf
            lower = np.maximum(lower, np.where(kept, np.where(x >= 0, floor, -np.inf), 0))
            upper = np.minimum(upper, np.where(kept, np.where(x >= 0, np.inf, -floor), 0))
        key = lower.tobytes() + upper.tobytes()
        if key not in self._leaves:
            self._leaves[key] = self._relaxations.solve(lower, upper, x)
            self._offer(self._leaves[key])
        return self._leaves[key]

    def _improve(self, point: Relaxation | None) -> None:
        """Swap variables in use for others while that helps, up to a point that has been tried."""
        while self._swaps is not None and point is not None and not point.status:
            if (key := (point.x != 0).tobytes()) in self._improved:
                return
            self._improved.add(key)
            trials = (
                self._leaf(self._root, x)
                for x in self._swaps.near(point, self._relaxations.program)
            )
            value = point.value
            point = next((trial for trial in trials if trial.value < value), None)


def _closed(node: Branch, most: int) -> Branch:
    """Fix the other variables at 0 once so many are in use."""
    lower, upper, used = node
    if np.count_nonzero(used) < most:
        return node
    return Branch(np.where(used, lower, 0), np.where(used, upper, 0), used)


def _narrowed(node: Branch, i: int, low: float, high: float) -> Branch:
    lower, upper = node.lower.copy(), node.upper.copy()
    lower[i], upper[i] = max(lower[i], low), min(upper[i], high)
    return Branch(lower, upper, node.used)


def _is_within(x: Floats, node: Branch) -> bool:
    return bool(((x >= node.lower) & (x <= node.upper)).all())
