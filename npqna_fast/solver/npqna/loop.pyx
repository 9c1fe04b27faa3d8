# distutils: sources = csrc/linalg/dense.c
"""Algorithm 1. docs/method.md states it, with each departure from the paper."""

cimport cython

from ...base.dense cimport invariant, nq_copy, nq_zero
from ...base.interrupts cimport poll
from ...qp.kernel cimport NQ_SOLVED
from ...terms.objectives cimport Objectives
from .constants cimport (
    CONVERGED, GOING, HARMFUL_IMBALANCE, IMBALANCE, INFEASIBLE, LOOSE, MAX_ITER, MOST_ITERATIONS,
    MOST_STALLS, NOT_FINITE, PAPERS_ITERATIONS, QP_FAILED, RUNAWAY, STALLED, STOPPED, TIGHT,
    UNBOUNDED, UNIT_PERIOD,
)
from .constraints.correction cimport Correction
from .constraints.guard cimport Guard
from .stopping cimport CRITICAL, MISLED
from .units.choice cimport AT_END, AT_START, IN_DOUBT, MIDWAY

from ...qp.engine_choice import build_engine
from ...qp.plan import plan_solver
from ...qp.rows import build_rows, with_linearised
from .curvature.choice import build_curvature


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
        self.curvature = build_curvature(self.point, model, options)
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
        self.penalty = Penalty(self.recovery, table)
        if self.penalty.count or self.work.shared:
            self.strategy = Guard(self.recovery, self.penalty)
            self.work.reserve(model.most_scalarised * (model.m + 1))
        else:
            self.strategy = ConstraintStrategy(self.recovery)
        self.max_iter = MOST_ITERATIONS if options.scaling else PAPERS_ITERATIONS
        if options.max_iter is not None:
            self.max_iter = options.max_iter

    cdef int iterate(self) except -1 nogil:
        cdef int status = GOING
        self.point.refresh()
        self.search.start()
        self.recovery.start()
        self.strategy.start()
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

    cdef int find_direction(self) except -1 nogil:
        if not self.strategy.first_qp():
            return QP_FAILED
        self.has_weights = True
        # A Lagrangian's Hessian is only as good as the last multipliers, and one that varies may
        # hold for no distance, as beside a pole. Without scaling the paper's stop relies on it.
        cdef bint trusted = self.curvature.exact if self.point.scaling else self.curvature.trusted
        trusted &= not self.work.shared
        cdef int finding = self.stop.judge(self.subproblem.length, self.subproblem.theta, trusted)
        if finding == CRITICAL and self.strategy.is_feasible():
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
        cdef bint finite = self.point.accept(), stopped = False
        self.point.refresh()
        self.search.record()
        self.nit += 1
        invariant(self.work.holds(self.point.now.x, 1))
        cdef int status = self.strategy.advance(&theta)
        if self.observer is not None:
            with gil:
                stopped = self.observer()
        if status == CONVERGED:
            self.subproblem.theta = theta
        if stopped or status == CONVERGED:
            return STOPPED if stopped else CONVERGED
        if self.point.has_escaped():
            return UNBOUNDED
        if status == NOT_FINITE or not finite:
            return NOT_FINITE

        self.recovery.record_progress()
        cdef double limit = HARMFUL_IMBALANCE if self.search.shortened else IMBALANCE
        if not self.point.minimax and self.scalarisation.is_unbalanced(limit):
            self.recovery.rescale_objectives(self.point.size)
        if self.nit % UNIT_PERIOD == 0 and self.units.are_stale() and self.point.growth() < RUNAWAY:
            self.recovery.rescale_variables(MIDWAY)
        return self.strategy.follow()

    cdef int review(self, int status) except -1 nogil:
        status = self.strategy.recover(status)
        if self.units.on_trial and status in (CONVERGED, STALLED, INFEASIBLE):
            if self.recovery.rescale_variables(AT_START):
                return GOING
        elif status == CONVERGED and self.units.measured:
            # Units that were measured far away may have hidden a variable from the stopping test.
            if self.units.are_stale() and self.recovery.rescale_variables(AT_END):
                return GOING
            # So may those measured at a special point, such as a vertex. Then try the user's.
            if self.point.objectives.units and not self.units.doubted:
                if not self.stop.holds_without_units():
                    if self.recovery.rescale_variables(IN_DOUBT):
                        return GOING
        return self.strategy.confirm(status)

    cdef void reset_counts(self) noexcept nogil:
        self.nit = self.point.objectives.nfev = self.point.njev = self.search.refusals = 0
        self.engine.reset()

    cdef int begin(self, const double* x0) except -1 nogil:
        cdef double* x = self.point.trial.x
        self.reset_counts()
        self.units.reset()
        self.has_weights = False
        nq_copy(self.point.n, x0, x)
        cdef bint projected = self.region.project(x) == NQ_SOLVED
        if not projected:  # as when the problem was checked
            nq_zero(self.point.n, x)
            self.work.clip(x)
            self.region.project(x)
        if not self.point.begin():
            if not self.strategy.find_domain():
                return NOT_FINITE
        if not projected:
            return QP_FAILED
        if self.units.are_needed():
            self.recovery.choose_units()
        cdef int status = self.strategy.approach()
        if status != GOING:
            return status
        self.point.mark_start()
        return GOING if self.curvature.start(False) else NOT_FINITE

    cdef int jump_to(self, const double* x0) except -1 nogil:
        nq_copy(self.point.n, x0, self.point.trial.x)
        if self.region.project(self.point.trial.x) != NQ_SOLVED:
            return False
        self.units.from_user(self.point.trial.x)
        if not self.point.expand_trial():
            return False
        if not self.point.accept():
            return False
        return self.curvature.follow_jump()
