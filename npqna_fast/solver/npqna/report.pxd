from libc.stdint cimport int8_t, int16_t, int32_t

from ...base.buffers cimport Buffers
from ...qp.workspace cimport Workspace
from .iterate cimport Iterate
from .loop cimport Loop


cdef struct Results:  # the arrays of base/result_arrays.py, in the order of its ENDING
    double* x
    double* fun
    int8_t* status
    int16_t* culprit
    int32_t* nit
    int32_t* nfev
    int32_t* njev
    double* theta
    double* weights
    int32_t* qp_active_set
    int32_t* qp_osqp
    double* violation
    double* multipliers


cdef struct Field:  # of Results
    Py_ssize_t width, itemsize
    bint is_vector


cdef class Report(Buffers):
    cdef Loop loop
    cdef Iterate point
    cdef Workspace work
    cdef Py_ssize_t n, m, p
    cdef Field* fields
    cdef Results own      # one row
    cdef double* scratch  # (n,)
    # How the constraints are reported; see model/compiled.py.
    cdef int linear
    cdef const int* linear_row
    cdef const double* linear_shares
    cdef const int* place
    cdef const double* sense

    # Point into arrays of so many rows, which ``held`` keeps alive.
    cdef Results bind(self, Buffers held, rows, Py_ssize_t count) except *
    # Write the loop's end as row i. Returns the factor that takes θ to the user's units.
    cdef double write(self, Results* out, Py_ssize_t i, int status,
                      long long nfev) noexcept nogil
    # The same, as a tuple.
    cdef tuple ending(self, int status)
    # The fields of a State.
    cdef tuple state(self)
    # The slack and the residual of contract.Solved. The objectives lie ``excess`` above what the
    # loop saw, if that is not NULL, and the residual is per step of these lengths, or of 1.
    cdef void certify(self, double factor, const double* excess, const double* lengths,
                      double* certificate) noexcept nogil
    cdef object for_user(self, const double* x)

    cdef double write_weights(self, double* weights) noexcept nogil
    cdef void write_multipliers(self, int status, double units,
                                double* multipliers) noexcept nogil
    cdef double violation(self, int status) noexcept nogil
    cdef int culprit(self, int status) noexcept nogil


cdef object copied(const double* values, Py_ssize_t count)
