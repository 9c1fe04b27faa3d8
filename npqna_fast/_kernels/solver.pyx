# distutils: sources = csrc/dense.c
"""Algorithm 1, and the batches of starts that it runs without the GIL."""

cimport cython
from cpython.buffer cimport PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.time cimport time
from libc.math cimport INFINITY, NAN, frexp, isfinite, isnan, ldexp
from libc.stdint cimport int8_t, int16_t, int32_t

from .curvature cimport Curvature
from .dense cimport nq_copy, nq_dot, nq_max, nq_norm, nq_scaled, nq_zero
from .engine cimport Engine
from .iterate cimport Iterate
from .line_search cimport LineSearch
from .objectives cimport Objectives
from .projection cimport Projector
from .qp cimport NQ_SOLVED, nq_qp
from .stopping cimport CRITICAL, MISLED, Stopping
from .subproblem cimport Subproblem
from .term cimport Buffers
from .workspace cimport Entry, Workspace, poll, to_objectives

import numpy as np

from .curvature import Bfgs, Newton
from .engine import build_engine
from .limited_memory import LimitedMemory
from .lines import build_lines
from .plan import plan_solver


cdef enum:  # as in status.py
    CONVERGED = 0
    MAX_ITER = 1
    STALLED = 2
    UNBOUNDED = 3
    NOT_FINITE = 4
    QP_FAILED = 5
    STOPPED = 6
    GOING = 100


# How accurately the subproblem is solved: for the paper's method or exact models, and otherwise.
cdef double TIGHT = 1e-8
cdef double LOOSE = 0.5

# An iteration that lowers neither the objectives, beyond rounding, nor the residual earns one
# strike, or more if its step was shortened. Enough of them in a row call for a recovery.
cdef int MOST_STRIKES = 24
cdef int SHORTENED_STRIKES = 6
# The residual alone keeps a run going for this many iterations.
cdef int MOST_BLIND_STEPS = 100
cdef int HOME_ITERATIONS = 10


cdef struct Rows:
    double* x
    double* fun
    double* weights
    double* theta
    int8_t* status
    int16_t* culprit
    int32_t* nit
    int32_t* nfev
    int32_t* njev
    int32_t* qp_active_set
    int32_t* qp_osqp


