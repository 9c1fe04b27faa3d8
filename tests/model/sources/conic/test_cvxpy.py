"""Reading CVXPY's models. CVXPY's own values and solves are the judge."""

import pickle
import subprocess
import sys
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import npqna_fast as nq
from npqna_fast.cli import main
from npqna_fast.model.problem import program_of
from npqna_fast.storage.digests import problem_digest

cp = pytest.importorskip("cvxpy")

import cvxpy_models as models  # noqa: E402
from cvxpy_models import Max, Min, check_front, optimum  # noqa: E402

read = nq.Problem.from_cvxpy


def has_cones(problem):
    return program_of(problem).cones is not None


@pytest.mark.parametrize("seed", range(30))
def test_values_equal_cvxpys_at_random_points(seed):
    goals, constraints = models.random_model(seed, cones=seed % 2)
    problem, rng = read(goals, constraints), np.random.default_rng(seed)
    variables = cp.Problem(goals[0], constraints).variables()
    for _ in range(3):
        for variable in variables:
            value = rng.uniform(0.5, 2, variable.shape)
            variable.value = (value + value.T) / 2 if variable.attributes["symmetric"] else value
        values = problem.evaluate({v.name(): v.value for v in variables})
        np.testing.assert_allclose(values, [goal.value for goal in goals], rtol=1e-11)


@pytest.mark.parametrize("seed", [*range(8), 16, 25, 57, 85])  # the last have a single point
def test_a_random_front_is_optimal(seed):
    check_front(*models.random_model(seed, cones=seed % 2))


@pytest.mark.parametrize("model", models.GALLERY)
def test_the_gallery(model):
    check_front(*model())


@pytest.mark.parametrize("model", models.GALLERY[:5])
def test_atoms_that_we_have_become_terms(model):
    assert not has_cones(read(*model()))


ATTRIBUTES = [
    *({name: True} for name in ("nonneg", "nonpos", "pos", "symmetric", "PSD", "NSD", "diag")),
    *({name: True} for name in ("complex", "imag", "hermitian")),
    {"bounds": [-0.5, np.arange(9.0).reshape(3, 3) / 9]},
    {"sparsity": ([0, 1, 2], [1, 1, 0])},
]


@pytest.mark.filterwarnings("ignore:.*sparse CVXPY expression")
@pytest.mark.parametrize("size", [cp.sum_squares, cp.normNuc])
@pytest.mark.parametrize("attributes", ATTRIBUTES, ids=lambda own: next(iter(own)))
def test_attributes(attributes, size):
    if "sparsity" in attributes and not hasattr(cp.Variable(), "sparse_idx"):
        pytest.skip("this CVXPY ignores sparsity")
    X, (real, imag) = (
        cp.Variable((3, 3), **attributes),
        np.random.default_rng(0).normal(size=(2, 3, 3)),
    )
    target = real + 1j * imag if X.is_complex() else real
    front = check_front([Min(cp.sum_squares(X - target)), Min(size(X + np.eye(3)))], [], count=4)
    assert front[X].shape == (4, 3, 3)


@pytest.mark.parametrize("cost", [cp.norm1, cp.sum_squares, cp.log_sum_exp])
def test_whole_numbers_give_the_front_of_all_combinations(cost):
    k, b = cp.Variable(2, integer=True), cp.Variable(boolean=True)
    goals = [Min(cost(cp.hstack([k - [2.3, 1.4], 2 - 2.1 * b]))), Max(-cp.sum(k) - 2 * b)]
    front = nq.pareto_front(read(goals, [k >= 0, k <= 3]), "all")
    every = []
    for values in np.array([*product(range(4), range(4), range(2))], float):
        k.value, b.value = values[:2], values[2]
        every.append([goals[0].value, -goals[1].value])
    best = {(round(f, 6), g) for f, g in every if all(p > f - 1e-9 or q > g for p, q in every)}
    best = {(f, g) for f, g in best if not any(p <= f and q < g for p, q in best)}
    assert {(round(f, 6), -g) for f, g in front.fun} == best


