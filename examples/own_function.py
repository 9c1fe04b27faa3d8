"""Tune a vibration absorber from a function of your own, with no derivatives.

A small mass on a spring and a damper is attached to a machine. Light damping calms the machine
best; heavy damping keeps the travel short. Needs matplotlib. Writes own_function.png.
"""

import matplotlib.pyplot as plt
import numpy as np

import npqna_fast as nq

MASS = 0.05  # the absorber's, relative to the machine's
FREQUENCIES = np.linspace(0.5, 1.5, 400)  # relative to the machine's own


def amplitudes(x):
    """Return how far the machine moves, and the absorber against it, at each frequency."""
    tuning, damping = x
    s = 1j * FREQUENCIES
    link = tuning**2 + 2 * damping * tuning * s
    machine = 1 / (s**2 + 0.02 * s + 1 + MASS * s**2 * link / (s**2 + link))
    return np.abs([machine, machine * s**2 / (s**2 + link)])


def root_mean_squares(x):
    return np.sqrt(np.mean(amplitudes(x) ** 2, axis=1))


problem = nq.Problem.from_function(
    root_mean_squares,
    n=2,
    lower=[0.7, 0.02],
    upper=[1.2, 0.6],
    names=["machine's vibration", "absorber's travel"],
)
front = nq.pareto_front(problem, 40)
print(front)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
front.plot(ax=left)
for point, colour in zip((front[0], front.knee(), front[-1]), ("C1", "C2", "C3"), strict=True):
    label = "tuning {:.2f}, damping {:.2f}".format(*point.x)
    left.plot(*point.fun, "o", color=colour, markersize=10)
    right.plot(FREQUENCIES, amplitudes(point.x)[0], color=colour, label=label)
right.set(xlabel="frequency", ylabel="machine's amplitude")
figure.legend(loc="outside upper center", ncols=3)
figure.savefig("own_function.png", dpi=150)
