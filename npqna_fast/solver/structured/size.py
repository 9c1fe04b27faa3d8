"""Tells, at almost no cost, whether a problem's data is large enough for this folder's methods."""

from __future__ import annotations

from ...base.options import Options
from ...model.program import Program
from ...terms.base import Atom
from ...terms.nonsmooth.terms import L1, CVaR, Hinge
from ...terms.proximal.terms import GroupL2
from ...terms.smooth.terms import _Loss

# Algorithm 1 has less overhead, and wins below these numbers: of rows with kinks; of variables
# under a loss; and of variables under a term that it knows only by cuts or by an envelope.
KINKED_ROWS, LOSS_ORDER, INEXACT_ORDER = 200, 100, 16


def is_large(program: Program, options: Options) -> bool:
    """Whether to try the structured methods. Any choice of method or engine means Algorithm 1."""
    if options.method != "npqna" or options.qp_solver != "auto" or options.memory:
        return False
    atoms = (atom for total in program.rows for _, atom in total.parts)
    return options.scaling and any(_is_large(atom, program.n) for atom in atoms)


def _is_large(atom: Atom, n: int) -> bool:
    if isinstance(atom, _Loss):
        return n >= LOSS_ORDER
    if isinstance(atom, CVaR | GroupL2) and n >= INEXACT_ORDER:
        return True
    if isinstance(atom, CVaR | Hinge):
        return len(atom.b) >= KINKED_ROWS
    return isinstance(atom, L1) and atom.matrix is not None and len(atom.offset) >= KINKED_ROWS
