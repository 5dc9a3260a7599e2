"""CrossValidated's scorers give what scikit-learn's do, from stored predictions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import metrics
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor, Ridge
from sklearn.svm import LinearSVC
from spies import FEATURES, LABELS, ClassifierSpy, N, Record, Spy, X, Y, validated

from skboot import MonteCarloBootstrap
from skboot.metrics import CalibrationCurve, ClassificationReport, PrecisionRecallCurve, RocCurve

THREE = np.digitize(Y, [-0.7, 0.7])
POSITIVE = 10 + Y
OF_TWO = ["accuracy", "balanced_accuracy", "f1", "precision", "recall", "jaccard", "roc_auc"]
OF_TWO += ["average_precision", "matthews_corrcoef", "neg_log_loss", "neg_brier_score"]
OF_THREE = ["f1_macro", "recall_weighted", "precision_micro", "roc_auc_ovr", "neg_log_loss"]
OF_NUMBERS = ["r2", "neg_mean_squared_error", "neg_root_mean_squared_error", "neg_max_error"]
OF_NUMBERS += ["neg_mean_absolute_error", "neg_median_absolute_error", "neg_mean_squared_log_error"]
OF_NUMBERS += ["neg_mean_absolute_percentage_error"]
OF_NUMBERS += ["neg_mean_poisson_deviance", "neg_mean_gamma_deviance"]


def assert_scores_as(scorer, model, y, is_compiled, **arguments):
    """A frozen model predicts alike in every fold, so the scorer itself gives each replicate."""
    frozen = FrozenEstimator(model.fit(FEATURES, y))
    fit = validated(frozen, scorer, n_resamples=5, weight_type="sampling")
    fit.fit(FEATURES, y, **arguments)
    scorer = metrics.check_scoring(model, scorer)
    resamples = [np.arange(N), *map(fit.resample_indices, range(5))]
    expected = [
        scorer(model, FEATURES[rows], y[rows], **{k: v[rows] for k, v in arguments.items()})
        for rows in resamples
    ]
    assert_allclose([fit.estimate_, *fit.replicates_], expected)
    assert fit._result.source.problem.evaluator.compiled == is_compiled
    return fit


@pytest.mark.parametrize(
    ("name", "model", "y"),
    [
        *((name, LogisticRegression(), LABELS) for name in OF_TWO),
        *((name, LogisticRegression(), THREE) for name in OF_THREE),
        *((name, Ridge(), POSITIVE) for name in OF_NUMBERS),
    ],
)
def test_named_scorers_run_on_kernels(name, model, y):
    assert assert_scores_as(name, model, y, is_compiled=True).statistic_names_ == [name]


@pytest.mark.parametrize("method", ["predict_proba", "decision_function"])
def test_a_scorer_chooses_the_positive_class(method):
    scorer = metrics.make_scorer(
        metrics.average_precision_score, response_method=method, pos_label="no"
    )
    words = np.array(["no", "yes"])[LABELS]
    assert_scores_as(scorer, LogisticRegression(), words, is_compiled=True)


def cost(model, X, y, sample_weight=None):
    return -np.average(np.abs(X[:, 0] * (y - model.predict(X.copy()))), weights=sample_weight)


@pytest.mark.parametrize("arguments", [{}, {"sample_weight": np.linspace(1, 3, N)}])
@pytest.mark.parametrize(
    "scorer",
    [
        cost,
        "explained_variance",
        metrics.make_scorer(metrics.mean_tweedie_deviance, power=1.5, greater_is_better=False),
        metrics.check_scoring(Ridge()),
    ],
)
def test_any_other_scorer_works(scorer, arguments):
    assert_scores_as(scorer, Ridge(), POSITIVE, is_compiled=False, **arguments)


def test_a_scorer_may_call_others_and_give_a_dict():
    names = ["roc_auc", "neg_log_loss"]
    scorer = metrics.check_scoring(LogisticRegression(), names)
    fit = validated(LogisticRegression(), scorer, n_resamples=20).fit(FEATURES, LABELS)
    named = validated(LogisticRegression(), names, n_resamples=20).fit(FEATURES, LABELS)
    assert fit.statistic_names_ == names
    assert_allclose(fit.replicates_, named.replicates_)
    assert_allclose(fit.standard_error_, named.standard_error_)


@pytest.mark.parametrize(
    "scorer",
    [
        lambda model, X, y: -np.abs(model.coef_).sum(),
        lambda model, X, y: metrics.r2_score(y, model.predict(X[:, ::-1])),
        lambda model, X, y: metrics.r2_score(y[:5], model.predict(X[:5])),
        lambda model, X, y: model.score(X, y),  # This model's is not R².
    ],
)
def test_a_scorer_that_needs_more_than_predictions_is_refused(scorer):
    with pytest.raises(ValueError, match="needs more than the model's predictions"):
        validated(PoissonRegressor(), scorer).fit(FEATURES, POSITIVE)


def test_a_scorer_that_cannot_take_weights_is_refused():
    bootstrap = validated(Ridge(), lambda model, X, y: model.score(X, y), weight_type="sampling")
    with pytest.raises(ValueError, match="no sample_weight parameter"):
        bootstrap.fit(FEATURES, Y, sample_weight=POSITIVE)


def test_a_positive_label_that_is_no_class_shows_after_one_fit():
    record = Record()
    with pytest.raises(ValueError, match="pos_label=1"):
        validated(ClassifierSpy(record), "f1").fit(X, LABELS + 2)
    assert len(record) == 1


def test_a_scorer_that_does_not_suit_a_model_shows_after_one_fit_of_each():
    record = Record()
    models = {"spy": Spy(record), "svm": LinearSVC()}
    with pytest.raises(ValueError, match="roc_auc needs a model with decision_function or"):
        validated(models, "roc_auc").fit(X, LABELS)
    assert len(record) == 1


@pytest.mark.parametrize(
    ("scoring", "message"),
    [
        ("rmse", "scoring"),
        ([], "empty"),
        (["r2", "r2"], "distinct names"),
        ([cost], "go in a dict"),
        (3, "name of a scorer"),
        (RocCurve, "name of a scorer"),
        (metrics.r2_score, "make_scorer"),
    ],
)
def test_what_is_no_scoring_is_refused(scoring, message):
    with pytest.raises((TypeError, ValueError), match=message):
        validated(LinearRegression(), scoring).fit(FEATURES, Y)


@pytest.mark.filterwarnings("ignore::skboot.exceptions.FailedResampleWarning")
@pytest.mark.parametrize(
    ("metric", "y"),
    [
        (RocCurve(5), LABELS),
        (PrecisionRecallCurve(5), LABELS),
        (CalibrationCurve(4), LABELS),
        (ClassificationReport(), LABELS),
        (ClassificationReport(), THREE),
    ],
)
def test_reports_and_curves_read_the_probabilities(metric, y):
    model = LogisticRegression().fit(FEATURES, y)
    fit = validated(FrozenEstimator(model), metric).fit(FEATURES, y)
    plain = MonteCarloBootstrap(metric, n_resamples=999, random_state=0)
    plain.fit(y, model.predict_proba(FEATURES))
    assert fit.statistic_names_ == plain.statistic_names_
    assert_allclose(fit.replicates_, plain.replicates_, atol=1e-9)


@pytest.mark.filterwarnings("ignore::skboot.exceptions.FailedResampleWarning")
def test_a_bin_may_be_empty_in_some_repeats():
    fit = validated(LogisticRegression(), CalibrationCurve(50), n_repeats=4).fit(FEATURES, LABELS)
    assert ((fit.estimate_ >= 0) & (fit.estimate_ <= 1)).all()
    assert np.isfinite(fit.standard_error_).all()
