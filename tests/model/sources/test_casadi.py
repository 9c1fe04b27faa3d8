"""CasADi's models, against CasADi's own evaluation and against IPOPT."""

import pickle

import engineering
import numpy as np
import pytest
from scipy import sparse

import npqna_fast as nq
from npqna_fast.model.problem import program_of
from npqna_fast.terms.formula.rows import gather

ca = pytest.importorskip("casadi")
QUIET = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-11}}
KINDS = pytest.mark.parametrize("kind", [ca.SX, ca.MX])

FORMS = [
    *(ca.sin, ca.cos, ca.tanh, ca.atan, ca.asinh, ca.fabs, ca.sign, ca.erf),
    *(lambda u, f=f: f(ca.sin(u) / 2) for f in (ca.exp, ca.expm1, ca.log1p, ca.asin, ca.acos)),
    *(lambda u, f=f: f(ca.sin(u) / 2) for f in (ca.tan, ca.sinh, ca.cosh, ca.atanh)),
    *(lambda u, f=f: f(2 + u**2) for f in (ca.log, ca.log10, ca.sqrt, ca.acosh)),
    *(lambda u: -u, lambda u: 2 * u, lambda u: u**3, lambda u: 1 / (1 + u**2), lambda u: 3 - u / 7),
    *(lambda u: 2 ** ca.sin(u), lambda u: (1 + u**2) ** -1.5),
]
PAIRS = [
    *(ca.plus, ca.minus, ca.times, ca.fmin, ca.fmax),
    *(lambda u, v: ca.atan2(u, 1 + v**2), lambda u, v: ca.hypot(u, 1 + v**2)),
    *(lambda u, v: u / (2 + ca.cos(v)), lambda u, v: (1 + u**2) ** ca.sin(v)),
    lambda u, v: ca.if_else(u > 0.1, ca.sqrt(u) * v, v),
    lambda u, v: ca.if_else(ca.logic_and(u <= 0.3, v != 0.7), u, v),
    lambda u, v: ca.if_else(ca.logic_or(u >= 0.3, ca.logic_not(v < 0.2)), u, 1),
]


def random_rows(rng, x, count):
    pool = ca.vertsplit(x)
    for _ in range(count):
        u, v = (pool[i] for i in rng.choice(len(pool), 2, replace=False))
        one = rng.random() < 0.5
        pool.append(FORMS[rng.integers(len(FORMS))](u) if one else rng.choice(PAIRS)(u, v))
    return ca.vertcat(*pool[x.numel() :])


def rows_at(problem, x):
    """The objectives, then each constraint's excess over its upper limit, by its multiplier."""
    program = program_of(problem)
    values, arranged, region = program.values(x), program.constraints, program.region
    found = np.full(arranged.reported, np.nan)
    places = np.arange(len(region.row_upper)) if arranged.linear is None else arranged.linear[0]
    found[places.astype(int)] = region.rows @ x - region.row_upper
    for entry in arranged.entries:
        found[entry.place] = values[entry.source] - entry.limit
    return np.r_[problem.evaluate(x), found]


@KINDS
@pytest.mark.parametrize("seed", range(12))
def test_random_models_have_casadis_values(kind, seed):
    rng, x, p = np.random.default_rng(seed), kind.sym("x", 5), kind.sym("p", 2)
    rows, values = random_rows(rng, ca.vertcat(x, p), 12 * seed + 8), rng.normal(size=2)
    nlp = {"x": x, "p": p, "f": rows[-2:], "g": rows[:-2]}
    problem = nq.Problem.from_casadi(nlp, p=values, ubg=1e3, maximize=1)
    theirs = ca.Function("rows", [x, p], [ca.vertcat(rows[-2:], rows[:-2] - 1e3)])
    for point in rng.normal(size=(3, 5)):
        wanted = theirs(point, values).full().ravel()
        np.testing.assert_allclose(rows_at(problem, point), wanted, 1e-11, 1e-12)


