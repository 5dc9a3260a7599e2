"""Labels and scores that were misread as text get a message that shows the text."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import accuracy_score

from skboot import MonteCarloBootstrap
from skboot.exceptions import DesignWarning
from skboot.metrics import ClassificationReport
from skboot.models import BootstrapClassifier

TRUTH = ["cat", "dog"] * 30
PREDICTED = ["cat", "dog", "dog"] * 20
EVENTS = np.arange(60) % 2
SCORES = np.random.default_rng(0).random(60)
METRICS = pytest.mark.parametrize("metric", ["accuracy", accuracy_score, ClassificationReport()])
HOLDERS = pytest.mark.parametrize("hold", [list, np.array, pd.Series, pl.Series, pa.array])


def boot(statistic):
    return MonteCarloBootstrap(statistic, n_resamples=19, random_state=0, on_failure="ignore")


@pytest.mark.filterwarnings("ignore:.*a class has no true or no predicted rows")
@METRICS
@HOLDERS
@pytest.mark.parametrize("label", [" cat", "Cat", "NA", ""])
def test_a_misread_class_is_shown(metric, hold, label):
    with pytest.warns(DesignWarning, match=repr(label)):
        boot(metric).fit(hold(TRUTH), hold([label] * 9 + PREDICTED[9:]))
    with pytest.warns(DesignWarning, match=repr(label)):
        boot(metric).fit(hold([label] * 9 + TRUTH[9:]), hold(PREDICTED))


@METRICS
def test_clean_classes_get_no_warning(metric):
    assert np.isfinite(boot(metric).fit(TRUTH, PREDICTED).estimate_).all()


@pytest.mark.parametrize("make", [boot, lambda model: BootstrapClassifier(model, n_resamples=9)])
def test_a_misread_class_of_a_model_is_shown(make):
    with pytest.warns(DesignWarning, match="' cat'"):
        make(LogisticRegression()).fit(SCORES[:, np.newaxis], [" cat"] * 20 + TRUTH[20:])


@HOLDERS
@pytest.mark.parametrize("metric", ["roc_auc", "auc", "log_loss", "mean_absolute_error"])
def test_scores_that_hold_text_are_refused(hold, metric):
    with pytest.raises(ValueError, match="'NA'"):
        boot(metric).fit(EVENTS, hold([*SCORES[1:].astype(str).tolist(), "NA"]))


@METRICS
@pytest.mark.parametrize("truth", [EVENTS, EVENTS.astype(str)])
@pytest.mark.parametrize("point", ".,")
def test_probabilities_read_as_text_are_no_classes(metric, truth, point):
    with pytest.raises(ValueError, match=rf"text.*'0{point}\d+'"):
        boot(metric).fit(truth, [f"{score:.3f}".replace(".", point) for score in SCORES])


def test_a_region_may_be_called_na_but_a_cluster_not_nan():
    boot("mean").fit(SCORES, strata=["NA", "EU"] * 30)
    with pytest.warns(DesignWarning, match="groups holds the text 'nan'"):
        boot("mean").fit(SCORES, groups=np.where(SCORES < 0.2, np.nan, np.arange(60)).astype(str))
