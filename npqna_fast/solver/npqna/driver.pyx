# distutils: sources = csrc/linalg/dense.c
"""Runs the loop from one start, or from a batch of them without the GIL. See solver/contract.py."""

cimport cython
from cpython.time cimport time
from libc.math cimport INFINITY, isfinite, pow
from libc.stdint cimport INT32_MAX

from ...base.buffers cimport Buffers
from ...base.dense cimport nq_copy, nq_max, nq_min
from ...base.interrupts cimport poll, set_clock
from ...qp.workspace cimport Workspace
from ...terms.meter cimport Meter
from .constants cimport (
    CELL_ROWS, CONVERGED, GOING, MAX_ITER, MOST_CELLS, MOST_PARTS, NOT_FINITE, NOT_RUN, QP_FAILED,
    STOPPED,
)
from .iterate cimport Iterate
from .loop cimport Loop
from .proximal.envelopes cimport Envelopes
from .report cimport Report, Results, copied

from functools import partial


cdef enum:
    UNSOUGHT
    MISSING
    FOUND


cdef class Driver(Buffers):
    cdef Py_ssize_t n, m
    cdef Loop loop
    cdef Envelopes envelopes
    cdef Report report
    cdef Iterate point
    cdef Workspace work
    cdef Meter meter
    cdef double* scratch  # (n,)
    # Initial working sets, for a small problem. They are found as starts need them.
    cdef int parts         # of each side of the box, or 0 if there are none
    cdef double* density   # (n,) parts per length, or 0 where the box is open
    cdef int* finding      # (cells,)
    cdef double* saved     # (cells, size)
    cdef Py_ssize_t size

    def __init__(self, model, options):
        self.loop = Loop(model, options)
        self.envelopes, self.report = Envelopes(self.loop, model), Report(self.loop, model)
        self.point, self.work = self.loop.point, self.loop.work
        self.n, self.m, self.meter = self.point.n, model.m, self.point.objectives.meter
        self.scratch = self.doubles(self.n)
        if (self.work.is_small() and options.scaling and self.loop.strategy.monotone
                and not (self.point.objectives.metered or self.envelopes.count)
                and not self.work.plan.large and options.qp_solver != "osqp"):
            self.cut_box()

    def minimize(self, x0, observer):
        cdef Buffers held = Buffers()
        cdef const double* start = held.floats(x0, self.n)
        cdef int status
        if observer is not None:
            self.loop.observer = partial(self._observe, observer)
        try:
            with nogil:
                status = self.lower_all(start)
        finally:
            self.loop.observer = None
        return self.report.ending(status)

    def _observe(self, observer):
        return observer(*self.report.state())

    def descend(self, starts, limits, out):
        cdef Buffers held = Buffers()
        cdef Py_ssize_t i = 0, count = len(starts)
        cdef const double* x0 = held.floats(starts, count * self.n)
        cdef Results rows = self.report.bind(held, out.rows, count)
        cdef long long left = limits.evaluations, each = limits.each
        cdef double deadline = limits.deadline, pause = limits.pause
        cdef bint limited = min(left, each) < INT32_MAX or deadline < INFINITY
        cdef int status
        self.set_deadline(deadline)
        try:
            with nogil:
                for i in range(count):
                    if limited:  # afresh, so that no row knows the points of another
                        self.meter.start(self.point.objectives.metered, deadline)
                        self.meter.allow(min(left, each))
                    status = self.lower_all(x0 + i * self.n)
                    if limited:
                        self.report.write(&rows, i, self.cut_short(status), self.meter.spent)
                        left -= self.meter.spent
                    else:
                        self.report.write(&rows, i, status, self.point.objectives.nfev)
                    poll(&self.work.clock)
                    if (time() if limited else self.work.clock.read_at) > pause:
                        break
        except BaseException:
            if limited and rows.status[i] == NOT_RUN:
                rows.nfev[i] = self.meter.spent
            raise
        finally:
            self.lift_limits()

    def solve(self, batch, limits, out):
        cdef Buffers held = Buffers()
        cdef Py_ssize_t i = 0, count = len(batch.starts), n = self.n, m = self.m
        cdef Py_ssize_t width = batch.mix.shape[1]
        cdef const double* x0 = held.floats(batch.starts, count * n)
        cdef const double* weights = held.floats(batch.mix, count * width * m)
        if not (0 < width <= m and are_mixes(count * width, m, weights)):
            raise ValueError("each row needs 1 to m mixes, with weights ≥ 0 and not all 0")
        cdef const double* reference = held.floats(batch.references, count * width)
        cdef const double* lengths = NULL
        cdef const double* start
        cdef const char* follows = NULL
        if batch.units is not None:
            lengths = held.floats(batch.units, n)
        if batch.follows is not None:
            follows = <const char*>held.borrow(batch.follows.copy(), count, 1)
        cdef Results rows = self.report.bind(held, out.rows, count)
        cdef double* certificate = <double*>held.floats(out.certificates, 2 * count)
        cdef const double* excess = self.envelopes.excess if self.envelopes.count else NULL
        cdef long long spent = 0, most = limits.evaluations, each = limits.each
        cdef bint warm = batch.warm, failed
        cdef double factor
        cdef int status = NOT_FINITE
        self.work.reserve(width * m)
        self.work.mix.entries = self.work.mix.alike = 0
        self.set_deadline(limits.deadline)
        self.meter.start(self.point.objectives.metered, limits.deadline)
        try:
            with nogil:
                for i in range(count):
                    spent = self.meter.spent
                    self.meter.allow(min(each, most - spent))
                    start = x0 + i * n
                    if i and follows and follows[i]:
                        start = NULL
                    status = self.minimax(start, width, weights + i * width * m,
                                          reference + i * width, warm and status == CONVERGED)
                    failed = status == QP_FAILED or self.work.clock.late
                    status = self.cut_short(status)
                    factor = self.report.write(&rows, i, status, self.meter.spent - spent)
                    if self.loop.has_weights and not failed:
                        self.report.certify(factor, excess, lengths, certificate + 2 * i)
        except BaseException:
            rows.nfev[i] = self.meter.spent - spent
            raise
        finally:
            self.lift_limits()

    def units_at(self, x, limits):
        cdef Buffers held = Buffers()
        self.set_deadline(limits.deadline)
        self.meter.start(self.point.objectives.metered, limits.deadline)
        self.meter.allow(limits.evaluations)
        try:
            if self.begin(held.floats(x, self.n)) != GOING or not self.point.objectives.units:
                return None, self.meter.spent
            return copied(self.point.objectives.units, self.n), self.meter.spent
        finally:
            self.lift_limits()

    def project(self, points):
        return self.loop.region.project_all(points)

    def curvature_times(self, int j, v):
        cdef Buffers held = Buffers()
        if not 0 <= j < self.m:
            raise IndexError(f"there is no objective {j}")
        nq_copy(self.n, held.floats(v, self.n), self.scratch)
        self.loop.units.from_user(self.scratch)
        self.work.product(j, held.floats(copied(self.scratch, self.n), self.n), self.scratch)
        self.loop.units.from_user(self.scratch)
        return copied(self.scratch, self.n)

    @property
    def linear_solves(self):
        return self.work.linear_solves()

    # Limits. Past one the meter answers NaN and the QPs give up, so a run ends where it is.

    @cython.final
    cdef void set_deadline(self, double deadline) noexcept:
        deadline = max(deadline, 1) if deadline < INFINITY else 0
        set_clock(&self.work.clock, deadline)
        if self.loop.region.work is not None:
            set_clock(&self.loop.region.work.clock, deadline)

    @cython.final
    cdef void lift_limits(self) noexcept:
        self.meter.active = self.meter.refused = False
        self.set_deadline(INFINITY)

    @cython.final
    cdef int cut_short(self, int status) noexcept nogil:
        if self.meter.refused or status != CONVERGED and self.work.clock.late:
            return STOPPED
        return status

    # One run.

    @cython.final
    cdef inline int begin(self, const double* x0) except -1 nogil:
        if self.envelopes.count:
            self.envelopes.begin(x0)
        return self.loop.begin(x0)

    @cython.final
    cdef inline int iterate(self) except -1 nogil:
        return self.envelopes.iterate() if self.envelopes.count else self.loop.iterate()

    @cython.final
    cdef int lower_all(self, const double* x0) except -1 nogil:
        if not self.parts:
            return self.lower_from(x0, NULL)
        cdef Py_ssize_t cell = self.cell_of(x0)
        if self.finding[cell] == UNSOUGHT:
            self.visit(cell)
        if self.finding[cell] != FOUND:
            return self.lower_from(x0, NULL)
        return self.lower_from(x0, self.saved + cell * self.size)

    @cython.final
    cdef int lower_from(self, const double* x0, const double* working_set) except -1 nogil:
        cdef int status = self.begin(x0)
        if status != GOING:
            return status
        if self.loop.strategy.monotone and not self.envelopes.count:
            self.loop.scalarisation.balance()
        else:  # the envelopes change, so their steps cannot each lower every objective either
            self.loop.scalarisation.from_here(self.point.size)
        if working_set:
            self.loop.subproblem.cold = False
            self.work.start_from(working_set, self.point.now.x)
        else:
            self.loop.subproblem.cold_start()
        return self.iterate()

    @cython.final
    cdef int minimax(self, const double* x0, int count, const double* weights,
                     const double* reference, bint warm) except -1 nogil:
        # Minimise the largest scalarised objective. A start of NULL means the last run's end.
        cdef bint had_cuts = self.work.has_cuts
        cdef int status
        if warm:
            self.loop.reset_counts()
            if x0:
                warm = self.loop.jump_to(x0)
        if not warm:
            if not x0:
                self.loop.units.to_user(self.point.now.x, self.scratch)
                x0 = self.scratch
            status = self.begin(x0)
            if status != GOING:
                return status
        cdef bint changed = self.loop.scalarisation.set_minimax(count, weights, reference)
        if not warm or changed and had_cuts and not self.point.objectives.local:
            self.loop.subproblem.cold_start()
        else:
            self.loop.subproblem.warm_start(changed)
        return self.iterate()

    # The first subproblem from a cell's centre gives a good guess of the working set and of λ for
    # every start in that cell. It depends on no start, so starts stay independent.

    @cython.final
    cdef int cut_box(self) except -1:
        cdef int i, cells = 1
        self.parts = min(<int>pow(MOST_CELLS, 1.0 / self.n), MOST_PARTS)
        if self.n + self.work.rows.general > CELL_ROWS:
            self.parts = 1
        self.density, self.size = self.doubles(self.n), self.work.saved_size()
        for i in range(self.n):
            self.density[i] = self.parts / (self.loop.region.upper[i] - self.loop.region.lower[i])
            self.density[i] = self.density[i] if isfinite(self.density[i]) else 0
            cells *= self.parts
        self.finding, self.saved = self.integers(cells), self.doubles(cells * self.size)
        return 0

    @cython.final
    cdef Py_ssize_t cell_of(self, const double* x0) noexcept nogil:
        cdef Py_ssize_t i, cell = 0
        cdef double place
        for i in range(self.n):
            place = nq_max((x0[i] - self.loop.region.lower[i]) * self.density[i], 0)
            cell = cell * self.parts + <int>nq_min(place, self.parts - 1)
        return cell

    @cython.final
    cdef int visit(self, Py_ssize_t cell) except -1 nogil:
        cdef Py_ssize_t i, rest = cell
        cdef int status, most = self.loop.max_iter
        cdef bint metering = self.meter.active
        for i in range(self.n - 1, -1, -1):
            self.scratch[i] = 0
            if self.density[i]:
                self.scratch[i] = self.loop.region.lower[i]
                self.scratch[i] += (rest % self.parts + 0.5) / self.density[i]
            rest //= self.parts
        self.loop.max_iter, self.meter.active = 0, False
        try:
            status = self.lower_from(self.scratch, NULL)
        finally:
            self.loop.max_iter, self.meter.active = most, metering
        if not self.work.clock.late:
            self.finding[cell] = FOUND if status in (CONVERGED, MAX_ITER) else MISSING
            self.work.save(self.saved + cell * self.size)
        return 0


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
