"""``History``: every evaluation that was made for a front."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..base.records import Floats
from ..model.blocks import Block
from ..model.naming import NamedRows, Naming, printable
from ..model.sources.simulation import Run
from ..storage import archive, tables

if TYPE_CHECKING:
    from pandas import DataFrame


class History(NamedRows):
    """The designs that were evaluated, in order, with all that each gave. See ``Front.history``.

    ``history["mass"]`` is an objective, a variable or an output, with a row for each design.

    Attributes:
        x: The variables.
        fun: The objectives, which are NaN where a run failed.
        outputs: By name, arrays of numbers or of text.
        feasible: Whether each design ran, and meets the bounds and constraints.
        errors: Why each run failed, or ``""``.

    Examples:
        >>> run = lambda design: {"cost": design["a"] ** 2, "risk": 1 - design["a"], "note": "ok"}
        >>> problem = nq.Problem.from_simulation(run, {"a": (0, 1)}, ["cost", "risk"])
        >>> history = nq.pareto_front(problem, 5, max_evals=12).history
        >>> len(history), history["note"][0]
        (12, 'ok')
    """

    def __init__(
        self,
        naming: Naming,
        x: Floats,
        fun: Floats,
        outputs: Mapping[str, NDArray[Any]],
        feasible: NDArray[np.bool_],
        errors: Sequence[str] | NDArray[Any],
    ) -> None:
        self._naming, self.x, self.fun, self.outputs = naming, x, fun, dict(outputs)
        self.feasible, self.errors = feasible, np.array(errors, object)

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, name: str) -> NDArray[Any]:
        if not isinstance(name, str):
            raise TypeError("a history takes a name; for its rows, use to_frame()")
        try:
            return np.asarray(self._naming.look_up(name, self.fun, self.x))
        except KeyError:
            if name not in self.outputs:
                raise
        return self.outputs[name]

    def __repr__(self) -> str:
        failed = self.errors[self.errors != ""]
        text = f"History: {len(self):,} evaluations, {np.count_nonzero(self.feasible):,} feasible"
        return text + (f", {len(failed):,} failed ({printable(failed[0])})" if len(failed) else "")

    def columns(self) -> tables.Columns:
        """Return the objectives, the variables, the outputs, ``feasible`` and ``error``."""
        columns = tables.point_columns(self._naming, True, self.fun, self.x, self.fun[:, :0])
        for name, array in self.outputs.items():
            entries = Block(name, np.zeros(array.shape[1:], np.intp)).entry_names()
            for entry, column in zip(
                entries, array.reshape(len(self), len(entries)).T, strict=True
            ):
                if entry in self.names and entry in columns and entry not in self.variables:
                    ran = self.errors == ""
                    if np.array_equal(columns[entry][ran], column[ran]):
                        continue
                    # An output keeps its own name, by which it is read back.
                    renamed = {entry: f"{entry} (objective)"}
                    columns = {renamed.get(key, key): value for key, value in columns.items()}
                columns[_unused(entry, columns, "output")] = column
        for name, column in (("feasible", self.feasible), ("error", self.errors)):
            columns[_unused(name, columns, "result")] = column
        return columns

    def to_frame(self) -> DataFrame:
        """Return a pandas data frame with a row for each design, and a column for each number."""
        return tables.to_frame(self.columns())

    def to_csv(self, path: archive.Path) -> None:
        """Write the same as a CSV file, which ``known=`` and ``npqna propose`` read."""
        tables.write_csv(path, self.columns())

    def _saved(self) -> tuple[archive.Arrays, list[str]]:
        """Return the arrays for a front's file, and the outputs' names."""
        own = {key: getattr(self, key) for key in ("x", "fun", "feasible", "errors")}
        own |= {f"output_{i}": array for i, array in enumerate(self.outputs.values())}
        arrays = {f"history_{k}": a.astype(str) if a.dtype == object else a for k, a in own.items()}
        return arrays, [*self.outputs]

    @classmethod
    def _from_saved(cls, naming: Naming, arrays: archive.Arrays, names: Sequence[str]) -> History:
        count, n = len(arrays["history_x"]), arrays["x"].shape[1]
        shapes = {"x": (count, n), "fun": (count, len(naming.objectives)), "feasible": (count,)}
        archive.check_shapes(arrays, {f"history_{key}": shape for key, shape in shapes.items()})
        x, fun, feasible, errors = (arrays[f"history_{key}"] for key in (*shapes, "errors"))
        outputs = {str(name): arrays[f"history_output_{i}"] for i, name in enumerate(names)}
        if any(array.shape[:1] != (count,) for array in (errors, *outputs.values())):
            raise ValueError(f"its history's outputs do not all have {count} rows")
        outputs = {k: a.astype(object) if a.dtype.kind == "U" else a for k, a in outputs.items()}
        return cls(naming, x, fun, outputs, feasible.astype(bool), errors.tolist())


def stacked(runs: Sequence[Run]) -> dict[str, NDArray[Any]]:
    """Return each output with a row for each run: numbers if they have one shape, or else text."""
    names = dict.fromkeys(name for run in runs for name in run.outputs)
    return {name: _stacked([run.outputs.get(name) for run in runs], runs) for name in names}


def _stacked(values: list[Any], runs: Sequence[Run]) -> NDArray[Any]:
    shapes = [None if isinstance(value, str) else np.shape(value) for value in values]
    given = [i for i, value in enumerate(values) if value is not None]
    telling = [i for i in given if not (isinstance(values[i], float) and np.isnan(values[i]))]
    kinds = {shapes[i] for i in [i for i in telling if not runs[i].error] or telling or given}
    if len(kinds) > 1 or (shape := kinds.pop()) is None:
        return np.array([_text(value) for value in values], object)
    if all(isinstance(value, bool) for value in values):
        return np.array(values)
    column = np.full((len(values), *shape), np.nan)
    for i in given:
        if shapes[i] == shape:
            column[i] = values[i]
    return column


def _text(value: Any) -> str:
    if value is None or (isinstance(value, float) and np.isnan(value)):
        return ""
    return json.dumps(value.tolist()) if isinstance(value, np.ndarray) else str(value)


def _unused(name: str, columns: tables.Columns, kind: str) -> str:
    while name in columns:
        name += f" ({kind})"
    return name
