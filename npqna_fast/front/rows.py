"""What a front holds, and how that is put in order, compared and read back."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..base import labels
from ..base.arrays import describe, real_array, require_finite
from ..base.records import Floats
from ..model.naming import NamedRows, Naming
from ..storage import archive
from . import keys
from .blend import Source
from .geometry.points import nondominated
from .history import History
from .log import Log, Step

# An error bound, or the means to work it out.
Bound = float | Callable[[], float | None] | None

# The arrays that have a row for each point.
ROWS = ("x", "fun", "weights", "converged", "multipliers")
# Files and pickles of release 0.2.0 say only that there was a warning.
_OLD_DOUBT = "the search did not finish cleanly, so better or further points may be missing"


class FrontRows(NamedRows):
    """The private side of ``Front``."""

    x: Floats
    fun: Floats
    weights: Floats
    multipliers: Floats
    converged: NDArray[np.bool_]
    doubts: list[str]
    log = Log()
    nfev = 0

    _bound: Bound = None
    _history: History | Callable[[], History] | None = None
    _source = Source()
    _even = False  # whether the points were spread evenly, so that a plot may join them

    def __len__(self) -> int:
        return len(self.fun)

    def __setstate__(self, state: dict[str, Any]) -> None:
        older = {
            "converged": _has_weights(state["weights"]),
            "multipliers": np.empty((len(state["x"]), 0)),
            "doubts": [_OLD_DOUBT] * state.pop("_doubtful", False),
        }
        super().__setstate__(older | state)

    def _values(self) -> Floats:
        """The objectives, all as minimised."""
        if not len(self):
            raise ValueError("the front is empty")
        return self._naming.flip(self.fun)

    def _comparable(self, other: FrontRows | ArrayLike, label: str) -> Floats:
        """The objective values of another front, checked against this one."""
        if not isinstance(other, FrontRows):
            fun = objective_rows(keys.by_name(other, self.names), label)
        elif set(other.names) == set(self.names):
            fun = other.fun[:, [other.names.index(name) for name in self.names]]
        else:
            fun = other.fun
        if fun.shape[1] != len(self.names):
            raise ValueError(f"{label} has {fun.shape[1]} objectives, not {len(self.names)}")
        return fun

    def _senses_differ(self, other: FrontRows) -> bool:
        if set(other.names) == set(self.names):
            return set(other.maximize) != set(self.maximize)
        return other._naming.maximised != self._naming.maximised

    def _x_for(self, naming: Naming) -> Floats:
        """The points, with their variables in another front's order."""
        own, wanted = self._naming.variables, naming.variables
        if own is None or wanted is None:
            return self.x
        if {own[i]: w for i, w in self._naming.words.items()} != {
            wanted[i]: w for i, w in naming.words.items()
        }:
            raise ValueError("the fronts differ in the words of a Choice, or in their order")
        moves = labels.positions(own, wanted, "one front's variables", "those of another")
        return self.x if moves is None else self.x[:, moves]

    def _multipliers_of(self, width: int) -> Floats:
        """The multipliers, or NaN if they are those of another number of constraints."""
        fits = self.multipliers.shape[1] == width
        return self.multipliers if fits else np.full((len(self), width), np.nan)

    def _fill(
        self,
        naming: Naming,
        x: Floats,
        fun: Floats,
        weights: Floats,
        converged: NDArray[np.bool_],
        multipliers: Floats | None = None,
    ) -> None:
        self._naming, self.x, self.fun, self.weights = naming, x, fun, weights
        self.multipliers = np.empty((len(x), 0)) if multipliers is None else multipliers
        self.multipliers = naming.layout.named(self.multipliers)
        self.converged, self.doubts = converged, []

    def _in_order(self, *, sift: bool = False) -> NDArray[np.intp]:
        """The rows in order of the objectives. ``sift`` drops the dominated and the repeated."""
        rows = np.arange(len(self))
        if sift:
            rows = rows[nondominated(self._naming.flip(self.fun))]
        return rows[np.lexsort(self.fun[rows].T[::-1])]

    def _take(self, rows: NDArray[np.intp]) -> None:
        for key in ROWS:
            setattr(self, key, getattr(self, key)[rows])
        self.multipliers = self._naming.layout.named(self.multipliers)

    @classmethod
    def _assemble(
        cls,
        x: Floats,
        fun: Floats,
        weights: Floats,
        naming: Naming,
        error_bound: Bound,
        *,
        even: bool,
        converged: NDArray[np.bool_] | None = None,
        multipliers: Floats | None = None,
        doubts: Iterable[str] = (),
        log: Iterable[Step] = (),
    ) -> Self:
        """Make a front of nondominated points. ``fun`` is the solver's, with all minimised."""
        front = cls.__new__(cls)
        certain = np.ones(len(x), bool) if converged is None else converged
        front._fill(naming, x, naming.flip(fun), weights, certain, multipliers)
        front._take(front._in_order())
        front._bound, front._even = error_bound, even
        front.doubts, front.log = list(doubts), Log(log)
        return front

    @classmethod
    def _from_saved(cls, saved: archive.Saved) -> Self:
        arrays, meta = saved.arrays, saved.meta
        count, n = arrays["x"].shape
        arrays.setdefault("multipliers", np.empty((count, 0)))
        p = arrays["multipliers"].shape[-1]
        naming = Naming.from_meta(meta, n, p)
        m = len(naming.objectives)
        widths = {"x": n, "fun": m, "weights": m, "multipliers": p}
        archive.check_shapes(arrays, {key: (count, width) for key, width in widths.items()})
        x, fun, weights, multipliers = (arrays[key].astype(float) for key in widths)
        converged = arrays.setdefault("converged", _has_weights(weights))
        archive.check_shapes(arrays, {"converged": (count,)})
        front = cls.__new__(cls)
        front._fill(
            naming, x, objective_rows(fun, "fun"), weights, converged.astype(bool), multipliers
        )
        front._bound = None if meta["error_bound"] is None else float(meta["error_bound"])
        front._even, front.nfev = bool(meta["even"]), int(meta.get("nfev", 0))
        doubts = meta.get("doubts", [_OLD_DOUBT] * (meta.get("doubtful") is True))
        if not (isinstance(doubts, list) and all(isinstance(doubt, str) for doubt in doubts)):
            raise ValueError(f"its doubts are {describe(doubts)}")
        front.doubts, front.log = doubts, Log._from_meta(meta.get("log", ()))
        if "outputs" in meta:
            front._history = History._from_saved(naming, arrays, meta["outputs"])
        # Older files do not say, but only a convex problem has a bound.
        convex = meta.get("convex", front._bound is not None or None)
        front._source = Source(convex=None if convex is None else convex is True)
        return front


def _has_weights(weights: Floats) -> NDArray[np.bool_]:
    """What stands for ``converged`` in a front that is older than it."""
    return np.asarray(np.isfinite(weights).all(axis=1))


def objective_rows(values: Any, label: str) -> Floats:
    fun = real_array(values, label)
    if fun.ndim != 2 or not fun.shape[1]:
        raise ValueError(f"{label} must have a row of objectives for each point, not {fun.shape}")
    require_finite(fun, label)
    return fun
