"""Inverters and power flows of any size, in the form of the designs' files."""

import numpy as np

HARMONICS = [k for k in range(5, 98, 2) if k % 3]


def inverter(angles, levels, seed, fundamental=0.32, harmonics=HARMONICS):
    """Harmonic distortion against the squared error of the fundamental.

    At each switching angle of a quarter wave, the voltage steps at random within 0 and ``levels``.
    """
    rng, level, signs = np.random.default_rng(seed), 0, []
    for _ in range(angles):
        signs.append(1 if level == 0 else -1 if level == levels else rng.choice([1, -1]))
        level += signs[-1]

    def wave(k):
        return " + ".join(f"{sign}*cos({k}*x{i}*pi/180)" for i, sign in enumerate(signs, 1))

    squares = " + ".join(f"({wave(k)})^2/{k**4}" for k in harmonics)
    total = sum(k**-4.0 for k in harmonics)
    return {
        "lower": [0.0] * angles,
        "upper": [90.0] * angles,
        "objectives": [f"sqrt({squares})/{total**0.5}", f"({wave(1)} - {fundamental})^2"],
        "inequalities": [f"x{i} - x{i + 1} + 1e-6" for i in range(1, angles)],
        "equalities": [],
        "nadir": [0.6, fundamental**2],
    }


def power_flow(buses, seed, generators=4):
    """Losses against fuel cost, in a random network with one more bus whose voltage is 1.

    The variables are the voltages' real and imaginary parts, then active and reactive generation.
    """
    rng, Y = np.random.default_rng(seed), np.zeros((buses + 1, buses + 1), complex)
    lines = [(rng.integers(max(i - 3, 0), i), i) for i in range(1, buses + 1)]
    for i, j in lines + [rng.choice(buses + 1, 2, replace=False) for _ in range(buses // 3)]:
        admittance = 1 / complex(rng.uniform(0.02, 0.08), rng.uniform(0.08, 0.25))
        Y[[i, j, i, j], [i, j, j, i]] += admittance * np.array([1, 1, -1, -1])
    e = ["1", *(f"x{i + 1}" for i in range(buses))]
    f = ["0", *(f"x{buses + i + 1}" for i in range(buses))]
    active, reactive = [], []
    for i, row in enumerate(Y):
        linked = [(row[j].real, row[j].imag, e[j], f[j]) for j in row.nonzero()[0]]
        real = " + ".join(f"{g}*{u} - {b}*{v}" for g, b, u, v in linked)
        imaginary = " + ".join(f"{g}*{v} + {b}*{u}" for g, b, u, v in linked)
        active.append(f"{e[i]}*({real}) + {f[i]}*({imaginary})")
        reactive.append(f"{f[i]}*({real}) - {e[i]}*({imaginary})")
    balances = [f"{power} + {rng.uniform(0.02, 0.15)}" for power in active[1:] + reactive[1:]]
    sites = rng.choice(buses, generators, replace=False)
    for k, row in enumerate([*sites, *(buses + sites)], 2 * buses + 1):
        balances[row] += f" - x{k}"
    cost = " + ".join(f"{rng.uniform(1, 3)}*x{2 * buses + k + 1}" for k in range(generators))
    return {
        "lower": [-1.0] * 2 * buses + [0.0] * 2 * generators,
        "upper": [1.0] * 2 * (buses + generators),
        "objectives": [" + ".join(active), cost],
        "inequalities": [],
        "equalities": balances,
        "nadir": [0.2, 3.0],
    }
