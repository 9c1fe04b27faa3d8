# distutils: sources = csrc/linalg/dense.c
"""Chooses between the QP engines."""

cimport cython

from .engine cimport Engine, full_budget
from .kernel cimport NQ_SOLVED, NQ_UNFINISHED
from .workspace cimport Workspace


@cython.final
cdef class Either(Engine):
    """The engine that the plan prefers, and the other for a QP that it could not solve."""

    cdef Engine osqp
    cdef bint large        # whether OSQP comes first
    cdef bint osqp_failed  # in this run; it is slow to fail, so it then comes second

    def __init__(self, Workspace work):
        super().__init__(work)
        self.large = work.plan.large

    cdef void reset(self) noexcept nogil:
        self.by_active_set = self.by_osqp = self.osqp_failed = 0

    cdef int solve(self, double reach) except -1 nogil:
        cdef int outcome
        if self.large and not self.osqp_failed:
            outcome = self.by_admm(reach)
            if outcome != NQ_UNFINISHED:
                return outcome
            self.osqp_failed = True
            self.work.cold_start(self.work.qp.x)
            return self.by_pivots(reach)
        if self.large:
            outcome = self.by_pivots(reach)
        else:
            outcome = self.work.solve(full_budget(self.work))
            self.by_active_set += outcome == NQ_SOLVED
        return NQ_SOLVED if outcome == NQ_SOLVED else self.by_admm(reach)

    cdef int by_pivots(self, double reach) except -1 nogil:
        if not self.work.factor_densely(True):
            return NQ_UNFINISHED
        try:
            return Engine.solve(self, reach)
        finally:
            self.work.factor_densely(False)

    cdef int by_admm(self, double reach) except -1 with gil:
        if self.osqp is None:
            self.osqp = build_engine(self.work, "osqp")
        cdef int outcome = self.osqp.solve(reach)
        self.by_osqp += outcome == NQ_SOLVED
        return outcome


def build_engine(Workspace work, str name):
    if name != "osqp":
        return Either(work) if name == "auto" else Engine(work)
    from .osqp_engine import Osqp

    return Osqp(work)
