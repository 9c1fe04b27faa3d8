"""Newton's method on the multipliers of a task, whose solution minimises their weighted sum.

weights.pyi describes the methods.
"""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, fabs

from .constants cimport ASCENT_GAIN, ASCENT_SWEEPS, FIRST_MOVE, LEVEL, ROUNDING, SMALL_MULTIPLIER

import numpy as np


@cython.final
cdef class Levels:
    cdef readonly object levels, sizes
    cdef int count
    cdef const double[::1] shared
    # Rows: the mixed values, the levels, their sizes, and their change over a step of x's size,
    # which no constant inflates.
    cdef double[:, ::1] table

    def __init__(self, task, const double[::1] values, const double[:, ::1] jacobian,
                 const double[::1] x):
        cdef const double[:, ::1] mix = task.mix
        cdef const double[::1] reference = task.reference
        cdef Py_ssize_t i, j, k
        cdef double reach
        table = np.zeros((4, mix.shape[0]))
        self.count, self.shared, self.table = mix.shape[0], task.shared, table
        self.levels, self.sizes = table[1], table[2]
        for j in range(mix.shape[1]):
            reach = 0
            for i in range(x.shape[0]):
                reach += fabs(jacobian[j, i] * x[i])
            for k in range(self.count):
                self.table[0, k] += mix[k, j] * values[j]
                self.table[2, k] += mix[k, j] * fabs(values[j])
                self.table[3, k] += mix[k, j] * reach
        for k in range(self.count):
            self.table[1, k] = self.table[0, k] - reference[k]
            self.table[2, k] += fabs(reference[k])
            self.table[3, k] = min(self.table[3, k], self.table[2, k])

    def mismatch(self, const double[::1] multipliers, double tol, double share,
                 const double[::1] before):
        cdef Py_ssize_t k
        cdef double over, top = -INFINITY, moved = 0, worst = 0
        for k in range(self.count):
            if self.shared[k] > 0:
                top = max(top, self.table[1, k])
                moved = max(moved, FIRST_MOVE * self.table[3, k] if before is None
                            else fabs(self.table[0, k] - before[k]))
        for k in range(self.count):
            over = (self.table[1, k] - self.shared[k] * top) / (
                LEVEL * tol * self.table[3, k] + ROUNDING * self.table[2, k]
                + share * moved * self.shared[k] + DBL_MIN
            )
            if over != over:
                return INFINITY
            worst = max(worst, fabs(over) if multipliers[k] > 0 else over)
        return worst

    def ascend(self, const double[::1] multipliers, const double[::1] usual,
               const double[:, ::1] responses, double factor):
        # Coordinate ascent. A shared multiplier trades with another, and a constraint's with the
        # last entry, which has no limits, slope or curvature.
        cdef Py_ssize_t a, b, k, up, down, last = self.count
        cdef double small, slope, bend, step, gain, first = 0
        scratch = np.zeros((last + 5, last + 1))
        cdef double[:, ::1] S = scratch
        cdef double* now = &S[last + 1, 0]
        cdef double* slopes = &S[last + 2, 0]
        cdef double* lower = &S[last + 3, 0]
        cdef double* upper = &S[last + 4, 0]
        lower[last], upper[last] = -INFINITY, INFINITY
        for a in range(last):
            small = SMALL_MULTIPLIER * (1 - 1 / factor) * usual[a]
            now[a], slopes[a] = multipliers[a], self.table[1, a]
            lower[a] = 0 if now[a] <= small else now[a] / factor
            upper[a] = max(now[a] * factor, small)
            for b in range(last):
                S[a, b] = responses[a, b]
        for _ in range(ASCENT_SWEEPS):
            gain = 0
            for a in range(last):
                for b in range(a + 1, last + 1):
                    if self.shared[a] > 0:
                        if b == last or self.shared[b] == 0:
                            continue
                    elif b < last:
                        continue
                    slope, bend = slopes[a] - slopes[b], S[a, a] - 2 * S[a, b] + S[b, b]
                    up, down = (a, b) if slope > 0 else (b, a)
                    step = min(upper[up] - now[up], now[down] - lower[down]) if slope else 0
                    if bend * step > fabs(slope):
                        step = fabs(slope) / bend
                    now[up], now[down] = now[up] + step, max(now[down] - step, lower[down])
                    for k in range(last):
                        slopes[k] -= step * (S[up, k] - S[down, k])
                    gain += step * fabs(slope)
            first = first or gain
            if gain <= ASCENT_GAIN * first:
                break
        return scratch[last + 1, :last]
