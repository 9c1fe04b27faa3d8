"""The Lagrangian's exact Hessian: its entries, when it is chosen, and what it does for solves."""

import designs
import numpy as np
import pytest
from power_designs import HARMONICS, inverter
from scipy.optimize import NonlinearConstraint, minimize

import npqna_fast as nq
from npqna_fast.model.problem import program_of
from npqna_fast.solver.npqna.curvature import choice
from npqna_fast.solver.npqna.curvature.lagrangian import Lagrangian
from npqna_fast.terms.formula.rows import gather

UNARY = ["sin({})", "cos({})", "tanh({})", "({})^2", "atan({})^3", "exp(sin({}))", "abs({})"]
BINARY = [
    *("({})*({})", "({})/(2 + ({})^2)", "hypot({}, {} + 9)", "max({}, {})", "atan2({}, 9 + {})"),
    *("(2 + sin({}))^cos({})", "where(x1 < 0, {}, {})", "({0})*sin({0} + {1})"),
]


def expression(rng, n, depth):
    if not depth:
        return f"({rng.normal():.3f}*x{rng.integers(n) + 1} + {rng.integers(2)})"
    if rng.random() < 0.3:
        terms = [
            expression(rng, n, rng.integers(min(depth, 2))) for _ in range(rng.integers(n) + 2)
        ]
        return " + ".join(f"{rng.normal():.3f}*({term})" for term in terms)
    form = str(rng.choice(UNARY + BINARY))
    return form.format(*(expression(rng, n, depth - 1) for _ in range(2)))


@pytest.mark.parametrize("seed", range(40))
def test_the_dense_hessian_is_the_sparse_one(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.choice([1, 3, 12, 30]))
    shared = expression(rng, n, 2)
    texts = [f"{expression(rng, n, 3)} + ({shared})*x1 + {shared}" for _ in range(3)]
    tapes, _ = gather([nq.Formula(text) + 0.0 for text in texts], n, kinks=True)
    dense, sparse = Lagrangian(n, tapes), tapes.kernel(n)
    for weights in rng.normal(size=(3, 3)) * (1 - np.eye(3)):
        x, expected = rng.normal(size=n), np.zeros((n, n))
        expected[sparse.hessian_rows, sparse.hessian_columns] = sparse.expand(x, weights)[2]
        expected += np.triu(expected, 1).T
        assert np.abs(dense.at(x, weights) - expected).max() <= 1e-10 * (1 + abs(expected).max())


def valley(n, more=()):
    """Rosenbrock's chain, inside a ball that cuts off its minimum."""
    chain = " + ".join(f"100*(x{i + 1} - x{i}^2)^2 + (1 - x{i})^2" for i in range(1, n))
    ball = " + ".join(f"x{i}^2" for i in range(1, n + 1)) + f" <= {n / 3}"
    return nq.Problem([chain], constraints=[ball, *more], lower=-2, upper=2)


def is_chosen(problem):
    return choice.plan_hessians(program_of(problem).model()) is not None


def test_it_is_chosen_where_it_pays():
    assert is_chosen(valley(12))
    assert is_chosen(valley(60))
    assert is_chosen(designs.build(inverter(12, 2, 0)))
    assert not is_chosen(valley(6))
    assert not is_chosen(valley(300))
    assert not is_chosen(valley(12, more=[f"x{i}*x{i + 1} == 0.2" for i in (1, 3, 5)]))
    assert not is_chosen(valley(12, more=[NonlinearConstraint(np.prod, -1, 1)]))


@pytest.fixture
def by_bfgs(monkeypatch):
    def run(solve):
        with monkeypatch.context() as patch:
            patch.setattr(choice, "plan_hessians", lambda model: None)
            return solve()

    return run


