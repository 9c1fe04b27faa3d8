"""Stand-ins for costly simulations, which count their runs."""

import moocore
import numpy as np

import npqna_fast as nq


class Counted:
    """A function of a design that remembers each one that it was given."""

    def __init__(self, function):
        self.function, self.designs = function, []

    def __call__(self, design):
        self.designs.append(repr(design))
        return self.function(design)

    @property
    def calls(self):
        assert len(set(self.designs)) == len(self.designs), "a design was run twice"
        return len(self.designs)


class Cantilever:
    """A cross-braced plane truss, 720 long and 360 high, with two loads on its lower chord."""

    def __init__(self, bays, storeys):
        grid = np.arange((bays + 1) * (storeys + 1)).reshape(bays + 1, storeys + 1)
        across, up = np.divmod(grid.ravel(), storeys + 1)
        places = np.column_stack([720 * across / bays, 360 * up / storeys])
        ends = [
            (grid[:-1], grid[1:]),
            (grid[1:, :-1], grid[1:, 1:]),
            (grid[:-1, :-1], grid[1:, 1:]),
            (grid[:-1, 1:], grid[1:, :-1]),
        ]
        tails, heads = (np.concatenate([pair[k].ravel() for pair in ends]) for k in (0, 1))
        self.n, along = len(tails), places[heads] - places[tails]
        self.lengths = np.hypot(*along.T)
        strains, loads = np.zeros((self.n, grid.size, 2)), np.zeros((2, grid.size, 2))
        strains[range(self.n), heads] = along / self.lengths[:, None] ** 2
        strains[range(self.n), tails] = -along / self.lengths[:, None] ** 2
        loads[0, grid[[bays // 2, bays], 0], 1], loads[1, grid[bays, 0], 1] = -1e5, -1
        self.strains = strains[:, storeys + 1 :].reshape(self.n, -1)
        self.load, self.tip = loads[:, storeys + 1 :].reshape(2, -1)

    def _solve(self, area, forces):
        stiffness = self.strains.T @ (1e7 * (area * self.lengths)[:, None] * self.strains)
        return np.linalg.solve(stiffness, forces)

    def _outputs(self, mass, moved):
        return {"mass": mass, "sag": self.tip @ moved, "stress": 400 * self.strains @ moved}

    def run(self, design):
        area = design["area"]
        return self._outputs(0.1 * self.lengths @ area, self._solve(area, self.load))

    def jac(self, design):
        area = design["area"]
        forces = -1e7 * self.lengths * (self.strains @ self._solve(area, self.load))
        return self._outputs(0.1 * self.lengths, self._solve(area, self.strains.T * forces))

    def problem(self, run=None, jac=None, constraints="-1 <= stress <= 1"):
        variables = {"area": (np.full(self.n, 0.1), 40)}
        return nq.Problem.from_simulation(
            run or self.run, variables, ["mass", "sag"], constraints=constraints, jac=jac
        )


def bowls(design):
    """Its front is where a = b, from 0.2 to 0.8."""
    a, b = design["a"], design["b"]
    return {"f": (a - 0.2) ** 2 + (b - 0.2) ** 2, "g": (a - 0.8) ** 2 + (b - 0.8) ** 2}


def bowls_problem(run=bowls, **keywords):
    return nq.Problem.from_simulation(run, {"a": (0, 1), "b": (0, 1)}, ["f", "g"], **keywords)


def bowls_front(first=0.2, last=0.8):
    t = np.linspace(first, last, 500)
    return np.column_stack(list(bowls({"a": t, "b": t}).values()))


def share_of(fun, true):
    """The hypervolume as a share of the true front's, which is scaled from 0 to 1."""
    low, span = true.min(axis=0), np.ptp(true, axis=0)
    volumes = [moocore.hypervolume((f - low) / span, ref=1.1) if len(f) else 0 for f in (fun, true)]
    return volumes[0] / volumes[1]


def beam(design):
    """A beam with a word, an integer and a block among its variables."""
    density, modulus = {"steel": (7.8, 210), "aluminium": (2.7, 70), "=oak": (0.7, 11)}[
        design["of"]
    ]
    (width, height), ribs = design["size"], design["ribs"]
    inertia = width * height**3 * (1 + 0.2 * sum(1 for _ in range(ribs)))
    return {
        "mass": density * width * height * (1 + 0.1 * ribs),
        "sag": 1e3 / (modulus * inertia),
        "stress": np.array([1, -0.5]) * 40 * height / inertia,
        "note": f"{ribs} ribs, {design['of']}",
    }


def beam_problem(run=beam, **keywords):
    variables = {
        "of": nq.Choice(["steel", "aluminium", "=oak"]),
        "size": ([1, 2], [4, 8]),
        "ribs": nq.Integer(0, 4),
    }
    rules = {"strength": "-3 <= stress <= 3", "shape": "size[1] <= 4*size[0]"}
    return nq.Problem.from_simulation(
        run, variables, ["mass", "sag"], constraints=rules, **keywords
    )
