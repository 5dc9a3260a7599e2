"""Functions of counts whose data lack some kind of row, of which no resample shows the chance."""

from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import optimize, stats

from skboot import ExactBootstrap, MonteCarloBootstrap
from skboot.exceptions import DegenerateWarning, FailedResampleWarning, StatisticWarning
from skboot.metrics import ClassificationReport
from skboot.statistics import Columns, Difference, FromMeans, Ratio

sampled = partial(MonteCarloBootstrap, n_resamples=999, random_state=0)
ROWS = np.arange(1000)
TRUTH = ROWS < 15
PREDICTED = TRUTH | (ROWS >= 980)


def least_recall(n, tail=0.025):
    """The mid-p limit of n out of n: half of its n-th power is the tail."""
    return (2 * tail) ** (1 / n)


def limits(fit):
    return np.ravel(tuple(fit.confidence_interval()))


def mid_p(k, n):
    def excess(p, target):
        return stats.binom.sf(k, n, p) + stats.binom.pmf(k, n, p) / 2 - target

    low = optimize.brentq(excess, 0, 1, args=(0.025,)) if k else 0
    return np.array([low, optimize.brentq(excess, 0, 1, args=(0.975,)) if k < n else 1])


def by_simulation(function, counts):
    """The pseudo-row's limits, from random gamma draws of a plain function of all the counts."""
    rng = np.random.default_rng(0)
    counts = np.array(counts, float)[:, np.newaxis]
    cells = np.eye(len(counts))
    with np.errstate(all="ignore"):
        effects = function(*(counts + cells))
        extra = cells[:, rng.choice([np.nanargmin(effects), np.nanargmax(effects)], 200_000)]
        values = function(*rng.standard_gamma(counts + extra))
    return np.quantile(values, [0.025, 0.975], method="nearest")


def assert_close(found, expected, share):
    np.testing.assert_allclose(found, expected, rtol=0, atol=share * np.ptp(expected))


def matthews(tp, fn, fp, tn):
    return (tp * tn - fp * fn) / np.sqrt((tp + fp) * (tp + fn) * (tn + fp) * (tn + fn))


SCORES = {
    "balanced_accuracy": lambda tp, fn, fp, tn: (tp / (tp + fn) + tn / (tn + fp)) / 2,
    "f1": lambda tp, fn, fp, tn: 2 * tp / (2 * tp + fn + fp),
    "matthews_corrcoef": matthews,
}


def confusion(counts):
    return np.repeat([[1, 1, 0, 0], [1, 0, 1, 0]], counts, axis=1)


@pytest.mark.filterwarnings("ignore::skboot.exceptions.StatisticWarning")
@pytest.mark.parametrize("counts", [(15, 0, 20, 965), (0, 10, 4, 186), (40, 9, 12, 60)])
@pytest.mark.parametrize("name", SCORES)
def test_a_metric_follows_the_definition(name, counts):
    fit = sampled(name, n_resamples=99).fit(*confusion(counts))
    assert fit.confidence_interval().method == "mid_p"
    assert_close(limits(fit), by_simulation(SCORES[name], counts), 0.04)


def test_the_limits_depend_on_no_seed():
    found = {
        tuple(make("balanced_accuracy").fit(TRUTH, PREDICTED).confidence_interval())
        for make in (sampled, partial(sampled, random_state=1), ExactBootstrap)
    }
    assert np.ptp(list(found), axis=0).max() < 1e-12


@pytest.mark.parametrize("dtype", [bool, int])
@pytest.mark.parametrize(
    ("k", "m", "j", "n"), [(0, 40, 100, 2000), (0, 10, 20, 200), (4, 40, 4, 2000)]
)
def test_a_difference_of_rates_is_near_fishers_test(k, m, j, n, dtype):
    a = (np.arange(m) < k).astype(dtype)
    b = (np.arange(n) < j).astype(dtype)
    fit = sampled(Difference("mean")).fit_samples(a, b)
    expected = by_simulation(lambda k, m, j, n: k / (k + m) - j / (j + n), [k, m - k, j, n - j])
    assert_close(limits(fit), expected, 0.02)
    fisher = stats.fisher_exact([[k, m - k], [j, n - j]]).pvalue
    assert fisher / 2 - 0.003 < fit.p_value(0) < 1.5 * fisher + 0.003
    levels = sampled("mean").fit(np.r_[a, b], by=np.repeat(["a", "b"], [m, n]))
    assert_close(limits(levels.contrast("b")), limits(fit), 1e-9)


