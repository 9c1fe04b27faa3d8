# distutils: sources = csrc/dense.c
"""The curvature models with dense matrices: BFGS, and the exact Hessians."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, isfinite, sqrt

from .dense cimport (
    nq_axpy, nq_cholesky_row, nq_combine, nq_dot, nq_largest, nq_max, nq_min, nq_rank_two,
    nq_scaled, nq_zero, safe_norm,
)

import numpy as np

# Ridges are in units of an objective's gradient over a typical distance. A singular B_j starts
# with the first, which shrinks with every full step down to the least. Exact models start with the
# least, unless there are many variables and H may be nearly singular, which costs many pivots.
cdef int FEW_VARIABLES = 30
cdef double FIRST_RIDGE = 0.1
cdef double RIDGE_DECAY = 0.03
cdef double LEAST_RIDGE = 1e-8
# Before an update, B_j shrinks towards the curvature just seen, but by no more than this factor.
cdef double LEAST_GAIN = 0.1
# Curvature below this share of what B's diagonal alone would give has lost most of its digits.
cdef double LEAST_CURVATURE = 1e-14
# A step this short, relative to x, says nothing about curvature.
cdef double SHORTEST_STEP = 100 * DBL_EPSILON


cdef class Curvature(Buffers):
    def __init__(self, Iterate point, model, options):
        cdef Py_ssize_t j, n = point.n, m = point.m
        self.n, self.m, self.point, self.work = n, m, point, point.work
        self.metric, self.scaling = &self.work.metric, options.scaling
        self.omega = options.omega if options.method == "pqna" else 0
        self.source, self.sigma = self.integers(m), self.doubles(m)
        self.step, self.change, self.product = self.doubles(n), self.doubles(n), self.doubles(n)
        self.exact = True
        for j in range(m):
            if options.scaling or options.method == "npga":
                adopt_constant_hessian(self, j, model)
            self.exact &= self.source[j] != LEARNT
        self.trusted = self.exact
        curved = {self.source[j] for j in range(m) if not model.affine[j]}
        self.bold = self.exact and (n <= FEW_VARIABLES or curved == {DEFINITE})
        if self.exact and options.scaling and not self.omega:
            find_proportions(self)

    cdef int start(self, bint recovering) except -1 nogil:
        cdef int j
        cdef bint rescale = self.scaling or recovering
        self.ridge = LEAST_RIDGE if self.bold and not recovering else FIRST_RIDGE
        for j in range(self.m):
            if self.source[j] == LEARNT:
                self.sigma[j] = self.point.size[j] / self.point.reach if rescale else 1
        cdef bint finite = self.exact or self.forget()
        self.set_shifts(1)
        return finite

    cdef int update(self, double alpha, double force) except -1 nogil:
        cdef int i
        cdef bint finite = True
        if alpha >= 1:
            self.ridge = nq_max(self.ridge * RIDGE_DECAY, LEAST_RIDGE)
        if not self.exact:
            for i in range(self.n):
                self.step[i] = self.point.now.x[i] - self.point.trial.x[i]
            if self.trusted or nq_largest(self.n, self.step) > SHORTEST_STEP * self.point.x_size:
                finite = self.learn(alpha)
        self.set_shifts(force)
        return finite

    cdef void set_shifts(self, double force) noexcept nogil:
        cdef int j
        cdef double unit, ridge
        for j in range(self.m):
            unit = self.point.size[j] / self.point.reach
            if self.source[j] == LEARNT:
                ridge = LEAST_RIDGE if self.scaling or self.trusted else 0
            else:
                ridge = self.ridge if self.source[j] == SINGULAR else 0
            # A constant ω has units, so with scaling it follows the gradients and the residual.
            self.metric.shift[j] = self.sigma[j] + ridge * unit + (
                self.omega * (unit * nq_min(force, 1) if self.scaling else 1)
            )

    cdef int forget(self) except -1 nogil:
        return True

    cdef int learn(self, double alpha) except -1 nogil:
        return True

    cdef double measure_change(self, Py_ssize_t j) noexcept nogil:
        # Set y for objective j, and return its likely error.
        cdef Py_ssize_t i, n = self.n
        for i in range(n):
            self.change[i] = self.point.now.J[j * n + i] - self.point.trial.J[j * n + i]
        return 2 * self.point.gradient_noise[j] + 4 * DBL_EPSILON * (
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
    cdef const double* matrix = self.floats(np.ascontiguousarray(known.matrix), n * n)
    for i in range(n * n):
        if matrix[i] != (0 if i % (n + 1) else matrix[0]):
            self.metric.matrix[j] = matrix
            return 0
    self.sigma[j] = matrix[0]  # a multiple of I needs no matrix, and no factor
    return 0


cdef void find_proportions(Curvature self) noexcept:
    # Tell the iterate if the Hessians are multiples of one definite matrix.
    cdef Py_ssize_t i, j, size = <Py_ssize_t>self.n * self.n
    cdef const double** B = self.metric.matrix
    cdef double shape
    for j in range(self.m):
        if self.source[j] != DEFINITE or (B[j] == NULL) != (B[0] == NULL):
            return
        for i in range(size if j and B[j] != NULL else 0):
            shape = B[0][i] / B[0][0]
            if fabs(B[j][i] / B[j][0] - shape) > 8 * DBL_EPSILON * fabs(shape):
                return
    for j in range(self.m):
        self.point.proportion[j] = 1 / (self.sigma[j] if B[j] == NULL else B[j][0])


@cython.final
cdef class Bfgs(Curvature):
    """A BFGS matrix for each objective. It is stored only once it is not a multiple of I."""

    cdef double** matrix  # (m,) each (n, n)
    cdef int* fresh       # (m,) whether sigma is still a guess
    cdef double* error    # (n,) y − B s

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
        if not 0 < sBs < 1e300 or self.has_decayed(j, sBs):
            self.reset(j)
            return

        if self.scaling:
            # Departure from the paper, which skips the update unless sᵀy > 0 and never shrinks B.
            if alpha >= 1:
                gain = nq_min(nq_max(sy / sBs, LEAST_GAIN), 1)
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
            if (self.product[i] / root) * (self.product[i] / root) > 1.001 * diagonal:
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
        self.sigma[j] = self.point.size[j] / self.point.reach


@cython.final
cdef class Newton(Curvature):
    """The Hessians at each point, each shifted until it is positive definite."""

    cdef double* hessians  # (m, n, n)
    cdef double* factor    # (n, n)

    def __init__(self, Iterate point, model, options):
        super().__init__(point, model, options)
        cdef Py_ssize_t size = <Py_ssize_t>self.n * self.n
        self.trusted = True
        if not self.exact:
            self.hessians = <double*>self.floats(np.empty(self.m * size), self.m * size)
            self.factor = <double*>self.floats(np.empty(size), size)

    cdef int forget(self) except -1 nogil:
        return self.learn(1)

    cdef int learn(self, double alpha) except -1 nogil:
        cdef Py_ssize_t i, j, size = <Py_ssize_t>self.n * self.n
        cdef double* H
        cdef double largest
        self.point.objectives.hessians(self.point.now.x, self.hessians)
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
            if self.is_definite(H, 0):
                continue
            # A margin of half the shift keeps the result away from singular.
            self.sigma[j] = nq_max(self.ridge * self.point.size[j] / self.point.reach,
                                   self.n * DBL_EPSILON * largest)
            while (self.sigma[j] < 2 * self.n * largest
                   and not self.is_definite(H, self.sigma[j] / 1.5)):
                self.sigma[j] = nq_max(2 * self.sigma[j], sqrt(self.sigma[j]) * sqrt(largest) / 30)
        return True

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
