"""``Front``: points that no other dominates, with their indicators and exports."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, SupportsIndex, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..base.arrays import real_array, vector
from ..base.records import Floats
from ..model import notebook
from ..model.naming import Naming, objective_index, printable, read_maximize, read_names
from ..model.variables import read_variables
from ..storage import archive, tables
from . import choice, indicators, keys
from .blend import Blend, best_blend
from .choice import FrontPoint
from .history import History
from .log import Log
from .rows import ROWS, FrontRows, objective_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

Objective = int | str
PerObjective = ArrayLike | Sequence[float | None] | Mapping[Any, float]


class Front(FrontRows):
    """Points of a Pareto front, in order of the first objective. None is dominated or repeated.

    ``pareto_front`` and ``Runs.front`` make one. So does ``Front(x, fun)``, from any points as
    rows, such as another solver's; it keeps those that no other dominates.

    ``front[3]`` is a point. ``front["cost"]`` is an objective, a variable or a block, with a row
    for each point; a modelling library's own object can stand for the name. A slice, a mask or an
    array of indices gives a front of those rows, with no error bound.

    Attributes:
        x: The variables, with a row for each point.
        fun: The objectives.
        weights: The multipliers λ, for the objectives in the user's units; NaN if not known.
        multipliers: The constraints' multipliers, with a row as in ``Result``; NaN if not known.
        converged: Whether the solver has certified each point as Pareto critical.
        doubts: What could not be confirmed or is missing, as the texts of the warnings.
        log: Each stage that ran, with its ``stage``, ``solver``, ``reason``, ``evaluations`` and
            ``seconds``. It prints as a table.
        nfev: The points at which the problem was evaluated to find the front, or 0 if not known.
        names: The objectives' names; ``maximize`` has those of the maximised ones.
        variables: The variables' names.

    Examples:
        >>> front = nq.Front([[1], [2], [3]], [[0, 4], [1, 1], [4, 0]], names=["cost", "risk"])
        >>> front["risk"]
        array([4., 1., 0.])
        >>> round(front.hypervolume(ref=[5, 5]), 9)
        18.0
    """

    def __init__(
        self,
        x: ArrayLike,
        fun: ArrayLike,
        weights: ArrayLike | None = None,
        *,
        names: Sequence[str] | None = None,
        variables: Iterable[str] | None = None,
        maximize: Objective | Iterable[Objective] | None = None,
    ) -> None:
        x, fun, weights = keys.in_one_order(x=x, fun=fun, weights=weights)
        declared = read_variables(variables)
        if declared.words:
            x = Naming((), variables=declared.names, layout=declared.layout).flat(x)
        values, points = objective_rows(fun, "fun"), real_array(x, "x")
        shares = np.full_like(values, np.nan) if weights is None else real_array(weights, "weights")
        if points.ndim != 2 or len(points) != len(values) or shares.shape != values.shape:
            raise ValueError(
                f"x must have shape (k, n), and fun and weights (k, m), but they have "
                f"{points.shape}, {values.shape} and {shares.shape}"
            )
        names = read_names(names, values.shape[1])
        known = declared.names or keys.column_names(x)
        senses = read_maximize(maximize, names)
        naming = Naming(names, senses, known, variables is not None, layout=declared.layout)
        if declared.names is not None:
            read_names(known, points.shape[1], "variables", "variables")
            points = real_array(naming.flat(x), "x")
        values = objective_rows(keys.by_name(fun, names), "fun")
        self._fill(naming, points, values, shares, np.zeros(len(values), bool))
        self._take(self._in_order(sift=True))

    def __iter__(self) -> Iterator[FrontPoint]:
        return map(self._point, range(len(self)))

    @overload
    def __getitem__(self, row: str) -> NDArray[Any]: ...
    @overload
    def __getitem__(self, row: slice | Sequence[SupportsIndex] | NDArray[Any]) -> Front: ...  # type: ignore[overload-overlap]
    @overload
    def __getitem__(self, row: SupportsIndex) -> FrontPoint: ...
    @overload
    def __getitem__(self, row: object) -> Any: ...
    def __getitem__(self, row: Any) -> Any:
        """Return a column by name, one point by its row, or a front of several rows."""
        if not keys.picks_rows(row, self._naming):
            return self._naming.look_up(row, self.fun, self.x)
        if hasattr(row, "__index__") and not getattr(row, "ndim", 0):
            return self._point(range(len(self))[operator.index(row)])
        chosen = keys.selected(row, len(self))
        part = Front.__new__(Front)
        part.__dict__.update(self.__dict__, doubts=[*self.doubts], _bound=None)
        part._take(chosen)
        part._even = self._even and bool((np.diff(chosen) > 0).all())
        return part

    def _point(self, row: int) -> FrontPoint:
        x, fun, weights = self.x[row].copy(), self.fun[row].copy(), self.weights[row].copy()
        multipliers = self._naming.layout.named(self.multipliers[row].copy())
        point = FrontPoint(row, x, fun, weights, multipliers=multipliers)
        object.__setattr__(point, "_naming", self._naming)
        return point

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        head = [self.summary().partition("\n")[0], *self._doubt_lines()]
        return notebook.rows_table("\n".join(head), self, self.fun)

    def _doubt_lines(self) -> list[str]:
        return [f"Doubt: {printable(doubt)}" for doubt in self.doubts]

    def summary(self) -> str:
        """Describe the front's size, its error bound, each objective's range and any doubts."""
        head = f"Front: {len(self):,} point{'s' * (len(self) != 1)}, n = {self.x.shape[1]}"
        if self.error_bound is not None:
            head += f", error bound {self.error_bound:.2g}"
        if self.nfev and not self.converged.all():
            head += f", {np.count_nonzero(self.converged):,} certified"
        if not len(self):
            return "\n".join([head, *self._doubt_lines()])
        names = [printable(name) for name in self.names]
        width = max(map(len, names))
        lines = (
            f"  {name:<{width}}  {column.min():.6g} to {column.max():.6g}"
            + " (maximised)" * (j in self._naming.maximised)
            for j, (name, column) in enumerate(zip(names, self.fun.T, strict=True))
        )
        return "\n".join([head, *lines, *self._doubt_lines()])

    def __getstate__(self) -> dict[str, Any]:
        return {
            **self.__dict__,
            "_bound": self.error_bound,
            "_history": self._history and self.history,
        }

    @property
    def history(self) -> History:
        """Every run of a simulation, with all its outputs: failed and ``known`` ones too.

        For other functions of your own it has the points that searches evaluated, up to a million
        numbers, and the ends of the local solves. Otherwise it is empty.
        """
        if callable(self._history):
            self._history = self._history()
        if self._history is None:
            return History(self._naming, self.x[:0], self.fun[:0], {}, np.zeros(0, bool), [])
        return self._history

    @property
    def error_bound(self) -> float | None:
        """The most by which anything feasible beats the points' convex hull.

        It is a share of each objective's range, gained in all objectives at once. It is ``None``
        unless ``pareto_front`` built the front for a problem that is known to be convex and has
        at most 8 objectives.
        """
        bound = self._bound
        if callable(bound):
            self._bound = bound = bound()
        return bound

    @property
    def ideal(self) -> Floats:
        """The best value of each objective: its least, or its greatest if it is maximised."""
        return self._naming.flip(self._values().min(axis=0))

    @property
    def nadir(self) -> Floats:
        """The worst value of each objective."""
        return self._naming.flip(self._values().max(axis=0))

    def hypervolume(self, ref: PerObjective | None = None, *, approximate: bool = False) -> float:
        """Return the volume that the points dominate, up to the reference point ``ref``.

        ``ref`` is in the user's units and signs, in order or as a dict by objective.
        Without it, each objective is normalised to this front's range and the reference is 1.1,
        so pass one to compare fronts. ``approximate`` samples the volume, for fronts with too many
        objectives to measure exactly.
        """
        flip, corner = self._naming.flip, None
        if ref is not None:
            given = (
                choice.per_objective(ref, self.names, np.nan)
                if keys.has_names(ref, self.names)
                else ref
            )
            corner = flip(vector(given, "ref", len(self.names), scalar=True))
        return indicators.hypervolume(flip(self.fun), corner, approximate)

    def igd_plus(self, reference: Front | ArrayLike, *, normalize: bool = False) -> float:
        """Return IGD+: the mean distance by which the points fall short of a reference front.

        It is in the user's units, or with ``normalize`` in shares of the reference's ranges.
        """
        fun, target = self._values(), self._naming.flip(self._comparable(reference, "reference"))
        if isinstance(reference, Front) and self._senses_differ(reference):
            raise ValueError(
                f"the fronts differ: this one maximises {list(self.maximize)}, and the reference "
                f"{list(reference.maximize)}"
            )
        return indicators.igd_plus(fun, target, normalize)

    def merge(self, *others: Front) -> Front:
        """Return the points of all these fronts that no other dominates. It has no error bound."""
        for other in others:
            if not isinstance(other, Front):
                raise TypeError(f"only fronts can be merged, not {type(other).__name__}")
            if other.names != self.names or other.x.shape[1] != self.x.shape[1]:
                raise ValueError(
                    f"the fronts differ: one has objectives {self.names} and n = "
                    f"{self.x.shape[1]}, another {other.names} and n = {other.x.shape[1]}"
                )
            if self._senses_differ(other):
                raise ValueError(
                    f"the fronts differ: one maximises {list(self.maximize)}, "
                    f"another {list(other.maximize)}"
                )
        fronts = (self, *others)
        leader = next((front for front in fronts if front._naming.variables), self)
        naming, width = leader._naming, leader.multipliers.shape[1]
        arrays = (
            (f._x_for(naming), f.fun, f.weights, f.converged, f._multipliers_of(width))
            for f in fronts
        )
        merged = Front.__new__(Front)
        merged._fill(naming, *map(np.concatenate, zip(*arrays, strict=True)))
        merged._take(merged._in_order(sift=True))
        merged.doubts = list(dict.fromkeys(doubt for front in fronts for doubt in front.doubts))
        merged.log = Log(step for front in fronts for step in front.log)
        merged.nfev = sum(front.nfev for front in fronts)
        merged._source = self._source.shared_with([other._source for other in others])
        return merged

    def knee(self) -> FrontPoint:
        """Return the point where the front sags most: its normalised objectives sum to least.

        A flat or concave front has no knee, and gives the point whose worst objective is least.
        """
        return self[choice.knee(self._values())]

    def choose(
        self, weights: PerObjective, *, rule: Literal["sum", "max"] = "sum", normalize: bool = True
    ) -> FrontPoint:
        """Return the best point for the weights, given in order or as a dict by objective.

        The objectives are measured from the ideal point, in shares of their ranges or, without
        ``normalize``, in the user's units. ``rule="max"`` minimises the largest weighted
        objective, which unlike the sum can reach the concave parts of a front.

        Examples:
            >>> front = nq.Front([[1], [2], [3]], [[0, 4], [1, 1], [4, 0]], names=["cost", "risk"])
            >>> front.choose({"cost": 1, "risk": 9}).fun
            array([4., 0.])
        """
        return self[choice.by_weights(self._values(), self.names, weights, rule, normalize)]

    @overload
    def best(
        self, objective: Objective, limits: PerObjective | None = None, *, blend: Literal[True]
    ) -> Blend: ...
    @overload
    def best(
        self, objective: Objective, limits: PerObjective | None = None, *, blend: bool = False
    ) -> FrontPoint: ...
    def best(
        self, objective: Objective, limits: PerObjective | None = None, *, blend: bool = False
    ) -> FrontPoint:
        """Return the point best in one objective, among those within ``limits``.

        ``limits`` is a dict by name or index, or has a number or ``None`` for each objective.
        A limit is the worst value allowed, and so a lower limit for a maximised objective.

        On a convex problem, ``blend`` returns the best mix of the points instead. It is feasible,
        and at least as good as the mixed values. Its ``shares`` has the share of each row. A front
        that was loaded or unpickled cannot evaluate the mix, and gives the mixed values as ``fun``.
        """
        if not isinstance(blend, bool | np.bool_):
            raise TypeError(f"blend must be True or False, not {blend!r}")
        if blend:
            arrays = self.x, self._values(), self.weights
            return best_blend(*arrays, self._naming, self._source, objective, limits)
        return self[choice.best_within(self._values(), self._naming, objective, limits)]

    def plot(
        self,
        *others: Any,
        ax: Axes | None = None,
        label: str | Sequence[str | None] | None = None,
        objectives: Sequence[Objective] | None = None,
        mark: Any = None,
        color_by: Objective | None = None,
        **style: Any,
    ) -> Axes:
        """Draw a curve, a 3-D scatter or parallel coordinates, and return the axes.

        Args:
            *others: More fronts to overlay, or arrays of objective values.
            ax: The axes to draw on; by default those of a new figure. Three objectives on flat
                axes are drawn as parallel coordinates.
            label: This front's entry in the legend, or one for each front.
            objectives: The objectives to show, by name or index; by default all.
            mark: A point to stand out, such as ``front.knee()``, a row or a ``Result``; or a list
                of them, or a dict of them by label.
            color_by: The objective or variable whose value colours this front's points.
            **style: Passed to matplotlib's ``plot``.
        """
        from .explorer.plot import Layer, draw

        if ax is None and others and hasattr(others[0], "get_figure"):
            ax, others = others[0], others[1:]
        fronts = (self, *others)
        if label is None:
            label = [f"front {i}" if others else None for i in range(1, len(fronts) + 1)]
        legends = [label, *[None] * len(others)] if isinstance(label, str) else list(label)
        if len(legends) != len(fronts):
            raise ValueError(
                f"label has {len(legends)} entries, but there are {len(fronts)} fronts"
            )
        m = len(self.names)
        if objectives is None:
            objectives = range(m)
        wanted = [objectives] if isinstance(objectives, str | int) else objectives
        columns = [objective_index(objective, self.names) for objective in wanted]
        if not columns:
            raise ValueError("objectives must name at least one")
        layers = []
        for front, text in zip(fronts, legends, strict=True):
            joined = "none"
            if isinstance(front, Front) and front._even and m == 2:
                joined = "near" if front._bound is None else "all"
            fun = self._comparable(front, "a front to overlay")[:, columns]
            layers.append(Layer(fun, None if text is None else str(text), joined))
        if color_by is not None:
            layers[0] = layers[0]._replace(
                shades=keys.column(color_by, self._naming, self.fun, self.x)
            )
        marks = {
            text: fun[columns] for text, fun in keys.marked(mark, self.names, self.fun).items()
        }
        maximised = [j in self._naming.maximised for j in columns]
        return draw(layers, marks, [self.names[j] for j in columns], maximised, ax, style)

    def save(self, path: archive.Path) -> None:
        """Write a file that ``load`` reads, and ``numpy.load`` too."""
        arrays = {key: np.asarray(getattr(self, key)) for key in ROWS}
        meta = {**self._naming.to_meta(), "error_bound": self.error_bound, "even": self._even}
        meta["convex"], meta["nfev"] = self._source.convex, self.nfev
        meta["doubts"], meta["log"] = self.doubts, self.log._to_meta()
        if len(self.history):
            more, meta["outputs"] = self.history._saved()
            arrays |= more
        archive.write(path, archive.Saved("front", arrays, meta))

    def to_csv(self, path: archive.Path, *, names: bool | None = None) -> None:
        """Write a CSV file with a line for each point, compressed if the suffix says so.

        ``names`` heads the variables' columns by their names, not x1, x2, ... That is the default
        if the problem was given ``variables``.
        """
        tables.write_csv(path, self._columns(names))

    def to_frame(self, *, names: bool | None = None) -> DataFrame:
        """Return a pandas data frame with the columns of ``to_csv``."""
        return tables.to_frame(self._columns(names))

    def to_html(self, path: archive.Path, *, title: str | None = None) -> None:
        """Write a web page for choosing a design: one file, which works offline.

        It has linked plots, a limit for each objective and the chosen design's variables, and
        numbers the designs by their rows here. Writing it needs plotly.
        """
        from .explorer import page

        uncertified = np.flatnonzero(~self.converged).tolist() if self.nfev else []
        page.write(
            path, self._naming, self.fun, self.x, title, self.doubts, uncertified, self.history
        )

    def _columns(self, names: bool | None) -> tables.Columns:
        return tables.point_columns(self._naming, names, self.fun, self.x, self.weights)
