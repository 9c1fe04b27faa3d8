"""Small CUTEst problems with nonlinear constraints, from their standard starts, beside SLSQP."""

import warnings
from collections import Counter

import cutest
import pytest
from scipy.optimize import Bounds, minimize

import npqna_fast as nq

MOST_ITERATIONS = 10_000  # our default


def ours(case):
    try:
        result = nq.minimize(case.problem(), case.x0)
    except ValueError:  # the linear constraints conflict
        return nq.Status.INFEASIBLE, case.x0
    return result.status, result.x


def slsqp(case):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return minimize(
            lambda x: case.expand(x)[:2],
            case.x0,
            jac=True,
            method="SLSQP",
            bounds=Bounds(case.lower, case.upper),
            constraints=case.constraints(),
            options={"maxiter": MOST_ITERATIONS, "ftol": 1e-10},
        ).x


@pytest.mark.benchmark(group="CUTEst, up to 50 variables and 200 constraints, per problem")
def test_cutest(race):
    """Both get first derivatives. A problem is solved if the optimality conditions hold."""
    names = cutest.names() if race.timed else ["HS71", "READING9", "TENBARS1"]
    cases = [cutest.Cutest(cutest.read(name)) for name in names]
    ends = race.ours(lambda: [*map(ours, cases)], per=len(cases), once=True)
    theirs = race.peer("SLSQP", lambda: [*map(slsqp, cases)], per=len(cases))
    verdicts = Counter(status.name for status, _ in ends)
    race.note(
        problems=len(cases),
        **verdicts,
        SLSQP_solved=sum(case.is_solved(x) for case, x in zip(cases, theirs, strict=True)),
    )
    for name, case, (status, x) in zip(names, cases, ends, strict=True):
        assert status != nq.Status.CONVERGED or case.is_solved(x), name
    assert verdicts["CONVERGED"] >= 0.97 * len(cases)
