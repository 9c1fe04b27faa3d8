"""Control, heating and power-flow models with two objectives, and IPOPT's fronts of them.

Each is written once, on NumPy-like vectors, for a ``maker`` that is ``InCasadi`` or ``InPyomo``. It
returns its objectives, both minimised. The grids are PGLib-OPF's, in ``$NPQNA_DATA/grids``.
"""

import os
from pathlib import Path
from time import process_time
from typing import NamedTuple

import numpy as np
import pytest
from scipy import sparse

import npqna_fast as nq


def _path(maker, name, steps, ends, limits=(-np.inf, np.inf), towards=None):
    """A state with a given first value, and a last one unless that is None."""
    lower, upper = (np.full(steps + 1, float(side)) for side in limits)
    for place, value in zip((0, -1), ends, strict=True):
        if value is not None:
            lower[place] = upper[place] = value
    last = [value for value in (ends[1], towards, ends[0]) if value is not None]
    return maker.variable(name, lower, upper, np.linspace(ends[0], last[0], steps + 1))


def _control(maker, name, steps, lower, upper):
    return maker.variable(name, lower, upper, np.zeros(steps + 1))


def _follow(maker, name, h, state, rate):
    """The trapezoidal rule."""
    maker.limit(name, 0, state[1:] - state[:-1] - h * (rate[1:] + rate[:-1]) / 2, 0)


def _area(maker, h, values):
    return h * maker.sum(values[1:] + values[:-1]) / 2


def oscillator(maker, steps, damping=1.0):
    """Van der Pol's, with a floor on the velocity: deviation against effort."""
    x, v = _path(maker, "x", steps, (1, None)), _path(maker, "v", steps, (0, None), (-0.6, np.inf))
    u, h = _control(maker, "u", steps, -1, 1), 8 / steps
    _follow(maker, "position", h, x, v)
    _follow(maker, "velocity", h, v, damping * (1 - x**2) * v - x + u)
    return {"deviation": _area(maker, h, x**2 + v**2), "effort": _area(maker, h, u**2)}


def crane(maker, steps, distance=4.0):
    """A hanging load is moved and left at rest: time against effort."""
    x, v = _path(maker, "x", steps, (0, distance)), _path(maker, "v", steps, (0, 0), (-1.5, 1.5))
    a, w = _path(maker, "a", steps, (0, 0), (-0.3, 0.3)), _path(maker, "w", steps, (0, 0))
    u, time = _control(maker, "u", steps, -2, 2), maker.variable("T", 1, 10, np.array([6.0]))[0]
    swing = -4.9 * maker.sin(a) - u * maker.cos(a) / 2 - 0.05 * w
    for name, state, rate in zip("xvaw", (x, v, a, w), (v, u, w, swing), strict=True):
        _follow(maker, f"rate_of_{name}", maker.each(time / steps, steps), state, rate)
    return {"time": time, "effort": _area(maker, time / steps, u**2)}


def reactor(maker, steps, hottest=400.0):
    """A tubular reactor in a jacket: the reactant that is left against the heat that is lost."""
    coldest, h = 280 / 340 - 1, 1 / steps
    c = _path(maker, "c", steps, (0, None), (0, 1), 0.8)
    t = _path(maker, "t", steps, (0, None), (coldest, hottest / 340 - 1))
    jacket = _control(maker, "jacket", steps, coldest, 400 / 340 - 1)
    rate = 0.582 * (1 - c) * maker.exp(16.66 * t / (1 + t))
    _follow(maker, "mass", h, c, rate)
    _follow(maker, "energy", h, t, 0.25 * rate + 2 * (jacket - t))
    return {"left": 1 - c[steps], "heat": _area(maker, h, t - jacket + 0.1 * jacket**2)}


def heating(maker, side, radiation=30.0):
    """A radiating plate on a grid: the error in its temperature against the heaters' total."""
    along = np.arange(1, side + 1) / (side + 1)
    a, b = np.repeat(along, side), np.tile(along, side)
    wanted = sum(
        height * np.exp(-width * ((a - p) ** 2 + (b - q) ** 2))
        for height, width, p, q in ((1, 20, 0.3, 0.35), (0.7, 30, 0.7, 0.7))
    )
    t = maker.variable("t", -np.inf, np.inf, np.zeros(side**2))
    u, cell = maker.variable("u", 0, 80, np.ones(side**2)), 1 / (side + 1) ** 2
    second = sparse.diags([-1.0, 2, -1], [-1, 0, 1], (side, side))
    conducted = maker.times(sparse.kronsum(second, second), t)
    maker.limit("balance", 0, conducted + cell * (radiation * t**3 - u), 0)
    error = cell * maker.sum((t - wanted) ** 2 + 1e-5 * u**2)
    return {"error": error, "power": cell * maker.sum(u)}


