# distutils: sources = csrc/linalg/dense.c
"""Runs the loop from one start, or from a batch of them without the GIL, and reports the ends."""

cimport cython
from cpython.buffer cimport PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.time cimport time
from libc.math cimport INFINITY, NAN, isfinite, isnan
from libc.stdint cimport INT32_MAX, INT64_MAX, int8_t, int16_t, int32_t

from ...base.buffers cimport Buffers
from ...base.dense cimport nq_copy, nq_max, safe_norm
from ...base.interrupts cimport poll
from ...qp.workspace cimport Workspace
from ...terms.meter cimport Meter
from .constants cimport (
    CONVERGED, FEASIBLE, GOING, INFEASIBLE, INITIAL_ITERATIONS, MOST_REBALANCINGS, NOT_FINITE,
    QP_FAILED, STALLED, STOPPED,
)
from .iterate cimport Iterate
from .loop cimport Loop
from .proximal.envelopes cimport Envelopes

from functools import partial

import numpy as np


cdef struct Results:
    double* x
    double* fun
    double* weights
    double* theta
    double* violation
    double* multipliers
    int8_t* status
    int16_t* culprit
    int32_t* nit
    int32_t* nfev
    int32_t* njev
    int32_t* qp_active_set
    int32_t* qp_osqp