def test_whole_numbers_beside_cones():
    k, x = cp.Variable(2, integer=True), cp.Variable(2)
    goals = [Min(cp.log_sum_exp(x) + cp.sum_squares(x + k - 3)), Min(k @ [1, 2])]
    front = nq.pareto_front(problem := read(goals, [cp.pnorm(x, 3) <= 1, k >= 0, k <= 4]), 4)
    assert front.log[0].solver == "branch and bound on Clarabel"

    def least(values):
        return optimum(
            Min(cp.log_sum_exp(x) + cp.sum_squares(x + values - 3)), [cp.pnorm(x, 3) <= 1]
        )

    table = [(a + 2 * b, least(np.array([a, b]))) for a, b in product(range(5), repeat=2)]
    for value, count in front.fun:
        assert value == pytest.approx(min(f for g, f in table if g <= count), abs=1e-5)
    result = nq.minimize(problem, {k.name(): [1, 2], x.name(): [0, 0]})
    assert result.success
    assert result[k].tolist() == [1, 2]


def test_some_entries_may_be_whole():
    X = cp.Variable((2, 2), integer=[(0, 1), (1, 1)])
    front = nq.pareto_front(read(Min(cp.sum(cp.abs(X - 1.3)))), 1)
    np.testing.assert_allclose(front[X][0], [[1.3, 1], [1.3, 1]])


def test_finite_sets():
    x, y = cp.Variable(), cp.Variable(2)
    rules = [cp.FiniteSet(x, [0.5, 2, 7]), cp.FiniteSet(2 * y, [1, 4])]
    front = nq.pareto_front(read(Min(cp.abs(x - 3) + cp.norm1(y - [0, 3])), rules), 1)
    np.testing.assert_allclose([*front[x], *front[y][0]], [2, 0.5, 2])


def test_atoms_that_hold_a_problem_of_their_own():
    from cvxpy.transforms import indicator
    from cvxpy.transforms.partial_optimize import partial_optimize

    x, y, s = cp.Variable(2), cp.Variable(2), cp.Variable(nonneg=True)
    distance = partial_optimize(cp.Problem(Min(cp.norm(x - y)), [y >= 2]), [y], [x])
    goals = [Min(distance + indicator([x <= 5])), Min(cp.perspective(cp.sum_squares(x), s))]
    front = nq.pareto_front(pickle.loads(pickle.dumps(read(goals, [s == 2]))), 3)
    np.testing.assert_allclose(front.fun[[0, -1]], [[0, 4], [8**0.5, 0]], atol=2e-3)
    assert x.value is y.value is s.value is None


@pytest.mark.parametrize("cones", [False, True])
def test_multipliers_are_cvxpys_dual_values(cones):
    x, X, target = cp.Variable(4), cp.Variable((2, 2), symmetric=True), np.array([3, -2, 1, 4])
    rules = {
        "sum": cp.sum(x) == 1,
        "floor": x >= -0.3,
        "gaps": cp.abs(cp.diff(x)) <= 1.1,
        "ball": cp.sum_squares(x) <= 0.9,
        "rows": X @ np.array([[1, 2, 1], [0, 1, 3]]) <= x[0] + 1,
        "worst": cp.norm_inf(X - 0.1) <= 0.8,
    }
    if cones:
        rules |= {"definite": X >> 0.1 * np.eye(2), "soft": cp.log_sum_exp(x) <= 1.72}
    goals = [Min(cp.sum_squares(x - target)), Max(-cp.sum_squares(X - np.array([[2, 1], [1, -3]])))]
    point = nq.pareto_front(problem := read(goals, rules), 5)[2]
    front = nq.pareto_front(problem, 5)
    assert has_cones(problem) == cones
    total = point.weights[0] * goals[0].args[0] - point.weights[1] * goals[1].args[0]
    optimum(Min(total), rules.values())
    for name, rule in rules.items():
        np.testing.assert_allclose(front.multipliers[rule][2], rule.dual_value, atol=1e-3)
        assert front.multipliers[name].shape == (5, *rule.shape)
    assert sum(np.abs(rule.dual_value).max() > 0.01 for rule in rules.values()) > 3


