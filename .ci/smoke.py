"""Check an installed copy of the package, with nothing beside it but what it requires."""

import sys
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import numpy as np

import npqna_fast as nq

package = Path(nq.__file__).resolve().parent
assert package.is_relative_to(Path(sys.prefix).resolve()), f"{package} is not the installed copy"
assert (package / "py.typed").exists()
compiled = [path for path in package.rglob("*") if path.name.endswith(tuple(EXTENSION_SUFFIXES))]
assert compiled
assert (package / "solver" / "npqna" / "driver.pyi").exists(), "the stubs are missing"
for name in ("page.html", "page.css", "main.js"):
    assert (package / "front" / "explorer" / name).exists(), f"the explorer's {name} is missing"

# The Pareto set is (t, t) for t in [0, 1.5].
objectives = [nq.Formula(f"(x1 - {a})^2 + (x2 - {a})^2") + nq.L1(1.0) for a in (0, 2)]
problem = nq.Problem(objectives, lower=-5, upper=5)
points = [nq.minimize(problem, [4, -3], qp_solver=engine).x for engine in ("active-set", "osqp")]
points += [*nq.multistart(problem, 20, seed=0, workers=2).x, *nq.pareto_front(problem, 10).x]
for x in points:
    np.testing.assert_allclose(x, np.clip(x.mean(), 0, 1.5), atol=1e-5)
print(f"npqna-fast {nq.__version__} works from {package}")
