"""Linear and mixed-integer models with two objectives, and a plain use of HiGHS to judge them."""

from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

import npqna_fast as nq


class LinearModel(NamedTuple):
    """Minimise each row of costs·x, with low ≤ rows·x ≤ high and lower ≤ x ≤ upper."""

    costs: Any
    rows: Any
    low: Any
    high: Any
    lower: Any = 0.0
    upper: Any = np.inf
    whole: Any = False

    def problem(self, **keywords):
        n = self.costs.shape[1]
        if np.any(self.whole):
            whole = np.broadcast_to(self.whole, n)
            integer = nq.Integer(None, None)
            keywords["variables"] = {f"x{i + 1}": integer if whole[i] else None for i in range(n)}
        rows = LinearConstraint(sparse.csr_array(self.rows), self.low, self.high)
        objectives = [nq.Linear(cost) for cost in self.costs]
        return nq.Problem(
            objectives, lower=self.lower, upper=self.upper, constraints=rows, **keywords
        )

    def violation(self, x):
        values = (self.rows @ x.T).T
        sides = self.low - values, values - self.high, self.lower - x, x - self.upper
        return max(*(side.max() for side in sides), np.abs((x - x.round()) * self.whole).max())


def energy(hours, seed=0):
    """Wind, sun, gas and a battery are sized, and run hour by hour. Cost against CO₂."""
    rng, hour = np.random.default_rng(seed), np.arange(hours)
    load = 800 + 200 * np.sin(2 * np.pi * (hour - 9) / 24) + 30 * rng.normal(size=hours)
    gusts = np.convolve(rng.normal(size=hours + 23), np.ones(24), "valid")
    wind = np.clip(0.35 + gusts / 20, 0, 1)
    clouds = rng.uniform(0.3, 0.9, hours // 24 + 1)[hour // 24]
    sun = np.maximum(0, np.sin(2 * np.pi * (hour - 6) / 24)) * clouds
    one = sparse.eye_array(hours, format="csr")

    def sizes(wind=0.0, sun=0.0, gas=0.0, battery=0.0):
        columns = np.broadcast_arrays(wind, sun, gas, battery, hour)[:4]
        return sparse.csr_array(np.column_stack(columns))

    rows = sparse.block_array(
        [  # the sizes, then each hour's gas, charge, discharge and level
            [sizes(wind, sun), one, -one, one, None],
            [None, None, -0.95 * one, one / 0.95, one - one[hour - 1]],
            [sizes(gas=-1.0), one, None, None, None],
            [sizes(battery=-0.25), None, one, one, None],
            [sizes(battery=-1.0), None, None, None, one],
        ]
    )
    costs = np.zeros((2, 4 + 4 * hours))
    costs[0, :4] = np.array([130e3, 50e3, 60e3, 25e3]) * hours / 8760
    costs[:, 4 : 4 + hours] = [[70], [0.4]]
    low = np.concatenate([load, np.zeros(hours), np.full(3 * hours, -np.inf)])
    high = np.concatenate([np.full(hours, np.inf), np.zeros(4 * hours)])
    return LinearModel(costs, sparse.csr_array(rows), low, high)


def transport(depots, customers, seed=0, siting=False):
    """Each depot serves a share of each customer. With ``siting``, it must first be opened."""
    rng = np.random.default_rng(seed)
    need = rng.uniform(5, 35, customers)
    room = np.full(depots, 3 * need.sum() / depots)
    haul = np.linalg.norm(rng.random((depots, 1, 2)) - rng.random((customers, 2)), axis=2) * need
    rates = rng.uniform(5, 15, (depots, 1)), rng.uniform(0.2, 2, (depots, customers))
    costs = np.array([(haul * rate).ravel() for rate in rates])
    served = sparse.kron(np.ones((1, depots)), sparse.eye_array(customers))
    sent = sparse.kron(sparse.eye_array(depots), need[None])
    low = np.concatenate([np.ones(customers), np.full(depots, -np.inf)])
    high = np.concatenate([np.ones(customers), 0 * room if siting else room])
    if not siting:
        return LinearModel(costs, sparse.csr_array(sparse.vstack([served, sent])), low, high)
    rows = sparse.csr_array(sparse.block_array([[served, None], [sent, -sparse.diags_array(room)]]))
    costs = np.hstack([costs, [rng.uniform(150, 400, depots), rng.uniform(0, 5, depots)]])
    return LinearModel(costs, rows, low, high, 0.0, 1.0, np.arange(rows.shape[1]) >= haul.size)


def siting(depots, customers, seed=0):
    return transport(depots, customers, seed, siting=True)


def knapsack(items, seed=0, objectives=2):
    rng = np.random.default_rng(seed)
    weights = rng.integers(10, 101, (1, items)).astype(float)
    values = rng.integers(10, 101, (objectives, items)).astype(float)
    low, high = np.array([-np.inf]), np.array([weights.sum() // 2])
    return LinearModel(-values, sparse.csr_array(weights), low, high, 0.0, 1.0, True)


def commitment(units, hours, seed=0):
    """Each unit's output in each hour, whether it is on, and whether it starts."""
    rng, count = np.random.default_rng(seed), units * hours
    size, fuel = rng.uniform(100, 400, units), rng.uniform(20, 80, units)
    load = size.sum() * (0.5 + 0.25 * np.sin(2 * np.pi * np.arange(hours) / hours))
    one, most = sparse.eye_array(count), sparse.diags_array(np.repeat(size, hours))
    total = sparse.kron(np.ones((1, units)), sparse.eye_array(hours))
    rise = sparse.eye_array(hours) - sparse.eye_array(hours, k=-1)
    rises = sparse.kron(sparse.eye_array(units), rise)
    rows = [[total, None, None], [one, -most, None], [-one, 0.4 * most, None], [None, rises, -one]]
    co2 = np.concatenate([1.2 - fuel / 100 + rng.uniform(-0.1, 0.1, units), np.zeros(2 * units)])
    costs = np.repeat([np.concatenate([fuel, 3 * size, 20 * size]), co2], hours, axis=1)
    low, high = (np.append(load, np.full(3 * count, side)) for side in (-np.inf, 0))
    upper, whole = (
        np.append(most.diagonal(), np.ones(2 * count)),
        np.arange(3 * count) // count == 1,
    )
    return LinearModel(
        costs, sparse.csr_array(sparse.block_array(rows)), low, high, 0.0, upper, whole
    )


class PlainHighs:
    """The model in one ``Highs``, which keeps its basis, with a row for each objective."""

    def __init__(self, model, gap=1e-6):
        self.costs, (m, n) = model.costs, model.costs.shape
        self.highs = highs = highspy.Highs()
        highs.resetGlobalScheduler(True)  # an earlier solve may have fixed another thread count
        for name, value in {"output_flag": False, "threads": 1, "mip_rel_gap": gap}.items():
            highs.setOptionValue(name, value)
        self.columns, self.first = np.arange(n, dtype=np.int32), model.rows.shape[0]
        highs.addVars(n, np.full(n, model.lower, float), np.full(n, model.upper, float))
        rows = sparse.csr_array(sparse.vstack([model.rows, sparse.csr_array(model.costs)]))
        low, high = np.append(model.low, [-np.inf] * m), np.append(model.high, [np.inf] * m)
        highs.addRows(len(low), low, high, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
        if np.any(model.whole):
            highs.changeColsIntegrality(n, self.columns, np.full(n, model.whole, np.uint8))

    def least(self, weights, caps=np.inf):
        """Return the objectives where their weighted sum is least, or None if infeasible."""
        self.highs.changeColsCost(len(self.columns), self.columns, weights @ self.costs)
        for j, cap in enumerate(np.broadcast_to(caps, len(self.costs))):
            self.highs.changeRowBounds(self.first + j, -np.inf, cap)
        self.highs.run()
        if self.highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        return self.costs @ self.highs.getSolution().col_value

    def sweep(self, points):
        """Minimise the first objective under evenly spaced limits on the second."""
        top, least = (self.least(weights)[1] for weights in np.eye(2))
        levels = np.linspace(least, top, points)
        return np.array([self.least([1, 0], [np.inf, v + 1e-9 * abs(v)]) for v in levels])

    def shortfall(self, fun):
        """Return the most by which one objective of a point can fall while no other rises."""
        span, room = np.ptp(fun, axis=0), 1e-10 * np.abs(fun).max(axis=0)
        return max(
            (point - self.least(weights, np.where(weights, np.inf, point + room)))
            @ (weights / span)
            for point in fun
            for weights in np.eye(len(span))
        )
