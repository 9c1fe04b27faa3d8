cimport cython

from ..base.buffers cimport Buffers
from ..base.interrupts cimport Clock
from ..terms.objectives cimport Objectives
from .kernel cimport nq_metric, nq_qp
from .linearised cimport Linearised
from .mix cimport Mix


cdef struct Given:  # the rows in the user's units
    const double* entry
    const double* breakpoint
    const double* jump
    const double* left_slope
    const double* steepness


@cython.final
cdef class Workspace(Buffers):
    # The QP of csrc/qp/qp.h. Only this folder reads ``qp``; other layers use the methods. Those
    # that return an int pass on users' exceptions.

    cdef nq_qp qp
    cdef nq_metric metric       # the B_j, which the curvature model writes
    cdef Mix mix                # which the scalarisation writes, and then applies
    cdef Linearised constraints  # none until the penalty sets them
    cdef Clock clock
    cdef Objectives objectives  # None when only projecting
    cdef readonly object rows, plan

    # The problem.
    cdef int n, m                  # m counts the rows of the objectives that can be mixed
    cdef int most                  # scalarised objectives
    cdef bint shared               # whether H is B_0 alone, which then models the Lagrangian
    cdef double* lower             # (n,)
    cdef double* upper             # (n,)
    cdef double* steepness         # (m,) the typical norm of the kinks' subgradients
    cdef const double* slopes      # (m, n) the typical sizes of their entries, in the user's units
    cdef bint has_cuts             # whether some scalarised objective has

    # For this folder.
    cdef object block              # the array behind every buffer of qp and metric
    cdef object sparse_solver      # None unless the plan is sparse
    cdef int most_entries
    cdef bint was_diagonal         # the mix that was applied last
    cdef long long revision        # counts the changes to the rows' entries
    cdef double* jump              # (breakpoints, m)
    cdef double* left_slope        # (m, n)
    cdef double* row_scale         # (rows,) what the units have divided each row by
    cdef Given given               # all NULL until the units first change
    cdef Py_ssize_t jumps          # the nonzero entries of jump:
    cdef const Py_ssize_t* jump_place
    cdef const Py_ssize_t* jump_owner
    cdef double* scratch           # (n,)

    cdef object view(self, const void* start, Py_ssize_t count, dtype)
    cdef int keep_given(self) except -1 with gil
    cdef void read_bounds(self) noexcept nogil
    cdef void rows_changed(self) noexcept nogil
    cdef bint factor_densely(self, bint dense) except -1 with gil
    cdef int complete(self) except -1 nogil
    cdef void prune(self) noexcept nogil
    cdef int solve(self, long long budget) except -1 nogil

    # The variables.
    # Rewrite the rows for x / units, or for x itself if ``units`` is NULL. The mix must then be
    # applied again.
    cdef int set_units(self, const double* units) except -1 nogil
    cdef void clip(self, double* x) noexcept nogil
    # Whether x meets every limit, the general rows' to a share of the magnitudes involved.
    cdef bint holds(self, const double* x, double share) noexcept nogil

    # The scalarised objectives.
    cdef int reserve(self, Py_ssize_t entries) except -1
    cdef void apply_mix(self) noexcept nogil
    # Keep the multipliers in the user's units, given the (m,) weights of the last diagonal mix.
    cdef void carry_multipliers(self, const double* before) noexcept nogil

    # The smooth constraints. Refill their rows from all the objectives' values, errors and
    # gradients at x, after the mix has been applied. The working set must then be rebuilt.
    cdef void linearise(self, const double* x, const double* F, const double* noise,
                        const double* J) noexcept nogil
    cdef void read_constraints(self) noexcept nogil  # their multipliers and predicted violations
    # The multiplier of a linear constraint on a row, in the user's units of the variables. It is
    # that of the upper limit, or minus that of the lower.
    cdef double limit_multiplier(self, int row) noexcept nogil
    # Add what local terms give to the change of the Lagrangian's gradient; see terms/kernel.pxd.
    cdef void add_cut_changes(self, double* change) noexcept nogil

    # The working set.
    cdef int cold_start(self, const double* x) except -1 nogil
    # Only for the small kernel: save it in so many doubles, and start at x from one that was saved.
    cdef Py_ssize_t saved_size(self) noexcept nogil
    cdef void save(self, double* saved) noexcept nogil
    cdef void start_from(self, const double* saved, const double* x) noexcept nogil
    cdef int move(self, const double* x) except -1 nogil
    cdef void rebuild(self) noexcept nogil
    # The same, but keeping the factors, if only the breakpoints and the cuts have changed.
    cdef void remeasure(self) noexcept nogil
    # Move to x and take every cut again there. One of the last two must follow.
    cdef int renew_cuts(self, const double* x) except -1 nogil
    # Copy the first general row from ``row`` on that is an equality. Returns the row after it, or
    # 0.
    cdef int next_equality(self, int row, double* entries) noexcept nogil
    cdef int next_active(self, int row, double* entries) noexcept nogil  # any that is active
    cdef void guess(self) noexcept nogil

    # The curvature.
    cdef void product(self, int j, const double* v, double* out) noexcept nogil  # B_j v
    cdef void products(self, const double* v, double* out) noexcept nogil  # every B_j v, (m, n)
    # Set H from a weight for each scalarised objective.
    cdef void set_hessian(self, const double* weights) noexcept nogil
    # ‖H⁻¹v‖ on the free coordinates, or infinity or NaN without a factor.
    cdef double step_for(self, double* v) noexcept nogil

    # The solution.
    cdef int evaluate(self) except -1 nogil  # the values at d, after the QP has changed
    # Write x + αd, exactly on the breakpoints that d reaches. Returns whether it differs from x.
    cdef bint step_from(self, const double* x, double alpha, double* out) noexcept nogil
    # As nq_qp_certify. ``magnitude`` (n,) gets the sizes that were added up in the residual, in
    # which the kinks' slopes count by the given share.
    cdef double certify(self, const double* gradient, double* residual, double share,
                        double* magnitude) noexcept nogil

    cdef inline bint is_small(self) noexcept nogil:
        return self.qp.small

    cdef inline bint is_on_kink(self) noexcept nogil:
        # Whether some scalarised objective has several cuts in the working set.
        cdef int c
        for c in range(self.qp.scalarised):
            if self.qp.present[c] > 1:
                return True
        return False

    cdef inline long long linear_solves(self) noexcept nogil:
        return self.qp.solves

    # The data of the next QP, to be written.

    cdef inline double* gradient(self) noexcept nogil:
        return self.qp.gradient

    cdef inline double* base(self) noexcept nogil:
        return self.qp.base

    cdef inline double* centre(self) noexcept nogil:
        return self.qp.centre

    # The latest solution. Successive QPs may replace the step, and the stopping test the weights.

    cdef inline double* step(self) noexcept nogil:
        return self.qp.d

    cdef inline double* weights(self) noexcept nogil:
        return self.qp.weights

    cdef inline const double* values(self) noexcept nogil:
        return self.qp.value

    cdef inline double level(self) noexcept nogil:
        return self.qp.t

    cdef inline double proximity(self) noexcept nogil:
        return self.qp.proximity

    cdef inline double weigh(self, const double* by_objective) noexcept nogil:
        # Σ w_j·by_objective_j, for the weights that the latest QP gives the objectives.
        cdef Py_ssize_t e
        cdef double total = 0
        for e in range(self.mix.entries):
            total += (self.qp.weights[self.mix.entry[e].scalarised] * self.mix.entry[e].weight
                      * by_objective[self.mix.entry[e].objective])
        return total
