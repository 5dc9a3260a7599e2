"""The pictures show the numbers that the estimator gives."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from oracles import X8
from scipy import stats

from skboot import (
    ExactBootstrap,
    IteratedBiasCorrector,
    MonteCarloBootstrap,
    ParametricBootstrap,
    PopulationBootstrap,
)
from skboot.metrics import CalibrationCurve, PrecisionRecallCurve, RocCurve
from skboot.statistics import Difference, Quantile

X = np.random.default_rng(0).lognormal(size=40)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def fit():
    return MonteCarloBootstrap(n_resamples=1999, random_state=0).fit(X)


def test_few_values_are_stems():
    fit = ExactBootstrap("median").fit(X8[:7])
    values, heights = fit.plot().containers[0].markerline.get_data()
    np.testing.assert_allclose(heights, fit.distribution_.histogram([*values, np.inf]))


def test_many_values_are_a_histogram_with_the_interval(fit):
    _, given = plt.subplots()
    assert fit.plot(given, method="bca") is given
    *bars, band = given.patches
    assert sum(bar.get_height() * bar.get_width() for bar in bars) == pytest.approx(1, abs=0.005)
    extent = given.transData.inverted().transform(band.get_extents())[:, 0]
    np.testing.assert_allclose(extent, fit.confidence_interval(method="bca"))


def test_a_streamed_distribution_is_drawn_without_a_list():
    ax = ExactBootstrap("skew").fit(X[:13]).plot(method="percentile")
    assert sum(bar.get_height() * bar.get_width() for bar in ax.patches[:-1]) > 0.99


def test_many_outputs_are_a_forest_with_names():
    frame = pd.DataFrame(X.reshape(10, 4), columns=["a", "b", "$c$", "d" * 200])
    fit = MonteCarloBootstrap(n_resamples=999, random_state=0).fit(frame)
    ax = fit.plot(confidence_level=0.8)
    ax.figure.canvas.draw()
    assert [label.get_text() for label in ax.get_yticklabels()][:2] == ["a", "b"]
    ends = np.array(ax.collections[0].get_segments())[:, :, 0]
    np.testing.assert_allclose(ends.T, fit.confidence_interval(0.8))
    assert fit.plot(output="b", confidence_level=0.8).get_xlabel() == "b"


def test_the_cdf_and_the_qq_plot(fit):
    x, y = fit.plot(kind="cdf").lines[0].get_data()
    np.testing.assert_allclose(y[1:], fit.distribution_.cdf(x[1:]))
    z, x = fit.plot(kind="qq").lines[0].get_data()
    np.testing.assert_allclose(x, np.quantile(fit.replicates_, stats.norm.cdf(z)))


@pytest.mark.parametrize("method", ["auto", "bca", "normal"])
def test_convergence_retraces_shorter_runs(fit, method):
    lower, upper = fit.plot(kind="convergence", method=method).lines[:2]
    shorter = MonteCarloBootstrap(n_resamples=lower.get_xdata()[60], random_state=0).fit(X)
    found = lower.get_ydata()[60], upper.get_ydata()[60]
    np.testing.assert_allclose(found, shorter.confidence_interval(method=method))


@pytest.mark.parametrize("estimator", [MonteCarloBootstrap(n_resamples=9), ExactBootstrap()])
def test_a_rows_influence_on_a_mean_is_its_deviation(estimator):
    rows, influence = estimator.fit(X8).plot(kind="influence").lines[0].get_data()
    np.testing.assert_allclose(influence, (X8[rows] - X8.mean()) / 8)


def test_rows_are_numbered_through_the_samples_as_they_were_given():
    first = np.r_[X[:9], np.nan]
    fit = MonteCarloBootstrap(Difference("mean"), nan_policy="omit", random_state=0)
    rows = fit.fit_samples(first, X[10:20]).plot(kind="influence").lines[0].get_xdata()
    assert sorted(rows) == [*range(9), *range(10, 20)]


def test_the_path_and_the_joint_law():
    corrector = IteratedBiasCorrector(np.var, n_iterations=4).fit(X8)
    np.testing.assert_array_equal(
        corrector.plot(kind="path").lines[0].get_ydata(), corrector.iteration_estimates_
    )
    population = PopulationBootstrap("pareto", n_resamples=500, random_state=0).fit(X)
    np.testing.assert_array_equal(
        population.plot(kind="joint").collections[0].get_offsets(), population.replicates_
    )


@pytest.mark.parametrize("family", [ParametricBootstrap, PopulationBootstrap])
@pytest.mark.parametrize("kind", ["auto", "distribution", "cdf", "qq", "convergence"])
def test_families_are_drawn(family, kind):
    assert family("gamma", n_resamples=999, random_state=0).fit(X).plot(kind=kind).has_data()


@pytest.mark.parametrize(
    ("kind", "message"),
    [("convergence", "exact"), ("path", "Corrector"), ("joint", "two outputs"), ("pie", "Unknown")],
)
def test_a_picture_that_does_not_apply_leaves_no_figure(kind, message):
    with pytest.raises(ValueError, match=message):
        ExactBootstrap().fit(X8).plot(kind=kind)
    assert not plt.get_fignums()


def test_long_names_that_differ_in_the_middle_stay_apart():
    names = [f"{'long_' * 8}{j}{'_tail' * 8}" for j in range(30)]
    fit = MonteCarloBootstrap(lambda x: dict.fromkeys(names, x.mean()), random_state=0).fit(X8)
    labels = {label.get_text() for label in fit.plot(method="normal").get_yticklabels()}
    assert len(labels) == 30 and max(map(len, labels)) <= 48


def test_the_path_to_the_limit_is_labelled_so():
    ax = IteratedBiasCorrector(np.var, n_iterations=np.inf).fit(X8[:5]).plot(kind="path")
    assert [label.get_text() for label in ax.get_xticklabels()] == ["0", "∞"]


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_a_histogram_at_any_scale(unit):
    x = np.random.default_rng(0).exponential(unit, 40)
    bars = MonteCarloBootstrap(random_state=0).fit(x).plot().containers[0]
    assert sum(bar.get_width() * bar.get_height() for bar in bars) == pytest.approx(1, abs=0.002)


def scored(statistic, **design):
    rng = np.random.default_rng(0)
    y = rng.random(300) < 0.4
    scores = {"old": y + rng.normal(size=300), "_$new$": 1.2 * y + rng.normal(size=300)}
    return MonteCarloBootstrap(statistic, n_resamples=1999, random_state=0).fit(y, scores, **design)


def test_a_curve_is_a_band_for_each_model():
    fit = scored(RocCurve([0.5, 0.1, 0.3]))
    ax, band = fit.plot(simultaneous=True), fit.confidence_interval(simultaneous=True)
    assert len(ax.get_legend().get_texts()) == 2 and ax.get_xlabel() == "false positive rate"
    np.testing.assert_array_equal(
        ax.lines[1].get_xydata().T, [[0.1, 0.3, 0.5], fit.estimate_[[4, 5, 3]]]
    )
    assert set(ax.collections[1].get_paths()[0].vertices[:, 1]) == {*band.low[3:], *band.high[3:]}
    with pytest.raises(ValueError, match="one value for each of 3"):
        fit.plot(x=[1, 2])


@pytest.mark.filterwarnings("ignore::skboot.exceptions.DegenerateWarning")
def test_contrasts_say_what_they_are_and_a_ratio_of_zero_keeps_the_axis():
    events = np.arange(300) % 100 < np.repeat([20, 40, 0], 100)
    fit = MonteCarloBootstrap(n_resamples=499, random_state=0)
    fit.fit(events, by=np.repeat(["control", "some", "none"], 100))
    ax = fit.contrast("control", kind="ratio").plot()
    assert (ax.get_xscale(), ax.get_xlabel()) == ("log", "ratio to control")
    assert list(ax.lines[-1].get_xdata()) == [ax.get_xlim()[0]]
    assert fit.derive(lambda shares: np.exp(shares.iloc[[0, 2]])).plot().get_xscale() == "log"
    ax = scored(RocCurve([0.1, 0.3])).contrast("old").plot()
    assert "difference from" in ax.get_ylabel() and list(ax.lines[-1].get_ydata()) == [0, 0]


def test_a_forest_groups_by_level_and_draws_ratios_about_one():
    fit = scored("roc_auc", by=np.arange(300) % 2)
    assert [label.get_text() for label in fit.plot().get_yticklabels()][:2] == ["0", "old"]
    with plt.style.context("dark_background"):
        ax = fit.contrast("old", kind="ratio").plot()
    assert ax.get_xscale() == "log" and list(ax.lines[0].get_xdata()) == [1, 1]
    assert {line.get_color() for line in ax.lines} == {"white"}
    ax.figure.canvas.draw()
    drawn, page = ax.get_tightbbox(), ax.figure.bbox
    assert page.x0 <= drawn.x0 and drawn.x1 <= page.x1 and page.y0 <= drawn.y0


def has_diagonal(ax):
    return any(np.array_equal(line.get_xydata(), [[0, 0], [1, 1]]) for line in ax.lines)


def test_roc_and_calibration_curves_have_their_diagonal():
    roc = scored(RocCurve([0.1, 0.3, 0.5]))
    p = np.linspace(0.1, 0.9, 300)
    calibration = MonteCarloBootstrap(CalibrationCurve(3), n_resamples=999, random_state=0)
    calibration.fit(np.random.default_rng(0).random(300) < p, p)
    assert has_diagonal(roc.plot())
    assert has_diagonal(calibration.plot())
    assert not has_diagonal(roc.contrast("old").plot())
    assert not has_diagonal(scored(PrecisionRecallCurve([0.3, 0.5, 0.7])).plot())


@pytest.mark.parametrize(
    ("labels", "is_grid"),
    [
        ([0.1, 0.5, 2.0], True),
        ([90, 60, 30], True),
        (range(2001, 2005), True),
        ([0, 1, 2], False),
        ([3, 17, 22], False),
        ([0.5, 0.1, 2.0], False),
        ([0.1, 0.5], False),
        (["1", "2", "4"], False),
    ],
)
def test_outputs_on_a_numeric_grid_are_a_band(labels, is_grid):
    def statistic(x):
        return {label: x.mean() + j for j, label in enumerate(labels)}

    fit = MonteCarloBootstrap(statistic, n_resamples=199, random_state=0)
    ax = fit.fit(X, by=np.arange(40) % 2).plot(method="normal")
    drawn = [line.get_xdata().tolist() for line in ax.lines[:2]]
    assert (drawn == [sorted(labels)] * 2) == is_grid
    assert ax.yaxis_inverted() != is_grid


def test_quantiles_are_a_band_over_their_probabilities():
    fit = MonteCarloBootstrap(Quantile([0.3, 0.5, 0.7]), random_state=0).fit(X)
    ax = fit.plot()
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), [0.3, 0.5, 0.7])
    np.testing.assert_allclose(ax.lines[0].get_ydata(), np.quantile(X, [0.3, 0.5, 0.7]))
    assert ax.get_xlabel() == "probability"


def test_a_forest_names_its_variable_and_its_statistic():
    dose = pd.Series(np.arange(40) % 4 / 2, name="dose")
    fit = MonteCarloBootstrap("median", n_resamples=199, random_state=0).fit(X, by=dose)
    ax = fit.plot(method="normal")
    assert (ax.get_ylabel(), ax.get_xlabel()) == ("dose", "median")
    ax = fit.contrast(0).plot(method="normal")
    assert (ax.get_title(), ax.get_xlabel()) == ("median", "difference from 0.0")
    assert fit.derive(np.log).plot(method="normal").get_xlabel() == ""
    ax = fit.plot(kind="band", method="normal")
    assert (ax.get_xlabel(), ax.lines[0].get_xdata().tolist()) == ("dose", [0, 0.5, 1, 1.5])


@pytest.mark.parametrize("is_given", [False, True])
def test_fifty_models_have_labels_apart_and_no_legend_of_colours(is_given):
    guesses = dict(enumerate(X + np.random.default_rng(1).normal(size=(50, 40))))
    fit = MonteCarloBootstrap("r2", n_resamples=99, random_state=0).fit(X, guesses)
    ax = fit.plot(plt.subplots()[1] if is_given else None, method="normal")
    ax.figure.canvas.draw()
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert len(boxes) == 50
    assert not any(map(lambda above, below: above.overlaps(below), boxes, boxes[1:]))
    assert len(ax.get_legend().get_texts()) == 1
