"""The problems behind the files in tests/formats/0.1.0 and 0.2.0, and the program that wrote them.

Run it with a release installed to pin that release: ``python released.py FOLDER``. A function
counts in a checkpoint by its bytecode, so the ones below must stay as they are.
"""

import argparse
import inspect
import json
import pickle
import sys
from dataclasses import fields, is_dataclass
from enum import Enum
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import npqna_fast as nq
from npqna_fast import cli

A = np.array([[2.0, 1, 0], [1, 3, -1], [0, -1, 4]])
B = np.array([1.0, -2, 0.5])
STARTS = 4
POINTS = 12


def quartic(x):
    return np.sum((x - B) ** 4) + x @ x


def quartic_gradient(x):
    return 4 * (x - B) ** 3 + 2 * x


def quartic_hessian(x):
    return np.diag(12 * (x - B) ** 2 + 2)


def taxicab(x):
    return np.abs(x).sum()


def taxicab_subgradient(x):
    return np.sign(x)


def pair(x):
    return [x @ x, quartic(x)]


def shrink(v, t):
    return np.sign(v) * np.maximum(np.abs(v) - t, 0)


def pairs(x):
    return np.stack([np.sum(x**2, axis=1), np.sum((x - B) ** 2, axis=1)], axis=1)


def ripples(x):
    return [x[0], 1 + x[1] ** 2 + x[2] ** 2 - x[0] - 0.1 * np.sin(9 * x[0])]


def margins(x):
    return np.array([4 - x @ x, x[0] * x[1] + 1])


def broken(x):
    if x[0] > 0.5:
        raise ZeroDivisionError("the mesh collapsed")
    return pair(x)


def beside(term, **keywords):
    bowl = nq.Formula("(x1 - 1)^2 + (x2 - 1)^2 + (x3 + 1)^2")
    return nq.Problem([bowl, term], **{"lower": -3, "upper": 3, **keywords})


OF_DATA = {
    "formula": lambda: beside(nq.Formula("exp(a) + b^4 + sqrt(1 + c*c)/(4 + a)", "a b c")),
    "linear": lambda: beside(nq.Linear(B, 2)),
    "quadratic": lambda: beside(nq.Quadratic(A, B, 1)),
    "least-squares": lambda: beside(nq.LeastSquares(A, B)),
    "logistic": lambda: beside(nq.Logistic(sparse.csr_array(A), [1, 0, 1])),
    "l1": lambda: beside(nq.L1(0.5) + nq.L1([1, 2, 3], A, B)),
    "hinge": lambda: beside(nq.Hinge(A, B, 2)),
    "robust-box": lambda: beside(nq.RobustBox(A, 0.3)),
    "max-affine": lambda: beside(nq.MaxAffine(A, B)),
    "support": lambda: beside(nq.Support(np.r_[A, -A], 1)),
    "constrained": lambda: beside(
        2 * nq.Quadratic(sparse.csr_array(A)) - nq.Linear(B) + 0.1 * nq.L1() + 3,
        constraints=[
            LinearConstraint(np.ones(3), 1, 1),
            LinearConstraint(sparse.csr_array(A[:2]), -4, [5, np.inf]),
            Bounds([-2, -3, -3], 2.5),
        ],
        names=["cost", "risk"],
    ),
}
OF_FUNCTIONS = {
    "smooth": lambda: beside(nq.Smooth(quartic, quartic_gradient, quartic_hessian)),
    "convex": lambda: beside(nq.Convex(taxicab, taxicab_subgradient)),
    "from-function": lambda: nq.Problem.from_function(pair, n=3, m=2, lower=-3, upper=3),
}
FRONTS = ("constrained", "formula")


def table(rows, columns):
    """Numbers that look random, and have the same bits on any machine."""
    i, j = np.indices((rows, columns))
    return ((7 * i * i + 13 * j * j + 31 * i * j + 5 * i) % 101 - 50) / 64


def spring(**variables):
    return nq.Problem(
        {"volume": "coil*wire^2*(turns + 2)", "travel": "2e-4*turns*coil^3/wire^4"},
        variables={"turns": nq.Integer(3, 8), "wire": nq.Choice([0.2, 0.25, 0.3]), **variables},
        constraints=["coil >= 4*wire", "coil/wire^3 <= 200"],
        maximize="travel",
    )


