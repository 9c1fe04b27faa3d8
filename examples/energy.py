"""Cost against CO₂ for a town's power supply, planned hour by hour over four weeks.

Wind, sun, gas and a battery are sized together with their operation, which is a linear program of
2,692 variables. The weather is synthetic. Needs matplotlib. Writes energy.png.
"""

import numpy as np
from matplotlib import pyplot

import npqna_fast as nq

HOURS = 4 * 168
rng, hour = np.random.default_rng(0), np.arange(HOURS)
load = 800 + 200 * np.sin(2 * np.pi * (hour - 9) / 24) + 30 * rng.normal(size=HOURS)  # MW
wind = np.clip(0.35 + np.convolve(rng.normal(size=HOURS + 23), np.ones(24), "valid") / 20, 0, 1)
sun = np.maximum(np.sin(2 * np.pi * (hour - 6) / 24), 0) * rng.uniform(0.3, 0.9, 28)[hour // 24]

sizes = ("wind", "sun", "gas", "battery")  # in MW, and the battery in MWh
flows = ("burn", "charge", "discharge", "level")
problem = nq.Problem(
    {
        # A year's cost in millions of euros, and its CO₂ in thousands of tonnes.
        "cost": "0.13*wind + 0.05*sun + 0.06*gas + 0.025*battery + 70e-6*8760*mean(burn)",
        "CO2": "0.4e-3*8760*mean(burn)",
    },
    variables=dict.fromkeys(sizes, (0, None)) | dict.fromkeys(flows, (np.zeros(HOURS), None)),
    constraints={
        "demand": [
            f"{wind[t]}*wind + {sun[t]}*sun + burn[{t}] + discharge[{t}] - charge[{t}] >= {load[t]}"
            for t in hour
        ],
        "storage": [
            "level[1:] == level[:-1] + 0.95*charge[1:] - discharge[1:]/0.95",
            "level[0] == level[-1] + 0.95*charge[0] - discharge[0]/0.95",
        ],
        "capacity": ["burn <= gas", "level <= battery", "charge + discharge <= battery/4"],
    },
)
front = nq.pareto_front(problem, 20)
print(front)

knee = front.knee()
print("At the knee:", ", ".join(f"{name} {knee[name]:,.0f}" for name in sizes))
print(f"A further tonne of CO2 costs {1000 * knee.weights[1] / knee.weights[0]:,.0f} euros")
prices = front.multipliers["demand"][knee] / knee.weights[0] * 1e6 * HOURS / 8760
print(f"Power is worth {np.median(prices):,.0f} euros a MWh in the median hour")
print(f"and {prices.max():,.0f} in hour {prices.argmax()}")

figure, (left, right) = pyplot.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
front.plot(ax=left)
left.plot(*knee.fun, "*", color="crimson", markersize=14)
for name in sizes:
    right.plot(front["CO2"], front[name] / 1000, label=name)
right.set(xlabel="CO2", ylabel="size in GW, or GWh")
right.legend()
figure.savefig("energy.png", dpi=150)