@cython.final
cdef class Solver(Buffers):
    cdef readonly Py_ssize_t finished, n, m
    cdef Workspace work
    cdef Projector region
    cdef Iterate point
    cdef Curvature curvature
    cdef Engine engine
    cdef Subproblem subproblem
    cdef LineSearch search
    cdef Stopping stop
    cdef object observer
    cdef int max_iter

    cdef int nit, strikes, blind_steps, recoveries
    cdef double least_force
    cdef bint solved  # whether a QP has given weights
    cdef double* before  # (criteria,) the values before the latest step

    def __init__(self, model, options):
        cdef Objectives objectives = model.objectives
        self.n, self.m = objectives.n, objectives.m
        lines = build_lines(model.region, model.kinks)
        cuts = any([objectives.has_cuts[j] for j in range(self.m)])
        plan = plan_solver(model, lines, options, cuts)
        self.work = Workspace(lines, plan, objectives)
        self.region = Projector(model.region)
        self.point = Iterate(self.work, options.scaling)
        kind = Newton if options.method == "npga" else LimitedMemory if plan.memory else Bfgs
        self.curvature = kind(self.point, model, options)
        self.engine = build_engine(self.work, options.qp_solver)
        tight = not options.scaling or (self.curvature.exact and options.method != "pqna")
        self.subproblem = Subproblem(self.point, self.engine, TIGHT if tight else LOOSE)
        self.search = LineSearch(self.point, self.region, options)
        self.stop = Stopping(self.point, self.region, options.tol)
        self.before = self.doubles(self.m)
        self.max_iter = 10_000 if options.scaling else 300
        if options.max_iter is not None:
            self.max_iter = options.max_iter
        if (self.work.qp.small and self.curvature.exact and options.scaling and not plan.large
                and options.qp_solver != "osqp"):
            self.find_home()

    # The method.

    cdef int iterate(self) except -1 nogil:
        cdef int status = GOING
        cdef bint moves
        self.nit = self.strikes = self.blind_steps = self.recoveries = 0
        self.least_force, self.stop.passes = INFINITY, 0
        self.point.refresh()
        self.search.start()
        while status == GOING:
            poll(self.work)
            status = self.find_direction()
            if status == GOING:
                # Only a direction that predicts a decrease is tried.
                moves = self.subproblem.theta < 0 and self.search.search(self.subproblem.theta)
                status = self.take_step() if moves else STALLED
            if status == STALLED or status == QP_FAILED:
                status = self.recover(status)
        return status

    cdef int find_direction(self) except -1 nogil:
        if not self.subproblem.begin():
            return QP_FAILED
        self.solved = True
        cdef int finding = self.stop.judge(
            self.subproblem.length, self.subproblem.theta, self.curvature.trusted
        )
        if finding == CRITICAL:
            return CONVERGED
        if finding == MISLED and not (self.restart() and self.subproblem.begin()):
            return QP_FAILED
        if self.strikes >= MOST_STRIKES:
            return STALLED
        if not self.subproblem.finish():
            return QP_FAILED
        return MAX_ITER if self.nit >= self.max_iter else GOING

    cdef int take_step(self) except -1 nogil:
        cdef double alpha = self.search.alpha
        nq_copy(self.work.qp.criteria, self.search.level, self.before)
        self.point.accept()
        self.point.refresh()
        self.work.move(self.point.now.x)
        self.search.record()
        self.nit += 1
        cdef double theta = self.subproblem.theta
        cdef bint done = self.point.scaling and alpha == 1 and self.stop.confirms_step(&theta)
        cdef bint finite = done and not self.point.aimed or self.curvature.update(
            1 if not self.search.shortened else min(alpha, 0.5), self.subproblem.force
        )
        cdef bint stopped = self.observer is not None and self.observe()
        if done:
            self.subproblem.theta = theta
            return CONVERGED if not stopped else STOPPED
        if stopped:
            return STOPPED
        if self.point.has_escaped():
            return UNBOUNDED
        if not finite:
            return NOT_FINITE
        self.count_strikes()
        if self.point.is_unbalanced(self.search.shortened):
            self.rebalance()
        return GOING

    cdef int rebalance(self) except -1 nogil:
        # Scale the objectives again, keeping their weights in the user's units.
        cdef nq_qp* q = &self.work.qp
        cdef int p
        cdef double total = 0
        for p in range(q.pieces):
            q.lambda_[p] *= self.work.entry[q.owner[p]].weight
        self.point.balance()
        for p in range(q.pieces):
            q.lambda_[p] /= self.work.entry[q.owner[p]].weight
            total += q.lambda_[p]
        nq_scaled(q.pieces, 1 / total, q.lambda_, q.lambda_)
        nq_scaled(q.lines.count, 1 / total, q.multiplier, q.multiplier)
        self.point.refresh()
        self.search.start()
        if self.work.has_cuts:
            return self.seat()
        self.work.rebuild()
        return 0

    cdef void count_strikes(self) noexcept nogil:
        cdef int c, criteria = self.work.qp.criteria
        cdef const double* weights = self.work.qp.weights
        cdef double fall = 0
        for c in range(criteria):
            fall += weights[c] * (self.before[c] - self.search.level[c])
        if fall > 4 * nq_dot(criteria, weights, self.point.slop):
            self.strikes = self.blind_steps = 0
            self.least_force = self.subproblem.force
            if fall > 1e3 * nq_dot(criteria, weights, self.point.slop):
                self.recoveries = 0
                nq_zero(self.m, self.point.hidden_noise)  # it may be less here
        elif self.subproblem.force < 0.9 * self.least_force and self.blind_steps < MOST_BLIND_STEPS:
            self.strikes, self.least_force = 0, self.subproblem.force
            self.blind_steps += 1
        else:
            self.strikes += SHORTENED_STRIKES if self.search.shortened else 1

    cdef int recover(self, int status) except -1 nogil:
        # Try each remedy once. When none is left, give the verdict.
        cdef int culprit = self.point.culprit
        self.strikes, self.least_force = 0, INFINITY
        self.recoveries += 1
        if self.recoveries == 1:
            # Under stale scales, one objective's rounding error can hide another's decrease.
            if status == STALLED and self.point.is_unbalanced(True):
                self.rebalance()
                return GOING
            self.recoveries = 2
        if self.recoveries == 2:
            if status == STALLED and self.search.measure_noise(self.subproblem.theta):
                self.search.start()
                return GOING
            self.recoveries = 3
        if self.recoveries == 3:
            return GOING if self.restart() else NOT_FINITE
        if status == STALLED and self.subproblem.begin():
            if self.stop.is_critical_to_precision() or self.stop.is_critical_for_one():
                return CONVERGED
        self.point.culprit = culprit
        return NOT_FINITE if culprit >= 0 else status

    cdef int restart(self) except -1 nogil:
        # Forget the B_j and the working set. Hessians need the latest evaluation to be at x.
        if self.curvature.trusted and not self.curvature.exact:
            nq_copy(self.n, self.point.now.x, self.point.trial.x)
            if not (self.point.evaluate_trial() and self.point.differentiate_trial()):
                return False
        self.seat()
        return self.curvature.start(True)

    cdef int seat(self) except -1 nogil:
        self.subproblem.cold = True
        return self.work.start(self.point.now.x)

    # One start.

    cdef int begin(self, const double* x0) except -1 nogil:
        # Project x0, and evaluate the objectives and their curvature there.
        cdef int j
        self.nit = self.engine.by_active_set = self.engine.by_osqp = 0
        self.solved = False
        nq_copy(self.n, x0, self.point.trial.x)
        if self.region.project(self.point.trial.x) != NQ_SOLVED:
            nq_copy(self.n, x0, self.point.now.x)
            for j in range(self.m):
                self.point.now.F[j] = NAN
            self.point.objectives.nfev = self.point.njev = 0
            return QP_FAILED
        if self.point.begin() and self.curvature.start(False):
            return GOING
        return NOT_FINITE

    cdef int descend(self, const double* x0) except -1 nogil:
        cdef int status = self.begin(x0)
        if status != GOING:
            return status
        self.point.balance()
        if self.work.home_pieces:
            self.subproblem.cold = False
            self.work.start_at_home(self.point.now.x)
        else:
            self.seat()
        return self.iterate()

    cdef int find_home(self) except -1:
        # With exact models the first subproblem ends on the Pareto set, so the working set at any
        # point of that set is a good guess. A fixed start gives it, so starts stay independent.
        cdef int i
        cdef double* x = self.doubles(self.n)
        for i in range(self.n):
            x[i] = self.work.lower[i] / 2 + self.work.upper[i] / 2
            if not isfinite(x[i]):
                x[i] = 0
        cdef int limit = self.max_iter
        self.max_iter = HOME_ITERATIONS
        if self.descend(x) == CONVERGED:
            self.work.save_home()
        self.max_iter = limit
        return 0

    cdef bint set_mix(self, int criteria, const double* mix, const double* anchor) noexcept nogil:
        # Returns whether the criteria changed. A power of two brings their gradients near 1.
        cdef int c, j, exponent, count = 0
        cdef double size = 0
        cdef bint changed = criteria != self.work.qp.criteria
        cdef Entry* entry = self.work.entry
        for c in range(criteria):
            size = nq_max(nq_dot(self.m, mix + c * self.m, self.point.first_size), size)
        frexp(size, &exponent)
        cdef double factor = ldexp(1, -exponent)
        for c in range(criteria):
            self.point.anchor[c] = factor * anchor[c]
            for j in range(self.m):
                size = factor * mix[c * self.m + j]
                if mix[c * self.m + j] > 0:
                    changed |= (entry[count].criterion != c or entry[count].objective != j
                                or entry[count].weight != size)
                    entry[count] = Entry(c, j, size)
                    count += 1
        changed |= count != self.work.entries
        self.point.aimed, self.point.alike, self.work.entries = True, False, count
        if changed:
            self.work.set_criteria(criteria, False)
        return changed

    cdef int aim_one(self, const double* x0, int criteria, const double* mix, const double* anchor,
                     bint warm) except -1 nogil:
        cdef bint had_cuts = self.work.has_cuts
        cdef int status
        if not warm:
            if isnan(x0[0]):
                x0 = self.point.now.x
            status = self.begin(x0)
            if status != GOING:
                return status
        else:
            self.nit = self.engine.by_active_set = self.engine.by_osqp = 0
            self.point.objectives.nfev = self.point.njev = 0
            if not isnan(x0[0]) and not self.jump_to(x0):
                return self.aim_one(x0, criteria, mix, anchor, False)
        cdef bint changed = self.set_mix(criteria, mix, anchor)
        if not warm or changed and (had_cuts or self.work.has_cuts):
            self.seat()
        else:
            self.work.move(self.point.now.x)
            if changed:
                self.work.rebuild()
        return self.iterate()

    cdef int jump_to(self, const double* x0) except -1 nogil:
        # Move to x0 but keep the B_j. Returns whether all is finite there.
        nq_copy(self.n, x0, self.point.trial.x)
        if self.region.project(self.point.trial.x) != NQ_SOLVED:
            return False
        if not (self.point.evaluate_trial() and self.point.differentiate_trial()):
            return False
        self.point.accept()
        return not self.curvature.trusted or self.curvature.update(1, 1)

    # Results.

    cdef double report_weights(self, double* weights) noexcept nogil:
        # Write λ for the user's units, and return the factor that takes θ to those units.
        cdef int j
        cdef double total = 0 if self.solved else NAN
        to_objectives(self.work, self.work.qp.weights, weights)
        for j in range(self.m):
            total += weights[j]
        for j in range(self.m):
            weights[j] /= total
        return 1 / total

    cdef double report(self, Rows* rows, Py_ssize_t i, int status) noexcept nogil:
        cdef double units = self.report_weights(rows.weights + i * self.m)
        nq_copy(self.n, self.point.now.x, rows.x + i * self.n)
        nq_copy(self.m, self.point.now.F, rows.fun + i * self.m)
        rows.theta[i] = units * min(self.subproblem.theta, 0)
        rows.status[i] = status
        rows.culprit[i] = self.point.culprit if status == NOT_FINITE else -1
        rows.nit[i], rows.njev[i] = self.nit, self.point.njev
        rows.nfev[i] = min(self.point.objectives.nfev, 2147483647)
        rows.qp_active_set[i], rows.qp_osqp[i] = self.engine.by_active_set, self.engine.by_osqp
        return units

    cdef int observe(self) except -1 with gil:
        cdef Py_ssize_t j
        cdef Buffers held = Buffers()
        weights, levels = np.empty(self.m), np.empty(self.m)
        cdef double units = self.report_weights(<double*>held.floats(weights, self.m))
        for j in range(self.m):
            levels[j] = self.search.level[j] / self.work.entry[j].weight
        return bool(self.observer(
            copied(self.point.now.x, self.n), copied(self.point.now.F, self.m), self.nit,
            self.point.objectives.nfev, units * self.subproblem.theta, weights,
            copied(self.work.qp.d, self.n), self.search.alpha, levels,
        ))

    # The interface, which solver.pyi describes.

    def run(self, starts, rows, double seconds=INFINITY):
        cdef Buffers held = Buffers()
        cdef Py_ssize_t count = len(starts)
        cdef const double* x0 = held.floats(starts, count * self.n)
        cdef Rows out = borrow_rows(held, rows, count, self.n, self.m)
        cdef double deadline = time() + seconds
        self.finished, self.work.countdown, self.work.period = 0, 0, 0
        with nogil:
            while self.finished < count:
                self.report(&out, self.finished, self.descend(x0 + self.finished * self.n))
                self.finished += 1
                poll(self.work)
                if self.work.read_at > deadline:
                    break

    def aim(self, starts, mix, anchors, rows, bint warm):
        cdef Buffers held = Buffers()
        cdef Py_ssize_t i, count = len(starts), n = self.n, m = self.m, criteria = mix.shape[1]
        if not (0 < criteria <= m and (mix >= 0).all() and mix.any(axis=2).all()):
            raise ValueError("each row needs 1 to m criteria, with weights ≥ 0 and not all 0")
        cdef const double* x0 = held.floats(starts, count * n)
        cdef const double* weights = held.floats(mix, count * criteria * m)
        cdef const double* anchor = held.floats(anchors, count * criteria)
        cdef Rows out = borrow_rows(held, rows, count, n, m)
        certificates = np.full((count, 2), np.nan)
        cdef double* certificate = <double*>held.floats(certificates, 2 * count)
        cdef double units
        cdef int status = NOT_FINITE
        self.work.reserve(criteria * m)
        self.work.entries = self.finished = 0
        self.point.alike = False
        with nogil:
            for i in range(count):
                status = self.aim_one(x0 + i * n, criteria, weights + i * criteria * m,
                                      anchor + i * criteria, warm and status == CONVERGED)
                units = self.report(&out, i, status)
                if self.solved and status != QP_FAILED:
                    self.stop.certify()
                    certificate[2 * i] = units * nq_max(self.stop.slack, 0)
                    certificate[2 * i + 1] = units * nq_norm(n, self.stop.residual)
                self.finished += 1
        return certificates

    def project(self, points):
        return self.region.project_all(points)

    def solve(self, x0, observer):
        cdef Buffers held = Buffers()
        cdef const double* start = held.floats(x0, self.n)
        cdef int status
        self.observer = observer
        try:
            with nogil:
                status = self.descend(start)
        finally:
            self.observer = None
        cdef double units = self.report_weights(self.before)
        return (
            copied(self.point.now.x, self.n), copied(self.point.now.F, self.m), status,
            self.point.culprit, self.nit, self.point.objectives.nfev, self.point.njev,
            units * min(self.subproblem.theta, 0), copied(self.before, self.m),
            self.engine.by_active_set, self.engine.by_osqp,
        )

    def curvature_times(self, int j, v):
        cdef Buffers held = Buffers()
        if not 0 <= j < self.m:
            raise IndexError(f"there is no objective {j}")
        self.work.product(j, held.floats(v, self.n), self.work.subgradient)
        return copied(self.work.subgradient, self.n)

    @property
    def linear_solves(self):
        return self.work.qp.solves


