"""Choose well-separated points from a cloud.

The points are sorted along their widest axis, so that those near a given one lie in a short run.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fabs, sqrt

import numpy as np

from ...base.buffers cimport Buffers
from ..constants cimport CLEAR_LEAD, CORE, STEPS_BETWEEN_SIGNALS
from .sorting cimport Keyed, sorted_rows


cdef inline int poll(Py_ssize_t step) except -1:
    return PyErr_CheckSignals() if step % STEPS_BETWEEN_SIGNALS == 0 else 0


cdef inline double largest(const double* values, Py_ssize_t count) noexcept:
    # The count is a multiple of four, so that four comparisons can be under way at once.
    cdef double a = -INFINITY, b = a, c = a, d = a
    cdef Py_ssize_t i
    for i in range(0, count, 4):
        a, b = max(a, values[i]), max(b, values[i + 1])
        c, d = max(c, values[i + 2]), max(d, values[i + 3])
    return max(max(a, b), max(c, d))


cdef inline Py_ssize_t place_of(double value, const double* values, Py_ssize_t count) noexcept:
    cdef Py_ssize_t i
    for i in range(count):
        if values[i] == value:
            return i
    return 0


cdef Py_ssize_t widest_axis(const double* points, Py_ssize_t size, Py_ssize_t d) noexcept:
    cdef Py_ssize_t i, j, axis = 0
    cdef double mean, spread, widest = -1
    for j in range(d):
        mean = spread = 0
        for i in range(size):
            mean += points[i * d + j]
        mean /= max(size, 1)
        for i in range(size):
            spread += fabs(points[i * d + j] - mean)
        if spread > widest:
            axis, widest = j, spread
    return axis


@cython.final
cdef class Cloud(Buffers):
    """Points in order along one axis, each with a score.

    The best score in each block of about √size points is kept, so the best of all is quick to find.
    """

    cdef const Keyed* order  # the points' places in the caller's array
    cdef double* columns     # (d, size)
    cdef const double* keys  # the column of the axis
    cdef double* centre      # (d,) the point from which distances are measured
    cdef double* apart       # (size,) the squared distances of the run from it
    cdef double* score
    cdef double* peak
    cdef Py_ssize_t size, d, axis, block, blocks
    cdef Py_ssize_t low, high  # the run whose scores may have changed

    def __init__(self, points, Py_ssize_t axis=-1):
        cdef Py_ssize_t i, j, size, d
        size, d = points.shape
        if not d:
            raise ValueError("the points have no columns")
        cdef const double* rows = self.floats(np.ascontiguousarray(points, float), size * d)
        self.size, self.d, self.axis = size, d, widest_axis(rows, size, d) if axis < 0 else axis
        self.order = sorted_rows(self, rows + self.axis, size, d)
        self.block = 4 + 4 * <Py_ssize_t>(sqrt(size) / 6)
        self.blocks = 4 + 4 * (size // (4 * self.block))
        self.columns = self.doubles((d + 1) * size + d + (self.block + 1) * self.blocks)
        self.keys, self.apart = self.columns + self.axis * size, self.columns + d * size
        self.centre, self.peak = self.apart + size, self.apart + size + d
        self.score = self.peak + self.blocks
        for j in range(d):
            for i in range(size):
                self.columns[j * size + i] = rows[self.order[i].row * d + j]
        for i in range((self.block + 1) * self.blocks):
            self.peak[i] = -INFINITY
        self.low, self.high = 0, size

    cdef inline void centre_on(self, Cloud other, Py_ssize_t i) noexcept:
        cdef Py_ssize_t j
        for j in range(self.d):
            self.centre[j] = other.columns[j * other.size + i]

    cdef inline Py_ssize_t first_from(self, double key) noexcept:
        # The first point whose coordinate on the axis is at least the key. There must be a point.
        cdef Py_ssize_t low = 0, half, length = self.size
        while length > 1:
            half = length // 2
            low, length = low + half * (self.keys[low + half - 1] < key), length - half
        return low + (self.keys[low] < key)

    cdef void surround(self, double reach) noexcept:
        # Set the run to hold every point within reach of the centre, and measure their distances.
        cdef Py_ssize_t j, k, low, high
        cdef double at = self.centre[self.axis]
        cdef const double* column
        cdef double* apart = self.apart
        low, high = self.first_from(at - reach), self.first_from(at + reach)
        while high < self.size and self.keys[high] == at:  # the reach may be lost in rounding
            high += 1
        self.low, self.high, at = low, high, self.centre[0]
        cdef const double* xs = self.columns
        cdef const double* ys = xs + self.size
        cdef const double* zs
        cdef double y, z
        if self.d == 3:
            y, z, zs = self.centre[1], self.centre[2], ys + self.size
            for k in range(low, high):
                apart[k] = (xs[k] - at) * (xs[k] - at) + (ys[k] - y) * (ys[k] - y) + (
                    zs[k] - z) * (zs[k] - z)
            return
        for k in range(low, high):
            apart[k] = (xs[k] - at) * (xs[k] - at)
        for j in range(1, self.d):
            column, at = self.columns + j * self.size, self.centre[j]
            for k in range(low, high):
                apart[k] += (column[k] - at) * (column[k] - at)

    cdef inline void refresh(self) noexcept:
        cdef Py_ssize_t b = self.low // self.block
        while b * self.block < self.high:
            self.peak[b] = largest(self.score + b * self.block, self.block)
            b += 1

    cdef inline Py_ssize_t best(self) noexcept:
        cdef double top = largest(self.peak, self.blocks)
        cdef Py_ssize_t first = self.block * place_of(top, self.peak, self.blocks)
        return min(first + place_of(top, self.score + first, self.block), self.size - 1)

    cdef inline double distance(self, Py_ssize_t k) noexcept:
        # From the centre, squared.
        cdef Py_ssize_t j
        cdef double step, total = 0
        for j in range(self.d):
            step = self.columns[j * self.size + k] - self.centre[j]
            total += step * step
        return total

    cdef double gap(self, Py_ssize_t up, double enough) noexcept:
        # The squared distance from the centre to the nearest point, or any that is at most enough.
        # The centre lies between the points up − 1 and up.
        cdef double best = INFINITY, key = self.centre[self.axis], ahead, behind
        cdef Py_ssize_t down = up - 1
        while best > enough:
            ahead = self.keys[up] - key if up < self.size else INFINITY
            behind = key - self.keys[down] if down >= 0 else INFINITY
            if not min(ahead * ahead, behind * behind) < best:
                break
            if up < self.size:
                best, up = min(best, self.distance(up)), up + 1
            if down >= 0:
                best, down = min(best, self.distance(down)), down - 1
        return best

    cdef inline void shade(self, double reach) noexcept:
        # Lower the scores to the squared distances from the centre.
        cdef Py_ssize_t k
        self.surround(reach)
        for k in range(self.low, self.high):
            self.score[k] = min(self.score[k], self.apart[k])

    cdef void repel(self, Py_ssize_t i, double sign, const double* charge, double reach) noexcept:
        # Add point i's repulsion to the scores around it, or take it away.
        cdef Py_ssize_t k
        cdef double push, far = reach * reach, strength = sign * charge[i]
        self.centre_on(self, i)
        self.surround(reach)
        for k in range(self.low, self.high):
            push = far / (self.apart[k] + CORE * CORE * far) - 1
            push = (push + fabs(push)) / 2
            self.score[k] -= strength * charge[k] * push * push
        self.refresh()

    cdef object rows(self, const Py_ssize_t* places, Py_ssize_t count):
        # Where these points are in the caller's array.
        found = np.empty(count, np.intp)
        cdef Py_ssize_t* out = <Py_ssize_t*>self.borrow(found, count, sizeof(Py_ssize_t))
        cdef Py_ssize_t i
        for i in range(count):
            out[i] = self.order[places[i]].row
        return found


cdef Cloud measured(points, known, double radius):
    # Score each point by its squared distance from the known ones, or by less than radius².
    if points.shape[1] != known.shape[1]:
        raise ValueError("points and known must have the same number of columns")
    cdef Cloud cloud = Cloud(points), others = Cloud(known, cloud.axis) if len(known) else None
    cdef Py_ssize_t i, up = 0
    for i in range(cloud.size):
        cloud.score[i] = INFINITY
    if others is not None and others.size <= cloud.block:
        for i in range(others.size):
            cloud.centre_on(others, i)
            cloud.shade(INFINITY)
    elif others is not None:
        for i in range(cloud.size):
            while up < others.size and others.keys[up] < cloud.keys[i]:
                up += 1
            others.centre_on(cloud, i)
            cloud.score[i] = others.gap(up, radius * radius)
            poll(i)
    cloud.low, cloud.high = 0, cloud.size
    return cloud


def clear_of(points, known, double radius):
    """Mark the points that are farther than ``radius`` from all the known ones."""
    mask = np.zeros(len(points), bool)
    if not len(points):
        return mask
    cdef Cloud cloud = measured(points, known, radius)
    cdef unsigned char* clear = <unsigned char*>cloud.borrow(mask, cloud.size, 1)
    cdef Py_ssize_t i
    for i in range(cloud.size):
        clear[cloud.order[i].row] = cloud.score[i] > radius * radius
    return mask


def farthest(points, known, Py_ssize_t count, double radius):
    """Take up to ``count`` points, each the farthest from ``known`` and from those before it.

    None is taken within ``radius`` of another. Returns their indices and those distances.
    """
    count = min(count, len(points))
    if count <= 0:
        return np.empty(0, np.intp), np.empty(0)
    cdef Cloud cloud = measured(points, known, radius)
    cdef Py_ssize_t best, found = 0
    cdef Py_ssize_t* taken = <Py_ssize_t*>cloud.doubles(count)
    distances = np.empty(count)
    cdef double* gaps = <double*>cloud.floats(distances, count)
    while found < count:
        cloud.refresh()
        best = cloud.best()
        if not cloud.score[best] > radius * radius:
            break
        taken[found], gaps[found] = best, sqrt(cloud.score[best])
        cloud.centre_on(cloud, best)
        cloud.shade(gaps[found])
        found += 1
        poll(found)
    return cloud.rows(taken, found), distances[:found]


def relax(points, const double[:] charges, const Py_ssize_t[:] chosen, Py_ssize_t fixed,
          double reach, Py_ssize_t sweeps):
    """Move each chosen point in turn to the place where the others repel it least.

    ``chosen`` holds indices of ``points``, of which the first ``fixed`` stay. Two points a
    distance r apart repel with their charges times about ((reach/r)² − 1)², or not beyond reach.
    """
    cdef Cloud cloud = Cloud(points)
    cdef Py_ssize_t i, _sweep, count = chosen.shape[0]
    cdef double* charge = cloud.doubles(cloud.size)
    cdef Py_ssize_t* rank = <Py_ssize_t*>cloud.doubles(cloud.size)
    cdef Py_ssize_t* place = <Py_ssize_t*>cloud.doubles(count)
    if charges.shape[0] != cloud.size:
        raise ValueError("each point needs a charge")
    for i in range(cloud.size):
        cloud.score[i], charge[i], rank[cloud.order[i].row] = 0, charges[cloud.order[i].row], i
    cloud.refresh()
    for i in range(count):
        if not 0 <= chosen[i] < cloud.size:
            raise IndexError(f"there is no point {chosen[i]}")
        place[i] = rank[chosen[i]]
        cloud.repel(place[i], 1, charge, reach)
        poll(i)
    for _sweep in range(sweeps):
        for i in range(count - 1, max(fixed, 0) - 1, -1):
            cloud.repel(place[i], -1, charge, reach)
            place[i] = cloud.best()
            cloud.repel(place[i], 1, charge, reach)
            poll(i)
    return cloud.rows(place, count)


cdef inline Py_ssize_t side_of(Cloud cloud, Py_ssize_t k) noexcept:
    # The direction of point k from the centre.
    cdef Py_ssize_t j, side = 0
    cdef double step, mean = 0, longest = 0
    cdef bint leads
    for j in range(cloud.d):
        mean += cloud.columns[j * cloud.size + k] - cloud.centre[j]
    for j in range(cloud.d):
        step = cloud.d * (cloud.columns[j * cloud.size + k] - cloud.centre[j]) - mean
        leads = fabs(step) > CLEAR_LEAD * longest
        side += leads * (2 * j + (step > 0) - side)
        longest = max(longest, leads * fabs(step))
    return side


def neighbours(points, double reach):
    """Return index pairs that join each point to its nearest within ``reach`` in every direction.

    A direction is the coordinate, with its sign, that differs most from the mean difference.
    """
    cdef Cloud cloud = Cloud(points)
    cdef Py_ssize_t sides = 2 * cloud.d, i, j, k, side, turn, found = 0
    cdef Py_ssize_t* nearest = <Py_ssize_t*>cloud.doubles(sides * cloud.size)
    cdef Py_ssize_t* pairs = <Py_ssize_t*>cloud.doubles(2 * sides * cloud.size)
    cdef Py_ssize_t* own
    cdef double* least = cloud.doubles(sides)
    cdef double apart, worst
    for i in range(cloud.size):
        own, worst = nearest + i * sides, reach * reach
        for side in range(sides):
            least[side], own[side] = worst, -1
        cloud.centre_on(cloud, i)
        cloud.surround(reach)
        # Going outwards finds the nearest early, and most others then need no direction.
        for turn in range(2, 2 * max(i + 1 - cloud.low, cloud.high - i)):
            k = i + (turn >> 1) * (1 - 2 * (turn & 1))
            if not (cloud.low <= k < cloud.high and 0 < cloud.apart[k] <= worst):
                continue
            apart, side = cloud.apart[k], side_of(cloud, k)
            if apart < least[side] or apart == least[side] and k < own[side]:
                least[side], own[side], worst = apart, k, 0
                for j in range(sides):
                    worst = max(worst, least[j])
        for side in range(sides):
            k = own[side]
            if k > i or k >= 0 and nearest[k * sides + (side ^ 1)] != i:  # else it is listed
                pairs[found], pairs[found + 1] = i, k
                found += 2
        poll(i)
    return cloud.rows(pairs, found).reshape(-1, 2).T
