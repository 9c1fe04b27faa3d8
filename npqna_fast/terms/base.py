"""What every term has in common, and the algebra of terms."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Sequence
from functools import wraps
from numbers import Real
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from ..base import labels
from ..base.arrays import Data, describe, freeze
from ..base.labels import VARIABLES, Labels
from ..base.records import Floats, Kinks, Region
from .forms import StandardForm, added
from .kernel import Kernel

T = TypeVar("T")

# Terms that a sum's repr spells out.
SHOWN_TERMS = 6


class Immutable:
    """Public attributes are set once. ``_cache`` holds what can be rebuilt, and is not pickled."""

    _cache: dict[Any, Any]

    def _set(self, **attributes: Any) -> None:
        self.__dict__.update(attributes, _cache={})

    def _cached(self, key: str, build: Callable[[], T]) -> T:
        if key not in self._cache:
            self._cache[key] = build()
        return self._cache[key]

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a {type(self).__name__} cannot be changed; build a new one")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_cache"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**{name: freeze(value) for name, value in state.items()})


class Term(Immutable):
    """A function of x. Terms add, subtract and scale by a number, which gives another term.

    Examples:
        >>> term = 2 * nq.Formula("x1*x2") + nq.L1() - 1
        >>> nq.Problem(term).evaluate([1, 3])
        array([9.])
    """

    __array_ufunc__ = None  # NumPy's scalars then leave ``2.0 * term`` to the term

    def _as_sum(self) -> Sum:
        raise NotImplementedError

    def __add__(self, other: Term | float) -> Term:
        mine = self._as_sum()
        if isinstance(other, Term):
            theirs = other._as_sum()
            return Sum(mine.parts + theirs.parts, mine.constant + theirs.constant)
        value = _operand(other)
        return NotImplemented if value is None else Sum(mine.parts, mine.constant + value)

    __radd__ = __add__

    def __sub__(self, other: Term | float) -> Term:
        operand = other if isinstance(other, Term) else _operand(other)
        return NotImplemented if operand is None else self + -operand

    def __rsub__(self, other: float) -> Term:
        return NotImplemented if _operand(other) is None else -self + other

    def __mul__(self, other: float) -> Term:
        factor = _operand(other)
        if factor is None:
            return NotImplemented
        mine = self._as_sum()
        parts = tuple((factor * scale, atom) for scale, atom in mine.parts)
        for scale, atom in parts:
            if not math.isfinite(scale):
                raise ValueError(f"the multiple of {atom!r} is too large to represent")
        return Sum(parts, factor * mine.constant)

    __rmul__ = __mul__

    def __truediv__(self, other: float) -> Term:
        divisor = _operand(other)
        return NotImplemented if divisor is None else self * (1 / divisor)

    def __neg__(self) -> Term:
        return self * -1

    def __pos__(self) -> Term:
        return self

    def __le__(self, other: Term | float) -> Comparison:
        if isinstance(other, Term):
            return self - other <= 0
        limit = _operand(other)
        return NotImplemented if limit is None else Comparison(self._as_sum(), -math.inf, limit)

    def __ge__(self, other: Term | float) -> Comparison:
        if isinstance(other, Term):
            return self - other >= 0
        limit = _operand(other)
        return NotImplemented if limit is None else Comparison(self._as_sum(), limit, math.inf)


class Comparison(Immutable):
    """What ``term <= number`` or ``term >= number`` gives: a constraint for ``Problem``."""

    term: Sum
    lower: float
    upper: float

    def __init__(self, term: Sum, lower: float, upper: float) -> None:
        self._set(term=term, lower=lower, upper=upper)

    def __bool__(self) -> bool:
        raise TypeError(
            "a constraint is neither true nor false: write a range as two, as in "
            "[term >= 0, term <= 1]"
        )

    def __repr__(self) -> str:
        limit = f"<= {self.upper:g}" if self.upper < math.inf else f">= {self.lower:g}"
        return f"{self.term!r} {limit}"


def _operand(value: Any) -> float | None:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, Real):
        return None
    if not math.isfinite(value):
        raise ValueError(f"a term can be combined with finite numbers only, not {value}")
    return float(value)


class Sum(Term):
    """A constant plus multiples of atoms. It is always flat, however it was built."""

    parts: tuple[tuple[float, Atom], ...]
    constant: float

    def __init__(self, parts: tuple[tuple[float, Atom], ...], constant: float) -> None:
        if not math.isfinite(constant):
            raise ValueError("the constant in this sum of terms is too large to represent")
        self._set(parts=parts, constant=constant)

    def _as_sum(self) -> Sum:
        return self

    def _in_pieces(self, region: Region) -> Sum:
        """Return the same function as the solver should see it."""
        parts = (part for scale, atom in self.parts for part in atom._pieces(scale, region))
        return Sum(tuple(parts), self.constant)

    def _form(self, n: int) -> StandardForm:
        forms = (atom._form(scale, n) for scale, atom in self.parts if scale)
        return added(forms, self.constant, n)

    def __repr__(self) -> str:
        pieces = [
            (scale, repr(atom) if abs(scale) == 1 else f"{abs(scale):g} * {atom!r}")
            for scale, atom in self.parts[:SHOWN_TERMS]
        ]
        if len(self.parts) > SHOWN_TERMS:
            pieces.append((1, f"<{len(self.parts) - SHOWN_TERMS} more terms>"))
        if self.constant or not pieces:
            pieces.append((self.constant, f"{abs(self.constant):g}"))
        text = " ".join(f"{'-' if sign < 0 else '+'} {piece}" for sign, piece in pieces)
        return text.removeprefix("+ ")


class PackedTerm(NamedTuple):
    """A term as functions of affine forms u = aᵀx + b, plus whatever has no such form."""

    linear: Sequence[float] = ()  # (*a, b) for u itself
    squares: Sequence[Sequence[float]] = ()  # rows (*a, b, w) for w·u²
    quartics: Sequence[Sequence[float]] = ()  # rows (*a, b, w) for w·u⁴
    kinks: Sequence[Sequence[float]] = ()  # rows (*a, b, p, q) for max(p·u, q·u), with p ≥ q
    rest: Atom | None = None


def along(**axes: str | tuple[str, str]) -> dict[str, tuple[str, ...]]:
    """Say what each vector's entries, and each matrix's rows and columns, run along."""
    return {name: (axis,) if isinstance(axis, str) else axis for name, axis in axes.items()}


class Atom(Term):
    """A term with a kernel of its own. docs/adding-a-term.md explains each member."""

    # What checkpoints know it by: a tag and the attributes that define it. Neither may change.
    _tag: ClassVar[str]
    _fields: ClassVar[tuple[str, ...]]
    _smooth: bool = True
    _local: bool = False  # whether it is nonsmooth and yet need not be convex, so takes any sign
    _enveloped: ClassVar[bool] = False  # whether the solver sees its Moreau envelope, as part of f
    # What each axis of each array among its arguments runs along: VARIABLES, ROWS or another word.
    # A matrix that is None is the identity. With this, labelled data is aligned.
    _axes: ClassVar[dict[str, tuple[str, ...]]] = {}

    _labels: Labels | None = None  # of the variables, if its data had any
    _n: int | None = None  # the number of variables, if it tells
    _least_n: int = 0
    _affine: bool = False
    _quadratic: bool = False  # whether _hessian() is available
    _convex: bool = False  # whether its form alone shows that it is convex
    _concave: bool = False

    def __init_subclass__(cls) -> None:
        if "_axes" in vars(cls):
            cls.__init__ = _aligning(cls.__init__)  # type: ignore[method-assign]

    def _placed(self, names: tuple[str, ...], label: str, source: str) -> Atom:
        """Return the term for variables in this order, which ``source`` gave."""
        if not isinstance(self._labels, tuple):
            return self
        moves = labels.positions(self._labels, names, label, f"those of {source}")
        if moves is None:
            return self
        fields = {name: getattr(self, name) for name in self._fields}
        for name, things in _resolved(self._axes, fields).items():
            for axis, thing in enumerate(things):
                if thing == VARIABLES and fields[name] is not None and fields[name].ndim:
                    fields[name] = labels.take(fields[name], moves, axis, len(things))
        placed: Atom = next(kind for kind in type(self).__mro__ if "_axes" in vars(kind))(**fields)
        placed._set(_labels=names)
        return placed

    def _pieces(self, scale: float, region: Region) -> list[tuple[float, Atom]]:
        """Return multiples of terms that add up to this multiple, and suit the solver better."""
        return [(scale, self)]

    def _variables(self, n: int) -> Sequence[int]:
        """Return the variables that it may depend on."""
        return range(n)

    def _without_tips(self) -> Atom:
        """Return a smooth term with the same values, if this one's only kinks are tips of cones."""
        return self

    def _kernel(self, region: Region) -> Kernel:
        """Return a new kernel, which shares the term's data."""
        raise NotImplementedError

    def _has_convex_form(self, scale: float, region: Region | None = None) -> bool:
        """Whether its form shows that this multiple is convex, everywhere or within the bounds."""
        return self._affine or (self._convex if scale > 0 else self._concave)

    def _hessian(self, n: int) -> Data:
        """Return the constant Hessian of a quadratic term that is not affine."""
        raise NotImplementedError

    def _diagonal(self, n: int) -> Floats | None:
        """Return the diagonal of a smooth term's Hessian, or a bound on it, if that is cheap."""
        return np.zeros(n) if self._affine else None

    def _kinks(self, n: int) -> Kinks | None:
        """Return a nonsmooth term as kinks, or None if its kernel gives cuts instead."""
        return None

    def _form(self, scale: float, n: int) -> StandardForm:
        """Return this multiple as standard parts, or as the ``rest`` if it has none."""
        form = self._convex_form(scale, n) if scale > 0 else None
        return StandardForm(rest=((scale, self),)) if form is None else form

    def _convex_form(self, scale: float, n: int) -> StandardForm | None:
        """Return a positive multiple as standard parts, if it is made of them."""
        kinks = self._kinks(n)
        return None if kinks is None else StandardForm(kinks=(scaled_kinks(kinks, scale),))

    def _packed(self, n: int) -> PackedTerm | None:
        """Return the form that is evaluated fastest when n is small, if the term has one."""
        return None

    def _as_sum(self) -> Sum:
        return Sum(((1.0, self),), 0.0)

    def __repr__(self) -> str:
        values = ((name, getattr(self, name)) for name in self._fields)
        shown = (f"{name.lstrip('_')}={describe(v)}" for name, v in values if v is not None)
        return f"{type(self).__name__}({', '.join(shown)})"


