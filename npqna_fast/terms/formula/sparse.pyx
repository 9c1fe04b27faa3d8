# distutils: sources = csrc/terms/lanes.c
"""Evaluates many rows of formulas at once, with a sparse Jacobian and a sparse Hessian.

The steps are sorted by depth and then by operation, so that rows of one shape lie side by side,
and each run of one operation is a loop over lanes that do not depend on each other.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, isfinite
from libc.string cimport memcpy, memset

from ..kernel cimport Kernel, rounding
from .patterns cimport DA, DAA, DAB, DB, DBB, PARTIALS, Push
from .tape cimport Op, Second, Step, bend_step, take_step

import numpy as np


cdef extern from "terms/lanes.h" nogil:
    void nq_sincos(Py_ssize_t count, const double* angles, double* sines, double* cosines)


cdef enum:
    BLOCK = 128  # angles that are gathered for one call


cdef class SparseKernel(Buffers):
    cdef int values(self, const double* x, double* out) except -1 nogil:
        raise NotImplementedError

    cdef int jacobian(self, const double* x, double* out) except -1 nogil:
        raise NotImplementedError

    cdef int hessian(self, const double* x, const double* weights, double* out) except -1 nogil:
        raise NotImplementedError

    cdef void add_noise(self, const double* values, double factor, double* noise) noexcept nogil:
        cdef Py_ssize_t row
        for row in range(self.rows):
            noise[row] += factor * rounding(self.n) * fabs(values[row])

    cpdef prepare(self, int order):
        pass

    def expand(self, point, weights=None):
        """Return the values, the Jacobian's entries and, given weights, the Hessian's."""
        cdef Buffers held = Buffers()
        cdef const double* x = held.floats(point, self.n)
        self.prepare(1 if weights is None else 2)
        values, jacobian, hessian = np.empty(self.rows), np.empty(len(self.jacobian_columns)), None
        self.values(x, <double*>held.floats(values, self.rows))
        self.jacobian(x, <double*>held.floats(jacobian, len(jacobian)))
        if weights is not None:
            hessian = np.empty(len(self.hessian_rows))
            self.hessian(x, held.floats(weights, self.rows),
                         <double*>held.floats(hessian, len(hessian)))
        return values, jacobian, hessian


cdef struct Sweep:
    const Push* pushes
    Py_ssize_t count, size, entries
    double* work


cdef void sweep(const Sweep* plan, const double* known, bint guarded, double* out) noexcept nogil:
    # ``guarded``, a zero passes nothing on, even through a derivative that is not finite.
    cdef const Push* push
    cdef double* work = plan.work
    cdef Py_ssize_t i
    for i in range(plan.count):
        push = plan.pushes + i
        if not guarded or (work[push.source] != 0 and known[push.factor] != 0):
            work[push.target] += known[push.factor] * work[push.source]
    memcpy(out, work + plan.size - plan.entries, plan.entries * sizeof(double))


cdef inline bint all_finite(Py_ssize_t count, const double* values) noexcept nogil:
    cdef Py_ssize_t i
    cdef bint finite = True
    for i in range(count):
        finite &= values[i] - values[i] == 0
    return finite


@cython.final
cdef class TapesKernel(SparseKernel):
    cdef object tapes
    cdef const int* variables
    cdef const Step* steps
    cdef const int* runs          # where each run of steps begins, and where the last ends
    cdef const int* starts        # (rows + 1,) into slots and weights
    cdef const int* slots
    cdef const double* weights
    cdef const double* constants
    cdef Py_ssize_t first, length, run_count
    cdef bint branches            # whether it has a branch that is not taken, and may be NaN
    cdef double* known            # as patterns.pxd lays it out
    cdef double* partials         # (length, PARTIALS) within that
    cdef double* sizes            # each slot's error is about this many epsilons
    cdef double* angles           # (2, BLOCK) scratch
    cdef Sweep slopes, curves

    def __init__(self, Py_ssize_t n, tapes, runs):
        cdef Py_ssize_t i, terms = len(tapes.slots)
        cdef const Step* step
        cdef double* partial
        self.tapes, self.n, self.rows = tapes, n, len(tapes.constants)
        self.first, self.length = 1 + len(tapes.variables), len(tapes.steps)
        self.variables = <const int*>self.borrow(tapes.variables, self.first - 1, sizeof(int))
        self.steps = <const Step*>self.borrow(tapes.steps, self.length, sizeof(Step))
        self.runs = <const int*>self.borrow(runs, len(runs), sizeof(int))
        self.run_count = len(runs) - 1
        self.starts = <const int*>self.borrow(tapes.starts, self.rows + 1, sizeof(int))
        self.slots = <const int*>self.borrow(tapes.slots, terms, sizeof(int))
        self.weights = self.floats(tapes.weights, terms)
        self.constants = self.floats(tapes.constants, self.rows)
        for i in range(self.first - 1):
            if not 0 <= self.variables[i] < n:
                raise ValueError("a formula uses a variable that the problem lacks")
        self.known = self.doubles(self.first + (1 + PARTIALS) * self.length + 1 + terms)
        self.partials = self.known + self.first + self.length
        self.sizes, self.angles = self.doubles(self.first + self.length), self.doubles(2 * BLOCK)
        self.partials[PARTIALS * self.length] = 1
        memcpy(self.partials + PARTIALS * self.length + 1, self.weights, terms * sizeof(double))
        for i in range(self.length):
            step, partial = self.steps + i, self.partials + PARTIALS * i
            self.branches |= step.op <= Op.SELECT or step.op == Op.MAXIMUM
            if step.op == Op.AFFINE:
                partial[DA], partial[DB] = step.s, step.t
            elif step.op == Op.SQUARE:
                curve(step, 2, partial)

    cpdef prepare(self, int order):
        if order >= 1 and self.jacobian_starts is None:
            pushes, size, self.jacobian_starts, self.jacobian_columns = self.tapes.jacobian_plan()
            self.slopes = self.read_plan(pushes, size, len(self.jacobian_columns))
        if order >= 2 and self.hessian_rows is None:
            pushes, size, self.hessian_rows, self.hessian_columns = self.tapes.hessian_plan()
            self.curves = self.read_plan(pushes, size, len(self.hessian_rows))

    cdef Sweep read_plan(self, pushes, Py_ssize_t size, Py_ssize_t entries) except *:
        cdef const Push* data = <const Push*>self.borrow(pushes, 3 * len(pushes), sizeof(int))
        return Sweep(data, len(pushes), size, entries, self.doubles(size))

    cdef int values(self, const double* x, double* out) except -1 nogil:
        cdef Py_ssize_t i, k
        cdef double total
        for i in range(1, self.first):
            self.known[i] = x[self.variables[i - 1]]
        for i in range(self.run_count):
            self.take_run(self.runs[i], self.runs[i + 1])
        for i in range(self.rows):
            total = 0
            for k in range(self.starts[i], self.starts[i + 1]):
                total += self.weights[k] * self.known[self.slots[k]]
            out[i] = total + self.constants[i]
        return 0

    cdef inline void take_run(self, Py_ssize_t begin, Py_ssize_t end) noexcept nogil:
        cdef const Step* steps = self.steps
        cdef const double* known = self.known
        cdef double* out = self.known + self.first
        cdef double* partial
        cdef Step root
        cdef double u, v
        cdef Py_ssize_t i
        cdef int op = steps[begin].op
        if op == Op.PRODUCT:
            for i in range(begin, end):
                out[i] = known[steps[i].a] * known[steps[i].b]
        elif op == Op.AFFINE:
            for i in range(begin, end):
                out[i] = argument(steps + i, known)
        elif op == Op.SQUARE:
            for i in range(begin, end):
                u, partial = argument(steps + i, known), self.partials + PARTIALS * i
                out[i], partial[DA], partial[DB] = u * u, 2 * u * steps[i].s, 2 * u * steps[i].t
        elif op == Op.SIN or op == Op.COS:
            while begin < end:
                self.take_angles(begin, min(end - begin, <Py_ssize_t>BLOCK))
                begin += BLOCK
        elif op == Op.MAXIMUM:
            for i in range(begin, end):
                u = steps[i].s * known[steps[i].a] + steps[i].c
                v = steps[i].t * known[steps[i].b] + steps[i].k
                partial = self.partials + PARTIALS * i
                if v > u or v != v:
                    out[i], partial[DA], partial[DB] = v, 0, steps[i].t
                else:
                    out[i], partial[DA], partial[DB] = u, steps[i].s, 0
        else:
            for i in range(begin, end):
                root, partial = smooth(steps + i), self.partials + PARTIALS * i
                out[i] = take_step(&root, known[root.a], known[root.b], partial + DA, partial + DB)

    cdef void take_angles(self, Py_ssize_t begin, Py_ssize_t count) noexcept nogil:
        cdef const Step* steps = self.steps + begin
        cdef double* out = self.known + self.first + begin
        cdef double* partial = self.partials + PARTIALS * begin
        cdef double* angles = self.angles
        cdef double* slopes = angles + BLOCK
        cdef double sign = 1 if steps.op == Op.SIN else -1
        cdef Py_ssize_t i
        for i in range(count):
            angles[i] = argument(steps + i, self.known)
        if steps.op == Op.SIN:
            nq_sincos(count, angles, out, slopes)
        else:
            nq_sincos(count, angles, slopes, out)
        for i in range(count):
            partial[PARTIALS * i + DA] = sign * slopes[i] * steps[i].s
            partial[PARTIALS * i + DB] = sign * slopes[i] * steps[i].t

    cdef int jacobian(self, const double* x, double* out) except -1 nogil:
        memset(self.slopes.work, 0, self.slopes.size * sizeof(double))
        self.slopes.work[0] = 1
        sweep(&self.slopes, self.known, self.branches, out)
        return 0

    cdef int hessian(self, const double* x, const double* weights, double* out) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.run_count):
            self.bend_run(self.runs[i], self.runs[i + 1])
        for i in range(2):
            memset(self.curves.work, 0, self.curves.size * sizeof(double))
            memcpy(self.curves.work + 1, weights, self.rows * sizeof(double))
            sweep(&self.curves, self.known, i, out)
            if all_finite(self.curves.entries, out):
                break
        return 0

    cdef inline void bend_run(self, Py_ssize_t begin, Py_ssize_t end) noexcept nogil:
        cdef Py_ssize_t i
        cdef int op = self.steps[begin].op
        cdef double sign = 1 if op == Op.EXP else -1
        cdef double* partial
        cdef Second second
        cdef Step root
        if op == Op.SIN or op == Op.COS or op == Op.EXP:
            for i in range(begin, end):
                curve(self.steps + i, sign * self.known[self.first + i],
                      self.partials + PARTIALS * i)
        elif op > Op.SELECT and op not in (Op.PRODUCT, Op.AFFINE, Op.SQUARE, Op.MAXIMUM):
            for i in range(begin, end):
                root, partial = smooth(self.steps + i), self.partials + PARTIALS * i
                bend_step(&root, self.known[root.a], self.known[root.b], &second)
                partial[DAA], partial[DAB], partial[DBB] = second.daa, second.dab, second.dbb

    cdef void add_noise(self, const double* values, double factor, double* noise) noexcept nogil:
        # The running error bound of tape.pyx.
        cdef Py_ssize_t i, k
        cdef const Step* step
        cdef double* sizes = self.sizes
        cdef double da, db, size, summed
        for i in range(self.first):
            sizes[i] = fabs(self.known[i])
        for i in range(self.length):
            step = self.steps + i
            da, db = self.partials[PARTIALS * i + DA], self.partials[PARTIALS * i + DB]
            if step.op == Op.PRODUCT:
                da, db = self.known[step.b], self.known[step.a]
            size = fabs(da) * sizes[step.a] + fabs(db) * sizes[step.b]
            size += fabs(self.known[self.first + i])
            sizes[self.first + i] = size if isfinite(size) else 0
        for i in range(self.rows):
            summed, size = fabs(self.constants[i]), 0
            for k in range(self.starts[i], self.starts[i + 1]):
                summed += fabs(self.weights[k] * self.known[self.slots[k]])
                size += fabs(self.weights[k]) * sizes[self.slots[k]]
            noise[i] += factor * (
                rounding(self.starts[i + 1] - self.starts[i]) * summed + 0.5 * DBL_EPSILON * size
            )


cdef inline double argument(const Step* step, const double* known) noexcept nogil:
    return step.s * known[step.a] + step.t * known[step.b] + step.c


cdef inline void curve(const Step* step, double second, double* partial) noexcept nogil:
    partial[DAA], partial[DAB] = second * step.s * step.s, second * step.s * step.t
    partial[DBB] = second * step.t * step.t


cdef inline Step smooth(const Step* step) noexcept nogil:
    cdef Step root = step[0]
    if root.op == Op.NORM:
        root.op = Op.SQRT
    return root


@cython.final
cdef class CalledKernel(SparseKernel):
    """Rows that an object evaluates, with the methods of a SparseKernel but returning arrays."""

    cdef object function

    def __init__(self, Py_ssize_t n, Py_ssize_t rows, function):
        self.n, self.rows, self.function = n, rows, function

    cpdef prepare(self, int order):
        if order >= 1 and self.jacobian_starts is None:
            self.jacobian_starts, self.jacobian_columns = self.function.jacobian_pattern()
        if order >= 2 and self.hessian_rows is None:
            self.hessian_rows, self.hessian_columns = self.function.hessian_pattern()

    cdef int values(self, const double* x, double* out) except -1 nogil:
        with gil:
            return copy_to(self.function.values(array_of(x, self.n)), out, self.rows)

    cdef int jacobian(self, const double* x, double* out) except -1 nogil:
        with gil:
            return copy_to(self.function.jacobian(array_of(x, self.n)), out,
                           len(self.jacobian_columns))

    cdef int hessian(self, const double* x, const double* weights, double* out) except -1 nogil:
        with gil:
            found = self.function.hessian(array_of(x, self.n), array_of(weights, self.rows))
            return copy_to(found, out, len(self.hessian_rows))


cdef array_of(const double* data, Py_ssize_t count):
    return np.frombuffer((<const char*>data)[:count * sizeof(double)])


cdef int copy_to(array, double* out, Py_ssize_t count) except -1:
    cdef Buffers held = Buffers()
    memcpy(out, held.floats(array, count), count * sizeof(double))
    return 0


@cython.final
cdef class DenseRows(Kernel):
    """A SparseKernel, for the solvers that keep dense derivatives."""

    cdef SparseKernel inner
    cdef double* values   # (rows,)
    cdef double* weights  # (rows,)
    cdef double* slopes   # the Jacobian's entries, once they have been asked for
    cdef double* curves   # the Hessian's, likewise
    cdef const int* starts
    cdef const int* columns
    cdef const int* hessian_rows
    cdef const int* hessian_columns
    cdef Py_ssize_t entries

    def __init__(self, SparseKernel inner not None):
        self.inner, self.n, self.rows, self.smooth = inner, inner.n, inner.rows, True
        self.values, self.weights = self.doubles(self.rows), self.doubles(self.rows)

    cdef const int* pattern(self, array) except NULL:
        return <const int*>self.borrow(array, len(array), sizeof(int))

    cdef int add_bare_value(self, const double* x, double* value) except -1 nogil:
        cdef Py_ssize_t row
        self.inner.values(x, self.values)
        for row in range(self.rows):
            value[row] += self.scale * self.values[row]
        return 0

    cdef int add_value(self, const double* x, double* value) except -1 nogil:
        self.add_bare_value(x, value)
        self.inner.add_noise(self.values, fabs(self.scale), self.value_noise)
        return 0

    cdef int add_gradient(self, const double* x, double* gradient) except -1 nogil:
        cdef Py_ssize_t row, k
        if not self.slopes:
            with gil:
                self.inner.prepare(1)
                self.starts = self.pattern(self.inner.jacobian_starts)
                self.columns = self.pattern(self.inner.jacobian_columns)
                self.slopes = self.doubles(self.starts[self.rows])
        self.inner.jacobian(x, self.slopes)
        for row in range(self.rows):
            for k in range(self.starts[row], self.starts[row + 1]):
                gradient[row * self.n + self.columns[k]] += self.scale * self.slopes[k]
        return 0

    cdef int add_hessian(self, const double* x, double* hessian) except -1 nogil:
        cdef Py_ssize_t row, k, i, j, n = self.n
        if not self.curves:
            with gil:
                self.inner.prepare(2)
                self.hessian_rows = self.pattern(self.inner.hessian_rows)
                self.hessian_columns = self.pattern(self.inner.hessian_columns)
                self.entries = len(self.inner.hessian_rows)
                self.curves = self.doubles(self.entries)
        for row in range(self.rows):
            memset(self.weights, 0, self.rows * sizeof(double))
            self.weights[row] = self.scale
            self.inner.hessian(x, self.weights, self.curves)
            for k in range(self.entries):
                i, j = self.hessian_rows[k], self.hessian_columns[k]
                hessian[(row * n + i) * n + j] += self.curves[k]
                if i != j:
                    hessian[(row * n + j) * n + i] += self.curves[k]
        return 0
