"""CrossValidated: its folds, the models that it takes, what it refuses, and its storage."""

import pickle

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import metrics
from sklearn.base import clone
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import MultinomialNB
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import SVC
from spies import FEATURES, LABELS, ClassifierSpy, N, Record, Spy, X, Y, out_of_fold, validated

from skboot import ExactBootstrap, IteratedBiasCorrector, MonteCarloBootstrap, ParametricBootstrap
from skboot.exceptions import DesignWarning, FailedResampleError, StatisticWarning
from skboot.models import CrossValidated
from skboot.statistics import Columns

CLUSTERS = np.sort(np.random.default_rng(1).integers(24, size=N))


def held_out(record):
    return [frozenset(entry["test"]) for entry in record]


def test_each_row_is_predicted_once_a_repeat_by_a_model_that_never_saw_it():
    record = Record()
    fit = validated(Spy(record), n_splits=5, n_repeats=4).fit(X, Y)
    assert len(set(held_out(record))) == len(record) == 20
    assert all(sorted([*one["train"], *one["test"]]) == list(range(N)) for one in record)
    scores = [metrics.r2_score(Y, one) for one in out_of_fold(record, 5)]
    assert fit.estimate_ == pytest.approx(np.mean(scores))
    assert fit.statistic_names_ == ["r2"]


def test_nothing_fits_the_models_again():
    record = Record()
    fit = validated({"all": Spy(record), "two": Spy(record, 2)}).fit(X, Y)
    opened = pickle.loads(pickle.dumps(fit))
    for one in (fit, opened):
        one.contrast("two").summary(null_value=0, simultaneous=True)
        one.summary(method="bca")
    assert len(record) == 12
    assert len(opened._recipe["params"]["statistic"].estimator["all"].record) == 12


def test_a_warm_start_keeps_the_folds_that_an_interrupted_or_finished_fit_has():
    class Interrupted(Spy):
        def fit(self, X, y):
            super().fit(X, y)
            if len(self.record) == 3:
                raise KeyboardInterrupt
            return self

    record = Record()
    bootstrap = validated(Interrupted(record), warm_start=True)
    with pytest.raises(KeyboardInterrupt):
        bootstrap.fit(X, Y)
    bootstrap.fit(X, Y).set_params(n_resamples=1999).fit(X, Y)
    assert len(record) == 6 + 1
    plain = validated(Spy(Record()), n_resamples=1999).fit(X, Y)
    assert_array_equal(bootstrap.confidence_interval(), plain.confidence_interval())


def test_the_models_of_a_dict_share_their_folds_and_are_named_as_a_dict_y():
    first = Record()
    second = Record()
    models = {"all": Spy(first), "two": Spy(second, 2)}
    fit = validated(models, ["r2", "neg_mean_absolute_error"]).fit(X, Y)
    assert held_out(first) == held_out(second)
    assert fit.statistic_names_[:3] == ["all[r2]", "all[neg_mean_absolute_error]", "two[r2]"]
    assert fit.summary()["model"].tolist() == ["all", "all", "two", "two"]
    assert validated(models).fit(X, Y).statistic_names_ == ["all", "two"]


def test_the_folds_of_a_classifier_are_stratified():
    record = Record()
    rare = (np.sort(Y)[-11] < Y).astype(int)
    validated(ClassifierSpy(record, 2), n_splits=5).fit(X, rare)
    assert [(rare[one["test"]].sum(), len(one["test"])) for one in record] == [(2, 24)] * 10


@pytest.mark.parametrize(("kind", "y"), [(Spy, Y), (ClassifierSpy, LABELS)])
def test_clusters_stay_whole_and_are_shuffled_anew(kind, y):
    record = Record()
    validated(kind(record, 2), n_splits=4, n_repeats=3).fit(X, y, groups=CLUSTERS)
    assert all(not {*CLUSTERS[one["train"]]} & {*CLUSTERS[one["test"]]} for one in record)
    assert len(set(held_out(record))) == 12


