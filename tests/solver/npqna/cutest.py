"""Small CUTEst problems with nonlinear constraints, from S2MPJ in the package optiprofiler.

Its own evaluation goes through sparse matrices, and is many times slower than this one.
"""

import csv
import importlib
import importlib.util
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, lsq_linear

import npqna_fast as nq

MOST_VARIABLES, MOST_CONSTRAINTS = 50, 200


def folder():
    if (spec := importlib.util.find_spec("optiprofiler")) is None:
        pytest.skip("optiprofiler is not installed")
    return Path(spec.origin).parent / "problem_libs" / "s2mpj"


def names():
    with open(folder() / "probinfo_python.csv") as file:
        return [
            row["problem_name"]
            for row in csv.DictReader(file)
            if (row["ptype"], row["isfeasibility"]) == ("n", "0")
            and int(row["dim"]) <= MOST_VARIABLES
            and int(row["mcon"]) <= MOST_CONSTRAINTS
        ]


def read(name):
    for path in map(str, (folder() / "src", folder() / "src" / "python_problems")):
        if path not in sys.path:
            sys.path.append(path)
    return getattr(importlib.import_module(name), name)()


def _entry(source, name, index):
    values = getattr(source, name, ())
    return values[index] if index < len(values) else None


class Cutest:
    """Each group is g(aᵀx − b + Σ w·element(x)) / scale. The objective is a sum of groups."""

    def __init__(self, source):
        source.getglobs()
        self.source, self.n, self.x0 = source, source.n, source.x0.ravel().astype(float)
        self.lower, self.upper, self.floor, self.ceiling = (
            np.where(abs(side) < 1e19, side, np.copysign(np.inf, side)).ravel()
            for side in (source.xlower, source.xupper, source.clower, source.cupper)
        )
        self.goals = np.array(getattr(source, "objgrps", []), int)
        self.rows = np.array(source.congrps, int)
        groups = range(max([*self.goals, *self.rows]) + 1)
        self.A = np.zeros((len(groups), self.n))
        if hasattr(source, "A"):
            self.A[: source.A.shape[0], : source.A.shape[1]] = source.A.toarray()
        self.b = np.array([np.sum(_entry(source, "gconst", g) or 0.0) for g in groups])
        self.scale = np.array([_entry(source, "gscale", g) or 1.0 for g in groups], float)
        self.H = source.H.toarray() if hasattr(source, "H") else np.zeros((self.n, self.n))
        self.weights, self.outer = np.zeros((len(groups), len(getattr(source, "elvar", ())))), {}
        for g in groups:
            members, weights = _entry(source, "grelt", g), _entry(source, "grelw", g)
            for k, element in enumerate(() if members is None else members):
                self.weights[g, int(element)] += 1.0 if weights is None else weights[k]
            if (kind := _entry(source, "grftype", g)) not in (None, "TRIVIAL"):
                self.outer[g] = getattr(source, kind)
        self.elements = [
            (e, getattr(source, source.elftype[e]), np.array(source.elvar[e], int))
            for e in np.flatnonzero(self.weights.any(axis=0))
        ]
        self.linear = np.array(
            [not self.weights[g].any() and g not in self.outer for g in self.rows]
        )
        self.latest = None, None

    def expand(self, x):
        """Return the objective, its gradient, the constraints and their Jacobian."""
        if x.tobytes() != self.latest[0]:
            with np.errstate(all="ignore"):
                self.latest = x.tobytes(), self._expand(x)
        return self.latest[1]

    def _expand(self, x):
        values, slopes = self.A @ x - self.b, self.A.copy()
        for e, function, places in self.elements:
            value, slope = function(self.source, 2, x[places, None], e)
            slope = np.bincount(places, np.ravel(slope)[: len(places)], self.n)
            for g in self.weights[:, e].nonzero()[0]:
                values[g] += self.weights[g, e] * np.ravel(value)[0]
                slopes[g] += self.weights[g, e] * slope
        for g, function in self.outer.items():
            value, slope = function(self.source, 2, values[g], g)
            values[g], slopes[g] = np.ravel(value)[0], np.ravel(slope)[0] * slopes[g]
        values, slopes, Hx = values / self.scale, slopes / self.scale[:, None], self.H @ x
        objective = values[self.goals].sum() + x @ Hx / 2, slopes[self.goals].sum(axis=0) + Hx
        return *objective, values[self.rows], slopes[self.rows]

    def constraints(self):
        flat, curved = self.linear, ~self.linear
        found = [
            NonlinearConstraint(
                lambda x: self.expand(x)[2][curved],
                self.floor[curved],
                self.ceiling[curved],
                jac=lambda x: self.expand(x)[3][curved],
            )
        ]
        if flat.any():
            rows = self.rows[flat]
            A, b = self.A[rows] / self.scale[rows, None], self.b[rows] / self.scale[rows]
            found.append(LinearConstraint(A, self.floor[flat] + b, self.ceiling[flat] + b))
        return found

    def problem(self):
        objective = nq.Smooth(lambda x: self.expand(x)[0], lambda x: self.expand(x)[1])
        box = {"lower": self.lower, "upper": self.upper}
        return nq.Problem([objective], n=self.n, constraints=self.constraints(), **box)

    def errors(self, x):
        """Return the violation and the residual of the optimality conditions, both relative."""
        _, gradient, values, J = self.expand(x)
        values, J = np.r_[values, x], np.vstack([J, np.eye(self.n)])
        floor, ceiling = np.r_[self.floor, self.lower], np.r_[self.ceiling, self.upper]
        if not np.isfinite(values.sum() + J.sum() + gradient.sum()):
            return np.inf, np.inf
        sizes = np.maximum(abs(J) @ abs(x), 1)
        violation = (np.maximum(floor - values, values - ceiling) / sizes).max()
        low, high = values - floor <= 1e-5 * sizes, ceiling - values <= 1e-5 * sizes
        held = (low | high) & J.any(axis=1)
        normals = (J[held] / np.linalg.norm(J[held], axis=1)[:, None]).T
        size, residual = max(np.linalg.norm(gradient), 1), gradient
        if held.any():
            signs = np.where(low, -np.inf, 0)[held], np.where(high, np.inf, 0)[held]
            fit = lsq_linear(normals, -gradient / size, signs, method="bvls")
            residual = fit.fun * size
        return max(violation, 0), np.linalg.norm(residual) / size

    def is_solved(self, x):
        violation, residual = self.errors(x)
        return violation <= 1e-6 and residual <= 1e-3
