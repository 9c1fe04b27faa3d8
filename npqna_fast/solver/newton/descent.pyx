# distutils: sources = csrc/linalg/dense.c
"""Block coordinate descent with Anderson acceleration. descent.pyi describes the methods.

A sweep reads the Hessian, or the columns that it is made of, only once. That beats a factor when
norms change the curvature at every step, unless the columns are nearly dependent.
"""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, fabs, sqrt

from ...base.buffers cimport Buffers
from ...base.dense cimport (
    nq_axpy, nq_backward, nq_cholesky_row, nq_combine, nq_copy, nq_dot, nq_forward, nq_max,
    nq_products, nq_zero,
)
from .constants cimport (
    ANDERSON_DEPTH, ANDERSON_RIDGE, DESCENT_STEPS, FACE_RIDGE, IDLE_SWEEPS, MOST_DIAGONAL_CG,
    RESPONSE_GAIN,
)
from .regulariser cimport Regulariser

import numpy as np

from ..data.allowance import check_time


@cython.final
cdef class Anderson(Buffers):
    """Extrapolates a fixed-point iteration from its latest results and steps (Walker and Ni)."""

    cdef int n, size      # of a step, and of a result
    cdef int seen
    cdef double* steps    # (ANDERSON_DEPTH + 1, n): differences, and then the latest
    cdef double* results  # (ANDERSON_DEPTH + 1, size)
    cdef double gram[ANDERSON_DEPTH * ANDERSON_DEPTH]

    def __init__(self, int n, int size):
        cdef Py_ssize_t rows = ANDERSON_DEPTH + 1
        self.n, self.size = n, size
        self.steps = <double*>self.floats(np.empty(rows * n), rows * n)
        self.results = <double*>self.floats(np.empty(rows * size), rows * size)

    cdef bint extrapolate(self, const double* step, const double* result,
                          double* out) noexcept nogil:
        cdef Py_ssize_t j, k, n = self.n, depth = ANDERSON_DEPTH
        cdef int count = min(self.seen, depth), slot = (self.seen + depth - 1) % depth
        cdef double factor[ANDERSON_DEPTH * ANDERSON_DEPTH]
        cdef double shares[ANDERSON_DEPTH]
        self.record(self.steps, n, slot, step)
        self.record(self.results, self.size, slot, result)
        self.seen += 1
        for k in range(count):
            self.gram[k * depth + slot] = self.gram[slot * depth + k] = nq_dot(
                n, self.steps + k * n, self.steps + slot * n
            )
            shares[k] = nq_dot(n, self.steps + k * n, step)
        for k in range(count):
            for j in range(k + 1):
                factor[k * depth + j] = self.gram[k * depth + j]
            factor[k * depth + k] *= 1 + ANDERSON_RIDGE
            nq_cholesky_row(k, factor, depth)
        nq_forward(count, factor, depth, shares)
        nq_backward(count, factor, depth, shares)
        nq_copy(self.size, result, out)
        nq_combine(count, self.size, -1, self.results, self.size, shares, out)
        return count > 0

    cdef void record(self, double* table, Py_ssize_t size, int slot,
                     const double* now) noexcept nogil:
        cdef Py_ssize_t i
        cdef double* latest = table + ANDERSON_DEPTH * size
        for i in range(size if self.seen else 0):
            table[slot * size + i] = now[i] - latest[i]
        nq_copy(size, now, latest)


