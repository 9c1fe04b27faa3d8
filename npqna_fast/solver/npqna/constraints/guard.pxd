from .strategy cimport ConstraintStrategy
from ..units.choice cimport Units
from .penalty cimport Penalty
from .restoration cimport Restoration


cdef class Guard(ConstraintStrategy):
    cdef Units units
    cdef Penalty penalty
    cdef Restoration restoration
    cdef double* x0         # (n,) the start, in the user's units, with any states solved for
    cdef bint restored      # whether least squares has moved it
    cdef bint cautious      # whether this is the second attempt from it
    cdef double* dead_end   # (m,) the values at which the first ended
    cdef int jumps          # in this run
    cdef int rescalings     # of the objectives, since the run's start
    cdef double* old_sizes  # (m,) of their gradients, before the last of those

    # Whether the start should first be brought near the nonlinear equalities.
    cdef bint is_far(self) noexcept nogil
    # Move the start onto them by its unbounded variables, if it can. Returns whether all is finite.
    cdef int solve_for_states(self) except -1 nogil
    # Whether it moved near the nonlinear equalities.
    cdef int reach_equalities(self) except -1 nogil
    # Begin afresh at a point in the user's units. Returns whether all is finite there.
    cdef int begin_at(self, const double* x) except -1 nogil
    cdef bint is_suspect(self, int status) noexcept nogil
    cdef bint was_nearer(self) noexcept nogil
    cdef int try_again(self) except -1 nogil
    cdef int restore(self) except -1 nogil
    # Put a point nearby that has less violation in the trial point. Returns whether it found one.
    cdef int look_around(self) except -1 nogil
    cdef int follow_fall(self, int number, double reach, double least) except -1 nogil
    cdef int rescale(self, const double* sizes) except -1 nogil
    cdef bint has_hardly_moved(self) noexcept nogil
    cdef int place_trial(self, int number, double reach, bint afresh=*) except -1 nogil
    cdef int move_to_trial(self) except -1 nogil
