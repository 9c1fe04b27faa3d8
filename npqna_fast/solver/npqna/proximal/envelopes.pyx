# distutils: sources = csrc/linalg/dense.c
"""The method of multipliers, for terms that are known by their proximal maps.

Each round runs the loop on the terms' Moreau envelopes, then tilts each to its latest slope. The
rounds converge linearly, so they are extrapolated.
"""

cimport cython
from libc.math cimport INFINITY, cos, fabs, isfinite, sqrt
from libc.string cimport memcmp

from ....base.dense cimport nq_copy, nq_max, nq_min, nq_zero, safe_norm
from ....qp.kernel cimport NQ_SOLVED
from ....qp.mix cimport to_objectives
from ....terms.objectives cimport Objectives
from ..constants cimport CONVERGED, MAX_ITER, NOT_FINITE, STALLED, SUM_ROUNDING
from ..recovery cimport UNITS

import numpy as np

from ....qp.projection import Projector


cdef extern from *:
    # μ begins at this share of a term's size over its slope. After a round that leaves more
    # than the second's share of the gap it shrinks by the third, but not below the last.
    const double ENVELOPE_SHARE "0.3"
    const double SLOW_ROUND "0.6"
    const double SHRINKING_SHARE "0.4"
    const double LEAST_ENVELOPE_SHARE "1e-7"
    # The last gap, as a share of tol. The values' error is proportional to it, and so is the
    # violation of a constraint. Where x can move to p, most of that error goes.
    const double SNAPPED_GAP "0.5"
    const double ENVELOPE_GAP "0.03"
    const double FEASIBLE_GAP "1e-3"
    # A round's tolerance is this many times the gap before it, and at most the second.
    const double ROUND_TOL "20.0"
    const double FIRST_ROUND_TOL "0.3"
    # The extrapolation uses so many differences. They are inexact, so it is damped by this share.
    const int REMEMBERED_ROUNDS "4"
    const double ROUNDS_RIDGE "1e-4"
    # A term's size falls by at most this factor in a round, since p may be passing through 0.
    const double SHRINKING_SIZE "0.1"
    # Where p is 0, the size is at least this share of the numbers that cancel in z.
    const double LEAST_SIZE "1e-2"
    # A proximal step this short, beside the size, gives a subgradient to about half the digits.
    const double SUBGRADIENT_STEP "1e-6"
    # New units cost the pairs that were learnt, so they must differ by this factor.
    const double UNEVEN_UNITS "4.0"
    # Ten rounds are usual. Each may take so many more iterations than the one before, so that a
    # bad guess of μ is soon corrected.
    const int ENVELOPE_ROUNDS "80"
    const int ENVELOPE_ITERATIONS "100"


