# distutils: sources = csrc/linalg/dense.c
"""The exact Hessians, for NPGA."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, isfinite, sqrt

from ....base.dense cimport nq_axpy, nq_cholesky_row, nq_copy, nq_largest, nq_max, nq_zero
from ....qp.linearised cimport Linearised
from ..constants cimport ACROSS_CONSTRAINTS, HESSIAN_STEP, SHIFT_CAUTION, SHIFT_MARGIN, STIFFENINGS
from ..iterate cimport Iterate
from .model cimport LEARNT, Curvature

import numpy as np


@cython.final
cdef class Hessians(Curvature):
    """The Hessians at each point, each shifted until it is positive definite."""

    cdef double* hessians  # (m, n, n)
    cdef double* factor    # (n, n)

    def __init__(self, Iterate point, model, options):
        super().__init__(point, model, options)
        cdef Py_ssize_t size = <Py_ssize_t>self.n * self.n
        self.trusted = True
        if not self.exact:
            self.hessians = <double*>self.floats(np.empty(point.m * size), point.m * size)
            self.factor = <double*>self.floats(np.empty(size), size)

    cdef int forget(self) except -1 nogil:
        if not self.work.shared:
            return self.learn(1)
        self.metric.matrix[0] = NULL  # the Lagrangian has no multipliers yet
        return True

    cdef int learn(self, double alpha) except -1 nogil:
        cdef Py_ssize_t i, j, size = <Py_ssize_t>self.n * self.n
        cdef double* H
        cdef double largest
        self.point.objectives.hessians(self.point.now.x, self.hessians)
        if self.point.now.softened:
            self.leave_out_bounds()
        if self.work.shared:
            self.form_lagrangian()
        for j in range(self.m):
            if self.source[j] != LEARNT:
                continue
            H, largest = self.hessians + j * size, 0
            for i in range(size):
                if not isfinite(H[i]):
                    self.point.culprit = j
                    return False
                largest = nq_max(fabs(H[i]), largest)
            self.metric.matrix[j], self.sigma[j] = H, 0
            for i in range(self.n if self.scaling else 0):  # or one entry would shift them all
                H[i * self.n + i] = fabs(H[i * self.n + i])
            if self.is_definite(H, 0):
                continue
            self.sigma[j] = nq_max(self.ridge * self.size[j] / self.point.reach,
                                   self.n * DBL_EPSILON * largest)
            while (self.sigma[j] < 2 * self.n * largest
                   and not self.is_definite(H, self.sigma[j] / SHIFT_MARGIN)):
                self.sigma[j] = nq_max(2 * self.sigma[j],
                                       sqrt(self.sigma[j]) * sqrt(largest) / SHIFT_CAUTION)
        return True

    cdef void leave_out_bounds(self) noexcept nogil:
        # Where a slope has a stand-in, the curvature is as infinite as the true slope.
        cdef Py_ssize_t i, j, k, n = self.n
        cdef double* H
        for j in range(self.point.m):
            H = self.hessians + j * n * n
            for i in range(n):
                if self.point.bounds.inwards(self.point.now.x, i):
                    if not fabs(H[i * n + i]) <= self.point.bounds.plausible[j]:
                        for k in range(n):
                            H[i * n + k] = H[k * n + i] = 0
                        H[i * n + i] = fabs(self.point.now.J[j * n + i]) / self.point.reach

    cdef int form_lagrangian(self) except -1 nogil:
        # Mix the Hessians into the first, by the multipliers of the step that led here.
        cdef const Linearised* C = &self.work.constraints
        cdef Py_ssize_t i, j, n = self.n
        cdef double* H = self.hessians
        cdef const double* gradient
        cdef double stiffness
        cdef int _round
        nq_zero(n * n, self.factor)
        for j in range(self.point.m):
            if self.point.multiplier[j]:
                nq_axpy(n * n, self.point.multiplier[j], H + j * n * n, self.factor)
        nq_copy(n * n, self.factor, H)
        if self.point.objectives.local:
            self.add_local_hessian()
        # Curvature across the active constraints does not change the step, and may spare a shift.
        stiffness = nq_largest(n * n, H)
        for _round in range(STIFFENINGS):
            if self.is_definite(H, 0):
                break
            stiffness *= ACROSS_CONSTRAINTS
            for j in range(C.count):
                gradient = self.point.now.J + C.source[j] * n
                for i in range(n if C.multiplier[j] and C.norm[j] and not C.predicted[j] else 0):
                    nq_axpy(n, stiffness * gradient[i] / C.norm[j] / C.norm[j], gradient, H + i * n)
            j = self.work.next_active(0, self.change)
            while j:
                for i in range(n):
                    if self.change[i]:
                        nq_axpy(n, stiffness * self.change[i], self.change, H + i * n)
                j = self.work.next_active(j, self.change)
        return 0

    cdef int add_local_hessian(self) except -1 nogil:
        # Local terms give no Hessians, only changes of gradient along the branches in use.
        cdef Py_ssize_t i, k, n = self.n
        cdef double* z = self.point.trial.x
        cdef double step
        for i in range(n):
            nq_copy(n, self.point.now.x, z)
            step = HESSIAN_STEP * nq_max(fabs(z[i]), self.point.unit_length)
            z[i] += step if z[i] + step <= self.work.upper[i] else -step
            if z[i] < self.work.lower[i] or not self.point.evaluate_trial():
                continue
            nq_zero(n, self.change)
            self.work.add_cut_changes(self.change)
            for k in range(n):
                step = self.change[k] / (z[i] - self.point.now.x[i]) / 2
                self.hessians[i * n + k] += step
                self.hessians[k * n + i] += step
        return 0

    cdef bint is_definite(self, const double* H, double shift) noexcept nogil:
        cdef Py_ssize_t i, k
        cdef int n = self.n, failed = 0
        cdef char upper = b"U"
        for k in range(n):
            for i in range(k + 1):
                self.factor[k * n + i] = H[k * n + i]
            self.factor[k * n + k] += shift
            if self.metric.potrf == NULL and not nq_cholesky_row(k, self.factor, n):
                return False
        if self.metric.potrf != NULL:
            self.metric.potrf(&upper, &n, self.factor, &n, &failed)
        return not failed
