"""CVXPY models with two objectives: random ones, and the kinds in CVXPY's gallery of examples."""

import warnings

import cvxpy as cp
import numpy as np

import npqna_fast as nq

Min, Max = cp.Minimize, cp.Maximize


def optimum(goal, constraints):
    """By CVXPY's own route to Clarabel."""
    problem = cp.Problem(goal, list(constraints))
    with warnings.catch_warnings(action="ignore"):
        # Release 1.8 misreads a quadratic objective in a variable that has attributes.
        problem.solve(cp.CLARABEL, use_quad_obj=False)
    assert problem.status.startswith("optimal")
    return problem.value


def check_front(goals, constraints, count=6, tol=2e-5):
    """Its points are feasible and have CVXPY's values, and its ends and middle are optimal."""
    front = nq.pareto_front(nq.Problem.from_cvxpy(goals, constraints), count)
    signs = np.array([1 if isinstance(goal, Min) else -1 for goal in goals])
    for point in front:
        point.assign()
        values = [goal.value for goal in goals]
        known = np.isfinite(values)  # CVXPY has none just outside a domain
        np.testing.assert_allclose(point.fun[known], np.compress(known, values), 1e-6, 1e-7)
        assert all(np.max(c.violation()) < 1e-6 for c in constraints)
    domain = [c for goal in goals for c in goal.args[0].domain if c.is_dcp()]
    constraints = [*constraints, *domain]
    fun = signs * front.fun
    allowed = tol * np.ptp(fun, axis=0) + 2e-6 * np.abs(fun).max(axis=0) + 1e-7
    least = signs * [optimum(goal, constraints) for goal in goals]
    assert (np.abs(fun.min(axis=0) - least) <= allowed).all(), (fun.min(axis=0), least)
    if len(front) > 1:
        assert len(front) == count
        assert front.error_bound is not None
        weights = front.weights[count // 2] / (front.weights[count // 2] @ np.ptp(fun, axis=0))
        total = sum(w * goal.args[0] for w, goal in zip(weights * signs, goals, strict=True))
        assert abs(weights @ fun[count // 2] - optimum(Min(total), constraints)) < weights @ allowed
    return front


def random_model(seed, cones):
    """Each variable is bounded, and 1 in every entry is strictly feasible."""
    rng = np.random.default_rng(seed)
    x, X = cp.Variable(5, bounds=[0.1, 3]), cp.Variable((3, 4), nonneg=True)
    S, p = cp.Variable((3, 3), symmetric=True), cp.Parameter(nonneg=True, value=rng.uniform(1, 2))

    def pick(options):
        return options[rng.integers(len(options))]()

    def r(*shape):
        return rng.normal(size=shape)

    def vector():
        return pick([
            lambda: r(6, 5) @ x - r(6),
            lambda: x - r(5),
            lambda: x[::-1][:4] / 2 - X[1],
            lambda: cp.sum(X, axis=rng.integers(2).item()) - p,
            lambda: cp.vec(r(2, 3) @ X @ r(4, 2), order="F"),
            lambda: cp.hstack([x[[0, 3]], cp.diag(S), cp.trace(S)]) - 1,
            lambda: cp.diff(x) + cp.cumsum(X[2]) / 3,
            lambda: cp.reshape(cp.multiply(r(3, 4), X).T + r(1, 3), (12,), order="C"),
            lambda: r(3) @ cp.vstack([S[0], x[:3], X[:, 0]]),
            lambda: cp.vec(cp.kron(r(1, 2), S) - x[0], order="F"),
            lambda: (X @ r(4)) * p - S @ r(3),
        ])  # fmt: skip

    def quadratic():
        u = vector()
        root = r(u.size, u.size)
        return cp.quad_form(u, root @ root.T / u.size)

    ours = [
        lambda: cp.sum_squares(vector()),
        lambda: cp.norm1(vector()),
        lambda: cp.norm(vector()),
        lambda: cp.norm_inf(vector()),
        lambda: cp.sum(cp.pos(vector())),
        lambda: cp.sum(cp.neg(vector())),
        lambda: -cp.min(vector()),
        lambda: cp.max(cp.abs(vector())),
        lambda: cp.sum(cp.huber(vector(), 0.7)),
        lambda: cp.sum_largest(vector(), 2),
        lambda: cp.sum(cp.square(cp.pos(vector()))),
        lambda: rng.random(5) @ cp.abs(x - 1.5),
        lambda: cp.sum(cp.norm(X, 2, axis=0)),
        lambda: cp.sum(cp.logistic(r(7, 5) @ x)),
        lambda: cp.sum(cp.exp(vector() / 8)),
        lambda: -cp.sum(cp.entr(x)),
        lambda: cp.sum(cp.abs(vector()) ** 1.5),
        lambda: cp.norm(vector()) ** 2,
        lambda: cp.sum(vector()),
        quadratic,
    ]
    theirs = [
        lambda: cp.log_sum_exp(vector()),
        lambda: cp.lambda_max(S + np.diag(r(3))),
        lambda: cp.norm(X - r(3, 4), "nuc"),
        lambda: -cp.geo_mean(x),
        lambda: -cp.sum(cp.log(x)),
        lambda: cp.sum(cp.inv_pos(x)),
        lambda: cp.pnorm(vector(), 3),
        lambda: cp.quad_over_lin(vector(), x[1]),
        lambda: cp.sum(cp.kl_div(x, 1 + rng.random(5))),
        lambda: -cp.log_det(S + 7 * np.eye(3)),
        lambda: cp.square(cp.norm1(vector())) / 10,
    ]

    def convex():
        return pick(theirs if cones and rng.random() < 0.5 else ours)

    def goal():
        total = convex() + p * convex() / 2 + r().item()
        return Min(total) if rng.random() < 0.7 else Max(-total)

    goals, limited = [goal(), goal()], [convex(), pick([lambda: cp.abs(vector()), vector])]
    for variable in (x, X, S):
        variable.value = np.ones(variable.shape)
    constraints = [e <= e.value + 0.5 for e in limited]
    return goals, [*constraints, X <= 2, cp.abs(S) <= 2, cp.sum(x) + X[0, 0] == 6]


def _data(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def portfolio():
    w, root = cp.Variable(8), _data(8, 8)
    risk = cp.quad_form(w, root.T @ root)
    return [Min(risk), Max(np.abs(_data(8)) @ w)], [cp.sum(w) == 1, cp.norm1(w) <= 1.5]


def robust_regression():
    beta, A = cp.Variable(6), _data(40, 6)
    return [Min(cp.sum(cp.huber(A @ beta - A[:, 0] ** 3))), Min(cp.norm1(beta))], []


def logistic_regression():
    beta, A = cp.Variable(5), _data(60, 5)
    y = A[:, 0] + _data(60, seed=1) > 0
    likelihood = cp.sum(cp.multiply(y, A @ beta) - cp.logistic(A @ beta))
    return [Max(likelihood), Min(cp.norm(beta, 1))], []


def support_vectors():
    beta, v, A = cp.Variable((4, 1)), cp.Variable(), _data(50, 4)
    y = np.sign(A[:, :1] + _data(50, 1, seed=1))
    return [Min(cp.sum(cp.pos(1 - cp.multiply(y, A @ beta - v)))), Min(cp.sum_squares(beta))], []


def control():
    A, B = np.eye(3) + 0.1 * _data(3, 3), _data(3, 2, seed=1)
    x, u, rules = cp.Variable((3, 13)), cp.Variable((2, 12)), []
    for t in range(12):
        rules += [x[:, t + 1] == A @ x[:, t] + B @ u[:, t], cp.norm(u[:, t], "inf") <= 1]
    costs = (sum(cp.sum_squares(v[:, t]) for t in range(12)) for v in (x, u))
    return [*map(Min, costs)], [*rules, x[:, 0] == 2]


def inpainting():
    U, image = cp.Variable((6, 6)), _data(6, 6).cumsum(axis=0)
    return [Min(cp.tv(U)), Min(cp.sum_squares(cp.multiply(image > 0, U - image) + U / 9))], []


def water_filling():
    x, noise = cp.Variable(4, nonneg=True), np.array([0.8, 1, 1.2, 2])
    return [Max(cp.sum(cp.log(noise + x))), Min(cp.sum(x))], [cp.sum(x) <= 3]


def channel_capacity():
    x, P = cp.Variable(3), np.array([[0.7, 0.2, 0.1], [0.2, 0.6, 0.1], [0.1, 0.2, 0.8]])
    information = (P * np.log(P)).sum(axis=0) @ x + cp.sum(cp.entr(P @ x))
    return [Max(information), Min(np.arange(3.0) @ x)], [cp.sum(x) == 1, x >= 0]


def maximum_entropy():
    x, A = cp.Variable(12), _data(3, 12)
    return [Max(cp.sum(cp.entr(x))), Min(cp.norm(A @ x - 1))], [cp.sum(x) == 1]


def covariance_selection():
    S, C = cp.Variable((4, 4), PSD=True), np.cov(_data(4, 30))
    return [Max(cp.log_det(S) - cp.trace(S @ C)), Min(cp.sum(cp.abs(S - np.eye(4))))], []


def matrix_completion():
    X, M = cp.Variable((5, 4)), _data(5, 1) @ _data(1, 4, seed=1)
    seen = _data(5, 4, seed=2) > -0.5
    return [Min(cp.sum_squares(X[seen] - M[seen])), Min(cp.normNuc(X))], []


def fastest_mixing():
    P, far = cp.Variable((5, 5), symmetric=True), np.abs(np.subtract.outer(*[np.arange(5.0)] * 2))
    goals = [Min(cp.norm(P - 1 / 5, 2)), Min(cp.sum(cp.multiply(far**2, P)))]
    return goals, [P >= 0, cp.sum(P, axis=1) == 1]


def nearest_correlation():
    X, C = cp.Variable((4, 4), symmetric=True), _data(4, 4)
    return [Min(cp.norm(X - C - C.T, "fro")), Max(cp.lambda_min(X))], [X >> 0, cp.diag(X) == 1]


def inscribed_ellipsoid():
    B, d, turns = cp.Variable((2, 2), PSD=True), cp.Variable(2), np.arange(5) * 1.2
    sides = np.c_[np.cos(turns), np.sin(turns)]
    rules = [cp.norm(B @ a) + a @ d <= 1 for a in sides]
    return [Max(cp.log_det(B)), Max(d[0])], [*rules, B >> 0.1 * np.eye(2)]


def beamforming():
    w, angles = cp.Variable(5, complex=True), np.linspace(0.6, 3, 9)
    steering = np.exp(1j * np.outer(np.cos(np.r_[0, angles]), np.arange(5) * 2))
    return [Min(cp.max(cp.abs(steering[1:] @ w))), Min(cp.norm(w))], [steering[0] @ w == 1]


def quantum_state():
    rho, H = cp.Variable((3, 3), hermitian=True), _data(3, 3) + 1j * _data(3, 3, seed=1)
    goals = [Min(cp.real(cp.trace((H + H.conj().T) @ rho))), Min(cp.lambda_max(rho))]
    return goals, [rho >> 0, cp.real(cp.trace(rho)) == 1]


def kelly_bets():
    b, returns = cp.Variable(4, nonneg=True), np.exp(0.3 * _data(20, 4))
    growth = cp.log(returns @ b)
    return [Max(cp.sum(growth) / 20), Min(cp.log_sum_exp(-3 * growth))], [cp.sum(b) == 1]


def experiment_design():
    share, V = cp.Variable(8, nonneg=True), _data(3, 8)
    variance = cp.matrix_frac(np.eye(3), V @ cp.diag(share) @ V.T)
    return [Min(variance), Min(np.arange(8.0) @ share)], [cp.sum(share) == 1, share >= 0.02]


def explicit_cones():
    x, t = cp.Variable(3), cp.Variable(3)
    rules = [cp.SOC(t[0], x - 1), cp.ExpCone(x[0], 1, t[1]), cp.PowCone3D(t[2], 2, x[1] + 3, 0.4)]
    return [Min(t[0] + t[1] / 9 + t[2] / 50), Min(cp.sum_squares(x) + cp.sum(t) / 9)], rules


GALLERY = [
    *(portfolio, robust_regression, logistic_regression, support_vectors, control, inpainting),
    *(water_filling, channel_capacity, maximum_entropy, covariance_selection, matrix_completion),
    *(fastest_mixing, nearest_correlation, inscribed_ellipsoid, beamforming, quantum_state),
    *(kelly_bets, experiment_design, explicit_cones),
]
