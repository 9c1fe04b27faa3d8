"""Chooses the model of curvature."""

from ..iterate cimport Iterate
from .constants cimport FEWEST_FREEDOMS, LONGEST_PERIOD, MOST_GRADIENT_ENTRIES

import numpy as np

from .bfgs import Bfgs
from .exact import Exact
from .hessians import Hessians
from .lagrangian import Lagrangian
from .limited_memory import LimitedMemory


def build_curvature(Iterate point, model, options):
    if options.method == "npga":
        return Hessians(point, model, options)
    if point.work.plan.memory:
        return LimitedMemory(point, model, options)
    if point.work.shared and options.scaling and options.method == "npqna":
        if exact := plan_hessians(model):
            return Exact(point, model, options, *exact)
    return Bfgs(point, model, options)


def plan_hessians(model):
    """Return a Lagrangian and the steps that cost as much as its Hessian, or None if none pays."""
    n, region = model.objectives.n, model.region
    if n < FEWEST_FREEDOMS:
        return None
    held = model.constraints.equality, region.row_lower == region.row_upper
    if n - sum(map(np.count_nonzero, (*held, region.lower == region.upper))) < FEWEST_FREEDOMS:
        return None
    if (tapes := model.formulas()) is None or n * len(tapes.steps) > MOST_GRADIENT_ENTRIES:
        return None
    # Nanoseconds, as measured: of a step by BFGS, and of making a Hessian definite.
    step = 4000 + 8 * len(tapes.steps) + 4 * n ** 2
    definite = 6 * n ** 2 + n ** 3 / 8
    most = LONGEST_PERIOD * step - definite
    if most <= 0 or (lagrangian := Lagrangian(n, tapes, most)).cost > most:
        return None
    return lagrangian, max(round((lagrangian.cost + definite) / step), 1)