@pytest.mark.parametrize("kind", ["SX", "MX"])
@pytest.mark.parametrize(
    ("model", "size"),
    [
        ("oscillator", 40),
        ("crane", 20),
        ("reactor", 20),
        ("heating", 7),
        ("power_flow", "case30_ieee"),
    ],
)
def test_sparse_derivatives_are_casadis(model, size, kind):
    made = engineering.InCasadi(getattr(engineering, model), size, kind=kind)
    program, rng = program_of(made.problem()), np.random.default_rng(0)
    kernel = gather(program.rows, program.n)[0].kernel(program.n)
    point, weights = made.limits["x0"] + rng.random(program.n) / 9, rng.normal(size=kernel.rows)
    _, slopes, curves = kernel.expand(point, weights)

    places = {entry.source: entry.place for entry in program.constraints.entries}
    x, f, g = (made.nlp[key] for key in "xfg")
    rows = ca.vertcat(f, g[[*places.values()]])
    hessian = ca.hessian(ca.dot(weights, rows), x)[0]
    wanted = ca.Function("d", [x], [ca.jacobian(rows, x), ca.triu(hessian)])(point)
    pattern = kernel.jacobian_columns, kernel.jacobian_starts
    jacobian = sparse.csr_array((slopes, *pattern), shape=(kernel.rows, program.n)).toarray()
    for j, objective in enumerate(program.objectives):
        jacobian[j] += objective._form(program.n).linear
    np.testing.assert_allclose(jacobian, wanted[0].full(), 1e-11, 1e-11)
    ours = sparse.coo_array((curves, (kernel.hessian_rows, kernel.hessian_columns)), hessian.shape)
    np.testing.assert_allclose(ours.toarray(), wanted[1].full(), 1e-10, 1e-10)
    assert ours.nnz <= wanted[1].nnz()


@KINDS
@pytest.mark.parametrize("count", [6, 80])
def test_multipliers_are_ipopts_in_the_order_of_g(kind, count):
    x, targets = kind.sym("x", count), 2 * np.random.default_rng(1).normal(size=count)
    rows = [x[i] + x[i - 1] / 9 if i % 3 == 0 else x[i] + x[i] ** 3 / 9 for i in range(count)]
    nlp = {"x": x, "f": ca.sumsqr(x - targets), "g": ca.vertcat(*rows)}
    theirs = ca.nlpsol("s", "ipopt", nlp, QUIET)(lbg=-1, ubg=0.5)
    result = nq.minimize(nq.Problem.from_casadi(nlp, lbg=-1, ubg=0.5, x0=0))
    assert result.success
    np.testing.assert_allclose(result[x], theirs["x"].full().ravel(), atol=1e-5)
    np.testing.assert_allclose(result.multipliers["g"], theirs["lam_g"].full().ravel(), atol=1e-4)
    np.testing.assert_array_equal(result.multipliers, result.multipliers["g"])


@KINDS
def test_symbols_are_blocks_in_their_own_shapes(kind):
    u, M, t, again = kind.sym("u", 3), kind.sym("M", 2, 3), kind.sym("t"), kind.sym("t")
    x = ca.vertcat(u, ca.vec(M), t, again)
    nlp = {"x": x, "f": {"near": ca.sumsqr(x - np.arange(11)), "small": ca.sumsqr(x)}}
    front = nq.pareto_front(nq.Problem.from_casadi(nlp), 3)
    assert front.variables[:2] + front.variables[-2:] == ("u[0]", "u[1]", "t", "t#2")
    np.testing.assert_array_equal(front["u"], front.x[:, :3])
    np.testing.assert_allclose(front[M][0], [[3, 5, 7], [4, 6, 8]], atol=1e-6)
    np.testing.assert_allclose(front[2 * u[1] * again], 2 * front.x[:, 1] * front.x[:, 10])
    assert (front[0][u].shape, front[u.T].shape) == ((3,), (3, 3))
    with pytest.raises(ValueError, match="not variables or parameters"):
        front[kind.sym("other")]
    with pytest.raises(ValueError, match="no values to assign"):
        front[0].assign()