@cython.final
cdef class Solver(Buffers):
    """driver.pyi describes the methods that Python calls."""

    cdef readonly Py_ssize_t finished, n, m, p
    cdef Loop loop
    cdef Envelopes envelopes
    cdef Iterate point
    cdef Workspace work
    # How the constraints are reported; see model/compiled.py.
    cdef int linear
    cdef const int* linear_row
    cdef const double* linear_shares
    cdef const int* place
    cdef const double* sense
    cdef double* multipliers  # (p,) scratch
    cdef double* weights  # (m,) scratch
    cdef double* product  # (n,) scratch
    cdef double* old_sizes  # (m,) scratch

    def __init__(self, model, options):
        self.loop = Loop(model, options)
        self.envelopes = Envelopes(self.loop, model)
        self.point, self.work = self.loop.point, self.loop.work
        self.n, self.m = self.point.n, model.m
        self.read_table(model.constraints, self.work.rows)
        self.weights, self.product = self.doubles(self.point.m), self.doubles(self.n)
        self.old_sizes = self.doubles(self.point.m)
        if (self.work.is_small() and self.loop.curvature.exact and options.scaling
                and not (self.work.plan.large or self.loop.guarded)
                and options.qp_solver != "osqp"):
            self.find_initial_working_set()

    cdef int read_table(self, table, rows) except -1:
        self.p, self.linear = table.reported, len(rows.constrained)
        cdef int entries = self.linear + self.loop.penalty.count
        self.multipliers = self.doubles(self.p)
        if entries:
            self.linear_row = <const int*>self.borrow(
                rows.constrained.astype(np.intc), self.linear, sizeof(int)
            )
            self.linear_shares = self.floats(rows.shares, 2 * self.linear)
            self.place = <const int*>self.borrow(table.place, entries, sizeof(int))
            self.sense = self.floats(table.sense, entries)
        return 0

    # One run.

    cdef inline int begin(self, const double* x0) except -1 nogil:
        if self.envelopes.count:
            self.envelopes.begin(x0)
        return self.loop.begin(x0)

    cdef inline int iterate(self) except -1 nogil:
        return self.envelopes.iterate() if self.envelopes.count else self.loop.iterate()

    cdef int descend(self, const double* x0) except -1 nogil:
        # Lower every objective.
        cdef int status = self.begin(x0)
        if status != GOING:
            return status
        if self.loop.guarded or self.envelopes.count:
            # Steps that leave the constraints, or see envelopes, cannot each lower every objective.
            self.loop.scalarisation.from_here(self.point.size)
        else:
            self.loop.scalarisation.balance()
        if self.work.has_initial():
            self.loop.subproblem.cold = False
            self.work.start_from_initial(self.point.now.x)
        else:
            self.loop.subproblem.cold_start()
        status = self.iterate()
        return self.confirm_scales(status) if self.loop.guarded else status

    cdef int confirm_scales(self, int status) except -1 nogil:
        # An objective that was steep at the start may since have sunk below its rounding error.
        cdef int _
        for _ in range(MOST_REBALANCINGS):
            if not (status == CONVERGED and self.loop.scalarisation.has_drifted()):
                break
            nq_copy(self.point.m, self.point.first_size, self.old_sizes)
            self.loop.start_again(self.point.size)
            status = self.iterate()
            if status == STALLED and self.loop.has_hardly_moved():
                # Its gradient had truly vanished, and the new scale only magnified the noise.
                self.loop.start_again(self.old_sizes)
                return self.iterate()
        return status

    cdef int find_initial_working_set(self) except -1:
        # With exact models the first subproblem ends on the Pareto set, so the working set at any
        # point of that set is a good guess. A fixed start gives it, so starts stay independent.
        cdef int i, limit = self.loop.max_iter
        cdef double* x = self.doubles(self.n)
        for i in range(self.n):
            x[i] = self.work.lower[i] / 2 + self.work.upper[i] / 2
            if not isfinite(x[i]):
                x[i] = 0
        self.loop.max_iter = INITIAL_ITERATIONS
        if self.descend(x) == CONVERGED:
            self.work.keep_as_initial()
        self.loop.max_iter = limit
        return 0

    cdef int minimax(self, const double* x0, int count, const double* weights,
                     const double* reference, bint warm) except -1 nogil:
        # Minimise the largest scalarised objective. A start of NaN means the last run's end.
        cdef bint had_cuts = self.work.has_cuts
        cdef int status
        if warm:
            self.loop.reset_counts()
            if not isnan(x0[0]):
                warm = self.loop.jump_to(x0)
        if not warm:
            if isnan(x0[0]):
                self.loop.units.to_user(self.point.now.x, self.product)
                x0 = self.product
            status = self.begin(x0)
            if status != GOING:
                return status
        cdef bint changed = self.loop.scalarisation.set_minimax(count, weights, reference)
        if not warm or changed and had_cuts and not self.point.objectives.local:
            self.loop.subproblem.cold_start()
        else:
            self.loop.subproblem.warm_start(changed)
        return self.iterate()

    # Its results.

    cdef double report_weights(self, double* weights) noexcept nogil:
        # Write λ for the user's units, and return the factor that takes θ to those units.
        cdef int j
        if self.loop.has_weights:
            return self.loop.scalarisation.users_weights(weights)
        for j in range(self.m):
            weights[j] = NAN
        return NAN

    cdef void report_multipliers(self, int status, double units,
                                 double* multipliers) noexcept nogil:
        cdef int k
        cdef double value
        if status == INFEASIBLE:  # they would be those of the penalty
            units = NAN
        for k in range(self.p):
            multipliers[k] = 0 * units
        if not (self.p and self.loop.has_weights):
            return
        if self.loop.penalty.count:
            self.loop.penalty.read()
        for k in range(self.linear + self.loop.penalty.count):
            if k < self.linear:
                value = self.work.limit_multiplier(self.linear_row[k])
                value *= self.linear_shares[2 * k + (value > 0)]
            else:
                value = self.loop.penalty.multiplier[k - self.linear]
            multipliers[self.place[k]] += units * self.sense[k] * value

    cdef double violation(self, int status) noexcept nogil:
        # The largest, or that of the constraint which the message names.
        cdef int k
        cdef double largest = 0
        if status == INFEASIBLE:
            return self.loop.penalty.violation(self.loop.penalty.worst(FEASIBLE), self.point.now.F)
        for k in range(self.loop.penalty.count):
            if isnan(self.point.now.F[self.loop.penalty.source[k]]):
                return NAN
            largest = nq_max(self.loop.penalty.violation(k, self.point.now.F), largest)
        return largest

    cdef int culprit(self, int status) noexcept nogil:
        if status == INFEASIBLE:
            return self.loop.penalty.source[self.loop.penalty.worst(FEASIBLE)]
        return self.point.culprit if status == NOT_FINITE else -1

    cdef double report(self, Results* out, Py_ssize_t i, int status) noexcept nogil:
        cdef double units = self.report_weights(out.weights + i * self.m)
        self.loop.units.to_user(self.point.now.x, out.x + i * self.n)
        nq_copy(self.m, self.point.now.F, out.fun + i * self.m)
        out.theta[i] = units * min(self.loop.subproblem.theta, 0)
        out.status[i] = status
        out.culprit[i] = self.culprit(status)
        out.violation[i] = self.violation(status)
        if self.p:
            self.report_multipliers(status, units, out.multipliers + i * self.p)
        out.nit[i], out.njev[i] = self.loop.nit, self.point.njev
        out.nfev[i] = min(self.point.objectives.nfev, INT32_MAX)
        out.qp_active_set[i] = self.loop.engine.by_active_set
        out.qp_osqp[i] = self.loop.engine.by_osqp
        return units

    cdef object for_user(self, const double* x):
        self.loop.units.to_user(x, self.product)
        return copied(self.product, self.n)

    cdef double residual_norm(self, const double* lengths) noexcept nogil:
        # The most that the certificate's residual gains over a step of these lengths.
        cdef int i
        nq_copy(self.n, self.loop.stop.residual, self.product)
        self.loop.units.from_user(self.product)
        for i in range(self.n if lengths else 0):
            self.product[i] *= lengths[i]
        return safe_norm(self.n, self.product)

    def _observe(self, observer):
        cdef double units = self.report_weights(self.weights)
        levels = copied(self.loop.search.level, self.m)
        levels += copied(self.point.reference, self.m)
        levels /= [self.work.mix.entry[j].weight for j in range(self.m)]
        return observer(
            self.for_user(self.point.now.x), copied(self.point.now.F, self.m), self.loop.nit,
            self.point.objectives.nfev, units * self.loop.subproblem.theta,
            copied(self.weights, self.m), self.for_user(self.work.step()), self.loop.search.alpha,
            levels,
        )

    # For Python.

    def run(self, starts, rows, double seconds=INFINITY):
        cdef Buffers held = Buffers()
        cdef Py_ssize_t count = len(starts)
        cdef const double* x0 = held.floats(starts, count * self.n)
        cdef Results out = borrow_results(held, rows, count, self.n, self.m, self.p)
        cdef double deadline = time() + seconds
        self.finished = self.work.clock.countdown = self.work.clock.period = 0
        with nogil:
            while self.finished < count:
                self.report(&out, self.finished, self.descend(x0 + self.finished * self.n))
                self.finished += 1
                poll(&self.work.clock)
                if self.work.clock.read_at > deadline:
                    break

    def solve_scalarised(self, starts, mix, references, rows, bint warm, units=None,
                         long long most=INT32_MAX):
        cdef Buffers held = Buffers()
        cdef Py_ssize_t i, count = len(starts), n = self.n, m = self.m, width = mix.shape[1]
        cdef const double* x0 = held.floats(starts, count * n)
        cdef const double* weights = held.floats(mix, count * width * m)
        if not (0 < width <= m and are_mixes(count * width, m, weights)):
            raise ValueError("each row needs 1 to m mixes, with weights ≥ 0 and not all 0")
        cdef const double* reference = held.floats(references, count * width)
        cdef Results out = borrow_results(held, rows, count, n, m, self.p)
        certificates = np.full((count, 2), np.nan)
        cdef double* certificate = <double*>held.floats(certificates, 2 * count)
        cdef const double* lengths = NULL
        if units is not None:
            lengths = held.floats(units, n)
        cdef double factor, excess
        cdef Meter meter = self.point.objectives.meter
        cdef long long spent, limit = meter.limit
        cdef int status = NOT_FINITE
        self.work.reserve(width * m)
        self.work.mix.entries = self.work.mix.alike = self.finished = 0
        with nogil:
            for i in range(count):
                spent = meter.spent
                meter.allow(min(most, limit - spent))
                status = self.minimax(x0 + i * n, width, weights + i * width * m,
                                      reference + i * width, warm and status == CONVERGED)
                status = STOPPED if meter.refused else status
                factor = self.report(&out, i, status)
                if meter.active:
                    out.nfev[i] = meter.spent - spent
                if self.loop.has_weights and status != QP_FAILED:
                    self.loop.stop.certify()
                    certificate[2 * i] = factor * nq_max(self.loop.stop.slack, 0)
                    if self.envelopes.count:  # it is the envelopes that lie above the plane
                        excess = self.work.weigh(self.envelopes.excess)
                        certificate[2 * i] += factor * nq_max(excess, 0)
                    certificate[2 * i + 1] = factor * self.residual_norm(lengths)
                self.finished += 1
        return certificates

    def start_meter(self, long long limit=INT64_MAX, double deadline=INFINITY):
        self.point.objectives.meter.start(self.point.objectives.metered, deadline)
        self.point.objectives.meter.allow(limit)

    def stop_meter(self):
        self.point.objectives.meter.active = False
        self.point.objectives.meter.refused = False
        return self.point.objectives.meter.spent

    def units_at(self, x0):
        cdef Buffers held = Buffers()
        if self.begin(held.floats(x0, self.n)) != GOING or not self.point.objectives.units:
            return None
        return copied(self.point.objectives.units, self.n)

    def project(self, points):
        return self.loop.region.project_all(points)

    def solve(self, x0, observer):
        cdef Buffers held = Buffers()
        cdef const double* start = held.floats(x0, self.n)
        cdef int status
        if observer is not None:
            self.loop.observer = partial(self._observe, observer)
        try:
            with nogil:
                status = self.descend(start)
        finally:
            self.loop.observer = None
        cdef double units = self.report_weights(self.weights)
        self.report_multipliers(status, units, self.multipliers)
        return (
            self.for_user(self.point.now.x), copied(self.point.now.F, self.m), status,
            self.culprit(status), self.loop.nit, self.point.objectives.nfev, self.point.njev,
            units * min(self.loop.subproblem.theta, 0), copied(self.weights, self.m),
            self.loop.engine.by_active_set, self.loop.engine.by_osqp, self.violation(status),
            copied(self.multipliers, self.p),
        )

    def curvature_times(self, int j, v):
        cdef Buffers held = Buffers()
        if not 0 <= j < self.m:
            raise IndexError(f"there is no objective {j}")
        nq_copy(self.n, held.floats(v, self.n), self.product)
        self.loop.units.from_user(self.product)
        self.work.product(j, held.floats(copied(self.product, self.n), self.n), self.product)
        self.loop.units.from_user(self.product)
        return copied(self.product, self.n)

    @property
    def linear_solves(self):
        return self.work.linear_solves()