def _aligning(initialise: Callable[..., None]) -> Any:
    """Make a term's constructor line up labelled arguments, and note the variables' labels."""

    @wraps(initialise)
    def aligned(self: Atom, *given: Any, **keywords: Any) -> None:
        if any(map(labels.is_labelled, (*given, *keywords.values()))):
            call = inspect.signature(initialise).bind(self, *given, **keywords)
            axes = _resolved(self._axes, call.arguments)
            values, orders = labels.align(call.arguments, axes, type(self).__name__)
            call.arguments.update(values)
            initialise(*call.args, **call.kwargs)
            order = orders.get(VARIABLES)
            if order is not None and len(order) == self._n:
                self._set(_labels=order)
        else:
            initialise(self, *given, **keywords)

    return aligned


def _resolved(
    axes: dict[str, tuple[str, ...]], values: dict[str, Any]
) -> dict[str, tuple[str, ...]]:
    """The rows of a matrix that is left out, and so is the identity, are its columns."""
    absent = (things for name, things in axes.items() if values.get(name) is None)
    same = {things[0]: things[-1] for things in absent if len(things) == 2}
    return {name: tuple(same.get(t, t) for t in things) for name, things in axes.items()}


class Nonsmooth(Atom):
    """A convex term that is part of g."""

    _smooth = False
    _convex = True


def scaled_kinks(kinks: Kinks, scale: float) -> Kinks:
    if scale == 1:
        return kinks
    left: Floats = freeze(scale * kinks.left)
    return kinks._replace(left=left, right=freeze(scale * kinks.right))