def test_linear_rows_and_objectives_are_linear():
    x = ca.SX.sym("x", 3)
    g = ca.vertcat(2 * (x[0] - 1) + x[1] / 4, x[2] * x[1] - x[1] * x[2] + x[2], ca.SX(1, 1))
    problem = nq.Problem.from_casadi({"x": x, "f": [x[0] + 1, -x[2]], "g": g}, lbx=0, ubg=[0, 5, 1])
    (rows,) = problem.constraints
    assert (rows.A.tolist(), rows.ub.tolist()) == ([[2, 0.25, 0], [0, 0, 1], [0] * 3], [2, 5, 1])
    assert all(total._form(3).is_affine for total in program_of(problem).objectives)
    assert problem.convex


def test_convexity_is_seen_in_many_rows():
    x = ca.SX.sym("x", 50)
    nlp = {"x": x, "f": [ca.sum1(x), ca.sumsqr(x - 1)], "g": x[1:] ** 2 + ca.exp(x[:-1])}
    assert nq.Problem.from_casadi(nlp, ubg=4).convex
    assert nq.Problem.from_casadi(nlp, lbg=1, ubg=4).convex is None


def test_a_norm_has_its_tip():
    x = ca.MX.sym("x", 2)
    result = nq.minimize(nq.Problem.from_casadi({"x": x, "f": ca.norm_2(x - 1) + x[0] / 2}), [3, 0])
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-8)


def test_a_large_fit_is_least_squares():
    rng, x = np.random.default_rng(0), ca.MX.sym("x", 110)
    A, b = rng.normal(size=(130, 110)), rng.normal(size=130)
    problem = nq.Problem.from_casadi({"x": x, "f": -3 * ca.sumsqr(A @ x - b) + x[0]}, maximize=0)
    assert "LeastSquares" in repr(problem)
    point = rng.normal(size=110)
    assert problem.evaluate(point) == pytest.approx(-3 * np.sum((A @ point - b) ** 2) + point[0])


def test_more_rows_than_the_dense_loop_takes():
    x = ca.SX.sym("x", 33_001)
    problem = nq.Problem.from_casadi({"x": x, "f": x[:2], "g": x[1:] * x[:-1]}, ubg=0)
    point = np.random.default_rng(0).normal(size=33_001)
    np.testing.assert_array_equal(rows_at(problem, point)[2:], point[1:] * point[:-1])


def cart():
    opti = ca.Opti()
    X, u, time = opti.variable(2, 9), opti.variable(1, 8), opti.variable()
    unused, far = opti.variable(3), opti.parameter()
    for k in range(8):
        opti.subject_to(X[:, k + 1] == X[:, k] + time / 8 * ca.vertcat(X[1, k], u[k]))
    arrive = X[0, 8] + X[1, 8] >= far
    opti.subject_to([X[:, 0] == 0, opti.bounded(-1, u, far / 2), -2 * time >= -12, time >= 1])
    opti.subject_to(arrive)
    opti.set_value(far, 4)
    opti.set_initial(time, 3)
    return opti, {"time": time, "effort": time * ca.sumsqr(u)}, (X, u, unused, arrive)


