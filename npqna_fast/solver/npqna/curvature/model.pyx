# distutils: sources = csrc/linalg/dense.c
"""What the curvature models share: constant Hessians, ridges, and the pairs (s, y)."""

from libc.math cimport fabs

from ....base.dense cimport nq_copy, nq_largest, nq_max, nq_min
from ..constants cimport (
    CAUTION_DECAY, FEW_VARIABLES, FIRST_RIDGE, GRADIENT_ROUNDING, LEAST_RIDGE, MOST_CAUTION,
    NEAR_BOUND, RATIO_ROUNDING, RIDGE_DECAY, SHORTEST_STEP,
)

import numpy as np


cdef class Curvature(Buffers):
    def __init__(self, Iterate point, model, options):
        cdef Py_ssize_t j, n = point.n, m = 1 if point.work.shared else point.work.m
        self.n, self.m, self.point, self.work = n, m, point, point.work
        self.metric, self.scaling = &self.work.metric, options.scaling
        self.omega = options.omega if options.method == "pqna" else 0
        self.source, self.sigma = self.integers(m), self.doubles(m)
        self.step, self.change, self.product = self.doubles(n), self.doubles(n), self.doubles(n)
        self.proportion, self.exact = self.doubles(point.m), True
        self.size = point.size
        if self.work.shared:  # the scalarisation brings the Lagrangian's gradient near 1
            self.size = self.doubles(1)
            self.size[0] = 1
        for j in range(m):
            if (options.scaling or options.method == "npga") and not self.work.shared:
                adopt_constant_hessian(self, j, model)
            self.exact &= self.source[j] != LEARNT
        self.given_matrix, self.given_sigma = <const double**>self.doubles(m), self.doubles(m)
        self.converted = <double**>self.doubles(m)
        for j in range(m):
            self.given_matrix[j], self.given_sigma[j] = self.metric.matrix[j], self.sigma[j]
        self.convert()
        self.trusted = self.exact
        curved = {self.source[j] for j in range(m) if not model.affine[j]}
        self.bold = self.exact and (n <= FEW_VARIABLES or curved == {DEFINITE})
        if self.exact and options.scaling and not self.omega and m == model.m:
            find_proportions(self)

    cdef int convert(self) except -1 nogil:
        cdef Py_ssize_t i, j, k, n = self.n
        cdef const double* units = self.point.objectives.units
        cdef const double* given
        cdef double entry
        for j in range(self.m):
            given = self.given_matrix[j]
            if not (given or self.given_sigma[j]):
                continue
            self.metric.matrix[j], self.sigma[j] = given, self.given_sigma[j]
            self.point.stiffness[j] = 0
            for i in range(n):
                entry = given[i * n + i] if given else self.given_sigma[j]
                entry *= units[i] * units[i] if units else 1
                self.point.stiffness[j] = nq_max(entry, self.point.stiffness[j])
            if not units:
                continue
            if not self.converted[j]:
                with gil:
                    self.converted[j] = self.doubles(n * n)
            for i in range(n):
                for k in range(n if given else 0):
                    self.converted[j][i * n + k] = units[i] * given[i * n + k] * units[k]
                if not given:
                    self.converted[j][i * n + i] = units[i] * self.given_sigma[j] * units[i]
            self.metric.matrix[j], self.sigma[j] = self.converted[j], 0
        return 0

    cdef int start(self, bint recovering) except -1 nogil:
        cdef int j
        cdef bint rescale = self.scaling or recovering
        self.caution = 0
        self.ridge = LEAST_RIDGE if self.bold and not recovering else FIRST_RIDGE
        for j in range(self.m):
            if self.source[j] == LEARNT:
                self.sigma[j] = self.size[j] / self.point.reach if rescale else 1
        cdef bint finite = True
        if not self.exact:
            finite = self.forget()
        self.set_shifts(1)
        return finite

    cdef int update(self, double alpha, double residual) except -1 nogil:
        cdef int i
        cdef bint finite = True
        if alpha >= 1:
            self.ridge = nq_max(self.ridge * RIDGE_DECAY, LEAST_RIDGE)
        if not self.exact:
            for i in range(self.n):
                self.step[i] = self.point.now.x[i] - self.point.trial.x[i]
            if self.trusted or nq_largest(self.n, self.step) > SHORTEST_STEP * self.point.x_size:
                finite = self.learn(alpha)
        self.set_shifts(residual)
        return finite

    cdef int follow_jump(self) except -1 nogil:
        return self.update(1, 1) if self.trusted else 1

    cdef void take_care(self, double alpha, double curvature) noexcept nogil:
        # The Lagrangian does not show how fast a step leaves the constraints or the branches.
        if alpha >= NEAR_BOUND:
            self.caution *= CAUTION_DECAY
        elif self.scaling:
            self.caution += (nq_min(1 / alpha, MOST_CAUTION) - 1) * curvature

    cdef void set_shifts(self, double residual) noexcept nogil:
        cdef int j
        cdef double unit, ridge
        for j in range(self.m):
            unit = self.size[j] / self.point.reach
            if self.source[j] == LEARNT:
                ridge = LEAST_RIDGE if self.scaling or self.trusted else 0
            else:
                ridge = self.ridge if self.source[j] == SINGULAR else 0
            # A constant ω has units, so with scaling it follows the gradients and the residual.
            self.metric.shift[j] = self.sigma[j] + self.caution + ridge * unit + (
                self.omega * (unit * nq_min(residual, 1) if self.scaling else 1)
            )

    cdef int forget(self) except -1 nogil:
        return True

    cdef int learn(self, double alpha) except -1 nogil:
        return True

    cdef double measure_change(self, Py_ssize_t j) noexcept nogil:
        # Set y for objective j, and return its likely error.
        cdef Py_ssize_t i, n = self.n
        cdef double error = 0
        if self.work.shared:
            nq_copy(n, self.point.change, self.change)
            for i in range(self.point.m):
                error += fabs(self.point.multiplier[i]) * (
                    2 * self.point.gradient_noise[i] + GRADIENT_ROUNDING * self.point.size[i]
                )
            return error
        for i in range(n):
            self.change[i] = self.point.now.J[j * n + i] - self.point.trial.J[j * n + i]
        return 2 * self.point.gradient_noise[j] + GRADIENT_ROUNDING * (
            self.point.size[j] - self.point.roughness[j] + nq_largest(n, self.change)
        )


