from .dense cimport nq_scaled, nq_zero
from .objectives cimport Objectives
from .qp cimport nq_metric, nq_qp
from .term cimport Buffers


cdef struct Entry:
    int criterion, objective
    double weight


cdef class Workspace(Buffers):
    # The C kernel's memory, and the criteria that it minimises: criterion c is the sum of
    # weight·F_objective over its entries. Methods that return an int pass on users' exceptions.

    cdef nq_qp qp
    cdef nq_metric metric
    cdef Objectives objectives  # None when only projecting
    cdef readonly object lines, plan
    cdef object block           # the array behind every buffer of qp and metric
    cdef object sparse_solver   # None unless the plan is sparse

    cdef Entry* entry
    cdef int entries, most_entries
    cdef const double* jump        # (knots, m)
    cdef const double* left_slope  # (m, n)
    cdef const double* steepness   # (m,)
    cdef double* lower             # (n,)
    cdef double* upper             # (n,)
    cdef double* subgradient       # (n,) scratch
    cdef bint has_cuts, plain
    cdef Py_ssize_t jumps          # the nonzero entries of jump:
    cdef const Py_ssize_t* jump_place
    cdef const Py_ssize_t* jump_owner

    # A working set to begin from, in place of the one that x suggests.
    cdef int home_pieces  # 0 if there is none
    cdef int* home_segment
    cdef int* home_pin
    cdef int* home_owner
    cdef double* home_lambda

    cdef int countdown, period  # calls of poll() until the clock is read, and between readings
    cdef double read_at, heard_at

    cdef int reserve(self, Py_ssize_t entries) except -1
    cdef object view(self, const void* start, Py_ssize_t count, dtype)
    # Give the kernel the criteria, after their entries have changed. They are ``plain`` if each is
    # a multiple of the objective with the same index.
    cdef void set_criteria(self, int criteria, bint plain) noexcept nogil
    cdef int hear_signals(self) except -1 nogil

    # The functions of csrc/qp.h and csrc/metric.h.
    cdef int start(self, const double* x) except -1 nogil
    cdef void save_home(self) noexcept nogil
    cdef void start_at_home(self, const double* x) noexcept nogil
    cdef int move(self, const double* x) except -1 nogil
    cdef int complete(self) except -1 nogil
    cdef void prune(self) noexcept nogil
    cdef void rebuild(self) noexcept nogil
    cdef void guess(self) noexcept nogil
    cdef int solve(self, long long budget) except -1 nogil
    cdef int evaluate(self) except -1 nogil
    cdef double certify(self, const double* gradient, double* residual) noexcept nogil
    cdef void product(self, int j, const double* v, double* out) noexcept nogil
    cdef void products(self, const double* v, double* out) noexcept nogil  # every B_j v, (m, n)
    # Set H from a weight for each criterion.
    cdef void mix(self, const double* weights) noexcept nogil
    # ‖H⁻¹v‖ on the free coordinates, or infinity or NaN without a factor.
    cdef double step_for(self, double* v) noexcept nogil


cdef inline int poll(Workspace work) except -1 nogil:
    # Let Ctrl-C through, at almost no cost.
    work.countdown -= 1
    return work.hear_signals() if work.countdown <= 0 else 0


cdef inline void to_criteria(Workspace work, Py_ssize_t width, const double* by_objective,
                             double* out) noexcept nogil:
    # Mix the rows of an (m, width) array into a (criteria, width) one. Entries are in order.
    cdef Py_ssize_t e, i
    cdef int last = -1
    cdef Entry entry
    if work.plain:
        for e in range(work.entries):
            nq_scaled(width, work.entry[e].weight, by_objective + e * width, out + e * width)
        return
    for e in range(work.entries):
        entry = work.entry[e]
        if entry.criterion != last:
            last = entry.criterion
            for i in range(width):
                out[last * width + i] = entry.weight * by_objective[entry.objective * width + i]
        else:
            for i in range(width):
                out[last * width + i] += entry.weight * by_objective[entry.objective * width + i]


cdef inline void to_objectives(Workspace work, const double* weights, double* out) noexcept nogil:
    # The weight that each objective gets from weights on the criteria.
    cdef Py_ssize_t e
    if work.plain:
        for e in range(work.entries):
            out[e] = work.entry[e].weight * weights[e]
        return
    nq_zero(work.qp.m, out)
    for e in range(work.entries):
        out[work.entry[e].objective] += work.entry[e].weight * weights[work.entry[e].criterion]


cdef inline double weigh(Workspace work, const double* by_objective) noexcept nogil:
    # Σ w_j·by_objective_j, for the weights of the latest QP.
    cdef Py_ssize_t e
    cdef double total = 0
    for e in range(work.entries):
        total += (work.qp.weights[work.entry[e].criterion] * work.entry[e].weight
                  * by_objective[work.entry[e].objective])
    return total
