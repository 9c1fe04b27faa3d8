"""Puts a problem's arguments together, once each has been read."""

from __future__ import annotations

from collections.abc import Sequence

from ..base.records import Region
from ..terms.base import Sum
from . import convexity
from .arguments import count_variables
from .constraints import Constraint, Given, as_limits, is_linear, place_written, without_tips
from .discrete import Discrete, narrowed
from .region import LinearLimits, build_region
from .variables import Declared, Order


def assemble(
    n: int | None,
    sums: list[tuple[str, Sum]],
    listed: Given,
    limits: list[LinearLimits],
    order: Order,
) -> tuple[Region, list[LinearLimits], list[Constraint]]:
    """Return the region, the linear constraints in it, and the written ones that are not."""
    if order.names is not None:  # a wrong label says more than a wrong size
        limits = [item.placed(order.names, order.source, len(order.names)) for item in limits]
    written = place_written(listed, order)
    n = count_variables(n, sums + [(item.label, item.function) for item in written], limits, order)
    limits = [item.placed(order.names, order.source, n) for item in limits]
    region = build_region(limits, n, order.names)
    if linear := [as_limits(item, region) for item in written if is_linear(item)]:
        limits = sorted(limits + linear, key=lambda item: item.number)
        region = build_region(limits, n, order.names)
    rows = [item for item in limits if item.rows is not None]
    return region, rows, [without_tips(item, region) for item in written if not is_linear(item)]


def with_discrete(declared: Declared, region: Region) -> tuple[Discrete | None, Region]:
    if not declared.discrete or declared.names is None:
        return None, region
    return narrowed(declared.discrete, region, declared.names)


def is_convex_quadratic(objectives: Sequence[Sum], n: int, function: Sum) -> bool:
    """Whether a function is a convex quadratic, and the objectives' smooth parts are quadratic."""
    atoms = (atom for total in (*objectives, function) for _, atom in total.parts)
    if n > convexity.MAX_FACTORED_ORDER or not all(a._quadratic for a in atoms if a._smooth):
        return False
    return convexity.constant_curvature(function.parts, n) is not None
