# distutils: sources = csrc/linalg/dense.c
"""The OSQP engine: run ADMM loosely, polish the working set that it found, tighten on failure.

Polishing solves the optimality conditions on that set and checks all constraints and multipliers,
with a few corrective pivots. So the answer is exact although ADMM's is not.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite

from ..base.dense cimport (
    nq_axpy, nq_cholesky_row, nq_copy, nq_dot, nq_max, nq_min, nq_norm, nq_zero,
)
from ..base.interrupts cimport read_clock
from .engine cimport Engine, full_budget
from .kernel cimport (
    NQ_SOLVED, NQ_UNFINISHED, row_add, row_dot, nq_metric, nq_metric_diagonal, nq_qp,
)
from ..base.buffers cimport Buffers
from .workspace cimport Workspace
from .constants cimport ACCEPTABLE, BIG, CONVEXITY_MARGIN, FAINT, LONGEST_STEP, ROOT_2

from .osqp_form import Form, index_rows

# Each round: ADMM's accuracy, its iterations, and the linear systems that polishing may solve.
ROUNDS = ((1e-3, 50, 12), (1e-4, 200, 50), (1e-6, 1000, 0))
# A sparse polish cannot pivot singly, so it has more rounds, and the last one stands unpolished.
SPARSE_ROUNDS = ((1e-3, 50, 30), (1e-4, 200, 30), (1e-6, 1000, 40), (1e-8, 4000, 40),
                 (1e-10, 20000, 40))
# It first gets this many from the last QP's working set, whose factor is kept. More cost what ADMM
# would have.
WARM_SOLVES = 3


@cython.final
cdef class Data(Buffers):
    # A Form's arrays.
    cdef object form
    cdef Py_ssize_t epigraphs
    cdef long long revision  # of the rows that it holds
    cdef double* Px
    cdef double* Ax
    cdef double* lower
    cdef double* upper
    cdef double* x
    cdef double* y
    cdef const int* places

    def __init__(self, rows, epigraphs, dense, rank):
        form = self.form = Form(rows, epigraphs, dense, rank)
        self.epigraphs = epigraphs
        self.Px, self.Ax = self.share(form.Px), self.share(form.Ax)
        self.lower, self.upper = self.share(form.lower), self.share(form.upper)
        self.x, self.y = self.share(form.x), self.share(form.y)
        places = form.epigraph_places
        self.places = <const int*>self.borrow(places, len(places), sizeof(int))

    cdef double* share(self, array) except NULL:
        return <double*>self.floats(array, len(array))


@cython.final
cdef class Osqp(Engine):
    cdef dict forms
    cdef Data data
    cdef Py_ssize_t limits, kinks, width
    cdef const int* limited     # (limits,) rows
    cdef const int* kink        # (kinks,) breakpoints
    cdef const int* kink_row   # (kinks,)
    cdef double* normal            # (width,) scratch
    cdef double* norm           # (most_epigraphs,) of the epigraph constraints' rows
    cdef double* level          # (most_epigraphs,) the epigraph constraints' values at the centre
    cdef int* owner             # (most_epigraphs,) as they were when the general rows were written
    cdef double* at             # (rows,) each row's product with a step
    cdef int epigraphs
    # d − centre = length·δ, and multipliers are OSQP's times ``dual_scale``.
    cdef double length, dual_scale

    def __init__(self, Workspace work):
        super().__init__(work)
        cdef Py_ssize_t most = work.qp.most_epigraphs
        limited, kinks, owners = index_rows(work.rows)
        self.limits, self.kinks, self.forms = len(limited), len(kinks), {}
        self.width = work.qp.n + self.kinks + 1
        self.limited = <const int*>self.borrow(limited, self.limits, sizeof(int))
        self.kink = <const int*>self.borrow(kinks, self.kinks, sizeof(int))
        self.kink_row = <const int*>self.borrow(owners, self.kinks, sizeof(int))
        self.normal, self.at = self.doubles(self.width), self.doubles(work.qp.rows.count)
        self.norm, self.level = self.doubles(most), self.doubles(most)
        self.owner = self.integers(most)

    cdef int solve(self, double reach) except -1 nogil:
        with gil:
            return self.run_rounds(reach)

    cdef int run_rounds(self, double reach) except -1:
        cdef Workspace work = self.work
        cdef bint sparse = work.sparse_solver is not None, found = False, accurate = False
        cdef int outcome = NQ_UNFINISHED
        cdef long long budget
        if sparse and self.polish(WARM_SOLVES) == NQ_SOLVED:
            self.by_osqp += 1
            return NQ_SOLVED
        for accuracy, iterations, budget in SPARSE_ROUNDS if sparse else ROUNDS:
            if work.clock.late:
                return NQ_UNFINISHED
            # Polishing may find new cuts, which OSQP must then be given.
            if (not found or work.has_cuts) and not self.load(reach):
                return NQ_UNFINISHED
            found, accurate = self.data.form.run(accuracy, iterations, work.clock.deadline)
            found = found and self.adopt()
            if not budget:
                budget = full_budget(work)
            elif work.has_cuts:
                budget += 4 * work.qp.n
            outcome = self.polish(budget)
            if outcome != NQ_UNFINISHED:
                break
        if outcome == NQ_UNFINISHED and sparse and accurate and not work.has_cuts and self.adopt():
            outcome = self.accept_unpolished()
        self.by_osqp += outcome == NQ_SOLVED
        return outcome

    cdef int polish(self, long long budget) except -1:
        cdef int outcome
        with nogil:
            read_clock(&self.work.clock)
            outcome = self.work.solve(budget)
        if outcome == NQ_SOLVED and self.work.sparse_solver is not None:
            if not (self.work.sparse_solver.consistent and self.is_feasible()):
                return NQ_UNFINISHED
        return outcome

    cdef int load(self, double reach) except -1:
        # Write the scaled QP and its starting point. Returns whether OSQP can take it.
        cdef nq_qp* q = &self.work.qp
        cdef nq_metric* M = &self.work.metric
        cdef Py_ssize_t i, epigraphs = q.m
        cdef double stiffness = 0
        self.work.complete()
        while epigraphs < q.epigraphs:
            epigraphs *= 2
        key = epigraphs, M.mixed != NULL, M.stride if M.rank else 0
        if key not in self.forms:
            self.forms[key] = Data(self.work.rows, *key)
        self.data = self.forms[key]
        if self.data.revision != self.work.revision:
            self.data.form.refill_rows()
            self.data.revision = self.work.revision

        for i in range(q.rows.count):
            self.at[i] = row_dot(q, i, q.centre)
        self.write_epigraphs()
        for i in range(q.n):
            stiffness += nq_metric_diagonal(M, i) / q.n
        if self.dual_scale == 0:
            self.dual_scale = stiffness * reach
        # With next to no curvature the QP is a linear program, and the region sets its scale.
        stiffness = nq_max(stiffness, self.dual_scale / (LONGEST_STEP * reach))
        self.length = self.dual_scale / stiffness
        if not (isfinite(self.length) and self.length > 0):
            return False
        self.write_hessian(stiffness)
        if M.mixed != NULL and not self.is_convex():
            return False
        self.write_limits()
        self.write_multipliers()
        return self.data.form.load()

    cdef void write_epigraphs(self) noexcept:
        # Unit rows; t is scaled by the shortest, whose norm is ``dual_scale``.
        cdef nq_qp* q = &self.work.qp
        cdef Data data = self.data
        cdef Py_ssize_t p, k, c, n = q.n, width = self.width
        cdef double* normal = self.normal
        cdef double jump, gap
        self.epigraphs, self.dual_scale = q.epigraphs, INFINITY
        for p in range(data.epigraphs):
            nq_zero(width, normal)
            if p < q.epigraphs:
                c = self.owner[p] = q.owner[p]
                nq_axpy(n, 1, q.gradient + c * n, normal)
                nq_axpy(n, 1, q.left_slope + c * n, normal)
                if q.has_cuts[c]:
                    nq_axpy(n, 1, q.cut + p * n, normal)
                self.level[p] = q.base[c] + q.cut_offset[p] + nq_dot(n, normal, q.centre)
                for k in range(self.kinks):
                    jump = q.jump[<Py_ssize_t>self.kink[k] * q.scalarised + c]
                    gap = q.gap[self.kink[k]]
                    if jump > 0:
                        normal[n + k] = jump / 2
                        row_add(q, self.kink_row[k], jump / 2, normal)
                        self.level[p] += jump * (
                            nq_max(self.at[self.kink_row[k]] - gap, 0) - nq_max(-gap, 0)
                        )
                self.norm[p] = nq_norm(width, normal)
                if self.norm[p] > 0:
                    self.dual_scale = nq_min(self.norm[p], self.dual_scale)
            for k in range(width):
                data.Ax[data.places[p * width + k]] = normal[k] / self.norm[p] if normal[k] else 0
        if self.dual_scale == INFINITY:
            self.dual_scale = 0

    cdef int write_hessian(self, double stiffness) except -1:
        cdef nq_metric* M = &self.work.metric
        cdef Py_ssize_t i, k, n = M.n
        cdef double* entry = self.data.Px
        for k in range(n):  # the upper triangle, by columns
            for i in range(k if M.mixed != NULL else 0):
                entry[0] = M.gain * M.mixed[k * n + i] / stiffness
                entry += 1
            entry[0] = nq_metric_diagonal(M, k) / stiffness
            entry += 1
        if M.rank:
            sigma, _, basis, core = self.work.hessian()
            self.data.form.set_low_rank(sigma / stiffness, basis, core / stiffness)
        return 0

    cdef bint is_convex(self) noexcept:
        # OSQP prints if it is given an indefinite P, and then solves the previous QP.
        cdef nq_metric* M = &self.work.metric
        cdef Py_ssize_t k
        M.factored = False  # its memory is borrowed
        for k in range(M.n):
            nq_copy(k + 1, self.data.Px + k * (k + 1) // 2, M.factor + k * M.n)
            M.factor[k * M.n + k] += CONVEXITY_MARGIN
            if not nq_cholesky_row(k, M.factor, M.n):
                return False
        return True

    cdef void write_limits(self) noexcept:
        cdef nq_qp* q = &self.work.qp
        cdef Data data = self.data
        cdef Py_ssize_t k, p, row, top = self.limits + 2 * self.kinks
        cdef double beyond, highest = -INFINITY
        for k in range(self.limits):
            row = self.limited[k]
            data.lower[k] = self.scaled(q.gap[q.rows.first[row]] - self.at[row])
            data.upper[k] = self.scaled(q.gap[q.rows.first[row + 1] - 1] - self.at[row])
        for k in range(self.kinks):
            beyond = self.at[self.kink_row[k]] - q.gap[self.kink[k]]
            data.lower[self.limits + k] = self.scaled(ROOT_2 * nq_min(beyond, 0))
            data.lower[self.limits + self.kinks + k] = self.scaled(ROOT_2 * nq_min(-beyond, 0))
        for p in range(self.epigraphs):
            highest = nq_max(self.level[p], highest)
        for p in range(data.epigraphs):
            data.upper[top + p] = BIG
            if p < self.epigraphs:
                self.norm[p] = self.norm[p] or self.dual_scale
                data.Ax[data.places[(p + 1) * self.width - 1]] = -self.dual_scale / self.norm[p]
                data.upper[top + p] = self.scaled((highest - self.level[p]) / self.norm[p])

    cdef inline double scaled(self, double distance) noexcept:
        return nq_min(nq_max(distance / self.length, -BIG), BIG)

    cdef void write_multipliers(self) noexcept:
        # ADMM starts at the centre, with the working set's multipliers.
        cdef nq_qp* q = &self.work.qp
        cdef double* y = self.data.y
        cdef Py_ssize_t k, row, breakpoint, top = self.limits + 2 * self.kinks
        cdef double capacity, used
        nq_zero(self.width + self.data_rank(), self.data.x)
        nq_zero(top + self.data.epigraphs + self.data_rank(), y)
        for k in range(self.limits):
            row = self.limited[k]
            breakpoint = q.segment[row] + (q.active[row] > 0)
            if breakpoint == q.rows.first[row] or breakpoint == q.rows.first[row + 1] - 1:
                y[k] = q.active[row] * q.multiplier[row] / self.dual_scale
        for k in range(self.kinks):
            row, breakpoint = self.kink_row[k], self.kink[k]
            capacity = nq_dot(q.scalarised, q.weights, q.jump + breakpoint * q.scalarised)
            used = capacity if breakpoint <= q.segment[row] else 0
            if q.active[row] and breakpoint == q.segment[row] + (q.active[row] > 0):
                used += q.active[row] * q.multiplier[row]
            y[self.limits + k] = -used / (ROOT_2 * self.dual_scale)
            y[self.limits + self.kinks + k] = (used - capacity) / (ROOT_2 * self.dual_scale)
        for k in range(self.epigraphs):
            y[top + k] = q.lambda_[k] * self.norm[k] / self.dual_scale

    cdef inline Py_ssize_t data_rank(self) noexcept:
        return self.work.metric.stride if self.work.metric.rank else 0

    cdef bint adopt(self) noexcept:
        # Make ADMM's active constraints the working set, if its point can be used.
        cdef nq_qp* q = &self.work.qp
        cdef const double* y = self.data.y
        cdef const double* own = y + self.limits + 2 * self.kinks
        cdef Py_ssize_t k, row, breakpoint
        cdef double total = 0, right, left, lean
        for k in range(self.epigraphs):
            total += nq_max(own[k], 0) / self.norm[k]
        if not (total > 0 and isfinite(total + nq_norm(self.width, self.data.x))):
            return False
        q.epigraphs = self.epigraphs
        for k in range(self.epigraphs):
            q.owner[k] = self.owner[k]
            q.lambda_[k] = own[k] / self.norm[k] / total if own[k] > FAINT else 0
        for row in range(q.rows.count):
            q.segment[row], q.active[row], q.multiplier[row] = q.rows.first[row], 0, 0
            self.at[row] = row_dot(q, row, q.centre)
            self.at[row] += self.length * row_dot(q, row, self.data.x)

        # A constraint is active if its multiplier outweighs its distance.
        for k in range(self.kinks):
            row, breakpoint = self.kink_row[k], self.kink[k]
            right, left = -y[self.limits + k], -y[self.limits + self.kinks + k]
            lean = right - left + (self.at[row] - q.gap[breakpoint]) / self.length
            if q.active[row]:
                continue
            if fabs(lean) < right + left - FAINT:
                q.segment[row], q.active[row] = breakpoint - 1, 1
                q.multiplier[row] = ROOT_2 * right / total
            elif lean > 0:
                q.segment[row] = breakpoint
        for k in range(self.limits):
            row = self.limited[k]
            breakpoint = q.rows.first[row + 1] - 1
            right = nq_max(q.gap[breakpoint] - self.at[row], 0) / self.length
            left = nq_max(self.at[row] - q.gap[q.rows.first[row]], 0) / self.length
            if (q.rows.breakpoint[breakpoint] == q.rows.breakpoint[breakpoint - 1]
                    or y[k] > FAINT + right):
                q.segment[row], q.active[row], q.multiplier[row] = breakpoint - 1, 1, y[k] / total
            elif -y[k] > FAINT + left:
                q.segment[row], q.active[row] = q.rows.first[row], -1
                q.multiplier[row] = -y[k] / total
        self.work.rebuild()
        self.work.prune()
        return True

    cdef int accept_unpolished(self) except -1:
        cdef nq_qp* q = &self.work.qp
        cdef Py_ssize_t i
        for i in range(q.n):
            q.d[i] = q.centre[i] + self.length * self.data.x[i]
            if q.active[i]:
                q.d[i] = q.gap[q.segment[i] + (q.active[i] > 0)]
        return self.work.evaluate() if self.is_feasible() else NQ_UNFINISHED

    cdef bint is_feasible(self) noexcept:
        # A sparse factor is regularised, and ADMM inexact, so their steps may break the rows.
        cdef nq_qp* q = &self.work.qp
        cdef Py_ssize_t i
        for i in range(q.n):
            self.normal[i] = q.x[i] + q.d[i]
        self.work.clip(self.normal)
        return self.work.holds(self.normal, ACCEPTABLE)