cdef object empty = np.empty


cdef object copied(const double* values, Py_ssize_t count):
    cdef Py_buffer view
    array = empty(count)
    PyObject_GetBuffer(array, &view, PyBUF_WRITABLE)
    nq_copy(count, values, <double*>view.buf)
    PyBuffer_Release(&view)
    return array


cdef Rows borrow_rows(Buffers held, rows, Py_ssize_t count, Py_ssize_t n, Py_ssize_t m) except *:
    cdef Rows out
    out.x = <double*>held.floats(rows["x"], count * n)
    out.fun = <double*>held.floats(rows["fun"], count * m)
    out.weights = <double*>held.floats(rows["weights"], count * m)
    out.theta = <double*>held.floats(rows["theta"], count)
    out.status = <int8_t*>held.borrow(rows["status"], count, 1)
    out.culprit = <int16_t*>held.borrow(rows["culprit"], count, 2)
    out.nit = <int32_t*>held.borrow(rows["nit"], count, 4)
    out.nfev = <int32_t*>held.borrow(rows["nfev"], count, 4)
    out.njev = <int32_t*>held.borrow(rows["njev"], count, 4)
    out.qp_active_set = <int32_t*>held.borrow(rows["qp_active_set"], count, 4)
    out.qp_osqp = <int32_t*>held.borrow(rows["qp_osqp"], count, 4)
    return out
