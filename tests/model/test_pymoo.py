"""Problems that come from pymoo."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

import npqna_fast as nq
from npqna_fast.model.problem import program_of

core = pytest.importorskip("pymoo.core.problem")
kinds = pytest.importorskip("pymoo.core.variable")
get_problem = pytest.importorskip("pymoo.problems").get_problem


class Ring(core.Problem):
    """The front is the arc of the unit circle with x1 from 0.2 to 1, and x3 = 0.5."""

    def __init__(self, radius=1.0):
        super().__init__(n_var=3, n_obj=2, n_ieq_constr=1, n_eq_constr=1, xl=0, xu=2)
        self.radius, self.sizes = radius, []

    def _evaluate(self, x, out, *args, **kwargs):
        self.sizes.append(len(x))
        out["F"] = x[:, :2] + (x[:, 2:] - 0.5) ** 2
        out["G"] = 0.2 - x[:, 0]
        out["H"] = x[:, 0] ** 2 + x[:, 1] ** 2 - self.radius**2


class OneAtATime(core.ElementwiseProblem):
    def __init__(self):
        super().__init__(n_var=2, n_obj=2, n_ieq_constr=1, xl=-2, xu=2)
        self.calls = 0

    def _evaluate(self, x, out, *args, **kwargs):
        self.calls += 1
        out["F"] = [(x[0] - 1) ** 2 + x[1] ** 2, (x[0] + 1) ** 2 + x[1] ** 2]
        out["G"] = [0.5 - x[1]]


class Mixed(core.ElementwiseProblem):
    def __init__(self):
        variables = {
            "size": kinds.Real(bounds=(0, 1)),
            "count": kinds.Integer(bounds=(1, 4)),
            "coated": kinds.Binary(),
            "metal": kinds.Choice(options=["tin", "iron", "gold"]),
            "gauge": kinds.Choice(options=[8, 2, 4]),
        }
        super().__init__(vars=variables, n_obj=2)

    def _evaluate(self, x, out, *args, **kwargs):
        assert [type(value) for value in x.values()] == [float, int, bool, str, int]
        waste = abs(x["count"] - 3) + (not x["coated"]) + (x["metal"] != "iron") + x["gauge"] - 2
        out["F"] = [x["size"] ** 2 + waste, (x["size"] - 1) ** 2 + waste]


@pytest.mark.parametrize("name", ["zdt1", "dtlz2", "bnh", "carside", "g5", "sphere"])
def test_it_has_the_same_values_bounds_and_violations(name):
    theirs = get_problem(name)
    ours = pickle.loads(pickle.dumps(nq.Problem.from_pymoo(theirs)))
    np.testing.assert_array_equal([ours.lower, ours.upper], [theirs.xl, theirs.xu])
    points = np.random.default_rng(0).uniform(theirs.xl, theirs.xu, (20, theirs.n_var))
    fun, g, h = theirs.evaluate(points, return_values_of=["F", "G", "H"])
    np.testing.assert_array_equal(ours.evaluate(points), fun)
    np.testing.assert_array_equal(
        program_of(ours).violations(program_of(ours).values(points)),
        np.hstack([g.clip(0), np.abs(h)]),
    )
    assert type(theirs).__name__ in repr(ours)


def test_one_evaluation_serves_objectives_and_constraints():
    ring = Ring()
    problem = nq.Problem.from_pymoo(ring)
    assert not ring.sizes
    result = nq.minimize(problem, [1.5, 1.5, 1.5])
    assert result.success and len(result.multipliers) == 2
    assert result.nfev == sum(ring.sizes) > 2 * len(ring.sizes)
    np.testing.assert_allclose([np.hypot(*result.x[:2]), result.x[2]], [1, 0.5], atol=1e-5)


def test_a_front_under_both_kinds_of_constraint():
    front = nq.pareto_front(nq.Problem.from_pymoo(Ring()), 20)
    assert len(front) == 20
    np.testing.assert_allclose(np.hypot(*front.fun.T), 1, atol=1e-6)
    np.testing.assert_allclose(front.fun[[0, -1], 0], [0.2, 1], atol=1e-4)


def test_an_elementwise_problem():
    theirs = OneAtATime()
    result = nq.minimize(nq.Problem.from_pymoo(theirs), [0.3, -1.5])
    assert result.success and result.nfev == theirs.calls
    assert result.x[1] == pytest.approx(0.5)


def test_its_constraints_serve_another_problem():
    constraints = nq.Problem.from_pymoo(Ring()).constraints
    result = nq.minimize(nq.Problem("x1", n=3, lower=0, constraints=constraints), [1, 1, 1])
    np.testing.assert_allclose(result.x[:2], [0.2, 0.96**0.5], atol=1e-6)


def test_mixed_variables_reach_pymoo_in_its_own_types():
    problem = nq.Problem.from_pymoo(Mixed())
    assert problem.variables == ("size", "count", "coated", "metal", "gauge")
    np.testing.assert_array_equal(problem.evaluate([1, 3, 1, 1, 4]), [3, 2])
    runs = nq.multistart(problem, 20, seed=0)
    assert runs.success.all() and set(runs.x[:, 4]) == {2, 4, 8}


@pytest.mark.parametrize("vtype", [int, bool])
def test_whole_variables(vtype):
    class Counts(core.Problem):
        def _evaluate(self, x, out, *args, **kwargs):
            assert x.dtype == vtype
            out["F"] = np.column_stack([x.sum(axis=1), (x == 0) @ [1, 2, 4]])

    problem = nq.Problem.from_pymoo(Counts(n_var=3, n_obj=2, xl=0, xu=1, vtype=vtype))
    np.testing.assert_array_equal(nq.minimize(problem, [0.9, 0.2, 1]).fun, [2, 2])
    with pytest.raises(ValueError, match=r"'x2' is 0\.5, which is not a value of Integer\(0, 1\)"):
        problem.evaluate([0, 0.5, 1])


def test_workers_and_a_checkpoint(tmp_path):
    path, problem = tmp_path / "runs.checkpoint", nq.Problem.from_pymoo(Ring())
    first = nq.multistart(problem, 6, seed=0, workers=2, checkpoint=path)
    np.testing.assert_array_equal(first.x, nq.multistart(problem, 6, seed=0).x)
    again = nq.multistart(nq.Problem.from_pymoo(Ring()), 6, seed=0, checkpoint=path)
    np.testing.assert_array_equal(first.x, again.x)
    with pytest.raises(ValueError, match="problem"):  # only a constraint has changed
        nq.multistart(nq.Problem.from_pymoo(Ring(1.1)), 6, seed=0, checkpoint=path)


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ("zdt1", TypeError, "get_problem"),
        (Ring, TypeError, "call the class"),
        (core.Problem(n_obj=2), ValueError, "no n_var"),
        (core.Problem(n_var=2, vtype=object), TypeError, "vtype must be"),
        (core.Problem(vars={"a": 3}, xl=0, xu=1), TypeError, "'a' must be a Real"),
        (core.Problem(vars={"a": kinds.Choice(options=[])}), ValueError, "no options"),
    ],
)
def test_what_cannot_be_read_is_explained(given, error, message):
    with pytest.raises(error, match=message):
        nq.Problem.from_pymoo(given)


def test_pymoo_is_not_imported_with_the_package():
    code = "import sys, npqna_fast; assert 'pymoo' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_constraints_are_linearised_in_every_variable():
    front = nq.pareto_front(nq.Problem.from_pymoo(get_problem("tnk")), 30)
    assert front.converged.all()
    np.testing.assert_allclose(get_problem("tnk").evaluate(front.x)[1][:, 0], 0, atol=1e-8)


class Listed(core.Problem):
    """Gives F and G in the form that ``arrange`` makes of their rows."""

    def __init__(self, arrange, **keywords):
        super().__init__(n_var=2, n_obj=2, n_ieq_constr=3, xl=0, xu=1, **keywords)
        self.arrange = arrange

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = self.arrange(np.c_[x[:, 0], 5 + np.sqrt(x[:, 1])])
        out["G"] = self.arrange(x[:, :1] - [0.5, 2, 3])


@pytest.mark.parametrize("count", range(1, 7))
@pytest.mark.parametrize(
    "arrange", [np.asarray, np.transpose, np.ndarray.tolist, list, lambda rows: list(rows.T)]
)
def test_rows_and_columns_are_told_apart_in_any_batch(arrange, count):
    wrap = pytest.importorskip("pymoo.constraints.as_obj").ConstraintsAsObjective
    x = np.random.default_rng(count).random((count, 2))
    fun = np.c_[x[:, 0], 5 + np.sqrt(x[:, 1])]
    np.testing.assert_array_equal(nq.Problem.from_pymoo(Listed(arrange)).evaluate(x), fun)
    wrapped = nq.Problem.from_pymoo(wrap(Listed(arrange)))
    np.testing.assert_allclose(wrapped.evaluate(x), np.c_[(x[:, 0] - 0.5).clip(0), fun])


def test_nan_stays_a_failed_point_whatever_pymoo_would_put_in_its_place():
    theirs = Listed(np.asarray, replace_nan_values_by=1e10)
    with np.errstate(invalid="ignore"):
        assert np.isnan(nq.Problem.from_pymoo(theirs).evaluate([0, -1])[1])
        assert theirs.evaluate(np.array([0, -1]))[0][1] == 1e10


def test_a_runner_serves_this_process_and_workers_do_without():
    module = pytest.importorskip("pymoo.parallelization.starmap")
    batches = []

    def starmap(function, arguments):
        batches.append(len(arguments))
        return [pickle.loads(pickle.dumps(function))(*row) for row in arguments]

    theirs = OneAtATime()
    theirs.elementwise_runner = module.StarmapParallelization(starmap)
    problem = nq.Problem.from_pymoo(theirs)
    here = nq.multistart(problem, 4, seed=0)
    assert batches and here.success.all()
    np.testing.assert_array_equal(nq.multistart(problem, 4, seed=0, workers=2).x, here.x)
