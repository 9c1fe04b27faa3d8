# distutils: sources = csrc/linalg/dense.c
"""The second-order correction (Fletcher, 1982), for runs in which one matrix models the Lagrangian.

A step along a curved constraint or kink leaves it by the square of its length, and a steep penalty
then rejects a good step. The QP is solved again with each function shifted by the error that its
linearisation made at the trial point. Repeating that is Newton's method with a fixed Jacobian.
"""

cimport cython
from libc.math cimport INFINITY

from ....base.dense cimport nq_dot, nq_max
from ....qp.linearised cimport Linearised, penalty_of


@cython.final
cdef class Correction(Buffers):
    def __init__(self, Subproblem subproblem):
        self.point, self.work, self.subproblem = subproblem.point, subproblem.work, subproblem
        self.F = self.doubles(self.point.m)

    cdef double lagrangian(self, const double* value) noexcept nogil:
        cdef const Linearised* C = &self.work.constraints
        cdef const double* F = self.point.trial.F
        cdef int k
        cdef double total = nq_dot(self.work.mix.count, self.work.weights(), value)
        for k in range(C.count):
            total += C.multiplier[k] * C.sign[k] * (F[C.source[k]] - C.limit[k])
        return total - penalty_of(C, F)

    cdef int apply(self, const double* value) except -1 nogil:
        cdef const Linearised* C = &self.work.constraints
        cdef Py_ssize_t c, k, row, n = self.point.n
        cdef double* base = self.work.base()
        cdef double top = -INFINITY
        for k in range(C.count):
            row = C.source[k]
            self.F[row] = self.point.trial.F[row] - nq_dot(
                n, self.point.now.J + row * n, self.work.step()
            )
        if self.point.objectives.local:
            self.point.objectives.correct(self.point.trial.x)
        self.subproblem.relinearise(self.F)
        self.work.remeasure()
        if self.point.objectives.local:
            self.work.evaluate()
        for c in range(self.work.mix.count):
            base[c] += value[c] - self.work.values()[c]
            top = nq_max(base[c], top)
        for c in range(self.work.mix.count):
            base[c] -= top  # what they have in common does not move d
        return self.subproblem.solve_again()

    cdef int undo(self) except -1 nogil:
        self.point.objectives.correct(NULL)
        self.subproblem.relinearise(self.point.now.F)
        self.work.rebuild()
        return self.subproblem.begin()
