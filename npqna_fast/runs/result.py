"""The result of ``multistart``."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..base.options import Options
from ..base.records import Floats
from ..base.result_arrays import FIRST_ARRAYS, Rows, completed
from ..base.status import Status
from ..front.blend import Source
from ..front.geometry.points import nondominated
from ..front.result import Front
from ..model import notebook
from ..model.naming import NamedRows, Naming, printable
from ..storage import archive, tables
from .batch import blank_row

if TYPE_CHECKING:
    from pandas import DataFrame

_STATUS_WORDS = np.array([status.name.lower() for status in Status], dtype=object)


class Runs(NamedRows):
    """The outcome of many starts, as arrays with a row for each, in the order of the starts.

    ``runs["cost"]`` is an objective, a variable or a block, with a row for each start.

    Attributes:
        x0: The starts, before any projection onto the feasible set.
        x: The last accepted points.
        fun: The objectives at ``x``.
        weights: The multipliers λ, for the objectives in the user's units.
        theta: The last subproblem's value.
        violation: The most by which ``x`` breaks a nonlinear constraint, in that one's units.
        multipliers: The constraints' multipliers, as in ``Result``.
        success: Whether each start converged.
        status: Why each ended, as values of ``Status``.
        nit: Iterations.
        nfev: Evaluations of the objectives.
        njev: Evaluations of their gradients.
        qp_counts: The QPs that ``"active-set"`` and ``"osqp"`` solved for each start.
        errors: The traceback, or the manner of the crash, for each row that has one.
        names: The objectives' names; ``maximize`` has those of the maximised ones.
        variables: The variables' names.
        options: The solver's options.
        seed: The seed that draws these starts again, or ``None`` if they were given.
        elapsed: The seconds that the call took.

    Examples:
        >>> problem = nq.Problem({"cost": "a^2", "risk": "(a - 2)^2"}, variables={"a": (-5, 5)})
        >>> runs = nq.multistart(problem, [[1], [5]])
        >>> runs.x.round(4).tolist(), runs.message(0)
        ([[1.0], [2.0]], 'converged to a Pareto critical point')
    """

    __iter__ = None  # or Python would try to iterate by index

    _source = Source()

    def __init__(
        self,
        rows: Rows,
        *,
        names: Sequence[str] | Naming,
        options: Options,
        seed: int | None,
        errors: dict[int, str],
        elapsed: float,
    ) -> None:
        self._naming = names if isinstance(names, Naming) else Naming(tuple(names))
        self._expose(rows)
        self.errors = dict(sorted(errors.items()))
        self.options = options
        self.seed = seed
        self.elapsed = elapsed

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._expose(self._rows)  # for the arrays that are newer than the pickle

    def _expose(self, rows: Rows) -> None:
        self._rows = rows = completed(rows)
        self.x0: Floats = rows["x0"]
        self.x: Floats = rows["x"]
        self.fun: Floats = rows["fun"]
        self.weights: Floats = rows["weights"]
        self.theta: Floats = rows["theta"]
        self.violation: Floats = rows["violation"]
        self.multipliers: Floats = self._naming.layout.named(rows["multipliers"])
        self.status: NDArray[np.int8] = rows["status"]
        self.success: NDArray[np.bool_] = self.status == Status.CONVERGED.value
        self.nit: NDArray[np.int32] = rows["nit"]
        self.nfev: NDArray[np.int32] = rows["nfev"]
        self.njev: NDArray[np.int32] = rows["njev"]
        self.qp_counts: dict[str, NDArray[np.int32]] = {
            "active-set": rows["qp_active_set"],
            "osqp": rows["qp_osqp"],
        }

    def __len__(self) -> int:
        return len(self.status)

    def __getitem__(self, key: Any) -> Any:
        """Return an objective, a variable or a block, by name or by its library's object."""
        return self._naming.look_up(key, self.fun, self.x)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        counts = zip(np.bincount(self.status), _STATUS_WORDS, strict=False)
        ends = ", ".join(f"{count:,} {word}" for count, word in counts if count)
        head = "\n".join([self.summary().partition("\n")[0], ends])
        return notebook.rows_table(
            head, self, self.fun, status=lambda row: _STATUS_WORDS[self.status[row]]
        )

    def message(self, row: int) -> str:
        """Say why one start ended."""
        row = range(len(self))[operator.index(row)]
        culprit = int(self._rows["culprit"][row])
        text = self._naming.explain(self.status[row], culprit, self.violation[row])
        if row in self.errors:
            text += f": {self.errors[row].splitlines()[0]}"
        return text

    def summary(self) -> str:
        """Describe how the starts ended, the work done and the range of each objective."""
        origin = "given" if self.seed is None else f"seed {self.seed}"
        lines = [
            f"Runs: {len(self):,} start{'s' * (len(self) != 1)} ({origin}), "
            f"n = {self.x.shape[1]}, {self.options.method}, {self.elapsed:.3g} s"
        ]
        table = []
        for status, word in enumerate(_STATUS_WORDS):
            chosen = self.status == status
            if count := np.count_nonzero(chosen):
                first = int(chosen.argmax())
                plain = status in (Status.CONVERGED, Status.NOT_RUN)
                why = "" if plain else f" (row {first}: {printable(self.message(first))})"
                table.append((word, f"{count:,}{why}"))
        if self.success.any():
            work = self.nit.mean(where=self.success), self.nfev.mean(where=self.success)
            table.append(("mean work", "{:.1f} iterations, {:.1f} evaluations".format(*work)))
            solved = (f"{qps.sum(dtype=np.int64):,} {key}" for key, qps in self.qp_counts.items())
            table.append(("QPs", ", ".join(solved)))
            for name, column in zip(self.names, self.fun.T, strict=True):
                low = column.min(where=self.success, initial=np.inf)
                high = column.max(where=self.success, initial=-np.inf)
                sense = " (maximised)" * (name in self.maximize)
                table.append((printable(name), f"{low:.6g} to {high:.6g}{sense}"))
        width = max((len(label) for label, _ in table), default=0)
        return "\n".join(lines + [f"  {label:<{width}}  {text}" for label, text in table])

    def front(self) -> Front:
        """Return the ``Front`` of the converged points that no other dominates."""
        rows = np.flatnonzero(self.success)
        rows = rows[nondominated(self._naming.flip(self.fun[rows]))]
        arrays = self.x[rows], self._naming.flip(self.fun[rows]), self.weights[rows]
        multipliers = self.multipliers[rows]
        front = Front._assemble(*arrays, self._naming, None, even=False, multipliers=multipliers)
        front._source, front.nfev = self._source, int(self.nfev.sum(dtype=np.int64))
        return front

    def save(self, path: archive.Path) -> None:
        """Write a file that ``load`` reads, and ``numpy.load`` too."""
        rows_of: dict[str, list[int]] = {}
        for row, text in self.errors.items():
            rows_of.setdefault(text, []).append(row)
        meta = {
            **self._naming.to_meta(),
            "options": asdict(self.options),
            "seed": self.seed,
            "errors": [{"text": text, "rows": rows} for text, rows in rows_of.items()],
            "elapsed": self.elapsed,
        }
        archive.write(path, archive.Saved("runs", {**self._rows, "success": self.success}, meta))

    def to_csv(self, path: archive.Path, *, names: bool | None = None) -> None:
        """Write a CSV file with a line for each start, compressed if the suffix says so.

        ``names`` heads the variables' columns by their names, not x1, x2, ... That is the default
        if the problem was given ``variables``.
        """
        tables.write_csv(path, self._columns(names))

    def to_frame(self, *, names: bool | None = None) -> DataFrame:
        """Return a pandas data frame with the columns of ``to_csv``."""
        return tables.to_frame(self._columns(names))

    def _columns(self, names: bool | None) -> tables.Columns:
        counts = ("nit", "nfev", "njev", "qp_active_set", "qp_osqp")
        return tables.point_columns(
            self._naming,
            names,
            self.fun,
            self.x,
            self.weights,
            theta=self.theta,
            **({"violation": self.violation} if self._naming.constraints else {}),
            success=self.success,
            status=_STATUS_WORDS[self.status],
            **{key: self._rows[key] for key in counts},
            x0=self.x0,
        )

    @classmethod
    def _from_saved(cls, saved: archive.Saved) -> Runs:
        arrays, meta = saved.arrays, saved.meta
        count, n = arrays["x"].shape
        p = arrays["multipliers"].shape[-1] if "multipliers" in arrays else 0
        naming = Naming.from_meta(meta, n, p)
        blank = blank_row(n, len(naming.objectives), p)
        blank = {key: a for key, a in blank.items() if key in FIRST_ARRAYS or key in arrays}
        archive.check_shapes(arrays, {key: (count, *a.shape[1:]) for key, a in blank.items()})
        status, culprit = arrays["status"], arrays["culprit"]
        if count and not (0 <= status.min() <= status.max() < len(Status)):
            raise ValueError("it holds an unknown status")
        if count and culprit.max() >= len(naming.objectives) + len(naming.constraints):
            raise ValueError("it blames an objective or a constraint that it does not have")
        return cls(
            {key: arrays[key] for key in blank},
            names=naming,
            options=Options(**meta["options"]),
            seed=meta["seed"],
            errors={row: error["text"] for error in meta["errors"] for row in error["rows"]},
            elapsed=meta["elapsed"],
        )


def load(path: archive.Path) -> Any:
    """Return the ``Runs`` or ``Front`` that ``save`` wrote. No code in the file is run.

    Examples:
        >>> nq.pareto_front(nq.problems.get("ZDT1"), 10).save("front.npz")
        >>> len(nq.load("front.npz"))
        10
    """
    saved = archive.read(path)
    try:
        if saved.kind == "runs":
            return Runs._from_saved(saved)
        if saved.kind == "front":
            return Front._from_saved(saved)
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it lacks {error}") from error
    except (AttributeError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error}") from error
    raise ValueError(f"{path} holds a {saved.kind!r}, unknown to this release: upgrade npqna-fast")
