"""Owns the C kernel's memory and connects it to the objectives."""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from . cimport kernel as c
from ..base.blas cimport load_blas
from ..base.dense cimport (
    invariant, nq_arena, nq_axpy, nq_copy, nq_largest, nq_max, nq_min, nq_norm, nq_scaled, nq_zero,
    safe_norm,
)
from ..base.interrupts cimport read_clock
from .constants cimport CANCELLED, FLAT_CONSTRAINT, SPARE_MEMORY
from .mix cimport Entry, scalarise, to_objectives

import numpy as np

from ..base.memory import available_memory


@cython.final
cdef class Workspace(Buffers):
    def __init__(self, rows, plan, Objectives objectives):
        cdef Py_ssize_t m = len(rows.left_slope), n = rows.n, breakpoints = len(rows.breakpoint)
        cdef Py_ssize_t count = n + rows.general, nonzeros = len(rows.entry)
        cdef c.nq_rows* L = &self.qp.rows
        self.rows, self.plan, self.objectives = rows, plan, objectives
        L.count = count
        L.first = <const int*>self.borrow(rows.first, count + 1, sizeof(int))
        L.breakpoint = self.floats(rows.breakpoint, breakpoints)
        L.row_start = <const int64_t*>self.borrow(rows.row_start, count - n + 1, sizeof(int64_t))
        L.column = <const int*>self.borrow(rows.column, nonzeros, sizeof(int))
        L.entry = self.floats(rows.entry, nonzeros)
        self.jump = <double*>self.floats(rows.jump, breakpoints * m)
        self.left_slope = <double*>self.floats(rows.left_slope, m * n)
        self.slopes = self.floats(rows.slopes, m * n)
        places = np.flatnonzero(rows.jump)
        self.jumps = len(places)
        self.jump_place = <const Py_ssize_t*>self.borrow(places, self.jumps, sizeof(Py_ssize_t))
        self.jump_owner = <const Py_ssize_t*>self.borrow(places % m, self.jumps, sizeof(Py_ssize_t))
        self.steepness = <double*>self.floats(rows.steepness, m)
        self.lower, self.upper, self.scratch = self.doubles(n), self.doubles(n), self.doubles(n)

        self.n = self.qp.n = self.metric.n = n
        self.m = self.metric.m = m
        self.most = self.qp.m = plan.most_scalarised
        self.read_bounds()
        self.qp.most_epigraphs, self.qp.most_columns = plan.most_epigraphs, plan.most_columns
        self.qp.metric, self.metric.memory = &self.metric, plan.memory
        if not plan.memory and n >= c.NQ_LAPACK_ORDER:
            self.metric.potrf = <c.nq_potrf>load_blas().dpotrf
        self.qp.small = (n <= c.NQ_SMALL_ORDER and self.most <= c.NQ_SMALL_OBJECTIVES
                         and plan.most_epigraphs == self.most and not plan.memory)
        cdef nq_arena arena = nq_arena(NULL, 0)
        lay_out(self, &arena)
        self.block = np.zeros(arena.used // sizeof(double))
        arena = nq_arena(<char*>self.floats(self.block, len(self.block)), 0)
        lay_out(self, &arena)
        if self.qp.small:
            c.nq_small_prepare(&self.qp)
        if objectives is not None and objectives.local:
            self.qp.cut_point = self.doubles(plan.most_epigraphs * n)

        self.reserve(m)
        self.qp.hooks = c.nq_hooks(<void*>self, cut_hook, poll_hook, NULL)
        if plan.sparse:
            from .sparse_factor import SparseFactor

            self.sparse_solver = SparseFactor(rows)
            self.qp.hooks.solve_sparse = sparse_hook

    cdef int reserve(self, Py_ssize_t entries) except -1:
        if entries > self.most_entries:
            self.mix.entry = <Entry*>self.doubles(entries * sizeof(Entry) // sizeof(double))
            self.most_entries = entries
        return 0

    cdef object view(self, const void* start, Py_ssize_t count, dtype):
        cdef Py_ssize_t offset = <const char*>start - <const char*>self.metric.shift
        return np.frombuffer(self.block, dtype, count, offset)

    cdef bint factor_densely(self, bint dense) except -1 with gil:
        # Let single pivots on a dense factor stand in for the sparse one, if there is room.
        cdef Py_ssize_t n = self.n, columns = min(n, self.rows.general + self.qp.most_epigraphs) + 1
        if self.sparse_solver is None:
            return True
        if dense and self.qp.most_columns < columns:
            if 8 * columns * (n + columns) > available_memory() * SPARE_MEMORY:
                return False
            self.qp.Q, self.qp.R = self.doubles(columns * n), self.doubles(columns * columns)
            self.qp.u, self.qp.nu = self.doubles(columns), self.doubles(columns)
            self.qp.most_columns = columns
        self.qp.hooks.solve_sparse = sparse_hook
        if dense:
            self.qp.hooks.solve_sparse = NULL
        return True

    def hessian(self):
        """Return H as (sigma, dense part, U, core), with None for what it lacks."""
        cdef c.nq_metric* M = &self.metric
        cdef Py_ssize_t i, j, n = M.n, r = M.rank
        cdef double* into
        cdef Buffers held = Buffers()
        dense = basis = core = None
        if M.mixed != NULL:
            dense = np.empty((n, n))
            into = <double*>held.floats(dense, n * n)
            for i in range(n * n):
                into[i] = M.gain * M.mixed[i]
        if r:
            basis = self.view(M.basis, n * M.stride, float).reshape(n, -1)[:, :r]
            terms = self.view(M.terms, 2 * M.m * M.memory * M.stride, float)
            terms = terms.reshape(M.m, M.memory, 2, -1)[..., :r]
            core = np.zeros((r, r))
            for j in range(M.m):
                b, a = terms[j, :M.pairs[j], 0], terms[j, :M.pairs[j], 1]
                core += M.weights[j] * (b.T @ b - a.T @ a)
        return M.sigma, dense, basis, core

    cdef void read_bounds(self) noexcept nogil:
        cdef const c.nq_rows* L = &self.qp.rows
        cdef int i
        for i in range(self.n):
            self.lower[i] = L.breakpoint[L.first[i]]
            self.upper[i] = L.breakpoint[L.first[i + 1] - 1]

    cdef void rows_changed(self) noexcept nogil:
        self.revision += 1
        if self.qp.small:
            c.nq_small_prepare(&self.qp)

    cdef int keep_given(self) except -1 with gil:
        cdef const double* kept[5]
        for k, name in enumerate(("entry", "breakpoint", "jump", "left_slope", "steepness")):
            array = getattr(self.rows, name).copy()
            kept[k] = self.floats(array, array.size)
        self.row_scale = self.doubles(self.qp.rows.count)
        self.given = Given(kept[0], kept[1], kept[2], kept[3], kept[4])
        return 0

    cdef int set_units(self, const double* units) except -1 nogil:
        cdef const c.nq_rows* L = &self.qp.rows
        cdef double* entry = <double*>L.entry
        cdef Py_ssize_t e, i, j, k, row, begin, end, n = self.n, m = self.m
        cdef double norm
        if not self.given.entry:
            self.keep_given()
        for row in range(L.count):
            norm = units[row] if units and row < n else 1
            if row >= n:
                begin, end = L.row_start[row - n], L.row_start[row - n + 1]
                for e in range(begin, end):
                    entry[e] = self.given.entry[e] * (units[L.column[e]] if units else 1)
                if units:
                    norm = safe_norm(end - begin, entry + begin) or 1
                    nq_scaled(end - begin, 1 / norm, entry + begin, entry + begin)
            self.row_scale[row] = norm
            for k in range(L.first[row], L.first[row + 1]):
                (<double*>L.breakpoint)[k] = self.given.breakpoint[k] / norm
                nq_scaled(m, norm, self.given.jump + k * m, self.jump + k * m)
        nq_copy(m, self.given.steepness, self.steepness)
        for j in range(m):
            nq_copy(n, self.given.left_slope + j * n, self.left_slope + j * n)
            if units:
                for i in range(n):
                    self.left_slope[j * n + i] *= units[i]
                    self.scratch[i] = self.slopes[j * n + i] * units[i]
                self.steepness[j] = safe_norm(n, self.scratch)
        self.mix.entries, self.mix.alike = 0, False
        self.read_bounds()
        self.rows_changed()
        return 0

    cdef void clip(self, double* x) noexcept nogil:
        cdef int i
        for i in range(self.n):
            x[i] = nq_min(nq_max(x[i], self.lower[i]), self.upper[i])

    cdef bint holds(self, const double* x, double share) noexcept nogil:
        cdef const c.nq_rows* L = &self.qp.rows
        cdef Py_ssize_t i, e
        cdef double at, size, lower, upper, largest = nq_largest(self.n, x)
        for i in range(self.n):
            if not self.lower[i] <= x[i] <= self.upper[i]:
                return False
        for i in range(self.n, L.count):
            lower, upper = L.breakpoint[L.first[i]], L.breakpoint[L.first[i + 1] - 1]
            if lower == -INFINITY and upper == INFINITY:
                continue
            at, size = 0, largest
            for e in range(L.row_start[i - self.n], L.row_start[i - self.n + 1]):
                at += L.entry[e] * x[L.column[e]]
                size += fabs(L.entry[e] * x[L.column[e]])
            if not lower - share * size <= at <= upper + share * size:
                return False
        return True

    cdef void apply_mix(self) noexcept nogil:
        cdef c.nq_qp* q = &self.qp
        cdef Py_ssize_t e, k, breakpoints = q.rows.first[q.rows.count]
        cdef Entry entry
        cdef int scalarised = self.mix.count
        cdef bint same_pattern = self.mix.diagonal and self.was_diagonal
        q.scalarised, q.crossings = scalarised, c.NQ_MOST_CROSSINGS
        self.was_diagonal = self.mix.diagonal
        scalarise(&self.mix, q.n, self.left_slope, q.left_slope)
        if same_pattern:
            for e in range(self.jumps):
                k = self.jump_place[e]
                q.jump[k] = self.mix.entry[self.jump_owner[e]].weight * self.jump[k]
            return
        self.has_cuts = False
        for k in range(scalarised):
            q.has_cuts[k] = False
        for k in range(breakpoints * scalarised):
            q.jump[k] = 0
        for e in range(self.mix.entries):
            entry = self.mix.entry[e]
            if self.objectives is not None and self.objectives.has_cuts[entry.objective]:
                q.has_cuts[entry.scalarised] = self.has_cuts = True
            for k in range(breakpoints if self.steepness[entry.objective] > 0 else 0):
                q.jump[k * scalarised + entry.scalarised] += (
                    entry.weight * self.jump[k * self.m + entry.objective]
                )

    cdef void carry_multipliers(self, const double* before) noexcept nogil:
        cdef c.nq_qp* q = &self.qp
        cdef int p
        cdef double total = 0
        for p in range(q.epigraphs):
            q.lambda_[p] = q.lambda_[p] * before[q.owner[p]] / self.mix.entry[q.owner[p]].weight
            total += q.lambda_[p]
        nq_scaled(q.epigraphs, 1 / total, q.lambda_, q.lambda_)
        nq_scaled(q.rows.count, 1 / total, q.multiplier, q.multiplier)

    cdef void linearise(self, const double* x, const double* F, const double* noise,
                        const double* J) noexcept nogil:
        cdef c.nq_qp* q = &self.qp
        cdef Linearised* C = &self.constraints
        cdef double* entry = <double*>q.rows.entry
        cdef const double* gradient
        cdef Py_ssize_t e, k, s, row, kink, begin, end, n = self.n
        cdef double value, norm, slope
        scalarise(&self.mix, n, self.left_slope, q.left_slope)
        for k in range(C.count):
            row, gradient = q.rows.count - C.count + k, J + C.source[k] * n
            begin, end = q.rows.row_start[row - n], q.rows.row_start[row - n + 1]
            value, norm = C.sign[k] * (F[C.source[k]] - C.limit[k]), safe_norm(n, gradient)
            if fabs(value) <= noise[C.source[k]]:
                value = 0
            if not norm > fabs(value) * FLAT_CONSTRAINT:  # no step can meet it, or break it
                norm = 0
            for e in range(begin, end):
                entry[e] = C.sign[k] * gradient[q.rows.column[e]] / norm if norm else e == begin
            kink, slope = q.rows.first[row] + 1, C.weight[k] * norm
            (<double*>q.rows.breakpoint)[kink] = c.row_dot(q, row, x) - value / (norm or INFINITY)
            C.value[k], C.norm[k] = value, norm
            for s in range(q.scalarised):
                q.jump[kink * q.scalarised + s] = 2 * slope if C.equality[k] else slope
                if C.equality[k]:
                    c.row_add(q, row, -slope, q.left_slope + s * n)
        q.crossings = c.NQ_MOST_CROSSINGS
        self.rows_changed()

    cdef void read_constraints(self) noexcept nogil:
        cdef c.nq_qp* q = &self.qp
        cdef Linearised* C = &self.constraints
        cdef int k, row, kink
        cdef double beyond
        for k in range(C.count):
            row = q.rows.count - C.count + k
            kink = q.rows.first[row] + 1
            if not C.norm[k]:
                C.multiplier[k], beyond = 0, C.value[k]
            else:
                C.multiplier[k] = C.weight[k] * (1 if q.segment[row] == kink else -C.equality[k])
                beyond = (c.row_dot(q, row, q.d) - q.gap[kink]) * C.norm[k]
                if q.active[row]:
                    C.multiplier[k] += q.active[row] * q.multiplier[row] / C.norm[k]
                    beyond = 0
            C.predicted[k] = fabs(beyond) if C.equality[k] else nq_max(beyond, 0)

    cdef double limit_multiplier(self, int row) noexcept nogil:
        cdef c.nq_qp* q = &self.qp
        cdef int k = q.segment[row] + (q.active[row] > 0)
        if not (q.active[row] and (k == q.rows.first[row] or k == q.rows.first[row + 1] - 1)):
            return 0
        return q.active[row] * q.multiplier[row] / (self.row_scale[row] if self.row_scale else 1)

    cdef void add_cut_changes(self, double* change) noexcept nogil:
        cdef c.nq_qp* q = &self.qp
        cdef Py_ssize_t e, p
        cdef Entry entry
        for p in range(q.epigraphs if q.cut_point else 0):
            for e in range(self.mix.entries if q.lambda_[p] > 0 else 0):
                entry = self.mix.entry[e]
                if entry.scalarised == q.owner[p] and self.objectives.has_cuts[entry.objective]:
                    self.objectives.add_cut_change(entry.objective, q.cut_point + p * self.n,
                                                   q.lambda_[p] * entry.weight, change)

    cdef int cold_start(self, const double* x) except -1 nogil:
        if not self.qp.small:
            return passed_on(c.nq_qp_start(&self.qp, x))
        c.nq_small_start(&self.qp, x)
        return 0

    cdef Py_ssize_t saved_size(self) noexcept nogil:
        return c.nq_small_saved_size(&self.qp)

    cdef void save(self, double* saved) noexcept nogil:
        c.nq_small_save(&self.qp, saved)

    cdef void start_from(self, const double* saved, const double* x) noexcept nogil:
        c.nq_small_start_from(&self.qp, saved, x)

    cdef int move(self, const double* x) except -1 nogil:
        if not self.qp.small:
            return passed_on(c.nq_qp_move(&self.qp, x))
        c.nq_small_move(&self.qp, x)
        return 0

    cdef int complete(self) except -1 nogil:
        return passed_on(c.nq_qp_complete(&self.qp))

    cdef void prune(self) noexcept nogil:
        c.nq_qp_prune(&self.qp)

    cdef void rebuild(self) noexcept nogil:
        c.nq_qp_rebuild(&self.qp)

    cdef void remeasure(self) noexcept nogil:
        c.nq_qp_remeasure(&self.qp)

    cdef int renew_cuts(self, const double* x) except -1 nogil:
        return passed_on(c.nq_qp_renew_cuts(&self.qp, x))

    cdef int next_equality(self, int row, double* entries) noexcept nogil:
        cdef const c.nq_rows* L = &self.qp.rows
        cdef int k
        for k in range(row, L.count):
            if L.breakpoint[L.first[k]] == L.breakpoint[L.first[k + 1] - 1]:
                nq_zero(self.n, entries)
                c.row_add(&self.qp, k, 1, entries)
                return k + 1
        return 0

    cdef int next_active(self, int row, double* entries) noexcept nogil:
        cdef int k
        for k in range(row, self.qp.rows.count - self.constraints.count):
            if self.qp.active[k]:
                nq_zero(self.n, entries)
                c.row_add(&self.qp, k, 1, entries)
                return k + 1
        return 0

    cdef void guess(self) noexcept nogil:
        c.nq_qp_guess(&self.qp)

    cdef int solve(self, long long budget) except -1 nogil:
        cdef c.nq_qp* q = &self.qp
        cdef int outcome = passed_on(
            c.nq_small_solve(q, budget) if q.small else c.nq_qp_solve(q, budget)
        )
        if outcome == c.NQ_SOLVED:
            invariant(c.nq_qp_is_sound(q))
        return outcome

    cdef int evaluate(self) except -1 nogil:
        return passed_on(c.nq_qp_evaluate(&self.qp))

    cdef bint step_from(self, const double* x, double alpha, double* out) noexcept nogil:
        cdef c.nq_qp* q = &self.qp
        cdef double z
        cdef int i, k
        cdef bint moved = False
        for i in range(q.n):
            z, k = x[i] + alpha * q.d[i], q.segment[i] + (q.active[i] > 0)
            if alpha == 1 and q.active[i] and q.d[i] == q.gap[k]:
                z = q.rows.breakpoint[k]  # exactly, where x + (breakpoint − x) might miss
            elif fabs(z) <= CANCELLED * fabs(x[i]):
                z = 0
            out[i] = z
            moved |= z != x[i]
        return moved

    cdef double certify(self, const double* gradient, double* residual, double share,
                        double* magnitude) noexcept nogil:
        cdef c.nq_qp* q = &self.qp
        cdef Py_ssize_t i, p, k, n = q.n
        cdef double weight
        nq_zero(n, magnitude)
        for p in range(q.epigraphs):
            k, weight = q.owner[p] * n, q.lambda_[p]
            for i in range(n):
                magnitude[i] += weight * (fabs(gradient[k + i]) + share * fabs(q.slope[k + i]))
            for i in range(n if q.has_cuts[q.owner[p]] else 0):
                magnitude[i] += weight * fabs(q.cut[p * n + i])
        if q.small:
            return c.nq_small_certify(q, gradient, residual)
        return c.nq_qp_certify(q, gradient, residual)

    cdef void product(self, int j, const double* v, double* out) noexcept nogil:
        c.nq_metric_product(&self.metric, j, v, out)

    cdef void products(self, const double* v, double* out) noexcept nogil:
        cdef Py_ssize_t j
        if self.qp.small:
            c.nq_small_products(&self.qp, v, out)
            return
        for j in range(self.m):
            c.nq_metric_product(&self.metric, j, v, out + j * self.qp.n)

    cdef void set_hessian(self, const double* weights) noexcept nogil:
        if self.shared:
            self.metric.weights[0] = 1
        else:
            to_objectives(&self.mix, self.m, weights, self.metric.weights)
        c.nq_metric_mix(&self.metric)

    cdef double step_for(self, double* v) noexcept nogil:
        cdef c.nq_metric* M = &self.metric
        cdef int k
        if self.qp.small:
            return c.nq_small_step(&self.qp, v)
        if not M.factored:
            return INFINITY
        for k in range(M.count):
            self.scratch[k] = v[M.free[k]]
        c.nq_metric_whiten(M, self.scratch)
        c.nq_metric_unwhiten(M, self.scratch)
        return nq_norm(M.count, self.scratch)


cdef void lay_out(Workspace work, nq_arena* arena) noexcept:
    c.nq_metric_layout(&work.metric, arena)
    c.nq_qp_layout(&work.qp, arena)


cdef inline int passed_on(c.nq_outcome outcome) noexcept nogil:
    # A hook that fails has set an exception, which −1 raises in the caller.
    return -1 if outcome == c.NQ_ABORTED else outcome


cdef int poll_hook(void* context) except -1 nogil:
    read_clock(&(<Workspace>context).clock)
    return (<Workspace>context).clock.late


cdef int cut_hook(void* context, int scalarised, const double* z, double* value,
                  double* subgradient) except -1 nogil:
    return cut(<Workspace>context, scalarised, z, value, subgradient)


cdef int cut(Workspace work, int scalarised, const double* z, double* value,
             double* subgradient) except -1 nogil:
    cdef int e
    cdef double own
    cdef Entry entry
    value[0] = 0
    nq_zero(work.qp.n, subgradient)
    for e in range(work.mix.entries):
        entry = work.mix.entry[e]
        if entry.scalarised == scalarised and work.objectives.has_cuts[entry.objective]:
            work.objectives.cut(entry.objective, z, &own, work.scratch)
            value[0] += entry.weight * own
            nq_axpy(work.qp.n, entry.weight, work.scratch, subgradient)
    return 0


cdef int sparse_hook(void* context) except -1 with gil:
    cdef Workspace work = <Workspace>context
    cdef c.nq_qp* q = &work.qp
    cdef Py_ssize_t n = q.n, count = q.rows.count, epigraphs = q.epigraphs
    active, segment = work.view(q.active, count, np.int8), work.view(q.segment, count, np.intc)
    work.sparse_solver.solve(
        work.revision,
        work.hessian(),
        active,
        work.view(q.gap, q.rows.first[count], float)[segment + (active > 0)],
        work.view(q.epigraph_gradient, epigraphs * n, float).reshape(epigraphs, n),
        work.view(q.epigraph_constant, epigraphs, float),
        work.view(q.centre, n, float),
        (work.view(q.multiplier, count, float), work.view(q.lambda_, epigraphs, float)),
        work.view(q.d, n, float),
        (work.view(q.multiplier_goal, count, float), work.view(q.lambda_goal, epigraphs, float)),
    )
    return 0
