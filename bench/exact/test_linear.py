"""Exact fronts of linear and integer programs, and of portfolios with few assets."""

import os
import warnings
from pathlib import Path

import numpy as np
import pytest
from models import linear
from orlib import Portfolio
from scipy.optimize import LinearConstraint

import npqna_fast as nq

MODELS = [
    *(("energy", hours) for hours in (168, 1000, 8760)),
    *(("transport", *size) for size in ((20, 100), (60, 600))),
    *(("siting", *size) for size in ((10, 30), (15, 50))),
    *(("commitment", *size) for size in ((5, 12), (8, 24))),
    *(("knapsack", items) for items in (100, 500)),
]
SMALL = {"energy": (48,), "transport": (4, 9), "siting": (3, 6), "commitment": (3, 4)}
PUBLISHED = ["2KP50-11", "2KP50-50", "2KP100-50"]
PUBLISHED += [f"sppnw{number:02}" for number in (8, 10, 12, 25, 41, 43)]
ASSETS, LEAST = 10, 0.01


@pytest.mark.benchmark(group="20 points of linear and mixed-integer models")
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("case", MODELS, ids=lambda case: "-".join(map(str, case)))
def test_against_a_sweep(race, case, seed):
    name, *size = case
    if not race.timed and (seed or case != next(c for c in MODELS if c[0] == name)):
        pytest.skip("an untimed run takes one small model of each kind")
    model = getattr(linear, name)(*(size if race.timed else SMALL.get(name, (25,))), seed=seed)
    slow = bool(np.any(model.whole)) or model.costs.shape[1] > 10_000
    front = race.ours(lambda: nq.pareto_front(model.problem(), 20), once=slow)
    swept = race.peer("HiGHS sweep", lambda: linear.PlainHighs(model).sweep(20))
    race.note(solves=front.nfev)
    span = np.ptp(swept, axis=0) + 1e-9
    assert front.converged.all() and model.violation(front.x) < 1e-6
    assert (np.abs(front.fun.min(axis=0) - swept.min(axis=0)) <= 1e-4 * span).all()
    if len(front) > 1:
        assert ((front.fun[:, None] - swept) / span).min(axis=2).max() < 1e-4
    if len(front) > 2 and model.costs.shape[1] < 10_000:  # each check is two more solves
        rows = [0, len(front) // 2, -1]
        assert linear.PlainHighs(model).shortfall(front.fun[rows]) < 1e-4


@pytest.mark.benchmark(group="Every point of vOptLib's integer programs")
@pytest.mark.parametrize("name", PUBLISHED)
def test_published(race, name):
    path = Path(os.environ.get("NPQNA_DATA", "")) / "integer" / f"{name}.mop"
    if not path.exists() or not (race.timed or name == "sppnw41"):
        pytest.skip("it needs the folder integer/ of NPQNA_DATA, and a timed run")
    front = race.ours(lambda: nq.pareto_front(nq.Problem.from_file(path), "all"), once=True)
    race.note(points=len(front), solves=front.nfev)
    assert sorted(front.fun.tolist()) == sorted(np.loadtxt(path.with_suffix(".front")).tolist())


def least_variance(data, level, seconds):
    """Return the least variance that SCIP finds at a return, with the usual 0s and 1s."""
    scip = pytest.importorskip("pyscipopt")
    model, root = scip.Model(), np.linalg.cholesky(data.cov / data.variances[0])
    model.hideOutput()
    model.setParams({"limits/time": seconds, "limits/gap": 1e-4, "timing/clocktype": 1})
    x = [model.addVar(ub=1) for _ in range(data.n)]
    held = [model.addVar(vtype="B") for _ in x]
    factors, variance = [model.addVar(lb=None) for _ in x], model.addVar(obj=1)

    def weighted(weights):
        return scip.quicksum(weight * share for weight, share in zip(weights, x, strict=True))

    for share, z, factor, loadings in zip(x, held, factors, root.T, strict=True):
        model.addConss([share <= z, share >= LEAST * z, factor == weighted(loadings)])
    model.addConss([scip.quicksum(x) == 1, scip.quicksum(held) <= ASSETS])
    model.addCons(weighted(data.mean / data.returns[-1]) >= level / data.returns[-1])
    model.addCons(scip.quicksum(factor * factor for factor in factors) <= variance)
    model.optimize()
    shares = np.array([model.getVal(share) for share in x])
    return shares @ data.cov @ shares


@pytest.mark.benchmark(group="50 portfolios of at most 10 assets")
@pytest.mark.parametrize("number", [1, 2, 5])
def test_cardinality(race, number):
    if not race.timed and number > 1:
        pytest.skip("an untimed run takes the smallest")
    data = Portfolio(number)

    def solve():
        constraints = [LinearConstraint(np.ones(data.n), 1, 1), nq.Cardinality(ASSETS, LEAST)]
        objectives = [nq.Quadratic(2 * data.cov), nq.Linear(data.mean)]
        problem = nq.Problem(objectives, maximize=1, lower=0, upper=1, constraints=constraints)
        with warnings.catch_warnings(action="ignore"):  # of the points that are not proved
            return nq.pareto_front(problem, 50, max_time=20)

    front = race.ours(solve, once=True)
    assert len(front) == 50 and np.count_nonzero(front.x, axis=1).max() <= ASSETS
    assert front.x[front.x != 0].min() >= LEAST
    # The points of least risk hold the most assets, and are the hard ones.
    checked = front.fun[[1, 6, 15] if race.timed else [15]]
    excess = max(v / least_variance(data, level, 10) - 1 for v, level in checked)
    race.note(proved=int(front.converged.sum()), above_SCIP=f"{excess:.1e}")
    assert excess < 2e-3
