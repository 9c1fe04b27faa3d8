"""Pulse-width modulation of multilevel inverters, in the form of the designs' files.

The variables are the switching angles of a quarter wave, in order and in degrees. The objectives
are the harmonic distortion, and the squared error of the fundamental.
"""

import numpy as np

HARMONICS = [k for k in range(5, 98, 2) if k % 3]


def inverter(angles, levels, seed, fundamental=0.32, harmonics=HARMONICS):
    """The voltage steps up or down at random, between 0 and ``levels``."""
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
