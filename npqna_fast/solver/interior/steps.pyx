# distutils: sources = csrc/linalg/dense.c
"""The arithmetic of an interior-point iteration. program.py states the program."""

cimport cython
from libc.math cimport fabs, sqrt

from ...base.buffers cimport Buffers
from ...base.dense cimport nq_axpy, nq_combine, nq_copy, nq_dot, nq_max, nq_min, nq_zero
from ...base.matrix cimport Matrix
from .constants cimport BOUNDARY, NEAREST_BOUNDARY, NO_CURVATURE

import numpy as np


@cython.final
cdef class StackedRows(Buffers):
    cdef Matrix general
    cdef Py_ssize_t n, first, last, count  # the general rows run from ``first`` to ``last``
    cdef const Py_ssize_t* kinked
    cdef const Py_ssize_t* bounded
    cdef const double* signs

    def __init__(self, kinked, Matrix general not None, bounded, signs):
        self.general, self.n, self.first = general, general.columns, len(kinked)
        self.last = self.first + general.rows
        self.count = self.last + len(bounded)
        self.kinked = <const Py_ssize_t*>self.borrow(kinked, len(kinked), sizeof(Py_ssize_t))
        self.bounded = <const Py_ssize_t*>self.borrow(bounded, len(bounded), sizeof(Py_ssize_t))
        self.signs = self.floats(signs, len(bounded))

    def times(self, y):
        cdef Buffers held = Buffers()
        result = np.empty(self.count)
        self.multiply(held.floats(y, self.n), <double*>held.floats(result, self.count))
        return result

    cdef void multiply(self, const double* y, double* out) noexcept:
        cdef Py_ssize_t i
        for i in range(self.first):
            out[i] = y[self.kinked[i]]
        self.general.multiply(y, out + self.first)
        for i in range(self.count - self.last):
            out[self.last + i] = self.signs[i] * y[self.bounded[i]]

    cdef void add_transposed(self, double factor, const double* v, double* total) noexcept:
        cdef Py_ssize_t i
        for i in range(self.first):
            total[self.kinked[i]] += factor * v[i]
        self.general.add_transposed(factor, v + self.first, total)
        for i in range(self.count - self.last):
            total[self.bounded[i]] += factor * self.signs[i] * v[self.last + i]