def test_opti():
    opti, objectives, (X, u, unused, arrive) = cart()
    before = str(opti), str(opti.initial())
    problem = nq.Problem.from_casadi(opti, objectives)
    assert (str(opti), str(opti.initial())) == before
    assert (problem.n, problem.lower[-2:].tolist(), problem.upper[-2:].tolist()) == (
        27,
        [-1, 1],
        [2, 6],
    )
    front = nq.pareto_front(problem, 5)
    assert (front[X].shape, front[u].shape, front["x1"].shape) == ((5, 2, 9), (5, 8), (5, 2, 9))
    assert front.multipliers[arrive].shape == (5,)
    with pytest.raises(ValueError, match="not variables or parameters"):
        front[unused]
    front[2].assign()
    np.testing.assert_array_equal(opti.value(X, opti.initial()), front[2][X])

    opti.minimize(objectives["effort"])
    opti.solver("ipopt", QUIET)
    solution = opti.solve()
    assert front["effort"].min() == pytest.approx(solution.value(objectives["effort"]), 1e-5)
    result = nq.minimize(nq.Problem.from_casadi(opti, [objectives["effort"]]))
    assert -result.multipliers[arrive] == pytest.approx(solution.value(opti.dual(arrive)), 1e-4)


@pytest.mark.skipif(not hasattr(ca.Opti, "set_domain"), reason="this CasADi has no integers")
def test_opti_with_integers_and_a_symmetric_matrix():
    opti = ca.Opti()
    k, S = opti.variable(), opti.variable(2, 2, "symmetric")
    opti.set_domain(k, "integer")
    opti.subject_to(opti.bounded(0, k, 3))
    objectives = [ca.sumsqr(S - k * ca.DM([[1, 2], [2, 3]])) + k, (k - 2.4) ** 2]
    front = nq.pareto_front(nq.Problem.from_casadi(opti, objectives), 5)
    assert front[k].tolist() == [0, 1, 2]
    np.testing.assert_allclose(front[S][1], [[1, 2], [2, 3]], atol=1e-5)


class Cube(ca.Callback):
    def __init__(self):
        ca.Callback.__init__(self)
        self.construct("cube", {})

    def eval(self, arguments):
        return [arguments[0] ** 3]


def opaque(name):
    """Return a function that our graph cannot hold, and a formula for it."""
    if name == "integrator":
        s, rate = ca.SX.sym("s"), ca.SX.sym("rate")
        exact = {"abstol": 1e-12, "reltol": 1e-12}
        flow = ca.integrator("flow", "cvodes", {"x": s, "p": rate, "ode": rate * s}, 0, 1, exact)
        return lambda u: flow(x0=1, p=u)["xf"], ca.exp
    if name == "interpolant":
        knots = np.linspace(-3, 3, 9)
        return ca.interpolant("table", "bspline", [knots], knots**3), lambda u: u**3
    if name == "callback":
        return Cube(), lambda u: u**3
    return lambda u: ca.logsumexp(ca.vertcat(u, 0)), lambda u: ca.log(1 + ca.exp(u))


@pytest.mark.parametrize("name", ["integrator", "interpolant", "callback", "logsumexp"])
def test_what_the_graph_cannot_hold_is_called(name, tmp_path):
    x, functions = ca.MX.sym("x", 3), opaque(name)
    ours, twin = (
        nq.Problem.from_casadi(
            {
                "x": x,
                "f": ca.vertcat(ca.sumsqr(x - 1), ca.sumsqr(x) + f(x[0])),
                "g": ca.vertcat(x[0] + x[1], f(x[1]) * x[2] + x[2], x[0] * x[2]),
            },
            lbx=0,
            ubx=2,
            ubg=[1.5, 1.2, 3],
            x0=0.5,
        )
        for f in functions
    )
    assert len(ours.constraints[0].ub) == 1
    program, point = program_of(ours), np.array([0.3, 0.7, 1.1])
    ((_, called),) = program.constraints.functions[-1].parts
    kernel = called._sparse_kernel(3)
    expected = ca.Function("h", [x], [ca.hessian(2 * functions[1](x[1]) * x[2], x)[0]])(
        point
    ).full()
    hessian = np.zeros((3, 3))
    hessian[kernel.hessian_rows, kernel.hessian_columns] = kernel.expand(point, np.full(1, 2.0))[2]
    differenced = name == "callback"  # twice, which leaves three digits
    np.testing.assert_allclose(hessian, np.triu(expected), 2e-3 if differenced else 1e-8, 1e-8)
    front = nq.pareto_front(ours, 4, search=False, checkpoint=tmp_path / "front")
    np.testing.assert_allclose(front.fun, nq.pareto_front(twin, 4, search=False).fun, atol=2e-3)
    again = nq.pareto_front(ours, 4, search=False, checkpoint=tmp_path / "front")
    np.testing.assert_array_equal(again.x, front.x)
    if name != "callback":
        copy = pickle.loads(pickle.dumps(ours))
        np.testing.assert_array_equal(copy.evaluate(point), ours.evaluate(point))


