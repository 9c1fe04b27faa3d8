"""Building a problem, and the named problems."""

import subprocess
import sys

import numpy as np
import paper_twins
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from term_twins import assert_close, expand

import npqna_fast as nq
from npqna_fast.model.problem import program_of

F, G = nq.Linear([1, 2]), nq.L1()


@pytest.mark.parametrize(
    ("term", "keywords"),
    [
        (nq.Formula("x3"), {}),
        (nq.Formula("x1"), {"n": np.int8(3)}),
        (nq.L1([1, 1, 1]), {}),
        (nq.L1(offset=[0, 0, 0]), {}),
        (G, {"upper": [1, None, 1]}),
        (G, {"constraints": Bounds(0, np.ones(3))}),
        (G, {"constraints": LinearConstraint([1, 1, 1], 1)}),
    ],
)
def test_the_number_of_variables_is_inferred(term, keywords):
    assert nq.Problem(term, **keywords).n == 3


def test_bounds_and_constraints_combine():
    rows = [LinearConstraint([1, 1], ub=5), LinearConstraint(sparse.eye_array(2), -9, [8, 9])]
    problem = nq.Problem([F, G], lower=[0, -3], upper=4, constraints=[Bounds(-1, [9, 2]), *rows])
    assert (problem.lower.tolist(), problem.upper.tolist()) == ([0, -1], [4, 2])
    (combined,) = problem.constraints
    assert combined.A.toarray().tolist() == [[1, 1], [1, 0], [0, 1]]
    assert (combined.lb.tolist(), combined.ub.tolist()) == ([-np.inf, -9, -9], [5, 8, 9])


def test_evaluate_takes_a_point_or_rows():
    problem = nq.Problem([F, G, 7])
    assert problem.evaluate([1, -1]).tolist() == [-1, 2, 7]
    assert problem.evaluate(np.eye(2, dtype=int, order="F")).tolist() == [[1, 1, 7], [2, 1, 7]]
    assert problem.evaluate(np.empty((0, 2))).shape == (0, 3)
    with pytest.raises(ValueError, match=r"\(2,\) or \(k, 2\).*\(3,\)"):
        problem.evaluate([1, 2, 3])


