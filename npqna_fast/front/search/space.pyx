"""The box that is searched, with its discrete variables and the points already taken."""

cimport cython
from libc.math cimport log1p
from libc.string cimport memcpy

from ...sampling.draws cimport below, scramble, uniform

import numpy as np


@cython.final
cdef class Space(Buffers):
    def __init__(self, lower, upper, allowed, uint64_t seed):
        cdef Py_ssize_t i, n = len(lower)
        self.n, self.state = n, scramble(seed)
        self.lower, self.upper = self.floats(lower, n), self.floats(upper, n)
        self.free, self.choices = self.integers(n), self.integers(n)
        self.allowed = <const double**>self.doubles(n)
        for i in range(n):
            if allowed is not None and allowed[i] is not None:
                values = np.ascontiguousarray(allowed[i], float)
                if not len(values):
                    raise ValueError("a discrete variable needs an allowed value")
                self.choices[i], self.allowed[i] = len(values), self.floats(values, len(values))
            if self.lower[i] < self.upper[i] and self.choices[i] != 1:
                self.free[self.free_count] = i
                self.free_count += 1
        self.claimed = np.zeros(8192, np.uint64)

    cdef Py_ssize_t place(self, Py_ssize_t i, double value) noexcept nogil:
        cdef const double* values = self.allowed[i]
        cdef Py_ssize_t low = 0, high = self.choices[i] - 1, middle
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if values[middle] <= value else (low, middle)
        return low if value - values[low] <= values[high] - value else high

    cdef double snap(self, Py_ssize_t i, double value) noexcept nogil:
        if self.allowed[i]:
            return self.allowed[i][self.place(i, value)]
        return min(max(value, self.lower[i]), self.upper[i])

    cdef double move(self, Py_ssize_t i, double origin, double value) noexcept nogil:
        if not self.allowed[i]:
            return self.snap(i, value)
        cdef Py_ssize_t k = self.place(i, value)
        if self.allowed[i][k] == origin:
            k += 1 if value > origin else -1
        return self.allowed[i][min(max(k, 0), self.choices[i] - 1)]

    cdef double at(self, Py_ssize_t i, double share) noexcept nogil:
        if self.allowed[i]:
            return self.allowed[i][min(<int>(share * self.choices[i]), self.choices[i] - 1)]
        return self.snap(i, (1 - share) * self.lower[i] + share * self.upper[i])

    cdef int claim(self, const double* x) except -1:
        cdef uint64_t key = 0, bits = 0
        cdef double value
        cdef Py_ssize_t i
        cdef uint64_t[::1] old
        for i in range(self.n):
            value = x[i] + 0.0  # −0 is 0
            memcpy(&bits, &value, sizeof(double))
            key += scramble(bits + <uint64_t>(i + 1) * 0x9E3779B97F4A7C15ULL)
        if not self.insert(key or 1):
            return False
        self.claims += 1
        if 2 * self.claims > self.claimed.shape[0]:
            old, self.claimed = self.claimed, np.zeros(4 * self.claimed.shape[0], np.uint64)
            for i in range(old.shape[0]):
                if old[i]:
                    self.insert(old[i])
        return True

    cdef bint insert(self, uint64_t key) noexcept:
        cdef uint64_t mask = self.claimed.shape[0] - 1, slot = key & mask
        while self.claimed[slot]:
            if self.claimed[slot] == key:
                return False
            slot = (slot + 1) & mask
        self.claimed[slot] = key
        return True

    def unclaimed(self, double[:, ::1] points):
        cdef Py_ssize_t i, k
        if points.shape[1] != self.n:
            raise ValueError("the points do not fit the space")
        new = np.zeros(points.shape[0], bool)
        for k in range(points.shape[0]):
            for i in range(self.n):
                if self.allowed[i]:
                    points[k, i] = self.snap(i, points[k, i])
            new[k] = self.claim(&points[k, 0])
        return new

    def shares(self, Py_ssize_t count, int evenness):
        cdef Py_ssize_t j
        cdef int _
        cdef double total = 0
        drawn = np.zeros(count)
        cdef double[::1] share = drawn
        for j in range(count):
            for _ in range(evenness):
                share[j] -= log1p(-uniform(&self.state))
            total += share[j]
        for j in range(count):
            share[j] /= total
        return drawn

    def sample(self, Py_ssize_t count):
        cdef Py_ssize_t i, k, other
        points = np.empty((count, self.n))
        cdef double[:, ::1] x = points
        for i in range(self.n):
            for k in range(count):
                other = below(&self.state, k + 1)
                x[k, i] = x[other, i]
                x[other, i] = self.at(i, (k + uniform(&self.state)) / count)
        return points
