"""Odds ratios from a table of numbers, text and flags, beside statsmodels' robust intervals.

The data are 944 voters of the 1996 American National Election Study, as statsmodels ships them,
and the outcome is a vote for Dole over Clinton. Both tools allow for a model that is not quite
right, so with this many rows they agree, and the bootstrap's limits also follow the skew.
"""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from skboot import MonteCarloBootstrap

survey = sm.datasets.anes96.load_pandas().data
X = pd.DataFrame(
    {
        "decades": survey.age / 10,
        "daily_news": survey.TVnews == 7,
        "education": pd.cut(survey.educ, [0, 3, 5, 7], labels=["school", "college", "degree"]),
        "views": np.select([survey.selfLR < 4, survey.selfLR > 4], ["left", "right"], "centre"),
    }
)

# Each odds ratio is against the level that is dropped.
dummies = OneHotEncoder(drop=["school", "centre"]), ["education", "views"]
encoder = make_column_transformer(dummies, remainder="passthrough", verbose_feature_names_out=False)
# alpha=0 turns the penalty off. Before scikit-learn 1.10, that was written C=inf.
no_penalty = {"alpha": 0} if "alpha" in LogisticRegression().get_params() else {"C": np.inf}
model = make_pipeline(encoder, LogisticRegression(solver="newton-cholesky", **no_penalty))
odds = MonteCarloBootstrap(model, random_state=0).fit(X, survey.vote).derive(np.exp)
low, high = odds.confidence_interval()

design = sm.add_constant(encoder.fit_transform(X).astype(float), prepend=False)
robust = sm.Logit(survey.vote.to_numpy(), design).fit(cov_type="HC0", disp=False)
table = pd.DataFrame({"odds ratio": odds.estimate_, "low": low, "high": high})
table[["robust low", "robust high"]] = np.exp(robust.conf_int())
print(table.set_axis(odds.statistic_names_).round(2))

gaps = np.abs(np.log([low, high]) - robust.conf_int().T) / robust.bse
print(f"The limits differ by at most {gaps.max():.2f} standard errors.")
assert np.allclose(np.log(odds.estimate_), robust.params, atol=1e-3) and gaps.max() < 0.25
