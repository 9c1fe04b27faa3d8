"""Measures of a front's quality: the hypervolume and IGD+."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import vector
from ..base.records import Floats
from . import volumes
from .geometry.points import Scale

# The hypervolume's reference point, in normalised objectives, when the user names none.
_REFERENCE = 1.1

# The most objectives in which moocore compares points. Before 0.3.2 it was 31, unchecked.
_MOOCORE_OBJECTIVES = 255


def hypervolume(fun: Floats, ref: ArrayLike | None, approximate: bool) -> float:
    """The volume that nondominated rows dominate. See ``Front.hypervolume``."""
    m = fun.shape[1]
    corner = np.full(m, _REFERENCE) if ref is None else vector(ref, "ref", m, scalar=True)
    if ref is None and len(fun):
        fun = Scale.of(fun).normalise(fun)
    fun = fun[(fun < corner).all(axis=1)]
    if not len(fun):
        return 0.0
    # Sampling favours no objective only if all have the same range.
    longest = corner - fun.min(axis=0)
    sides = (corner - fun) / longest
    if m == 1 or len(fun) == 1:
        share = 1.0
    elif approximate:
        share = volumes.sampled(sides)
    else:
        try:
            share = volumes.exact(sides)
        except volumes.TooMuchWork:
            raise ValueError(
                f"the exact hypervolume of {len(fun):,} points in {m} objectives would take too "
                "long; pass approximate=True"
            ) from None
    with np.errstate(over="ignore"):
        volume = share * float(longest.prod())
    if not 0 < volume < np.inf:
        raise ValueError(f"the hypervolume in {m} objectives is beyond the range of a float")
    return volume


def igd_plus(fun: Floats, target: Floats, normalize: bool) -> float:
    """The mean distance by which ``fun`` falls short of ``target``. See ``Front.igd_plus``."""
    import moocore

    if not len(target):
        raise ValueError("the reference front is empty")
    if normalize:
        scale = Scale.of(target)
        fun, target = scale.normalise(fun), scale.normalise(target)
    if 1 < fun.shape[1] <= _MOOCORE_OBJECTIVES:
        return float(moocore.igd_plus(fun, ref=target))
    shortfalls = (np.maximum(fun - point, 0) for point in target)
    return float(np.mean([np.linalg.norm(each, axis=1).min() for each in shortfalls]))
