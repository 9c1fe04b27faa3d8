"""Tells, at almost no cost, whether a problem's data is large enough to repay its own methods."""

from __future__ import annotations

from ...model.program import Program
from ...terms.forms import StandardForm

# Algorithm 1 has less overhead, and wins below these numbers: of rows with kinks; of variables
# under a loss; and of variables under a term that it knows only by cuts or by an envelope.
KINKED_ROWS, LOSS_ORDER, INEXACT_ORDER = 200, 100, 16


def is_large(program: Program) -> bool:
    parts = (part for total in program.rows for part in total.parts if part[0] and part[1]._axes)
    return any(_is_large(atom._form(scale, program.n), program.n) for scale, atom in parts)


def _is_large(form: StandardForm, n: int) -> bool:
    if form.losses:
        return n >= LOSS_ORDER
    if (form.tails or form.norms) and n >= INEXACT_ORDER:
        return True
    rows = [len(tail.b) for tail in form.tails]
    rows += [len(kinks.offset) for kinks in form.kinks if kinks.matrix is not None]
    return sum(rows) >= KINKED_ROWS