cdef int adopt_constant_hessian(Curvature self, Py_ssize_t j, model) except -1:
    cdef Py_ssize_t i, n = self.n
    if model.affine[j]:
        self.source[j] = SINGULAR
        return 0
    known = None if self.metric.memory else model.curvature(j)
    if known is None:
        return 0
    self.source[j] = DEFINITE if known.definite else SINGULAR
    if known.matrix is None:
        return 0
    self.point.singular |= not known.definite
    cdef const double* matrix = self.floats(np.ascontiguousarray(known.matrix), n * n)
    for i in range(n * n):
        if matrix[i] != (0 if i % (n + 1) else matrix[0]):
            self.metric.matrix[j] = matrix
            return 0
    self.sigma[j] = matrix[0]  # a multiple of I needs no matrix, and no factor
    return 0


cdef void find_proportions(Curvature self) noexcept:
    # Record it if the Hessians are multiples of one definite matrix.
    cdef Py_ssize_t i, j, size = <Py_ssize_t>self.n * self.n
    cdef const double** B = self.metric.matrix
    cdef double shape
    for j in range(self.m):
        if self.source[j] != DEFINITE or (B[j] == NULL) != (B[0] == NULL):
            return
        for i in range(size if j and B[j] != NULL else 0):
            shape = B[0][i] / B[0][0]
            if fabs(B[j][i] / B[j][0] - shape) > RATIO_ROUNDING * fabs(shape):
                return
    for j in range(self.m):
        self.proportion[j] = 1 / (self.sigma[j] if B[j] == NULL else B[j][0])
