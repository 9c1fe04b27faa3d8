from ...base.buffers cimport Buffers
from ...qp.workspace cimport Workspace
from .constraints.correction cimport Correction
from .iterate cimport Iterate


cdef class LineSearch(Buffers):
    cdef Iterate point
    cdef Workspace work
    cdef double eta, rho, tau, mu

    cdef double* level     # (count,) the paper's C_j
    cdef double* before    # (count,) the same before the latest step
    cdef double count      # the paper's q
    cdef double* value     # (count,) at the trial point
    cdef double* rounding  # (count,) its rounding error
    cdef double* B_d       # (n,) scratch
    cdef double alpha      # the latest step length
    cdef bint shortened
    cdef Correction correction  # None unless one matrix models the Lagrangian
    cdef int corrections   # of the latest step
    cdef int refusals      # of a steep bound, in this run
    cdef double most_violation  # that a step may reach

    # Forget the past values.
    cdef void start(self) noexcept nogil
    # Find a step along the QP's d. If there is one, the trial point holds it, with its gradients.
    cdef int search(self, double theta) except -1 nogil
    # Average the accepted point's values into the levels.
    cdef void record(self) noexcept nogil
    # The distance from the linearised constraints, as most_violation measures it.
    cdef double violation(self, const double* F) noexcept nogil
    # Look for rounding errors that the terms did not declare. Returns whether they explain θ.
    cdef int measure_noise(self, double theta) except -1 nogil

    cdef int correct(self, double theta) except -1 nogil
    cdef double excess(self, double theta) noexcept nogil
    cdef bint has_met_pole(self, double factor) noexcept nogil
    cdef int differentiate(self) except -1 nogil
    cdef double quadratic(self, int c) noexcept nogil
    cdef double shortening(self, double theta) noexcept nogil
