"""The training term, against the formula in plain NumPy, in every answer that a fit gives."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import make_scorer, median_absolute_error, root_mean_squared_error
from sklearn.tree import DecisionTreeClassifier, ExtraTreeRegressor
from spies import FEATURES, LABELS, N, Record, Spy, X, Y, out_of_fold, validated

from skboot._sample.sample import MANY_ROWS
from skboot.metrics import RocCurve

K = 5
R = 20
METHODS = ["auto", "percentile", "basic", "normal", "bc", "bca", "expanded"]


@pytest.fixture(scope="module")
def study():
    """A fit, and each model's score of each row in each repeat."""
    records = {"all": Record(), "two": Record()}
    models = {"all": Spy(records["all"]), "two": Spy(records["two"], 2)}
    fit = validated(models, "neg_mean_absolute_error", K, R, n_resamples=39_999).fit(X, Y)
    return fit, {name: -np.abs(out_of_fold(one, K) - Y) for name, one in records.items()}


def formula(scores):
    """V_rows and the training term of a mean, whose bootstrap variance has a closed form."""
    rows = scores.var(axis=1).mean() / N
    split = scores.mean(axis=1).var(ddof=1)
    independent = np.mean([(a - b).var() / N / 2 for a, b in itertools.combinations(scores, 2)])
    return rows, (K - 1) * max(0, split - independent)


def test_the_standard_error_follows_the_formula_on_the_same_resamples():
    record = Record()
    fit = validated(Spy(record), "neg_mean_absolute_error", K, R, n_resamples=200).fit(X, Y)
    errors = np.abs(out_of_fold(record, K) - Y)
    replicates = errors[:, [fit.resample_indices(b) for b in range(200)]].mean(axis=2)
    rows = replicates.var(axis=1, ddof=1).mean()
    split = errors.mean(axis=1).var(ddof=1)
    pairs = itertools.combinations(replicates, 2)
    independent = np.mean([(a - b).var(ddof=1) / 2 for a, b in pairs])
    assert split > independent, "These data would not show a missing term."
    assert fit.standard_error_**2 == pytest.approx(rows + (K - 1) * (split - independent))


def test_the_replicates_and_the_covariance_have_the_term(study):
    fit = study[0]
    assert_allclose(np.sqrt(np.diag(fit.covariance_)), fit.standard_error_)
    assert_allclose(fit.replicates_.std(axis=0, ddof=1), fit.standard_error_)
    assert_allclose(fit.replicates_.mean(axis=0), fit.estimate_ + fit.bias_)
    assert (np.abs(fit.bias_) < 0.02 * fit.standard_error_).all()


@pytest.mark.parametrize(
    "compare",
    [
        lambda fit: fit.contrast("two"),
        lambda fit: fit.derive(lambda s: [s["all"] - s["two"]]),
        lambda fit: fit.contrast("two").derive(np.negative).derive(np.negative),
    ],
)
def test_a_derived_output_has_a_term_of_its_own(study, compare):
    fit, scores = study
    rows, training = formula(scores["all"] - scores["two"])
    assert training > rows / 4, "These data would not show a missing term."
    gain = compare(fit)
    assert_allclose(gain.estimate_, (scores["all"] - scores["two"]).mean())
    assert_allclose(gain.standard_error_, np.sqrt(rows + training), rtol=0.02)
    df = (R - 1) * (1 + rows / training) ** 2
    student = stats.t(df, gain.estimate_[0], np.sqrt(rows + training)).interval(0.95)
    slack = 0.05 * gain.standard_error_[0]
    assert_allclose(np.ravel(gain.confidence_interval(method="normal")), student, atol=slack)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_has_the_term_and_p_values_invert_it(study, method):
    gain = study[0].contrast("two")
    low, high = gain.confidence_interval(0.9, method=method)
    assert 1 < (high - low) / (2 * 1.645 * gain.standard_error_) < 1.1
    assert_allclose(gain.p_value(low, method=method), 0.1, rtol=1e-3)
    assert_allclose(gain.p_value(high, method=method, alternative="less"), 0.05, rtol=1e-3)


@pytest.mark.parametrize("method", ["studentized", "calibrated"])
def test_so_have_the_nested_methods(method):
    models = Spy(Record())
    fit = validated(models, "neg_mean_absolute_error", K, R).fit(X, Y)
    low, high = fit.confidence_interval(0.8, method=method)
    assert high - low == pytest.approx(2 * 1.28 * fit.standard_error_, rel=0.1)


