"""Choose well-separated points from a cloud.

The points are sorted along their widest axis, so that those near a given one lie in a short run.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fabs, sqrt

import numpy as np

cdef enum:
    STEPS_BETWEEN_SIGNALS = 256


cdef inline double squared_distance(const double* a, const double* b, Py_ssize_t d) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t j
    for j in range(d):
        total += (a[j] - b[j]) * (a[j] - b[j])
    return total


cdef class Cloud:
    """Points in order along one axis. ``order`` holds their places in the caller's array."""

    cdef const double[:, ::1] points
    cdef object order
    cdef Py_ssize_t size, d, axis

    def __init__(self, points, Py_ssize_t axis):
        self.order = points[:, axis].argsort(kind="stable")
        self.points = points.take(self.order, axis=0)
        self.size, self.d = points.shape
        self.axis = axis

    cdef Py_ssize_t first_from(self, double key) noexcept:
        """The first point whose coordinate on the axis is at least ``key``."""
        cdef Py_ssize_t low = 0, high = self.size, middle
        while low < high:
            middle = (low + high) // 2
            if self.points[middle, self.axis] < key:
                low = middle + 1
            else:
                high = middle
        return low

    cdef double gap(self, const double* point, double enough) noexcept:
        """The squared distance to the nearest point, or any that is at most ``enough``."""
        cdef double best = INFINITY, key = point[self.axis], ahead, behind
        cdef Py_ssize_t up = self.first_from(key), down = up - 1
        while best > enough:
            ahead = self.points[up, self.axis] - key if up < self.size else INFINITY
            behind = key - self.points[down, self.axis] if down >= 0 else INFINITY
            if not min(ahead, behind) ** 2 < best:
                break
            if up < self.size:
                best = min(best, squared_distance(&self.points[up, 0], point, self.d))
                up += 1
            if down >= 0:
                best = min(best, squared_distance(&self.points[down, 0], point, self.d))
                down -= 1
        return best


cdef Py_ssize_t widest_axis(const double[:, ::1] points) noexcept:
    cdef Py_ssize_t i, j, axis = 0
    cdef double mean, spread, widest = -1
    for j in range(points.shape[1]):
        mean = spread = 0
        for i in range(points.shape[0]):
            mean += points[i, j] / points.shape[0]
        for i in range(points.shape[0]):
            spread += fabs(points[i, j] - mean)
        if spread > widest:
            axis, widest = j, spread
    return axis


cdef inline Py_ssize_t largest(const double* values, Py_ssize_t low, Py_ssize_t high) noexcept:
    cdef Py_ssize_t i, best = low
    for i in range(low + 1, high):
        if values[i] > values[best]:
            best = i
    return best


def farthest(points, known, Py_ssize_t count, double radius):
    """Take up to ``count`` points, each the farthest from ``known`` and from those before it.

    None is taken within ``radius`` of another. Returns their indices and those distances.
    """
    if points.shape[1] != known.shape[1] or not points.shape[1]:
        raise ValueError("points and known must have the same number of columns, at least one")
    cdef Py_ssize_t axis = widest_axis(points)
    cdef Cloud cloud = Cloud(points, axis), others = Cloud(known, axis)
    cdef Py_ssize_t size = cloud.size, d = cloud.d
    count = max(0, min(count, size))
    taken_array, gaps_array = np.empty(count, np.intp), np.empty(count)
    if not count:
        return taken_array, gaps_array
    # The largest gap in each block of points is kept, so that a step costs about √size.
    cdef Py_ssize_t block = <Py_ssize_t> sqrt(size), blocks = (size + block - 1) // block
    cdef double[::1] room = np.empty(size + blocks), gaps = gaps_array
    cdef Py_ssize_t[::1] taken = taken_array
    cdef double* gap = &room[0]
    cdef double* peak = gap + size
    cdef Py_ssize_t i, b, best, low = 0, high = size, found = 0
    cdef double reach
    for i in range(size):
        gap[i] = others.gap(&cloud.points[i, 0], radius * radius)
        if i % STEPS_BETWEEN_SIGNALS == 0:
            PyErr_CheckSignals()
    while found < count:
        for b in range(low // block, (high + block - 1) // block):
            peak[b] = gap[largest(gap, b * block, min(size, (b + 1) * block))]
        b = largest(peak, 0, blocks)
        best = largest(gap, b * block, min(size, (b + 1) * block))
        if not gap[best] > radius * radius:
            break
        reach = sqrt(gap[best])
        taken[found], gaps[found] = best, reach
        found += 1
        low = min(best, cloud.first_from(cloud.points[best, axis] - reach))
        high = max(best + 1, cloud.first_from(cloud.points[best, axis] + reach))
        for i in range(low, high):
            gap[i] = min(gap[i], squared_distance(&cloud.points[i, 0], &cloud.points[best, 0], d))
        if found % STEPS_BETWEEN_SIGNALS == 0:
            PyErr_CheckSignals()
    return cloud.order[taken_array[:found]], gaps_array[:found]


def neediest(const double[:, ::1] points, const Py_ssize_t[::1] first, Py_ssize_t count,
             double radius):
    """Extend the indices ``first`` to ``count``, each time with the point that they serve worst.

    A point is served by how little another exceeds it, as in IGD+. None is taken within
    ``radius`` of another, so fewer may be returned.
    """
    cdef Py_ssize_t size = points.shape[0], d = points.shape[1], given = first.shape[0]
    taken_array = np.empty(max(count, given), np.intp)
    cdef Py_ssize_t[::1] taken = taken_array
    cdef double[::1] need = np.full(size, INFINITY)
    cdef Py_ssize_t i, j, best, found = 0
    cdef double excess, apart, step
    while size and found < taken.shape[0]:
        best = first[found] if found < given else largest(&need[0], 0, size)
        if not 0 <= best < size:
            raise IndexError(f"there is no point {best}")
        if found >= given and need[best] <= 0:
            break
        taken[found] = best
        found += 1
        for i in range(size):
            excess = apart = 0
            for j in range(d):
                step = points[best, j] - points[i, j]
                apart += step * step
                excess += step * max(step, 0.0)
            need[i] = min(need[i], excess) if apart > radius * radius else 0
        PyErr_CheckSignals()
    return taken_array[:found]


def extent(const double[:, ::1] points):
    """Return the least and the greatest value in each column. There must be a row."""
    if not points.shape[0]:
        raise ValueError("there are no points")
    both = np.empty((2, points.shape[1]))
    cdef double[:, ::1] limits = both
    cdef Py_ssize_t i, j
    cdef double low, high
    for j in range(points.shape[1]):
        low = high = points[0, j]
        for i in range(1, points.shape[0]):
            low, high = min(low, points[i, j]), max(high, points[i, j])
        limits[0, j], limits[1, j] = low, high
    return both[0], both[1]
