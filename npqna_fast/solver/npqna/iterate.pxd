from ...base.buffers cimport Buffers
from ...qp.workspace cimport Workspace
from ...terms.objectives cimport Objectives
from .constraints.steep_bounds cimport SteepBounds


cdef struct Point:
    double* x  # (n,)
    double* F  # (m,)
    double* J  # (m, n) the gradients of the f_j
    bint softened  # whether J has stand-ins for slopes at steep bounds


cdef class Iterate(Buffers):
    # The current point and all that is known there.

    cdef int n, m  # m counts the objectives' rows: the objectives, then the constraints' functions
    cdef int room  # the greater of m and the most scalarised objectives
    cdef Objectives objectives
    cdef Workspace work
    cdef SteepBounds bounds
    cdef bint scaling
    cdef bint singular  # whether a constant Hessian is singular without being zero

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
    cdef double* stiffness       # (m,) the largest diagonal entry of a constant Hessian, else 0
    cdef double* first_size      # (m,)
    cdef double* first_value     # (m,)

    # By scalarised objective.
    cdef bint minimax       # whether to minimise the largest of them, rather than to lower all
    cdef double* reference  # (count,) the reference point
    cdef double* value      # (count,) the mix of the F_j, less the reference, plus the penalty
    cdef double* shift      # (count,) the subproblem's offsets c_j ≤ 0
    cdef double* rounding   # (count,) the rounding error of value
    cdef double* gradient   # (count, n)

    cdef double* origin      # (n,) from which distances count, if the variables have units
    # Where one matrix models the Lagrangian.
    cdef double* multiplier  # (m,) of each row in it
    cdef double* change      # (n,) of its gradient, from the current point to the trial point

    cdef double x_size       # ‖x‖∞
    cdef double widest       # the largest ‖x‖∞ of this start
    cdef double unit_length  # the length that tol is a share of
    cdef double reach        # a typical distance: ‖x − origin‖, between 1 and the box's diameter
    cdef double first_reach, first_extent
    cdef double diameter
    cdef double* subgradient  # (n,) scratch

    # Each of these six returns whether all that it computed is finite.
    cdef int begin(self) except -1 nogil  # evaluate at trial.x, and make it the first point
    cdef int adopt(self, bint finite) except -1 nogil  # the same, once evaluated
    cdef int evaluate_trial(self) except -1 nogil
    cdef int differentiate_trial(self) except -1 nogil
    cdef int expand_trial(self) except -1 nogil  # both
    cdef int look_closer(self) except -1 nogil  # at a Jacobian with an implausible entry
    # Set those two from the latest QP. Returns whether they are finite.
    cdef bint measure_change(self) noexcept nogil
    cdef void measure_box(self) noexcept nogil
    cdef void measure_in_units(self) noexcept nogil
    cdef int accept(self) except -1 nogil  # returns whether the local terms' slopes are finite
    cdef int measure_roughness(self) except -1 nogil
    # Write the scalarised objectives' values, with the penalty, for the given F.
    cdef void merit(self, const double* F, double* value) noexcept nogil
    # Recompute the scalarised objectives' part from the objectives'.
    cdef void refresh(self) noexcept nogil
    cdef bint has_escaped(self) noexcept nogil
    # How many times further out x is than where the run began.
    cdef void mark_start(self) noexcept nogil
    cdef double growth(self) noexcept nogil
    cdef double extent(self) noexcept nogil
