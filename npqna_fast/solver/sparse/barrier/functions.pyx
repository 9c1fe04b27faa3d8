"""One scalarised problem as a smooth program, with its derivatives written into the KKT matrix.

One mix of the objectives is minimised as it is. Several become the rows mix·F − t ≤ reference,
and t is minimised. Both use one pattern, in which the rows that are not needed are zero.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.time cimport time
from libc.math cimport INFINITY, isfinite
from libc.string cimport memcpy, memset

import numpy as np


class Exhausted(Exception):
    """The evaluations or the time ran out."""


@cython.final
cdef class PlacedPiece(Buffers):
    """A piece, with the places to which its values and derivatives are added."""

    cdef object piece
    cdef int count, slopes, bends
    cdef object functions
    cdef const int* value_places
    cdef const int* slope_places
    cdef const int* bend_places

    def __init__(self, piece, functions, slope_places, bend_places):
        self.piece, self.functions, self.count = piece, functions, len(functions)
        self.value_places = <const int*>self.borrow(functions, self.count, sizeof(int))
        self.slopes, self.bends = len(slope_places), len(bend_places)
        self.slope_places = <const int*>self.borrow(slope_places, self.slopes, sizeof(int))
        self.bend_places = <const int*>self.borrow(bend_places, self.bends, sizeof(int))

    cdef int add(self, array, int count, const int* places, double* out) except -1:
        cdef const double* found = self.floats(array, count)
        cdef int k
        for k in range(count):
            out[places[k]] += found[k]
        self.owners.pop()
        return 0


@cython.final
cdef class TaskFunctions(Buffers):
    def __init__(self, layout, entries):
        """``layout`` is a ``KktLayout``, and ``entries`` an array like its ``constant_entries``."""
        self.n, self.m, self.rows, self.mixed = layout.n, layout.m, layout.rows, len(layout.mix)
        cdef int order = self.n + self.rows, functions = self.m + self.rows
        self.starts = <const int*>self.borrow(layout.starts, order + 1, sizeof(int))
        self.indices = <const int*>self.borrow(layout.indices, self.starts[order], sizeof(int))
        self.width, self.stored = self.starts[self.n + 1] - self.starts[self.n] - 1, len(entries)
        self.entries = <double*>self.floats(entries, self.stored)
        self.constant_entries = self.floats(layout.constant_entries, self.stored)
        self.constants = self.floats(layout.constants, functions)
        starts, columns, values = layout.linear
        self.linear_starts = <const int*>self.borrow(starts, functions + 1, sizeof(int))
        self.linear_columns = <const int*>self.borrow(columns, len(values), sizeof(int))
        self.linear_values = self.floats(values, len(values))
        self.mix = <double*>self.floats(layout.mix.copy(), self.mixed * self.m)
        self.references, self.gradient = self.doubles(self.mixed), self.doubles(self.n)
        self.point, self.factors = np.zeros(self.n - 1), np.zeros(functions)
        self.x = <double*>self.floats(self.point, self.n - 1)
        self.weights = <double*>self.floats(self.factors, functions)
        self.parts = [PlacedPiece(*placed) for placed in layout.pieces]
        self.most_evaluations, self.deadline = 2**62, INFINITY

    def allow(self, long long evaluations, double deadline):
        """Begin to count anew. Past these limits, an evaluation raises ``Exhausted``."""
        self.most_evaluations, self.deadline = evaluations, deadline
        self.evaluations = self.jacobians = 0

    def set_task(self, mix, references):
        """Minimise the largest entry of ``mix @ F − references``."""
        cdef Buffers held = Buffers()
        self.task, self.count = mix, len(references)
        if not 0 < self.count <= self.m:
            raise ValueError("each row needs 1 to m mixes")
        memset(self.mix, 0, self.m * self.m * sizeof(double))
        memset(self.references, 0, self.m * sizeof(double))
        memcpy(self.mix, held.floats(mix, self.count * self.m), mix.nbytes)
        memcpy(self.references, held.floats(references, self.count), references.nbytes)

    cdef double values(self, const double* x, double* out) except? -1:
        """Write the m objectives and then the rows, and return what is minimised."""
        cdef int i, j, k
        cdef double total
        cdef PlacedPiece part
        PyErr_CheckSignals()
        if self.evaluations >= self.most_evaluations or time() > self.deadline:
            raise Exhausted
        self.evaluations += 1
        memcpy(self.x, x, (self.n - 1) * sizeof(double))
        for j in range(self.m + self.rows):
            total = self.constants[j]
            for k in range(self.linear_starts[j], self.linear_starts[j + 1]):
                total += self.linear_values[k] * x[self.linear_columns[k]]
            out[j] = total
        for part in self.parts:
            part.add(part.piece.values(self.point), part.count, part.value_places, out)
        for j in range(self.mixed):
            total = -self.references[j]
            for i in range(self.m):
                total += self.mix[j * self.m + i] * out[i]
            out[self.m + j] = total
        if self.count == 1:
            total, out[self.m] = out[self.m] + self.references[0], 0
            return total
        for j in range(self.count):
            out[self.m + j] -= x[self.n - 1]
        return x[self.n - 1]

    cdef int jacobian(self) except -1:
        """At the point of the latest values."""
        cdef int i, j, k, first = self.starts[self.n], last = self.width - 1
        cdef const double* slopes = self.entries + self.starts[self.n + self.rows]
        cdef double* row
        cdef double share
        cdef PlacedPiece part
        self.jacobians += 1
        memcpy(self.entries + first, self.constant_entries + first,
               (self.stored - first) * sizeof(double))
        for part in self.parts:
            part.add(part.piece.jacobian(self.point), part.slopes, part.slope_places, self.entries)
        for j in range(self.mixed):
            row = self.entries + self.starts[self.n + j]
            for i in range(self.m):
                share = self.mix[j * self.m + i]
                for k in range(last if share else 0):
                    row[k] += share * slopes[i * last + k]
            row[last] = -1 if j < self.count and self.count > 1 else 0
        row = self.entries + first
        for k in range(last):
            self.gradient[self.indices[first + k]] = row[k] if self.count == 1 else 0
        if self.count == 1:
            memset(row, 0, last * sizeof(double))
        self.gradient[self.n - 1] = self.count > 1
        return 0

    cdef void weigh(self, const double* y, double objective) noexcept:
        """Find the functions' weights in the Lagrangian."""
        cdef int i, j
        cdef double share
        memset(self.weights, 0, self.m * sizeof(double))
        memcpy(self.weights + self.m, y, self.rows * sizeof(double))
        for j in range(self.mixed):
            share = objective if j == 0 and self.count == 1 else y[j]
            for i in range(self.m):
                self.weights[i] += share * self.mix[j * self.m + i]

    cdef int hessian(self, const double* y, double objective) except -1:
        """Of the Lagrangian, at the point of the latest Jacobian."""
        cdef PlacedPiece part
        cdef int k
        self.weigh(y, objective)
        self.clear_hessian()
        for part in self.parts:
            if part.bends:
                found = part.piece.hessian(self.point, self.factors.take(part.functions))
                part.add(found, part.bends, part.bend_places, self.entries)
        # A first-order step may lead away from where a second derivative has no value.
        for k in range(self.starts[self.n]):
            self.entries[k] = self.entries[k] if isfinite(self.entries[k]) else 0
        return 0

    cdef void clear_hessian(self) noexcept:
        memset(self.entries, 0, self.starts[self.n] * sizeof(double))
