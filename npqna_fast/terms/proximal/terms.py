"""Norms, and any convex term with a proximal map. The solver sees their Moreau envelopes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...base import arrays, labels
from ...base.arrays import Data
from ...base.labels import ROWS, VARIABLES, Indices
from ...base.matrix import Matrix
from ...base.records import Floats, Region
from ..base import Nonsmooth, along
from ..forms import Norms, StandardForm
from ..kernel import Kernel
from ..user.callables import Function, read_result
from .kernels import NormsKernel, ProxKernel


class L2(Nonsmooth):
    """The function weight·‖matrix·x − offset‖₂, which is not squared.

    ``matrix`` is dense or sparse, and the identity by default. ``offset`` is a number or a vector.

    Examples:
        >>> nq.Problem(nq.L2(2, offset=[3, 4])).evaluate([0, 0])
        array([10.])
    """

    weight: float
    matrix: Data | None
    offset: Floats

    _tag = "L2"
    _fields = ("weight", "matrix", "offset")
    _axes = along(matrix=(ROWS, VARIABLES), offset=ROWS)
    _enveloped = True

    def __init__(
        self, weight: float = 1, matrix: Any = None, offset: ArrayLike | None = None
    ) -> None:
        rows = n = None
        if matrix is not None:
            matrix = arrays.matrix(matrix, "L2: matrix")
            rows, n = matrix.shape
        weight = float(arrays.weights(arrays.number(weight, "L2: weight"), "L2: weight", None))
        offset = arrays.vector(0 if offset is None else offset, "L2: offset", rows, scalar=True)
        if matrix is None and offset.ndim:
            n = len(offset)
        self._set(weight=weight, matrix=matrix, offset=offset, _n=n)

    def _kernel(self, region: Region) -> Kernel:
        n = len(region.lower)

        def shared() -> tuple[Any, ...]:
            if self.matrix is None:
                rows, matrix, norms = n, None, np.ones(n)
            else:
                rows, matrix = self.matrix.shape[0], Matrix(self.matrix)
                norms = arrays.norms(self.matrix, 0)
            weight, offset = np.full(rows, self.weight), np.full(rows, self.offset)
            return matrix, weight, offset, self.weight * norms, np.zeros(rows, np.intc)

        return NormsKernel(*self._cached(f"data {n}", shared))

    def _convex_form(self, scale: float, n: int) -> StandardForm:
        rows = n if self.matrix is None else self.matrix.shape[0]
        offset, weight = np.full(rows, self.offset), np.array([scale * self.weight])
        return StandardForm(norms=(Norms(self.matrix, offset, np.zeros(rows, np.intp), weight),))


class GroupL2(Nonsmooth):
    """The function Σ weight_g·‖x_g‖₂ of the group lasso, which makes whole groups exactly 0.

    ``groups`` has a label for each variable: numbers or text. ``weight`` is a number, a dict or a
    Series by label, or a vector in the sorted order of the labels. The term keeps each label's
    place in that order.

    Examples:
        >>> nq.Problem(nq.GroupL2(["a", "a", "b"], {"a": 1, "b": 2})).evaluate([3, 4, -1])
        array([7.])
    """

    groups: Indices
    weight: Floats

    _tag = "GroupL2"
    _fields = ("groups", "weight")
    _axes = along(groups=VARIABLES)
    _enveloped = True

    def __init__(self, groups: Any, weight: ArrayLike | Mapping[Any, float] = 1) -> None:
        names, places = _read_groups(groups)
        weight = arrays.weights(_by_group(weight, names), "GroupL2: weight", len(names))
        self._set(groups=arrays.freeze(places), weight=weight, _n=len(places))

    def _kernel(self, region: Region) -> Kernel:
        weight = self.weight[self.groups]
        return NormsKernel(None, weight, np.zeros_like(weight), weight, self.groups.astype(np.intc))

    def _convex_form(self, scale: float, n: int) -> StandardForm:
        return StandardForm(norms=(Norms(None, np.zeros(n), self.groups, scale * self.weight),))


def _read_groups(groups: Any) -> tuple[list[Any], Indices]:
    """Return the sorted labels, and each variable's place among them."""
    wanted = "GroupL2: groups must have one label for each variable, as [0, 0, 1, 1, 1] has"
    try:
        given = arrays.as_numpy(groups)
    except ValueError:
        raise ValueError(f"{wanted}, not a list of each group's members") from None
    if given.ndim != 1 or not given.size:
        raise ValueError(f"{wanted}, but has shape {given.shape}")
    try:
        if given.dtype.kind in "fO" and any(v is None or v != v for v in given.tolist()):
            raise ValueError("GroupL2: groups must not hold NaN or None; label every variable")
        names, places = np.unique(given, return_inverse=True)
    except TypeError:
        raise TypeError("GroupL2: the labels in groups must be all numbers or all text") from None
    return names.tolist(), places.astype(np.intp)


def _by_group(weight: Any, names: list[Any]) -> Any:
    """Put labelled weights in the order of the groups."""
    if not labels.is_labelled(weight):
        return weight
    if isinstance(labels.read_axis(getattr(weight, "index", ())), range):
        return weight
    given = dict(weight.items())
    if given.keys() == {*names} and len(given) == len(weight):
        return [given[name] for name in names]
    have, wanted = [str(key) for key, _ in weight.items()], [str(name) for name in names]
    moves = labels.positions(have, wanted, "GroupL2's weight", "its groups")
    return np.array([*given.values()])[slice(None) if moves is None else moves]


class Prox(Nonsmooth):
    """Any finite convex function, given by its value and its proximal map.

    ``prox(v, t)`` returns the z that minimises ``fun(z)`` + ‖z − v‖²/(2t). Results lie on its
    output wherever that is feasible, so that zeros and ranks are exact. ``fun`` is as for
    ``Smooth``, and ``prox`` is a Python callable.

    Examples:
        >>> size = nq.Prox(lambda x: abs(x).sum(), lambda v, t: v - v.clip(-t, t))
        >>> fit = nq.LeastSquares([[1, 0], [0, 1]], [3, 0.5])
        >>> nq.minimize(nq.Problem(fit + size), [1, 1]).x.round(5)
        array([2., 0.])
    """

    _fun: Function
    _prox: Function

    _tag = "Prox"
    _fields = ("_fun", "_prox")
    _enveloped = True

    def __init__(self, fun: Any, prox: Any) -> None:
        self._set(
            _fun=Function(fun, "Prox's fun", scalar=True),
            _prox=Function(prox, "Prox's prox", scalar=False),
        )
        if self._prox.low_level is not None:
            raise TypeError("Prox's prox must be a Python callable of (v, t), not a compiled one")

    def _kernel(self, region: Region) -> Kernel:
        n, function = len(region.lower), self._prox
        return ProxKernel(
            self._fun.call(n, ()),
            lambda v, t: read_result(function.label, (n,), function.source(v, t)),
        )
