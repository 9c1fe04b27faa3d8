"""Users' functions as the solver sees them: Python, compiled, differenced and checked."""

import ctypes
import pickle
import threading
import time

import numpy as np
import pytest
from scipy import LowLevelCallable, sparse
from scipy.optimize import rosen, rosen_der, rosen_hess
from term_twins import assert_close, expand, objectives_of

import npqna_fast as nq
from npqna_fast.model.problem import program_of
from npqna_fast.storage.digests import problem_digest

X = np.array([0.3, -1.2, 0.7])
SCALAR = "float64(intc, CPointer(float64))"
FILLING = "void(intc, CPointer(float64), CPointer(float64))"
Doubles = ctypes.POINTER(ctypes.c_double)


@pytest.mark.parametrize(
    ("given", "gradient_error", "hessian_error"),
    [(3, 1e-15, 1e-15), (2, 1e-15, 1e-9), (1, 1e-9, 1e-6)],
)
def test_differences_stand_in_for_missing_derivatives(given, gradient_error, hessian_error):
    found = expand(-2 * nq.Smooth(*(rosen, rosen_der, rosen_hess)[:given]), X)
    assert found.values[0] == -2 * rosen(X)
    assert_close(found.jacobian[0], -2 * rosen_der(X), gradient_error)
    assert_close(found.hessians[0], -2 * rosen_hess(X), hessian_error)
    assert (found.gradient_noise[0] > 0) == (given == 1)


def test_a_vector_function_is_called_once_for_all_objectives_and_counted():
    calls = []

    def fun(x):
        calls.append(x)
        return rosen(x), x @ x

    problem = nq.Problem.from_function(fun, n=3, nonsmooth=[None, nq.L1(2) + nq.Linear([1, 0, 0])])
    found = expand(problem, X)
    assert_close(found.values, [rosen(X), X @ X + 2 * np.abs(X).sum() + X[0]])
    assert_close(found.jacobian, [rosen_der(X), 2 * X + [1, 0, 0]], 1e-9)
    assert found.nfev == len(calls)


