# distutils: sources = csrc/linalg/dense.c
"""Tells where the loop is, in the user's units and in the order of the user's constraints."""

cimport cython
from cpython.buffer cimport PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.ref cimport Py_INCREF
from cpython.tuple cimport PyTuple_New, PyTuple_SET_ITEM
from libc.math cimport NAN, isnan
from libc.stdint cimport INT32_MAX
from libc.string cimport memcpy

from ...base.dense cimport nq_copy, nq_max, safe_norm
from .constants cimport FEASIBLE, INFEASIBLE, NOT_FINITE

import numpy as np

from ...base.result_arrays import ENDING, allocate_rows

cdef object empty = np.empty
cdef Py_ssize_t FIELDS = sizeof(Results) // sizeof(void*)
assert len(ENDING) == FIELDS


@cython.final
cdef class Report(Buffers):
    def __init__(self, Loop loop, model):
        self.loop, self.point, self.work = loop, loop.point, loop.work
        table, rows = model.constraints, self.work.rows
        self.n, self.m, self.p = self.point.n, model.m, table.reported
        self.scratch, self.linear = self.doubles(self.n), len(rows.constrained)
        own = allocate_rows(1, self.n, self.m, self.p)
        self.fields = <Field*>self.doubles(FIELDS * sizeof(Field))
        for k, key in enumerate(ENDING):
            self.fields[k] = Field(own[key].size, own[key].itemsize, own[key].ndim > 1)
        self.own = self.bind(self, own, 1)
        cdef int entries = self.linear + loop.penalty.count
        if entries:
            self.linear_row = <const int*>self.borrow(
                rows.constrained.astype(np.intc), self.linear, sizeof(int)
            )
            self.linear_shares = self.floats(rows.shares, 2 * self.linear)
            self.place = <const int*>self.borrow(table.place, entries, sizeof(int))
            self.sense = self.floats(table.sense, entries)

    cdef Results bind(self, Buffers held, rows, Py_ssize_t count) except *:
        cdef Results out
        cdef const void* start
        cdef Py_ssize_t k
        for k in range(FIELDS):
            start = held.borrow(
                rows[ENDING[k]], count * self.fields[k].width, self.fields[k].itemsize
            )
            memcpy(<char*>&out + k * sizeof(void*), &start, sizeof(void*))
        return out

    cdef double write(self, Results* out, Py_ssize_t i, int status,
                      long long nfev) noexcept nogil:
        cdef double units = self.write_weights(out.weights + i * self.m)
        self.loop.units.to_user(self.point.now.x, out.x + i * self.n)
        nq_copy(self.m, self.point.now.F, out.fun + i * self.m)
        out.theta[i] = units * min(self.loop.subproblem.theta, 0)
        out.culprit[i], out.violation[i] = self.culprit(status), self.violation(status)
        if self.p:
            self.write_multipliers(status, units, out.multipliers + i * self.p)
        out.nit[i], out.nfev[i], out.njev[i] = self.loop.nit, min(nfev, INT32_MAX), self.point.njev
        out.qp_active_set[i] = self.loop.engine.by_active_set
        out.qp_osqp[i] = self.loop.engine.by_osqp
        out.status[i] = status
        return units

    cdef tuple ending(self, int status):
        cdef tuple fields = PyTuple_New(FIELDS)
        cdef Py_ssize_t k, size
        cdef const void* start = NULL
        self.write(&self.own, 0, status, self.point.objectives.nfev)
        for k in range(FIELDS):
            memcpy(&start, <char*>&self.own + k * sizeof(void*), sizeof(void*))
            size = self.fields[k].itemsize
            if self.fields[k].is_vector:
                value = copied(<const double*>start, self.fields[k].width)
            elif size == sizeof(double):
                value = <object>(<const double*>start)[0]
            else:
                value = <object><int>(
                    (<const int32_t*>start)[0] if size == 4 else
                    (<const int16_t*>start)[0] if size == 2 else (<const int8_t*>start)[0]
                )
            Py_INCREF(value)
            PyTuple_SET_ITEM(fields, k, value)
        return fields

    cdef tuple state(self):
        cdef double units = self.write_weights(self.own.weights)
        levels = copied(self.loop.search.level, self.m)
        levels += copied(self.point.reference, self.m)
        levels /= [self.work.mix.entry[j].weight for j in range(self.m)]
        return (
            self.for_user(self.point.now.x), copied(self.point.now.F, self.m), self.loop.nit,
            self.point.objectives.nfev, units * self.loop.subproblem.theta,
            copied(self.own.weights, self.m), self.for_user(self.work.step()),
            self.loop.search.alpha, levels,
        )

    cdef void certify(self, double factor, const double* excess, const double* lengths,
                      double* certificate) noexcept nogil:
        cdef int i
        self.loop.stop.certify()
        certificate[0] = factor * nq_max(self.loop.stop.slack, 0)
        if excess:
            certificate[0] += factor * nq_max(self.work.weigh(excess), 0)
        nq_copy(self.n, self.loop.stop.residual, self.scratch)
        self.loop.units.from_user(self.scratch)
        for i in range(self.n if lengths else 0):
            self.scratch[i] *= lengths[i]
        certificate[1] = factor * safe_norm(self.n, self.scratch)

    cdef object for_user(self, const double* x):
        self.loop.units.to_user(x, self.scratch)
        return copied(self.scratch, self.n)

    cdef double write_weights(self, double* weights) noexcept nogil:
        # Write λ for the user's units, and return the factor that takes θ to those units.
        cdef int j
        if self.loop.has_weights:
            return self.loop.scalarisation.users_weights(weights)
        for j in range(self.m):
            weights[j] = NAN
        return NAN

    cdef void write_multipliers(self, int status, double units,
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


cdef object copied(const double* values, Py_ssize_t count):
    cdef Py_buffer view
    array = empty(count)
    PyObject_GetBuffer(array, &view, PyBUF_WRITABLE)
    nq_copy(count, values, <double*>view.buf)
    PyBuffer_Release(&view)
    return array