@pytest.mark.parametrize("design", ["clusters", "one class in each cluster", "weights"])
def test_a_model_of_noise_has_an_auc_of_a_half_although_folds_differ_in_their_classes(design):
    rng = np.random.default_rng(0)
    groups = np.arange(240) // 8
    estimates = []
    for _ in range(12):
        y = rng.normal(size=30)[groups] + rng.normal(size=240) > 0.5
        y = groups < 12 if design == "one class in each cluster" else y
        given = {"sample_weight": rng.lognormal(size=240)}
        given = given if design == "weights" else {"groups": groups}
        statistic = CrossValidated(DummyClassifier(), "roc_auc", n_repeats=2)
        options = {"n_resamples": 20, "weight_type": "sampling", "random_state": rng}
        fit = MonteCarloBootstrap(statistic, **options).fit(np.zeros((240, 1)), y, **given)
        estimates.append(fit.estimate_)
    assert np.mean(estimates) == pytest.approx(0.5, abs=0.03)


def test_the_clusters_of_a_rare_class_are_spread_over_the_folds():
    record = Record()
    rare = np.isin(np.arange(N), np.unique(CLUSTERS, return_index=True)[1][:8]).astype(int)
    validated(ClassifierSpy(record, 2), n_splits=4).fit(X, rare, groups=CLUSTERS)
    assert [rare[one["test"]].sum() for one in record] == [2] * 8


def test_a_search_inside_keeps_clusters_whole_too():
    record = Record()
    search = GridSearchCV(Spy(record), {"width": [1, 2]}, cv=2)
    validated(search).fit(X, Y, groups=np.arange(N) % 24)
    assert len(record) == 6 * 5
    assert all(not {*one["train"] % 24} & {*one["test"] % 24} for one in record)


def test_sampling_weights_reach_the_model_and_the_score():
    record = Record()
    weights = np.linspace(1, 3, N)
    fit = validated(Spy(record), weight_type="sampling").fit(X, Y, sample_weight=weights)
    assert all(np.array_equal(one["weights"], weights[one["train"]]) for one in record)
    scores = [metrics.r2_score(Y, one, sample_weight=weights) for one in out_of_fold(record, 3)]
    assert fit.estimate_ == pytest.approx(np.mean(scores))


def test_frequencies_are_repeated_rows_and_omitted_rows_are_absent():
    counts = np.arange(N) % 3
    fit = validated(Ridge(), weight_type="frequency").fit(FEATURES, Y, sample_weight=counts)
    written = validated(Ridge()).fit(FEATURES.repeat(counts, axis=0), Y.repeat(counts))
    assert_allclose(fit.confidence_interval(), written.confidence_interval())
    omitted = validated(Ridge(), nan_policy="omit").fit(FEATURES, np.r_[np.nan, Y[1:]])
    absent = validated(Ridge()).fit(FEATURES[1:], Y[1:])
    assert_allclose(omitted.confidence_interval(), absent.confidence_interval())


def test_levels_are_scored_apart_by_models_of_all_the_rows():
    record = Record()
    frame = pd.DataFrame(X).add_prefix("x").assign(side=np.where(X[:, 5] > 0, "up", "down"))
    fit = validated(Spy(record), "neg_mean_absolute_error").fit(frame, Y, by="side")
    errors = np.abs(out_of_fold(record, 3) - Y)
    assert fit.statistic_names_ == ["down", "up"]
    assert_allclose(-fit.estimate_, [errors[:, frame.side == one].mean() for one in ("down", "up")])


@pytest.mark.parametrize("wrap", [pd.DataFrame, pl.DataFrame, np.ndarray.tolist, sparse.csr_array])
def test_any_container_and_any_labels_give_the_same_result(wrap):
    scoring = ["accuracy", "roc_auc", "neg_log_loss"]
    plain = validated(LogisticRegression(), scoring).fit(FEATURES, LABELS)
    words = pd.Series(np.array(["no", "yes"])[LABELS], dtype="category")
    fit = validated(LogisticRegression(), scoring).fit(wrap(FEATURES), words)
    assert_allclose(fit.replicates_, plain.replicates_, rtol=1e-6)


def test_a_text_pipeline():
    rng = np.random.default_rng(0)
    texts = [" ".join(rng.choice(["good" if k else "bad", "film", "plot"], 2)) for k in LABELS]
    fit = validated(make_pipeline(TfidfVectorizer(), MultinomialNB())).fit(texts, LABELS)
    low, high = fit.confidence_interval()
    assert low < 1 - (2 / 3) ** 2 / 2 < high  # Texts with neither telling word are guessed.