# Each is (f, gradient, where to look).
AWKWARD = {
    "plain": (rosen, rosen_der, 1),
    "large constant": (lambda x: rosen(x) + 1e9, rosen_der, 1),
    "hidden constant": (lambda x: (rosen(x) + 1e9) - 1e9, rosen_der, 1),
    "tiny values": (lambda x: 1e-150 * rosen(x), lambda x: 1e-150 * rosen_der(x), 1),
    "tiny variables": (lambda x: np.sin(1e5 * x).sum(), lambda x: 1e5 * np.cos(1e5 * x), 1e-5),
    "huge variables": (lambda x: rosen(x / 1e8), lambda x: rosen_der(x / 1e8) / 1e8, 1e8),
    "huge scale near 0": (lambda x: rosen(x / 1e8), lambda x: rosen_der(x / 1e8) / 1e8, 1),
    "float32": (lambda x: rosen(x.astype(np.float32)), rosen_der, 1),
    "float32 in disguise": (lambda x: float(rosen(x.astype(np.float32))), rosen_der, 1),
    "float32, rescaled": (lambda x: float(np.float32(rosen(x))) / 3, lambda x: rosen_der(x) / 3, 1),
    "rounded": (lambda x: round(rosen(x), 4), rosen_der, 1),
    "noisy": (lambda x: rosen(x) + 1e-6 * np.sin(1e15 * x.sum()), rosen_der, 1),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_differences_are_accurate_and_know_their_error(name):
    fun, gradient, size = AWKWARD[name]
    for x in size * np.random.default_rng(0).uniform(-1.5, 1.5, (20, 3)):
        found, wanted = expand(nq.Smooth(fun), x, 1), gradient(x)
        error, noise = np.linalg.norm(found.jacobian[0] - wanted), found.gradient_noise[0]
        # Truncation can only be guessed at; it is noise that the solver must know of.
        assert error <= max(3 * noise, 1e-8 * np.linalg.norm(wanted))
        assert noise <= 1e-2 * np.linalg.norm(wanted)


@pytest.mark.parametrize("seed", range(30))
def test_differences_never_leave_the_bounds(seed):
    rng = np.random.default_rng(seed)
    lower = rng.normal(size=4)
    upper = lower + rng.choice([0, 1e-16, 1e-15, 1e-9, 1e-5, 1, np.inf], 4)
    x = np.clip(lower + rng.choice([0, 1e-12, 1e-6, 0.5, 1], 4), lower, upper)
    kind = rng.choice([np.float32, np.float64])

    def inside(function):
        def guarded(y):
            assert np.all((lower <= y) & (y <= upper))
            return kind(function(y))

        return guarded

    for term in nq.Smooth(inside(rosen)), nq.Smooth(inside(rosen), inside(rosen_der)):
        problem = nq.Problem(term, lower=lower, upper=upper)
        found, roomy = expand(problem, x), upper - lower >= 0.5
        assert np.isfinite(found.hessians).all()
        tolerance = (1e-2 if kind is np.float32 else 1e-7) * np.abs(rosen_der(x)).max()
        np.testing.assert_allclose(found.jacobian[0, roomy], rosen_der(x)[roomy], 0, tolerance)
        assert found.gradient_noise <= tolerance or not roomy.any()
        assert nq.check_derivatives(problem)


def test_differences_turn_away_from_where_the_function_is_undefined():
    found = expand(nq.Smooth(lambda x: x[0] ** 2 if x[0] >= 1 else np.nan), [1.0], 1)
    assert found.jacobian[0, 0] == pytest.approx(2, abs=1e-8)


def test_a_gradient_in_single_precision_reports_its_error():
    single = nq.Smooth(rosen, lambda x: rosen_der(x.astype(np.float32)))
    found = expand(single, X, 1)
    assert np.linalg.norm(found.jacobian[0] - rosen_der(X)) <= 2 * found.gradient_noise[0] < 1e-3


def test_one_row_leaves_nothing_behind_for_the_next():
    problem = nq.Problem(nq.Smooth(lambda x: np.float32(rosen(x)) if x[0] > 0 else rosen(x)), n=3)
    objectives = objectives_of(problem)
    objectives.expand(X, 1)
    objectives.evaluate(-X[None])
    assert objectives.expand(-X, 1).jacobian.tolist() == expand(problem, -X, 1).jacobian.tolist()


@pytest.mark.parametrize(
    "form", [int, np.int64, np.float32, np.array, lambda v: [v], lambda v: np.full((1, 1), v)]
)
def test_any_form_of_one_number(form):
    assert expand(nq.Smooth(lambda x: form(2.0)), X, 0).values == [2]


def test_sparse_derivatives():
    term = nq.Smooth(rosen, rosen_der, lambda x: sparse.csr_array(rosen_hess(x)))
    assert_close(expand(term, X).hessians[0], rosen_hess(X))


@pytest.mark.parametrize(
    ("result", "message"),
    [(None, "returned None"), ("1", "real numbers"), (1j, "real numbers"), (X, r"shape \(3,\)")],
)
def test_a_bad_result_names_the_function(result, message):
    with pytest.raises((TypeError, ValueError), match=rf"Smooth's fun.*{message}"):
        expand(nq.Smooth(lambda x: result), X)


def test_jax_arrays():
    jax = pytest.importorskip("jax")

    def fun(x):
        return jax.numpy.stack([(x**2).sum(), jax.numpy.sin(x).sum()])

    for jac in (jax.jit(jax.jacobian(fun)), None):
        problem = nq.Problem.from_function(jax.jit(fun), jac, n=3, lower=jax.numpy.full(3, -2))
        found = expand(problem, X, 1)
        errors = np.linalg.norm(found.jacobian - [2 * X, np.cos(X)], axis=1)
        assert np.all(errors <= 3 * found.gradient_noise)
        assert np.all(found.gradient_noise < 1e-3)
        assert nq.check_derivatives(problem)


@pytest.mark.parametrize(("kind", "error"), [("float64", 1e-9), ("float32", 1e-3), ("bfloat16", 9)])
def test_pytorch_tensors(kind, error):
    torch = pytest.importorskip("torch")

    def fun(x):
        x = torch.tensor(x, dtype=getattr(torch, kind), requires_grad=True)
        return [(x**2).sum(), torch.sin(x).sum()]

    for function in (fun, lambda x: torch.stack(fun(x))):
        found = expand(nq.Problem.from_function(function, n=3), X, 1)
        errors = np.linalg.norm(found.jacobian - [2 * X, np.cos(X)], axis=1)
        assert np.all((errors <= 3 * found.gradient_noise) & (found.gradient_noise <= error))
    assert nq.Linear(torch.ones(2, requires_grad=True)).c.tolist() == [1, 1]


@pytest.fixture(scope="module")
def compiled():
    numba = pytest.importorskip("numba")

    def fun(n, x):
        return sum([x[i] ** 4 for i in range(n)])

    def grad(n, x, out):
        for i in range(n):
            out[i] = 4 * x[i] ** 3

    return numba.cfunc(SCALAR)(fun), numba.cfunc(FILLING)(grad)


@pytest.mark.parametrize(
    "form", [lambda f: f, lambda f: f.ctypes, lambda f: LowLevelCallable(f.ctypes)]
)
def test_compiled_functions(compiled, form):
    fun, grad = map(form, compiled)
    found = expand([nq.Smooth(fun, grad), nq.Smooth(fun), nq.Convex(fun, grad)], X)
    assert_close(found.values, [(X**4).sum()] * 3)
    assert_close(found.jacobian, [4 * X**3, 4 * X**3, 0 * X], 1e-9)
    assert_close(found.hessians[0], np.diag(12 * X**2), 1e-9)


def test_a_numba_function_travels_and_a_bare_pointer_says_why_it_cannot(compiled):
    cloudpickle = pytest.importorskip("cloudpickle")
    problem = nq.Problem(nq.Smooth(compiled[0]), n=3)
    copy = pickle.loads(cloudpickle.dumps(problem))
    assert copy.evaluate(X) == problem.evaluate(X)
    assert problem_digest(program_of(copy)) == problem_digest(program_of(problem))
    with pytest.raises(pickle.PicklingError, match="workers=1"):
        cloudpickle.dumps(nq.Smooth(compiled[0].ctypes))


def test_compiled_functions_run_without_the_gil():
    numba = pytest.importorskip("numba")
    holds_gil = ctypes.CFUNCTYPE(ctypes.c_int)(("PyGILState_Check", ctypes.pythonapi))
    term = nq.Smooth(numba.cfunc(SCALAR)(lambda n, x: holds_gil()))
    assert nq.Problem(term, n=3).evaluate(X) == [0]
    assert expand(term, X, 0).values == [1]  # which keeps the GIL, and shows that the probe works


def test_user_data_and_a_compiled_vector_function():
    @ctypes.CFUNCTYPE(None, Doubles, Doubles, ctypes.c_void_p)
    def fun(x, out, data):
        out[0] = x[0] * ctypes.cast(data, Doubles)[0]

    factor = ctypes.c_double(7)
    function = LowLevelCallable(fun, ctypes.cast(ctypes.pointer(factor), ctypes.c_void_p))
    problem = nq.Problem.from_function(function, n=1, m=2)
    np.testing.assert_array_equal(problem.evaluate([2]), [14, np.nan])  # one is left unwritten
    before, factor.value = problem_digest(program_of(problem)), 8
    assert problem_digest(program_of(problem)) != before
    with pytest.raises(TypeError, match="needs m="):
        nq.Problem.from_function(function, n=1)


@pytest.mark.parametrize(
    "types",
    [
        (ctypes.c_double, ctypes.c_double),
        (ctypes.c_float, ctypes.c_int, Doubles),
        (ctypes.c_double, ctypes.c_int, ctypes.POINTER(ctypes.c_float)),
        (None, ctypes.c_int, Doubles, Doubles),
    ],
)
def test_a_wrong_signature_is_refused(types):
    with pytest.raises(TypeError, match=r"must have 'double \(int n, double \*x\)'"):
        nq.Smooth(ctypes.CFUNCTYPE(*types)(lambda *_: 0))


def test_threads_may_share_a_problem():
    def fun(x):
        time.sleep(1e-4)
        return x.sum()

    problem, results = nq.Problem(nq.Smooth(fun) + nq.Formula("exp(x1)"), n=2), {}

    def work(k):
        results[k] = problem.evaluate(np.full((50, 2), k))

    threads = [threading.Thread(target=work, args=(k,)) for k in range(4)]
    for step in (threading.Thread.start, threading.Thread.join):
        list(map(step, threads))
    for k in range(4):
        assert_close(results[k], np.full((50, 1), 2 * k + np.exp(k)))


@pytest.mark.parametrize("name", AWKWARD)
def test_check_derivatives_passes_the_right_gradient_and_fails_a_wrong_one(name):
    fun, gradient, size = AWKWARD[name]
    x = size * np.random.default_rng(1).uniform(-1.5, 1.5, (10, 3))
    report = nq.check_derivatives(nq.Problem(nq.Smooth(fun, gradient), n=3), x)
    assert report, report
    assert report.checked == 10
    wrong = nq.Smooth(fun, lambda x: gradient(x) * [1.1, 1, 1])
    assert "entry [0]" in str(nq.check_derivatives(nq.Problem(wrong, n=3), x))


@pytest.mark.parametrize("with_jacobian", [True, False])
def test_check_derivatives_names_the_objective_with_the_wrong_hessian(with_jacobian):
    problem = nq.Problem.from_function(
        lambda x: [rosen(x), x @ x],
        (lambda x: [rosen_der(x), 2 * x]) if with_jacobian else None,
        hess=lambda x: [rosen_hess(x), np.eye(3)],
        n=3,
        names=["cost", "risk"],
    )
    report = nq.check_derivatives(problem)
    assert not report.ok
    (mistake,) = report.mistakes
    assert "Hessian of 'risk'" in mistake


@pytest.mark.parametrize("factor", [1, 0.9, 1.1, -1, np.nan])
def test_check_derivatives_tests_subgradients(factor):
    term = nq.Convex(np.linalg.norm, lambda x: factor * x / np.linalg.norm(x))
    assert nq.check_derivatives(nq.Problem(term, n=4)).ok == (factor == 1)


def test_check_derivatives_without_anything_to_check():
    assert "no supplied derivatives" in str(nq.check_derivatives(nq.problems.paper(1)))
    with pytest.raises(ValueError, match="not finite at any point"):
        nq.check_derivatives(nq.Problem(nq.Smooth(lambda x: np.nan, np.sign), n=2))


@pytest.mark.parametrize(
    "count", [ctypes.c_size_t, ctypes.c_ssize_t, ctypes.c_uint, ctypes.c_uint64]
)
def test_a_compiled_function_may_count_in_any_wide_integer(count):
    signature = ctypes.CFUNCTYPE(ctypes.c_double, count, ctypes.POINTER(ctypes.c_double))
    total = signature(lambda n, x: sum(x[:n]))
    assert nq.Problem(nq.Smooth(total), n=3).evaluate([1, 2, 4]) == 7
