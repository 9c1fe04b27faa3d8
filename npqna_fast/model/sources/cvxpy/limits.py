"""Sorts a model's constraints into bounds, linear rows, limits on terms, and cones."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ....base.arrays import is_sparse
from ....base.labels import Indices
from ....base.records import Floats
from ....terms.base import Sum
from ...blocks import Block
from .affine import AffineReader, NoTerm, Rows, maps, owners, spread
from .atoms import largest, pieces, term_of
from .cones import multiplier_shape
from .statement import Rule
from .variables import kind_of

# Our methods take constraints on terms up to so many, of which the second number may be curved.
_MOST_TERMS, _MOST_CURVED = 32, 2


class LinearRule(NamedTuple):
    """Ax + b ≤ 0, or = 0. ``places`` has where each row's multiplier is added in results."""

    rows: Rows
    is_equality: bool
    places: Indices
    label: str


class SortedRules:
    """Attributes:
    others: The constraints that are not linear, with their multipliers' places.
    blocks: Those places for all constraints, by name. Bounds have none.
    """

    def __init__(self, read: AffineReader, rules: list[Rule]) -> None:
        self._read, self.reported = read, 0
        self.linear: list[LinearRule] = []
        self.others: list[tuple[Rule, Indices]] = []
        self.blocks: list[Block] = []
        for rule in rules:
            try:
                self._add_linear(rule)
            except NoTerm:
                self.others.append((rule, self._reserve(rule)))

    def _reserve(self, rule: Rule) -> Indices:
        shape = multiplier_shape(rule.constraint)
        places = self.reported + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        self.blocks.append(Block(rule.name, places))
        self.reported += places.size
        return self.blocks[-1].columns

    def _add_linear(self, rule: Rule) -> None:
        constraint = rule.constraint
        if equality := kind_of(constraint) in ("equality", "zero"):
            found = [(self._read(constraint.expr), np.arange(constraint.size))]
        else:
            found = [*self._sides(*_excess_of(constraint))]
        for rows, _ in found:
            entries = rows.A.data if is_sparse(rows.A) else rows.A
            if np.isnan(rows.b).any() or not np.isfinite(entries).all():
                raise ValueError(f"{rule.label} holds a number that is not finite")
        singles = [] if equality or rule.is_named else [rows.singles() for rows, _ in found]
        if singles and all(singles):
            for (rows, _), (columns, slopes) in zip(found, filter(None, singles), strict=True):
                levels = -rows.b / slopes + 0.0
                sides = np.where(slopes < 0, levels, -np.inf), np.where(slopes > 0, levels, np.inf)
                self._read.unknowns.tighten(columns, *sides)
            return
        places = self._reserve(rule).ravel()
        self.linear += [LinearRule(rows, equality, places[own], rule.label) for rows, own in found]

    def _sides(self, expression: Any, sign: float) -> Iterator[tuple[Rows, Indices]]:
        """Yield rows that all hold if sign·expression ≤ 0 does, and the entry that each is for."""
        every = np.arange(expression.size)
        if kind_of(expression) == "addexpression":
            curved = [arg for arg in expression.args if not arg.is_affine()]
            atom, own = (curved or [expression])[0], sign
            if kind_of(atom) == "negexpression":
                atom, own = atom.args[0], -sign
            chooses = kind_of(atom) in ("max", "min", "norm_inf") and atom.shape == expression.shape
            if chooses and len(curved) == 1:
                found, entries = largest(self._read, atom, own), owners(atom)
                for arg, _ in maps(expression):
                    if arg is not curved[0]:
                        rest = self._read(arg).take(spread(arg.shape, atom.shape)[entries])
                        found = [piece.plus(rest.times(sign)) for piece in found]
                yield from ((piece, entries) for piece in found)
                return
        yield from ((piece, every) for piece in pieces(self._read, expression, sign))

    def terms(self) -> list[tuple[str, Sum, int]]:
        """Return each entry of the other constraints as a term that is at most 0, and its place."""
        if sum(places.size for _, places in self.others) > _MOST_TERMS:
            raise NoTerm
        found = []
        for rule, places in self.others:
            expression, sign = _excess_of(rule.constraint)
            labels = Block(rule.label, places).entry_names()
            for label, unit, place in zip(labels, np.eye(places.size), places.flat, strict=True):
                found.append((label, term_of(self._read, expression, sign * unit), int(place)))
        forms = [term._form(self._read.n) for _, term, _ in found]
        curved = sum(not form.is_polyhedral for form in forms)
        if curved > _MOST_CURVED or any(form.rest for form in forms):
            raise NoTerm
        return found

    def limits(self) -> tuple[Floats, Floats]:
        upper = np.concatenate([-rule.rows.b for rule in self.linear]) + 0.0
        equal = np.concatenate([np.full(len(r.places), r.is_equality) for r in self.linear])
        return np.where(equal, upper, -np.inf), upper


def _excess_of(constraint: Any) -> tuple[Any, float]:
    """Return an expression and a sign, whose product an inequality keeps at or below 0."""
    kind = kind_of(constraint)
    if kind not in ("inequality", "nonpos", "nonneg"):
        raise NoTerm
    return constraint.expr, -1.0 if kind == "nonneg" else 1.0
