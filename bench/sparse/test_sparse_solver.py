"""The sparse solver: models against IPOPT, convex problems against Clarabel, and size."""

import os
import tracemalloc
from pathlib import Path

import engineering
import moocore
import numpy as np
import pytest
from front_tools import normalise
from models.large_convex import MODELS, weighted_minima
from scipy import io, sparse
from scipy.optimize import LinearConstraint

import npqna_fast as nq

GRIDS = "57_ieee 118_ieee 162_ieee_dtc 300_ieee 588_sdet 1354_pegase 2869_pegase".split()  # noqa: SIM905
SIZES = {
    "oscillator": (100, 1000, 4000),
    "crane": (100, 600),
    "reactor": (200, 2000),
    "heating": (15, 40, 77),
    "power_flow": [f"case{name}" for name in GRIDS],
}
CONVEX = {
    "drawdown at risk": (1000,),
    "largest drawdown": (1000,),
    "factor portfolio": (1000,),
    "turnover cap": (1000,),
    "tracking error": (1000,),
    "market impact": (1000,),
    "tracking error and turnover": (1000,),
    "many periods": (100, 12),
    "trend filter": (8000,),
    "entropy": (2000,),
}


@pytest.mark.benchmark(group="100 points of a sparse model, with its reading")
@pytest.mark.parametrize(("model", "size"), [(k, v) for k, sizes in SIZES.items() for v in sizes])
def test_models(race, model, size):
    if not race.timed and size != SIZES[model][0]:
        pytest.skip("one size shows that it runs")
    made, count = engineering.InCasadi(getattr(engineering, model), size), 100 if race.timed else 10
    front = race.ours(lambda: nq.pareto_front(made.problem(), count), once=True)
    peer = race.peer(
        "IPOPT, with both its solvers made", lambda: engineering.ipopt_front(made, count)
    )
    both = np.vstack([front.fun, peer.fun])
    ours, theirs = (
        moocore.hypervolume(normalise(fun, both), ref=[1.1, 1.1]) for fun in (front.fun, peer.fun)
    )
    race.note(n=front.x.shape[1], ratio=peer.seconds / race.seconds, hypervolume=ours / theirs)
    assert len(front) == count
    assert made.violation(front.x) < 1e-6
    assert ours > (0.998 if race.timed else 0.97) * theirs
    if model == "power_flow":
        cost = engineering.grid(size)["published_cost"]
        assert front.fun[:, 0].min() == pytest.approx(cost, rel=6e-5)


@pytest.mark.benchmark(group="20 points of a control problem")
@pytest.mark.parametrize("n", [10_000, 100_000])
def test_size(race, n):
    made = engineering.InCasadi(engineering.oscillator, n // (3 if race.timed else 300))
    front = race.ours(lambda: nq.pareto_front(made.problem(), 20), once=True)
    tracemalloc.start()
    nq.pareto_front(made.problem(), 20)
    race.note(python_megabytes=tracemalloc.get_traced_memory()[1] >> 20, evaluations=front.nfev)
    tracemalloc.stop()
    assert len(front) == 20
    assert made.violation(front.x) < 1e-6


@pytest.mark.benchmark(group="20 points of a large convex problem")
@pytest.mark.parametrize("name", CONVEX)
def test_convex(race, name):
    """CVXPY compiles once, untimed, and Clarabel gets the weights at which our points are least."""
    size, *rest = CONVEX[name]
    model = MODELS[name](size if race.timed else 200 // max([1, *rest]), *rest)
    count = 20 if race.timed else 4
    front = race.ours(lambda: nq.pareto_front(model.problem(), count), once=True)
    weights = front.weights / (front.weights @ np.ptp(front.fun, axis=0))[:, None]
    minima = weighted_minima(model)
    least = race.peer("CVXPY + Clarabel", lambda: minima(weights))
    race.note(solver=front.log[0].solver, bound=front.error_bound)
    assert len(front) == count
    assert model.violation(front.x) < 1e-6
    assert ((weights * front.fun).sum(axis=1) - least).max() < 1e-4


def clarabels_least(P, q, A, lower, upper):
    clarabel = pytest.importorskip("clarabel")
    equal, settings = lower == upper, clarabel.DefaultSettings()
    above, below = ~equal & (upper < np.inf), ~equal & (lower > -np.inf)
    settings.verbose = False
    cones = clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(above.sum() + below.sum())
    rows = sparse.csc_matrix(sparse.vstack([A[equal], A[above], -A[below]]))
    limits = np.concatenate([upper[equal], upper[above], -lower[below]])
    upper_half = sparse.csc_matrix(sparse.triu(P))
    return clarabel.DefaultSolver(upper_half, q, rows, limits, [*cones], settings).solve().obj_val


def quadratic_programs():
    folder = Path(os.environ.get("NPQNA_DATA", ""), "maros-meszaros")
    paths = sorted(folder.glob("*.mat"))
    return [path for path in paths if {k: v for k, v, _ in io.whosmat(path)}["P"][0] <= 500]


@pytest.mark.benchmark(group="Maros and Mészáros's quadratic programs, with their reading")
@pytest.mark.parametrize("path", quadratic_programs(), ids=lambda path: path.stem)
def test_quadratic_programs(race, path):
    data = io.loadmat(path)
    P, A = (sparse.csr_array(data[key].astype(float)) for key in "PA")
    q, lower, upper = (data[key].ravel().astype(float) for key in "qlu")
    lower[lower < -9e19], upper[upper > 9e19], n = -np.inf, np.inf, len(q)

    def solve():
        rows = [LinearConstraint(A[:-n], lower[:-n], upper[:-n])] if A.shape[0] > n else []
        box = {"lower": lower[-n:], "upper": upper[-n:]}
        return nq.minimize(nq.Problem(nq.Quadratic(P, q), constraints=rows, **box), np.zeros(n))

    result = race.ours(solve)
    least = race.peer("Clarabel", lambda: clarabels_least(P, q, A, lower, upper))
    race.note(n=n, iterations=result.nit)
    assert result.success
    assert np.maximum(lower - A @ result.x, A @ result.x - upper).max() < 1e-6
    assert result.fun[0] < least + 1e-6 * max(abs(least), 1)