def test_lightgbm():
    lightgbm = pytest.importorskip("lightgbm")
    model = lightgbm.LGBMClassifier(n_estimators=10, verbose=-1, n_jobs=1)
    frame = pd.DataFrame(FEATURES).add_prefix("x").assign(kind=pd.Categorical(CLUSTERS % 3))
    assert validated(model, "roc_auc").fit(frame, LABELS).confidence_interval().low > 0.6


def test_a_precomputed_kernel_equals_the_kernel_itself():
    y = np.r_[np.nan, LABELS[1:]]
    direct = validated(SVC(kernel="linear"), "roc_auc", nan_policy="omit").fit(FEATURES, y)
    given = validated(SVC(kernel="precomputed"), "roc_auc", nan_policy="omit")
    assert_allclose(given.fit(FEATURES @ FEATURES.T, y).replicates_, direct.replicates_)
    with pytest.raises(ValueError, match="a column for each row"):
        given.fit(FEATURES, y)


@pytest.mark.filterwarnings("ignore::skboot.exceptions.MonteCarloWarning")
def test_several_targets():
    twice = validated(Ridge(), n_resamples=20).fit(FEATURES, np.column_stack([Y, Y]))
    assert_allclose(
        twice.replicates_, validated(Ridge(), n_resamples=20).fit(FEATURES, Y).replicates_
    )
    labels = np.column_stack([LABELS, 1 - LABELS])
    fit = validated(KNeighborsClassifier(), "roc_auc", n_resamples=20).fit(FEATURES, labels)
    assert 0.7 < fit.estimate_ < 1


def test_a_frozen_model_is_a_baseline_with_no_training_term():
    model = LinearRegression().fit(FEATURES[:20], Y[:20])
    fit = validated(FrozenEstimator(model)).fit(FEATURES[20:], Y[20:])
    plain = MonteCarloBootstrap("r2", n_resamples=999, random_state=0)
    plain.fit(Y[20:], model.predict(FEATURES[20:]))
    assert fit.standard_error_ == pytest.approx(plain.standard_error_)
    assert_allclose(fit.confidence_interval(), plain.confidence_interval(), rtol=1e-5)


def test_the_seed_decides_everything_and_nothing_is_changed():
    features = FEATURES.copy()
    model = make_pipeline(StandardScaler(copy=False), ExtraTreesRegressor(3))
    bootstrap = validated(model, n_jobs=2)
    first = clone(bootstrap).fit(features, Y)
    with joblib.parallel_config(backend="loky"):
        assert_array_equal(bootstrap.fit(features, Y).replicates_, first.replicates_)
    assert bootstrap.set_params(random_state=1).fit(features, Y).estimate_ != first.estimate_
    assert_array_equal(features, FEATURES)
    assert model[-1].random_state is None


def test_a_stored_fit_names_no_private_class_and_gives_the_same_answers():
    models = {"ridge": Ridge(), "near": KNeighborsRegressor()}
    gain = validated(models, ["r2", "neg_mean_squared_error"]).fit(FEATURES, Y).contrast("near")
    stored = pickle.dumps(gain)
    assert b"skboot._" not in stored and b"models._" not in stored
    pd.testing.assert_frame_equal(pickle.loads(stored).summary(), gain.summary())


