"""Trusses whose bars and displacements are all variables, tied by K(t)·u = f.

The penalty has no minimum there: a node that loses its bars can move without end.
"""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, linprog

import npqna_fast as nq


class Truss:
    """A cantilever on a grid. Its least compliance for a unit of volume is a linear program's."""

    def __init__(self, seed, longest=5):
        rng = np.random.default_rng(seed)
        length, height = rng.integers(3, longest + 1), rng.integers(2, 4)
        nodes = np.array([(i, j) for i in range(length) for j in range(height)], float)
        nodes += rng.uniform(-0.1, 0.1, nodes.shape) * (seed % 2)
        strains = []
        for p, q in zip(*np.triu_indices(len(nodes), 1), strict=True):
            if q >= height and abs(bar := nodes[q] - nodes[p]).max() < 1.5:
                strains.append(np.zeros_like(nodes))
                strains[-1][[p, q]] = -bar / (bar @ bar), bar / (bar @ bar)
        self.G = G = np.reshape(strains, (len(strains), -1))[:, 2 * height :]
        self.bars, states = G.shape
        self.load = np.zeros(states)
        self.load[-1 - 2 * rng.integers(height)] = 10.0 ** rng.integers(-1, 2)
        self.least = linprog(np.ones(2 * len(G)), A_eq=np.c_[G.T, -G.T], b_eq=self.load).fun ** 2
        self.volume = np.repeat([1.0, 0.0], G.shape)
        self.x0 = self.volume / self.bars
        far = np.inf if seed % 5 else 1e6
        self.lower = np.repeat([0 if seed % 3 else 1e-6, -far], G.shape)
        self.upper = np.repeat([np.inf if seed % 4 else 1, far], G.shape)

    def forces(self, x):
        return self.G.T @ (x[: self.bars] * (self.G @ x[self.bars :]))

    def slopes(self, x):
        G = self.G
        return np.c_[G.T * (G @ x[self.bars :]), G.T @ (x[: self.bars, None] * G)]

    def problem(self, most=np.inf):
        compliance = np.r_[np.zeros(self.bars), self.load]
        constraints = [
            NonlinearConstraint(self.forces, self.load, self.load, jac=self.slopes),
            LinearConstraint([self.volume, compliance], -np.inf, [1, most]),
        ]
        box = {"lower": self.lower, "upper": self.upper}
        return nq.Problem([nq.Linear(compliance)], constraints=constraints, **box)

    def as_formulas(self):
        def total(weights, parts):
            return " + ".join(f"{w} * {part}" for w, part in zip(weights, parts, strict=True) if w)

        names = [f"x{i + 1}" for i in range(len(self.x0))]
        areas, moves = names[: self.bars], names[self.bars :]
        forces = [f"{t} * ({total(row, moves)})" for t, row in zip(areas, self.G, strict=True)]
        rows = [f"{total(g, forces)} == {f}" for g, f in zip(self.G.T, self.load, strict=True)]
        rows.append(f"{' + '.join(areas)} <= 1")
        box = {"lower": self.lower, "upper": self.upper}
        return nq.Problem([total(self.load, moves)], constraints=rows, **box)


def test_unloaded_starts_reach_the_stiffest_truss_with_no_false_verdict():
    stiffest = 0
    for seed in range(20):
        truss = Truss(seed)
        result = nq.minimize(truss.problem(), truss.x0, max_iter=1000)
        assert result.status not in (nq.Status.INFEASIBLE, nq.Status.UNBOUNDED), seed
        if result.success:
            error = abs(truss.forces(result.x) - truss.load).max()
            assert error <= 1e-6 * truss.load.max(), seed
            stiffest += result.fun[0] == pytest.approx(truss.least, rel=1e-3)
    assert stiffest >= 15


def test_the_dense_loop_rescues_what_the_sparse_solver_calls_infeasible():
    trusses = [truss for seed in range(20) if len((truss := Truss(seed, 6)).x0) >= 60]
    ends = [nq.minimize(truss.as_formulas(), truss.x0) for truss in trusses]
    right = [
        end.success and end.fun[0] == pytest.approx(truss.least, rel=1e-3)
        for truss, end in zip(trusses, ends, strict=True)
    ]
    assert sum(right) > len(trusses) / 2


@pytest.mark.parametrize("seed", range(4))
def test_a_stiffness_beyond_reach_is_no_success(seed):
    truss = Truss(seed, 3)
    assert not nq.minimize(truss.problem(truss.least / 2), truss.x0, max_iter=300).success