# What release 0.2.0 added.
MORE_OF_DATA = {
    "huber": lambda: beside(nq.Huber(A, B, 0.5)),
    "squared-hinge": lambda: beside(nq.SquaredHinge(A, B, [1, 2, 3])),
    "l2": lambda: beside(nq.L2(2, A, B)),
    "group-l2": lambda: beside(nq.GroupL2([0, 0, 1], [1, 2])),
    "cvar": lambda: beside(nq.CVaR(A, B, alpha=0.5, probabilities=[0.25, 0.25, 0.5])),
    "kinked": lambda: beside(nq.Formula("abs(x1 - x2) + max(x3, -2*x1) + hypot(x1, x2 + 1)")),
    "named": lambda: nq.Problem(
        {"area": "2*pi*r*(r + h)", "volume": "pi*r^2*h"},
        variables={"r": (1, 10), "h": (1, 20)},
        constraints=["h >= 2*r", "4 <= r*h <= 90"],
        maximize="volume",
    ),
    "equality": lambda: beside(nq.Linear(B), constraints="x1^2 + x2^2 + x3^2 == 4"),
    "compared": lambda: beside(
        nq.Linear(B), constraints=[nq.L1() <= 2, nq.Quadratic(A) <= 3, nq.Linear(A[0]) >= -1]
    ),
    "rippled": lambda: nq.Problem(
        ["x1", "1 + x2^2 - x1 - 0.1*sin(9*x1)"], lower=[0, -1], upper=[1, 1]
    ),
    "discrete": lambda: spring(coil=nq.Choice([1.2, 1.4, 1.6])),
    "mixed": lambda: spring(coil=(0.6, 3)),
    "lasso": lambda: nq.Problem(
        [nq.LeastSquares(table(10, 100), table(11, 3)[1:, 2]), nq.L1()], lower=-9, upper=9
    ),
    "tail": lambda: nq.Problem(
        {"risk": nq.CVaR(-table(60, 16), alpha=0.9), "return": nq.Linear(table(3, 16)[2])},
        lower=0,
        constraints=LinearConstraint(np.ones(16), 1, 1),
        maximize="return",
    ),
}
MORE_OF_FUNCTIONS = {
    "prox": lambda: beside(nq.Prox(taxicab, shrink)),
    "vectorized": lambda: nq.Problem.from_function(
        pairs, n=3, m=2, vectorized=True, nonsmooth={1: nq.L1()}, lower=-3, upper=3
    ),
    "scipy": lambda: beside(
        nq.Linear(B),
        constraints=[NonlinearConstraint(quartic, 0, 9), {"type": "ineq", "fun": margins}],
    ),
    "black-box": lambda: nq.Problem.from_function(ripples, m=2, lower=[0, -1, -1], upper=1),
}
FUNCTIONS = OF_FUNCTIONS | MORE_OF_FUNCTIONS
PROBLEMS = OF_DATA | MORE_OF_DATA | FUNCTIONS
# A front on each route of release 0.2.0, with the arguments that send it there.
ROUTES = {
    "constrained": {},
    "compared": {"limits": {"f1": 6}},
    "rippled": {},
    "black-box": {"max_evals": 200},
    "named": {"starts": 4},
    "equality": {"starts": 4},
    "discrete": {},
    "mixed": {"max_evals": 2000},
    "lasso": {},
    "tail": {},
}
# Each release's problems, and the fronts that it wrote.
RELEASES = {
    "0.1.0": (OF_DATA | OF_FUNCTIONS, FRONTS),
    "0.2.0": (MORE_OF_DATA | MORE_OF_FUNCTIONS | {"constrained": OF_DATA["constrained"]}, ROUTES),
}


def runs(name, **keywords):
    return nq.multistart(PROBLEMS[name](), STARTS, seed=1, **keywords)


def front(name, **keywords):
    return nq.pareto_front(PROBLEMS[name](), POINTS, **ROUTES.get(name, {}), **keywords)