def test_the_fits_have_a_progress_bar_and_their_warnings_are_gathered(capsys):
    with pytest.warns(StatisticWarning, match=r"ConvergenceWarning.*\(6 times\)") as caught:
        validated(LogisticRegression(max_iter=1), progress=True).fit(FEATURES, LABELS)
    assert len(caught) == 1
    assert "/5 " in capsys.readouterr().err  # The first fit comes before it.


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({"n_splits": 1}, {}, "n_splits"),
        ({"n_repeats": 1}, {}, "n_repeats"),
        ({"scheme": "stationary"}, {}, "leak between neighbours"),
        ({"scheme": "wild"}, {}, "fixed X"),
        ({"resample_size": 50}, {}, "resample_size does not apply"),
        ({"weight_type": "probability", "resample_size": N}, {}, "a distribution"),
        ({"weight_type": "frequency"}, {"sample_weight": np.full(N, 10**5)}, "too many to write"),
        ({"scheme": "poisson"}, {}, "model of this many rows"),
        ({}, {"population_size": 500}, "model of this many rows"),
        ({}, {"groups": np.column_stack([np.arange(N) % 10, np.arange(N) // 10])}, "two crossed"),
        ({"n_buckets": 16}, {}, "cannot use buckets"),
        ({}, {"y": None}, r"call fit\(X, y\)"),
        ({}, {"y": {"a": LABELS}}, "not a dict"),
        ({}, {"y": np.r_[2, 2, LABELS[2:]]}, r"class 2 has only 2 row\(s\).*Lower n_splits to 2"),
        ({}, {"y": np.r_[np.nan, LABELS[1:]]}, 'nan_policy="omit"'),
        ({}, {"y": 1 * (CLUSTERS == 3), "groups": CLUSTERS}, r"class 1 has only 1 cluster"),
        ({"n_splits": 10}, {"groups": np.arange(N) % 9}, "only 9 clusters, too few for 10 folds"),
    ],
)
def test_what_cannot_work_is_refused_before_any_fit(options, arguments, message):
    record = Record()
    with pytest.raises(ValueError, match=message):
        validated(ClassifierSpy(record), **options).fit(X, **{"y": LABELS, **arguments})
    assert not record


def test_folds_of_one_cluster_each_get_a_warning():
    with pytest.warns(DesignWarning, match="10 folds holds one cluster.*Lower n_splits to 5"):
        validated(Ridge(), n_splits=10).fit(FEATURES, Y, groups=np.arange(N) % 10)


def test_parameters_are_set_inside_a_dict_of_models():
    bootstrap = validated({"a": Ridge()}).set_params(statistic__estimator__a__alpha=3)
    assert clone(bootstrap).get_params()["statistic__estimator__a__alpha"] == 3


def test_missing_features_are_named_as_the_cause():
    with pytest.raises(FailedResampleError, match="Impute missing values"):
        validated(Ridge()).fit(np.where(FEATURES > 2, np.nan, FEATURES), Y)


def test_a_fold_that_fails_is_named_with_its_cause():
    models = {"dummies": make_pipeline(OneHotEncoder(), Ridge())}
    with pytest.raises(FailedResampleError, match=r"'dummies' failed on fold \d.*unknown categ"):
        validated(models).fit(np.r_[5, LABELS[1:]][:, np.newaxis], Y)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({}, "empty dict"),
        (Ridge, "an instance"),
        ([Ridge()], "an instance"),
        ({"a": Ridge(), "b": LogisticRegression()}, "Name a scoring"),
    ],
)
def test_what_is_no_model_is_refused(model, message):
    with pytest.raises((TypeError, ValueError), match=message):
        validated(model).fit(FEATURES, LABELS)


@pytest.mark.parametrize(
    "fit",
    [
        lambda statistic: ExactBootstrap(statistic).fit(FEATURES[:9], Y[:9]),
        lambda statistic: IteratedBiasCorrector(statistic).fit(FEATURES, Y),
        lambda statistic: ParametricBootstrap("normal", statistic=statistic).fit(Y),
        lambda statistic: MonteCarloBootstrap({"a": statistic}).fit(FEATURES, Y),
        lambda statistic: MonteCarloBootstrap(Columns(statistic, [0, 1])).fit(FEATURES, Y),
    ],
)
def test_it_must_be_the_whole_statistic_of_a_monte_carlo_bootstrap(fit):
    with pytest.raises(ValueError, match="whole statistic of MonteCarloBootstrap"):
        fit(CrossValidated(Ridge()))


def test_several_samples_and_permutation_tests_are_refused():
    with pytest.raises(ValueError, match="not fit_samples"):
        validated(Ridge()).fit_samples(FEATURES, FEATURES)
    fit = validated({"a": Ridge(), "b": Ridge(9)}).fit(FEATURES, Y)
    for result in (fit, fit.contrast("a")):
        with pytest.raises(ValueError, match="train every model again"):
            result.permutation_test()


@pytest.mark.parametrize("argument", ["by", "strata"])
def test_a_feature_that_is_named_as_a_label_is_not_dropped_in_silence(argument):
    frame = pd.DataFrame({"x": X[:, 1], "sex": np.arange(N) % 2})
    y = frame.x + 5 * frame.sex
    with pytest.warns(DesignWarning, match="'sex' was named as a label"):
        without = validated(Ridge(), "neg_mean_absolute_error").fit(frame, y, **{argument: "sex"})
    kept = validated(Ridge(), "neg_mean_absolute_error").fit(frame, y, **{argument: frame.sex})
    assert np.all(without.estimate_ < -2)
    assert np.all(kept.estimate_ > -1)
