from .objectives cimport Objectives
from .term cimport Buffers
from .workspace cimport Workspace


cdef struct Point:
    double* x  # (n,)
    double* F  # (m,)
    double* J  # (m, n) the gradients of the f_j


cdef class Iterate(Buffers):
    # The current point and all that is known there, by objective and by criterion.

    cdef int n, m
    cdef Objectives objectives
    cdef Workspace work
    cdef bint scaling

    cdef Point now
    cdef Point trial  # after accept(), the previous point
    cdef int njev
    cdef int culprit  # the objective that was last not finite, or −1

    # By objective, in the user's units.
    cdef double* noise           # (m,) the rounding error of F_j
    cdef double* hidden_noise    # (m,) further error, seen in this start
    cdef double* gradient_noise  # (m,)
    cdef double* roughness       # (m,) the typical norm of g_j's subgradients
    cdef double* size            # (m,) ‖∇f_j‖ + roughness, and never 0
    cdef double* first_size      # (m,)
    cdef double* first_value     # (m,)

    cdef double* proportion      # (m,) 1 / b_j if every Hessian is a constant b_j·B, else 0

    # By criterion.
    cdef bint alike        # whether the criteria are scaled by those, so that all B_c are equal
    cdef bint aimed        # whether to minimise the largest criterion, rather than to lower all
    cdef double* anchor    # (criteria,)
    cdef double* value     # (criteria,) the mix of the F_j, less the anchor
    cdef double* shift     # (criteria,) the subproblem's offsets c_j ≤ 0
    cdef double* slop      # (criteria,) the rounding error of value
    cdef double* gradient  # (criteria, n)

    cdef double x_size       # ‖x‖∞
    cdef double widest       # the largest ‖x‖∞ of this start
    cdef double reach        # a typical distance: ‖x‖, at least 1, at most the box's diameter
    cdef double first_reach
    cdef double diameter

    # Each of these three returns whether all that it computed is finite.
    cdef int begin(self) except -1 nogil  # evaluate at trial.x, and make it the first point
    cdef int evaluate_trial(self) except -1 nogil
    cdef int differentiate_trial(self) except -1 nogil
    cdef void accept(self) noexcept nogil
    # Make each objective a criterion, scaled if scaling is on.
    cdef void balance(self) noexcept nogil
    cdef bint is_unbalanced(self, bint struggling) noexcept nogil
    # Recompute the criteria's part from the objectives'.
    cdef void refresh(self) noexcept nogil
    cdef bint has_escaped(self) noexcept nogil
