from ....base.buffers cimport Buffers
from ....qp.workspace cimport Workspace
from ..iterate cimport Iterate
from ..line_search cimport LineSearch
from ..recovery cimport Recovery
from ..scalarisation cimport Scalarisation
from ..subproblem cimport Subproblem


cdef class Penalty(Buffers):
    # All the constraints that are not linear: the linearised ones, then the mixed ones.

    cdef Iterate point
    cdef Workspace work
    cdef Scalarisation scalarisation
    cdef Subproblem subproblem
    cdef LineSearch search
    cdef Recovery recovery

    cdef int count, linearised
    cdef const int* source     # (count,)
    cdef const double* limit   # (count,)
    cdef double* weight        # (count,) ρ_k
    cdef double* multiplier    # (count,) of the latest QP
    cdef double* predicted     # (count,) the violation that its step leaves, if more than rounding
    cdef double* chord         # (count,) its slope over a long step, or ∞ if not measured
    cdef double* first_scale   # (count,) its size at the start, whatever the units
    cdef bint consistent       # whether that is none
    cdef int hampered          # iterations in a row that failed to lower the violation
    cdef double least_violation

    # Forget the weights, or only the progress of the last run.
    cdef void forget(self) noexcept nogil
    cdef void start(self) noexcept nogil
    # Raise the weights that the QP just solved shows to be too low, and solve it again. Returns
    # whether the engine solved each QP.
    cdef int steer(self) except -1 nogil
    # After a step: lower those that are far too high, and bring the QP to the new point.
    cdef int relax(self) except -1 nogil
    # After a jump to where the constraints are steeper, the old weights would drown the objectives
    # in rounding error. This lowers them, and brings the search and the QP to the new point.
    cdef int limit_weights(self) except -1 nogil
    # Raise those of the violated constraints. Returns whether any could be.
    cdef int insist(self) except -1 nogil
    # After a step: whether the violation has stopped falling.
    cdef bint is_stuck(self) noexcept nogil
    cdef void read(self) noexcept nogil

    cdef double violation(self, int k, const double* F) noexcept nogil
    # The violations' sum, each as a distance.
    cdef double distance(self, const double* F) noexcept nogil
    # The constraint that is most violated beyond this share of its size, or −1.
    cdef int worst(self, double share) noexcept nogil
    # Beside a pole or a root, a slope holds for no distance and would excuse any violation. This
    # measures the chords, if a violation has no other excuse.
    cdef int measure_chords(self) except -1 nogil
    # Put in the trial point one of an even sequence, in which each coordinate has moved by half of
    # this length or more, or of the way to its bound. ``afresh``, one whose whole range is in reach
    # goes anywhere in it: new starts in a box's corners would favour outlying solutions.
    cdef void step_aside(self, int number, double length, bint afresh) noexcept nogil
    # Take the constraints' sizes at a start. One has strayed if it is broken by that share of it.
    cdef void mark_start(self) noexcept nogil
    cdef bint has_strayed(self, double share) noexcept nogil
    # Whether each violation is small beside the terms that are added up in its constraint.
    cdef bint is_roughly_feasible(self) noexcept nogil

    cdef double steepness(self, int k) noexcept nogil
    cdef double allowed(self, int k, double share) noexcept nogil
    cdef bint raise_weight(self, int k, double factor) noexcept nogil
    cdef double most_weight(self, int k) noexcept nogil
    cdef int apply(self) except -1 nogil
    # Whether x, which has units, would pass for roughly feasible in the user's.
    cdef bint holds_without_units(self, const double* first_sizes) noexcept nogil
