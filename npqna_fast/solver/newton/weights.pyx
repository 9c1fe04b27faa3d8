# distutils: sources = csrc/linalg/dense.c
"""Newton's method on the multipliers of a task, whose solution minimises their weighted sum.

weights.pyi describes the methods.
"""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, NAN, fabs

from ...base.buffers cimport Buffers
from ...base.dense cimport nq_combine, nq_copy, nq_dot, nq_products, nq_zero
from .constants cimport (
    ASCENT_GAIN, ASCENT_SWEEPS, BOLDEST, CAUTION, FAR_PAST, FIRST_MOVE, FITTED, LEVEL, ROUNDING,
    SMALL_MULTIPLIER,
)

import numpy as np


@cython.final
cdef class DualIterate(Buffers):
    cdef readonly object weights
    cdef int count, m, lead
    cdef const double* mix  # (count, m)
    cdef const double* reference
    cdef const double* shared
    cdef double* w          # (m,) ``weights``
    cdef double tol, share
    cdef bint has_origin
    cdef bint returning     # whether the last step began where they had overshot
    cdef double factor      # by which a step may change a multiplier
    cdef double best        # the dual's value before the last step
    cdef double foretold    # the curvature along that step
    # Each has an entry for every row, and a spare one.
    cdef double* now
    cdef double* usual
    cdef double* origin     # the mixed values at the task before
    cdef double* levels     # mix·F − reference
    cdef double* sizes      # of what was added up in them
    cdef double* step
    cdef double* earlier    # the levels before it
    cdef double* S          # (count + 1, count + 1) how fast levels fall as multipliers rise
    cdef double* scratch    # 3·(count + m + 1)

    def __init__(self, task, double tol, double share):
        cdef int k
        self.count, self.m = task.mix.shape
        self.mix = self.floats(task.mix, self.count * self.m)
        self.reference = self.floats(task.reference, self.count)
        self.shared = self.floats(task.shared, self.count)
        self.tol, self.share, self.factor, self.best = tol, share, BOLDEST, -INFINITY
        cdef Py_ssize_t size = self.count + 1
        self.now = self.doubles(size * (size + 10) + 3 * self.m)
        self.usual, self.origin = self.now + size, self.now + 2 * size
        self.levels, self.sizes = self.now + 3 * size, self.now + 4 * size
        self.step, self.earlier = self.now + 5 * size, self.now + 6 * size
        self.S, self.scratch = self.now + 7 * size, self.now + (7 + size) * size
        for k in range(self.count):
            self.now[k] = self.usual[k] = 1
        self.weigh()

    @property
    def values(self):
        result = np.empty(self.count)
        nq_copy(self.count, self.now, <double*>self.floats(result, self.count))
        return result

    @property
    def is_moving(self):
        return self.best > -INFINITY

    @property
    def have_overshot(self):
        cdef double slope = nq_dot(self.count, self.step, self.levels)
        if self.returning:
            return slope > 0
        return slope < -FAR_PAST * nq_dot(self.count, self.step, self.earlier)

    cdef int weigh(self) except -1:
        self.weights = np.zeros(self.m)
        self.w = <double*>self.floats(self.weights, self.m)
        nq_combine(self.count, self.m, 1, self.mix, self.m, self.now, self.w)
        return 0

    # Where they begin.

    def balance(self, steepness):
        cdef int k
        nq_products(self.count, self.m, self.mix, self.m, self.floats(steepness, self.m), self.now)
        for k in range(self.count):
            self.now[k] = 1 / self.now[k]
        cdef double total = nq_dot(self.count, self.now, self.shared)
        for k in range(self.count):
            self.now[k] = self.usual[k] = self.now[k] / total
        self.weigh()

    def begin_at(self, found):
        self.adopt(self.floats(found, self.count))

    cdef bint adopt(self, const double* found) except -1:
        cdef int k
        cdef double total = nq_dot(self.count, found, self.shared)
        if not 0 < total < INFINITY:
            return False
        for k in range(self.count):
            self.now[k] = found[k] / total
            if self.shared[k] > 0:
                self.usual[k] = 1
        self.weigh()
        return True

    def carry_on(self, weights, values, steepness):
        # Nonnegative least squares by coordinates. The rows are nearly orthogonal, or nearly equal.
        cdef int j, k, _, m = self.m
        cdef const double* wanted = self.floats(weights, m)
        cdef const double* units = self.floats(steepness, m)
        cdef double* found = self.scratch
        cdef double* rest = found + self.count
        cdef double* row = rest + m
        cdef double change, length, gain, total = nq_dot(m, wanted, units)
        nq_products(self.count, m, self.mix, m, self.floats(values, m), self.origin)
        self.has_origin = True
        nq_zero(self.count, found)
        for j in range(m):
            rest[j] = wanted[j] * units[j] / total
        for _ in range(ASCENT_SWEEPS):
            gain = 0
            for k in range(self.count):
                for j in range(m):
                    row[j] = self.mix[k * m + j] * units[j]
                length = nq_dot(m, row, row)
                change = max(nq_dot(m, row, rest) / length, -found[k]) if length > 0 else 0
                found[k] += change
                gain += change * change * length
                for j in range(m):
                    rest[j] -= change * row[j]
                if nq_dot(m, rest, rest) <= FITTED * FITTED:
                    return self.adopt(found)
            if not gain > FITTED * FITTED:
                break
        self.adopt(found)
        return False

    # How far a point is from solving the task.

    def is_placed(self, values, jacobian, const double[::1] x):
        cdef Py_ssize_t i, j, k, n = x.shape[0], m = self.m
        cdef const double* F = self.floats(values, m)
        cdef const double* J = self.floats(jacobian, m * n)
        cdef double over, mixed, reach, size, largest = 0, top = -INFINITY, moved = 0
        # The levels' change over a step of x's size, which no constant inflates.
        cdef double* change = self.scratch
        nq_zero(self.count, change)
        self.lead = 0
        for j in range(m):
            reach = size = 0
            for i in range(n):
                reach, size = reach + fabs(J[j * n + i] * x[i]), size + fabs(J[j * n + i])
            if self.w[j] * size > largest:
                self.lead, largest = j, self.w[j] * size
            for k in range(self.count):
                change[k] += self.mix[k * m + j] * reach
        for k in range(self.count):
            mixed, size = 0, fabs(self.reference[k])
            for j in range(m):
                mixed += self.mix[k * m + j] * F[j]
                size += self.mix[k * m + j] * fabs(F[j])
            self.levels[k], self.sizes[k] = mixed - self.reference[k], size
            change[k] = min(change[k], size)
            if self.shared[k] > 0:
                top = max(top, self.levels[k])
                moved = max(moved, fabs(mixed - self.origin[k]) if self.has_origin
                            else FIRST_MOVE * change[k])
        for k in range(self.count):
            over = self.levels[k] - self.shared[k] * top
            if not (fabs(over) if self.now[k] > 0 else over) <= (
                LEVEL * self.tol * change[k] + ROUNDING * self.sizes[k]
                + self.share * moved * self.shared[k] + DBL_MIN
            ):
                return False
        self.best = -INFINITY
        return True

    def achieved(self):
        cdef int k
        cdef double total = 0
        for k in range(self.count):
            total += self.step[k] * (self.earlier[k] - self.levels[k])
        return total / self.foretold

    # A step.

    def independent(self, jacobian):
        # The weighted gradients cancel on the free variables, so one follows from the others.
        if self.m == 1 or not self.w[self.lead] > 0:
            return None
        if self.lead == 0 or self.lead == self.m - 1:
            return jacobian[:self.lead] if self.lead else jacobian[1:]
        return np.delete(jacobian, self.lead, axis=0)

    def ascend(self, responses, double secant):
        cdef int a, b, j, count = self.count
        cdef double ratio, least = INFINITY, most = -INFINITY
        cdef double dual = nq_dot(count, self.now, self.levels)
        cdef const double* old = self.w
        if dual < self.best - ROUNDING * nq_dot(count, self.now, self.sizes):  # it overshot
            self.factor **= CAUTION
        self.best, self.returning = dual, self.have_overshot
        nq_zero((count + 1) * (count + 1), self.S)
        if responses is not None:
            self.respond(self.floats(responses, (self.m - 1) * (self.m - 1)), secant)
        nq_copy(count, self.levels, self.earlier)
        nq_copy(count, self.now, self.step)
        self.climb()
        self.foretold = 0
        for a in range(count):
            self.step[a] = self.now[a] - self.step[a]
        for a in range(count):
            for b in range(count):
                self.foretold += self.step[a] * self.S[a * (count + 1) + b] * self.step[b] / secant
        self.weigh()
        for j in range(self.m):
            ratio = self.w[j] / old[j]
            if ratio >= 0:  # not 0 / 0
                least, most = min(ratio, least), max(ratio, most)
        return NAN if most < 0 else most / least if most > least else 1

    cdef void respond(self, const double* responses, double secant) noexcept:
        cdef int a, b, k = self.m - 1
        cdef double* row = self.scratch
        cdef double* image = row + k
        for a in range(self.count):
            self.reduce(a, row)
            nq_products(k, k, responses, k, row, image)
            for b in range(self.count):
                self.reduce(b, row)
                self.S[a * (self.count + 1) + b] = secant * nq_dot(k, row, image)

    cdef inline void reduce(self, int a, double* out) noexcept:
        # A row's mix of the independent gradients.
        cdef int j
        cdef const double* row = self.mix + a * self.m
        for j in range(self.m):
            if j != self.lead:
                out[j - (j > self.lead)] = row[j] - row[self.lead] * (self.w[j] / self.w[self.lead])

    cdef void climb(self) noexcept:
        # Maximise levels·δ − ½δᵀSδ by coordinates. A shared multiplier trades with another, and a
        # constraint's with the spare entry, which has no limits, slope or curvature.
        cdef Py_ssize_t a, b, k, _, up, down, last = self.count, size = last + 1
        cdef double small, slope, bend, step, gain, first = 0
        cdef double* now = self.now
        cdef double* S = self.S
        cdef double* slopes = self.scratch
        cdef double* lower = slopes + size
        cdef double* upper = lower + size
        now[last], slopes[last], lower[last], upper[last] = 0, 0, -INFINITY, INFINITY
        for a in range(last):
            small = SMALL_MULTIPLIER * (1 - 1 / self.factor) * self.usual[a]
            slopes[a] = self.levels[a]
            lower[a] = 0 if now[a] <= small else now[a] / self.factor
            upper[a] = max(now[a] * self.factor, small)
        for _ in range(ASCENT_SWEEPS):
            gain = 0
            for a in range(last):
                for b in range(a + 1, last + 1):
                    if self.shared[a] > 0:
                        if b == last or self.shared[b] == 0:
                            continue
                    elif b < last:
                        continue
                    slope = slopes[a] - slopes[b]
                    bend = S[a * size + a] - 2 * S[a * size + b] + S[b * size + b]
                    up, down = (a, b) if slope > 0 else (b, a)
                    step = min(upper[up] - now[up], now[down] - lower[down]) if slope else 0
                    if bend * step > fabs(slope):
                        step = fabs(slope) / bend
                    now[up], now[down] = now[up] + step, max(now[down] - step, lower[down])
                    for k in range(last):
                        slopes[k] -= step * (S[up * size + k] - S[down * size + k])
                    gain += step * fabs(slope)
            first = first or gain
            if gain <= ASCENT_GAIN * first:
                break
