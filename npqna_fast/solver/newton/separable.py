"""The nonsmooth terms and bounds of a problem whose kinks all lie on coordinates or groups."""

from __future__ import annotations

import numpy as np

from ...base.labels import Indices
from ..data.form import ConvexData
from .regulariser import Regulariser


class Separable:
    """The data of a ``Regulariser``, for any choice of blocks.

    Attributes:
        fits: Whether the problem has that form.
        centre: Where each variable's kink lies.
        block: Each variable's block.
        order: The variables, block by block.
        lower, upper: The bounds that are imposed. A group's others must turn out not to matter.
    """

    def __init__(self, form: ConvexData) -> None:
        n, m, region = form.n, form.m, form.region
        self.fits = not (form.hinges or len(region.row_lower))
        self.centre = np.zeros(n)
        self._left, self._right = np.zeros((2, m, n))
        for j, (_, offset, left, right) in form.kinks:
            own, taken = left + right > 0, (self._left + self._right).any(axis=0)
            self.fits &= bool((offset == self.centre)[own & taken].all())
            self.centre[own] = offset[own]
            self._left[j] += left
            self._right[j] += right
        self.block, self._norms = np.arange(n), np.zeros((m, n))
        self.lower, self.upper = region.lower, region.upper
        if form.groups:
            self._read_groups(form)
        self.order = self.block.argsort(kind="stable")
        self.sizes = np.bincount(self.block)
        self.first = self.sizes.cumsum() - self.sizes

    def _read_groups(self, form: ConvexData) -> None:
        groups = form.groups[0][1]
        weights = np.zeros((form.m, groups.max() + 1))
        for j, own, weight in form.groups:
            if not np.array_equal(own, groups):
                self.fits = False
                return
            weights[j] += weight
        normed = weights.sum(axis=0)[groups] > 0
        # The variables of a group that has no weight are blocks of their own.
        labels = np.where(normed, groups, len(groups) + np.arange(form.n))
        _, leaders, self.block = np.unique(labels, return_index=True, return_inverse=True)
        self._norms = np.ascontiguousarray(weights[:, groups[leaders]])
        outside = (self.centre != 0) | (self.lower > 0) | (self.upper < 0)
        self.fits &= not (normed & outside).any()
        self.lower = np.where(normed & (self.lower < 0), -np.inf, self.lower)
        self.upper = np.where(normed & (self.upper > 0), np.inf, self.upper)

    def members(self, blocks: Indices) -> Indices:
        if len(self.sizes) == len(self.order):
            return self.order[blocks]
        sizes = self.sizes[blocks]
        shifts = (self.first[blocks] - sizes.cumsum() + sizes).repeat(sizes)
        return self.order[shifts + np.arange(len(shifts))]

    def penalty(self, blocks: Indices, members: Indices) -> Regulariser:
        starts = np.zeros(len(blocks) + 1, np.intc)
        self.sizes[blocks].cumsum(out=starts[1:])
        centre, lower, upper = self.centre[members], self.lower[members], self.upper[members]
        left, right = self._left.take(members, axis=1), self._right.take(members, axis=1)
        return Regulariser(
            starts, centre, lower, upper, left, right, self._norms.take(blocks, axis=1)
        )
