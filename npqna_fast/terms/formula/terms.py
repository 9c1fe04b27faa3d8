"""A term written as text."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, TypeVar

import numpy as np

from ...base import labels
from ...base.arrays import Data, describe
from ...base.records import Floats, Region
from ..base import Atom, PackedTerm
from ..forms import StandardForm
from ..kernel import Kernel
from ..objectives import Objectives
from .composition import curvature_of, degree_of, is_plainly_convex
from .graph import Graph, Tape, split_packed
from .kinked import KinkedKernel
from .kinks import lay_out, split_kinks
from .parser import NAME, TOKEN, Parser
from .tape import Op, TapeKernel
from .tapes import Tapes

T = TypeVar("T")

# Up to this many variables, a Hessian is cheap enough to form for its diagonal alone.
MAX_EXPANDED = 100
# The convexity of a quadratic with more products than this is left to a factorisation.
MOST_EXAMINED_PRODUCTS = 1000


class _Taped(Atom):
    """A function that is evaluated from a tape."""

    _tape: Tape

    _tag = "Tape"
    _fields: ClassVar[tuple[str, ...]] = ("_tape",)

    def __init__(self, tape: Tape) -> None:
        degree = degree_of(tape)
        self._set(_tape=tape, _affine=degree <= 1, _quadratic=degree <= 2)
        if tape.has_kinks():
            self._set(_smooth=False, _local=True)

    def _kernel(self, region: Region) -> Kernel:
        n = len(region.lower)
        if self._smooth:
            return TapeKernel(n, *self._tape)
        layout = self._cached("layout", lambda: lay_out(self._tape))
        return KinkedKernel(TapeKernel(n, *layout.below), *layout[1:])

    def _kernel_among(self, used: labels.Indices) -> Kernel:
        """Return a smooth tape's kernel for an x that has only these variables, in order."""
        places = np.searchsorted(used, self._tape.variables).astype(np.intc)
        return TapeKernel(len(used), *self._tape._replace(variables=places))

    def _pieces(self, scale: float, region: Region) -> list[tuple[float, Atom]]:
        if self._smooth:
            return [(scale, self)]
        tapes, terms = split_kinks(self._tape, math.copysign(1, scale), region)
        return [(abs(scale), atom) for atom in (*map(_Taped, tapes), *terms)]

    def _variables(self, n: int) -> Sequence[int]:
        return self._tape.variables.tolist()

    def _without_tips(self) -> Atom:
        steps = self._tape.steps.copy()
        steps["op"][steps["op"] == Op.NORM] = Op.SQRT
        smooth = _Taped(self._tape._replace(steps=steps))
        return smooth if smooth._smooth and not self._smooth else self

    def _has_convex_form(self, scale: float, region: Region | None = None) -> bool:
        if self._affine:
            return True
        if is_plainly_convex(self._tape, scale):
            return True
        if (
            self._quadratic
            and (self._tape.steps["op"] == Op.PRODUCT).sum() > MOST_EXAMINED_PRODUCTS
        ):
            return False
        far = np.full(self._tape.variables.max(initial=0) + 1, np.inf)
        lower, upper = (-far, far) if region is None else (region.lower, region.upper)
        convex, concave = curvature_of(self._tape, lower, upper)
        return convex if scale > 0 else concave

    def _form(self, scale: float, n: int) -> StandardForm:
        if not (self._affine and self._smooth):
            return super()._form(scale, n)
        graph, result = Graph.of(self._tape)
        flat, linear = graph.flattened(result), np.zeros(n)
        linear[[graph.nodes[index].a for index in flat.weights]] = [*flat.weights.values()]
        return StandardForm(scale * flat.constant, scale * linear)

    def _packed(self, n: int) -> PackedTerm | None:
        if not self._smooth:
            return None
        linear, squares, quartics, rest = split_packed(self._tape, n)
        return PackedTerm(linear, squares, quartics, rest=None if rest is None else _Taped(rest))

    def _hessian(self, n: int) -> Data:
        if n > MAX_EXPANDED:
            return Tapes.of_tape(self._tape, n).hessian_at_zero(n)
        objectives = Objectives(n, np.zeros(1), [(0, 1.0, TapeKernel(n, *self._tape))])
        return objectives.expand(np.zeros(n), 2).hessians[0]

    def _diagonal(self, n: int) -> Floats | None:
        if self._affine or not self._quadratic or n > MAX_EXPANDED:
            return super()._diagonal(n)
        return self._hessian(n).diagonal()

    def __repr__(self) -> str:
        return f"<a formula in {len(self._tape.variables):,} variables>"


