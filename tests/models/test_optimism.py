"""The correction for optimism flatters a model that memorises its rows, and then says so."""

import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer, load_diabetes
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier

from skboot.exceptions import CoverageWarning
from skboot.models import bootstrap_score


def score(model, X, y, scoring):
    options = {"method": "optimism", "n_resamples": 30, "random_state": 0}
    return bootstrap_score(model, X, y, scoring=scoring, **options)


def noise(n_rows, n_features, seed):
    return np.random.default_rng(seed).normal(size=(n_rows, n_features)), np.arange(n_rows) % 2


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("model", [LogisticRegression(), KNeighborsClassifier(1)])
def test_a_high_score_on_noise_gets_a_warning(model, seed):
    with pytest.warns(CoverageWarning, match=r"out-of-bag score, 0\.[3-6]") as caught:
        assert score(model, *noise(80, 60, seed), "roc_auc") > 0.7
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("model", "data", "scoring"),
    [
        *((LogisticRegression(), noise(80, 3, seed), "roc_auc") for seed in range(3)),
        (LinearRegression(), load_diabetes(return_X_y=True), "r2"),
        (GaussianNB(), load_breast_cancer(return_X_y=True), "accuracy"),
        (DummyClassifier(), noise(80, 3, 0), "roc_auc"),
    ],
)
def test_a_model_of_few_parameters_gets_none(model, data, scoring):
    assert score(model, *data, scoring) <= 1
