"""What every front confirms before it is returned."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from .. import scalarise
from ..context import Context, Outcome
from ..geometry.points import ROUNDING, SHORT
from ..geometry.spread import extent


@dataclass(frozen=True)
class Audit:
    found: Outcome

    name: ClassVar[str] = "audit"

    def run(self, context: Context, count: int) -> Outcome:
        found, program, known = self.found, context.program, context.known
        points, scale, names = found.points, found.scale, program.names
        known.evaluated()
        doubts, shortfalls = list(found.doubts), list(found.shortfalls)
        shortfalls += [
            f"the end for {names[j]!r} is arbitrary: it improves without bound"
            for j in sorted(known.unbounded)
        ]
        if scale is not None and program.convex and len(points) < count:
            shortfalls.append(
                f"the front has {len(points):,} points, not {count:,}: the solves for the others "
                "failed, or rounding cannot tell them apart"
            )
        if found.sharp and not doubts and count >= program.m == 2:
            if context.units is not None:  # warm starts may have carried stale units to the ends
                ends = points.x[points.fun.argmin(axis=0)]
                scalarise.sums(context, ends, np.eye(program.m), warm=False)
            lowest, span = extent(points.fun)[0], 1.0 if scale is None else scale.span
            short = lowest - known.least > SHORT * span + ROUNDING * np.abs(lowest)
            doubts += [
                f"the end for {names[j]!r} is short of its best value by "
                f"{lowest[j] - known.least[j]:.3g}"
                for j in short.nonzero()[0]
            ]
        return replace(found, doubts=tuple(doubts), shortfalls=tuple(shortfalls))