def grid(name):
    path = Path(os.environ.get("NPQNA_DATA", ""), "grids", f"{name}.npz")
    if not path.is_file():
        pytest.skip("NPQNA_DATA does not name a folder with the grids")
    with np.load(path) as data:
        return dict(data)


def power_flow(maker, name):
    """Alternating current in polar form, per unit: the cost of generation against the loss."""
    data = grid(name)
    demand, starts, ends = data["demand"], data["start"], data["end"]
    buses = len(demand)
    free = np.where(np.arange(buses) == data["reference"], 0, np.inf)
    angle = maker.variable("angle", -free, free, np.zeros(buses))
    v = maker.variable("v", data["v_min"], data["v_max"], np.clip(1, data["v_min"], data["v_max"]))
    sides = ((k, data[f"{k}_min"], data[f"{k}_max"]) for k in "pq")
    p, q = (maker.variable(k, low, high, (low + high) / 2) for k, low, high in sides)

    def at_buses(places, flows):
        ones = np.ones(len(places)), (places, np.arange(len(places)))
        return maker.times(sparse.csc_matrix(ones, (buses, len(places))), flows)

    active = at_buses(data["at"], p) - v**2 * data["shunt"].real
    reactive = at_buses(data["at"], q) + v**2 * data["shunt"].imag
    apparent = []
    for i, j, own, other in ((starts, ends, "y_ff", "y_ft"), (ends, starts, "y_tt", "y_tf")):
        own, other, both, turn = data[own], data[other], v[i] * v[j], angle[i] - angle[j]
        cos, sin = maker.cos(turn), maker.sin(turn)
        real = v[i] ** 2 * own.real + both * (cos * other.real + sin * other.imag)
        imaginary = both * (sin * other.real - cos * other.imag) - v[i] ** 2 * own.imag
        active, reactive = active - at_buses(i, real), reactive - at_buses(i, imaginary)
        apparent.append(real**2 + imaginary**2)
    maker.limit("real", demand.real, active, demand.real)
    maker.limit("reactive", demand.imag, reactive, demand.imag)
    for end, squared in zip(("sent", "received"), apparent, strict=True):
        maker.limit(end, -np.inf, squared, data["rating"] ** 2)
    maker.limit("turn", data["angle_min"], angle[starts] - angle[ends], data["angle_max"])
    quadratic, linear, fixed = data["cost"].T
    cost = maker.sum(p**2 * quadratic + p * linear) + fixed.sum()
    return {"cost": cost, "loss": maker.sum(p) - demand.real.sum()}


class InCasadi:
    """``nlp`` and ``limits`` are what ``nlpsol`` and its solver take. ``symbols`` is by name."""

    def __init__(self, model, *arguments, kind="SX", **keywords):
        ca = self.ca = pytest.importorskip("casadi")
        self.sum, self.sin, self.cos, self.exp = ca.sum1, ca.sin, ca.cos, ca.exp
        self.kind, self.symbols, self.rows = getattr(ca, kind), {}, []
        self.limits = {key: np.empty(0) for key in ("lbx", "ubx", "x0", "lbg", "ubg")}
        objectives = model(self, *arguments, **keywords)
        parts = self.symbols.values(), objectives.values(), self.rows
        self.names = [*objectives]
        self.nlp = {key: ca.vertcat(*part) for key, part in zip("xfg", parts, strict=True)}

    def _extend(self, size, **values):
        for key, value in values.items():
            self.limits[key] = np.r_[self.limits[key], np.broadcast_to(value, size)]

    def variable(self, name, lower, upper, start):
        self._extend(len(start), lbx=lower, ubx=upper, x0=start)
        return self.symbols.setdefault(name, self.kind.sym(name, len(start)))

    def limit(self, name, lower, rows, upper):
        self._extend(rows.numel(), lbg=lower, ubg=upper)
        self.rows.append(rows)

    def times(self, matrix, vector):
        return self.ca.mtimes(self.ca.DM(sparse.csc_matrix(matrix)), vector)

    def each(self, scalar, count):
        return scalar

    def problem(self):
        return nq.Problem.from_casadi(self.nlp, names=self.names, **self.limits)

    def violation(self, x):
        """The most by which any of the rows of x misses a limit, by CasADi's own evaluation."""
        g = self.ca.Function("g", [self.nlp["x"]], [self.nlp["g"]]).map(len(x))(x.T).full().T
        sides = (("lbx", x, 1), ("ubx", x, -1), ("lbg", g, 1), ("ubg", g, -1))
        return max((sign * (self.limits[key] - v)).max(initial=0) for key, v, sign in sides)


