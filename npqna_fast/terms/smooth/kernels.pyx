"""Kernels of the smooth terms that are defined by data."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport copysign, exp, fabs, log1p, sqrt
from libc.string cimport memcpy, memset

from ...base.matrix cimport Matrix
from ..kernel cimport Kernel, absolute_dot, add_multiple, dot, rounding
from ..constants cimport LOGARITHM_BLOCK

import numpy as np


@cython.final
cdef class LinearKernel(Kernel):
    cdef const double* c
    cdef double constant

    def __init__(self, c, double constant):
        self.n, self.smooth = len(c), True
        self.c, self.constant = self.floats(c, self.n), constant

    cdef int add_value(self, const double* x, double* value) except -1 nogil:
        cdef double size = absolute_dot(self.n, self.c, x) + fabs(self.constant)
        value[0] += self.scale * (dot(self.n, self.c, x) + self.constant)
        self.value_noise[0] += fabs(self.scale) * rounding(self.n) * size
        return 0

    cdef int add_gradient(self, const double* x, double* gradient) except -1 nogil:
        add_multiple(self.n, self.scale, self.c, gradient)
        return 0

    cdef int add_hessian(self, const double* x, double* hessian) except -1 nogil:
        return 0


@cython.final
cdef class QuadraticKernel(Kernel):
    cdef Matrix Q
    cdef const double* diagonal
    cdef const double* c
    cdef double constant
    cdef double* product  # (n,) Qx

    def __init__(self, Matrix Q not None, diagonal, c, double constant):
        self.n, self.smooth = Q.columns, True
        self.Q, self.diagonal = Q, self.floats(diagonal, Q.rows)
        self.c, self.constant = self.floats(c, self.n), constant
        self.product = self.doubles(self.n)

    cdef int add_value(self, const double* x, double* value) except -1 nogil:
        cdef Py_ssize_t i
        cdef double total = 0, size = fabs(self.constant)
        memset(self.product, 0, self.n * sizeof(double))
        self.Q.add_transposed(1, x, self.product)  # Q is symmetric, and this skips the zeros of x
        for i in range(self.n):
            if x[i] == 0:
                continue
            total += x[i] * (0.5 * self.product[i] + self.c[i])
            # The diagonal stands for what cancelled inside Qx.
            size += fabs(x[i]) * (
                0.5 * (fabs(self.product[i]) + fabs(self.diagonal[i] * x[i])) + fabs(self.c[i])
            )
        value[0] += self.scale * (total + self.constant)
        self.value_noise[0] += fabs(self.scale) * rounding(self.n) * size
        return 0

    cdef int add_gradient(self, const double* x, double* gradient) except -1 nogil:
        cdef Py_ssize_t i
        cdef double scale = self.scale
        for i in range(self.n):
            gradient[i] += scale * (self.product[i] + self.c[i])
        return 0

    cdef int add_hessian(self, const double* x, double* hessian) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            self.Q.add_row(i, self.scale, hessian + i * self.n)
        return 0


cdef class LossKernel(Kernel):
    """A sum over rows of a loss of aᵢᵀx less a target."""

    cdef Matrix A
    cdef const double* targets       # (k,), or NULL for zeros
    cdef const double* column_norms  # (n,)
    cdef double* slopes              # (k,) each loss's derivative at the latest point
    cdef double* curvatures          # (k,) its second derivative, then scratch; made when needed

    def __init__(self, Matrix A not None, targets, column_norms):
        self.n, self.smooth = A.columns, True
        self.A = A
        if targets is not None:
            self.targets = self.floats(targets, A.rows)
        self.column_norms = self.floats(column_norms, self.n)
        self.slopes = self.doubles(A.rows)

    cdef double total_loss(self) noexcept nogil:
        # Turn ``slopes`` from Ax − targets into the derivatives, and return the sum of the losses.
        return 0

    cdef double curvature(self, Py_ssize_t i) noexcept nogil:
        return 1

    def expand(self, const double[::1] residuals, double scale):
        cdef double total = self.load(residuals)
        result = np.zeros(self.A.rows)
        cdef double[::1] out = result
        add_multiple(self.A.rows, scale, self.slopes, &out[0])
        return scale * total, result

    def bends(self, const double[::1] residuals, double scale):
        cdef Py_ssize_t i
        self.load(residuals)
        result = np.empty(self.A.rows)
        cdef double[::1] out = result
        for i in range(self.A.rows):
            out[i] = scale * self.curvature(i)
        return result

    cdef double load(self, const double[::1] residuals) except? -1:
        if residuals.shape[0] != self.A.rows:
            raise ValueError("the residuals do not fit the matrix")
        memcpy(self.slopes, &residuals[0], self.A.rows * sizeof(double))
        return self.total_loss()

    cdef int add_value(self, const double* x, double* value) except -1 nogil:
        cdef Py_ssize_t k = self.A.rows
        self.A.multiply(x, self.slopes)
        if self.targets:
            add_multiple(k, -1, self.targets, self.slopes)
        cdef double total = self.total_loss()
        # The errors in Ax are independent from row to row, so they add in squares.
        cdef double slope = sqrt(dot(k, self.slopes, self.slopes) / k)
        cdef double inherited = 2 * DBL_EPSILON * slope * absolute_dot(self.n, self.column_norms, x)
        value[0] += self.scale * total
        self.value_noise[0] += fabs(self.scale) * (rounding(k) * total + inherited)
        return 0

    cdef int add_gradient(self, const double* x, double* gradient) except -1 nogil:
        self.A.add_transposed(self.scale, self.slopes, gradient)
        return 0

    cdef int add_hessian(self, const double* x, double* hessian) except -1 nogil:
        cdef Py_ssize_t i
        if not self.curvatures:
            with gil:
                self.curvatures = self.doubles(self.A.rows + self.A.gram_scratch())
        for i in range(self.A.rows):
            self.curvatures[i] = self.curvature(i)
        self.A.add_gram(self.scale, self.curvatures, hessian, self.curvatures + self.A.rows)
        return 0


@cython.final
cdef class LeastSquaresKernel(LossKernel):
    cdef double total_loss(self) noexcept nogil:
        return 0.5 * dot(self.A.rows, self.slopes, self.slopes)


@cython.final
cdef class LogisticKernel(LossKernel):
    cdef const double* labels  # (k,)

    def __init__(self, Matrix A not None, labels, column_norms):
        super().__init__(A, None, column_norms)
        self.labels = self.floats(labels, A.rows)

    cdef double total_loss(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef double margin, small, wrong, excess, missed, total = 0, share = 1.0 / self.A.rows
        cdef double* slopes = self.slopes
        cdef Py_ssize_t block, end
        for block in range((self.A.rows - 1) // LOGARITHM_BLOCK + 1):
            # log(1 + exp(−t)) = max(−t, 0) + log(1 + exp(−|t|)), which cannot overflow. One
            # logarithm serves a block: ``excess`` is the product of its arguments, less 1.
            excess = missed = 0
            end = min((block + 1) * LOGARITHM_BLOCK, self.A.rows)
            for i in range(block * LOGARITHM_BLOCK, end):
                margin = self.labels[i] * slopes[i]
                small = exp(-fabs(margin))
                wrong = 0.5 - copysign(0.5, margin)  # a branch here would be unpredictable
                excess = excess * (1 + small) + small
                missed += wrong * margin
                slopes[i] = -share * self.labels[i] * max(small, wrong) / (1 + small)
            total += log1p(excess) - missed
        return share * total

    cdef double curvature(self, Py_ssize_t i) noexcept nogil:
        cdef double slope = fabs(self.slopes[i])
        return slope * max(1 - slope * self.A.rows, 0.0)


@cython.final
cdef class ClippedKernel(LossKernel):
    """Σ weight·c·(r − c/2), where c is r = Ax − targets clipped to an interval around 0."""

    cdef const double* weight  # (k,)
    cdef const double* lower   # (k,)
    cdef const double* upper   # (k,)
    cdef int* inside           # (k,) whether r is within its interval

    def __init__(self, Matrix A not None, targets, column_norms, weight, lower, upper):
        super().__init__(A, targets, column_norms)
        self.weight, self.inside = self.floats(weight, A.rows), self.integers(A.rows)
        self.lower, self.upper = self.floats(lower, A.rows), self.floats(upper, A.rows)

    cdef double total_loss(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef double r, clipped, total = 0
        for i in range(self.A.rows):
            r = self.slopes[i]
            clipped = min(max(r, self.lower[i]), self.upper[i])
            self.inside[i] = (self.lower[i] < r) & (r < self.upper[i])
            self.slopes[i] = self.weight[i] * clipped
            total += self.slopes[i] * (r - 0.5 * clipped)
        return total

    cdef double curvature(self, Py_ssize_t i) noexcept nogil:
        return self.weight[i] * self.inside[i]
