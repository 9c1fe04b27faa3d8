# distutils: sources = csrc/linalg/dense.c
"""BFGS with dense matrices."""

from libc.float cimport DBL_EPSILON
from libc.math cimport sqrt

from ....base.dense cimport (
    nq_axpy, nq_combine, nq_dot, nq_max, nq_min, nq_rank_two, nq_scaled, nq_zero, safe_norm,
)
from ..constants cimport (
    CAUCHY_SCHWARZ, LEAST_CURVATURE, LEAST_GAIN, LEAST_SHARED_GAIN, MOST_CURVATURE,
)
from ..iterate cimport Iterate
from .model cimport LEARNT, damping

import numpy as np


cdef class Bfgs(Curvature):
    """A BFGS matrix for each objective. It is stored only once it is not a multiple of I."""

    def __init__(self, Iterate point, model, options):
        super().__init__(point, model, options)
        cdef Py_ssize_t j, size = <Py_ssize_t>self.n * self.n
        self.matrix = <double**>self.doubles(self.m)
        self.fresh, self.error = self.integers(self.m), self.doubles(self.n)
        for j in range(self.m):
            if self.source[j] == LEARNT:
                self.matrix[j] = <double*>self.floats(np.empty(size), size)

    cdef int forget(self) except -1 nogil:
        cdef int j
        for j in range(self.m):
            if self.source[j] == LEARNT:
                self.metric.matrix[j], self.fresh[j] = NULL, self.scaling
        return True

    cdef int learn(self, double alpha) except -1 nogil:
        cdef int j
        for j in range(self.m):
            if self.source[j] == LEARNT:
                self.learn_one(j, alpha)
        return True

    cdef void learn_one(self, int j, double alpha) noexcept nogil:
        cdef Py_ssize_t i, n = self.n
        cdef double* s = self.step
        cdef double* y = self.change
        cdef double* Bs = self.product
        cdef double noise = self.measure_change(j), sy = nq_dot(n, s, y), sBs, gain = 1, share
        cdef double least_gain = LEAST_SHARED_GAIN if self.work.shared else LEAST_GAIN
        if self.fresh[j]:
            if not sy > noise * safe_norm(n, s):
                self.sigma[j] *= LEAST_GAIN if alpha >= 1 else 1
                return
            self.sigma[j], self.fresh[j] = sy / nq_dot(n, s, s), False

        nq_scaled(n, self.sigma[j], s, Bs)
        if self.metric.matrix[j] != NULL:
            nq_combine(n, n, 1, self.matrix[j], n, s, Bs)
        for i in range(n):
            self.error[i] = y[i] - Bs[i]
        if safe_norm(n, self.error) <= noise:
            return  # the secant equation holds already
        sBs = nq_dot(n, s, Bs)
        if not 0 < sBs < MOST_CURVATURE or self.has_decayed(j, sBs):
            self.reset(j)
            return

        if self.scaling:
            # Departure from the paper, which skips the update unless sᵀy > 0 and never shrinks B.
            if alpha >= 1:
                gain = nq_min(nq_max(sy / sBs, least_gain), 1)
            share = damping(sy, gain * sBs)
            if share < 1:
                nq_scaled(n, share, y, y)
                nq_axpy(n, (1 - share) * gain, Bs, y)
                sy = nq_dot(n, s, y)
        if not sy > DBL_EPSILON * safe_norm(n, s) * safe_norm(n, y):
            return
        if self.metric.matrix[j] == NULL:
            self.store(j)
        # B ← gain·(B − B s sᵀB / sᵀB s) + y yᵀ / sᵀy
        nq_scaled(n, 1 / sqrt(sy), y, y)
        nq_scaled(n, sqrt(gain) / sqrt(sBs), Bs, Bs)
        nq_rank_two(n, gain, y, Bs, self.matrix[j])

    cdef bint has_decayed(self, int j, double sBs) noexcept nogil:
        # Whether sᵀBs is mostly rounding error, or B s shows that B is no longer definite.
        cdef Py_ssize_t i, n = self.n
        cdef double diagonal, plain = 0, root = sqrt(sBs)
        for i in range(n if self.metric.matrix[j] != NULL else 0):
            diagonal = self.matrix[j][i * n + i]
            plain += diagonal * self.step[i] * self.step[i]
            if (self.product[i] / root) * (self.product[i] / root) > CAUCHY_SCHWARZ * diagonal:
                return True
        return sBs < LEAST_CURVATURE * plain

    cdef void store(self, int j) noexcept nogil:
        cdef Py_ssize_t i, n = self.n
        for i in range(n):
            nq_zero(n, self.matrix[j] + i * n)
            self.matrix[j][i * n + i] = self.sigma[j]
        self.metric.matrix[j], self.sigma[j] = self.matrix[j], 0

    cdef void reset(self, int j) noexcept nogil:
        # Rounding has cost B_j its definiteness.
        self.metric.matrix[j], self.fresh[j] = NULL, True
        self.sigma[j] = self.size[j] / self.point.reach
