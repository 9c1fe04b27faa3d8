"""Tells, at almost no cost, whether a problem's data is large enough to repay its own methods."""

from __future__ import annotations

import math

from ...base import arrays
from ...model.program import Program
from ...terms.forms import StandardForm

# Algorithm 1 has less overhead, and wins below these numbers: of rows with kinks; of variables
# under a loss; and of variables under a term that it knows only by cuts or by an envelope.
KINKED_ROWS, LOSS_ORDER, INEXACT_ORDER = 200, 100, 16
_UNEVEN = 1e3


def is_large(program: Program, descents: bool) -> bool:
    forms = _forms(program)
    if descents and not any(form.tails or form.norms for form in forms):
        return False  # Algorithm 1 knows every kink
    return any(_is_large(form, program.n) for form in forms)


def last_resort(program: Program) -> int:
    """The evaluations that Algorithm 1 gets for the rows of one batch that a method gave up."""
    entries = sum(loss.A.size for form in _forms(program) for loss in form.losses)
    return max(int(4e9 / (entries + 30 * program.n * min(program.n, 300))), 100)


def is_uneven(program: Program) -> bool:
    """Whether a column or the targets dwarf another column, as they do if they lie far from 0."""
    for form in _forms(program):
        blocks = [(loss.norms, loss.targets) for loss in form.losses]
        blocks += [(arrays.norms(tail.A, 0), tail.b) for tail in form.tails]
        blocks += [(arrays.norms(A, 0), offset) for A, offset, *_ in form.kinks if A is not None]
        for norms, targets in blocks:
            largest = max(norms.max(), math.sqrt(targets @ targets))
            if ((norms > 0) & (_UNEVEN * norms < largest)).any():
                return True
    return False


def _forms(program: Program) -> list[StandardForm]:
    """Those of the terms that hold data."""
    if "data forms" not in program.cache:
        parts = [part for row in program.rows for part in row.parts if part[0] and part[1]._axes]
        program.cache["data forms"] = [atom._form(scale, program.n) for scale, atom in parts]
    return program.cache["data forms"]


def _is_large(form: StandardForm, n: int) -> bool:
    if form.losses:
        return n >= LOSS_ORDER
    if (form.tails or form.norms) and n >= INEXACT_ORDER:
        return True
    rows = [len(tail.b) for tail in form.tails]
    rows += [len(kinks.offset) for kinks in form.kinks if kinks.matrix is not None]
    return sum(rows) >= KINKED_ROWS
