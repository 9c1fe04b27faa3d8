"""Large convex problems with kinks, tails and norms, against Clarabel."""

import numpy as np
import pytest
from front_tools import assert_clean, gap_ratio
from models.large_convex import MODELS, weighted_minima

import npqna_fast as nq
from npqna_fast.solver import choose

SMALL = {
    "drawdown at risk": (200,),
    "largest drawdown": (200,),
    "factor portfolio": (240,),
    "turnover cap": (240,),
    "tracking error": (240,),
    "market impact": (240,),
    "tracking error and turnover": (240,),
    "many periods": (70, 4),
    "entropy": (200,),
}


@pytest.mark.parametrize("name", SMALL)
def test_the_points_are_optimal_and_the_bound_holds(name, monkeypatch):
    monkeypatch.setattr(choose, "by_highs", lambda *_: None)  # which would take the drawdowns
    model = MODELS[name](*SMALL[name], seed=1)
    front = nq.pareto_front(problem := model.problem(), 12)
    assert front.log[0].solver == "sparse interior point"
    assert (len(front), list(front.doubts)) == (12, [])
    assert_clean(front, problem)
    assert model.violation(front.x) < 1e-7
    assert problem.m > 2 or gap_ratio(front.fun) < 1.3
    span = np.ptp(front.fun, axis=0)
    own = front.weights[1:-1:3]
    others = np.random.default_rng(0).dirichlet(np.ones(problem.m), 4) / span
    weights = np.vstack([own, np.diag(1 / span), others])
    weights /= (weights @ span)[:, None]
    gaps = (weights @ front.fun.T).min(axis=1) - weighted_minima(model)(weights)
    assert gaps.min() > -1e-6
    assert gaps[: len(own) + problem.m].max() < 2e-5
    assert gaps.max() <= front.error_bound < (0.02 if problem.m == 2 else 0.3)


def test_points_are_added_until_the_error_is_met():
    front = nq.pareto_front(MODELS["turnover cap"](200).problem(), 5, error=2e-3)
    assert len(front) > 5
    assert front.error_bound <= 2e-3


def test_objectives_with_a_common_minimiser_give_one_point():
    n = 80
    steps = [f"x{i + 1} - x{i} <= 1" for i in range(1, n)]
    objectives = [nq.LeastSquares(np.eye(n), np.ones(n)), nq.L2(1, np.eye(n), np.ones(n))]
    front = nq.pareto_front(nq.Problem(objectives, constraints=steps), 10)
    assert (len(front), front.log[0].solver) == (1, "sparse interior point")
    np.testing.assert_allclose(front.x, 1, atol=1e-5)
