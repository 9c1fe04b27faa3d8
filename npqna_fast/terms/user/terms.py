"""Terms that call users' functions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar, Self

from ...base.records import Region
from ..base import Atom, Nonsmooth, Sum
from ..kernel import Kernel
from .callables import Expected, Function
from .dispatch import Call
from .kernels import ConvexKernel, SmoothKernel
from .signed import SignedCall


def _derivative(source: Any, label: str) -> Function | None:
    if source is None or isinstance(source, Function):
        return source
    return Function(source, label, scalar=False)


def _changed(atom: Any, **attributes: Any) -> Any:
    same = object.__new__(type(atom))
    same._set(**atom.__getstate__() | attributes)
    return same


class Smooth(Atom):
    """A differentiable function of your own.

    ``fun(x)`` returns a number, ``grad(x)`` has shape (n,) and ``hess(x)`` has shape (n, n).
    Finite differences, taken within the bounds, stand in for a missing derivative. Only NPGA
    uses the Hessian. Each may be a Python callable, a ``scipy.LowLevelCallable`` or a Numba
    ``cfunc``; compiled ones have the signatures ``double (int n, double *x)`` for ``fun`` and
    ``void (int n, double *x, double *out)`` for the derivatives.

    Examples:
        >>> bowl = nq.Smooth(lambda x: np.cosh(x - 1).sum(), lambda x: np.sinh(x - 1))
        >>> nq.minimize(nq.Problem(bowl, n=2), [0, 3]).x.round(4)
        array([1., 1.])
    """

    _fun: Function
    _grad: Function | None
    _hess: Function | None
    _shape: tuple[int, ...] = ()  # of the value
    # What labelled results are matched with, and whether the values are a constraint's.
    _outputs: tuple[str, ...] | None = None
    _inputs: tuple[str, ...] | None = None
    _limited = False
    _weighted_hess: Function | None = None  # SciPy's hess(x, v), which only the sparse solver calls

    _tag = "Smooth"
    _fields: ClassVar[tuple[str, ...]] = ("_fun", "_grad", "_hess")

    def __init__(self, fun: Any, grad: Any = None, hess: Any = None) -> None:
        self._set(
            _fun=Function(fun, "Smooth's fun", scalar=True),
            _grad=_derivative(grad, "Smooth's grad"),
            _hess=_derivative(hess, "Smooth's hess"),
        )

    def _kernel(self, region: Region) -> Kernel:
        n, shape = len(region.lower), self._shape
        return SmoothKernel(
            self._call(self._fun, n, shape),
            None if self._grad is None else self._call(self._grad, n, (*shape, n)),
            None if self._hess is None else self._call(self._hess, n, (*shape, n, n)),
            region.lower,
            region.upper,
        )

    def _call(self, function: Function, n: int, shape: tuple[int, ...]) -> Call:
        return self._reading(function, len(shape) - len(self._shape)).call(n, shape)

    def _placed(self, names: tuple[str, ...], label: str, source: str) -> Atom:
        return self if self._grad is self._hess is None else _changed(self, _inputs=names)

    def _giving(self, outputs: tuple[str, ...] | None, *, limited: bool = False) -> Self:
        """Return the same term, for values that have these names."""
        return _changed(self, _outputs=outputs, _limited=limited)

    def _with_weighted_hessian(self, hess: Function | None) -> Self:
        return self if hess is None else _changed(self, _weighted_hess=hess)

    def _reading(self, function: Function, order: int) -> Function:
        """Return the function of this order of derivative, ready for labelled results."""
        axes = (self._outputs,) * len(self._shape) + (self._inputs,) * order
        return function.expecting(Expected(axes, self._limited and not order))

    def _as_given(self) -> Smooth:
        """Return the term whose kernel gives the functions' own results."""
        return self


class VectorFunction(Smooth):
    """Several objectives' smooth parts, or constraints, in one function. The first holds it."""

    _tag = "VectorFunction"

    def __init__(self, fun: Function, jac: Any, hess: Any, m: int) -> None:
        self._set(
            _fun=fun, _grad=_derivative(jac, "jac"), _hess=_derivative(hess, "hess"), _shape=(m,)
        )


def shared_function(objectives: Sequence[Sum]) -> VectorFunction | None:
    """Return the function that gives the smooth parts of all these objectives, if one does."""
    return next((a for _, a in objectives[0].parts[:1] if isinstance(a, VectorFunction)), None)


class SignedVectorFunction(VectorFunction):
    """A vector function with its maximised objectives negated."""

    _given: VectorFunction
    _signs: tuple[float, ...]

    _tag = "SignedVectorFunction"
    _fields = (*VectorFunction._fields, "_signs")

    def __init__(self, given: VectorFunction, signs: tuple[float, ...]) -> None:
        self._set(**given.__getstate__(), _given=given, _signs=signs)

    def _call(self, function: Function, n: int, shape: tuple[int, ...]) -> Call:
        return SignedCall(super()._call(function, n, shape), self._signs)

    def _as_given(self) -> Smooth:
        return self._given


class Convex(Nonsmooth):
    """Any finite convex function, given by its value and one subgradient at each point.

    The solver learns it one cutting plane at a time, which suits tens of variables. It is also
    called at points that the solver goes on to reject. The callables are as for ``Smooth``.

    Examples:
        >>> distance = nq.Convex(lambda x: abs(x - 1).sum(), lambda x: np.sign(x - 1))
        >>> nq.minimize(nq.Problem(distance, n=2), [0, 3]).x.round(4)
        array([1., 1.])
    """

    _fun: Function
    _subgradient: Function
    _inputs: tuple[str, ...] | None = None

    _tag = "Convex"
    _fields = ("_fun", "_subgradient")

    def __init__(self, fun: Any, subgradient: Any) -> None:
        self._set(
            _fun=Function(fun, "Convex's fun", scalar=True),
            _subgradient=Function(subgradient, "Convex's subgradient", scalar=False),
        )

    def _kernel(self, region: Region) -> Kernel:
        n = len(region.lower)
        subgradient = self._subgradient.expecting(Expected((self._inputs,)))
        return ConvexKernel(self._fun.call(n, ()), subgradient.call(n, (n,)))

    def _placed(self, names: tuple[str, ...], label: str, source: str) -> Atom:
        return _changed(self, _inputs=names)
