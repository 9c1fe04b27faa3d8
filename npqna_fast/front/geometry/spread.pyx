"""Choose well-separated points from a cloud.

The points are sorted along their widest axis, so that those near a given one lie in a short run.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fabs, sqrt

import numpy as np

from ...base.buffers cimport Buffers
from ..constants cimport CLEAR_LEAD, CORE, STEPS_BETWEEN_SIGNALS


cdef inline double squared_distance(const double* a, const double* b, Py_ssize_t d) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t j
    if d == 3:
        return (a[0] - b[0]) * (a[0] - b[0]) + (a[1] - b[1]) * (a[1] - b[1]) + (
            a[2] - b[2]) * (a[2] - b[2])
    for j in range(d):
        total += (a[j] - b[j]) * (a[j] - b[j])
    return total


cdef inline int poll(Py_ssize_t step) except -1:
    return PyErr_CheckSignals() if step % STEPS_BETWEEN_SIGNALS == 0 else 0


cdef inline Py_ssize_t largest(const double* values, Py_ssize_t low, Py_ssize_t high) noexcept:
    cdef Py_ssize_t i, best = low
    cdef double top = values[low]
    for i in range(low + 1, high):
        if values[i] > top:
            best, top = i, values[i]
    return best


cdef Py_ssize_t widest_axis(const double[:, :] points) except -1:
    if not points.shape[1]:
        raise ValueError("the points have no columns")
    cdef Py_ssize_t i, j, axis = 0
    cdef double mean, spread, widest = -1
    for j in range(points.shape[1]):
        mean = spread = 0
        for i in range(points.shape[0]):
            mean += points[i, j]
        mean /= max(points.shape[0], 1)
        for i in range(points.shape[0]):
            spread += fabs(points[i, j] - mean)
        if spread > widest:
            axis, widest = j, spread
    return axis


@cython.final
cdef class Cloud(Buffers):
    """Points in order along one axis, each with a score.

    The best score in each block of √size points is kept, so the best of all is quick to find.
    """

    cdef object order  # the points' places in the caller's array
    cdef const double* points
    cdef double* score
    cdef double* peak
    cdef Py_ssize_t size, d, axis, block, blocks
    cdef Py_ssize_t low, high  # the run whose scores may have changed

    def __init__(self, points, Py_ssize_t axis):
        self.size, self.d = points.shape
        self.axis, self.order = axis, points[:, axis].argsort(kind="stable")
        self.points = self.floats(points.take(self.order, axis=0), self.size * self.d)
        self.block = max(<Py_ssize_t> sqrt(self.size), 1)
        self.blocks = (self.size + self.block - 1) // self.block
        self.score = self.doubles(self.size + self.blocks)
        self.peak = self.score + self.size
        self.low, self.high = 0, self.size

    cdef inline const double* at(self, Py_ssize_t i) noexcept:
        return self.points + i * self.d

    cdef Py_ssize_t first_from(self, double key) noexcept:
        # The first point whose coordinate on the axis is at least the key.
        cdef Py_ssize_t low = 0, high = self.size, middle
        while low < high:
            middle = (low + high) // 2
            if self.at(middle)[self.axis] < key:
                low = middle + 1
            else:
                high = middle
        return low

    cdef void surround(self, Py_ssize_t i, double reach) noexcept:
        # Set the run to hold every point within reach of point i.
        self.low = min(i, self.first_from(self.at(i)[self.axis] - reach))
        self.high = max(i + 1, self.first_from(self.at(i)[self.axis] + reach))

    cdef void refresh(self) noexcept:
        cdef Py_ssize_t b
        for b in range(self.low // self.block, (self.high + self.block - 1) // self.block):
            self.peak[b] = self.score[self.best_in(b)]

    cdef inline Py_ssize_t best_in(self, Py_ssize_t b) noexcept:
        return largest(self.score, b * self.block, min(self.size, (b + 1) * self.block))

    cdef inline Py_ssize_t best(self) noexcept:
        return self.best_in(largest(self.peak, 0, self.blocks))

    cdef double gap(self, const double* point, double enough) noexcept:
        # The squared distance to the nearest point, or any that is at most enough.
        cdef double best = INFINITY, key = point[self.axis], ahead, behind
        cdef Py_ssize_t up = self.first_from(key), down = up - 1
        while best > enough:
            ahead = self.at(up)[self.axis] - key if up < self.size else INFINITY
            behind = key - self.at(down)[self.axis] if down >= 0 else INFINITY
            if not min(ahead * ahead, behind * behind) < best:
                break
            if up < self.size:
                best = min(best, squared_distance(self.at(up), point, self.d))
                up += 1
            if down >= 0:
                best = min(best, squared_distance(self.at(down), point, self.d))
                down -= 1
        return best

    cdef void repel(self, Py_ssize_t i, double sign, const double* charge, double reach) noexcept:
        # Add point i's repulsion to the scores around it, or take it away.
        cdef Py_ssize_t k
        cdef double push, far = reach * reach, strength = sign * charge[i]
        self.surround(i, reach)
        for k in range(self.low, self.high):
            push = far / (squared_distance(self.at(k), self.at(i), self.d) + CORE * CORE * far) - 1
            push = (push + fabs(push)) / 2
            self.score[k] -= strength * charge[k] * push * push
        self.refresh()


def farthest(points, known, Py_ssize_t count, double radius):
    """Take up to ``count`` points, each the farthest from ``known`` and from those before it.

    None is taken within ``radius`` of another. Returns their indices and those distances.
    """
    if points.shape[1] != known.shape[1]:
        raise ValueError("points and known must have the same number of columns")
    if count <= 0:
        return np.empty(0, np.intp), np.empty(0)
    cdef Py_ssize_t axis = widest_axis(points), i, best, found = 0
    cdef Cloud cloud = Cloud(points, axis), others = Cloud(known, axis)
    cdef double* gap = cloud.score
    count = min(count, cloud.size)
    taken_array, gaps_array = np.empty(count, np.intp), np.empty(count)
    cdef double[::1] gaps = gaps_array
    cdef Py_ssize_t[::1] taken = taken_array
    for i in range(cloud.size):
        gap[i] = others.gap(cloud.at(i), radius * radius)
        poll(i)
    while found < count:
        cloud.refresh()
        best = cloud.best()
        if not gap[best] > radius * radius:
            break
        taken[found], gaps[found] = best, sqrt(gap[best])
        cloud.surround(best, gaps[found])
        for i in range(cloud.low, cloud.high):
            gap[i] = min(gap[i], squared_distance(cloud.at(i), cloud.at(best), cloud.d))
        found += 1
        poll(found)
    return cloud.order[taken_array[:found]], gaps_array[:found]


def relax(points, charges, chosen, Py_ssize_t fixed, double reach, Py_ssize_t sweeps):
    """Move each chosen point in turn to the place where the others repel it least.

    ``chosen`` holds indices of ``points``, of which the first ``fixed`` stay. Two points a
    distance r apart repel with their charges times about ((reach/r)² − 1)², or not beyond reach.
    """
    cdef Cloud cloud = Cloud(points, widest_axis(points))
    cdef const double* charge = cloud.floats(charges[cloud.order], cloud.size)
    places = cloud.order.argsort()[chosen]
    cdef Py_ssize_t[::1] place = places
    cdef Py_ssize_t i, _sweep
    for i in range(cloud.size):
        cloud.score[i] = 0
    cloud.refresh()
    for i in range(place.shape[0]):
        cloud.repel(place[i], 1, charge, reach)
        poll(i)
    for _sweep in range(sweeps):
        for i in range(place.shape[0] - 1, max(fixed, 0) - 1, -1):
            cloud.repel(place[i], -1, charge, reach)
            place[i] = cloud.best()
            cloud.repel(place[i], 1, charge, reach)
            poll(i)
    return cloud.order[places]


def neighbours(points, double reach):
    """Return index pairs that join each point to its nearest within ``reach`` in every direction.

    A direction is the coordinate, with its sign, that differs most from the mean difference.
    """
    cdef Cloud cloud = Cloud(points, widest_axis(points))
    cdef Py_ssize_t d = cloud.d, i, j, k, side, found = 0
    nearest_array = np.full((cloud.size, 2 * d), -1, np.intp)
    pairs_array = np.empty((2 * d * cloud.size, 2), np.intp)
    cdef Py_ssize_t[:, ::1] nearest = nearest_array, pairs = pairs_array
    cdef double* least = cloud.doubles(2 * d)
    cdef double apart, mean, step, longest
    for i in range(cloud.size):
        for side in range(2 * d):
            least[side] = reach * reach
        cloud.surround(i, reach)
        for k in range(cloud.low, cloud.high):
            apart = squared_distance(cloud.at(k), cloud.at(i), d)
            if not 0 < apart < reach * reach:
                continue
            mean, longest, side = 0, 0, 0
            for j in range(d):
                mean += cloud.at(k)[j] - cloud.at(i)[j]
            for j in range(d):
                step = d * (cloud.at(k)[j] - cloud.at(i)[j]) - mean
                if fabs(step) > CLEAR_LEAD * longest:
                    longest, side = fabs(step), 2 * j + (step > 0)
            if apart < least[side]:
                least[side], nearest[i, side] = apart, k
        for side in range(2 * d):
            k = nearest[i, side]
            if k > i or k >= 0 and nearest[k, side ^ 1] != i:  # else it is listed already
                pairs[found, 0], pairs[found, 1] = i, k
                found += 1
        poll(i)
    return cloud.order[pairs_array[:found].T]


def extent(const double[:, :] points):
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