def test_a_level_with_no_events_takes_its_codes_from_the_others():
    events = np.r_[np.zeros(40), ROWS[:200] < 20]
    by = np.repeat(["a", "b"], [40, 200])
    plain = sampled("mean").fit(events, by=by).contrast("b")
    for statistic in ("mean", Columns("mean", 0)):
        coded = sampled(statistic).fit((1 + 100 * events)[:, np.newaxis], by=by).contrast("b")
        assert_close(limits(coded), 100 * limits(plain), 1e-9)


def test_a_level_with_no_amounts_may_have_those_of_the_others():
    amounts = np.r_[np.zeros(40), ROWS[:200] % 7]
    fit = sampled("mean").fit(amounts, by=np.repeat(["a", "b"], [40, 200]))
    typical = 3  # The amount that is nearest to the mean of those above 0.
    assert fit.confidence_interval()["a"].high == pytest.approx(typical * (1 - least_recall(40)))


@pytest.mark.filterwarnings("ignore::skboot.exceptions.FailedResampleWarning")
def test_a_ratio_to_no_events_has_a_lower_limit():
    fit = sampled(Ratio("mean")).fit_samples(ROWS[:200] < 6, ROWS[:200] < 0)
    with pytest.warns(FailedResampleWarning):
        sampled(Ratio("mean")).fit_samples(ROWS[:200] < 6, ROWS[:200] < 0)
    low, high = fit.confidence_interval()
    # Given six events in all, the ratio is the odds that one falls in the first sample.
    share = mid_p(6, 6)[0]
    assert (low, high) == (pytest.approx(share / (1 - share), rel=0.1), np.inf)


@pytest.mark.parametrize("k", [0, 2])
@pytest.mark.parametrize("hold", [np.asarray, pd.Series, pl.Series])
def test_a_share_is_found_in_any_units(hold, k):
    events = hold(ROWS[:50] < k)
    for unit, statistic in [
        (100, lambda x: 100 * x.mean()),
        (50, "sum"),
        (50, lambda x: x.sum()),
        (1000, FromMeans(lambda x: 1000 * np.asarray(x))),
    ]:
        np.testing.assert_allclose(
            limits(sampled(statistic, n_resamples=99).fit(events)), unit * mid_p(k, 50)
        )


@pytest.mark.parametrize("n", [60, 3000])
def test_a_share_beyond_a_threshold_is_found(n):
    x = np.random.default_rng(0).permutation(n) + 0.5
    found = sampled(lambda x: 100 * (x < 3).mean()).fit(x)
    np.testing.assert_allclose(limits(found), 100 * mid_p(3, n))


@pytest.mark.parametrize("hold", [pd.DataFrame, pl.DataFrame])
def test_a_share_of_one_label_in_a_frame_is_found(hold):
    frame = hold({"id": ROWS[:80], "status": np.where(ROWS[:80] < 2, "lost", "won")})
    found = sampled(lambda d: (d["status"] == "lost").mean(), n_resamples=99).fit(frame)
    np.testing.assert_allclose(limits(found), mid_p(2, 80))


def test_a_callables_perfect_recall_with_a_convention_for_no_positives():
    def recall(y, p):
        return (y & p).sum() / max(y.sum(), 1)

    found = sampled(recall).fit(ROWS[:100] < 5, ROWS[:100] < 9)
    np.testing.assert_allclose(limits(found), mid_p(5, 5))


def test_a_callables_perfect_area_is_no_point():
    def area(y, scores):
        return (scores[y, np.newaxis] > scores[~y]).mean() if 0 < y.sum() < len(y) else np.nan

    low, high = sampled(area).fit(ROWS[:100] < 15, -ROWS[:100] / 7).confidence_interval()
    assert (low, high) == (pytest.approx(least_recall(15), abs=0.02), 1)


