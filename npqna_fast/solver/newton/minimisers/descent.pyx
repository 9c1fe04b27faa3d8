# distutils: sources = csrc/linalg/dense.c
"""Block coordinate descent with Anderson acceleration. descent.pyi describes the methods.

A sweep reads the Hessian, or the columns that it is made of, only once. That beats a factor when
the curvature changes at every step, unless the columns are nearly dependent.

The Hessian's spikes V would slow the sweeps, so these minimise the model less ½‖e‖², where
e = Vᵀ(x − origin) − y. After each sweep y takes a share of e, which is the method of multipliers
for that part of the model. It ends with e = 0.
"""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, fabs, sqrt

from ....base.buffers cimport Buffers
from ....base.dense cimport nq_axpy, nq_combine, nq_copy, nq_dot, nq_max, nq_products, nq_zero
from ....base.matrix cimport Matrix
from ...anderson cimport AndersonMixer
from ..constants cimport (
    ANDERSON_DEPTH, ANDERSON_RIDGE, DESCENT_STEPS, FACE_RIDGE, IDLE_SWEEPS, MOST_DIAGONAL_CG,
    RESPONSE_GAIN,
)
from ..regulariser cimport Regulariser

import numpy as np

from ...data.allowance import check_time


cdef inline double sparse_dot(Matrix A, int i, const double* v) noexcept nogil:
    # Four sums, so that each addition need not wait for the one before.
    cdef Py_ssize_t k = A.starts[i], last = A.starts[i + 1]
    cdef double a = 0, b = 0, c = 0, d = 0
    while k + 3 < last:
        a += A.data[k] * v[A.indices[k]]
        b += A.data[k + 1] * v[A.indices[k + 1]]
        c += A.data[k + 2] * v[A.indices[k + 2]]
        d += A.data[k + 3] * v[A.indices[k + 3]]
        k += 4
    while k < last:
        a += A.data[k] * v[A.indices[k]]
        k += 1
    return (a + b) + (c + d)


cdef inline void add_sparse(Matrix A, int i, double factor, double* v) noexcept nogil:
    cdef Py_ssize_t k = A.starts[i], last = A.starts[i + 1]
    cdef const double* data = A.data
    cdef const int* indices = A.indices
    while k + 3 < last:
        v[indices[k]] += factor * data[k]
        v[indices[k + 1]] += factor * data[k + 1]
        v[indices[k + 2]] += factor * data[k + 2]
        v[indices[k + 3]] += factor * data[k + 3]
        k += 4
    while k < last:
        v[indices[k]] += factor * data[k]
        k += 1