class Formula(_Taped):
    """A function written as text, such as ``"(x1 - 5)**4 + exp(x2)"``.

    The variables are x1, x2, ... unless ``variables`` names all of them, in order. The text has
    numbers, ``pi`` and ``e``, arithmetic, powers (``**`` or ``^``), exp, log, sqrt, the
    trigonometric and hyperbolic functions, atan2, abs, max, min, hypot and the conditional
    ``where(x < y, a, b)``. It is parsed, never executed, and its derivatives and kinks are exact.

    Examples:
        >>> nq.Problem(nq.Formula("max(w, h) * h^2", ["w", "h"])).evaluate([3, 2])
        array([12.])
    """

    text: str
    variables: tuple[str, ...] | None

    _tag = "Formula"
    _fields = ("text", "variables")

    def __init__(self, text: str, variables: Sequence[str] | None = None) -> None:
        if not isinstance(text, str):
            raise TypeError(f"Formula takes text, not {describe(text)}; for a function use Smooth")
        names, places = (None, None) if variables is None else _read_names(variables)
        parser = Parser(text, places)
        result = parser.parse()
        super().__init__(parser.graph.tape(result))
        self._set(
            text=text,
            variables=names,
            _n=None if names is None else len(names),
            _least_n=parser.least_n,
        )

    def _placed(self, names: tuple[str, ...], label: str, source: str) -> Atom:
        if self.variables is None or self.variables == names:
            return self
        known = set(names)
        if extra := [name for name in self.variables if name not in known]:
            raise ValueError(
                f"{label} has the variables {labels.listed(extra)}, which are not among those "
                f"of {source}: {labels.listed(names)}"
            )
        # Another term's variable e must not capture this one's constant.
        return Formula(self.text, _spellings(names, _words(self.text) - set(self.variables)))

    def __repr__(self) -> str:
        names = "" if self.variables is None else f", variables={describe(self.variables)}"
        return f"Formula({describe(self.text)}{names})"


def _remembering(find: Callable[[tuple[Any, ...]], T]) -> Callable[[tuple[Any, ...]], T]:
    """Keep the latest result. A problem's formulas share their names, which are then read once."""
    latest: list[Any] = [(None, None)]

    def remembered(names: tuple[Any, ...]) -> T:
        known, result = latest[0]
        if names is not known:
            same = known is not None and {*map(type, names)} == {str} and names == known
            result = result if same else find(names)
            latest[0] = names, result
        return result

    return remembered


def _read_names(variables: Sequence[str]) -> tuple[tuple[str, ...], dict[str, int]]:
    words = variables.replace(",", " ").split() if isinstance(variables, str) else variables
    return _places(words if type(words) is tuple else labels.ordered(words, "Formula: variables"))


@_remembering
def _places(names: tuple[Any, ...]) -> tuple[tuple[str, ...], dict[str, int]]:
    for name in names:
        if not (isinstance(name, str) and re.fullmatch(NAME, name)):
            raise ValueError(f"Formula: {describe(name)} cannot be the name of a variable")
    if not names or len(set(names)) < len(names):
        raise ValueError(f"Formula: variables must be distinct names, not {describe(names)}")
    words = tuple(map(str, names))
    return words, {name: i for i, name in enumerate(words)}


@_remembering
def _vocabulary(names: tuple[str, ...]) -> tuple[frozenset[str], tuple[str, ...]]:
    return frozenset(names), tuple(_spellings(names, set()))


def read_text(text: str, names: tuple[str, ...] | None) -> Formula:
    """Read a formula in a problem's variables, which may also be called x1, x2, ..."""
    if names is None:
        return Formula(text)
    words, (known, spellings) = _words(text), _vocabulary(names)
    numbered = words.isdisjoint(known) and any(map(labels.NUMBERED.fullmatch, words))
    return Formula(text, None if numbered else spellings)


def uses_only(text: str, names: tuple[str, ...]) -> bool:
    """Whether the text has some of x1, x2, ..., and all that it has are among the names."""
    used = set(filter(labels.NUMBERED.fullmatch, _words(text)))
    return bool(used) and used <= _vocabulary(names)[0]


def _words(text: str) -> set[str]:
    """The variables and constants in the text."""
    return {token["name"] for token in TOKEN.finditer(text) if token["name"]}


def _spellings(names: tuple[str, ...], hidden: set[str]) -> list[str]:
    """Put unused words in place of the hidden names, and of those that text cannot hold."""
    stem = "_"
    while any(name.startswith(stem) for name in (*names, *hidden)):
        stem += "_"
    return [
        name if re.fullmatch(NAME, name) and name not in hidden else f"{stem}{i}"
        for i, name in enumerate(names, 1)
    ]