def test_mistakes():
    x, y, opti = ca.SX.sym("x", 2), ca.SX.sym("y"), ca.Opti()
    v, q, plain = opti.variable(2, 2), opti.parameter(), {"x": x, "f": x}
    semidefinite = ca.Opti("conic")
    semidefinite.subject_to(semidefinite.variable(2, 2, "symmetric") >= np.eye(2))
    for arguments, keywords, message in [
        ([{"x": x}], {}, "needs 'x' and 'f'"),
        ([{**plain, "h": x}], {}, "needs 'x' and 'f'"),
        ([{"x": 2 * x, "f": x}], {}, "must be SX or MX symbols"),
        ([{"x": ca.vertcat(x, x), "f": x}], {}, "twice"),
        ([{"x": x, "f": x * y}], {}, "depends on .*y.*not variables"),
        ([{"x": x, "f": v}], {}, "must be SX, as x is"),
        ([{"x": x, "f": [x]}], {}, "objective 1 has 2 entries"),
        ([{"x": x, "f": x * np.inf}], {}, "objective 'f1' holds a number that is not finite"),
        ([{**plain, "p": y}], {}, "give their values as p="),
        ([{**plain, "g": x}], {}, "lbg= and ubg="),
        ([{**plain, "g": x}], {"lbg": [0, 2], "ubg": 1}, r"infeasible limits on constraint g\[1\]"),
        ([{**plain, "g": x}], {"lbg": [0, 2], "ubx": 1}, r"meets constraint g\[1\]"),
        ([plain], {"lbx": [1, 2, 3]}, "lbx must have 2 entries"),
        ([plain, [x[0]]], {}, "are its 'f'"),
        ([x], {}, "takes an Opti, or a dict"),
        ([opti], {}, "needs its objectives"),
        ([opti, [v[0]]], {"lbx": 0}, "leave out lbx"),
        ([opti, [v[0] * q]], {}, "have no value: use set_value"),
        ([opti, [ca.Opti().variable()]], {}, "not variables or parameters of this Opti"),
        ([semidefinite, [0]], {}, "semidefinite"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            nq.Problem.from_casadi(*arguments, **keywords)


def test_each_form_of_an_opti_constraint():
    opti = ca.Opti()
    x, M, y, p = opti.variable(3), opti.variable(2, 2), opti.variable(), opti.parameter()
    opti.set_value(p, 2)
    opti.subject_to(
        [x**2 >= p, p == M @ M, p >= x * y, x.T * y <= np.array([[1, 2, 3]]), y * y < 3]
    )
    opti.subject_to([opti.bounded(y, x * x, y + 1), opti.bounded(-p, x * y, y)])
    program = program_of(nq.Problem.from_casadi(opti, [y, x[0]]))
    point = 2 * np.random.default_rng(0).normal(size=8)
    rows = ca.Function("rows", [opti.x, opti.p], [opti.g - opti.ubg, opti.lbg - opti.g])(point, 2)
    wanted = np.maximum(np.maximum(*(side.full().ravel() for side in rows)), 0)
    places = program.constraints.columns()[4]
    found = np.bincount(places, program.violations(program.values(point[None]))[0])
    np.testing.assert_allclose(found, wanted)
