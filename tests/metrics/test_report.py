"""The classification report and the curves, against scikit-learn on the same resamples."""

import pickle
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import metrics as sk
from sklearn.calibration import calibration_curve

from skboot import MonteCarloBootstrap
from skboot.metrics import CalibrationCurve, ClassificationReport, PrecisionRecallCurve, RocCurve

RNG, N = np.random.default_rng(0), 200
Y = RNG.integers(2, size=N)
P = np.round(1 / (1 + np.exp(1 - 2 * Y - RNG.normal(size=N))), 2)
ANIMALS = np.array(["cat", "dog", "eel"])
KIND = RNG.integers(3, size=N)
MATRIX = np.array([RNG.dirichlet(1 + 2 * (np.arange(3) == k)) for k in KIND])
DESIGNS = [
    {},
    {"groups": np.arange(N) // 4},
    {"sample_weight": RNG.integers(1, 9, N) / 4, "strata": Y},
]


def fit(statistic, *data, **design):
    estimator = MonteCarloBootstrap(
        statistic, n_resamples=4, random_state=0, weight_type="sampling"
    )
    return estimator.fit(*data, **design)


def assert_same(ours, theirs):
    assert_allclose(ours.estimate_, theirs.estimate_, 1e-12)
    assert_allclose(ours.replicates_, theirs.replicates_, 1e-12)


def binary_report(y, p, sample_weight=None):
    of_labels = {
        "accuracy": sk.accuracy_score,
        "balanced_accuracy": sk.balanced_accuracy_score,
        "precision": sk.precision_score,
        "recall": sk.recall_score,
        "specificity": partial(sk.recall_score, pos_label=0),
        "npv": partial(sk.precision_score, pos_label=0),
        "f1": sk.f1_score,
        "matthews_corrcoef": sk.matthews_corrcoef,
    }
    of_scores = {
        "roc_auc": sk.roc_auc_score,
        "average_precision": sk.average_precision_score,
        "log_loss": sk.log_loss,
        "brier_score": sk.brier_score_loss,
    }
    return {
        name: function(y, predicted, sample_weight=sample_weight)
        for predicted, functions in ((p > 0.4, of_labels), (p, of_scores))
        for name, function in functions.items()
    }


@pytest.mark.parametrize("design", DESIGNS)
def test_the_report_of_two_classes(design):
    theirs = fit(binary_report, Y, P, **design)
    for data in ((Y, P), (ANIMALS[Y], np.c_[1 - P, P]), (Y + 1, P)):
        ours = fit(ClassificationReport(0.4), *data, **design)
        assert list(ours.statistic_names_) == list(theirs.statistic_names_)
        assert_same(ours, theirs)
    labels = fit(ClassificationReport(), Y, (P > 0.4) * 1.0, **design)
    assert_allclose(labels.replicates_, theirs.replicates_[:, :8], 1e-12)


def test_the_report_of_more_classes():
    def report(y, p):
        predicted = ANIMALS[p.argmax(axis=1)]
        table = sk.classification_report(y, predicted, output_dict=True)
        keys = {"precision": "precision", "recall": "recall", "f1": "f1-score"}
        return {
            **{f"{k}[{name}]": table[k][key] for k in ANIMALS for name, key in keys.items()},
            "accuracy": table["accuracy"],
            "balanced_accuracy": sk.balanced_accuracy_score(y, predicted),
            **{
                f"{name}_{average}": table[f"{average} avg"][key]
                for average in ("macro", "weighted")
                for name, key in keys.items()
            },
            "matthews_corrcoef": sk.matthews_corrcoef(y, predicted),
            "roc_auc": sk.roc_auc_score(y, p, multi_class="ovr"),
            "average_precision": sk.average_precision_score(y, p),
            "log_loss": sk.log_loss(y, p),
            "brier_score": ((p - (y[:, np.newaxis] == ANIMALS)) ** 2).sum(axis=1).mean(),
        }

    ours, theirs = (fit(f, ANIMALS[KIND], MATRIX) for f in (ClassificationReport(), report))
    assert list(ours.statistic_names_) == list(theirs.statistic_names_)
    assert_same(ours, theirs)
    labels = fit(ClassificationReport(), ANIMALS[KIND], ANIMALS[MATRIX.argmax(axis=1)])
    assert_allclose(labels.replicates_, theirs.replicates_[:, :-4], 1e-12)


GRID = np.arange(21) / 20


def roc(y, p, sample_weight=None):
    fpr, tpr, _ = sk.roc_curve(y, p, sample_weight=sample_weight, drop_intermediate=False)
    return np.interp(GRID + 1e-15, fpr, tpr) * (GRID > 0)


def best_precision(y, p, sample_weight=None):
    precision, recall, _ = sk.precision_recall_curve(y, p, sample_weight=sample_weight)
    return np.array([precision[recall >= x - 1e-15].max() for x in GRID])


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("scores", [P, np.round(P, 1)])
@pytest.mark.parametrize(
    ("curve", "function"), [(RocCurve, roc), (PrecisionRecallCurve, best_precision)]
)
def test_curves_of_scores(curve, function, scores, design):
    ours = fit(curve(21), ANIMALS[Y], scores, **design)
    assert_same(ours, fit(function, Y, scores, **design))
    assert list(ours.statistic_names_[:4]) == ["0.0", "0.05", "0.1", "0.15"]
    some = fit(curve([0.5, 0.1, 0.9]), Y, scores, **design)
    assert_allclose(some.replicates_, ours.replicates_[:, [10, 2, 18]])


def even_bins(y, p, n_bins):
    return calibration_curve(y, p, n_bins=n_bins, strategy="uniform")


@pytest.mark.parametrize("bins", [4, 8])
def test_the_calibration_curve(bins):
    ours = fit(CalibrationCurve(bins), Y, P)
    assert_same(ours, fit(lambda y, p: even_bins(y, p, n_bins=bins)[0], Y, P))
    assert ours.statistic_names_[0] == str(0.5 / bins)


def test_bins_by_their_edges_leave_out_other_rows_and_empty_bins():
    found = fit(CalibrationCurve([0.2, 0.401, 0.409, 0.6]), Y, P)
    assert list(found.statistic_names_) == ["0.3005", "0.5045"]
    assert_allclose(
        found.estimate_, [Y[(a <= P) & (b >= P)].mean() for a, b in ((0.2, 0.4), (0.41, 0.6))]
    )


@pytest.mark.parametrize(
    "kind", [ClassificationReport, RocCurve, PrecisionRecallCurve, CalibrationCurve]
)
def test_they_pickle_and_name_a_truth_given_second(kind):
    first = fit(kind(), Y, P)
    stored = pickle.dumps(first)
    assert b"skboot._" not in stored and b"metrics._" not in stored
    assert_same(pickle.loads(stored), first)
    with pytest.raises(ValueError, match="truth comes first"):
        fit(kind(), P, Y)


def test_each_level_has_the_same_outputs_although_it_lacks_a_class():
    level = (KIND == 0) & (np.arange(N) % 2 == 0)  # One level holds only cats.
    with warnings.catch_warnings(action="ignore"):
        report = fit(ClassificationReport(), ANIMALS[KIND], MATRIX, by=level)
        curve = fit(CalibrationCurve(4), ANIMALS[Y], P, by=P > 0.5)
        recalls = fit(partial(sk.recall_score, average=None), KIND, KIND, by=KIND > 0)
    values = dict(zip(report.statistic_names_, report.estimate_, strict=True))
    assert len(values) == 2 * 22 and np.isnan(values["True[roc_auc]"])
    assert values["True[cat[recall]]"] == (MATRIX[level].argmax(axis=1) == 0).mean()
    assert values["True[log_loss]"] == pytest.approx(-np.log(MATRIX[level, 0]).mean())
    assert_allclose(curve.estimate_[[0, 1, 6, 7]], even_bins(Y, P, n_bins=4)[0])
    assert_allclose(recalls.estimate_, [1, np.nan, np.nan, np.nan, 1, 1])


def test_the_precision_at_full_recall_may_be_the_prevalence():
    scores = 3 * Y + np.random.default_rng(1).normal(
        size=N
    )  # All the negatives could outscore one.
    found = MonteCarloBootstrap(PrecisionRecallCurve([0.9, 1]), random_state=0).fit(Y, scores)
    low = found.confidence_interval().low
    assert low[1] < Y.mean() < found.replicates_[:, 1].min() and low[0] > 0.75


def test_bad_input():
    for make in (lambda: RocCurve(1), lambda: RocCurve([0.1, 5]), lambda: CalibrationCurve([0.5])):
        with pytest.raises(ValueError, match=r"grid|bins"):
            make()
    with pytest.raises(ValueError, match="threshold"):
        ClassificationReport(50)
    with pytest.raises(ValueError, match="predict_proba"):
        fit(ClassificationReport(), Y, 4 * P - 2)
    with pytest.raises(ValueError, match="one class against the rest"):
        fit(RocCurve(), KIND, MATRIX)


@pytest.mark.parametrize("statistic", [ClassificationReport(), RocCurve(), CalibrationCurve()])
def test_two_models_side_by_side_are_not_taken_for_two_classes(statistic):
    with pytest.raises(ValueError, match=r"do not add up to 1.*dict"):
        fit(statistic, Y, np.c_[P, P**2])


def test_rounded_probabilities_are_probabilities():
    found = fit(ClassificationReport(), KIND, p := MATRIX.round(2))
    areas = [sk.roc_auc_score(KIND == k, p[:, k]) for k in range(3)]  # noqa: SIM300
    assert found.estimate_[found.statistic_names_.index("roc_auc")] == pytest.approx(np.mean(areas))


def test_a_report_draws_each_resample_once(monkeypatch):
    monkeypatch.delattr("skboot._sample.stream.sum_stream")
    found = fit(ClassificationReport(), Y, P)
    rows = found.resample_indices(0)
    assert found.replicates_[0, -1] == pytest.approx(sk.brier_score_loss(Y[rows], P[rows]))


@pytest.mark.parametrize("by", [None, np.arange(N) % 2])
@pytest.mark.parametrize(("truth", "p"), [(KIND, MATRIX), (Y, np.c_[1 - P, P])])
def test_columns_named_for_the_classes_may_come_in_any_order(truth, p, by):
    named = pd.DataFrame(p, columns=ANIMALS[: p.shape[1]]).iloc[:, ::-1]
    found, expected = (fit(ClassificationReport(), ANIMALS[truth], q, by=by) for q in (named, p))
    assert_allclose(found.replicates_, expected.replicates_)
