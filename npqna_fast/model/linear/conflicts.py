"""Says which constraints keep a program from having a feasible point."""

from __future__ import annotations

import numpy as np

from ..program import Program
from .choices import whole_form
from .feasibility import conflicting_rows, described, row_names
from .form import is_polyhedral, linear_form


def conflict_in(program: Program) -> str | None:
    """Return the message, if HiGHS soon shows that what is linear in a program cannot hold."""
    constraints, naming, count = program.constraints, program.naming, len(program.region.row_lower)
    titled = row_names(constraints.titles or (("the linear constraints", count),))
    places = np.arange(count) if constraints.linear is None else constraints.linear[0]
    # A modelling library's rows share one title, and have names of their own.
    named = len(constraints.titles) == 1 and "'" not in constraints.titles[0][0]
    others = [
        naming.constraints[source - program.m]
        if source >= program.m
        else f"the limit on {program.names[source]!r}"
        for source, *_ in constraints.entries
    ]

    def name(row: int) -> str:
        if row >= count:
            return others[row - count]
        own = naming.layout.constraint_at(int(places[row])) if named else None
        return titled(row) if own is None else repr(own)

    rows = np.arange(count)
    if count and (found := conflicting_rows(program.region, False, rows)):
        return str(described(found, name))
    conditions = ["allowed values of the discrete variables"] * (program.discrete is not None)
    if is_polyhedral(program):
        form = linear_form(program)
        region, whole, rows = form.region, form.whole, np.append(rows, form.entry_rows)
        conditions += [repr(program.cardinality)] * (program.cardinality is not None)
    else:
        region, whole, *_ = whole_form(program.region, program.discrete)
    found = conflicting_rows(region, whole, rows) if len(rows) else []
    return str(described(found, name, " and ".join(conditions))) if found else None
