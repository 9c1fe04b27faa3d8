"""Quick functions that stand in for costly simulations, and the peers that are run on them."""

import time
import warnings
from functools import cache
from typing import Any, NamedTuple

import designs
import numpy as np
from models.simulations import Cantilever, share_of
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from scipy import optimize

import npqna_fast as nq

# A peer's point may break a constraint by this much.
FEASIBLE = 1e-6


class StandIn(NamedTuple):
    """``function`` returns m objectives, and then constraints that must not be positive."""

    function: Any
    m: int
    lower: Any
    upper: Any

    def problem(self):
        names = [f"y{k}" for k in range(len(self.function(np.array(self.upper, float))))]
        return nq.Problem.from_simulation(
            lambda design: dict(zip(names, self.function(design["x"]), strict=True)),
            {"x": (self.lower, self.upper)},
            names[: self.m],
            constraints=[f"{name} <= 0" for name in names[self.m :]],
        )

    def feasible(self, points):
        rows = np.array([self.function(np.array(x)) for x in points])
        return rows[(rows[:, self.m :] <= FEASIBLE).all(axis=1), : self.m]


def absorber(x):
    """A tuned mass damper: the motion of the main mass, against the damper's mass and stroke."""
    ratio, frequency, damping = x
    s = np.linspace(0.01, 3, 600) * 1j
    coupling = frequency * (frequency + 2 * damping * s)
    relative = s**2 / (s**2 + coupling)
    motion = 1 / (1 + 0.04 * s + s**2 + ratio * coupling * relative)
    main, stroke = (np.linalg.norm(v) / len(s) ** 0.5 for v in (motion, motion * relative))
    return np.array([main, 10 * ratio + stroke / 20])


ROTATION = np.linalg.qr(np.cos(np.outer(range(1, 7), range(2, 8)) ** 1.5))[0]


def bowls(x):
    first = np.arange(1, 7) @ (ROTATION @ (x - 0.25)) ** 2
    second = np.arange(6, 0, -1) @ ((x - 0.7) @ ROTATION) ** 2
    return np.sqrt([first + 0.1, second + 0.1])


def tube(x):
    """A rectangular tube's mass and sag, with limits on its stress and its walls' slenderness."""
    width, height, flange, web = x
    inner_width, inner_height = width - 2 * web, height - 2 * flange
    inertia = (width * height**3 - inner_width * inner_height**3) / 12
    ratios = np.array([31250 * height / inertia, height / (40 * web), width / (30 * flange)])
    area = width * height - inner_width * inner_height
    return np.array([0.0157 * area, 6.35e7 / inertia, *(ratios - 1)])


TEN_BARS = Cantilever(2, 1)


def truss(x):
    found = TEN_BARS.run({"area": x})
    return np.array([found["mass"], found["sag"], *(found["stress"] ** 2 - 1)])


def zdt1(x):
    distance = 1 + 9 * x[1:].mean()
    return np.array([x[0], distance - np.sqrt(x[0] * distance)])


def branin_currin(x):
    a, b = 15 * x[0] - 5, 15 * x[1]
    branin = (b - 5.1 * (a / (2 * np.pi)) ** 2 + 5 * a / np.pi - 6) ** 2
    branin += 10 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a)
    ratio = np.polyval([2300, 1900, 2092, 60], x[0]) / np.polyval([100, 500, 4, 20], x[0])
    return np.array([branin, ratio * (1 - np.exp(-0.5 / max(x[1], 1e-9)))])


def osy(x):
    a, b, c, d, e, f = x
    gain = 25 * (a - 2) ** 2 + (b - 2) ** 2 + (c - 1) ** 2 + (d - 4) ** 2 + (e - 1) ** 2
    linear = 2 - a - b, a + b - 6, b - a - 2, a - 3 * b - 2
    return np.array([-gain, x @ x, *linear, (c - 3) ** 2 + d - 4, 4 - (e - 3) ** 2 - f])


def tnk(x):
    wave = 1 + 0.1 * np.cos(16 * np.arctan2(*x))
    return np.array([*x, wave - x @ x, (x - 0.5) @ (x - 0.5) - 0.5])


OWN = {
    "absorber": StandIn(absorber, 2, [0.005, 0.5, 0.01], [0.2, 1.5, 0.5]),
    "bowls": StandIn(bowls, 2, [0] * 6, [1] * 6),
    "tube": StandIn(tube, 2, [30, 40, 2, 2], [200, 300, 12, 12]),
    "truss": StandIn(truss, 2, [0.1] * 10, [40] * 10),
    "ZDT1": StandIn(zdt1, 2, [0] * 8, [1] * 8),
    "Branin-Currin": StandIn(branin_currin, 2, [0, 0], [1, 1]),
    "OSY": StandIn(osy, 2, [0, 0, 1, 0, 1, 0], [10, 10, 5, 6, 5, 10]),
    "TNK": StandIn(tnk, 2, [0, 0], [np.pi] * 2),
}
NAMES = [*OWN, "RE21", "RE24", "RE34", "RCM04"]