@pytest.mark.parametrize("engine", ["active-set", "osqp"])
@pytest.mark.parametrize("n", [12, 50])
def test_it_finds_the_same_minimum_in_fewer_steps(by_bfgs, n, engine):
    def solve():
        return nq.minimize(valley(n), np.zeros(n), qp_solver=engine)

    exact, learnt = solve(), by_bfgs(solve)
    assert exact.success
    assert exact.x == pytest.approx(learnt.x, abs=1e-4)
    assert exact.nit < 0.7 * learnt.nit


@pytest.mark.parametrize("options", [{"scaling": False}, {"method": "pqna"}, {"method": "npga"}])
def test_the_papers_methods_do_without_it(by_bfgs, options):
    def solve():
        return nq.minimize(valley(12), np.zeros(12), max_iter=20, **options)

    assert np.array_equal(solve().x, by_bfgs(solve).x)


@pytest.mark.parametrize("seed", range(6))
def test_a_hessian_that_is_definite_only_along_the_constraints(seed):
    """The least of xᵀAx on a sphere is A's least eigenvalue, in whatever units x has."""
    rng, n = np.random.default_rng(seed), 14
    A, units = rng.normal(size=(n, n)), 10.0 ** (rng.integers(-3, 4, n) * (seed % 2))
    x = [f"(x{i + 1}/{unit})" for i, unit in enumerate(units)]
    form = " + ".join(f"{A[i, k]}*{x[i]}*{x[k]}" for i in range(n) for k in range(n))
    problem = nq.Problem([form], constraints=[" + ".join(f"{v}^2" for v in x) + " == 1"])
    assert is_chosen(problem)
    runs = nq.multistart(problem, rng.normal(size=(4, n)) * units)
    assert not runs.status.any()
    assert runs.fun[:, 0] == pytest.approx(np.linalg.eigvalsh(A + A.T)[0] / 2, rel=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_a_minimum_on_kinks_and_at_a_norms_tip(seed):
    """Neither has a Hessian. The planted point is the only one at which the sum is 0."""
    rng, n = np.random.default_rng(seed), 12
    planted = rng.uniform(-1, 1, n)
    gaps = [f"(sinh(x{i + 1}) - {np.sinh(v)})" for i, v in enumerate(planted)]
    text = f"hypot({', '.join(gaps[:4])}) + max({', '.join(f'abs{gap}' for gap in gaps[4:8])})"
    problem = nq.Problem([" + ".join([text, *(f"{gap}^2" for gap in gaps[8:])])], lower=-2, upper=2)
    assert is_chosen(problem)
    runs = nq.multistart(problem, rng.uniform(-2, 2, (4, n)))
    assert not runs.status.any()
    assert np.abs(runs.x - planted).max() < 1e-4


def test_starts_do_not_depend_on_each_other():
    problem = designs.build(inverter(12, 2, 0, harmonics=HARMONICS[:14]))
    starts = np.sort(np.random.default_rng(0).uniform(0, 90, (5, 12)))
    forward, backward = (nq.multistart(problem, x).x for x in (starts, starts[::-1]))
    assert np.array_equal(forward, backward[::-1])


def test_an_inverters_front_is_locally_optimal_and_cheaper(by_bfgs):
    design = inverter(14, 2, 1, harmonics=HARMONICS[:16])

    def solve():
        return nq.pareto_front(designs.build(design), 20, seed=0)

    front = solve()
    assert len(front.x) == 20
    assert front.nfev < 0.7 * by_bfgs(solve).nfev
    for x, (distortion, error) in zip(front.x[4:-4:5], front.fun[4:-4:5], strict=True):
        capped = NonlinearConstraint(
            lambda x: [designs.evaluate(design["objectives"][1:], x)[0, 0], *-np.diff(x)],
            -np.inf,
            [error, *[-1e-6] * 13],
        )
        peer = minimize(
            lambda x: designs.evaluate(design["objectives"][:1], x)[0, 0],
            x,
            method="SLSQP",
            bounds=[(0, 90)] * 14,
            constraints=capped,
            options={"maxiter": 5},
        )
        assert peer.fun > distortion - 1e-4 * np.ptp(front.fun[:, 0])
