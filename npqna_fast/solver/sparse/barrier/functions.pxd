from ....base.buffers cimport Buffers


cdef class TaskFunctions(Buffers):
    # The last of the n variables is the level t. The first ``mixed`` rows are mixes of the m
    # objectives: m for the task, of which ``count`` are in use, then one for each limit.
    cdef readonly int n, m, rows, mixed, count
    cdef readonly long long evaluations, jacobians
    cdef readonly object task  # its mix
    cdef long long most_evaluations
    cdef double deadline

    # The upper triangle of the KKT matrix by columns, each of which ends on the diagonal.
    # Column n + j thus holds row j of the Jacobian.
    cdef const int* starts
    cdef const int* indices
    cdef double* entries
    cdef double* gradient   # (n,) of what is minimised
    cdef double* weights    # (m + rows,) of the functions in the latest Hessian

    cdef list parts
    cdef object point, factors  # the arrays behind x and weights, for the parts
    cdef double* x
    cdef int width, stored      # the entries of a mixed row, and of ``entries``
    cdef const double* constant_entries
    cdef const double* constants
    cdef const int* linear_starts
    cdef const int* linear_columns
    cdef const double* linear_values
    cdef double* mix            # (mixed, m)
    cdef double* references     # (mixed,)

    cdef double values(self, const double* x, double* out) except? -1
    cdef int jacobian(self) except -1
    cdef void weigh(self, const double* y, double objective) noexcept
    cdef int hessian(self, const double* y, double objective) except -1
    cdef void clear_hessian(self) noexcept