@cache
def stand_in(name):
    if name in OWN:
        return OWN[name]
    design = designs.read(name)
    texts, box = design["objectives"] + design["inequalities"], (design["lower"], design["upper"])
    return StandIn(lambda x: designs.evaluate(texts, x)[0], len(design["objectives"]), *box)


@cache
def true_front(name):
    """A front from tens of thousands of evaluations, or from the formulas."""
    case = stand_in(name)
    if name not in OWN:
        return nq.pareto_front(designs.build(designs.read(name)), 200).fun
    count = len(case.function(np.array(case.upper, float))) - case.m
    rule = optimize.NonlinearConstraint(lambda x: case.function(x)[case.m :], -np.inf, [0] * count)
    problem = nq.Problem.from_function(
        lambda x: case.function(x)[: case.m],
        m=case.m,
        lower=case.lower,
        upper=case.upper,
        constraints=[rule] * bool(count),
    )
    with warnings.catch_warnings(action="ignore"):
        return nq.pareto_front(problem, 200, max_evals=40_000).fun


def share(name, points):
    """The hypervolume of the feasible ones among these designs, as a share of the true front's."""
    return share_of(stand_in(name).feasible(points), true_front(name))


def gp_sampler(case, evaluations, seed):
    """Return the objectives at GPSampler's feasible trials, and its processor time."""
    import optuna
    import torch

    torch.set_num_threads(1)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    points, constrained = [], len(case.function(np.array(case.upper, float))) > case.m

    def objective(trial):
        box = enumerate(zip(case.lower, case.upper, strict=True))
        points.append([trial.suggest_float(f"x{i}", *sides) for i, sides in box])
        values = case.function(np.array(points[-1])).tolist()
        trial.set_user_attr("constraints", values[case.m :])
        return values[: case.m]

    began = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        sampler = optuna.samplers.GPSampler(
            seed=seed,
            deterministic_objective=True,
            constraints_func=(lambda t: t.user_attrs["constraints"]) if constrained else None,
        )
        study = optuna.create_study(directions=["minimize"] * case.m, sampler=sampler)
        study.optimize(objective, evaluations)
    seconds = time.process_time() - began
    return case.feasible(points).tolist(), seconds


def nsga2(case, evaluations, seed):
    """Return the designs on the last front of pymoo's NSGA-II, with 100 or 50 to a generation."""
    count = len(case.function(np.array(case.upper, float))) - case.m

    class Wrapped(Problem):
        def _evaluate(self, x, out):
            rows = np.array([case.function(point) for point in x])
            out["F"], out["G"] = rows[:, : case.m], rows[:, case.m :]

    box = {"xl": np.array(case.lower, float), "xu": np.array(case.upper, float)}
    problem = Wrapped(len(case.lower), case.m, count, **box)
    algorithm = NSGA2(100 if evaluations > 2000 else 50)
    return minimize(problem, algorithm, ("n_eval", evaluations), seed=seed).pop.get("X").tolist()


def slsqp_sweep(truss, points, gradients):
    """Return a front by ε-constraints on the sag, each solve warm, and the designs that it ran."""
    runs, slopes = {}, {}

    def rows(function, known, z):
        if (key := z.tobytes()) not in known:
            found = function({"area": 10 * z})
            known[key] = np.concatenate([[found["mass"], found["sag"]], found["stress"]])
        return known[key]

    def value(z):
        return rows(truss.run, runs, z)

    def slope(z):
        return 10 * rows(truss.jac, slopes, z)

    def signed(y, cap):
        return np.concatenate([y[2:], -y[2:], -y[1:2] / cap])

    start = np.ones(truss.n)
    units = value(start)[:2] / 10

    def solve(j, z, cap=1e3):
        rule = {"type": "ineq", "fun": lambda z: 1 + signed(value(z), cap)}
        rule |= {"jac": lambda z: signed(slope(z), cap)} if gradients else {}
        return optimize.minimize(
            lambda z: value(z)[j] / units[j],
            z,
            method="SLSQP",
            jac=(lambda z: slope(z)[j] / units[j]) if gradients else None,
            bounds=optimize.Bounds(0.01, 4),
            constraints=rule,
            options={"maxiter": 300},
        ).x

    found, stiffest = [solve(0, start)], solve(1, start)
    for cap in np.geomspace(value(found[0])[1], value(stiffest)[1], points)[1:-1]:
        found.append(solve(0, found[-1], cap))
    values = np.array([value(z) for z in [*found, stiffest]])
    assert abs(values[:, 2:]).max() < 1 + 1e-4
    return values[:, :2], len(runs)