@cython.final
cdef class Envelopes(Buffers):
    def __init__(self, Loop loop, model):
        cdef Objectives objectives = loop.point.objectives
        cdef Py_ssize_t k
        self.loop, self.point, self.region = loop, loop.point, model.region
        self.kernels = <PyObject**>self.doubles(objectives.count)
        for k in range(objectives.count):
            if isinstance(<object>objectives.kernels[k], EnvelopeKernel):
                self.kernels[self.count] = objectives.kernels[k]
                self.count += 1
        self.gauges = <Gauge*>self.doubles(self.count * sizeof(Gauge) // sizeof(double))
        cdef Py_ssize_t rows = sum([(<EnvelopeKernel>self.kernels[k]).k for k in range(self.count)])
        if self.count:
            self.mixer = AndersonMixer(rows, self.point.n + rows, REMEMBERED_ROUNDS, ROUNDS_RIDGE)
            self.state, self.residual = self.doubles(self.point.n + rows), self.doubles(rows)
        self.x, self.excess = self.doubles(self.point.n), self.doubles(self.point.m)
        if self.count and loop.work.plan.memory and self.point.scaling:
            zeros = np.zeros(self.point.n)
            self.diagonals = np.array([zeros if own is None else own for own in model.diagonals])

    cdef int begin(self, const double* x0) except -1 nogil:
        cdef int k
        nq_copy(self.point.n, x0, self.x)
        if self.loop.region.project(self.x) != NQ_SOLVED:
            nq_copy(self.point.n, x0, self.x)
        self.guessed = True
        for k in range(self.count):
            begin_term(self, <EnvelopeKernel>self.kernels[k], self.gauges + k)
        return 0

    cdef int set_mu(self, EnvelopeKernel kernel, Gauge* gauge) except -1 nogil:
        cdef Py_ssize_t i, k = kernel.k
        cdef double t, slope = 0
        if not gauge.measured / 2 < gauge.size < 2 * gauge.measured:
            # The slope at an irregular point, with a step so short that it is a subgradient.
            t = SUBGRADIENT_STEP * gauge.size / (gauge.slope or 1)
            for _ in range(ENVELOPE_ROUNDS):
                for i in range(k):
                    kernel.scratch[i] = gauge.size * cos((i + 1.0) * (i + 1.0)) * sqrt(2.0 / k)
                kernel.prox(kernel.scratch, t, kernel.p)
                for i in range(k):
                    kernel.scratch[i] -= kernel.p[i]
                slope = safe_norm(k, kernel.scratch) / t
                if not t * slope > sqrt(SUBGRADIENT_STEP) * gauge.size:
                    break
                t *= SUBGRADIENT_STEP
            gauge.measured = gauge.size
            gauge.slope = slope if 0 < slope < INFINITY else gauge.slope or 1
        slope = nq_max(safe_norm(k, kernel.u), gauge.slope)
        kernel.mu = gauge.mu = gauge.share * gauge.size / slope
        return 0

    cdef int iterate(self) except -1 nogil:
        cdef double tol = self.loop.stop.tol
        cdef int status, most = self.loop.max_iter
        try:
            status = self.rounds(tol, most)
        finally:
            self.loop.stop.tol, self.loop.max_iter = tol, most
        return status if self.finish(status == CONVERGED) else NOT_FINITE

    cdef int rounds(self, double tol, int most) except -1 nogil:
        cdef int k, turn, status = STALLED
        cdef bint current
        cdef double gap = INFINITY
        cdef double goal = tol * ENVELOPE_GAP
        if self.loop.penalty.count:
            goal = tol * FEASIBLE_GAP
        elif self.count == 1 and (<EnvelopeKernel>self.kernels[0]).A is None:
            goal = tol * SNAPPED_GAP
        for k in range(self.count):
            self.gauges[k].share, self.gauges[k].gap = ENVELOPE_SHARE, INFINITY
        nq_copy(self.point.n, self.point.now.x, self.point.trial.x)
        for turn in range(ENVELOPE_ROUNDS):
            for k in range(self.count):
                self.set_mu(<EnvelopeKernel>self.kernels[k], self.gauges + k)
            if not self.evaluate():
                return NOT_FINITE
            self.loop.subproblem.warm_start(False)
            if self.diagonals is not None:
                self.precondition()
            # No round is solved much better than its envelopes fit.
            self.loop.stop.tol = nq_max(nq_min(ROUND_TOL * gap, FIRST_ROUND_TOL), tol)
            if gap <= goal:
                self.loop.stop.tol = tol
            self.loop.max_iter = min(self.loop.nit + ENVELOPE_ITERATIONS * (turn + 1), most)
            status = self.loop.iterate()
            if status == MAX_ITER and self.loop.nit < most:
                status = STALLED
            if status != CONVERGED and status != STALLED:
                return status
            nq_copy(self.point.n, self.point.now.x, self.point.trial.x)
            self.loop.units.to_user(self.point.now.x, self.x)
            current = True
            for k in range(self.count):
                current &= was_split_at(<EnvelopeKernel>self.kernels[k], self.x)
            if not (current or self.point.evaluate_trial()):
                return NOT_FINITE
            gap = 0
            for k in range(self.count):
                gap = nq_max(self.measure(<EnvelopeKernel>self.kernels[k], self.gauges + k), gap)
            self.guessed = False
            if gap <= goal and self.loop.stop.tol == tol and (
                status == CONVERGED or self.loop.nit < self.loop.max_iter
            ):
                return status
            if turn == 0:  # μ may have been a guess
                self.mixer.seen = 0
            self.tilt()
        return STALLED

    cdef int tilt(self) except -1 nogil:
        # Take the next multipliers from the slopes, and put the next start in the trial point.
        cdef Py_ssize_t i, k, at = 0, n = self.point.n
        cdef double* slopes = self.state + n
        nq_copy(n, self.x, self.state)
        for k in range(self.count):
            for i in range((<EnvelopeKernel>self.kernels[k]).k):
                slopes[at] = (<EnvelopeKernel>self.kernels[k]).slope[i]
                self.residual[at] = self.gauges[k].mu / self.gauges[k].size * (
                    slopes[at] - (<EnvelopeKernel>self.kernels[k]).u[i]
                )
                at += 1
        if self.mixer.extrapolate(self.residual, self.state, self.state):
            if self.loop.region.project(self.state) == NQ_SOLVED:
                nq_copy(n, self.state, self.point.trial.x)
                self.loop.units.from_user(self.point.trial.x)
        for k in range(self.count):
            at = (<EnvelopeKernel>self.kernels[k]).k
            nq_copy(at, slopes, (<EnvelopeKernel>self.kernels[k]).u)
            slopes += at
        return 0

    cdef int evaluate(self) except -1 nogil:
        # Go to the trial point, now that the envelopes have changed.
        if not self.point.expand_trial():
            return False
        if not self.point.accept():
            return False
        if not self.loop.curvature.trusted:
            return True
        return self.loop.curvature.update(1, 1)

    cdef int precondition(self) except -1 with gil:
        # Limited memory cannot learn that data holds some variables far more firmly than the
        # envelopes hold the rest, as in matrix completion. The variables' units can say so.
        cdef Py_ssize_t k, n = self.point.n
        cdef EnvelopeKernel kernel
        cdef double[::1] weights = np.zeros(self.point.m)
        cdef double weight, value = 0
        to_objectives(&self.loop.work.mix, self.point.m, self.loop.work.weights(), &weights[0])
        curvatures = weights @ self.diagonals
        for k in range(self.count):
            kernel = <EnvelopeKernel>self.kernels[k]
            weight = weights[kernel.row] * kernel.scale / kernel.mu
            curvatures += weight * np.square(<double[:n]><double*>kernel.steepness)
            value += weight * self.gauges[k].size ** 2
        if not (0 < value < INFINITY and curvatures.min() > 0):
            return 0
        cdef double[::1] units = np.exp2(np.round(np.log2(value / curvatures) / 2))
        ratios = np.asarray(units)
        if self.point.objectives.units:
            ratios = ratios / <double[:n]><double*>self.point.objectives.units
        if not UNEVEN_UNITS * ratios.min() <= ratios.max() < INFINITY:
            return 0
        self.loop.units.to_user(self.point.now.x, self.loop.units.x)
        self.loop.units.probe.had_units = self.point.objectives.units != NULL
        if self.loop.units.adopt(&units[0]):
            self.loop.units.measured = False
            self.loop.recovery.resume(UNITS)
        return 0

    cdef double measure(self, EnvelopeKernel kernel, Gauge* gauge) noexcept nogil:
        # Return how far z is from p, as a share of its size.
        cdef Py_ssize_t i, k = kernel.k
        cdef double own = safe_norm(k, kernel.p), before = gauge.gap
        cdef double summed = summands(kernel, self.x)
        for i in range(k):
            kernel.scratch[i] = kernel.z[i] - kernel.p[i]
        cdef double distance = safe_norm(k, kernel.scratch)
        if self.guessed:
            gauge.size = nq_max(own, distance) or gauge.size
        elif own > 0:  # where p is 0, it says nothing of the size
            gauge.size = nq_max(own, SHRINKING_SIZE * gauge.size)
        if own > 0:  # x has a size of its own, however far away the run began
            self.point.widest = 0
        gauge.size = nq_max(nq_max(distance, LEAST_SIZE * summed * (own == 0)), gauge.size)
        distance -= nq_max(SUM_ROUNDING, 4 * kernel.precision) * (
            summed + kernel.mu * safe_norm(k, kernel.u)
        )
        gauge.gap = nq_max(distance, 0) / (nq_max(own, distance) if own > 0 else gauge.size)
        if gauge.gap > SLOW_ROUND * before:
            self.mixer.seen = 0
            gauge.share = nq_max(SHRINKING_SHARE * gauge.share, LEAST_ENVELOPE_SHARE)
        return gauge.gap

    cdef int finish(self, bint snap) except -1 nogil:
        cdef int j, k, n = self.point.n
        cdef bint finite
        self.loop.units.to_user(self.point.now.x, self.x)
        for k in range(self.count if snap else 0):
            (<EnvelopeKernel>self.kernels[k]).snap(self.x)
        nq_copy(n, self.x, self.point.trial.x)
        self.loop.units.from_user(self.point.trial.x)
        self.loop.work.clip(self.point.trial.x)
        if snap and not self.loop.work.holds(self.point.trial.x, SUM_ROUNDING):
            self.restore_rows()
        for k in range(self.count):
            (<EnvelopeKernel>self.kernels[k]).mu = 0
        try:
            finite = self.point.evaluate_trial()
        finally:
            for k in range(self.count):
                (<EnvelopeKernel>self.kernels[k]).mu = self.gauges[k].mu
        for j in range(self.point.m):
            self.excess[j] = self.point.trial.F[j] - self.point.now.F[j]
        nq_copy(n, self.point.trial.x, self.point.now.x)
        nq_copy(self.point.m, self.point.trial.F, self.point.now.F)
        return finite

    cdef int restore_rows(self) except -1 with gil:
        # Meet the linear constraints again, if possible without moving the zeros.
        cdef int i, n = self.point.n
        self.loop.units.to_user(self.point.trial.x, self.x)
        x = np.array([self.x[i] for i in range(n)])
        lower, upper = (np.where(x == 0, 0, side) for side in self.region[:2])
        try:
            found = Projector(self.region._replace(lower=lower, upper=upper)).project_all([x])[0]
        except ValueError:
            found = x
        for i in range(n):
            self.point.trial.x[i] = found[i]
        self.loop.region.project(self.point.trial.x)
        self.loop.units.from_user(self.point.trial.x)
        return 0


cdef int begin_term(Envelopes self, EnvelopeKernel kernel, Gauge* gauge) except -1 nogil:
    # With a subgradient for u, the envelope agrees with the term at the start.
    kernel.transform(self.x)
    nq_zero(kernel.k, kernel.u)
    gauge.size = nq_max(safe_norm(kernel.k, kernel.z), summands(kernel, self.x)) or (
        safe_norm(kernel.n, kernel.steepness) / sqrt(kernel.n)
    ) or 1
    gauge.slope, gauge.measured, gauge.share = 0, 0, SUBGRADIENT_STEP
    self.set_mu(kernel, gauge)
    kernel.split()
    if isfinite(safe_norm(kernel.k, kernel.slope)):
        nq_copy(kernel.k, kernel.slope, kernel.u)
    gauge.share = ENVELOPE_SHARE
    return self.set_mu(kernel, gauge)


cdef bint was_split_at(EnvelopeKernel kernel, const double* x) noexcept nogil:
    nq_copy(kernel.k, kernel.z, kernel.scratch)
    kernel.transform(x)
    return memcmp(kernel.z, kernel.scratch, kernel.k * sizeof(double)) == 0


cdef double summands(EnvelopeKernel kernel, const double* x) noexcept nogil:
    # The size of the numbers that are added up in z.
    cdef Py_ssize_t i
    cdef double total = 0
    for i in range(kernel.n):
        total += fabs(kernel.steepness[i] * x[i])
    return total / sqrt(kernel.n)