class InPyomo:
    """``model`` is a ConcreteModel. Vectors are NumPy arrays of its expressions."""

    def __init__(self, model, *arguments, **keywords):
        pyo = self.pyo = pytest.importorskip("pyomo.environ")
        self.model, self.sum = pyo.ConcreteModel(), pyo.quicksum
        self.sin, self.cos, self.exp = (np.frompyfunc(f, 1, 1) for f in (pyo.sin, pyo.cos, pyo.exp))
        for name, expression in model(self, *arguments, **keywords).items():
            self.model.add_component(name, pyo.Objective(expr=expression))

    @staticmethod
    def _sides(lower, upper, size):
        sides = (np.broadcast_to(side, size).tolist() for side in (lower, upper))
        return [[None if abs(v) == np.inf else v for v in side] for side in sides]

    @staticmethod
    def _vector(items):
        vector = np.empty(len(items), object)
        for i, item in enumerate(items):
            vector[i] = item
        return vector

    def variable(self, name, lower, upper, start):
        low, high = self._sides(lower, upper, len(start))
        values = dict(enumerate(start.tolist()))
        variable = self.pyo.Var(values, bounds=lambda _, i: (low[i], high[i]), initialize=values)
        self.model.add_component(name, variable)
        return self._vector([*variable.values()])

    def limit(self, name, lower, rows, upper):
        low, high = self._sides(lower, upper, len(rows))
        rule = lambda _, i: (low[i], rows[i], high[i])  # noqa: E731
        self.model.add_component(name, self.pyo.Constraint(range(len(rows)), rule=rule))

    def times(self, matrix, vector):
        rows = sparse.lil_matrix(matrix)
        terms = (zip(*row, strict=True) for row in zip(rows.data, rows.rows, strict=True))
        return self._vector([self.sum(float(w) * vector[j] for w, j in row) for row in terms])

    def each(self, scalar, count):
        return self._vector([scalar] * count)

    def problem(self):
        return nq.Problem.from_pyomo(self.model)


class IpoptFront(NamedTuple):
    fun: np.ndarray
    x: np.ndarray
    seconds: float  # of the processor, with the making of one solver


def ipopt_front(made, count):
    """Find both ends from the model's start, then cap the second objective at even steps.

    Each point of the sweep starts from the last one's variables and multipliers.
    """
    ca, limits = made.ca, made.limits
    x, f, g = (made.nlp[key] for key in "xfg")
    weights, values = made.kind.sym("weights", 2), ca.Function("f", [x], [f])
    nlp = {"x": x, "p": weights, "f": ca.dot(weights, f), "g": ca.vertcat(g, f[1])}

    def solver(**options):
        options |= {"print_level": 0, "sb": "yes", "max_iter": 1000}
        quiet = {"print_time": False, "calc_lam_p": False}
        return ca.nlpsol("peer", "ipopt", nlp, {**quiet, "ipopt": options})

    pushes = (f"warm_start_{name}_push" for name in ("bound", "slack_bound", "mult_bound"))
    warm = solver(warm_start_init_point="yes", mu_init=1e-6, **dict.fromkeys(pushes, 1e-8))
    began = process_time()
    cold = solver(mu_strategy="adaptive")

    def solve(method, start, mix, cap=np.inf):
        guess = {f"{key}0": start[key] for key in ("x", "lam_x", "lam_g") if key in start}
        rows = {"lbg": np.r_[limits["lbg"], -np.inf], "ubg": np.r_[limits["ubg"], cap]}
        found = method(**guess, **rows, p=mix, lbx=limits["lbx"], ubx=limits["ubx"])
        found["F"] = values(found["x"]).full().ravel()
        return found if method.stats()["success"] else None

    ends = [solve(cold, {"x": limits["x0"]}, mix) for mix in np.eye(2)]
    unit = 100 / np.abs(ends[0]["F"] - ends[1]["F"])
    mixes = unit * [[1, 1e-4], [1e-4, 1]]
    first, last = (solve(cold, end, mix) or end for end, mix in zip(ends, mixes, strict=True))
    points = [first]
    for cap in np.linspace(first["F"][1], last["F"][1], count)[1:-1]:
        task = points[-1], unit * [1, 1e-6], cap
        if point := solve(warm, *task) or solve(cold, *task):
            points.append(point)
    points.append(last)
    seconds = process_time() - began
    solutions = np.array([point["x"].full().ravel() for point in points])
    return IpoptFront(np.array([point["F"] for point in points]), solutions, seconds)
