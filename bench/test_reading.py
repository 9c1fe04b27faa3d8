"""Reading a modelling library's model, and evaluating its derivatives."""

import engineering
import numpy as np
import pytest
from scipy import sparse

import npqna_fast as nq
from npqna_fast.model.problem import program_of
from npqna_fast.terms.formula.rows import gather

MODELS = pytest.mark.parametrize(
    ("model", "size", "small"),
    [
        ("crane", 600, 20),
        ("reactor", 1000, 40),
        ("heating", 50, 7),
        ("power_flow", "case300_ieee", "case30_ieee"),
    ],
)


def derived(made, program):
    """Return CasADi's function for the values and derivatives of the program's rows."""
    ca = made.ca
    x, f, g = (made.nlp[key] for key in "xfg")
    places = {entry.source: entry.place for entry in program.constraints.entries}
    rows, symbols = ca.vertcat(f, g[[*places.values()]]), ca.SX.sym("weights", len(program.rows))
    outputs = [rows, ca.jacobian(rows, x), ca.triu(ca.hessian(ca.dot(symbols, rows), x)[0])]
    return ca.Function("peer", [x, symbols], outputs, {"cse": True})


@pytest.mark.benchmark(group="Reading a year of hourly planning")
def test_pyomo(race):
    from pyomo_models import energy, energy_matrices

    hours = 8760 if race.timed else 24
    model = energy(hours)
    problem = race.ours(lambda: nq.Problem.from_pyomo(model))
    race.peer("Pyomo, building it", lambda: energy(hours))
    ours, twin = program_of(problem), program_of(energy_matrices(hours))
    assert abs(sparse.csr_array(ours.region.rows) - twin.region.rows).max() < 1e-15
    np.testing.assert_array_equal(ours.region[3:], twin.region[3:])
    x = np.random.default_rng(0).random(ours.n)
    np.testing.assert_allclose(ours.values(x), twin.values(x))


@pytest.mark.benchmark(group="Reading text constraints, for each")
@pytest.mark.parametrize("n", [450, 1800, 7200])
def test_text(race, n):
    n = n if race.timed else 20
    variables = {f"v{i}": (0, 1) for i in range(n)}
    forms = "v{0}*v{1} + sin(v{0}) <= 3", "v{0} + 2*v{1} <= 3"
    texts = [forms[i % 2].format(i, (i + 1) % n) for i in range(n)]
    problem = race.ours(
        lambda: nq.Problem(["v0", "v1"], variables=variables, constraints=texts), per=n
    )
    assert len(problem.constraints) == 1 + n // 2


@pytest.mark.benchmark(group="Reading a CasADi model, and finding its derivatives")
@MODELS
def test_casadi(race, model, size, small):
    made = engineering.InCasadi(getattr(engineering, model), size if race.timed else small)

    def read():
        program = program_of(made.problem())
        return program, gather(program.rows, program.n)[0].kernel(program.n)

    program, kernel = race.ours(read, once=True)
    peer = race.peer("CasADi", lambda: derived(made, program))
    assert 0 < len(kernel.hessian_rows) <= peer.nnz_out(2)


@pytest.mark.benchmark(group="Values, Jacobian and Hessian of a sparse model")
@MODELS
def test_derivatives(race, model, size, small):
    made = engineering.InCasadi(getattr(engineering, model), size if race.timed else small)
    program = program_of(made.problem())
    kernel = gather(program.rows, program.n)[0].kernel(program.n)
    rng = np.random.default_rng(0)
    point, weights = made.limits["x0"] + rng.random(program.n) / 9, rng.normal(size=kernel.rows)
    ours = race.ours(lambda: kernel.expand(point, weights))

    peer = derived(made, program)
    buffer, run = peer.buffer()  # with no conversion of arguments or results
    theirs = [np.empty(peer.nnz_out(k)) for k in range(3)]
    for k, array in enumerate((point, weights)):
        buffer.set_arg(k, memoryview(array))
    for k, array in enumerate(theirs):
        buffer.set_res(k, memoryview(array))
    race.peer("CasADi", run)
    hessian = sparse.coo_array(
        (ours[2], (kernel.hessian_rows, kernel.hessian_columns)), peer.size_out(2)
    )
    wanted = sparse.coo_array((theirs[2], peer.sparsity_out(2).get_triplet()), hessian.shape)
    assert abs(hessian - wanted).max() <= 1e-12 * abs(wanted).max()