cdef object empty = np.empty


cdef object copied(const double* values, Py_ssize_t count):
    cdef Py_buffer view
    array = empty(count)
    PyObject_GetBuffer(array, &view, PyBUF_WRITABLE)
    nq_copy(count, values, <double*>view.buf)
    PyBuffer_Release(&view)
    return array


cdef bint are_mixes(Py_ssize_t count, Py_ssize_t m, const double* weights) noexcept:
    cdef Py_ssize_t i, j
    cdef double total
    for i in range(count):
        total = 0
        for j in range(i * m, (i + 1) * m):
            if not weights[j] >= 0:
                return False
            total += weights[j]
        if total == 0:
            return False
    return True


cdef Results borrow_results(Buffers held, rows, Py_ssize_t count, Py_ssize_t n,
                            Py_ssize_t m, Py_ssize_t p) except *:
    cdef Results out
    out.x = <double*>held.floats(rows["x"], count * n)
    out.fun = <double*>held.floats(rows["fun"], count * m)
    out.weights = <double*>held.floats(rows["weights"], count * m)
    out.theta = <double*>held.floats(rows["theta"], count)
    out.violation = <double*>held.floats(rows["violation"], count)
    out.multipliers = <double*>held.floats(rows["multipliers"], count * p)
    out.status = <int8_t*>held.borrow(rows["status"], count, 1)
    out.culprit = <int16_t*>held.borrow(rows["culprit"], count, 2)
    out.nit = <int32_t*>held.borrow(rows["nit"], count, 4)
    out.nfev = <int32_t*>held.borrow(rows["nfev"], count, 4)
    out.njev = <int32_t*>held.borrow(rows["njev"], count, 4)
    out.qp_active_set = <int32_t*>held.borrow(rows["qp_active_set"], count, 4)
    out.qp_osqp = <int32_t*>held.borrow(rows["qp_osqp"], count, 4)
    return out
