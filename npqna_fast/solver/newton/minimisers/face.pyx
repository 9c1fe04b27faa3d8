# distutils: sources = csrc/linalg/dense.c
"""Minimises a quadratic plus separable kinks, norms and bounds. face.pyi describes the methods.

Newton steps on the free coordinates, cut off where they meet kinks and bounds, alternate with
sweeps of coordinate descent, which free those that should move. The Cholesky factor follows the
free set by updates. It is exact without norms, and preconditions conjugate gradients with them.
"""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, fabs, isfinite, sqrt

from ....base.blas cimport Blas, load_blas
from ....base.buffers cimport Buffers
from ....base.dense cimport (
    nq_axpy, nq_backward, nq_combine, nq_copy, nq_dot, nq_forward, nq_max, nq_min, nq_norm,
    nq_products, nq_zero,
)
from ..constants cimport (
    BLOCK_STEPS, CG_ACCURACY, CG_PER_FACTOR, DELETION_COST, FACE_RIDGE, FACTOR_COST, HALVINGS,
    MOST_CG, MOST_SWEEPS, RESPONSE_ACCURACY, ROUNDING, STALE_BEND,
)
from ..regulariser cimport Regulariser

import numpy as np

from ...data.allowance import check_time


cdef extern from "linalg/dense.h" nogil:
    void nq_cholesky_delete(int order, int k, double* L, Py_ssize_t ld, double* cosine,
                            double* sine)


cdef inline double gathered_dot(int count, const double* row, const int* places,
                                const double* v) noexcept nogil:
    cdef int k
    cdef double even = 0, odd = 0
    for k in range(0, count - 1, 2):
        even += row[places[k]] * v[k]
        odd += row[places[k + 1]] * v[k + 1]
    return even + odd + (row[places[count - 1]] * v[count - 1] if count % 2 else 0)


