cimport cython

from ...base.buffers cimport Buffers
from ...base.dense cimport nq_max, nq_min, nq_norm


@cython.final
cdef class Regulariser(Buffers):
    cdef int n, m, blocks
    cdef const int* starts  # (blocks + 1,)
    cdef const double* centre
    cdef const double* lower
    cdef const double* upper
    cdef const double* lefts   # (m, n)
    cdef const double* rights  # (m, n)
    cdef const double* norms   # (m, blocks)
    # The mix.
    cdef double* left
    cdef double* right
    cdef double* norm
    cdef double* size
    cdef readonly object offsets, slopes

    cpdef mix(self, const double[::1] weights)

    cdef inline double length(self, int b, const double* x) noexcept nogil:
        return nq_norm(self.starts[b + 1] - self.starts[b], x + self.starts[b])

    cdef inline bint is_kinked(self, int i) noexcept nogil:
        return self.left[i] + self.right[i] > 0

    cdef inline bint is_free(self, int i, double x) noexcept nogil:
        return self.lower[i] < x < self.upper[i] and not (x == self.centre[i] and self.is_kinked(i))

    cdef inline double slope(self, int i, double x) noexcept nogil:
        return self.right[i] if x > self.centre[i] else -self.left[i]

    cdef inline double slope_above(self, int i, double x) noexcept nogil:
        return self.right[i] if x >= self.centre[i] else -self.left[i]

    cdef inline double rise(self, int i, double x, double y) noexcept nogil:
        # Of the kink's term, from x to y.
        cdef double centre = self.centre[i]
        return (self.right[i] * (nq_max(y, centre) - nq_max(x, centre))
                - self.left[i] * (nq_min(y, centre) - nq_min(x, centre)))

    cdef inline void residual(self, int b, const double* x, const double* gradient,
                              double* out) noexcept nogil:
        cdef int i
        cdef double g, down, up, length = self.length(b, x) if self.norm[b] > 0 else 0
        for i in range(self.starts[b], self.starts[b + 1]):
            g = gradient[i] + (self.norm[b] * x[i] / length if length > 0 else 0)
            down = g + self.slope(i, x[i]) if x[i] > self.lower[i] else 0
            up = g + self.slope_above(i, x[i])
            out[i] = down if not down <= 0 else up if up < 0 and x[i] < self.upper[i] else 0
        if self.norm[b] > 0 and length == 0:
            length = self.length(b, out)
            for i in range(self.starts[b], self.starts[b + 1]):
                out[i] *= 0 if length <= self.norm[b] else 1 - self.norm[b] / length

    cdef inline double shrunk(self, int i, double t, double v) noexcept nogil:
        # The proximal point of a coordinate's kink and bounds.
        v = nq_min(nq_max(v - t * self.right[i], self.centre[i]), v + t * self.left[i])
        return nq_min(nq_max(v, self.lower[i]), self.upper[i])

    cdef inline void prox(self, int b, double t, double* v) noexcept nogil:
        cdef int i
        cdef double length
        for i in range(self.starts[b], self.starts[b + 1]):
            v[i] = self.shrunk(i, t, v[i])
        if self.norm[b] > 0:
            length, t = self.length(b, v), t * self.norm[b]
            for i in range(self.starts[b], self.starts[b + 1]):
                v[i] = 0 if length <= t else v[i] * (1 - t / length)