@pytest.mark.parametrize(
    ("objectives", "keywords", "message"),
    [
        ([], {"n": 2}, "number of objectives"),
        (["x1 +"], {}, "objective 'f1': expected a number"),
        ([F, nq.L1], {}, "objective 1 must be a term"),
        ([G], {}, "pass n="),
        ([F], {"n": 3}, "n has 3 variables.*Linear in objective 'f1' has 2"),
        ([F, nq.Formula("x3")], {}, "'f2' uses x3"),
        ([F, nq.Formula("a", "a b"), nq.Formula("b", "b c")], {}, "shapes disagree"),
        ([G], {"n": 0}, "at least 1"),
        ([G], {"n": 2.0}, "integer"),
        ([G], {"n": 10**12}, "too large.*GiB"),
        ([F], {"lower": [0, 0, 0]}, "lower has 3"),
        ([F], {"lower": [0, 2], "upper": 1}, r"infeasible limits on x\[1\]"),
        ([F], {"lower": np.inf}, "infeasible"),
        ([F], {"upper": [np.nan, 1]}, "upper holds NaN"),
        ([F], {"constraints": LinearConstraint([1, 1, 1], 0)}, r"constraints\[0\] has 3"),
        ([F], {"constraints": LinearConstraint([1, np.nan], 0)}, "finite"),
        ([F], {"constraints": LinearConstraint([1, 1], 2, 1)}, "infeasible limits on row 0"),
        ([F], {"constraints": NonlinearConstraint(sum, 1, 0)}, "infeasible limits"),
        ([F], {"constraints": {"type": "less", "fun": sum}}, "'eq' or 'ineq'"),
        ([F, G], {"names": ["a"]}, "1 entries.*2 objectives"),
        ([F, G], {"names": ["a", "a"]}, "distinct"),
        ([F], {"convex": "yes"}, "convex must be"),
    ],
)
def test_bad_input_names_its_cause(objectives, keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        nq.Problem(objectives, **keywords)


def test_from_function_counts_objectives_at_a_point_where_the_function_works():
    def fun(x):
        assert np.abs(x).max() <= 1
        return [1 / float(x[0]), 0, 0]

    assert nq.Problem.from_function(fun, n=2, lower=-1, upper=1).m == 3
    with pytest.raises(AssertionError) as error:
        nq.Problem.from_function(fun, n=2, lower=2)
    assert "pass m=" in error.value.__notes__[0]
    for told in ({"m": 2}, {"names": iter("ab")}, {"nonsmooth": [None, G]}):
        assert nq.Problem.from_function(fun, n=2, lower=2, **told).m == 2


def test_convexity_is_inferred_where_the_terms_tell():
    root = np.random.default_rng(0).normal(size=(30, 100)) * np.logspace(-4, 4, 100)
    singular, saddle = nq.Quadratic(root.T @ root), nq.Quadratic(np.diag([1, -1e-9]))
    verdicts = [
        (True, singular),
        (False, singular - nq.Quadratic(1e-6 * np.diag((root**2).sum(axis=0)))),
        (False, saddle),
        (True, saddle + nq.LeastSquares(np.eye(2), 0) + G),
        (True, nq.Logistic(np.eye(2), 1) - F + nq.Convex(np.max, np.sign)),
        (None, -nq.Logistic(np.eye(2), 1)),
        (None, saddle + nq.Logistic(np.eye(2), 1)),
        (None, F + nq.Smooth(np.sum)),
    ]
    assert [nq.Problem(term).convex for _, term in verdicts] == [known for known, _ in verdicts]
    assert nq.Problem.from_function(np.square, n=2).convex is None
    assert nq.Problem.from_function(np.square, n=2, convex=True).convex is True
    assert not program_of(nq.Problem(singular)).model().curvature(0).definite


def test_small_problems_load_neither_scipy_nor_the_optional_packages():
    program = (
        "import sys, npqna_fast as nq; nq.problems.paper(4).evaluate([0, 0, 0]);"
        "print(*{'scipy', 'numba', 'jax', 'torch', 'pandas'} & set(sys.modules))"
    )
    assert not subprocess.check_output([sys.executable, "-c", program], text=True).strip()


@pytest.mark.parametrize("number", paper_twins.NUMBERS)
def test_the_papers_problems_match_their_twins(number):
    problem, twin = nq.problems.paper(number, seed=3), paper_twins.PaperTwin(number, seed=3)
    np.testing.assert_array_equal([problem.lower, problem.upper], [twin.lower, twin.upper])
    assert bool(problem.convex) == (number != paper_twins.NONCONVEX)
    for x in twin.starts(5):
        found = expand(problem, x, 1)
        assert_close(found.values, twin.values(x))
        assert_close(found.jacobian, twin.jac(x))
        assert_close(nq.problems.paper(number, robust=False).evaluate(x), twin.fun(x))


@pytest.mark.parametrize("n", [1, 7, 30, 150])
@pytest.mark.parametrize("name", ["jos1", "fds"])
def test_the_scalable_problems_match_their_twins(name, n):
    (fun, jac), problem = getattr(paper_twins, name)(n), nq.problems.get(name, n)
    x = np.random.default_rng(n).uniform(problem.lower, problem.upper)
    found = expand(problem, x, 1)
    np.testing.assert_allclose(found.values, fun(x), rtol=1e-12)
    np.testing.assert_allclose(found.jacobian, jac(x), rtol=1e-11)
    assert problem.convex


def test_the_zdt_problems():
    x = np.random.default_rng(0).random(30)
    g = 1 + 9 * x[1:].mean()
    r = x[0] / g
    for k, h in enumerate([1 - r**0.5, 1 - r**2, 1 - r**0.5 - r * np.sin(10 * np.pi * x[0])], 1):
        problem = nq.problems.get(f"ZDT{k}")
        assert_close(problem.evaluate(x), [x[0], g * h])
        assert np.isfinite(expand(problem, problem.lower).hessians).all()


def test_every_name_gives_a_problem_and_mistakes_are_explained():
    assert all(nq.problems.get(name).m >= 2 for name in nq.problems.names())
    assert [nq.problems.get("MOP7", n).n for n in (None, 3)] == [2, 3]
    for call, message in [
        (lambda: nq.problems.get("ZDT9"), "the names are"),
        (lambda: nq.problems.get("BK1", 3), "n = 2"),
        (lambda: nq.problems.get("ZDT1", 1), "from 2"),
        (lambda: nq.problems.paper(0), "1 to 23"),
        (lambda: nq.problems.paper(1, seed=-1), "seed"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
