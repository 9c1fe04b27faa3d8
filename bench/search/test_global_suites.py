"""Rugged, constrained and many-objective functions, beside the better of two of pymoo's methods.

Each peer runs once, and each of our seeds is set against that run. A case is lost if our
hypervolume is over 1% below the peer's. The peers take ten minutes: set
NPQNA_PEER_CACHE to keep them.
"""

import os
import warnings

import global_suites
import numpy as np
import pytest

import npqna_fast as nq

SEEDS = range(int(os.environ.get("NPQNA_SUITE_SEEDS", "3")))
# Another number gives other instances of COCO and DAS-CMOP, and other runs of the peers.
INSTANCE = int(os.environ.get("NPQNA_SUITE_INSTANCE", "1"))
SUITES = {
    "constrained": global_suites.CONSTRAINED,
    "UF": global_suites.UF,
    "5 and 8 objectives": global_suites.MANY,
}


def our_front(name, budget, seed):
    """Return its values, checked against the problem itself."""
    twin = global_suites.black_box(name, INSTANCE)
    with warnings.catch_warnings(action="ignore"):
        try:
            problem = nq.Problem.from_pymoo(twin)
            front = nq.pareto_front(problem, global_suites.POINTS, max_evals=budget, seed=seed)
        except ValueError as error:
            assert "infeasible" in str(error) or "found no point" in str(error)
            return np.empty((0, twin.n_obj))
        true, violations = twin.evaluate(front.x, return_values_of=["F", "G"])
    np.testing.assert_allclose(front.fun, true, rtol=1e-7, atol=1e-9)
    assert violations is None or np.max(violations, initial=0) <= 1e-6
    assert front.nfev <= budget
    return true


def contest(race, budgets, peers):
    """``budgets`` has each problem's. ``peers(name)`` returns the peers' fronts."""

    def solve(seed):
        return [our_front(name, budget, seed) for name, budget in budgets.items()]

    runs = [race.ours(lambda: solve(0), once=True), *map(solve, SEEDS[1:] if race.timed else ())]
    ratios = np.empty((len(runs), len(budgets)))
    for column, name in enumerate(budgets):
        theirs = peers(name)
        for row, run in enumerate(runs):
            ours, *others = global_suites.hypervolumes([run[column], *theirs])
            ratios[row, column] = (ours + 1e-9) / (max(others) + 1e-9)
    lost = ratios < 0.99
    race.note(
        lost=f"{', '.join(map(str, lost.sum(axis=1)))} of {len(budgets)}",
        won=", ".join(map(str, (ratios > 1.01).sum(axis=1))),
        median_ratio=f"{np.median(ratios):.3f}",
        least=f"{ratios.min():.2f}",
        mostly_lost=" ".join(np.array(list(budgets))[lost.mean(axis=0) > 0.5]),
    )


@pytest.mark.benchmark(group="bbob-biobj, against the better of NSGA-II and MOEA/D")
@pytest.mark.parametrize("n", [5, 10, 20])
@pytest.mark.parametrize("each", [100, 1000], ids=["100n", "1000n"])
def test_rugged(race, each, n):
    pytest.importorskip("cocoex")
    if not race.timed and (each, n) != (100, 5):
        pytest.skip("the smallest case tries the same code")
    names = [name for name in global_suites.COCO if name.endswith(f"-{n}")]
    marks = (100 * n, 1000 * n) if race.timed else (200,)

    def peers(name):
        runs = (global_suites.peer_fronts(p, name, marks, INSTANCE) for p in ("NSGA-II", "MOEAD"))
        return [run[each > 100] for run in runs]

    contest(
        race,
        dict.fromkeys(names if race.timed else names[:1], each * n if race.timed else 1300),
        peers,
    )


@pytest.mark.benchmark(group="20,000 evaluations, against the better of NSGA-II and NSGA-III")
@pytest.mark.parametrize("suite", SUITES)
def test_constrained_and_many(race, suite):
    if suite == "UF":
        pytest.importorskip("pygmo")
    names, budget = (SUITES[suite], 20_000) if race.timed else (SUITES[suite][:1], 2100)

    def peers(name):
        methods = "NSGA-II", "NSGA-III"
        return [global_suites.peer_fronts(p, name, (budget,), INSTANCE)[0] for p in methods]

    contest(race, dict.fromkeys(names, budget), peers)