def test_bounds_say_how_to_get_their_multipliers():
    x = cp.Variable(2)
    result = nq.minimize(read(Min(cp.sum_squares(x)), rules := [x >= 1, x[0] == 2 * x[1]]))
    assert result.multipliers[rules[1]] == pytest.approx(-4, abs=1e-4)
    with pytest.raises(KeyError, match="as a dict"):
        result.multipliers[rules[0]]


@pytest.mark.parametrize("size", [cp.norm1, cp.log_sum_exp])
def test_the_model_is_left_alone_and_may_then_change(size):
    x, p = cp.Variable(2, name="x"), cp.Parameter(2, value=np.array([1.0, 2]))
    goals, rule = {"fit": Min(cp.sum_squares(x - p)), "size": Min(size(x))}, cp.sum(x) >= -1
    front = nq.pareto_front(problem := read(goals, [rule]), 4)
    np.testing.assert_allclose(front[2 * x + p], 2 * front["x"] + [1, 2])
    np.testing.assert_array_equal(front[goals["fit"]], front["fit"])
    assert x.value is rule.dual_value is None
    p.value[:] = 5
    assert problem.evaluate([1, 2])[0] == 0
    front[1].assign()
    np.testing.assert_array_equal(x.value, front.x[1])
    np.testing.assert_array_equal(program_of(read(goals)).start, x.value)
    with pytest.raises(KeyError, match="does not have"):
        front[cp.Variable()]


@pytest.mark.parametrize("unit", [1e-6, 1e-3, 1e4])
def test_a_front_of_cones_in_other_units(unit):
    def front(unit):
        X, M = cp.Variable((3, 3)), unit * np.random.default_rng(0).normal(size=(3, 3))
        return nq.pareto_front(read([Min(cp.sum_squares(X - M)), Min(cp.normNuc(X))]), 6)

    plain, other = front(1), front(unit)
    np.testing.assert_allclose(other.fun / [unit**2, unit], plain.fun, atol=5e-3)
    assert other.error_bound == pytest.approx(plain.error_bound, rel=0.1)


def test_the_error_bound_holds():
    problem = read(*models.covariance_selection())
    coarse, fine = nq.pareto_front(problem, 4), nq.pareto_front(problem, 30)
    one, other = ((f.fun * [-1, 1] - fine.fun[0] * [-1, 1]) for f in (coarse, fine))
    one, other = (y / np.ptp(fine.fun, axis=0) for y in (one, other))
    normals = np.abs(np.diff(one, axis=0))[:, ::-1]
    normals /= normals.sum(axis=1, keepdims=True)
    depth = ((normals * one[1:]).sum(axis=1) - (other @ normals.T).min(axis=0)).max()
    assert depth <= coarse.error_bound <= 4 * depth
    assert nq.pareto_front(problem, 4, error=2e-3).error_bound <= 2e-3


def test_cones_with_limits_budgets_workers_and_checkpoints(tmp_path, monkeypatch):
    problem = read(*models.matrix_completion())
    whole = nq.pareto_front(problem, 8)
    limited = nq.pareto_front(problem, 4, limits={"f2": (limit := whole.fun[4, 1])})
    np.testing.assert_allclose(limited.fun[0], whole.fun[4], rtol=1e-5)
    assert limited.fun[:, 1].max() <= limit + 1e-7
    with pytest.warns(Warning, match="budget"):
        assert nq.pareto_front(problem, 30, max_evals=20).nfev <= 20
    shared = nq.pareto_front(problem, 8, workers=2, checkpoint=tmp_path / "front")
    np.testing.assert_allclose(shared.fun, whole.fun, atol=1e-6)
    monkeypatch.setattr("npqna_fast.solver.conic.solver.run_clarabel", None)
    again = nq.pareto_front(read(*models.matrix_completion()), 8, checkpoint=tmp_path / "front")
    np.testing.assert_allclose(again.fun, whole.fun, atol=1e-6)


