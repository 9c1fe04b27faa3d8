"""Owns the C kernel's memory and connects it to the objectives."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.time cimport time
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from . cimport qp as c
from .blas cimport load_blas
from .dense cimport nq_arena, nq_axpy, nq_norm, nq_zero

import numpy as np

# Seconds between looks for Ctrl-C, each of which takes the GIL.
cdef double SIGNAL_SECONDS = 0.02
# The clock is read every so many polls: at most this many, and fewer when polls are slow.
cdef int LONGEST_PERIOD = 16


@cython.final
cdef class Workspace(Buffers):
    def __init__(self, lines, plan, Objectives objectives):
        cdef Py_ssize_t i, m = len(lines.left_slope), n = lines.n, knots = len(lines.knot)
        cdef Py_ssize_t count = n + lines.rows, nonzeros = len(lines.entry)
        cdef c.nq_lines* L = &self.qp.lines
        self.lines, self.plan, self.objectives = lines, plan, objectives
        L.count = count
        L.first = <const int*>self.borrow(lines.first, count + 1, sizeof(int))
        L.knot = self.floats(lines.knot, knots)
        L.row_start = <const int64_t*>self.borrow(lines.row_start, count - n + 1, sizeof(int64_t))
        L.column = <const int*>self.borrow(lines.column, nonzeros, sizeof(int))
        L.entry = self.floats(lines.entry, nonzeros)
        self.jump = self.floats(lines.jump, knots * m)
        self.left_slope = self.floats(lines.left_slope, m * n)
        places = np.flatnonzero(lines.jump)
        self.jumps = len(places)
        self.jump_place = <const Py_ssize_t*>self.borrow(places, self.jumps, sizeof(Py_ssize_t))
        self.jump_owner = <const Py_ssize_t*>self.borrow(places % m, self.jumps, sizeof(Py_ssize_t))
        self.steepness = self.floats(lines.steepness, m)
        self.lower, self.upper, self.subgradient = self.doubles(n), self.doubles(n), self.doubles(n)
        for i in range(n):
            self.lower[i], self.upper[i] = L.knot[L.first[i]], L.knot[L.first[i + 1] - 1]

        self.qp.n = self.metric.n = n
        self.qp.m = self.metric.m = m
        self.qp.most_pieces, self.qp.most_columns = plan.most_pieces, plan.most_columns
        self.qp.metric, self.metric.memory = &self.metric, plan.memory
        if not plan.memory and n >= c.NQ_LAPACK_ORDER:
            self.metric.potrf = <c.nq_potrf>load_blas().dpotrf
        self.qp.small = (n <= c.NQ_SMALL_ORDER and m <= c.NQ_SMALL_CRITERIA
                         and plan.most_pieces == m and not plan.memory)
        cdef nq_arena arena = nq_arena(NULL, 0)
        lay_out(self, &arena)
        self.block = np.zeros(arena.used // sizeof(double))
        arena = nq_arena(<char*>self.floats(self.block, len(self.block)), 0)
        lay_out(self, &arena)
        if self.qp.small:
            c.nq_small_prepare(&self.qp)
            self.home_segment, self.home_pin = self.integers(count), self.integers(count)
            self.home_owner, self.home_lambda = self.integers(m), self.doubles(m)

        self.reserve(m)
        self.qp.hooks = c.nq_hooks(<void*>self, cut_hook, poll_hook, NULL)
        if plan.sparse:
            from .sparse_rows import SparseRows

            self.sparse_solver = SparseRows(lines)
            self.qp.hooks.solve_sparse = sparse_hook

    cdef int reserve(self, Py_ssize_t entries) except -1:
        if entries > self.most_entries:
            self.entry = <Entry*>self.doubles(entries * sizeof(Entry) // sizeof(double))
            self.most_entries = entries
        return 0

    cdef object view(self, const void* start, Py_ssize_t count, dtype):
        cdef Py_ssize_t offset = <const char*>start - <const char*>self.metric.shift
        return np.frombuffer(self.block, dtype, count, offset)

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

    cdef void set_criteria(self, int criteria, bint plain) noexcept nogil:
        cdef c.nq_qp* q = &self.qp
        cdef Py_ssize_t e, k, knots = q.lines.first[q.lines.count]
        cdef Entry entry
        cdef bint same_pattern = plain and self.plain
        q.criteria, q.crossings, self.plain = criteria, c.NQ_MOST_CROSSINGS, plain
        to_criteria(self, q.n, self.left_slope, q.left_slope)
        if same_pattern:
            for e in range(self.jumps):
                k = self.jump_place[e]
                q.jump[k] = self.entry[self.jump_owner[e]].weight * self.jump[k]
            return
        self.has_cuts = False
        for k in range(criteria):
            q.has_cuts[k] = False
        for k in range(knots * criteria):
            q.jump[k] = 0
        for e in range(self.entries):
            entry = self.entry[e]
            if self.objectives is not None and self.objectives.has_cuts[entry.objective]:
                q.has_cuts[entry.criterion] = self.has_cuts = True
            for k in range(knots if self.steepness[entry.objective] > 0 else 0):
                q.jump[k * criteria + entry.criterion] += (
                    entry.weight * self.jump[k * q.m + entry.objective]
                )

    cdef int hear_signals(self) except -1 nogil:
        cdef double now = time()
        cdef bint quick = fabs(now - self.read_at) < SIGNAL_SECONDS / 4
        self.period = min(2 * self.period + 1, LONGEST_PERIOD) if quick else 1
        self.countdown, self.read_at = self.period, now
        if fabs(now - self.heard_at) > SIGNAL_SECONDS:
            self.heard_at = now
            check_signals()
        return 0

    cdef int start(self, const double* x) except -1 nogil:
        if not self.qp.small:
            return passed_on(c.nq_qp_start(&self.qp, x))
        c.nq_small_start(&self.qp, x)
        return 0

    cdef void save_home(self) noexcept nogil:
        cdef int k
        self.home_pieces = self.qp.pieces
        for k in range(self.qp.lines.count):
            self.home_segment[k], self.home_pin[k] = self.qp.segment[k], self.qp.pin[k]
        for k in range(self.qp.pieces):
            self.home_owner[k], self.home_lambda[k] = self.qp.owner[k], self.qp.lambda_[k]

    cdef void start_at_home(self, const double* x) noexcept nogil:
        # Multipliers of 0 are feasible however the criteria are scaled.
        cdef c.nq_qp* q = &self.qp
        cdef int k
        for k in range(q.lines.count):
            q.segment[k], q.pin[k], q.multiplier[k] = self.home_segment[k], self.home_pin[k], 0
        for k in range(q.criteria):
            q.present[k], q.weights[k] = 0, 0
        for k in range(self.home_pieces):
            q.owner[k], q.lambda_[k] = self.home_owner[k], self.home_lambda[k]
            q.present[q.owner[k]], q.weights[q.owner[k]] = 1, q.lambda_[k]
        q.pieces, q.fresh, q.crossings = self.home_pieces, False, c.NQ_MOST_CROSSINGS
        c.nq_small_move(q, x)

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

    cdef void guess(self) noexcept nogil:
        c.nq_qp_guess(&self.qp)

    cdef int solve(self, long long budget) except -1 nogil:
        if self.qp.small:
            return passed_on(c.nq_small_solve(&self.qp, budget))
        return passed_on(c.nq_qp_solve(&self.qp, budget))

    cdef int evaluate(self) except -1 nogil:
        return passed_on(c.nq_qp_evaluate(&self.qp))

    cdef double certify(self, const double* gradient, double* residual) noexcept nogil:
        if self.qp.small:
            return c.nq_small_certify(&self.qp, gradient, residual)
        return c.nq_qp_certify(&self.qp, gradient, residual)

    cdef void product(self, int j, const double* v, double* out) noexcept nogil:
        c.nq_metric_product(&self.metric, j, v, out)

    cdef void products(self, const double* v, double* out) noexcept nogil:
        cdef Py_ssize_t j
        if self.qp.small:
            c.nq_small_products(&self.qp, v, out)
            return
        for j in range(self.qp.m):
            c.nq_metric_product(&self.metric, j, v, out + j * self.qp.n)

    cdef void mix(self, const double* weights) noexcept nogil:
        to_objectives(self, weights, self.metric.weights)
        c.nq_metric_mix(&self.metric)

    cdef double step_for(self, double* v) noexcept nogil:
        cdef c.nq_metric* M = &self.metric
        cdef int k
        if self.qp.small:
            return c.nq_small_step(&self.qp, v)
        if not M.factored:
            return INFINITY
        for k in range(M.count):
            self.subgradient[k] = v[M.free[k]]
        c.nq_metric_whiten(M, self.subgradient)
        c.nq_metric_unwhiten(M, self.subgradient)
        return nq_norm(M.count, self.subgradient)


cdef void lay_out(Workspace work, nq_arena* arena) noexcept:
    c.nq_metric_layout(&work.metric, arena)
    c.nq_qp_layout(&work.qp, arena)


cdef inline int passed_on(c.nq_outcome outcome) noexcept nogil:
    # A hook that fails has set an exception, which −1 raises in the caller.
    return -1 if outcome == c.NQ_ABORTED else outcome


cdef int check_signals() except -1 with gil:
    return PyErr_CheckSignals()


cdef int poll_hook(void* context) except -1 nogil:
    return poll(<Workspace>context)


cdef int cut_hook(void* context, int criterion, const double* z, double* value,
                  double* subgradient) except -1 nogil:
    return cut(<Workspace>context, criterion, z, value, subgradient)


cdef int cut(Workspace work, int criterion, const double* z, double* value,
             double* subgradient) except -1 nogil:
    cdef int e
    cdef double own
    cdef Entry entry
    value[0] = 0
    nq_zero(work.qp.n, subgradient)
    for e in range(work.entries):
        entry = work.entry[e]
        if entry.criterion == criterion and work.objectives.has_cuts[entry.objective]:
            work.objectives.cut(entry.objective, z, &own, work.subgradient)
            value[0] += entry.weight * own
            nq_axpy(work.qp.n, entry.weight, work.subgradient, subgradient)
    return 0


cdef int sparse_hook(void* context) except -1 with gil:
    cdef Workspace work = <Workspace>context
    cdef c.nq_qp* q = &work.qp
    cdef Py_ssize_t n = q.n, count = q.lines.count, pieces = q.pieces
    pin, segment = work.view(q.pin, count, np.int8), work.view(q.segment, count, np.intc)
    work.sparse_solver.solve(
        work.hessian(),
        pin,
        work.view(q.gap, q.lines.first[count], float)[segment + (pin > 0)],
        work.view(q.piece_gradient, pieces * n, float).reshape(pieces, n),
        work.view(q.piece_constant, pieces, float),
        work.view(q.centre, n, float),
        (work.view(q.multiplier, count, float), work.view(q.lambda_, pieces, float)),
        work.view(q.d, n, float),
        (work.view(q.multiplier_goal, count, float), work.view(q.lambda_goal, pieces, float)),
    )
    return 0