@pytest.mark.parametrize("labels", [np.arange(3), np.array(["ant", "bee", "cat"])])
def test_a_callable_of_classes_allows_for_an_unseen_error(labels):
    def balanced(y, p):
        return np.mean([(p[y == label] == label).mean() for label in np.unique(y)])

    truth = labels.repeat([300, 200, 20])
    found = limits(sampled(balanced, n_resamples=99).fit(truth, truth))
    assert_close(found, limits(sampled("balanced_accuracy").fit(truth, truth)), 0.05)


def test_purchases_without_clicks_are_not_imagined():
    clicks = 1 * (ROWS[:100] < 20)
    for statistic in ("ratio", lambda purchases, clicks: purchases.sum() / clicks.sum()):
        assert_close(limits(sampled(statistic).fit(clicks, clicks)), mid_p(20, 20), 0.01)


def test_no_events_under_weights_count_as_kishs_rows():
    weights = 1.0 + ROWS[:90] % 3
    fit = sampled("mean", weight_type="sampling").fit(ROWS[:90] < 0, sample_weight=weights)
    kish = weights.sum() ** 2 / (weights**2).sum()
    assert_close(limits(fit), [0, 1 - least_recall(kish)], 0.01)


def test_strata_that_explain_the_events_narrow_a_share():
    rows = ROWS[:400]
    strata = rows >= 200
    events = np.where(strata, rows % 10 > 0, rows % 10 == 0)
    half = 1.96 * np.sqrt(0.1 * 0.9 / 400)
    for statistic in ("mean", lambda x: x.mean()):
        assert_close(
            limits(sampled(statistic).fit(events, strata=strata)), [0.5 - half, 0.5 + half], 0.02
        )


def test_a_count_within_a_level_varies_with_the_levels_size():
    fit = sampled("sum").fit(ROWS % 10 > 0, by=ROWS < 100)
    half = 1.96 * np.sqrt(1000 * 0.09 * 0.91)
    assert_close(tuple(fit.confidence_interval()["True"]), [90 - half, 90 + half], 0.12)


def test_perfect_levels_count_in_a_band():
    by = ROWS[:400] // 20
    fit = sampled("recall", n_resamples=9999).fit(by >= 0, ROWS[:400] >= 5, by=by, strata=by)
    alone = fit.p_value(0.92)[0]
    assert fit.p_value(0.92, simultaneous=True)[0] == pytest.approx(1 - (1 - alone) ** 20, abs=0.03)


def test_the_report_and_a_contrast_allow_for_it():
    alone = sampled("balanced_accuracy").fit(TRUTH, PREDICTED).confidence_interval()
    report = sampled(ClassificationReport()).fit(TRUTH, PREDICTED).confidence_interval()
    assert report["balanced_accuracy"].low == pytest.approx(alone.low)
    both = sampled("balanced_accuracy").fit(TRUTH, {"old": PREDICTED, "new": TRUTH})
    assert both.contrast("old").p_value(0) > 0.2


@pytest.mark.filterwarnings("ignore::skboot.exceptions.StatisticWarning")
@pytest.mark.parametrize("make", [sampled, ExactBootstrap])
@pytest.mark.parametrize("n", [3, 5, 20])
def test_a_perfect_recall_is_a_share_although_some_resamples_have_no_positives(make, n):
    found = make("recall").fit(ROWS[:100] < n, ROWS[:100] < n + 5).confidence_interval()
    assert (found.method, *found) == ("mid_p", pytest.approx(least_recall(n)), 1)


def test_a_perfect_auc_is_a_share_of_the_smaller_class():
    low, high = sampled("roc_auc").fit(TRUTH, -ROWS).confidence_interval()
    assert (low, high) == (pytest.approx(least_recall(15)), 1)


def test_a_recall_of_no_positives_may_be_anything():
    truth, levels = (ROWS < 500) & (ROWS % 2 == 0), np.repeat(["a", "b"], 500)
    with pytest.warns(StatisticWarning, match="convention"):
        fit = sampled("recall").fit(truth, ROWS % 5 < 3, by=levels)
    assert tuple(fit.confidence_interval()["b"]) == (0, 1)
    assert fit.contrast("a").p_value(0) > 0.5