def point_of(problem):
    """A point at which any of the problems can be evaluated."""
    return np.resize(B, problem.n).clip(problem.lower, problem.upper)


def exceptions():
    """What fronts raise: with no feasible point, with no value, and from a user's function."""
    impossible = beside(nq.Linear(B), constraints="x1^2 + x2^2 <= -1")
    cases = {
        "infeasible": (impossible, None),
        "budget": (impossible, 20),
        "no value": (beside(nq.Formula("log(-1 - x1^2)")), None),
        "user's": (nq.Problem.from_function(broken, n=3, m=2, lower=-3, upper=3), None),
    }
    raised = {}
    for name, (problem, budget) in cases.items():
        try:
            nq.pareto_front(problem, POINTS, max_evals=budget)
        except Exception as error:
            raised[name] = error
    return raised


def more_objects():
    """What release 0.2.0 added to the pickles."""
    return {
        "kinds": [nq.Integer(0, None), nq.Choice([2, 0.5])],
        "comparison": nq.L1() <= 2,
        "blend": front("tail").best("return", {"risk": 0.3}, blend=True),
        "fronts": {name: front(name) for name in ("named", "mixed", "black-box")},
        "named runs": runs("named"),
        "named result": nq.minimize(PROBLEMS["named"](), {"r": 2, "h": 5}),
        "exceptions": exceptions(),
    }


def objects(names):
    """One of each public class. The problems have been used, which fills their caches."""
    problems = {name: PROBLEMS[name]() for name in names}
    states = []
    results = {
        name: nq.minimize(p, point_of(p), callback=states.append) for name, p in problems.items()
    }
    return {
        "problems": problems,
        "values": {name: p.evaluate(point_of(p)) for name, p in problems.items()},
        "result": results["constrained"],
        "state": states[0],
        "runs": runs("constrained"),
        "front": (whole := front("constrained")),
        "point": whole.knee(),
        "options": nq.Options(method="pqna", tol=1e-7),
        "check": nq.check_derivatives(PROBLEMS["smooth"]()),
        "functions": [nq.minimize, nq.multistart, nq.pareto_front, nq.load, nq.check_derivatives],
    }


def parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def surface():
    """The public names, each with its parameters, its value, or None."""
    found = {}
    for module in (nq, nq.problems):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            if isinstance(thing, type) and issubclass(thing, Enum):
                found |= {f"{path}.{member.name}": member.value for member in thing}
                continue
            found[path] = parameters(thing) if callable(thing) else None
            if not isinstance(thing, type):
                continue
            members = {field.name for field in fields(thing)} if is_dataclass(thing) else set()
            for member in sorted({*dir(thing), *members}):
                if not member.startswith("_") or member in ("__len__", "__getitem__", "__index__"):
                    value = getattr(thing, member, None)
                    found[f"{path}.{member}"] = parameters(value) if callable(value) else None
    return found


def flags():
    """Each command's flags, with their choices."""
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse:
        parse.side_effect = SystemExit
        try:
            cli.main([])
        except SystemExit:
            top = parse.call_args.args[0]
    (commands,) = (a.choices for a in top._actions if isinstance(a.choices, dict))
    return {
        f"{command} {flag}".strip(): list(action.choices or ())
        for command, parser in {"": top, **commands}.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest] * bool(command)
    }


def write(folder):
    names, fronts = RELEASES[nq.__version__]
    for name in names:
        runs(name, checkpoint=folder / f"{name}.checkpoint")
    for name in fronts:
        front(name, checkpoint=folder / f"{name}-front.checkpoint").save(folder / f"{name}.npz")
    kept = objects(names)
    if nq.__version__ != "0.1.0":
        kept |= more_objects()
        for name in ("named", "mixed"):
            runs(name).save(folder / f"{name}-runs.npz")
    (folder / "objects.pickle").write_bytes(pickle.dumps(kept, protocol=4))
    entries = {**surface(), **{f"npqna {flag}": choices for flag, choices in flags().items()}}
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items())
    (folder / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    import released  # so that pickles name the functions by an importable module

    released.write(Path(sys.argv[1]))