@cython.final
cdef class PrimalDual(Buffers):
    cdef StackedRows K
    # The numbers of variables, kinks, rows of K, rows of G, equalities and inequalities.
    cdef Py_ssize_t n, k, rows, c, e, count
    cdef const double* offset
    cdef const double* C
    cdef const double* shared
    cdef const double* E
    cdef const double* level
    cdef const double* shares  # (count,) of the gap on the central path
    cdef double* y
    cdef double* s
    cdef double* w
    cdef double* z
    cdef double t
    cdef readonly double gap
    cdef readonly object pi, unmet, unequal, hinges, curvatures, diagonal, border, corner
    cdef object right
    cdef double[::1] pi_, unmet_, unequal_, hinges_, curvatures_, diagonal_, right_
    cdef double[:, ::1] border_, corner_
    cdef double* J       # (c, n)
    cdef double* pull    # (n,) the Lagrangian's gradient without K's part
    cdef double* uneven  # (k,) its gradient in s
    # With a kink's two inequalities a and b: S = 1/(D_a + D_b) and θ = D_b·S.
    cdef double* S
    cdef double* theta
    cdef double* inverse  # (count,) 1/w
    cdef double* D        # (count,) z/w
    # A direction has dz = h − D·dg, where dg is the change of the inequalities.
    cdef double* h
    cdef double* ds
    cdef double* dw
    cdef double* dz
    cdef double* u  # (rows,) scratch

    def __init__(self, StackedRows rows, data, point, double t):
        offset, C, shared, E, level, shares = data
        cdef Py_ssize_t n = rows.n, k = C.shape[1], c = len(shared), e = len(E)
        cdef Py_ssize_t count = k + rows.count + c
        self.K, self.t, self.rows = rows, t, rows.count
        self.n, self.k, self.c, self.e, self.count = n, k, c, e, count
        self.offset, self.C = self.floats(offset, rows.count), self.floats(C, c * k)
        self.shared, self.shares = self.floats(shared, c), self.floats(shares, count)
        self.E, self.level = self.floats(E, e * n), self.floats(level, e)
        self.y, self.s = <double*>self.floats(point[0], n), <double*>self.floats(point[1], k)
        self.w = <double*>self.floats(point[2], count)
        self.z = <double*>self.floats(point[3], count)
        self.pi_ = self.pi = np.zeros(e)
        self.unmet_ = self.unmet = np.empty(count)
        self.unequal_ = self.unequal = np.empty(e)
        self.hinges_ = self.hinges = np.empty(c)
        self.curvatures_ = self.curvatures = np.empty(rows.last - rows.first)
        self.diagonal_ = self.diagonal = np.empty(n)
        self.border_ = self.border = np.zeros((c + e + 1, n))
        self.corner_ = self.corner = np.zeros((c + e + 1, c + e + 1))
        self.right_ = self.right = np.empty(n + c + e + 1)
        self.border[c : c + e] = E
        self.corner[:c, c + e] = self.corner[c + e, :c] = -shared
        self.J, self.pull = self.doubles(c * n), self.doubles(n)
        self.uneven, self.S, self.theta = self.doubles(k), self.doubles(k), self.doubles(k)
        self.inverse, self.D, self.h = self.doubles(count), self.doubles(count), self.doubles(count)
        self.ds, self.dw, self.dz = self.doubles(k), self.doubles(count), self.doubles(count)
        self.u = self.doubles(rows.count)

    def measure(self, const double[::1] G, const double[:, ::1] J):
        cdef Py_ssize_t i, k = self.k, n = self.n, top = k + self.rows
        cdef double* unmet = &self.unmet_[0]
        self.K.multiply(self.y, self.u)
        for i in range(self.rows):
            unmet[k + i] = self.offset[i] - self.u[i] - self.w[k + i]
        for i in range(k):
            unmet[i] = self.s[i] - self.w[i]
            unmet[k + i] += self.s[i]
            self.uneven[i] = -self.z[i] - self.z[k + i]
        nq_combine(self.c, k, 1, self.C, k, self.z + top, self.uneven)
        nq_copy(self.c * n, &J[0, 0], self.J)
        nq_zero(n, self.pull)
        nq_combine(self.c, n, 1, self.J, n, self.z + top, self.pull)
        for i in range(self.c):
            self.hinges_[i] = nq_dot(k, self.C + i * k, self.s)
            unmet[top + i] = self.t * self.shared[i] - G[i] - self.hinges_[i] - self.w[top + i]
        for i in range(self.e):
            self.unequal_[i] = nq_dot(n, self.E + i * n, self.y) - self.level[i]
            nq_axpy(n, self.pi_[i], self.E + i * n, self.pull)
        self.gap = nq_dot(self.count, self.w, self.z)

    def errors(self):
        cdef Py_ssize_t i
        cdef double total = 0
        residual = np.empty(self.n)
        cdef double[::1] out = residual
        nq_copy(self.n, self.pull, &out[0])
        self.K.add_transposed(1, self.z + self.k, &out[0])
        for i in range(self.count):
            total += fabs(self.unmet_[i]) * self.z[i]
        for i in range(self.k):
            total += fabs(self.uneven[i]) * self.s[i]
        return residual, total

    def linearise(self):
        cdef Py_ssize_t a, b, i, k = self.k, n = self.n
        cdef double* D = self.D
        cdef double* u = self.u
        cdef StackedRows K = self.K
        for i in range(self.count):
            self.inverse[i] = 1 / self.w[i]
            D[i] = self.z[i] * self.inverse[i]
        nq_copy(self.rows - k, D + 2 * k, u + k)
        for i in range(k):
            self.S[i] = 1 / (D[i] + D[k + i])
            self.theta[i] = D[k + i] * self.S[i]
            u[i] = D[i] * self.theta[i]
        self.diagonal_[:] = 0
        for i in range(K.first):
            self.diagonal_[K.kinked[i]] += u[i]
        for i in range(K.first, K.last):
            self.curvatures_[i - K.first] = u[i]
        for i in range(K.last, K.count):
            self.diagonal_[K.bounded[i - K.last]] += u[i]
        nq_zero(self.rows, u)
        for a in range(self.c):
            for i in range(k):
                u[i] = self.C[a * k + i] * self.theta[i]
            nq_copy(n, self.J + a * n, &self.border_[a, 0])
            K.add_transposed(1, u, &self.border_[a, 0])
            for i in range(k):
                u[i] = self.C[a * k + i] * self.S[i]
            for b in range(a + 1):
                self.corner_[a, b] = self.corner_[b, a] = -nq_dot(k, u, self.C + b * k)
            self.corner_[a, a] -= 1 / D[k + self.rows + a]

    cdef object direction(self, solve):
        # Return the changes of y, of the multipliers of G and E, and of t. Write ds, dw and dz.
        cdef Py_ssize_t i, k = self.k, n = self.n, c = self.c, top = k + self.rows
        cdef double* right = &self.right_[0]
        cdef const double* unmet = &self.unmet_[0]
        cdef const double* D = self.D
        cdef const double* h = self.h
        cdef double* u = self.u
        cdef double* ds = self.ds
        cdef double* dw = self.dw
        for i in range(self.rows):
            u[i] = self.z[k + i] + h[k + i]
        for i in range(k):
            ds[i] = (h[i] + h[k + i] - self.uneven[i]) * self.S[i]
            u[i] -= D[k + i] * ds[i]
        for i in range(n):
            right[i] = -self.pull[i]
        self.K.add_transposed(-1, u, right)
        for i in range(c):
            right[n + i] = -h[top + i] / D[top + i] - nq_dot(k, self.C + i * k, ds)
        for i in range(self.e):
            right[n + c + i] = -self.unequal_[i]
        right[n + c + self.e] = nq_dot(c, self.shared, self.z + top) - 1
        result = solve(self.right)
        cdef const double[::1] found = result
        self.K.multiply(&found[0], u)
        nq_zero(k, dw)
        nq_combine(c, k, 1, self.C, k, &found[n], dw)
        for i in range(k):
            ds[i] = dw[i] = ds[i] + self.theta[i] * u[i] - self.S[i] * dw[i]
            dw[k + i] = ds[i] - u[i]
        for i in range(k, self.rows):
            dw[k + i] = -u[i]
        for i in range(c):
            dw[top + i] = (h[top + i] - found[n + i]) / D[top + i]
        for i in range(self.count):
            self.dz[i] = h[i] - D[i] * dw[i]
            dw[i] += unmet[i]
        return result

    cdef (double, double) falls(self) noexcept:
        # The largest shares of themselves by which w and z fall.
        cdef Py_ssize_t i
        cdef double primal = 0, dual = 0
        for i in range(self.count):
            primal = nq_max(-self.dw[i] * self.inverse[i], primal)
            if -self.dz[i] > dual * self.z[i]:
                dual = -self.dz[i] / self.z[i]
        return primal, dual

    def step(self, solve, double least_gap, bint together, shorten):
        cdef Py_ssize_t i, n = self.n, count = self.count
        cdef const double* unmet = &self.unmet_[0]
        cdef double primal, dual
        for i in range(count):
            self.h[i] = -self.z[i] - self.D[i] * unmet[i]
        self.direction(solve)
        primal, dual = self.falls()
        cdef double alpha = 1 / nq_max(nq_max(primal, dual), 1)
        cdef double left = 1 - alpha + alpha * alpha * nq_dot(count, self.dw, self.dz) / self.gap
        cdef double centring = nq_min(nq_max(left, 0), 1) ** 3
        cdef double goal = nq_max(centring * self.gap, nq_min(least_gap, self.gap))
        # A prediction that is cut very short says little about the second order.
        alpha = nq_min(alpha, 3 * alpha * alpha)
        for i in range(count):
            self.h[i] += (goal * self.shares[i] - alpha * self.dw[i] * self.dz[i]) * self.inverse[i]
        cdef const double[::1] found = self.direction(solve)
        cdef double share = nq_min(nq_max(1 - centring, BOUNDARY), NEAREST_BOUNDARY)
        primal, dual = self.falls()
        primal, dual = share / nq_max(primal, share), share / nq_max(dual, share)
        if together:
            primal = dual = shorten(np.asarray(found), nq_min(primal, dual))
        nq_axpy(n, primal, &found[0], self.y)
        nq_axpy(self.k, primal, self.ds, self.s)
        nq_axpy(count, primal, self.dw, self.w)
        nq_axpy(count, dual, self.dz, self.z)
        for i in range(self.e):
            self.pi_[i] += dual * found[n + self.c + i]
        self.t += primal * found[n + self.c + self.e]
        return primal * dual > 0


def equilibrate(const double[:, ::1] M, PrimalDual iterate, double ridge):
    cdef Py_ssize_t i, j, n = iterate.n, extra = iterate.c + iterate.e + 1
    cdef double diagonal, largest
    result, factors = np.empty((n + extra, n + extra)), np.empty(n + extra)
    cdef double[:, ::1] out = result
    cdef double[::1] scales = factors
    for i in range(n):
        diagonal = (M[i, i] + iterate.diagonal_[i]) * (1 + ridge) + NO_CURVATURE
        scales[i], out[i, i] = 1 / sqrt(diagonal), 1
        for j in range(i):
            out[i, j] = out[j, i] = M[i, j] * scales[i] * scales[j]
    for i in range(extra):
        largest = sqrt(fabs(iterate.corner_[i, i]))
        for j in range(n + i):
            out[n + i, j] = scales[j] * (
                iterate.border_[i, j] if j < n else iterate.corner_[i, j - n]
            )
            largest = nq_max(fabs(out[n + i, j]), largest)
        scales[n + i] = 1 / largest
        for j in range(n + i):
            out[j, n + i] = out[n + i, j] = out[n + i, j] / largest
        out[n + i, n + i] = iterate.corner_[i, i] / largest / largest
    return result, factors
