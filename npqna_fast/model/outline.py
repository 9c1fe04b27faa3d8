"""How a problem shows itself, at a prompt and in a notebook."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..base import arrays
from ..base.records import Region
from ..terms.base import SHOWN_TERMS, Comparison, Sum, Term
from ..terms.user.terms import shared_function
from . import notebook
from .constraints import Constraint
from .discrete import Discrete
from .linear.cardinality import Cardinality
from .naming import Naming, printable


class Outline(NamedTuple):
    naming: Naming
    objectives: tuple[Sum, ...]  # all minimised
    region: Region
    discrete: Discrete | None
    nonlinear: tuple[Any, ...]  # those constraints as they were given

    def as_text(self) -> str:
        region = self.region
        head = f"Problem with n={len(region.lower)}, m={len(self.objectives)}"
        for name, side in (("lower", region.lower), ("upper", region.upper)):
            if np.isfinite(side).any():
                shown = side[0].item() if (side == side[0]).all() else side
                head += f", {name}={arrays.describe(shown)}"
        if len(self.region.row_lower):
            head += f", linear constraints={len(self.region.row_lower)}"
        lines = [
            f"{name}{' (maximised)' * (name in self.naming.maximize)}: {text}"
            for name, text in zip(self.naming.objectives, self._formulas(), strict=True)
        ]
        if self.discrete is not None:
            lines.append(f"with {self.discrete.describe(self._variables(), self.naming.words)}")
        lines += [f"subject to {_describe(item)}" for item in self.nonlinear[:SHOWN_TERMS]]
        if len(self.nonlinear) > SHOWN_TERMS:
            lines.append(f"and {len(self.nonlinear) - SHOWN_TERMS} more")
        return "\n  ".join([head, *map(printable, lines)])

    def as_html(self) -> str:
        constraints = [_describe(item) for item in self.nonlinear]
        if self.discrete is not None:
            constraints.append(self.discrete.describe(self._variables(), self.naming.words))
        return notebook.problem_tables(self.naming, self._formulas(), self.region, constraints)

    def _formulas(self) -> Iterator[str]:
        """Yield each objective as text, in the user's sign."""
        shared = shared_function(self.objectives)
        for j, objective in enumerate(self.objectives):
            own: Term = Sum(
                tuple(p for p in objective.parts if p[1] is not shared), objective.constant
            )
            if j in self.naming.maximised:
                own = -own + 0
            text = repr(own) if shared is None else f"{shared._fun!r}(x)[{j}] + {own!r}"
            yield text.removesuffix(" + 0").replace(" + - ", " - ")

    def _variables(self) -> tuple[str, ...]:
        return self.naming.variable_names(len(self.region.lower))


def _describe(constraint: Any) -> str:
    if isinstance(constraint, str | Comparison | Cardinality):
        return arrays.describe(constraint) if isinstance(constraint, str) else repr(constraint)
    if isinstance(constraint, Constraint):
        return constraint.label
    fun = constraint["fun"] if isinstance(constraint, Mapping) else constraint.fun
    return f"limits on {getattr(fun, '__name__', type(fun).__name__)}(x)"