def test_descents_and_three_objectives():
    goals, rules = models.water_filling()
    x = goals[1].variables()[0]
    problem = read([*goals, Min(cp.pnorm(x - 0.5, 3))], rules)
    runs, front = nq.multistart(problem, 5, seed=0), nq.pareto_front(problem, 12)
    assert runs.success.all()
    assert ((problem.evaluate(runs.x0) - runs.fun) * [-1, 1, 1] > -1e-7).all()
    assert len(front) == 12
    assert front.error_bound < 0.2
    with pytest.raises(ValueError, match="only Clarabel"):
        nq.minimize(problem, method="npga")


def test_a_digest_is_the_same_in_another_process():
    def digests():
        return [problem_digest(program_of(read(*model()))) for model in models.GALLERY[8:12]]

    code = (
        "from test_cvxpy import *\n"
        "print(*(problem_digest(program_of(read(*m()))) for m in models.GALLERY[8:12]))"
    )
    path = f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r})\n"
    found = subprocess.run([sys.executable, "-c", path + code], capture_output=True, check=True)
    assert found.stdout.decode().split() == digests()
    x = cp.Variable(2)
    one, other = (read([Min(cp.norm(x)), Min(cp.log_sum_exp(x + k))]) for k in (1, 2))
    assert problem_digest(program_of(one)) != problem_digest(program_of(other))


def test_what_cannot_be_solved_is_refused_by_name():
    x, y = cp.Variable(2, name="x"), cp.Variable(pos=True, name="y")
    fine, soft = Min(cp.norm(x)), Min(cp.log_sum_exp(x))
    for error, words, objectives, constraints in [
        (ValueError, "objective 'gain' is not convex", {"gain": Max(cp.norm(x))}, []),
        (ValueError, r"constraints\[1\] is not convex", fine, [x >= 0, cp.norm(x) >= 1]),
        (ValueError, "geometric program", Min(y * y + 1 / y), []),
        (ValueError, "no value: 'p'", fine, [x >= cp.Parameter(name="p")]),
        (ValueError, "'never' is False", fine, {"never": False}),
        (ValueError, "not finite", fine, [cp.sum(x) / 0 <= 1]),
        (ValueError, r"constraints\[0\].*constraints\[1\]", fine, [cp.sum(x) >= 2, cp.sum(x) <= 1]),
        (ValueError, "have a variable", Min(1), []),
        (TypeError, "Minimize or a Maximize", [fine, cp.norm(x)], []),
        (TypeError, "constraint of CVXPY's", fine, ["x >= 0"]),
        (ValueError, r"infeasible.*constraints\[0\]", [fine, soft], [cp.exp(x) <= -1]),
        (ValueError, "'f2' is unbounded", [fine, soft], []),
    ]:
        with pytest.raises(error, match=words):
            nq.pareto_front(read(objectives, constraints), 3)


@pytest.mark.parametrize(
    ("text", "status"),
    [
        ("objectives = {'a': A, 'b': B}\ndel A, B\nconstraints = [x >= 1]", 0),
        ("rules = [x >= 1]\nproblem = cp.Problem(A, rules)", 0),
        ("def build(): return [A, B], [x >= 1]", 0),
        ("rules, more = [x >= 1], [x <= 2]", 2),
    ],
)
def test_the_command_finds_a_model(text, status, tmp_path, capsys):
    head = "import cvxpy as cp\nx = cp.Variable(name='x')\n"
    head += "A, B = cp.Minimize(x), cp.Minimize((x - 3) ** 2)\n"
    (path := tmp_path / "model.py").write_text(head + text)
    model, out = f"{path}:build" if "build" in text else str(path), tmp_path / "front.npz"
    assert main(["front", model, "--points", "3", "--output", str(out)]) == status
    if status:
        assert "rules, more" in capsys.readouterr().err
    else:
        np.testing.assert_allclose(nq.load(out)["x"][[0, -1]], [1, 3], atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_an_entropy_may_reach_zero(seed):
    rng, x = np.random.default_rng(seed), cp.Variable(40, nonneg=True)
    misfit = (rng.random((20, 40)) < 0.3) @ x - rng.uniform(0.2, 0.4, 20)
    goals = [Min(cp.sum_squares(misfit)), Max(cp.sum(cp.entr(x)))]
    assert read(goals).evaluate(np.zeros(40))[1] == 0
    assert check_front(goals, [cp.sum(x) == 1])[x].min() < 1e-9