@cython.final
cdef class Descent(Buffers):
    cdef int capacity
    cdef Py_ssize_t widest
    # The Hessian. A step d leaves an image: H·d, or matrixᵀ·d if there is a ridge.
    cdef const double[:, ::1] source
    cdef const double[::1] ridges
    cdef const double* matrix
    cdef const double* ridge
    cdef Py_ssize_t stride
    cdef double* diagonal  # (capacity, widest): each coordinate's row of its block's Hessian
    cdef double* bound     # (blocks,) on that Hessian's eigenvalues, or 0 until it is known
    # The current call.
    cdef Regulariser penalty
    cdef int n, length     # of x, and of an image
    cdef const double* origin
    cdef const double* slopes  # the gradient there
    # Scratch, each (n,).
    cdef double* gradient
    cdef double* d
    cdef double* z
    cdef double* step      # of the last sweep, in units of the curvature
    cdef double* bend      # (blocks,) a norm's Hessian is bend·(I − unit·unitᵀ)
    cdef double* unit
    cdef int* free
    cdef int* due          # (blocks,) the next sweep in which a group at 0 has a turn

    def __init__(self, int capacity, int widest):
        cdef Py_ssize_t n = capacity
        self.capacity, self.widest = capacity, widest
        self.diagonal, self.bound = self.doubles(n * widest), self.doubles(n)
        self.gradient, self.d, self.z = self.doubles(n), self.doubles(n), self.doubles(n)
        self.step, self.bend, self.unit = self.doubles(n), self.doubles(n), self.doubles(n)
        self.free, self.due = self.integers(n), self.integers(n)

    def use(self, const double[:, ::1] matrix, const double[::1] ridge, bint changed):
        self.source, self.matrix, self.stride = matrix, &matrix[0, 0], matrix.shape[1]
        self.ridges, self.ridge = ridge, NULL
        if ridge is not None:
            self.ridge = &ridge[0]
        if changed:
            nq_zero(self.capacity, self.bound)

    cdef int attach(self, Regulariser penalty, const double[::1] x) except -1:
        cdef int b
        cdef Py_ssize_t room = self.ridges.shape[0] if self.ridge else self.stride
        if not penalty.n == x.shape[0] <= min(self.capacity, self.source.shape[0], room):
            raise ValueError("the arrays do not fit the penalty")
        for b in range(penalty.blocks):
            if penalty.starts[b + 1] - penalty.starts[b] > self.widest:
                raise ValueError("a block is too wide")
        self.penalty, self.n, self.origin = penalty, penalty.n, &x[0]
        self.length = self.stride if self.ridge else self.n
        return 0

    cdef void product(self, int b, const double* d, const double* image,
                      double* out) noexcept nogil:
        # A block's entries of H·d, given the image of d.
        cdef int i, first = self.penalty.starts[b], size = self.penalty.starts[b + 1] - first
        if not self.ridge:
            nq_copy(size, image + first, out + first)
            return
        nq_products(size, self.length, self.matrix + first * self.stride, self.stride, image,
                    out + first)
        for i in range(first, first + size):
            out[i] += self.ridge[i] * d[i]

    cdef void load_block(self, int b) noexcept nogil:
        cdef Py_ssize_t i, j, first = self.penalty.starts[b], last = self.penalty.starts[b + 1]
        cdef double entry, total
        cdef const double* row
        for i in range(first, last):
            row = self.matrix + i * self.stride
            for j in range(first, i + 1):
                if self.ridge:
                    entry = nq_dot(self.length, row, self.matrix + j * self.stride)
                    entry += (i == j) * self.ridge[i]
                else:
                    entry = row[j]
                self.diagonal[i * self.widest + j - first] = entry
                self.diagonal[j * self.widest + i - first] = entry
        self.bound[b] = DBL_MIN
        for i in range(first, last):  # Gershgorin's
            total = 0
            for j in range(last - first):
                total += fabs(self.diagonal[i * self.widest + j])
            self.bound[b] = nq_max(total, self.bound[b])

    # Descent. A state is a point, followed by the image of the step that led to it.

    def minimise(self, Regulariser penalty, double[::1] x, const double[::1] gradient,
                 const double[::1] allowed, int most):
        self.attach(penalty, x)
        cdef int b, turn, size = self.n + self.length
        cdef bint settled = False
        cdef Anderson anderson = Anderson(self.n, size)
        cdef double[:, ::1] states = np.zeros((2, size))
        cdef double* state = &states[0, 0]
        cdef double* trial = &states[1, 0]
        self.slopes = &gradient[0]
        nq_copy(self.n, self.origin, state)
        for b in range(penalty.blocks):
            self.due[b] = self.rest(b, state, self.slopes)
        for turn in range(most):
            check_time()
            with nogil:
                if turn and anderson.extrapolate(self.step, state, trial):
                    if self.change(state, trial) < 0:
                        state, trial = trial, state
                settled = self.sweep(state, &allowed[0], turn)
            if settled:
                break
        nq_copy(self.n, state, &x[0])
        return settled

    cdef int rest(self, int b, const double* x, const double* gradient) noexcept nogil:
        # The sweeps that a group at 0 sits out: the further it is from moving, the more.
        if not (self.ridge and self.penalty.norm[b] > 0 and self.penalty.length(b, x) == 0):
            return 0
        cdef double margin = 1 - self.penalty.length(b, gradient) / self.penalty.norm[b]
        return <int>(IDLE_SWEEPS * margin) if margin > 0 else 0

    cdef bint sweep(self, double* x, const double* allowed, int turn) noexcept nogil:
        # Returns whether each block that had a turn was optimal when it came.
        cdef int b, i, _, first, last
        cdef double root, t
        cdef double* image = x + self.n
        cdef bint still, settled = True
        nq_zero(self.n, self.step)
        for b in range(self.penalty.blocks):
            first, last = self.penalty.starts[b], self.penalty.starts[b + 1]
            if turn < self.due[b] and self.penalty.length(b, x) == 0:
                continue
            for i in range(first, last):
                self.d[i] = x[i] - self.origin[i]
            self.product(b, self.d, image, self.gradient)
            for i in range(first, last):
                self.gradient[i] += self.slopes[i]
            self.penalty.residual(b, x, self.gradient, self.z)
            still = True
            for i in range(first, last):
                still &= self.z[i] == 0
                settled &= fabs(self.z[i]) <= allowed[i]
                self.d[i] = 0
            if still:
                self.due[b] = turn + 1 + (turn + 1) * self.rest(b, x, self.gradient) // 2
                continue
            if self.bound[b] == 0:
                self.load_block(b)
            t = 1 / self.bound[b]
            for _ in range(DESCENT_STEPS if last - first > 1 else 1):
                nq_copy(last - first, self.gradient + first, self.z + first)
                nq_combine(last - first, last - first, 1, self.diagonal + first * self.widest,
                           self.widest, self.d + first, self.z + first)
                for i in range(first, last):
                    self.z[i] = x[i] + self.d[i] - t * self.z[i]
                self.penalty.prox(b, t, self.z)
                for i in range(first, last):
                    self.d[i] = self.z[i] - x[i]
            root = sqrt(self.bound[b])
            for i in range(first, last):
                x[i], self.step[i] = self.z[i], root * self.d[i]
            nq_combine(last - first, self.length, 1, self.matrix + first * self.stride,
                       self.stride, self.d + first, image)
        return settled

    cdef double change(self, const double* x, const double* y) noexcept nogil:
        # Of the function between two states, in a form that cancellation does not spoil.
        cdef int b, i, n = self.n
        cdef double move, growth, mean, total = 0
        for b in range(self.penalty.blocks):
            growth = 0
            for i in range(self.penalty.starts[b], self.penalty.starts[b + 1]):
                if not self.penalty.lower[i] <= y[i] <= self.penalty.upper[i]:
                    return INFINITY
                move = y[i] - x[i]
                if self.ridge:
                    mean = self.ridge[i] * (x[i] + 0.5 * move - self.origin[i])
                else:
                    mean = 0.5 * (x[n + i] + y[n + i])
                total += move * (self.slopes[i] + mean) + self.penalty.rise(i, x[i], y[i])
                growth += move * (x[i] + y[i])
            if growth != 0 and self.penalty.norm[b] > 0:
                total += self.penalty.norm[b] * growth / (
                    self.penalty.length(b, x) + self.penalty.length(b, y)
                )
        for i in range(n, n + self.length if self.ridge else n):
            total += 0.5 * (y[i] - x[i]) * (x[i] + y[i])
        return total

    # The Hessian M of the whole function, on the free coordinates.

    def responses(self, Regulariser penalty, const double[::1] x, const double[:, ::1] jacobian):
        cdef int c, k, count = jacobian.shape[0]
        self.attach(penalty, x)
        self.find_free()
        result = np.empty((count, count))
        cdef double[:, ::1] out = result
        cdef double[::1] image = np.empty(self.length)
        for c in range(count):
            self.solve(&jacobian[c, 0], &image[0])
            for k in range(c + 1):
                out[c, k] = out[k, c] = nq_dot(self.n, &jacobian[k, 0], self.d)
        return result

    cdef void find_free(self) noexcept nogil:
        cdef int b, i
        cdef double length
        for b in range(self.penalty.blocks):
            length = self.penalty.length(b, self.origin) if self.penalty.norm[b] > 0 else INFINITY
            self.bend[b] = self.penalty.norm[b] / length if length > 0 else 0
            for i in range(self.penalty.starts[b], self.penalty.starts[b + 1]):
                self.free[i] = length > 0 and self.penalty.is_free(i, self.origin[i])
                self.unit[i] = self.origin[i] / length if self.free[i] else 0
                if self.free[i] and self.bound[b] == 0:
                    self.load_block(b)

    cdef void solve(self, const double* v, double* image) noexcept nogil:
        # d = M⁻¹v by conjugate gradients, until v·d stops growing. Each block's bound stands for
        # its part of H in the preconditioner.
        cdef int b, i, _, first, last, n = self.n
        cdef double along, before, length, now = INFINITY, gain = INFINITY, total = 0
        cdef double* r = self.gradient
        cdef double* p = self.step
        for i in range(n):
            r[i], self.d[i], p[i] = v[i] * self.free[i], 0, 0
        for _ in range(MOST_DIAGONAL_CG):
            for b in range(self.penalty.blocks):
                first, last = self.penalty.starts[b], self.penalty.starts[b + 1]
                along = self.bend[b] * nq_dot(last - first, self.unit + first, r + first)
                for i in range(first, last):
                    self.z[i] = 0 if not self.free[i] else (
                        (r[i] + along * self.unit[i] / self.bound[b])
                        / (self.bound[b] + self.bend[b])
                    )
            before, now = now, nq_dot(n, r, self.z)
            if now == 0:
                return
            for i in range(n):
                p[i] = self.z[i] + now / before * p[i]
            self.multiply(p, image, self.z)
            length = now / nq_dot(n, p, self.z)
            if not 0 < length < INFINITY:
                return
            nq_axpy(n, length, p, self.d)
            nq_axpy(n, -length, self.z, r)
            total += length * now
            if gain + length * now <= RESPONSE_GAIN * total:
                return
            gain = length * now

    cdef void multiply(self, const double* p, double* image, double* out) noexcept nogil:
        cdef int b, i, first, last
        cdef double along
        nq_zero(self.length, image)
        nq_combine(self.n, self.length, 1, self.matrix, self.stride, p, image)
        for b in range(self.penalty.blocks):
            first, last = self.penalty.starts[b], self.penalty.starts[b + 1]
            along = nq_dot(last - first, self.unit + first, p + first)
            if self.bend[b] > 0 or self.penalty.norm[b] == 0:
                self.product(b, p, image, out)
            for i in range(first, last):
                out[i] = 0 if not self.free[i] else (
                    out[i] + FACE_RIDGE * self.bound[b] * p[i]
                    + self.bend[b] * (p[i] - along * self.unit[i])
                )
