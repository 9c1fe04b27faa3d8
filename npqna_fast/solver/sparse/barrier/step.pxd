from ....base.buffers cimport Buffers
from .kkt cimport KktMatrix
from .point cimport BarrierPoint


cdef class NewtonStep(Buffers):
    cdef BarrierPoint point
    cdef KktMatrix kkt
    cdef readonly double shift       # that the latest factors have
    cdef double last_shift           # the latest that was not zero
    cdef readonly double primal, dual  # the longest shares of the step that stay inside

    cdef double mu                   # that the step aims at
    cdef double* targets    # (bounds,) for the products d·z
    cdef double* residuals  # (rows,) of c − s, which the step removes
    cdef double* right      # (order,) the system's right side
    cdef double* solution   # (order,) dx and dy
    cdef double* pull       # (order,) the targets' part of the gradient
    cdef double* dv
    cdef double* dz
    cdef double* kept_targets
    cdef double* kept_solution

    cdef bint factor(self, double least, bint checked, bint penalised) except -1
    cdef void aim(self, double mu) noexcept
    cdef int solve(self, bint refined) except -1
    cdef void assemble(self) noexcept
    cdef void expand(self) noexcept
    cdef double predict_and_correct(self, double least) except? -1
    cdef int recentre(self, double mu) except -1
