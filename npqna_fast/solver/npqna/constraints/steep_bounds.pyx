"""Lets a variable rest on a bound where a slope is infinite or nearly so, as that of x^0.6 is at 0.

Such a slope holds for no distance, and would drown every other. The one just inside the bound
stands in for it. A point that is critical with the stand-in is at most that far from a true one.
"""

cimport cython
from libc.float cimport DBL_EPSILON, DBL_MAX
from libc.math cimport INFINITY, fabs, isfinite

from ....base.dense cimport nq_max, nq_min
from ....qp.linearised cimport Linearised
from ..constants cimport JUST_INSIDE, PLAUSIBLE_SLOPE, SOFTENING, X_ROUNDING


@cython.final
cdef class SteepBounds(Buffers):
    def __init__(self, Workspace work, region):
        cdef Py_ssize_t n = work.n, m = work.objectives.m
        self.work, self.objectives, self.n, self.m = work, work.objectives, n, m
        self.lower, self.upper = self.floats(region.lower, n), self.floats(region.upper, n)
        self.plausible, self.least_plausible = self.doubles(m), DBL_MAX

    cdef void start(self, const double* F) noexcept nogil:
        cdef Py_ssize_t j
        cdef double size
        self.least_plausible, self.doubted = DBL_MAX, False
        for j in range(self.m):
            size = fabs(F[j]) + self.objectives.value_noise[j] / DBL_EPSILON
            self.plausible[j] = nq_min(PLAUSIBLE_SLOPE * size, DBL_MAX)
            self.least_plausible = nq_min(self.plausible[j], self.least_plausible)

    cdef int soften(self, const double* x, double* J) except -1 nogil:
        cdef Py_ssize_t i, j, e, n = self.n
        cdef bint suspect = False, softened = False
        self.doubted = True
        for i in range(n if self.objectives.is_steep() else 0):
            suspect = softened = softened or self.inwards(x, i) != 0
        for j in range(self.m):
            for i in range(n):
                if self.lower[i] == self.upper[i] and not isfinite(J[j * n + i]):
                    J[j * n + i] = 0
                if not fabs(J[j * n + i]) <= self.plausible[j]:
                    suspect |= self.is_suspect(j, self.inwards(x, i), J[j * n + i])
        if not suspect:
            return False
        self.inside(x)
        self.objectives.values(self.x, self.F)
        self.objectives.jacobian(self.x, self.J)
        self.objectives.lend_slopes(True)
        self.objectives.values(x, self.F)  # the terms remember their latest point
        self.objectives.lend_slopes(False)
        for e in range(self.m * n):
            if self.is_suspect(e // n, self.inwards(x, e % n), J[e]) and isfinite(self.J[e]):
                if not isfinite(J[e]) or SOFTENING < J[e] / self.J[e] < INFINITY:
                    J[e], softened = self.J[e], True
        for e in range(0 if softened else self.m * n):  # steep, but truly so
            self.plausible[e // n] = nq_max(nq_min(SOFTENING * fabs(J[e]), DBL_MAX),
                                            self.plausible[e // n])
        return softened

    cdef bint is_suspect(self, Py_ssize_t row, int inwards, double slope) noexcept nogil:
        cdef const Linearised* C = &self.work.constraints
        cdef int k
        if not inwards or fabs(slope) <= self.plausible[row] or self.objectives.gradient_noise[row]:
            return False
        if not isfinite(slope):
            return True
        # A finite slope may be real, in units that have yet to be found. So it must press on the
        # bound: the true one then only presses harder than its stand-in.
        for k in range(C.count):
            if C.source[k] == row and not C.equality[k] and C.sign[k] * inwards * slope < 0:
                return False
        return row >= self.work.m or inwards * slope > 0

    cdef int inwards(self, const double* x, Py_ssize_t i) noexcept nogil:
        cdef double at = x[i] * self.objectives.units[i] if self.objectives.units else x[i]
        return (at == self.lower[i]) - (at == self.upper[i])

    cdef double* inside(self, const double* x) except NULL nogil:
        cdef Py_ssize_t i
        cdef double step, width
        if not self.x:
            with gil:
                self.F, self.J = self.doubles(self.m), self.doubles(self.m * self.n)
                self.x = self.doubles(self.n)
        for i in range(self.n):
            width = self.upper[i] - self.lower[i]
            if self.objectives.units:
                width /= self.objectives.units[i]
            step = nq_max(JUST_INSIDE * nq_min(width, 1), X_ROUNDING * fabs(x[i]))
            self.x[i] = x[i] + self.inwards(x, i) * nq_min(step, width / 2)
        return self.x
