"""Hypervolume as a sum over rays from its reference point, which serves any number of objectives.

A set's volume is a constant times the mean, over unit vectors, of the m-th power of how far along
each it dominates (Deng and Zhang, IEEE Trans. Evol. Comput. 23, 2019).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ..base.records import Floats

# The reference point, where the front runs from 0 to 1.
_REFERENCE = 1.15
# A gain in one objective that is this much smaller than the loss in others does not widen a front.
_NO_TRADE = 1e-3
_RAYS, _SAMPLES = 512, 8


class Window(NamedTuple):
    """The box in which hypervolume is measured."""

    ideal: Floats
    span: Floats

    @classmethod
    def around(cls, known: Floats, expected: Floats, violation: Floats) -> Window:
        """Span the front of the known values and of the expected ones that are nearest feasible."""
        import moocore

        values = np.vstack([known, expected[violation <= (0 if len(known) else violation.min())]])
        front = (
            values[moocore.is_nondominated(values)] if values.shape[1] > 1 else values.min(0)[None]
        )
        usual = np.median(abs(expected - front.min(axis=0)), axis=0) + 1e-300
        for _ in range(2):
            scaled = front / (np.ptp(front, axis=0) + 1e-300)
            if len(front) > 2:
                front = front[
                    moocore.is_nondominated(scaled + _NO_TRADE * scaled.sum(1, keepdims=True))
                ]
        span = np.ptp(front, axis=0)
        return cls(front.min(axis=0), np.where(span > 1e-6 * usual, span, usual))

    def room(self, fun: Floats) -> Floats:
        """Return how far the values lie below the reference point."""
        return (_REFERENCE - (fun - self.ideal) / self.span).clip(-1e9, 1e3).astype(np.float32)


def directions(count: int, m: int, random: np.random.Generator) -> Floats:
    """Return evenly spread positive unit vectors, the first m of them close to the axes."""
    shares = (random.random((count, m)).argsort(axis=0) + random.random((count, m))) / count
    rays = ndtri(0.5 + shares / 2) + 1e-6
    if m == 2:
        rays = np.column_stack([np.cos(np.pi / 2 * shares[:, 0]), np.sin(np.pi / 2 * shares[:, 0])])
    rays[:m] = np.eye(m)[: len(rays)] + 1e-3
    return (rays / np.linalg.norm(rays, axis=1, keepdims=True)).astype(np.float32)


def reach(room: Floats, rays: Floats) -> Floats:
    """Return how far along each ray each point dominates, in a last axis."""
    # A trace of the other objectives breaks ties. Products of matrices are the quickest outer ones.
    flat, inverse = room.reshape(-1, room.shape[-1]), np.ascontiguousarray(1 / rays.T)
    flat = flat @ (np.eye(len(inverse), dtype=np.float32) + np.float32(1e-4))
    lengths = flat[:, :1].dot(inverse[:1])
    for j in range(1, len(inverse)):
        np.minimum(lengths, flat[:, j : j + 1].dot(inverse[j : j + 1]), out=lengths)
    return np.reshape(lengths, (*room.shape[:-1], len(rays)))


class Gains:
    """What candidates are expected to add to the volume of a front.

    ``chance`` is the logarithm of the chance that each is feasible.
    """

    def __init__(
        self,
        frame: Window,
        front: Floats,
        fun: Floats,
        deviation: Floats,
        chance: Floats,
        random: np.random.Generator,
    ) -> None:
        m = fun.shape[1]
        rays = directions(_RAYS, m, random)
        normal = ndtri((random.random((_SAMPLES, m)).argsort(axis=0) + 0.5) / _SAMPLES)
        samples = fun[:, None] + normal * deviation[:, None]
        self._volumes, self._chance = reach(frame.room(samples), rays).clip(min=0) ** m, chance
        covered = reach(frame.room(front), rays).max(axis=0, initial=0) ** m
        self._covered = np.tile(covered, (_SAMPLES, 1))

    def greedy(self, same: NDArray[np.bool_], pending: int, count: int) -> list[int]:
        """Return the candidates that in turn add most. The first few are taken already."""
        bounds, chosen = self._worth(slice(None)), [*range(pending)]
        for row in chosen:
            self._take(row)
            bounds[same[row]] = -np.inf
        # A candidate's gain only falls as others are taken, so most need not be measured again.
        while len(chosen) < pending + count and bounds[row := int(bounds.argmax())] > -np.inf:
            bounds[row] = self._worth(row)
            if bounds[row] >= bounds.max() > -np.inf:
                chosen.append(row)
                self._take(row)
                bounds[same[row]] = -np.inf
        return chosen[pending:]

    def _worth(self, rows: int | slice) -> Floats:
        gain = np.maximum(self._volumes[rows] - self._covered, 0).sum(axis=(-2, -1))
        return np.asarray(np.log(gain) + self._chance[rows])

    def _take(self, row: int) -> None:
        # Even an unlikely design counts for half, or a whole batch would try the same place.
        share = np.float32(max(np.exp(self._chance[row]), 0.5))
        self._covered += share * (self._volumes[row] - self._covered).clip(min=0)
