"""Finds the few directions in which a Hessian is far steeper than its diagonal.

Columns that share a factor make such a direction. Coordinate descent then needs many times the
sweeps, since each block undoes the moves of all the others along it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ....base.records import Floats

# So many directions are searched for, by so many products, whenever the order has grown this much.
# After a search that found none, it must grow more.
_MOST, _ROUNDS, _GROWTH, _IDLE_GROWTH = 8, 3, 1.5, 3.0
# A spike is flattened to this many times the diagonal, or to the least of those searched for,
# if it is over the second number of times as steep as that.
_LEVEL, _STEEPER = 8.0, 1.5
# A direction with this share of the greatest curvature is lost in its rounding.
_NULL = 1e-12


class Spikes:
    """Follows them while the Hessian grows or changes, by one step of subspace iteration each."""

    def __init__(self) -> None:
        self._probes, self._searched, self._level = np.empty((0, 0)), 0, _LEVEL

    def find(self, times: Callable[[Floats], Floats], diagonal: Floats) -> None:
        """``times`` multiplies columns by the Hessian H."""
        n = len(diagonal)
        search = n > (_GROWTH if self._probes.size else _IDLE_GROWTH) * self._searched
        scales = np.divide(1, np.sqrt(diagonal), out=np.zeros(n), where=diagonal > 0)[:, None]
        if search:
            probes = np.cos(np.outer(np.arange(1, n + 1) ** 2, np.arange(_MOST)))
        else:
            probes = np.zeros((n, self._probes.shape[1]))
            probes[: len(self._probes)] = self._probes
        heights = np.empty(0)
        for _ in range(_ROUNDS if search else 1):
            if probes.size:
                probes, heights = _nystrom(probes, scales * times(scales * probes))
        if search:
            self._searched = n
            self._level = max(_LEVEL, heights[0] if len(heights) == _MOST else 0)
        steep = heights > _STEEPER * self._level
        self._probes, heights = probes[:, steep], heights[steep]
        self._parts = self._probes**2 * heights
        self._whole = self._probes * np.sqrt(diagonal)[:, None] * np.sqrt(heights)

    def excess(self, moving: Any) -> tuple[Floats, Floats]:
        """Return V with H − V·Vᵀ ⪰ 0, and the share of each spike that its column leaves in H.

        That flattens the spikes on the variables that are marked as ``moving``.
        """
        if not self._probes.size:
            return self._whole, np.empty(0)
        shares = self._level / np.maximum(moving @ self._parts, self._level)
        return np.ascontiguousarray(self._whole * np.sqrt(1 - shares)), shares


def _nystrom(probes: Floats, images: Floats) -> tuple[Floats, Floats]:
    """The eigenvectors and rising eigenvalues of the least matrix ⪰ 0 that has these images."""
    curvatures, turn = np.linalg.eigh(probes.T @ images)
    kept = curvatures > _NULL * curvatures[-1]
    factor = images @ (turn[:, kept] / np.sqrt(curvatures[kept]))
    heights, turn = np.linalg.eigh(factor.T @ factor)
    kept = heights > _NULL * heights.max(initial=0)
    return factor @ (turn[:, kept] / np.sqrt(heights[kept])), heights[kept]