@cython.final
cdef class Descent(Buffers):
    cdef int capacity
    cdef Py_ssize_t widest
    # The Hessian. A step d leaves an image: H·d, or matrixᵀ·d if there is a ridge.
    cdef object source
    cdef Matrix matrix
    cdef const double[::1] ridges
    cdef const double* ridge
    cdef int known         # the blocks whose entries below are up to date
    cdef double* entries   # (capacity, widest): each coordinate's row of its block's Hessian
    cdef double* diagonal  # the same, with the ridge and less the spikes
    cdef double* bound     # (blocks,) on the eigenvalues of that
    cdef object finder, held
    cdef int spikes
    cdef const double* V       # (n, spikes)
    cdef const double* shares  # (spikes,) of e that y takes
    # The current call.
    cdef Regulariser penalty
    cdef int n, length     # of x, and of an image
    cdef const double* origin
    cdef const double* slopes  # the gradient there
    # Scratch, each (n,).
    cdef double* gradient
    cdef double* d
    cdef double* z
    cdef double* p
    cdef double* bend      # (blocks,) a norm's Hessian is bend·(I − unit·unitᵀ)
    cdef double* unit
    cdef int* free
    cdef int* due          # (blocks,) the next sweep in which a block at 0 has a turn

    def __init__(self, int capacity, int widest, finder):
        cdef Py_ssize_t n = capacity
        self.capacity, self.widest = capacity, widest
        self.entries, self.diagonal = self.doubles(n * widest), self.doubles(n * widest)
        self.bound, self.finder = self.doubles(n), finder
        self.gradient, self.d, self.z = self.doubles(n), self.doubles(n), self.doubles(n)
        self.p, self.bend, self.unit = self.doubles(n), self.doubles(n), self.doubles(n)
        self.free, self.due = self.integers(n), self.integers(n)

    def use(self, matrix, const double[::1] ridge, bint changed):
        self.source, self.matrix = matrix, Matrix(matrix)
        self.ridges, self.ridge = ridge, NULL
        if ridge is not None:
            self.ridge = &ridge[0]
        if changed:
            self.known = 0

    cdef int attach(self, Regulariser penalty, const double[::1] x) except -1:
        cdef int b
        cdef Py_ssize_t room = self.ridges.shape[0] if self.ridge else self.matrix.columns
        if not penalty.n == x.shape[0] <= min(self.capacity, self.matrix.rows, room):
            raise ValueError("the arrays do not fit the penalty")
        for b in range(penalty.blocks):
            if penalty.starts[b + 1] - penalty.starts[b] > self.widest:
                raise ValueError("a block is too wide")
        self.penalty, self.n, self.origin = penalty, penalty.n, &x[0]
        self.length = self.matrix.columns if self.ridge else self.n
        if self.known != penalty.blocks:
            self.load()
        return 0

    cdef inline void product(self, int b, const double* d, const double* image,
                             double* out) noexcept nogil:
        # A block's entries of H·d, given the image of d.
        cdef int i, first = self.penalty.starts[b], size = self.penalty.starts[b + 1] - first
        cdef Py_ssize_t stride = self.matrix.columns
        if not self.ridge:
            nq_copy(size, image + first, out + first)
            return
        if self.matrix.indices:
            for i in range(first, first + size):
                out[i] = sparse_dot(self.matrix, i, image)
        else:
            nq_products(size, self.length, self.matrix.data + first * stride, stride, image,
                        out + first)
        for i in range(first, first + size):
            out[i] += self.ridge[i] * d[i]

    cdef inline void add_image(self, int first, int last, const double* d,
                               double* image) noexcept nogil:
        cdef Py_ssize_t i, stride = self.matrix.columns
        if not self.matrix.indices:
            nq_combine(last - first, self.length, 1, self.matrix.data + first * stride, stride,
                       d + first, image)
            return
        for i in range(first, last):
            if d[i] != 0:
                add_sparse(self.matrix, i, d[i], image)

    cdef int load(self) except -1:
        cdef int b, i
        cdef double[::1] zeros = np.zeros(self.length), own = np.empty(self.n)
        for b in range(self.penalty.blocks):
            if b >= self.known:
                self.load_block(b, &zeros[0])
            for i in range(self.penalty.starts[b], self.penalty.starts[b + 1]):
                own[i] = self.entries[i * self.widest + i - self.penalty.starts[b]]
        self.finder.find(self.times, np.asarray(own))
        self.known = self.penalty.blocks
        return 0

    cdef int flatten(self, moving) except -1:
        cdef int b
        cdef Buffers held = Buffers()
        V, shares = self.finder.excess(moving)
        self.spikes, self.held = len(shares), held
        self.V, self.shares = held.floats(V, V.size), held.floats(shares, self.spikes)
        for b in range(self.penalty.blocks):
            self.flatten_block(b)
        return 0

    def times(self, vectors):
        if not self.ridge:
            return self.source[: self.n, : self.n] @ vectors
        if not self.matrix.indices:
            return self.source @ (vectors.T @ self.source).T
        rows = np.ascontiguousarray(vectors.T)
        return np.array([self.matrix.times(self.matrix.transposed_times(v)) for v in rows]).T

    cdef void load_block(self, int b, double* zeros) noexcept nogil:
        cdef Py_ssize_t i, j, first = self.penalty.starts[b], last = self.penalty.starts[b + 1]
        cdef double entry
        cdef const double* row
        for i in range(first, last):
            if self.matrix.indices:
                row = self.matrix.data + self.matrix.starts[i]
                entry = nq_dot(self.matrix.starts[i + 1] - self.matrix.starts[i], row, row)
                if i > first:
                    self.matrix.add_row(i, 1, zeros)
                row = zeros
            else:
                row = self.matrix.data + i * self.matrix.columns
                entry = nq_dot(self.length, row, row) if self.ridge else row[i]
            self.entries[i * self.widest + i - first] = entry
            for j in range(first, i):
                entry = self.matrix.row_dot(j, row) if self.ridge else row[j]
                self.entries[i * self.widest + j - first] = entry
                self.entries[j * self.widest + i - first] = entry
            if self.matrix.indices and i > first:
                self.matrix.add_row(i, -1, zeros)

    cdef void flatten_block(self, int b) noexcept nogil:
        cdef Py_ssize_t i, j, first = self.penalty.starts[b], last = self.penalty.starts[b + 1]
        cdef Py_ssize_t place, k = self.spikes
        cdef double total
        self.bound[b] = DBL_MIN
        for i in range(first, last):
            total = 0
            for j in range(first, last):
                place = i * self.widest + j - first
                self.diagonal[place] = self.entries[place] - nq_dot(k, self.V + i * k,
                                                                    self.V + j * k)
                if self.ridge and i == j:
                    self.diagonal[place] += self.ridge[i]
                total += fabs(self.diagonal[place])
            self.bound[b] = nq_max(total, self.bound[b])  # Gershgorin's

    # Descent. A state is a point, the image of the step that led to it, and e.

    def minimise(self, Regulariser penalty, double[::1] x, const double[::1] gradient,
                 const double[::1] allowed, int most):
        self.attach(penalty, x)
        self.flatten(self.find_moving(&gradient[0]))
        cdef int b, turn, size = self.n + self.length + self.spikes
        cdef double worst = INFINITY, goal = 1
        cdef AndersonMixer anderson = AndersonMixer(
            self.n + self.spikes, size, ANDERSON_DEPTH, ANDERSON_RIDGE
        )
        cdef double[:, ::1] states = np.zeros((4, size))
        cdef double* state = &states[0, 0]
        cdef double* trial = &states[1, 0]
        cdef double* first = &states[2, 0]
        cdef double* step = &states[3, 0]
        self.slopes = &gradient[0]
        nq_copy(self.n, self.origin, state)
        nq_copy(self.n, self.origin, first)
        for b in range(penalty.blocks):
            self.due[b] = self.rest(b, state, self.slopes)
        for turn in range(most):
            check_time()
            with nogil:
                if turn and anderson.extrapolate(step, state, trial):
                    if self.change(state, trial) + self.spike_change(state, trial) < 0:
                        state, trial = trial, state
                # Blocks that were each optimal in turn may, by their moves together, be so no more.
                if self.sweep(state, &allowed[0], turn, step) <= goal:
                    worst = self.worst_residual(state, &allowed[0])
                    goal /= 2
            if worst <= 1:
                break
        if worst <= 1 or self.change(first, state) < 0:
            nq_copy(self.n, state, &x[0])
        return worst <= 1

    cdef object find_moving(self, const double* gradient):
        # Marks the blocks that are not held at the origin.
        cdef int b, i
        cdef bint moves
        marks = np.zeros(self.n)
        cdef double[::1] out = marks
        self.find_free()
        for b in range(self.penalty.blocks):
            self.penalty.residual(b, self.origin, gradient, self.z)
            moves = False
            for i in range(self.penalty.starts[b], self.penalty.starts[b + 1]):
                moves |= self.free[i] or self.z[i] != 0
            for i in range(self.penalty.starts[b], self.penalty.starts[b + 1]):
                out[i] = moves
        return marks

    cdef int rest(self, int b, const double* x, const double* gradient) noexcept nogil:
        # The sweeps that a block at 0 sits out: the further it is from moving, the more.
        cdef int i = self.penalty.starts[b]
        cdef double margin = 0
        if not (self.ridge and self.is_zero(b, x)):
            return 0
        if self.penalty.norm[b] > 0:
            margin = 1 - self.penalty.length(b, gradient) / self.penalty.norm[b]
        elif self.penalty.centre[i] == 0 and self.penalty.is_kinked(i):
            margin = 1 - (gradient[i] / self.penalty.left[i] if gradient[i] > 0
                          else -gradient[i] / self.penalty.right[i])
        return <int>(IDLE_SWEEPS * margin) if margin > 0 else 0

    cdef inline bint is_zero(self, int b, const double* x) noexcept nogil:
        cdef int i
        for i in range(self.penalty.starts[b], self.penalty.starts[b + 1]):
            if x[i] != 0:
                return False
        return True

    cdef inline void find_gradient(self, int b, const double* x) noexcept nogil:
        cdef int i
        for i in range(self.penalty.starts[b], self.penalty.starts[b + 1]):
            self.d[i] = x[i] - self.origin[i]
        self.product(b, self.d, x + self.n, self.gradient)
        for i in range(self.penalty.starts[b], self.penalty.starts[b + 1]):
            self.gradient[i] += self.slopes[i]

    cdef double worst_residual(self, const double* x, const double* allowed) noexcept nogil:
        cdef int b, i
        cdef double worst = 0
        for b in range(self.penalty.blocks):
            self.find_gradient(b, x)
            self.penalty.residual(b, x, self.gradient, self.z)
            for i in range(self.penalty.starts[b], self.penalty.starts[b + 1]):
                if self.z[i] != 0:
                    self.due[b], worst = 0, nq_max(fabs(self.z[i]) / allowed[i], worst)
        return worst

    cdef double sweep(self, double* x, const double* allowed, int turn,
                      double* step) noexcept nogil:
        # Returns the worst residual of a block when its turn came. ``step`` gets the moves, in
        # units of the curvature.
        cdef int b, i, j, first, last, k = self.spikes
        cdef double root, t, worst = 0
        cdef double* e = x + self.n + self.length
        cdef bint still
        nq_zero(self.n, step)
        for b in range(self.penalty.blocks):
            first, last = self.penalty.starts[b], self.penalty.starts[b + 1]
            if turn < self.due[b] and self.is_zero(b, x):
                continue
            if last - first == 1 and self.ridge and self.penalty.norm[b] == 0:
                worst = nq_max(self.move_alone(b, x, turn, step) / allowed[first], worst)
                continue
            self.find_gradient(b, x)
            for i in range(first, last if k else first):
                self.gradient[i] -= nq_dot(k, self.V + i * k, e)
            self.penalty.residual(b, x, self.gradient, self.z)
            still = True
            for i in range(first, last):
                still &= self.z[i] == 0
                if fabs(self.z[i]) > worst * allowed[i]:
                    worst = fabs(self.z[i]) / allowed[i]
                self.d[i] = 0
            if still:
                self.due[b] = turn + 1 + (turn + 1) * self.rest(b, x, self.gradient) // 2
                continue
            t, root = 1 / self.bound[b], sqrt(self.bound[b])
            for j in range(DESCENT_STEPS if last - first > 1 else 1):
                nq_copy(last - first, self.gradient + first, self.z + first)
                if j:
                    nq_combine(last - first, last - first, 1, self.diagonal + first * self.widest,
                               self.widest, self.d + first, self.z + first)
                for i in range(first, last):
                    self.z[i] = x[i] + self.d[i] - t * self.z[i]
                self.penalty.prox(b, t, self.z)
                for i in range(first, last):
                    self.d[i] = self.z[i] - x[i]
            for i in range(first, last):
                x[i], step[i] = self.z[i], root * self.d[i]
                nq_axpy(k, self.d[i], self.V + i * k, e)
            self.add_image(first, last, self.d, x + self.n)
        for i in range(k):
            step[self.n + i] = sqrt(self.shares[i]) * e[i]
            e[i] *= 1 - self.shares[i]
        return worst

    cdef inline double move_alone(self, int b, double* x, int turn, double* step) noexcept nogil:
        # The turn of a block of one coordinate. Returns its move times its curvature, which is its
        # residual unless a kink or a bound is near.
        cdef int j, i = self.penalty.starts[b], k = self.spikes
        cdef double* image = x + self.n
        cdef double* e = image + self.length
        cdef double move, z, t = 1 / self.bound[b]
        cdef double g = self.slopes[i] + self.ridge[i] * (x[i] - self.origin[i])
        g += sparse_dot(self.matrix, i, image) if self.matrix.indices else (
            self.matrix.row_dot(i, image)
        )
        for j in range(k):
            g -= self.V[i * k + j] * e[j]
        z = self.penalty.shrunk(i, t, x[i] - t * g)
        move = z - x[i]
        if move == 0:
            self.gradient[i] = g
            self.due[b] = turn + 1 + (turn + 1) * self.rest(b, x, self.gradient) // 2
            return 0
        x[i], step[i] = z, sqrt(self.bound[b]) * move
        for j in range(k):
            e[j] += move * self.V[i * k + j]
        if self.matrix.indices:
            add_sparse(self.matrix, i, move, image)
        else:
            self.matrix.add_row(i, move, image)
        return fabs(move) * self.bound[b]

    cdef double spike_change(self, const double* x, const double* y) noexcept nogil:
        # What turns ``change`` into that of the sweeps' own function, plus a price on e.
        cdef int i, first = self.n + self.length
        cdef double total = 0
        for i in range(first, first + self.spikes):
            total += (self.shares[i - first] - 0.5) * (y[i] - x[i]) * (x[i] + y[i])
        return total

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
        self.flatten(np.ones(self.n))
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

    cdef void solve(self, const double* v, double* image) noexcept nogil:
        # d = M⁻¹v by conjugate gradients, until v·d stops growing. Each block's bound stands for
        # its part of H in the preconditioner.
        cdef int b, i, _, first, last, n = self.n
        cdef double along, before, length, now = INFINITY, gain = INFINITY, total = 0
        cdef double* r = self.gradient
        cdef double* p = self.p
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
        self.add_image(0, self.n, p, image)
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
