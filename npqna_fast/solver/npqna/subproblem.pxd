from ...base.buffers cimport Buffers
from ...qp.engine cimport Engine
from ...qp.workspace cimport Workspace
from .iterate cimport Iterate


cdef class Subproblem(Buffers):
    # θ = min over d of max_c Q_c(d), with
    # Q_c(d) = shift_c + ∇f_cᵀd + ½ dᵀB_c d + g_c(x + d) − g_c(x). The direction is the QP's d.

    cdef Iterate point
    cdef Workspace work
    cdef Engine engine
    cdef double accuracy   # relative, of θ and of the optimality residual
    cdef bint cold         # whether the working set is new

    cdef double theta      # max_c Q_c(d)
    cdef int highest       # the c that attains it
    cdef double length     # ‖d‖
    cdef double residual   # ‖Σ λ_c B_c d‖, the norm of the optimality residual at x
    cdef double mismatch   # how far H is from that mix of the B_c, along the last step Δ

    cdef double* delta     # (n,) Δ = d − centre
    cdef double* own       # (m, n) B_j Δ
    cdef double* B_delta   # (count, n) B_c Δ
    cdef double* quadratic  # (count,) ½ ΔᵀB_c Δ
    cdef double* B_centre  # (count, n) B_c centre
    cdef double* reached   # (count,) Q_c(centre), or a bound above it
    cdef double* weights   # (count,) those of H

    # Forget the working set.
    cdef int cold_start(self) except -1 nogil
    # Keep it, after the point, or if ``changed`` the mix or the penalty's weights, has changed.
    cdef int warm_start(self, bint changed) except -1 nogil
    # Each returns whether the engine solved its QPs. The first alone shows whether x is critical.
    cdef int begin(self) except -1 nogil
    cdef int finish(self) except -1 nogil

    # For a correction: linearise the constraints as if they had these values at x, and solve the
    # QP as it stands, keeping ``theta`` and ``length``.
    cdef int relinearise(self, const double* F) except -1 nogil
    cdef int solve_again(self) except -1 nogil
    cdef double curvature(self) noexcept nogil  # of H along d, if there was only one QP
    cdef void linearise(self, const double* F) noexcept nogil
    cdef int solve_qp(self) except -1 nogil
    cdef void measure(self) noexcept nogil
    cdef double damp(self, double level) noexcept nogil
    cdef void advance(self, double share) noexcept nogil
