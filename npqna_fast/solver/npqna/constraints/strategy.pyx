# distutils: sources = csrc/linalg/dense.c
"""The paper's strategy, for bounds and linear constraints: the QP keeps every point feasible.

guard.pyx has the one for all other constraints.
"""

from ..constants cimport CONVERGED, GOING, NOT_FINITE, QP_FAILED, STALLED


cdef class ConstraintStrategy(Buffers):
    def __init__(self, Recovery recovery):
        self.recovery, self.point, self.work = recovery, recovery.point, recovery.work
        self.scalarisation, self.curvature = recovery.scalarisation, recovery.curvature
        self.subproblem, self.search = recovery.subproblem, recovery.search
        self.stop, self.monotone = recovery.stop, True

    cdef int find_domain(self) except -1 nogil:
        return False

    cdef int approach(self) except -1 nogil:
        return GOING

    cdef void start(self) noexcept nogil:
        pass

    cdef int first_qp(self) except -1 nogil:
        return self.subproblem.begin()

    cdef bint is_feasible(self) noexcept nogil:
        return True

    cdef int advance(self, double* theta) except -1 nogil:
        self.work.move(self.point.now.x)
        # Departure from the paper: the last multipliers may certify x, which spares a QP.
        if self.point.scaling and self.search.alpha == 1 and self.stop.confirms_step(theta):
            if self.point.minimax:  # the next point of a front inherits the B_j
                self.update_curvature()
            return CONVERGED
        return GOING if self.update_curvature() else NOT_FINITE

    cdef int follow(self) except -1 nogil:
        return GOING

    cdef int recover(self, int status) except -1 nogil:
        return self.recovery.recover(status) if status in (STALLED, QP_FAILED) else status

    cdef int confirm(self, int status) except -1 nogil:
        return status
