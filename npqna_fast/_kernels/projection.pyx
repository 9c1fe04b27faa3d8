# distutils: sources = csrc/dense.c
"""The nearest feasible point: a QP with H = I and no objective."""

cimport cython
from libc.math cimport fabs

from .dense cimport nq_axpy, nq_largest, nq_max, nq_min
from .qp cimport NQ_INFEASIBLE, NQ_SOLVED, NQ_UNFINISHED, nq_qp
from .workspace cimport Entry

import numpy as np

from .engine import build_engine
from .lines import INFEASIBLE, build_lines
from .plan import plan_projection

# Rows are met to rounding, as a share of ‖x‖∞ and the limit. Degenerate ones may fall short of it.
cdef double EXACT = 4e-15
cdef double ACCEPTABLE = 1e-9
# A far point's projection carries that point's rounding error, which another pass removes.
cdef int MOST_PASSES = 24


@cython.final
cdef class Projector(Buffers):
    def __init__(self, region):
        self.n = len(region.lower)
        self.lower = self.floats(region.lower, self.n)
        self.upper = self.floats(region.upper, self.n)
        if not len(region.row_lower):
            return
        lines = build_lines(region, [[]])
        cdef Workspace work = Workspace(lines, plan_projection(lines), None)
        self.work, self.engine = work, build_engine(work, "auto")
        self.lower, self.upper = work.lower, work.upper
        work.entry[0], work.entries = Entry(0, 0, 1.0), 1
        work.set_criteria(1, False)
        work.metric.shift[0] = 1

    cdef void clip(self, double* x) noexcept nogil:
        cdef int i
        for i in range(self.n):
            x[i] = nq_min(nq_max(x[i], self.lower[i]), self.upper[i])

    cdef bint holds(self, const double* x, double share) noexcept nogil:
        cdef Py_ssize_t i, e
        cdef double at, size, largest
        for i in range(self.n):
            if not self.lower[i] <= x[i] <= self.upper[i]:
                return False
        if self.work is None:
            return True
        cdef nq_qp* q = &self.work.qp
        largest = nq_largest(self.n, x)
        for i in range(self.n, q.lines.count):
            at, size = 0, largest
            for e in range(q.lines.row_start[i - self.n], q.lines.row_start[i - self.n + 1]):
                at += q.lines.entry[e] * x[q.lines.column[e]]
                size += fabs(q.lines.entry[e] * x[q.lines.column[e]])
            if not (q.lines.knot[q.lines.first[i]] - share * size <= at
                    <= q.lines.knot[q.lines.first[i + 1] - 1] + share * size):
                return False
        return True

    cdef int project(self, double* x) except -1 nogil:
        cdef int i, outcome, _
        cdef double size
        if self.work is None:
            self.clip(x)
            return NQ_SOLVED
        cdef nq_qp* q = &self.work.qp
        for _ in range(MOST_PASSES):
            if self.holds(x, EXACT):
                return NQ_SOLVED
            size = nq_largest(self.n, x)
            self.work.start(x)
            self.work.mix(q.weights)
            self.work.guess()
            outcome = self.engine.solve(size if size > 0 else 1)
            if outcome != NQ_SOLVED:
                return outcome
            nq_axpy(self.n, 1, q.d, x)
            for i in range(self.n):
                if q.pin[i]:
                    x[i] = q.lines.knot[q.segment[i] + (q.pin[i] > 0)]
            self.clip(x)
            if nq_largest(self.n, x) > size / 16 and self.holds(x, ACCEPTABLE):
                return NQ_SOLVED
        return NQ_SOLVED if self.holds(x, ACCEPTABLE) else NQ_UNFINISHED

    def project_all(self, points):
        """Return the nearest feasible point to each row of a (k, n) array."""
        cdef Buffers held = Buffers()
        result = np.array(points, dtype=float, order="C")
        cdef Py_ssize_t i, count = len(result)
        cdef double* x = <double*>held.floats(result, count * self.n)
        cdef int outcome = NQ_SOLVED
        with nogil:
            for i in range(count):
                outcome = self.project(x + i * self.n)
                if outcome != NQ_SOLVED:
                    break
        if outcome == NQ_INFEASIBLE:
            raise ValueError(INFEASIBLE)
        if outcome != NQ_SOLVED:
            raise ValueError("found no feasible point: the constraints are infeasible, or nearly")
        return result


def check_feasible(region):
    """Raise ValueError if no point meets the bounds and the linear constraints."""
    if len(region.row_lower):
        Projector(region).project_all([np.clip(0, region.lower, region.upper)])
