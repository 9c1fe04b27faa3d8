"""A sparse classifier that trades its loss on malignant tumours against its loss on benign ones.

Needs scikit-learn, for the Wisconsin breast cancer data, and matplotlib. Writes
sparse_classifier.png.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.preprocessing import scale

import npqna_fast as nq

data = load_breast_cancer()
features = np.column_stack([scale(data.data), np.ones(len(data.data))])
malignant = data.target == 0
penalty = nq.L1([0.01] * len(data.feature_names) + [0])  # the intercept is free

# With a free intercept either loss alone has no minimum, so the intercept is bounded.
limits = [np.inf] * len(data.feature_names) + [3]
problem = nq.Problem(
    [
        nq.Logistic(features[malignant], True) + penalty,
        nq.Logistic(features[~malignant], False) + penalty,
    ],
    lower=np.negative(limits),
    upper=limits,
    names=["penalised loss on malignant", "penalised loss on benign"],
)
front = nq.pareto_front(problem, 60)
print(front)

knee = front.knee()
print("At the knee it uses:", ", ".join(data.feature_names[knee.x[:-1] != 0]))

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
front.plot(ax=left)
left.plot(*knee.fun, "*", color="crimson", markersize=14, label="knee")
left.legend()

flagged = features @ front.x.T > 0  # a column for each point of the front
right.plot(1 - flagged[malignant].mean(axis=0), label="malignant missed")
right.plot(flagged[~malignant].mean(axis=0), label="benign flagged")
right.set(xlabel="point of the front", ylabel="error on the training data")
right.legend()
figure.savefig("sparse_classifier.png", dpi=150)
