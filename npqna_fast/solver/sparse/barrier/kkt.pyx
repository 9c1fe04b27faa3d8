"""The KKT matrix, its regularisation and the refinement of its solutions.

        [ W + Σ + shift    Jᵀ    ]     W is the Hessian of the Lagrangian and Σ that of the barrier.
        [ J               −1/Σ_s ]     An equality has 0 in the place of its slack's 1/Σ_s.

A little is added to the upper block's diagonal and taken from the lower one's. The matrix then has
factors LDLᵀ in any order, so that one ordering serves every iteration, and the signs of D are its
inertia. Refinement takes the regularisation out again.
"""

cimport cython
from libc.math cimport fabs, isfinite
from libc.string cimport memcpy, memset

from .functions cimport TaskFunctions
from .point cimport larger, smaller

import numpy as np

from .factors import factors_of

# This share of the regularisation stays in, so that dependent rows leave the matrix regular.
cdef double KEPT = 1e-4
# In the point's units. Their product must not be far below the precision. The first is the smaller,
# since it would hide negative curvature.
cdef double PRIMAL = 1e-10, DUAL = 1e-7
# The second grows if the factors' rounding is this share of the right side, and past the second
# share they are of no use. It shrinks if rounding is only the third share of the residual.
cdef double NOISY = 1e-4, BROKEN = 1e-2, CLEAN = 0.3
cdef double LEAST_DAMPING = 1e-10, MOST_DAMPING = 1e4
# A step gets this many of Gondzio's correctors, or twice that if factoring costs so many solves.
cdef int CORRECTORS = 2, COSTLY = 8
# Refinement ends when a step leaves more than this share of the residual's square.
cdef double SLOW = 0.8

cdef enum:
    MOST_REFINEMENTS = 8


