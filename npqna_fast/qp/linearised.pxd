# Smooth constraints c_k(x) ≤ 0 or = 0, where c_k = sign·(F_source − limit). They are the last
# rows of the QP, each with a kink at c_k + ∇c_kᵀd = 0 whose slope in every scalarised objective is
# that of weight·|c_k|: the ℓ1 penalty. The row is refilled at each point.

from libc.math cimport fabs


cdef struct Linearised:
    int count
    const int* source    # (count,) among the objectives' rows
    const double* sign
    const double* limit
    const int* equality
    double* weight       # ρ_k
    double* value        # c_k at the current point, or 0 if within its rounding error
    double* norm         # ‖∇c_k‖ there
    double* multiplier   # ν_k of the latest QP, at most ρ_k in size
    double* predicted    # the violation that the latest QP's step leaves of the linearisation


cdef inline double violation_of(const Linearised* c, int k, const double* F) noexcept nogil:
    cdef double value = c.sign[k] * (F[c.source[k]] - c.limit[k])
    return fabs(value) if c.equality[k] or value > 0 else 0


cdef inline double distance_of(const Linearised* c, int count, const double* slopes,
                               const double* F) noexcept nogil:
    # The violations of the first so many constraints, each over the slope of its function.
    cdef int k
    cdef double total = 0
    for k in range(count):
        total += violation_of(c, k, F) / (slopes[c.source[k]] or 1)
    return total


cdef inline double penalty_of(const Linearised* c, const double* F) noexcept nogil:
    cdef int k
    cdef double total = 0
    for k in range(c.count):
        total += c.weight[k] * violation_of(c, k, F)
    return total
