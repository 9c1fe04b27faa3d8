"""Makes a problem of an MPS file."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from ...terms.smooth.terms import Linear
from ..blocks import Block
from ..discrete import Integer
from ..linear.feasibility import Conflict, described
from ..region import linear_constraints
from ..variables import declare
from .mps import read_mps


def from_mps(build: Callable[..., Any], path: str | os.PathLike[str]) -> Any:
    """``build`` is the class ``Problem``."""
    model, integer = read_mps(path), Integer(None, None)
    region, objectives = model.region, model.objectives
    blocks = [Block(name, np.array(column)) for column, name in enumerate(model.variables)]
    kinds = dict.fromkeys(np.flatnonzero(model.whole).tolist(), integer)
    terms = [Linear(c) + constant for c, constant in zip(model.costs, model.constants, strict=True)]
    try:
        problem = build(
            dict(zip(objectives, terms, strict=True)),
            variables=declare(blocks, region.lower, region.upper, kinds),
            constraints=linear_constraints(region),
            maximize=np.flatnonzero(model.maximised).tolist(),
        )
    except ValueError as error:
        if isinstance(error, Conflict):
            error = described(error.rows, lambda row: repr(model.rows[row]))
        raise ValueError(f"{os.fsdecode(path)}: {error}") from None
    rows = [Block(name, np.array(row)) for row, name in enumerate(model.rows)]
    return problem._sourced(multipliers=rows)