@pytest.mark.parametrize("comparison", [Difference, Ratio])
def test_a_comparison_of_two_samples_allows_for_a_perfect_one(comparison):
    few, many = np.c_[ROWS < 10, ROWS < 20], np.c_[ROWS < 100, ROWS >= 20]
    combine = np.subtract if comparison is Difference else np.divide
    forth, back = (
        sampled(comparison("recall")).fit_samples(*pair).confidence_interval()
        for pair in [(few, many), (many, few)]
    )

    def compared(hits, misses, other_hits, other_misses):
        return combine(hits / (hits + misses), other_hits / (other_hits + other_misses))

    assert_close(tuple(forth), by_simulation(compared, [10, 0, 80, 20]), 0.02)
    assert_close(tuple(back), by_simulation(compared, [80, 20, 10, 0]), 0.02)


@pytest.mark.parametrize("unit", [100, -1, -100])
@pytest.mark.parametrize("statistic", ["mean", lambda x: x.mean()])
@pytest.mark.parametrize("ones", [4, 97])
def test_a_share_in_per_cent_or_of_losses_has_the_same_limits(unit, statistic, ones):
    x = 1.0 * (ROWS[:100] < ones)
    plain, scaled = (sampled(statistic).fit(c * x) for c in (1, unit))
    expected = np.sort(unit * np.array(tuple(plain.confidence_interval())))
    np.testing.assert_allclose(tuple(scaled.confidence_interval()), expected)
    assert scaled.p_value(0) == pytest.approx(plain.p_value(0))


def test_strata_of_the_truth_leave_a_recall_its_limits():
    data = ROWS < 30, (ROWS > 2) & (ROWS < 40)
    plain, fixed = (sampled("recall").fit(*data, strata=strata) for strata in (None, data[0]))
    assert fixed.confidence_interval() == plain.confidence_interval()


@pytest.mark.filterwarnings("ignore::skboot.exceptions.BootstrapWarning")
def test_a_callable_risk_ratio_has_nearly_the_built_ins_lower_limit():
    a = ROWS[:350] < 16
    b = ROWS[:350] < 4
    expected = limits(sampled(Ratio("mean")).fit_samples(a, b))[0]
    found = limits(sampled(lambda a, b: a.mean() / b.mean()).fit_samples(a, b))[0]
    assert 1 < found < 1.05 * expected


def test_a_callable_is_judged_by_the_columns_that_it_reads():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.random((540, 30)) < 0.02).add_prefix("flag")
    frame = frame.assign(
        treated=ROWS[:540] < 40, age=rng.normal(size=540), bought=ROWS[:540] >= 515
    )

    def gain(rows):
        return rows.bought[rows.treated].mean() - rows.bought[~rows.treated].mean()

    expected = limits(sampled("mean").fit(frame.bought, by=frame.treated).contrast(False))
    assert_close(limits(sampled(gain, n_resamples=299).fit(frame)), expected, 0.1)


def test_a_level_that_never_passes_a_threshold_takes_the_units_of_the_others():
    x = np.r_[ROWS[:40] / 100, ROWS[:400] / 380]
    by = np.repeat(["a", "b"], [40, 400])
    found = sampled(lambda x: 100 * (x > 1).mean()).fit(x, by=by).contrast("b")
    assert_close(limits(found), 100 * limits(sampled("mean").fit(x > 1, by=by).contrast("b")), 0.1)
    with pytest.warns(DegenerateWarning, match="is constant"):
        limits(sampled(lambda x: x.clip(1).mean() - 1).fit(x, by=by).contrast("b"))
    with pytest.warns(DegenerateWarning, match="is constant"):
        limits(sampled(lambda a, b: (a > 1).mean() - (b > 1).mean()).fit_samples(x[:40], x[40:]))


def test_a_few_ratings_of_two_values_are_no_share():
    ratings = [4, 4, 5, 5, 4]
    low, high = limits(sampled("mean").fit(ratings))
    assert low < 4 < 5 < high