@cython.final
cdef class KktMatrix(Buffers):
    def __init__(self, BarrierPoint point, layout, entries):
        cdef int order = point.order
        self.point, self.damping = point, 1
        self.factors = factors_of(layout.starts, layout.indices, entries[:len(layout.indices)])
        self.correctors = CORRECTORS * (1 + (self.factors.effort > COSTLY))
        self.argument = np.zeros(order)
        self.given = <double*>self.floats(self.argument, order)
        self.barrier, self.bends = self.doubles(order), self.doubles(point.n)
        self.extra, self.norm = self.doubles(order), self.doubles(order)
        self.remainder = self.doubles(order)
        self.history = self.doubles(2 * MOST_REFINEMENTS * <Py_ssize_t>order)

    cdef void take_point(self) noexcept:
        """Call this after each new Hessian."""
        cdef BarrierPoint p = self.point
        cdef TaskFunctions f = p.functions
        cdef int i, b
        memset(self.barrier, 0, p.order * sizeof(double))
        for b in range(p.bounds):
            self.barrier[p.place[b]] += p.z[b] / p.d[b]
        for i in range(p.n):
            self.bends[i] = f.entries[f.starts[i + 1] - 1]

    cdef int factor(self, double shift, bint penalised) except -1:
        """``shift`` is in the point's units. ``penalised`` rows are squares to be minimised."""
        cdef BarrierPoint p = self.point
        cdef TaskFunctions f = p.functions
        cdef int i
        cdef double size, own, scale = 1 if penalised else p.scale, inverse = 1 / scale
        cdef double dual = self.damping * DUAL
        for i in range(p.n):
            size = scale / (p.unit[i] * p.unit[i])
            own = self.bends[i] + self.barrier[i] + (shift + PRIMAL) * size
            f.entries[f.starts[i + 1] - 1] = own
            self.extra[i], self.norm[i] = (1 - KEPT) * PRIMAL * size, p.unit[i] * inverse
        for i in range(p.n, p.order):
            size = dual * p.unit[i] * p.unit[i] * inverse
            own = 1 / self.barrier[i] if self.barrier[i] else 0
            if penalised:
                own += 1 / (p.weight[i - p.n] * p.weight[i - p.n])
            size = larger(size - own, 0)
            f.entries[f.starts[i + 1] - 1] = -own - size
            self.extra[i] = (KEPT - 1) * size
            self.norm[i] = larger(
                1 / larger(p.unit[i], fabs(p.c[i - p.n] - p.v[i])),
                0 if penalised else self.urgency * fabs(p.y[i - p.n]),
            )
        self.factorisations += 1
        self.factors.update()
        return 0

    cdef bint has_right_inertia(self) except -1:
        """Whether W + Σ + shift is positive definite along the constraints. A zero pivot is not."""
        cdef BarrierPoint p = self.point
        cdef const double* pivots = self.floats(self.factors.pivots(), p.order)
        cdef int i, positive = 0, negative = 0
        for i in range(p.order):
            positive += pivots[i] > 0
            negative += pivots[i] < 0
        self.owners.pop()
        return positive == p.n and negative == p.rows

    cdef int apply_inverse(self, const double* b, double* out) except -1:
        cdef size_t size = self.point.order * sizeof(double)
        self.solves += 1
        memcpy(self.given, b, size)
        memcpy(out, self.floats(self.factors.solve(self.argument), self.point.order), size)
        self.owners.pop()
        return 0

    cdef int refine(self, const double* b, double* x) except -1:
        """Improve x, and let the next factors have the regularisation that these needed."""
        cdef int order = self.point.order, i, steps = 0
        cdef double* r = self.remainder
        cdef const double* norm = self.norm
        cdef double lengths[MOST_REFINEMENTS]
        cdef double square, before, first, left, rounding = 0, size = 0
        self.multiply(x, r)
        for i in range(order):
            r[i] = (b[i] - r[i]) * norm[i]
            rounding = larger(rounding, fabs(r[i] - self.extra[i] * x[i] * norm[i]))
            size = larger(size, fabs(b[i] * norm[i]))
        square = dot(order, r, r)
        first = left = largest(order, r)
        while left > self.accuracy and steps < MOST_REFINEMENTS and isfinite(square):
            before, square = square, self.improve(x, steps, lengths)
            left, steps = largest(order, r), steps + 1
            if square > SLOW * before:
                break
        self.broken = not isfinite(square)
        if steps > 1 or left > self.accuracy:
            if rounding > 0.5 * first and rounding > NOISY * size:
                self.broken |= left > 100 * self.accuracy and rounding > BROKEN * size
                self.damping = smaller(10 * self.damping, MOST_DAMPING)
            elif rounding < CLEAN * first:
                self.damping = larger(0.1 * self.damping, LEAST_DAMPING)
        if self.broken:
            self.distrust()
        return 0

    cdef double improve(self, double* x, int done, double* lengths) except? -1:
        """Take a step of conjugate residuals, and return the square of what is left.

        Plain refinement would crawl where a long horizon gives J singular values near the
        regularisation. There are only a few of those.
        """
        cdef Py_ssize_t order = self.point.order, i
        cdef int j
        cdef double* r = self.remainder
        cdef double* move = self.history + 2 * done * order
        cdef double* image = move + order
        cdef const double* earlier
        cdef double share
        for i in range(order):
            image[i] = r[i] / self.norm[i]
        self.apply_inverse(image, move)
        self.multiply(move, image)
        for i in range(order):
            image[i] *= self.norm[i]
        for j in range(done):
            earlier = self.history + 2 * j * order
            share = dot(order, image, earlier + order) / lengths[j]
            for i in range(2 * order):
                move[i] -= share * earlier[i]
        lengths[done] = dot(order, image, image)
        share = dot(order, image, r) / lengths[done]
        for i in range(order if isfinite(share) else 0):
            x[i] += share * move[i]
            r[i] -= share * image[i]
        return dot(order, r, r)

    cdef void distrust(self) noexcept:
        self.damping = smaller(30 * larger(self.damping, BROKEN), 2 * MOST_DAMPING)

    cdef bint is_spent(self) noexcept:
        """Whether more regularisation has been tried in vain."""
        return self.damping > MOST_DAMPING

    cdef void multiply(self, const double* x, double* out) noexcept:
        cdef TaskFunctions f = self.point.functions
        cdef const double* entries = f.entries
        cdef const int* indices = f.indices
        cdef int i, k, last
        cdef double total, own
        for i in range(self.point.order):
            last, own = f.starts[i + 1] - 1, x[i]
            total = (entries[last] - self.extra[i]) * own
            for k in range(f.starts[i], last):
                total += entries[k] * x[indices[k]]
                out[indices[k]] += entries[k] * own
            out[i] = total


cdef inline double dot(Py_ssize_t count, const double* a, const double* b) noexcept:
    cdef Py_ssize_t i
    cdef double even = 0, odd = a[count - 1] * b[count - 1] if count % 2 else 0
    for i in range(0, count - 1, 2):
        even += a[i] * b[i]
        odd += a[i + 1] * b[i + 1]
    return even + odd


cdef inline double largest(Py_ssize_t count, const double* a) noexcept:
    cdef Py_ssize_t i
    cdef double even = 0, odd = fabs(a[count - 1])
    for i in range(0, count - 1, 2):
        even, odd = larger(even, fabs(a[i])), larger(odd, fabs(a[i + 1]))
    return larger(even, odd)
