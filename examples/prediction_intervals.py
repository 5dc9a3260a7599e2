"""How far does diabetes progress at a given body mass index?

The mean is known well where patients are many, and poorly at the extremes. One new patient is far
less predictable than the mean.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from skboot.models import BootstrapRegressor

X, y = load_diabetes(return_X_y=True, scaled=False)
bmi, new_bmi, y, new_y = train_test_split(X[:, [2]], y, test_size=0.4, random_state=0)

curve = make_pipeline(StandardScaler(), PolynomialFeatures(include_bias=False), LinearRegression())
model = BootstrapRegressor(curve, random_state=0).fit(bmi, y)

low, high = model.predict_interval(new_bmi, 0.9, kind="observation")
covered = (low <= new_y) & (new_y <= high)
print(f"90% intervals cover {covered.mean():.0%} of {len(new_y)} held-out patients.")

grid = np.linspace(18, 42, 100)[:, np.newaxis]
figure, ax = plt.subplots(figsize=(7, 4.5), layout="constrained")
for kind, alpha, label in [("observation", 0.15, "a new patient"), ("mean", 0.4, "the mean")]:
    low, high = model.predict_interval(grid, 0.9, kind=kind)
    ax.fill_between(grid[:, 0], low, high, color="C0", alpha=alpha, lw=0, label=f"90% for {label}")
ax.plot(grid, model.predict(grid), color="C0", label="Prediction")
ax.scatter(new_bmi, new_y, s=10, color="0.25", label="Held-out patients")
ax.set(xlabel="Body mass index", ylabel="Progress after one year")
ax.legend(loc="upper left")
figure.savefig("prediction_intervals.png")
