# distutils: sources = csrc/linalg/dense.c
"""The strategy for nonlinear constraints and local terms: steps lower an exact penalty.

They may leave the constraints, so a run must also be kept from ending where it should not.
"""

cimport cython
from libc.math cimport INFINITY, fabs, pow

from ....base.dense cimport nq_copy, nq_max
from ....qp.kernel cimport NQ_SOLVED
from ..constants cimport (
    CONVERGED, EASY_CORRECTIONS, FAR_FROM_FEASIBLE, FEASIBLE, FINAL_IMBALANCE, FUNNEL, GOING,
    INFEASIBLE, JUMP_GROWTH, JUMP_TRIALS, LESS_VIOLATION, MOST_JUMPS, MOST_REBALANCINGS,
    NEARLY_FEASIBLE, NOT_FINITE, PLAIN_SHARE, QP_FAILED, RUNAWAY, SHORTEST_JUMP, SLOW_GAIN,
    STALLED, UNBOUNDED,
)
from ..recovery cimport UNITS, Recovery
from ..units.choice cimport IN_DOUBT


@cython.final
cdef class Guard(ConstraintStrategy):
    def __init__(self, Recovery recovery, Penalty penalty):
        super().__init__(recovery)
        self.units, self.penalty, self.monotone = recovery.units, penalty, False
        self.restoration, self.old_sizes = Restoration(self.units), self.doubles(self.point.m)
        self.x0, self.dead_end = self.doubles(self.point.n), self.doubles(self.point.m)

    cdef int find_domain(self) except -1 nogil:
        # A start may lie where a constraint has no value, and then says nothing of the way in.
        cdef int i, number, culprit = self.point.culprit
        cdef double reach = 1
        for i in range(self.point.n):
            reach = nq_max(fabs(self.point.now.x[i]), reach)
        for number in range(JUMP_TRIALS * MOST_JUMPS if culprit >= self.scalarisation.m else 0):
            if number == (MOST_JUMPS - 1) * JUMP_TRIALS:
                reach /= SHORTEST_JUMP
            if self.place_trial(number, reach):
                if self.point.differentiate_trial():
                    return self.point.adopt(True)
        self.point.culprit = culprit
        return False

    cdef int approach(self) except -1 nogil:
        self.rescalings = self.cautious = self.restored = self.curvature.wary = 0
        self.penalty.forget()
        self.search.most_violation = INFINITY
        self.units.to_user(self.point.now.x, self.x0)
        if self.is_far():
            if not self.solve_for_states():
                return NOT_FINITE
            if self.is_far():
                # Where least squares fails, the penalty may yet succeed.
                self.restored = self.reach_equalities()
                self.units.to_user(self.point.now.x, self.point.trial.x)
                if not self.begin_at(self.point.trial.x if self.restored else self.x0):
                    return NOT_FINITE
            if self.units.are_needed():
                self.recovery.choose_units()
        self.penalty.mark_start()
        return GOING

    cdef bint is_far(self) noexcept nogil:
        return (self.restoration.equalities and self.point.scaling
                and self.penalty.worst(FAR_FROM_FEASIBLE) >= 0)

    cdef int solve_for_states(self) except -1 nogil:
        # Equalities often fix unbounded states, given a bounded design, as K(t)·u = f does. Moving
        # both at once drives the design to bounds at which no state can meet them.
        if not self.restoration.has_states():
            return True
        # Units that were measured at states of 0 mean nothing.
        if self.point.objectives.units and not self.begin_at(self.x0):
            return False
        if self.restoration.run(True):
            nq_copy(self.point.n, self.point.now.x, self.x0)
        return self.begin_at(self.x0)

    cdef int begin_at(self, const double* x) except -1 nogil:
        cdef long long spent = self.point.objectives.nfev
        nq_copy(self.point.n, x, self.point.trial.x)
        self.units.reset()
        cdef bint finite = self.point.begin()
        self.point.objectives.nfev += spent
        return finite

    cdef void start(self) noexcept nogil:
        self.jumps = 0
        self.penalty.start()

    cdef int first_qp(self) except -1 nogil:
        if not self.subproblem.begin():
            return False
        return self.penalty.steer() if self.penalty.count else 1

    cdef bint is_feasible(self) noexcept nogil:
        # Not if x breaks a constraint that the step would mend.
        return not (self.penalty.consistent and self.penalty.worst(FEASIBLE) >= 0)

    cdef int advance(self, double* theta) except -1 nogil:
        cdef double share = self.search.alpha / self.search.mu
        if self.work.shared:
            if self.search.shortened or self.search.corrections < EASY_CORRECTIONS:
                self.curvature.take_care(share, self.subproblem.curvature())
        # The Hessians of local terms need the last working set.
        cdef bint finite = self.update_curvature()
        if not self.cautious:
            self.penalty.relax()
        else:
            self.subproblem.warm_start(False)
            if self.penalty.has_strayed(1):
                self.penalty.insist()
        return GOING if finite else NOT_FINITE

    cdef int follow(self) except -1 nogil:
        return self.restore() if self.penalty.is_stuck() else GOING

    cdef int recover(self, int status) except -1 nogil:
        cdef bint stalled = status == STALLED or status == QP_FAILED
        if not (stalled or status == CONVERGED):
            return status
        if self.point.objectives.local:
            if self.point.objectives.next_model(stalled):
                self.subproblem.cold_start()
                self.recovery.stalls = 0
                return GOING
        if stalled:
            status = self.recovery.recover(status)
        if status == GOING:
            return status
        if self.penalty.worst(NEARLY_FEASIBLE) < 0:
            self.penalty.measure_chords()
        return status if self.penalty.worst(NEARLY_FEASIBLE) < 0 else self.restore()

    cdef int confirm(self, int status) except -1 nogil:
        if self.is_suspect(status):
            if not self.cautious:
                return self.try_again()
            if self.was_nearer() if status == INFEASIBLE else self.point.growth() > RUNAWAY:
                return STALLED
        if status == STALLED and 0 < self.rescalings <= MOST_REBALANCINGS:
            if self.has_hardly_moved():
                # A gradient had truly vanished, and its new scale only magnified the noise.
                self.rescalings = MOST_REBALANCINGS
                return self.rescale(self.old_sizes)
        if status != CONVERGED:
            return status
        if self.units.measured and self.point.objectives.units and not self.units.doubted:
            if not self.penalty.holds_without_units(self.units.first_sizes):
                if self.recovery.rescale_variables(IN_DOUBT):
                    return GOING
        # An objective that was steep at the start may since have sunk below its rounding error.
        if (self.rescalings < MOST_REBALANCINGS
                and self.scalarisation.is_unbalanced(FINAL_IMBALANCE)):
            nq_copy(self.point.m, self.point.first_size, self.old_sizes)
            return self.rescale(self.point.size)
        return CONVERGED

    cdef bint is_suspect(self, int status) noexcept nogil:
        # A penalty may have no minimum away from the constraints, and far out their terms grow
        # until rounding hides any violation. Units and least squares can each lead to a dead end.
        if not self.point.scaling or self.point.objectives.meter.refused:
            return False
        if status == INFEASIBLE:
            return (self.restored or self.point.objectives.units != NULL or self.curvature.newton
                    or self.point.growth() > RUNAWAY or self.was_nearer())
        if status == UNBOUNDED:
            return not self.penalty.is_roughly_feasible()
        return status == CONVERGED and self.penalty.has_strayed(PLAIN_SHARE)

    cdef bint was_nearer(self) noexcept nogil:
        # Whether the run began much nearer to the constraints than it is now.
        cdef double violation = self.search.violation(self.point.now.F)
        return self.search.violation(self.point.first_value) < FUNNEL * FUNNEL * violation

    cdef int try_again(self) except -1 nogil:
        # From the start, in the user's units, by BFGS, with weights that never fall, and well short
        # of the violation that was reached.
        self.cautious, self.curvature.wary, self.rescalings = True, True, 0
        nq_copy(self.point.m, self.point.now.F, self.dead_end)
        if not self.begin_at(self.x0):
            return NOT_FINITE
        self.penalty.forget()
        if self.is_far() and not self.solve_for_states():
            return NOT_FINITE
        self.units.enabled = False
        cdef double most = FUNNEL * self.search.violation(self.dead_end)
        if self.search.violation(self.point.now.F) < FUNNEL * most:
            self.search.most_violation = most
        self.point.mark_start()
        self.penalty.forget()
        self.penalty.mark_start()
        if self.scalarisation.weights == self.scalarisation.own_weights:
            self.scalarisation.from_here(self.point.size)
        self.recovery.resume(UNITS)
        self.recovery.start()
        self.start()
        return GOING

    cdef int rescale(self, const double* sizes) except -1 nogil:
        self.rescalings += 1
        self.penalty.forget()
        self.recovery.rescale_objectives(sizes)
        self.start()
        return GOING

    cdef bint has_hardly_moved(self) noexcept nogil:
        # Since the last rescaling, which made each value a distance.
        cdef int c
        cdef double highest = -INFINITY
        for c in range(self.work.mix.count):
            highest = nq_max(self.point.value[c], highest)
        return -highest <= self.stop.tol * self.point.unit_length

    cdef int restore(self) except -1 nogil:
        # No step lowers the merit, or the violation. Weigh the violation more, or else look around.
        cdef double violation = self.penalty.distance(self.point.now.F)
        cdef bint gaining = violation < SLOW_GAIN * self.penalty.least_violation < INFINITY
        self.penalty.start()
        self.recovery.start_remedies()
        if self.penalty.insist() or gaining:
            return GOING
        return self.move_to_trial() if self.look_around() else INFEASIBLE

    cdef int look_around(self) except -1 nogil:
        # x may be a saddle or a summit of the violation, as the origin is for x1·x2 ≥ 1. Any fall
        # then shows the way, and where nothing changes the points were too near.
        cdef int number, best = -1
        cdef double violation = self.penalty.distance(self.point.now.F), found, change = 0
        cdef double least = violation * (1 - NEARLY_FEASIBLE), reach = self.point.reach
        while self.jumps < MOST_JUMPS:
            self.jumps += 1
            for number in range(self.jumps * JUMP_TRIALS, (self.jumps + 1) * JUMP_TRIALS):
                if not self.place_trial(number, reach):
                    continue
                found = self.penalty.distance(self.point.trial.F)
                if found < LESS_VIOLATION * violation:
                    if self.point.differentiate_trial():
                        return True
                elif found < least:
                    least, best = found, number
                change = nq_max(fabs(found - violation), change)
            if best >= 0:
                return self.follow_fall(best, reach, least)
            if change > NEARLY_FEASIBLE * violation:
                break
            reach *= RUNAWAY
        return False

    cdef int follow_fall(self, int number, double reach, double least) except -1 nogil:
        # Go on in that trial's direction while the violation falls.
        cdef int _
        for _ in range(JUMP_TRIALS):
            if not self.place_trial(number, JUMP_GROWTH * reach):
                break
            if not self.penalty.distance(self.point.trial.F) < least:
                break
            reach, least = JUMP_GROWTH * reach, self.penalty.distance(self.point.trial.F)
        return self.place_trial(number, reach) and self.point.differentiate_trial()

    cdef int reach_equalities(self) except -1 nogil:
        cdef int number
        if self.restoration.run(False):
            return True
        # One equality may have been hard only for least squares, and its QPs are cheap.
        if self.restoration.equalities == 1:
            return True
        for number in range(1, MOST_JUMPS + 1):
            if self.place_trial(number * JUMP_TRIALS - 1, self.point.reach, True):
                if self.point.differentiate_trial() and self.point.accept():
                    if self.restoration.run(False):
                        return True
        return self.penalty.worst(FAR_FROM_FEASIBLE) < 0

    cdef int move_to_trial(self) except -1 nogil:
        if not self.point.accept():
            return NOT_FINITE
        self.penalty.limit_weights()
        self.recovery.stalls = 0
        return GOING

    cdef int place_trial(self, int number, double reach, bint afresh=False) except -1 nogil:
        # Evaluate a point of an even sequence around x, at a distance that grows with its number.
        reach *= 2 * pow(SHORTEST_JUMP, 1 - (number % JUMP_TRIALS + 1.0) / JUMP_TRIALS)
        self.penalty.step_aside(number, reach, afresh)
        if self.units.project(self.point.trial.x) != NQ_SOLVED:
            return False
        return self.point.evaluate_trial()
