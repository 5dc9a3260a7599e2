"""Which measurements predict the progress of diabetes?

The five blood measurements s1 to s5 are strongly correlated, so least squares cannot tell their
effects apart. A ridge penalty steadies them, but its intervals are for the shrunken coefficients
and not for the true effects.
"""

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.datasets import load_diabetes
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skboot import MonteCarloBootstrap
from skboot.models import ModelParameters

X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)

print("Standard errors of least squares under three schemes:")
errors = {}
for scheme in ["iid", "wild", "residual"]:
    fit = MonteCarloBootstrap(LinearRegression(), scheme=scheme, random_state=0).fit(X, y)
    errors[scheme] = fit.standard_error_
print(pd.DataFrame(errors, index=fit.statistic_names_).round(2))

figure, axes = plt.subplots(1, 2, figsize=(9, 4), sharex=True, layout="constrained")
for ax, model in zip(axes, [LinearRegression(), Ridge(alpha=100)], strict=True):
    # The scaler is inside the bootstrap, so it is refitted on each resample too.
    statistic = ModelParameters(make_pipeline(StandardScaler(), model), "coef_")
    fit = MonteCarloBootstrap(statistic, n_resamples=299, random_state=0).fit(X, y)
    fit.plot(ax, kind="forest", confidence_level=0.9)
    ax.set_title(repr(model))
    ax.set_xlabel("Change in progress for one standard deviation")
figure.savefig("model_parameters.png")
