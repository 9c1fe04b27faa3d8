"""The program of a simulation, which its first successful run gives its size."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...base import arrays
from ...base.records import Floats, Region
from ...terms.base import Sum
from ...terms.formula.parser import NAME
from ...terms.user.callables import VectorizedFunction
from ...terms.user.terms import VectorFunction
from ..blocks import Block
from ..constraint_table import Arrangement, Entry
from ..naming import Naming
from ..program import Program
from ..region import inner_point
from ..variables import declare
from .simulation import MissingOutput, Outputs, Run, Simulation

# The relative step of the differences by which the chain rule passes through the formulas.
_STEP = 1e-6
# An output below the first size, with no more bits than the second, is what rounding left of 0.
_RESIDUE, _RESIDUE_BITS = 1e-12, 6
# Designs that are tried, outside a front, for a run that shows the outputs' shapes.
_TRIES = 20


class Formulas:
    """The objectives and constraints as cheap functions of x and y, the outputs that they use.

    Attributes:
        blocks: Where each of those outputs is in y.
    """

    def __init__(self, simulation: Simulation, outputs: Outputs) -> None:
        self._simulation, domain, declared = simulation, simulation.domain, simulation.declared
        self.blocks: dict[str, Block] = {}
        self.width, n = 0, domain.n
        for name, value in simulation.needed(outputs).items():
            if not value.size:
                raise ValueError(f"the output {name!r} is an empty array")
            self.blocks[name] = Block(name, self.width + np.arange(value.size).reshape(value.shape))
            self.width += value.size
        spelt = {
            name: name if re.fullmatch(NAME, name) else f"output_{i}_"
            for i, name in enumerate(self.blocks)
        }
        far = np.full(self.width, np.inf)
        variables = declare(
            [
                *declared.blocks.values(),
                *(Block(spelt[k], n + b.columns) for k, b in self.blocks.items()),
            ],
            np.append(domain.lower, -far),
            np.append(domain.upper, far),
            declared.discrete,
        )
        self._inner = inner = simulation.build(
            {name: spelt.get(text, text) for name, text in simulation.objectives.items()},
            variables=variables,
            constraints=simulation.constraints,
            maximize=simulation.maximize,
        )
        from scipy.sparse import csr_array

        self._linear = csr_array(inner.region.rows)
        self._costly = np.diff(self._linear[:, n:].indptr) > 0
        self._costly_rows = self._linear[np.flatnonzero(self._costly)]

    def vector(self, outputs: Outputs, more: tuple[int, ...] = ()) -> Floats:
        """Return y, or with a further axis its Jacobian."""
        y, needed = np.empty((self.width, *more)), self._simulation.needed(outputs)
        for name, block in self.blocks.items():
            shape, value = (*block.columns.shape, *more), needed[name]
            if value.shape != shape and value.squeeze().shape != np.empty(shape).squeeze().shape:
                raise ValueError(
                    f"jac returned shape {value.shape} for {name!r}, but must return {shape}"
                    if more
                    else f"the output {name!r} has shape {value.shape}, and had {shape} before"
                )
            y[block.columns] = value.reshape(shape)
        if not more:
            digits = np.ldexp(np.frexp(y)[0], _RESIDUE_BITS)
            y[(abs(y) < _RESIDUE) & (digits == np.rint(digits))] = 0
        return y

    def rows(self, x: Floats, y: Floats) -> Floats:
        """Return the rows of ``program`` at rows of x and y. They are NaN where y has one."""
        z = np.hstack([x, y])
        rows = self._inner.unrounded(z, len(self._inner.rows))
        if self._costly_rows.shape[0]:
            rows = np.hstack([rows, np.asarray(self._costly_rows @ z.T).T])
        rows[np.isnan(y).any(axis=1)] = np.nan
        return rows

    def slopes(self, x: Floats, y: Floats, run: Run) -> Floats:
        """Return the Jacobian of the rows, given what ``jac`` returned."""
        domain = self._simulation.domain
        dy = np.full((len(x), len(y)), np.nan) if run.error else self.vector(run.outputs, x.shape).T
        size = np.minimum(np.where(x != 0, abs(x), 1), domain.upper - domain.lower)
        up = np.minimum(_STEP * size, domain.upper - x)
        down = np.maximum(-_STEP * size, domain.lower - x)
        above, below = (self.rows(x + np.diag(h), y + h[:, None] * dy) for h in (up, down))
        return np.ascontiguousarray((above - below).T / np.where(up > down, up - down, 1))

    def program(
        self,
        naming: Naming,
        rows: Callable[[Floats], Floats],
        slopes: Callable[[Floats], Floats],
    ) -> Program:
        """Return the whole program, in which these two functions give the rows and their slopes."""
        inner, domain, costly = self._inner, self._simulation.domain, self._costly
        known, region, m = inner.constraints, inner.region, inner.m
        places, senses = known.linear or (np.arange(len(costly), dtype=float), np.ones(len(costly)))
        entries, titles = list(known.entries), list(known.labels)
        for row in np.flatnonzero(costly).tolist():
            low, high, place = region.row_lower[row], region.row_upper[row], int(places[row])
            entries += [
                Entry(
                    m + len(titles),
                    sign,
                    float(limit),
                    bool(low == high),
                    place,
                    sign * senses[row],
                )
                for sign, limit in [(1.0, high), (-1.0, low)][: 2 - (low == high)]
                if abs(limit) < np.inf
            ]
            used = [
                self._name_at(int(i) - domain.n)
                for i in self._linear[[row]].indices
                if i >= domain.n
            ]
            titles.append(inner.naming.layout.constraint_at(place) or f"a constraint on {used[0]}")
        jac = slopes if self._simulation.jac else None
        function = VectorFunction(VectorizedFunction(rows, "run"), jac, None, m + len(titles))
        nothing, cheap = Sum((), 0.0), np.flatnonzero(~costly)
        arranged = Arrangement(
            functions=(nothing,) * len(titles),
            labels=tuple(titles),
            linearised=tuple(entries),
            linear=(places[cheap], senses[cheap]),
            reported=known.reported,
        )
        matrix = arrays.freeze(self._linear[cheap][:, : domain.n].toarray())
        layout = replace(naming.layout, constraints=inner.naming.layout.constraints)
        blamed = (*titles, *["a linear constraint"] * bool(domain.discrete and len(cheap)))
        return Program(
            (function._as_sum(), *[nothing] * (m - 1)),
            Region(
                domain.lower, domain.upper, matrix, region.row_lower[cheap], region.row_upper[cheap]
            ),
            arranged.within_objectives(m),
            domain.discrete,
            naming._replace(constraints=blamed, layout=layout),
            None,
            {},
        )

    def _name_at(self, column: int) -> str:
        block = next(b for b in self.blocks.values() if column <= b.columns.flat[-1])
        return block.entry_names()[column - block.columns.flat[0]]


class Direct:
    """Runs a simulation whenever it is asked, for ``evaluate``, ``minimize`` and ``multistart``."""

    def __init__(self, simulation: Simulation) -> None:
        self.simulation, self.__name__ = simulation, simulation.__name__
        self._formulas: Formulas | None = None
        self._last: tuple[bytes, Floats] | None = None

    def __call__(self, points: Floats) -> Floats:
        """Return the objectives, in the user's signs."""
        found = [self._outputs(x) for x in points]
        fun = np.full((len(points), len(self.simulation.objectives)), np.nan)
        for row, y in enumerate(found):
            if y is not None and (formulas := self._formulas):
                values = formulas.rows(points[row, None], y[None])[0, : fun.shape[1]]
                fun[row] = formulas._inner.naming.flip(values)
        return fun

    def program(self, naming: Naming) -> Program:
        """Return the whole program. Unless a run has succeeded already, that takes one."""
        domain = self.simulation.domain
        shares = np.random.default_rng(0).random((_TRIES, domain.n))
        points = np.vstack([inner_point(domain.region), inner_point(domain.region, shares)])
        for x in points if domain.discrete is None else domain.discrete.rounded(points):
            if self._formulas is None:
                self._outputs(x)
            if self._formulas is not None:
                return self._formulas.program(naming, self.rows, self.slopes)
        raise ValueError(f"the simulation failed at each of {len(points)} designs")

    def rows(self, points: Floats) -> Floats:
        assert self._formulas is not None
        blank = np.full(self._formulas.width, np.nan)
        found = [blank if y is None else y for y in map(self._outputs, points)]
        return self._formulas.rows(points, np.array(found))

    def slopes(self, x: Floats) -> Floats:
        assert self._formulas is not None
        key, y = self._last or (b"", None)
        y = y if key == x.tobytes() else self._outputs(x)
        y = np.full(self._formulas.width, np.nan) if y is None else y
        return self._formulas.slopes(x, y, self.simulation.call(x, slopes=True))

    def _outputs(self, x: Floats) -> Floats | None:
        simulation = self.simulation
        run = simulation.call(x)
        try:
            if run.error or simulation.failure(run.outputs):
                return None
        except (MissingOutput, TypeError):
            if simulation.skips and self._formulas is not None:
                return None
            raise
        self._formulas = self._formulas or Formulas(simulation, run.outputs)
        self._last = x.tobytes(), (y := self._formulas.vector(run.outputs))
        return y


def direct_of(program: Program) -> Direct | None:
    """Return what runs the simulation of a program as it was declared, if it has one."""
    source = program.black_boxes[0] if program.black_boxes else None
    return source if isinstance(source, Direct) else None


def simulation_of(program: Program) -> Simulation | None:
    return None if (direct := direct_of(program)) is None else direct.simulation