@cython.final
cdef class Face(Buffers):
    cdef const Blas* blas
    cdef int capacity
    # The current call.
    cdef Regulariser penalty
    cdef int n, stride
    cdef const double[:, ::1] source
    cdef const double* H
    cdef double* x
    cdef double* gradient
    cdef bint curved      # whether a norm adds curvature to the free coordinates
    # The factor. A norm's Hessian is bend·(I − unit·unitᵀ); it holds those of when a block joined.
    cdef double* L        # (capacity, capacity)
    cdef int count
    cdef double wasted    # the iterations of conjugate gradients that a new factor would have saved
    cdef int* order       # (count,) the free coordinates
    cdef int* member      # (n,) whether a coordinate is among them
    cdef int* wanted      # (n,) whether it should be
    cdef int* block       # (n,)
    cdef double* bend     # (blocks,)
    cdef double* unit     # (n,)
    # Scratch, each (n,).
    cdef double* lengths  # of the blocks
    cdef double* residual
    cdef double* rate     # the slope of all but the norms
    cdef double* d
    cdef double* Hd
    cdef double* z
    cdef double* reach    # the step along d at which a coordinate meets a kink or a bound
    cdef double* gone     # (blocks,) and that at which a block vanishes
    cdef double* excess   # what cutting the step off adds to it
    cdef int* cut         # where it does
    cdef int cuts
    cdef double* p
    cdef double* Hp
    cdef double* Mp
    cdef double* r
    cdef double* packed

    def __init__(self, int capacity):
        cdef Py_ssize_t n = capacity
        self.blas, self.capacity = load_blas(), capacity
        self.L = <double*>self.floats(np.empty(n * n), n * n)
        self.order, self.member, self.wanted = self.integers(n), self.integers(n), self.integers(n)
        self.block, self.cut = self.integers(n), self.integers(n)
        self.bend, self.unit, self.lengths = self.doubles(n), self.doubles(n), self.doubles(n)
        self.residual, self.d, self.Hd = self.doubles(n), self.doubles(n), self.doubles(n)
        self.z, self.excess, self.packed = self.doubles(n), self.doubles(n), self.doubles(n)
        self.rate, self.reach, self.gone = self.doubles(n), self.doubles(n), self.doubles(n)
        self.p, self.Hp = self.doubles(n), self.doubles(n)
        self.Mp, self.r = self.doubles(n), self.doubles(n)

    def use(self, const double[:, ::1] matrix, ridge, bint changed):
        cdef int k
        self.source, self.H, self.stride = matrix, &matrix[0, 0], matrix.shape[1]
        if changed:
            for k in range(self.count):
                self.member[self.order[k]] = False
            self.count = 0

    cdef int attach(self, Regulariser penalty, double[::1] x) except -1:
        if not penalty.n == x.shape[0] <= min(self.capacity, self.source.shape[0], self.stride):
            raise ValueError("the arrays do not fit the penalty")
        self.penalty, self.n, self.x = penalty, penalty.n, &x[0]
        return 0

    def minimise(self, Regulariser penalty, x, double[::1] gradient, const double[::1] allowed,
                 int most):
        cdef int _
        cdef bint cut_off
        self.attach(penalty, x)
        self.gradient = &gradient[0]
        for _ in range(MOST_SWEEPS):
            cut_off = True
            while cut_off and most > 0:  # each such step leaves fewer coordinates free
                check_time()
                with nogil:
                    cut_off = self.newton_step(&allowed[0])
                most -= self.curved
            if not isfinite(nq_norm(self.n, self.gradient)):
                break
            if not self.sweep(&allowed[0]) or most <= 0:
                break
        return most > 0

    def responses(self, Regulariser penalty, x, const double[:, ::1] jacobian):
        cdef int c, i, k, count = jacobian.shape[0]
        self.attach(penalty, x)
        self.find_free()
        self.update_factor()
        result = np.empty((count, count))
        cdef double[:, ::1] out = result
        for c in range(count):
            for i in range(self.n):
                self.residual[i] = -jacobian[c, i] * self.member[i]
            self.solve(RESPONSE_ACCURACY, False)
            for k in range(c + 1):
                out[c, k] = out[k, c] = nq_dot(self.n, &jacobian[k, 0], self.d)
        return result

    # The factor.

    cdef void find_free(self) noexcept nogil:
        cdef int b, i
        self.curved = False
        for b in range(self.penalty.blocks):
            self.lengths[b] = INFINITY
            if self.penalty.norm[b] > 0:
                self.lengths[b] = self.penalty.length(b, self.x)
            self.curved |= (0 < self.lengths[b] < INFINITY
                            and self.penalty.starts[b + 1] - self.penalty.starts[b] > 1)
            for i in range(self.penalty.starts[b], self.penalty.starts[b + 1]):
                self.block[i] = b
                self.wanted[i] = self.lengths[b] > 0 and self.penalty.is_free(i, self.x[i])

    cdef inline bint stays(self, int i) noexcept nogil:
        cdef int b = self.block[i]
        if not self.wanted[i]:
            return False
        cdef double bend = self.penalty.norm[b] / self.lengths[b]
        return bend <= STALE_BEND * self.bend[b] and self.bend[b] <= STALE_BEND * bend

    cdef void update_factor(self) noexcept nogil:
        cdef int b, i, k, kept = 0, total = 0, size = self.count
        cdef double cost = 0
        cdef bint present
        for k in range(size):
            if not self.stays(self.order[k]):
                cost += DELETION_COST * (size - k) * <double>size
        for i in range(self.n):
            total += self.wanted[i]
            if self.wanted[i] and not self.member[i]:
                cost += <double>size * size
        cdef bint afresh = (cost > FACTOR_COST * total * total * total or 2 * size < total
                            or self.wasted > CG_PER_FACTOR * total)
        for k in range(size - 1, -1, -1):
            if not self.stays(self.order[k]):
                self.member[self.order[k]] = False
                if not afresh:
                    nq_cholesky_delete(self.count, k, self.L, self.capacity, self.p, self.r)
                self.count -= 1
        for k in range(size):
            if self.member[self.order[k]]:
                self.order[kept] = self.order[k]
                kept += 1
        for b in range(self.penalty.blocks):
            present = False
            for i in range(self.penalty.starts[b], self.penalty.starts[b + 1]):
                present |= self.member[i]
            for i in range(self.penalty.starts[b], self.penalty.starts[b + 1]):
                if self.lengths[b] > 0 and (afresh or not present):
                    self.bend[b] = self.penalty.norm[b] / self.lengths[b]
                    self.unit[i] = self.x[i] / self.lengths[b]
                if self.wanted[i] and not self.member[i]:
                    self.member[i], self.order[self.count] = True, i
                    self.count += 1
        if not (afresh and self.factor_all()):
            self.append(0 if afresh else kept)

    cdef void load_row(self, int k) noexcept nogil:
        cdef int j, i = self.order[k], b = self.block[i]
        cdef double* row = self.L + <Py_ssize_t>k * self.capacity
        cdef const double* source = self.H + <Py_ssize_t>i * self.stride
        for j in range(k + 1):
            row[j] = source[self.order[j]]
        for j in range(k + 1 if self.bend[b] > 0 else 0):
            if self.block[self.order[j]] == b:
                row[j] += self.bend[b] * ((j == k) - self.unit[i] * self.unit[self.order[j]])
        row[k] = row[k] * (1 + FACE_RIDGE) + DBL_MIN

    cdef bint factor_all(self) noexcept nogil:
        cdef int k, failed = 0
        self.wasted = 0
        for k in range(self.count):
            self.load_row(k)
        self.blas.dpotrf("U", &self.count, self.L, &self.capacity, &failed)
        return not failed

    cdef void append(self, int old) noexcept nogil:
        # All new rows pass over each old one together, so that it is read from memory once.
        cdef Py_ssize_t j, k, first, ld = self.capacity
        cdef double* row
        cdef double pivot
        for k in range(old, self.count):
            self.load_row(k)
        for j in range(self.count if old < self.count else 0):
            row = self.L + j * ld
            if j >= old:
                pivot = fabs(row[j] - nq_dot(j, row, row))
                row[j] = sqrt(nq_max(pivot, FACE_RIDGE * row[j]))
            first = max(old, j + 1)
            nq_products(self.count - first, j, self.L + first * ld, ld, row, self.packed)
            for k in range(first, self.count):
                self.L[k * ld + j] = (self.L[k * ld + j] - self.packed[k - first]) / row[j]

    # Linear algebra on vectors that are 0 off the free coordinates.

    cdef void multiply(self, const double* v, double* out) noexcept nogil:
        cdef int step = 1
        cdef double one = 1, zero = 0
        if 2 * self.count > self.n:
            self.blas.dsymv("U", &self.n, &one, self.H, &self.stride, v, &step, &zero, out, &step)
        else:
            nq_zero(self.n, out)
            nq_combine(self.n, self.n, 1, self.H, self.stride, v, out)

    cdef void precondition(self, const double* v, double* out) noexcept nogil:
        cdef int k
        for k in range(self.count):
            self.packed[k] = v[self.order[k]]
        nq_forward(self.count, self.L, self.capacity, self.packed)
        nq_backward(self.count, self.L, self.capacity, self.packed)
        nq_zero(self.n, out)
        for k in range(self.count):
            out[self.order[k]] = self.packed[k]

    cdef void solve(self, double accuracy, bint with_product) noexcept nogil:
        # d = −M⁻¹·residual, and Hd if it is wanted.
        cdef int b, i, _, first, size, n = self.n
        cdef double along, bend, step, before, goal, now
        for i in range(n):
            self.r[i] = -self.residual[i]
        if not self.curved:
            self.precondition(self.r, self.d)
            if with_product:
                self.multiply(self.d, self.Hd)
            return
        nq_zero(n, self.d)
        nq_zero(n, self.Hd)
        self.precondition(self.r, self.p)
        now = nq_dot(n, self.r, self.p)
        goal = accuracy * accuracy * nq_dot(n, self.r, self.r)
        for _ in range(MOST_CG):
            self.multiply(self.p, self.Hp)
            for b in range(self.penalty.blocks):
                first = self.penalty.starts[b]
                size = self.penalty.starts[b + 1] - first
                along = bend = 0
                if 0 < self.lengths[b] < INFINITY:
                    bend = self.penalty.norm[b] / self.lengths[b]
                    along = nq_dot(size, self.x + first, self.p + first) / self.lengths[b] ** 2
                for i in range(first, first + size):
                    self.Mp[i] = self.member[i] * (
                        self.Hp[i] + bend * (self.p[i] - along * self.x[i])
                        + FACE_RIDGE * self.H[<Py_ssize_t>i * self.stride + i] * self.p[i]
                    )
            step = now / nq_dot(n, self.p, self.Mp)
            if not 0 < step < INFINITY:
                break
            nq_axpy(n, step, self.p, self.d)
            nq_axpy(n, step, self.Hp, self.Hd)
            nq_axpy(n, -step, self.Mp, self.r)
            if nq_dot(n, self.r, self.r) <= goal:
                break
            self.wasted += 1
            self.precondition(self.r, self.z)
            before, now = now, nq_dot(n, self.r, self.z)
            for i in range(n):
                self.p[i] = self.z[i] + now / before * self.p[i]

    # The two kinds of step.

    cdef bint newton_step(self, const double* allowed) noexcept nogil:
        # Returns whether a kink or a bound cut it off.
        cdef int b, i, k
        cdef double worst = 0, alpha = 1, best = 0, least = 0, change
        self.find_free()
        for i in range(self.n):
            b, self.residual[i] = self.block[i], 0
            if self.wanted[i]:
                self.rate[i] = self.gradient[i] + self.penalty.slope(i, self.x[i])
                self.residual[i] = self.rate[i] + self.penalty.norm[b] * self.x[i] / self.lengths[b]
                worst = nq_max(fabs(self.residual[i]) / allowed[i], worst)
        if worst <= 1:
            return False
        self.update_factor()
        self.solve(nq_max(CG_ACCURACY, 0.3 / worst), True)
        cdef double first = INFINITY
        for i in range(self.n):
            self.reach[i] = (self.stop(i) - self.x[i]) / self.d[i] if self.d[i] else INFINITY
            first = nq_min(self.reach[i], first)
        for b in range(self.penalty.blocks):
            self.gone[b] = self.vanishing(b)
            first = nq_min(self.gone[b], first)
        for k in range(2 * HALVINGS):
            if alpha > first and (k >= HALVINGS or alpha < 2 * first) and k:
                alpha = first
            change = self.try_step(alpha)
            if change < least:
                least, best = change, alpha
            elif best > 0:
                break
            if alpha <= first and best > 0:
                break
            alpha /= 2
        if not best > 0:
            return False
        self.try_step(best)
        nq_copy(self.n, self.z, self.x)
        nq_axpy(self.n, best, self.Hd, self.gradient)
        nq_combine(self.n, self.n, 1, self.H, self.stride, self.excess, self.gradient)
        return best >= first

    cdef inline double stop(self, int i) noexcept nogil:
        # The first kink or bound in the direction of d.
        cdef double centre = self.penalty.centre[i]
        cdef double end = self.penalty.upper[i] if self.d[i] > 0 else self.penalty.lower[i]
        if self.penalty.is_kinked(i) and (self.x[i] < centre < end or end < centre < self.x[i]):
            return centre
        return end

    cdef inline double vanishing(self, int b) noexcept nogil:
        # The step at which a block with a norm has turned its back on where it was.
        cdef int first = self.penalty.starts[b]
        if not 0 < self.lengths[b] < INFINITY:
            return INFINITY
        cdef double along = nq_dot(self.penalty.starts[b + 1] - first, self.x + first,
                                   self.d + first)
        return -self.lengths[b] ** 2 / along if along < 0 else INFINITY

    cdef double try_step(self, double alpha) noexcept nogil:
        # Set z to x + αd, cut off, and return a bound on the change of the function.
        cdef int b, i, k
        cdef double end, step, growth, cross, cancelled = 0, change = 0
        cdef bint gone
        cdef const double* row
        self.cuts = 0
        for b in range(self.penalty.blocks):
            gone, growth = alpha >= self.gone[b], 0
            for i in range(self.penalty.starts[b], self.penalty.starts[b + 1]):
                step = alpha * self.d[i]
                self.z[i], self.excess[i] = self.x[i] + step, 0
                if not self.wanted[i]:
                    continue
                if gone or alpha >= self.reach[i]:
                    end = 0 if gone else self.stop(i)
                    self.z[i], self.excess[i] = end, end - self.x[i] - step
                    self.cut[self.cuts], self.packed[self.cuts] = i, self.excess[i]
                    self.cuts += 1
                    step = end - self.x[i]
                change += (step * self.rate[i]
                           + alpha * self.Hd[i] * (0.5 * alpha * self.d[i] + self.excess[i]))
                growth += step * (self.x[i] + self.z[i])
            if 0 < self.lengths[b] < INFINITY:
                change += self.penalty.norm[b] * growth / (
                    self.lengths[b] + self.penalty.length(b, self.z)
                )
        for k in range(self.cuts):
            i = self.cut[k]
            row = self.H + <Py_ssize_t>i * self.stride
            cross = gathered_dot(k, row, self.cut, self.packed)
            change += self.excess[i] * (cross + 0.5 * row[i] * self.excess[i])
            cancelled += fabs(self.excess[i]) * sqrt(row[i])
        # Along dependent columns d is vast, and a step that is cut off is a small difference.
        return change + ROUNDING * cancelled * cancelled

    cdef bint sweep(self, const double* allowed) noexcept nogil:
        # Minimise over each block that is not optimal, in turn. Returns whether there was one.
        cdef int b, i, j, _, first, last
        cdef double bound, total
        cdef bint wrong, moved = False
        cdef const double* row
        for b in range(self.penalty.blocks):
            first, last = self.penalty.starts[b], self.penalty.starts[b + 1]
            self.penalty.residual(b, self.x, self.gradient, self.residual)
            wrong, bound = False, DBL_MIN
            for i in range(first, last):
                wrong |= fabs(self.residual[i]) > allowed[i]
            moved |= wrong
            if not wrong:
                continue
            for i in range(first, last):  # Gershgorin's bound on the block's curvature
                row, total = self.H + <Py_ssize_t>i * self.stride, 0
                for j in range(first, last):
                    total += fabs(row[j])
                bound = nq_max(total, bound)
                self.d[i] = 0
            for _ in range(BLOCK_STEPS if last - first > 1 else 1):
                for i in range(first, last):
                    row = self.H + <Py_ssize_t>i * self.stride
                    self.z[i] = self.x[i] + self.d[i] - (
                        self.gradient[i] + nq_dot(last - first, row + first, self.d + first)
                    ) / bound
                self.penalty.prox(b, 1 / bound, self.z)
                for i in range(first, last):
                    self.d[i] = self.z[i] - self.x[i]
            nq_copy(last - first, self.z + first, self.x + first)
            nq_combine(last - first, self.n, 1, self.H + <Py_ssize_t>first * self.stride,
                       self.stride, self.d + first, self.gradient)
        return moved
