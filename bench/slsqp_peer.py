"""Algorithm 1 as the paper implements it: NumPy, with SciPy's SLSQP on the lifted subproblem.

The unknowns are (t, d, w_1, ..., w_m), where w_j ≥ 0 and [B_j; −B_j]ᵀw_j = x + d lift the robust
term. Everything is done to make it quick: analytic Jacobians, constant blocks built once, a
feasible first guess, and the robust term in closed form outside the subproblem.
"""

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import Bounds, minimize

ETA, TAU, RHO, TOL, MAX_ITER = 1e-4, 1e-4, 0.5, 1e-6, 300
# Looser than the θ ≈ 1e-12 that ‖d‖ ≤ 1e-6 implies, in the peer's favour.
SLSQP_OPTIONS = {"ftol": 1e-10, "maxiter": 100}
# SLSQP first guesses unit curvature in every unknown, but t and w have none. Measuring them in
# this unit saves it a third of its iterations or more; from about 30 its line search breaks down.
UNIT = 5.0


class SlsqpPeer:
    def __init__(self, twin):
        self.twin = twin
        m, n = twin.m, twin.n
        lifts = UNIT * block_diag(*(np.hstack([B.T, -B.T]) for B in twin.B))
        self.equalities = np.hstack([np.zeros((m * n, 1)), -np.tile(np.eye(n), (m, 1)), lifts])
        costs = np.kron(np.eye(m), np.full(2 * n, twin.delta))
        self.linear = UNIT * np.hstack([np.ones((m, 1)), np.zeros((m, n)), -costs])
        size = self.linear.shape[1]
        self.gradient = UNIT * np.eye(size)[0]
        self.low, self.high = np.zeros(size), np.full(size, np.inf)
        self.low[0] = -np.inf

    def direction(self, x, J, H):
        twin, d = self.twin, slice(1, self.twin.n + 1)
        at = twin.kinks @ x
        g, tiled = np.abs(at).sum(axis=1), np.tile(x, twin.m)

        def models(z):
            return self.linear @ z - (J + H @ z[d] / 2) @ z[d] + g

        def models_jacobian(z):
            jacobian = self.linear.copy()
            jacobian[:, d] = -(J + H @ z[d])
            return jacobian

        self.low[d], self.high[d] = twin.lower - x, twin.upper - x
        w = np.maximum(np.hstack([at, -at]), 0) / (UNIT * twin.delta)
        z = minimize(
            lambda z: UNIT * z[0],
            np.concatenate([np.zeros(twin.n + 1), w.ravel()]),
            jac=lambda z: self.gradient,
            method="SLSQP",
            bounds=Bounds(self.low, self.high),
            constraints=[
                {"type": "ineq", "fun": models, "jac": models_jacobian},
                {
                    "type": "eq",
                    "fun": lambda z: self.equalities @ z - tiled,
                    "jac": lambda z: self.equalities,
                },
            ],
            options=SLSQP_OPTIONS,
        ).x
        return z[d], UNIT * z[0]

    def solve(self, x):
        """Return the last point and the number of steps."""
        twin = self.twin
        H = np.tile(np.eye(twin.n), (twin.m, 1, 1))
        J, C, q = twin.jac(x), twin.values(x), 1.0
        for steps in range(MAX_ITER):
            d, theta = self.direction(x, J, H)
            if np.linalg.norm(d) <= TOL or theta >= 0:
                return x, steps
            alpha = 1.0
            while np.any((F := twin.values(x + alpha * d)) > C + TAU * alpha * theta):
                alpha *= RHO
                if alpha * np.linalg.norm(d) <= TOL:  # d is SLSQP's noise: do not chase it
                    return x, steps
            s = alpha * d
            x = np.clip(x + s, twin.lower, twin.upper)
            previous, J = J, twin.jac(x)
            for B, y in zip(H, J - previous, strict=True):
                if (sy := s @ y) > 1e-12 * (s @ s):
                    Bs = B @ s
                    B += np.outer(y, y) / sy - np.outer(Bs, Bs) / (s @ Bs)
            C, q = (ETA * q * C + F) / (ETA * q + 1), ETA * q + 1
        return x, MAX_ITER