@pytest.mark.parametrize("method", [*METHODS, "studentized", "calibrated"])
@pytest.mark.parametrize("loss", [root_mean_squared_error, median_absolute_error])
@pytest.mark.filterwarnings("ignore::skboot.exceptions.BootstrapWarning")
def test_the_limits_of_a_negated_loss_mirror_those_of_the_loss(loss, method):
    scoring = {"loss": make_scorer(loss), "score": f"neg_{loss.__name__}"}
    fit = validated(Spy(Record()), scoring, K, 5, n_resamples=499).fit(X, Y)
    low, high = fit.confidence_interval(0.8, method=method)
    assert_allclose([low[0], high[0]], [-high[1], -low[1]], rtol=1e-6)


@pytest.mark.parametrize(
    ("scoring", "other"), [("accuracy", "roc_auc"), ("neg_median_absolute_error", "r2")]
)
def test_direct_draws_of_many_rows_give_the_term_that_plain_ones_do(scoring, other):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(MANY_ROWS + 1, 1))
    y = X[:, 0] + rng.normal(size=len(X))
    if scoring == "accuracy":
        model = DecisionTreeClassifier(splitter="random", max_depth=8)
        y = y > 0
    else:
        model = ExtraTreeRegressor(max_depth=8)
    direct = validated(model, scoring).fit(X, y)
    plain = validated(model, [scoring, other]).fit(X, y)
    designs = [type(fit._result.source.designs[0]) for fit in (direct, plain)]
    assert designs[0] is not designs[1]
    assert_allclose(direct._result.training.replicates, plain._result.training.replicates[..., :1])


def test_a_monotone_function_gets_that_function_of_the_limits(study):
    low, high = study[0].confidence_interval()
    assert_allclose(study[0].derive(np.exp).confidence_interval(), np.exp([low, high]))


def test_ranks_and_pairs_have_the_term(study):
    fit = study[0]
    gain = fit.contrast("two")
    assert_allclose(fit.pairwise().standard_error_, gain.standard_error_)
    p = gain.p_value(0)[0]
    assert (fit.ranks(1 - 0.9 * p).low == 1).all()
    assert sorted(fit.ranks(1 - 1.1 * p).low) == [1, 2]


def test_a_band_is_wider_than_the_intervals_and_inverts_too(study):
    fit = study[0]
    single = fit.confidence_interval()
    band = fit.confidence_interval(simultaneous=True)
    bonferroni = fit.confidence_interval(0.975)
    assert ((bonferroni.low < band.low) & (band.low < single.low)).all()
    assert_allclose(fit.p_value(band.high, simultaneous=True), 0.05, rtol=1e-2)


def test_limits_and_replicates_keep_within_the_range():
    y = (FEATURES[:, 0] > 0).astype(int)
    fit = validated(DecisionTreeClassifier(), ["accuracy", "neg_brier_score"], 10, 5)
    fit.fit(FEATURES, y)
    assert (fit.replicates_ <= [1, 0]).all()
    low, high = fit.derive(lambda s: s["accuracy"]).confidence_interval()
    assert 0.9 < low < fit.estimate_[0] <= high <= 1


def test_the_monte_carlo_error_is_that_between_seeds_which_also_shuffle_the_folds():
    fits = [validated(Spy(Record()), "r2", K, 10, random_state=seed) for seed in range(25)]
    intervals = [fit.fit(X, Y).confidence_interval() for fit in fits]
    claimed = np.sqrt(np.mean([one.monte_carlo_error[0] ** 2 for one in intervals]))
    assert 0.6 < claimed / np.std([one.low for one in intervals], ddof=1) < 1.6


def test_enough_resamples_do_not_wait_for_the_noise_of_the_folds():
    fit = validated(Spy(Record()), n_resamples="auto", tol=0.1).fit(X, Y)
    assert fit.n_resamples_ <= 8000


@pytest.mark.parametrize("kind", ["distribution", "cdf", "qq", "convergence", "influence", "joint"])
def test_plots(kind):
    fit = validated(LogisticRegression(), ["roc_auc", "accuracy"]).fit(FEATURES, LABELS)
    assert fit.plot(kind=kind).has_data()
    plt.close("all")


def test_the_band_of_a_curve_is_drawn():
    fit = validated(LogisticRegression(), RocCurve(11)).fit(FEATURES, LABELS)
    heights = fit.plot(simultaneous=True).collections[0].get_paths()[0].vertices[:, 1]
    assert np.isin(fit.confidence_interval(simultaneous=True).low, heights).all()
    plt.close("all")
