"""How well can diabetes' progress be predicted, and does a richer model do better?

Three pipelines are cross-validated on the same folds of 442 patients. Their intervals overlap
widely, because they share the luck of this sample. The contrasts remove that.
"""

import numpy as np
from sklearn.compose import make_column_transformer
from sklearn.datasets import load_diabetes
from sklearn.linear_model import Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skboot import MonteCarloBootstrap
from skboot.models import CrossValidated

X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
without_blood_tests = make_column_transformer((StandardScaler(), ["age", "sex", "bmi", "bp"]))
pipelines = {
    "ridge": make_pipeline(StandardScaler(), Ridge()),
    "neighbours": make_pipeline(StandardScaler(), KNeighborsRegressor(20)),
    "no blood tests": make_pipeline(without_blood_tests, Ridge()),
}
scores = CrossValidated(pipelines, ["r2", "neg_mean_absolute_error"])
fit = MonteCarloBootstrap(scores, random_state=0).fit(X, y)

columns = ["estimate", "standard_error", "low", "high"]
print("The score on new patients, with a 95% interval:")
print(fit.summary()[columns].round(3).to_string())

print("\nEach minus that of ridge, with intervals that hold together:")
differences = fit.contrast("ridge").summary(null_value=0, simultaneous=True)
print(differences[[*columns, "p_value"]].round(3).to_string())

older = np.where(X["age"] < 50, "under 50", "50 or over")
errors = CrossValidated(pipelines["ridge"], "neg_mean_absolute_error")
by_age = MonteCarloBootstrap(errors, random_state=0).fit(X, y, by=older)
print("\nThe mean absolute error of ridge, by age:")
print(by_age.derive(np.negative).summary()[columns].round(1))
