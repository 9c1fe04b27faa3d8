# distutils: sources = csrc/linalg/dense.c
"""Separable kinks, norms and bounds. regulariser.pyi describes the methods."""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, fabs, sqrt

from ...base.buffers cimport Buffers
from ...base.dense cimport nq_combine, nq_max, nq_min, nq_zero
from .constants cimport ROUNDING, SHARED_SLOPE

import numpy as np


@cython.final
cdef class Regulariser(Buffers):
    def __init__(self, starts, centre, lower, upper, left, right, norms):
        cdef Py_ssize_t n = len(centre), m = len(left), blocks = len(starts) - 1
        self.n, self.m, self.blocks = n, m, blocks
        self.starts = <const int*>self.borrow(starts, blocks + 1, sizeof(int))
        self.centre = self.floats(centre, n)
        self.lower, self.upper = self.floats(lower, n), self.floats(upper, n)
        self.lefts, self.rights = self.floats(left, m * n), self.floats(right, m * n)
        self.norms = self.floats(norms, m * blocks)
        self.left, self.right, self.norm = self.doubles(n), self.doubles(n), self.doubles(blocks)
        self.offsets, self.slopes = starts, np.zeros(n)
        self.size = <double*>self.floats(self.slopes, n)

    cpdef mix(self, const double[::1] weights):
        cdef int b, i
        cdef double share
        nq_zero(self.n, self.left)
        nq_zero(self.n, self.right)
        nq_zero(self.blocks, self.norm)
        nq_combine(self.m, self.n, 1, self.lefts, self.n, &weights[0], self.left)
        nq_combine(self.m, self.n, 1, self.rights, self.n, &weights[0], self.right)
        nq_combine(self.m, self.blocks, 1, self.norms, self.blocks, &weights[0], self.norm)
        for b in range(self.blocks):
            share = self.norm[b] and self.norm[b] / sqrt(self.starts[b + 1] - self.starts[b])
            for i in range(self.starts[b], self.starts[b + 1]):
                self.size[i] = nq_max(self.left[i], self.right[i]) + share

    def add(self, const double[::1] x, double[::1] values, double[:, ::1] jacobian):
        cdef Py_ssize_t b, i, j, n = self.n
        cdef double length, weight, u, slope
        for b in range(self.blocks):
            length = self.length(b, &x[0])
            for j in range(self.m):
                weight = self.norms[j * self.blocks + b]
                values[j] += weight * length
                for i in range(self.starts[b], self.starts[b + 1]):
                    u = x[i] - self.centre[i]
                    if u == 0:
                        continue
                    slope = self.rights[j * n + i] if u > 0 else -self.lefts[j * n + i]
                    values[j] += slope * u
                    if jacobian is not None:
                        jacobian[j, i] += slope + (weight * u / length if weight > 0 else 0)

    def judge(self, const double[::1] weights, const double[::1] x,
              const double[:, ::1] jacobian, const double[:, ::1] roots, const double[::1] sizes,
              double accuracy):
        cdef Py_ssize_t i, j, n = self.n
        cdef double ratio, reach, floor, largest = 0, noise = 0, worst = 0
        self.mix(weights)
        table = np.zeros((4, n))
        cdef double[:, ::1] rows = table
        cdef double* gradient = &rows[0, 0]
        cdef double* residual = &rows[1, 0]
        cdef double* allowed = &rows[2, 0]
        cdef double* root = &rows[3, 0]
        for j in range(self.m):
            reach = sizes[j]
            for i in range(n):
                gradient[i] += weights[j] * jacobian[j, i]
                allowed[i] += weights[j] * fabs(jacobian[j, i])
                root[i] += weights[j] * roots[j, i] * roots[j, i]
                reach += roots[j, i] * fabs(x[i])
            noise += sqrt(weights[j]) * reach
        for i in range(n):
            allowed[i], root[i] = allowed[i] + self.size[i], sqrt(root[i])
            if root[i] > 0:
                largest = nq_max(allowed[i] / root[i], largest)
        floor = accuracy * SHARED_SLOPE * largest + ROUNDING * noise
        for j in range(self.blocks):
            self.residual(j, &x[0], gradient, residual)
        for i in range(n):
            allowed[i] = accuracy * allowed[i] + floor * root[i] + DBL_MIN
            ratio = fabs(residual[i]) / allowed[i]
            worst = nq_max(ratio, worst) if ratio == ratio else INFINITY
        return table[0], table[1], table[2], floor, worst

    def proximal(self, const double[::1] steps, v):
        cdef int b
        result = np.array(v)
        cdef double[::1] out = result
        if not len(steps) == len(out) == self.n:
            raise ValueError("the arrays do not fit the penalty")
        for b in range(self.blocks):
            self.prox(b, steps[self.starts[b]], &out[0])
        return result

    def bends(self, const double[::1] x):
        cdef int b, i
        cdef double length
        table = np.zeros((2, self.n))
        cdef double[:, ::1] out = table
        for b in range(self.blocks):
            length = self.length(b, &x[0]) if self.norm[b] > 0 else INFINITY
            for i in range(self.starts[b], self.starts[b + 1]):
                out[0, i] = INFINITY
                if length > 0 and self.is_free(i, x[i]):
                    out[0, i], out[1, i] = self.norm[b] / length, x[i] / length
        return table[0], table[1]

    def extrapolated(self, const double[::1] x, const double[::1] earlier, double share):
        cdef int b, i
        cdef double guess
        cdef bint held
        if not len(earlier) <= len(x) == self.n:
            raise ValueError("the arrays do not fit the penalty")
        result = np.array(x)
        cdef double[::1] out = result
        for b in range(self.blocks):
            held = self.norm[b] > 0 and self.length(b, &x[0]) == 0
            for i in range(self.starts[b], self.starts[b + 1]):
                if held or not self.is_free(i, x[i]):
                    continue
                guess = x[i] + share * (x[i] - (earlier[i] if i < earlier.shape[0] else 0))
                if self.is_kinked(i) and (guess - self.centre[i]) * (x[i] - self.centre[i]) < 0:
                    guess = self.centre[i]
                out[i] = nq_min(nq_max(guess, self.lower[i]), self.upper[i])
        return result

    def count_idle(self, const double[::1] x):
        cdef int b, count = 0
        for b in range(self.blocks):
            count += self.length(b, &x[0]) == 0
        return count

    def free(self, const double[::1] x):
        cdef int b, i
        cdef bint held
        result = np.empty(self.n, np.uint8)
        cdef unsigned char[::1] out = result
        for b in range(self.blocks):
            held = self.norm[b] > 0 and self.length(b, &x[0]) == 0
            for i in range(self.starts[b], self.starts[b + 1]):
                out[i] = not held and self.is_free(i, x[i])
        return result.view(bool)
