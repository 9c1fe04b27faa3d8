# distutils: sources = csrc/linalg/dense.c
"""Algorithm 1. docs/method.md states it, with each departure from the paper."""

cimport cython
from libc.math cimport INFINITY

from ...base.dense cimport invariant, nq_copy, nq_zero
from ...base.interrupts cimport poll
from ...qp.kernel cimport NQ_SOLVED
from ...terms.objectives cimport Objectives
from .constants cimport (
    CONVERGED, EASY_CORRECTIONS, FEASIBLE, GOING, INFEASIBLE, LOOSE, MAX_ITER, MOST_ITERATIONS,
    MOST_STALLS, NOT_FINITE, PAPERS_ITERATIONS, QP_FAILED, RUNAWAY, STALLED, STOPPED, TIGHT,
    UNBOUNDED, UNIT_PERIOD,
)
from .constraints.correction cimport Correction
from .stopping cimport CRITICAL, MISLED
from .units.choice cimport AT_END, AT_START, IN_DOUBT, MIDWAY

from ...qp.engine_choice import build_engine
from ...qp.plan import plan_solver
from ...qp.rows import build_rows, with_linearised
from .curvature.bfgs import Bfgs
from .curvature.limited_memory import LimitedMemory
from .curvature.newton import Newton


@cython.final
cdef class Loop(Buffers):
    def __init__(self, model, options):
        cdef Objectives objectives = model.objectives
        table = model.constraints
        rows = with_linearised(build_rows(model.region, model.kinks), table.patterns)
        cuts = any([objectives.has_cuts[j] for j in range(objectives.m)])
        plan = plan_solver(rows, options, model.most_scalarised, cuts, model.has_constant_hessians)
        self.work = Workspace(rows, plan, objectives)
        self.work.shared = bool(table.patterns) or objectives.local
        self.region = Projector(model.region)
        self.point = Iterate(self.work, model.region, options.scaling)
        kind = Newton if options.method == "npga" else LimitedMemory if plan.memory else Bfgs
        self.curvature = kind(self.point, model, options)
        self.scalarisation = Scalarisation(self.point, self.curvature, model.m)
        self.units = Units(self.point, self.curvature, self.region, model)
        self.engine = build_engine(self.work, options.qp_solver)
        tight = not options.scaling or (self.curvature.exact and options.method != "pqna")
        self.subproblem = Subproblem(self.point, self.engine, TIGHT if tight else LOOSE)
        self.search = LineSearch(self.point, options)
        if self.work.shared:
            self.search.correction = Correction(self.subproblem)
        self.stop = Stopping(self.point, self.units, options.tol)
        self.recovery = Recovery(
            self.scalarisation, self.curvature, self.subproblem, self.search, self.stop
        )
        self.penalty = Penalty(self.scalarisation, self.subproblem, self.search, table)
        self.guarded = self.penalty.count or self.work.shared
        if self.guarded:
            self.guard = Guard(self.recovery, self.penalty)
            self.work.reserve(model.most_scalarised * (model.m + 1))
        self.max_iter = MOST_ITERATIONS if options.scaling else PAPERS_ITERATIONS
        if options.max_iter is not None:
            self.max_iter = options.max_iter

    cdef int iterate(self) except -1 nogil:
        cdef int status = GOING
        self.stop.passes = 0
        self.point.refresh()
        self.search.start()
        self.recovery.start()
        if self.guarded:
            self.guard.start()
        while status == GOING:
            poll(&self.work.clock)
            status = self.find_direction()        # d and θ, or stop at a critical point
            if status == GOING:
                status = self.find_step_length()  # α, by the nonmonotone search
            if status == GOING:
                status = self.take_step()         # x, the averages C_j and the B_j
            if status != GOING:
                status = self.review(status)      # recover, or confirm the end
        return status

    cdef int review(self, int status) except -1 nogil:
        if self.guarded:
            status = self.guard.review(status)
        elif status == STALLED or status == QP_FAILED:
            status = self.recovery.recover(status)
        if self.units.on_trial and status in (CONVERGED, STALLED, INFEASIBLE):
            return GOING if self.recovery.rescale_variables(AT_START) else status
        return self.confirm() if status == CONVERGED and self.units.measured else status

    cdef int find_direction(self) except -1 nogil:
        if not self.subproblem.begin():
            return QP_FAILED
        self.has_weights = True
        if self.penalty.count:
            if not self.penalty.steer():
                return QP_FAILED
        # A Lagrangian's Hessian is only as good as the last multipliers, and one that varies may
        # hold for no distance, as beside a pole. Without scaling the paper's stop relies on it.
        cdef bint trusted = self.curvature.exact if self.point.scaling else self.curvature.trusted
        trusted &= not self.work.shared
        cdef int finding = self.stop.judge(self.subproblem.length, self.subproblem.theta, trusted)
        if finding == CRITICAL and not self.is_short_of_feasible():
            return CONVERGED
        if finding == MISLED:
            if not self.recovery.restart():
                return QP_FAILED
            if not self.subproblem.begin():
                return QP_FAILED
        if self.recovery.stalls >= MOST_STALLS:
            return STALLED
        if not self.subproblem.finish():
            return QP_FAILED
        return MAX_ITER if self.nit >= self.max_iter else GOING

    cdef int find_step_length(self) except -1 nogil:
        if not self.subproblem.theta < 0:  # d predicts no decrease
            return STALLED
        return GOING if self.search.search(self.subproblem.theta) else STALLED

    cdef int take_step(self) except -1 nogil:
        cdef double theta = self.subproblem.theta
        cdef bint critical = False, finite = True, stopped = False
        finite = self.point.accept()
        self.point.refresh()
        self.search.record()
        self.nit += 1
        invariant(self.work.holds(self.point.now.x, 1))
        if self.work.shared:
            self.take_care()
        if self.guarded:  # the Hessians of local terms need the last working set
            finite &= self.update_curvature()
        self.move()

        # Departure from the paper: the last multipliers may certify x, which spares a QP.
        if self.point.scaling and self.search.alpha == 1 and not self.guarded:
            critical = self.stop.confirms_step(&theta)
        # The next point of a front inherits the B_j.
        if not self.guarded and (not critical or self.point.minimax):
            finite = self.update_curvature()
        if self.observer is not None:
            with gil:
                stopped = self.observer()
        if critical:
            self.subproblem.theta = theta

        if stopped:
            return STOPPED
        if critical:
            return CONVERGED
        if self.point.has_escaped():
            return UNBOUNDED
        if not finite:
            return NOT_FINITE
        self.recovery.record_progress()
        if self.scalarisation.is_unbalanced(self.search.shortened):
            self.recovery.rescale_objectives()
        if self.nit % UNIT_PERIOD == 0 and self.units.are_stale() and self.point.growth() < RUNAWAY:
            self.recovery.rescale_variables(MIDWAY)
        return self.guard.follow() if self.guarded else GOING

    cdef void take_care(self) noexcept nogil:
        cdef double share = self.search.alpha / self.search.mu
        if self.search.shortened or self.search.corrections < EASY_CORRECTIONS:
            self.curvature.take_care(share, self.subproblem.curvature())

    cdef int move(self) except -1 nogil:
        # Bring the QP to the new point.
        cdef bint mixed = False
        if not self.guarded:
            return self.work.move(self.point.now.x)
        if self.penalty.relax():
            mixed = self.scalarisation.mixed.count > 0
            self.point.refresh()
            self.search.start()
        return self.subproblem.warm_start(mixed)

    cdef bint is_short_of_feasible(self) noexcept nogil:
        # Whether x breaks a constraint that the step would mend.
        return self.penalty.count and self.penalty.consistent and self.penalty.worst(FEASIBLE) >= 0

    cdef int confirm(self) except -1 nogil:
        # Units that were measured far away may have hidden a variable from the stopping test.
        if self.units.are_stale():
            if self.recovery.rescale_variables(AT_END):
                return GOING
        # So may those measured at a special point, such as a vertex. Then try the user's.
        if self.guarded and self.point.objectives.units and not self.units.doubted:
            if not (self.stop.holds_without_units()
                    and self.penalty.holds_without_units(self.units.first_sizes)):
                return GOING if self.recovery.rescale_variables(IN_DOUBT) else CONVERGED
        return CONVERGED

    cdef int update_curvature(self) except -1 nogil:
        # The models take α ≥ 1 for a step that was accepted at once, whatever μ is.
        cdef double alpha = min(self.search.alpha, 0.5) if self.search.shortened else 1
        return self.curvature.update(alpha, self.subproblem.residual)

    cdef void reset_counts(self) noexcept nogil:
        self.nit = self.point.objectives.nfev = self.point.njev = self.search.refusals = 0
        self.engine.reset()

    cdef int begin(self, const double* x0) except -1 nogil:
        cdef double* x = self.point.trial.x
        cdef bint projected, finite
        cdef long long spent
        self.reset_counts()
        self.units.reset()
        self.has_weights = False
        nq_copy(self.point.n, x0, x)
        projected = self.region.project(x) == NQ_SOLVED
        if not projected:  # as when the problem was checked
            nq_zero(self.point.n, x)
            self.work.clip(x)
            self.region.project(x)
        if self.guarded:
            self.penalty.forget()
        if not self.point.begin():
            if not self.enter_domain():
                return NOT_FINITE
        if not projected:
            return QP_FAILED
        self.choose_units()
        if self.guarded and self.guard.is_far_from_equalities():
            if not self.guard.reach_equalities():
                return INFEASIBLE
            self.units.to_user(self.point.now.x, self.point.trial.x)
            self.units.reset()
            spent = self.point.objectives.nfev
            finite = self.point.begin()
            self.point.objectives.nfev += spent
            if not finite:
                return NOT_FINITE
            self.choose_units()
        self.point.mark_start()
        return GOING if self.curvature.start(False) else NOT_FINITE

    cdef int start_again(self, const double* sizes) except -1 nogil:
        cdef int j
        for j in range(self.point.m):
            self.point.first_size[j] = sizes[j] or 1
        self.penalty.forget()
        self.scalarisation.from_here(self.point.first_size)
        return self.recovery.restart()

    cdef bint has_hardly_moved(self) noexcept nogil:
        # Since start_again, whose scales make each value a distance.
        cdef int c
        cdef double highest = -INFINITY
        for c in range(self.work.mix.count):
            highest = max(self.point.value[c], highest)
        return -highest <= self.stop.tol * self.point.unit_length

    cdef int choose_units(self) except -1 nogil:
        if self.units.are_needed():
            if not self.units.measure(AT_START):
                self.recovery.evaluate_again()
        return 0

    cdef int enter_domain(self) except -1 nogil:
        # A start may lie where a constraint has no value, and then says nothing of the way in.
        cdef int culprit = self.point.culprit
        if culprit >= self.scalarisation.m and self.guard.find_domain():
            return self.point.adopt(True)
        self.point.culprit = culprit
        return False

    cdef int jump_to(self, const double* x0) except -1 nogil:
        nq_copy(self.point.n, x0, self.point.trial.x)
        if self.region.project(self.point.trial.x) != NQ_SOLVED:
            return False
        self.units.from_user(self.point.trial.x)
        if not self.point.expand_trial():
            return False
        if not self.point.accept():
            return False
        if not self.curvature.trusted:
            return True
        return self.curvature.update(1, 1)
