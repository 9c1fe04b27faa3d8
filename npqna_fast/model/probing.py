"""Calls a user's function to learn how many values it has."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..base.records import Region
from ..qp.projection import Projector
from ..terms.user.callables import Function, VectorizedFunction, is_failure, read_result, read_rows
from .discrete import Discrete
from .region import inner_point
from .rounding import Rounding

# How far across the box a function is tried, in turn, until it returns a value.
PROBE_SHARES = (0.5, 0.27, 0.71)
# A function that answers there with a bare NaN is tried at so many more points, all over the box.
_MORE_PROBES = 20


def _shares(n: int) -> Iterator[Any]:
    yield from PROBE_SHARES
    rng = np.random.default_rng(0)
    yield from (rng.random(n) for _ in range(_MORE_PROBES))


def count_results(
    function: Function,
    region: Region,
    discrete: Discrete | None,
    things: str = "objectives",
    remedy: str = "pass m=",
) -> int:
    if function.low_level is not None:
        raise TypeError("a compiled fun needs m=, the number of objectives")
    errors = []
    project = Projector(region).project_all if discrete is None else Rounding(discrete, region)
    vectorized = isinstance(function, VectorizedFunction)
    for share in _shares(len(region.lower)):
        points = project(inner_point(region, share)[None])
        try:
            with np.errstate(all="ignore"):
                result = function.source(points if vectorized else points[0])
        except Exception as error:
            errors.append(error)
            if len(errors) < len(PROBE_SHARES):
                continue
            errors[0].add_note(
                f"{function.label} was called to count the {things}; {remedy} to avoid that call."
            )
            raise errors[0] from errors[0].__cause__
        values, _ = read_result(function.label, None, result, function.expected)
        if not is_failure(values):
            break
    if vectorized:
        return read_rows(function.label, (1, values.size), values)[0].size
    if values.squeeze().ndim > 1:
        raise ValueError(
            f"{function.label} returned shape {values.shape}, but must return shape (m,)"
        )
    return values.size
