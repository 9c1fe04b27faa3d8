"""Every solver keeps the contract of solver/contract.py. A new one joins ``CASES``."""

import signal
import time

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import npqna_fast as nq
from npqna_fast.model.problem import program_of
from npqna_fast.solver.choose import choose
from npqna_fast.solver.contract import NO_LIMITS, Batch, Limits, Solved
from npqna_fast.solver.fallback import Fallback
from npqna_fast.solver.npqna.solver import Npqna


def smooth():
    return nq.Problem(["exp(x1) + x1^4 + x2^2", "(x1 - 2)^4 + (x2 - 1)^2"], lower=-3, upper=3)


def mixed():
    variables = {"a": (-3, 3), "k": nq.Integer(-3, 3)}
    return nq.Problem(["exp(a*k/4) + a^4", "(a - 2)^4 + k^2"], variables=variables)


def groups():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(60, 120))
    objectives = [nq.LeastSquares(A, A[:, :6].sum(axis=1)), nq.GroupL2(np.arange(120) // 3)]
    return nq.Problem(objectives, lower=-3, upper=3)


def tails():
    R = np.random.default_rng(0).normal(size=(1500, 20))
    objectives = [nq.CVaR(R), nq.Quadratic(np.diag(np.arange(1.0, 21)), R[0])]
    return nq.Problem(objectives, lower=0, upper=1, constraints=LinearConstraint(np.ones(20), 1, 1))


def chain():
    steps = np.diff(np.eye(80), axis=0)
    objectives = [nq.LeastSquares(np.eye(80), np.sin(np.arange(80))), nq.L1(1, steps)]
    return nq.Problem(objectives, lower=-3, upper=3, constraints=LinearConstraint(steps, -0.5, 0.5))


def polytope():
    rows = np.abs(np.random.default_rng(0).normal(size=(12, 6)))
    objectives = [nq.Linear(-rows[0]), nq.L1(offset=-rows[1])]
    return nq.Problem(objectives, lower=-3, upper=3, constraints=LinearConstraint(rows[2:], -9, 4))


def convex_integers():
    variables = {"a": (-3, 3), "k": nq.Integer(-3, 3)}
    return nq.Problem(["(a + 1)^4 + (k - a)^2", "(a - 2)^2 + (k - 2.4)^2"], variables=variables)


def cones():
    cp = pytest.importorskip("cvxpy")
    x = cp.Variable(4, bounds=[-3, 3])
    goals = [cp.log_sum_exp(x) + cp.sum_squares(x), cp.pnorm(x - np.arange(4) / 2, 3)]
    return nq.Problem.from_cvxpy([*map(cp.Minimize, goals)])


# By the name in its traits, a problem with two objectives and a box for which each is chosen.
CASES = {
    "NPQNA": smooth,
    "NPQNA with the discrete variables held": mixed,
    "HiGHS": polytope,
    "branch and bound on NPQNA": convex_integers,
    "proximal Newton": groups,
    "dense interior point": tails,
    "sparse interior point": chain,
    "Clarabel": cones,
}
SHARES = np.linspace(0.15, 0.85, 6)


@pytest.fixture(params=CASES)
def solver(request):
    chosen = choose(program_of(CASES[request.param]()), nq.Options())
    assert chosen.solver.traits.name == request.param
    assert chosen.reason
    return chosen.solver


def starts_of(solver, count, seed=0):
    program = solver.program
    lower, upper = program.lower.clip(min=-10), program.upper.clip(max=10)
    return np.random.default_rng(seed).uniform(lower, upper, (count, program.n))


def sums(solver, shares=SHARES, **keywords):
    mix = np.column_stack([shares, 1 - shares])[:, None].copy()
    starts = starts_of(solver, 1).repeat(len(shares), axis=0)
    return Batch(starts, mix, np.zeros((len(shares), 1)), **keywords)


def solved(solver, batch, limits=NO_LIMITS):
    out = Solved.blank(len(batch.starts), solver.program)
    solver.solve(batch, limits, out)
    assert out.done.all()
    return out


@pytest.mark.parametrize("warm", [False, True])
def test_each_row_answers_its_own_request(solver, warm):
    batch = sums(solver, SHARES[[3, 0, 5, 1, 4, 2]], warm=warm)
    rows = solved(solver, batch).rows
    assert not rows["status"].any()
    np.testing.assert_allclose(rows["fun"], solver.program.values(rows["x"], 2), atol=1e-9)
    np.testing.assert_allclose(rows["weights"], batch.mix[:, 0], atol=1e-6)
    table = batch.mix[:, 0] @ rows["fun"].T
    assert (table.diagonal() <= table.min(axis=1) + 1e-6).all()


def test_a_batchs_results_depend_on_that_batch_alone(solver):
    first = solved(solver, sums(solver, warm=True)).rows
    solved(solver, sums(solver, 1 - SHARES / 2, warm=True))
    np.testing.assert_array_equal(solved(solver, sums(solver, warm=True)).rows["x"], first["x"])


def test_a_row_that_follows_starts_from_the_one_before(solver):
    batch = sums(solver, SHARES[[2, 2]], warm=True, follows=np.array([False, True]))
    batch.starts[1] = starts_of(solver, 1, seed=1)[0]
    rows = solved(solver, batch).rows
    np.testing.assert_allclose(rows["fun"][1], rows["fun"][0], rtol=1e-5, atol=1e-7)
    assert rows["nfev"][1] <= rows["nfev"][0]


def test_a_minimax_ends_on_its_ray(solver):
    one, other = solved(solver, sums(solver, SHARES[[0, -1]])).rows["fun"]
    span, middle = np.abs(one - other), (one + other) / 2
    batch = Batch(starts_of(solver, 1), np.diag(1 / span)[None], (middle / span)[None])
    rises = (solved(solver, batch).rows["fun"][0] - middle) / span
    assert rises.max() < 1e-6
    assert rises[0] == pytest.approx(rises[1], abs=1e-4) or solver.program.discrete


def test_certificates_hold(solver):
    out = solved(solver, sums(solver))
    x, fun, weights = (out.rows[key] for key in ("x", "fun", "weights"))
    slack, residual = out.certificates.T
    distances = np.linalg.norm(x[:, None] - x, axis=2)
    floors = ((weights * fun).sum(axis=1) - slack)[:, None] - residual[:, None] * distances
    assert (weights @ fun.T >= floors - 1e-12 * np.abs(fun).max()).all()
    assert slack.max() < 1e-4 * np.ptp(fun, axis=0).max()


def test_evaluations_stay_within_their_limits(solver):
    needed = solved(solver, sums(solver)).rows["nfev"]
    for limit in (int(needed.sum()) // 3, 3):
        rows = solved(solver, sums(solver), Limits(evaluations=limit)).rows
        assert rows["nfev"].sum() <= limit
        assert set(rows["status"]) <= {0, nq.Status.STOPPED}
    assert rows["status"].any()
    rows = solved(solver, sums(solver), Limits(each=1)).rows
    assert rows["nfev"].max() <= 1


def test_nothing_is_solved_past_the_deadline(solver):
    rows = solved(solver, sums(solver), Limits(deadline=time.time() - 1)).rows
    assert (rows["status"] == nq.Status.STOPPED).all()


def test_an_interruption_keeps_what_is_done(solver):
    many = sums(solver, np.resize(SHARES, 20_000 if solver.traits.costly else 400_000))
    out = Solved.blank(len(many.starts), solver.program)

    def interrupt(*_):
        if out.done.any():
            signal.setitimer(signal.ITIMER_PROF, 0)
            raise KeyboardInterrupt

    before = signal.signal(signal.SIGPROF, interrupt)
    signal.setitimer(signal.ITIMER_PROF, 0.01, 0.01)
    try:
        with pytest.raises(KeyboardInterrupt):
            solver.solve(many, NO_LIMITS, out)
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)
    assert 0 < out.done.sum() < len(many.starts)
    x, fun = out.rows["x"][out.done], out.rows["fun"][out.done]
    np.testing.assert_allclose(fun, solver.program.values(x, 2), atol=1e-9)
    assert not solved(solver, sums(solver)).rows["status"].any()


def test_a_descent_depends_on_its_start_alone(solver):
    starts, out = solver.project(starts_of(solver, 3)), Solved.blank(3, solver.program)
    solver.descend(starts, NO_LIMITS, out)
    assert not out.rows["status"].any()
    before = solver.program.values(starts, 2)
    assert (out.rows["fun"] <= before + 1e-7 * (1 + np.abs(before))).all()
    for row in (2, 0):
        for one, other in zip(solver.minimize(starts[row], None), out.ending(row), strict=True):
            np.testing.assert_array_equal(one, other)


def test_descents_heed_their_limits(solver):
    starts, out = starts_of(solver, 4), Solved.blank(4, solver.program)
    solver.descend(starts, Limits(pause=0), out)
    assert out.done[0]
    assert (np.diff(out.done.astype(int)) <= 0).all()
    out = Solved.blank(4, solver.program)
    solver.descend(starts, Limits(evaluations=2), out)
    assert out.done.all()
    assert out.rows["nfev"].sum() <= 2


def test_a_second_solver_finishes_what_the_first_gives_up():
    program = program_of(smooth())
    hasty, patient = (Npqna(program, nq.Options(max_iter=most)) for most in (2, 100))
    alone, both = (solved(s, sums(s)) for s in (hasty, Fallback(hasty, lambda: patient)))
    assert alone.rows["status"].all()
    assert both.fallbacks == {"NPQNA": len(SHARES)}
    assert (both.rows["nfev"] > alone.rows["nfev"]).all()
    np.testing.assert_allclose(both.rows["x"], solved(patient, sums(patient)).rows["x"], atol=1e-5)
