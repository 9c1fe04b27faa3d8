from ...base.buffers cimport Buffers
from ...qp.workspace cimport Workspace
from .iterate cimport Iterate


cdef struct Mixed:  # constraints F_source ≤ limit
    int count
    const int* source
    const double* limit
    double* weight  # ρ_k


cdef class Scalarisation(Buffers):
    cdef Iterate point
    cdef Workspace work
    cdef int m                     # the problem's objectives
    cdef Mixed mixed               # none until the penalty sets them
    cdef const double* proportion  # (m,) 1 / b_j if every Hessian is a constant b_j·B, else 0
    cdef int count                 # of the rows of the latest minimax's arguments:
    cdef const double* weights
    cdef const double* reference
    cdef double* own_weights       # (m, m) and (m,) those of from_here
    cdef double* own_reference
    cdef double* before            # (m,) scratch

    # Lower every objective, each scaled if scaling is on.
    cdef void balance(self) noexcept nogil
    # Minimise the largest entry of weights·F − reference, for (count, m) weights. Returns whether
    # the mix has changed.
    cdef bint set_minimax(self, int count, const double* weights,
                          const double* reference) noexcept nogil
    # The same for each objective, over its size, less its value at the current point.
    cdef int from_here(self, const double* sizes) except -1 nogil
    # After either balance or from_here: whether the scaled gradients have since drifted apart by
    # this factor, so that one objective may hide another.
    cdef bint is_unbalanced(self, double limit) noexcept nogil
    # Do the same again, for gradients of these sizes.
    cdef int rebalance(self, const double* sizes) except -1 nogil
    # Set the same again, after the variables' units or the penalty's weights have changed.
    cdef void renew(self) noexcept nogil
    # Write λ for the user's units, and return the factor that takes θ to those units.
    cdef double users_weights(self, double* weights) noexcept nogil
    # The size of a constraint's gradient, or of one that would meet it within a typical distance.
    cdef double steepness(self, int source, double limit) noexcept nogil

    cdef void mix_in_constraints(self) noexcept nogil
