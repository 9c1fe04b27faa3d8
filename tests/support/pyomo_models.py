"""A planning model in Pyomo and as matrices, and Pyomo's own verdicts on a model."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint

import npqna_fast as nq

pyo = pytest.importorskip("pyomo.environ")

PLANTS = {"wind": 130e3, "sun": 50e3, "gas": 60e3, "battery": 25e3}  # euros a year for each MW


def weather(hours, seed):
    """Return the load, and the shares of their capacity that wind and sun deliver."""
    rng, t = np.random.default_rng(seed), np.arange(hours)
    load = 800 + 200 * np.sin(np.pi * (t - 9) / 12) + 30 * rng.normal(size=hours)
    gusts = np.convolve(rng.normal(size=hours + 23), np.ones(24), "valid")
    clouds = rng.uniform(0.3, 0.9, hours // 24 + 1)[t // 24]
    return load, np.clip(0.35 + gusts / 20, 0, 1), np.sin(np.pi * (t - 6) / 12).clip(0) * clouds


def energy(hours, seed=0):
    """Capacities to build and their hourly use: cost against carbon."""
    load, wind, sun = (series.tolist() for series in weather(hours, seed))
    m = pyo.ConcreteModel()
    m.t = pyo.RangeSet(0, hours - 1)
    m.size = pyo.Var([*PLANTS], domain=pyo.NonNegativeReals)
    m.gas, m.charge, m.drain, m.level = (
        pyo.Var(m.t, domain=pyo.NonNegativeReals) for _ in range(4)
    )

    @m.Constraint(m.t)
    def supply(m, t):
        free = wind[t] * m.size["wind"] + sun[t] * m.size["sun"]
        return free + m.gas[t] - m.charge[t] + m.drain[t] >= load[t]

    @m.Constraint(m.t)
    def storage(m, t):
        return m.level[t] - m.level[(t - 1) % hours] - 0.95 * m.charge[t] + m.drain[t] / 0.95 == 0

    m.turbine = pyo.Constraint(m.t, rule=lambda m, t: m.gas[t] <= m.size["gas"])
    m.power = pyo.Constraint(
        m.t, rule=lambda m, t: m.charge[t] + m.drain[t] <= m.size["battery"] / 4
    )
    m.full = pyo.Constraint(m.t, rule=lambda m, t: m.level[t] <= m.size["battery"])
    built = sum(price * hours / 8760 * m.size[plant] for plant, price in PLANTS.items())
    m.cost = pyo.Objective(expr=built + sum(70 * m.gas[t] for t in m.t))
    m.carbon = pyo.Objective(expr=sum(0.4 * m.gas[t] for t in m.t))
    return m


def energy_matrices(hours, seed=0):
    load, wind, sun = weather(hours, seed)
    one, zero, eye = np.ones(hours), np.zeros(hours), sparse.eye(hours)
    rise = eye - sparse.eye(hours, k=-1) - sparse.eye(hours, k=hours - 1)

    def sizes(*columns):
        return sparse.csr_matrix(np.column_stack(columns))

    rows = sparse.bmat(
        [
            [sizes(wind, sun, zero, zero), eye, -eye, eye, None],
            [None, None, -0.95 * eye, eye / 0.95, rise],
            [sizes(zero, zero, -one, zero), eye, None, None, None],
            [sizes(zero, zero, zero, -one / 4), None, eye, eye, None],
            [sizes(zero, zero, zero, -one), None, None, None, eye],
        ]
    )
    lower, upper = (
        np.r_[load, zero, np.tile(-np.inf * one, 3)],
        np.r_[np.inf * one, np.tile(zero, 4)],
    )
    cost = np.r_[np.array([*PLANTS.values()]) * hours / 8760, 70 * one, np.tile(zero, 3)]
    carbon = np.r_[np.zeros(4), 0.4 * one, np.tile(zero, 3)]
    constraints = LinearConstraint(sparse.csr_array(rows), lower, upper)
    return nq.Problem([nq.Linear(cost), nq.Linear(carbon)], lower=0, constraints=constraints)


def highs_optimum(model, objective):
    """Solve a copy for one objective, through Pyomo's own interface to HiGHS."""
    copy = model.clone()
    for other in copy.component_data_objects(pyo.Objective):
        other.deactivate()
    chosen = copy.find_component(objective.name)
    chosen.activate()
    solver = pyo.SolverFactory("appsi_highs")
    solver.options["mip_rel_gap"] = 0
    solver.solve(copy)
    return chosen()


def worst_violation(model):
    """The most by which the model's present values miss a constraint, a bound or a whole number."""
    misses = [-c.slack() for c in model.component_data_objects(pyo.Constraint, active=True)]
    for v in model.component_data_objects(pyo.Var):
        if v.value is not None:
            misses += [v.lb - v.value] if v.has_lb() else []
            misses += [v.value - v.ub] if v.has_ub() else []
            misses += [abs(v.value - round(v.value))] if v.is_integer() else []
    return max(misses, default=0)
