"""How far a point y lies below the convex hull of some points p_i, with all that it dominates.

The depth is the least t for which a mix of the p_i is at most y + t. That is the value of a matrix
game: with a_i = p_i − y + c > 0 it is 1/Σu − c, where u ≥ 0 maximises Σu subject to Σ u_i·a_i ≤ 1.
The revised simplex method solves this in microseconds, and its duals are the normal of the facet
above y. Each depth is computed afresh from the mix, so a poor solve can only overstate it.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY

from ..constants cimport LEAST_PIVOT, NO_GAIN, SAME_HOLLOW, STEPS_BETWEEN_SIGNALS

import numpy as np

cdef enum:
    MOST = 8  # objectives
    BLOCKS = 24  # a pass over all points puts the best of each block on the shortlist
    SHORTLIST = 16 * BLOCKS
    RECENT = 24  # points of the last mixes, which often serve the next vertex too
    PIVOTS = 400


cdef class Hull:
    """The hull of the rows of ``points``, whose entries are about 0 to 1."""

    cdef const double[:, ::1] points
    cdef Py_ssize_t m, listed, oldest
    cdef double top
    cdef double offset[MOST]  # c − y
    cdef double inverse[MOST][MOST]
    cdef double basic[MOST]
    cdef double dual[MOST]
    cdef Py_ssize_t basis[MOST]  # a point, or −1 − j for the slack of objective j
    cdef Py_ssize_t shortlist[SHORTLIST]  # the first RECENT outlast a solve

    def __init__(self, const double[:, ::1] points):
        if not (points.shape[0] and 1 <= points.shape[1] <= MOST):
            raise ValueError(f"there must be a point, and at most {MOST} objectives")
        self.points, self.m, self.top = points, points.shape[1], np.max(points)

    def depths(self, const double[:, ::1] ys):
        """Return the depth of each row."""
        if ys.shape[1] != self.m:
            raise ValueError("the arrays' shapes disagree")
        return np.array([self.solve(&ys[i, 0], -INFINITY) for i in range(ys.shape[0])])

    def deeper(self, const double[:, ::1] ys, double[::1] bounds, double level, double enough,
               Py_ssize_t most):
        """Find up to ``most`` rows deeper than ``level``, each in a hollow of its own.

        ``bounds`` holds upper bounds on the depths, and is lowered on the way, though not far below
        ``enough``. Returns the rows, the normals of the facets above them, and for each the points
        of that facet with their shares in the nearest mix.
        """
        cdef Py_ssize_t m = self.m, found = 0, solved = 0, i, j, k
        if ys.shape[1] != m or bounds.shape[0] != ys.shape[0]:
            raise ValueError("the arrays' shapes disagree")
        cdef Py_ssize_t[::1] rows = np.empty(most, np.intp)
        cdef Py_ssize_t[:, ::1] corners = np.zeros((most, m), np.intp)
        cdef double[:, ::1] normals = np.zeros((most, m)), shares = np.zeros((most, m))
        cdef double[::1] heights = np.empty(most)
        cdef double total, height
        for i in range(ys.shape[0]):
            if found == most:
                break
            if not bounds[i] > level:
                continue
            for k in range(found):
                height = 0
                for j in range(m):
                    height += normals[k, j] * ys[i, j]
                if height < heights[k]:
                    break
            else:
                solved += 1
                if solved % STEPS_BETWEEN_SIGNALS == 0:
                    PyErr_CheckSignals()
                bounds[i] = min(bounds[i], self.solve(&ys[i, 0], enough))
                if not bounds[i] > level:
                    continue
                total = height = 0
                # Rounding in the dual of a slack objective would tilt the plane at a far vertex.
                for j in range(m):
                    if self.basis[j] < 0:
                        self.dual[-1 - self.basis[j]] = 0
                for j in range(m):
                    normals[found, j] = self.dual[j] if self.dual[j] > NO_GAIN else 0
                    total += normals[found, j]
                    if self.basis[j] >= 0:
                        corners[found, j], shares[found, j] = self.basis[j], max(self.basic[j], 0)
                for j in range(m):
                    normals[found, j] /= total
                    height += normals[found, j] * ys[i, j]
                rows[found], heights[found] = i, height + SAME_HOLLOW * bounds[i]
                found += 1
        mix = np.asarray(shares)[:found]
        mix /= mix.sum(axis=1, keepdims=True)
        return rows.base[:found], normals.base[:found], corners.base[:found], mix

    cdef double solve(self, const double* y, double enough) noexcept:
        """Return the depth, or a bound on it as soon as that is at most ``enough``."""
        cdef Py_ssize_t m = self.m, i, j, entering
        cdef double shift = 0, total
        # An objective that is worse than at every point plays no part, however large it is.
        for j in range(m):
            self.offset[j] = min(y[j], self.top + 1)
            shift = max(shift, self.offset[j] + 1)
        for j in range(m):
            self.offset[j] = shift - self.offset[j]
            self.basis[j], self.basic[j], self.dual[j] = -1 - j, 1, 0
            for i in range(m):
                self.inverse[j][i] = i == j
        self.listed, entering = RECENT, self.shortlist[(self.oldest + RECENT - 1) % RECENT]
        for _ in range(PIVOTS):
            if not self.pivot(entering):
                break
            total = 0
            for j in range(m):
                total += self.dual[j]
            if 1 / total - shift <= enough or not self.price(&entering):
                break
        for j in range(m):
            if self.basis[j] >= 0:
                self.remember(self.basis[j])
        return self.mixed_depth(y)

    cdef void remember(self, Py_ssize_t point) noexcept:
        cdef Py_ssize_t i
        for i in range(RECENT):
            if self.shortlist[i] == point:
                return
        self.shortlist[self.oldest] = point
        self.oldest = (self.oldest + 1) % RECENT

    cdef inline double height(self, Py_ssize_t point) noexcept:
        cdef const double* p = &self.points[point, 0]
        cdef double total = 0
        cdef Py_ssize_t j
        for j in range(self.m):
            total += self.dual[j] * p[j]
        return total

    cdef bint price(self, Py_ssize_t* entering) noexcept:
        """Choose a column that raises Σu, if there is one."""
        cdef Py_ssize_t count = self.points.shape[0], i, j, best, block
        cdef double level = 1, gain = NO_GAIN, least, height
        for j in range(self.m):
            level -= self.dual[j] * self.offset[j]
            if -self.dual[j] > gain:
                gain, entering[0] = -self.dual[j], -1 - j
        for i in range(self.listed):
            height = self.height(self.shortlist[i])
            if level - height > gain:
                gain, entering[0] = level - height, self.shortlist[i]
        if gain > NO_GAIN:
            return True
        if self.listed + BLOCKS > SHORTLIST:
            self.listed = RECENT
        for block in range(BLOCKS):
            least, best = level - NO_GAIN, -1
            for i in range(block * count // BLOCKS, (block + 1) * count // BLOCKS):
                height = self.height(i)
                if height < least:
                    least, best = height, i
            if best >= 0:
                self.shortlist[self.listed] = best
                self.listed += 1
                if level - least > gain:
                    gain, entering[0] = level - least, best
        return gain > NO_GAIN

    cdef bint pivot(self, Py_ssize_t entering) noexcept:
        cdef Py_ssize_t m = self.m, i, j, leaving = -1
        cdef double column[MOST]
        cdef double step = INFINITY, ratio
        for i in range(m):
            if entering < 0:
                column[i] = self.inverse[i][-1 - entering]
            else:
                column[i] = 0
                for j in range(m):
                    column[i] += self.inverse[i][j] * (self.points[entering, j] + self.offset[j])
            if column[i] > LEAST_PIVOT:
                # Of rows that tie, the one with the largest pivot leaves.
                ratio = (max(self.basic[i], 0) + 1e-3 * NO_GAIN) / column[i]
                if ratio < step:
                    step, leaving = ratio, i
        if leaving < 0:
            return False
        self.basis[leaving] = entering
        self.basic[leaving] = max(self.basic[leaving], 0) / column[leaving]
        for j in range(m):
            self.inverse[leaving][j] /= column[leaving]
            self.dual[j] = 0
        for i in range(m):
            if i != leaving:
                self.basic[i] -= column[i] * self.basic[leaving]
                for j in range(m):
                    self.inverse[i][j] -= column[i] * self.inverse[leaving][j]
            if self.basis[i] >= 0:
                for j in range(m):
                    self.dual[j] += self.inverse[i][j]
        return True

    cdef double mixed_depth(self, const double* y) noexcept:
        cdef Py_ssize_t i, j
        cdef double depth = -INFINITY, total, mixed
        for j in range(self.m):
            total = mixed = 0
            for i in range(self.m):
                if self.basis[i] >= 0 and self.basic[i] > 0:
                    total += self.basic[i]
                    mixed += self.basic[i] * self.points[self.basis[i], j]
            if not total > 0:
                return INFINITY
            depth = max(depth, mixed / total - y[j])
        return depth
