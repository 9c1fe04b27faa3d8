# distutils: sources = csrc/linalg/dense.c
"""Limited-memory BFGS. The objectives share one basis U, which holds each step and its m changes
of gradient as unit columns; every vector of the update is a short list of coefficients on U.
"""

cimport cython
from libc.math cimport sqrt

from .model cimport LEARNT, Curvature, damping
from ....base.dense cimport nq_axpy, nq_combine, nq_dot, nq_scaled, nq_zero, safe_norm
from ..constants cimport BASIS_BLOCK, FLAT_DECAY, LEAST_COSINE, PARALLEL_CHANGE
from ..iterate cimport Iterate


@cython.final
cdef class LimitedMemory(Curvature):
    cdef int memory, stride
    cdef int stored, newest  # slots in use, and the latest; each has m + 1 columns
    cdef double* gram        # (stride, stride) UᵀU
    cdef double* norm        # (stride,) each column's original length; 0 if it says nothing

    def __init__(self, Iterate point, model, options):
        super().__init__(point, model, options)
        self.memory, self.stride = self.metric.memory, self.metric.stride
        self.gram = self.doubles(<Py_ssize_t>self.stride * self.stride)
        self.norm = self.doubles(self.stride)

    cdef int forget(self) except -1 nogil:
        cdef int j
        self.stored, self.newest = 0, -1
        self.metric.rank, self.metric.gram_age = 0, -1
        for j in range(self.m):
            self.metric.pairs[j] = 0
        return True

    cdef int learn(self, double alpha) except -1 nogil:
        cdef int j
        cdef bint informative = self.rescale(alpha)
        if not informative and not self.stored:
            return True
        self.store_pair()
        self.set_shifts(0)
        for j in range(self.m):
            if self.source[j] == LEARNT:
                self.unroll(j)
        return True

    cdef bint rescale(self, double alpha) noexcept nogil:
        # Set each sigma to yᵀy / sᵀy. Returns whether some y is not just sigma·s.
        cdef int j, n = self.n
        cdef double noise, sy, y_norm, s_norm = safe_norm(n, self.step)
        cdef bint informative = False
        for j in range(self.m):
            if self.source[j] != LEARNT:
                continue
            noise = self.measure_change(j)
            sy, y_norm = nq_dot(n, self.step, self.change), safe_norm(n, self.change)
            if sy > noise * s_norm:
                self.sigma[j] = y_norm * (y_norm / sy)
                nq_axpy(n, -self.sigma[j], self.step, self.change)
                informative |= safe_norm(n, self.change) > noise + PARALLEL_CHANGE * y_norm
            elif alpha >= 1 and self.sigma[j] * s_norm > noise:
                self.sigma[j] *= FLAT_DECAY
        return informative

    cdef void store_pair(self) noexcept nogil:
        cdef Py_ssize_t i, k, j, block, n = self.n, stride = self.stride, width = self.m + 1
        cdef double* U = self.metric.basis
        cdef double noise
        self.newest = (self.newest + 1) % self.memory
        self.stored = min(self.stored + 1, self.memory)
        cdef Py_ssize_t first = self.newest * width, rank = self.stored * width
        self.store_column(first, self.step, 0)
        for j in range(self.m):
            noise = self.measure_change(j)
            self.store_column(first + 1 + j, self.change, noise)
        nq_zero(width * stride, self.gram + first * stride)
        for block in range((n - 1) // BASIS_BLOCK + 1):
            i = block * BASIS_BLOCK
            for k in range(first, first + width):
                for j in range(min(BASIS_BLOCK, n - i)):
                    self.product[j] = U[(i + j) * stride + k]
                nq_combine(min(BASIS_BLOCK, n - i), rank, 1, U + i * stride, stride, self.product,
                           self.gram + k * stride)
        for k in range(first, first + width):
            for j in range(rank):
                self.gram[j * stride + k] = self.gram[k * stride + j]
        self.metric.rank, self.metric.gram_age = rank, -1

    cdef void store_column(self, Py_ssize_t column, const double* v, double noise) noexcept nogil:
        cdef Py_ssize_t i
        cdef double norm = safe_norm(self.n, v), inverse = 1 / norm if norm > noise else 0
        self.norm[column] = norm if inverse else 0
        for i in range(self.n):
            self.metric.basis[i * self.stride + column] = inverse * v[i]

    cdef void unroll(self, int j) noexcept nogil:
        # Apply the stored updates to sigma·I, oldest first, as B + b bᵀ − a aᵀ for unit steps.
        cdef Py_ssize_t age, k, stride = self.stride, r = self.metric.rank, pairs = 0, s, y
        cdef double* terms = self.metric.terms + j * self.memory * 2 * stride
        cdef double* b
        cdef double* a
        cdef const double* inner  # Uᵀs
        cdef double sy, sBs, share, length
        for age in range(self.stored):
            s = (self.newest + 1 + age) % self.stored * (self.m + 1)
            y, inner = s + 1 + j, self.gram + s * stride
            b, a = terms + 2 * pairs * stride, terms + (2 * pairs + 1) * stride
            nq_zero(2 * stride, b)
            a[s] = self.metric.shift[j]
            for k in range(2 * pairs):
                nq_axpy(r, (-1 if k % 2 else 1) * nq_dot(r, terms + k * stride, inner),
                        terms + k * stride, a)
            length = self.norm[y] / self.norm[s]
            sy, sBs = length * inner[y], nq_dot(r, a, inner)
            if not (sBs > 0 and length > 0):
                continue
            share = 1 if sy > LEAST_COSINE * length else damping(sy, sBs)
            nq_scaled(r, 1 - share, a, b)
            b[y] += share * length
            sy = nq_dot(r, b, inner)
            if not sy > 0:  # rounding has undone the damping
                continue
            nq_scaled(r, 1 / sqrt(sy), b, b)
            nq_scaled(r, 1 / sqrt(sBs), a, a)
            pairs += 1
        self.metric.pairs[j] = pairs
