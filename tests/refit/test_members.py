"""Attributes of an estimator that an ensemble or a ColumnTransformer holds."""

import numpy as np
import pandas as pd
import pytest
from looped import logistic
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.ensemble import StackingRegressor, VotingRegressor
from sklearn.linear_model import Lasso, LinearRegression, Ridge
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from skboot import MonteCarloBootstrap
from skboot.exceptions import FailedResampleWarning
from skboot.models import ModelParameters

RNG = np.random.default_rng(0)
X = pd.DataFrame({"a": RNG.normal(size=90), "site": RNG.choice(list("nes"), 90)})
X["b"] = X.a + RNG.normal(size=90)
# The first class lies apart from the second, but the second overlaps the rest.
Y = np.where(RNG.random(90) < 0.4, 2, X.a > 0)
VOTE = VotingRegressor([("ols", LinearRegression())])


def encoded(model):
    dummies = OneHotEncoder(drop="first"), ["site"]
    return make_pipeline(make_column_transformer(dummies, remainder="passthrough"), model)


def boot(model, path, n_resamples=4):
    statistic = ModelParameters(model, path)
    return MonteCarloBootstrap(statistic, n_resamples=n_resamples, random_state=0)


@pytest.mark.parametrize(
    ("model", "path", "read"),
    [
        (
            encoded(OneVsRestClassifier(logistic(0))),
            "estimators_.2.coef_",
            lambda m: m[-1].estimators_[2].coef_,
        ),
        (encoded(VOTE), "named_estimators_.ols.coef_", lambda m: m[-1].estimators_[0].coef_),
        (
            make_column_transformer((make_pipeline(StandardScaler(), PCA(1)), ["a", "b"])),
            "named_transformers_.pipeline.pca.components_",
            lambda m: m.transformers_[0][1][-1].components_,
        ),
    ],
)
def test_members_are_read_as_a_loop_reads_them(model, path, read):
    fit = boot(model, path).fit(X, Y)
    for b, found in enumerate(fit.replicates_):
        rows = fit.resample_indices(b)
        assert_allclose(found, read(clone(model).fit(X.iloc[rows], Y[rows])), 1e-6)


def test_a_stacks_last_model_is_not_judged_by_the_datas_columns():
    stack = StackingRegressor([("ridge", Ridge()), ("lasso", Lasso(0.1))], LinearRegression(), cv=2)
    fit = boot(stack, "final_estimator_.coef_").fit(np.c_[X.a, 2 * X.a], X.b)
    assert not fit.failure_rate_.any()


def test_a_member_follows_the_steps_before_its_ensemble():
    data = X.assign(site=["a"] * 2 + ["b", "c"] * 44)
    with pytest.warns(FailedResampleWarning):
        fit = boot(encoded(VOTE), "named_estimators_.ols.coef_", 20).fit(data, Y)
    lacks = [fit.resample_indices(b).min() > 1 for b in range(20)]
    assert np.isnan(fit.replicates_[:, 0]).tolist() == lacks
