"""scikit-learn's metrics on kernels, against scikit-learn on the very same resamples."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn import metrics as sk

from skboot import ExactBootstrap, MonteCarloBootstrap
from skboot._common.log import Log
from skboot._sample import CountBatch, build_sample, copy_inputs
from skboot.exceptions import StatisticWarning
from skboot.statistics._base import Options, unexamined
from skboot.statistics._resolve import as_statistic

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
N = 14
TEXT = np.array(["bird", "cat", "dog", "eel", "fox", "gnu"])


def data_of(kind, rng):
    size = {"three": 3, "text": 6, "matrix": 3}.get(kind, 2)
    truth = rng.permutation(np.r_[np.arange(size), np.full(N - size, 0)])
    truth[rng.choice(np.flatnonzero(truth == 0)[1:], 2, replace=False)] = 1
    predicted = np.where(rng.random(N) < 0.6, truth, rng.integers(size, size=N))
    p = rng.integers(0, 9, N) / 8  # With ties, and with certainties.
    reals = rng.choice([0.25, 0.25, 0.25, 1.5, 4.0], N)
    return {
        "two": (truth, predicted),
        "three": (truth, predicted),
        "text": (TEXT[truth], TEXT[predicted]),
        "two texts": (TEXT[truth], TEXT[predicted]),
        "scores": (truth, p),
        "shifted": (truth + 1, p),
        "signs": (2 * truth - 1, p),
        "named": (TEXT[truth], p),
        "matrix": (TEXT[truth], rng.dirichlet(np.ones(size), N)),
        "reals": (reals, np.where(rng.random(N) < 0.5, reals, p)),
    }[kind]


SETWISE = [sk.precision_score, sk.recall_score, sk.f1_score, sk.jaccard_score]
PLAIN = [sk.accuracy_score, sk.balanced_accuracy_score, sk.matthews_corrcoef, sk.cohen_kappa_score]
CASES = [
    *((kind, f, {}) for f in PLAIN for kind in ("two", "text")),
    *(("three", f, {}) for f in (sk.zero_one_loss, sk.hamming_loss)),
    ("three", sk.balanced_accuracy_score, {"adjusted": True}),
    *(("two", f, {}) for f in SETWISE),
    ("two", sk.fbeta_score, {"beta": 2, "pos_label": 0}),
    ("two texts", sk.recall_score, {"pos_label": "cat", "zero_division": 1}),
    ("two", sk.f1_score, {"average": "macro"}),
    *(("three", f, {"average": "macro"}) for f in SETWISE),
    *(("text", sk.f1_score, {"average": a}) for a in ("micro", "macro", "weighted", None)),
    ("three", sk.precision_score, {"average": "weighted", "zero_division": np.nan}),
    ("three", sk.recall_score, {"average": "weighted", "labels": [2, 7], "zero_division": 1}),
    ("three", sk.recall_score, {"average": None, "labels": [2, 0]}),
    ("text", sk.precision_score, {"average": "micro", "labels": ["dog", "cat"]}),
    ("text", sk.recall_score, {"average": "macro", "labels": ["gnu", "cat"], "zero_division": 0}),
    *(
        (kind, f, {})
        for f in (sk.roc_auc_score, sk.average_precision_score, sk.log_loss, sk.brier_score_loss)
        for kind in ("scores", "shifted", "signs")
    ),
    ("named", sk.roc_auc_score, {}),
    ("named", sk.average_precision_score, {"pos_label": "cat"}),
    ("named", sk.brier_score_loss, {"pos_label": "bird"}),
    ("named", sk.log_loss, {"labels": ["bird", "cat"]}),
    ("matrix", sk.log_loss, {}),
    ("matrix", sk.roc_auc_score, {"multi_class": "ovr"}),
    ("matrix", sk.average_precision_score, {}),
    *(
        ("reals", getattr(sk, name), {})
        for name in ("r2_score", "mean_absolute_error", "mean_absolute_percentage_error")
    ),
    *(
        ("reals", getattr(sk, f"{root}mean_squared_{log}error"), {})
        for root in ("", "root_")
        for log in ("", "log_")
    ),
    ("reals", sk.mean_pinball_loss, {"alpha": 0.9}),
]
DESIGNS = ["plain", "weights", "clusters", "frequencies"]


def bind(statistic, data, design, rng):
    weights = {"weights": rng.integers(1, 9, N) / 4, "frequencies": rng.integers(1, 4, N)}
    groups = rng.permutation(N) % 9 if design == "clusters" else None
    strata = np.arange(N) % 2 if design == "weights" else None
    inputs = copy_inputs(*data, weights.get(design), groups, strata)
    sample = build_sample(inputs, weight_type="sampling" if design == "weights" else "frequency")
    return as_statistic(statistic)._bind([sample], Options())


def expected(function, sample, counts, size):
    rows = sample.resample(np.repeat(np.arange(len(counts)), counts))
    weights = {} if rows.weights is None else {"sample_weight": rows.weights}
    try:
        with warnings.catch_warnings(action="ignore"):
            value = np.ravel(function(rows.X, rows.y, **weights))
    except ValueError:
        value = []
    return value if len(value) == size else np.full(size, np.nan)


@pytest.mark.parametrize(
    ("number", "design"),
    [(i, DESIGNS[j]) for i in range(len(CASES)) for j in (i % 2 * 3, 1 + i // 2 % 2)],
)
def test_each_resample_gets_scikit_learns_value(number, design):
    kind, function, options = CASES[number]
    rng, function = np.random.default_rng([number, len(design)]), partial(function, **options)
    evaluator = bind(function, data_of(kind, rng), design, rng)
    sample, size = evaluator.samples[0], evaluator.layout.size
    assert evaluator.compiled
    # Most of them are so small that they lack a class.
    shares = np.full(sample.n_units, 1 / sample.n_units)
    counts = np.array([sample.own_counts, *(rng.multinomial(n, shares) for n in (2, 3, 4, 7, 30))])
    found = evaluator.evaluate([CountBatch(counts)], Log())
    assert_allclose(found, [expected(function, sample, c, size) for c in counts], 1e-12, 1e-12)
    assert_allclose(evaluator.estimate, found[0], 1e-12, 1e-12)
    assert np.isnan(evaluator.evaluate([CountBatch(0 * counts)], Log())).all()

    if (values := evaluator.leave_one_out(0)) is not None:
        without = CountBatch(sample.own_counts - np.eye(sample.n_units, dtype=int))
        assert_allclose(values, evaluator.evaluate([without], Log()), 1e-11, 1e-12)
    if (categories := evaluator.categories(0)) is not None:
        first = np.unique(categories, return_index=True)[1]
        merged = counts @ (first[categories][:, np.newaxis] == np.arange(sample.n_units))
        assert_allclose(evaluator.evaluate([CountBatch(merged)], Log()), found, 1e-12, 1e-12)


@pytest.fixture(scope="module")
def scored():
    rng = np.random.default_rng(0)
    y = rng.integers(2, size=300)
    return y, 1 / (1 + np.exp(1 - 2 * y - rng.normal(size=300)))


def fit(statistic, *data, size=12, **design):
    return MonteCarloBootstrap(statistic, n_resamples=size, random_state=0).fit(*data, **design)


@pytest.mark.parametrize(
    ("name", "function", "takes_labels"),
    [
        ("accuracy", sk.accuracy_score, True),
        ("balanced_accuracy", sk.balanced_accuracy_score, True),
        ("precision", sk.precision_score, True),
        ("recall_macro", partial(sk.recall_score, average="macro"), True),
        ("f1_weighted", partial(sk.f1_score, average="weighted"), True),
        ("matthews_corrcoef", sk.matthews_corrcoef, True),
        ("average_precision", sk.average_precision_score, False),
        ("log_loss", sk.log_loss, False),
        ("brier_score", sk.brier_score_loss, False),
        ("root_mean_squared_error", sk.root_mean_squared_error, False),
        ("r2", sk.r2_score, False),
        (None, sk.median_absolute_error, False),
        (None, sk.max_error, False),
    ],
)
def test_a_name_a_function_and_the_general_route_agree(scored, name, function, takes_labels):
    y, p = scored
    data = y, (p > 0.5).astype(int) if takes_labels else p
    general = fit(lambda y, p: function(y, p), *data)
    assert_allclose(fit(function, *data).replicates_, general.replicates_, 1e-12)
    if name:
        named = fit(name, np.column_stack(data))
        assert list(named.statistic_names_) == [name]
        assert_allclose(named.replicates_, general.replicates_, 1e-12)


@pytest.mark.parametrize(
    "function",
    [partial(sk.roc_auc_score, max_fpr=0.2), partial(sk.accuracy_score, normalize=False)],
)
def test_an_option_without_a_kernel_takes_the_general_route(scored, function):
    data = scored[0], np.rint(scored[1])
    assert fit(function, *data).estimate_ == function(*data)


def test_several_labels_for_each_row_take_the_general_route():
    truth, predicted = np.random.default_rng(0).integers(2, size=(2, 40, 3))
    found = fit("f1_macro", truth, predicted)
    assert found.estimate_ == sk.f1_score(truth, predicted, average="macro")
    assert list(found.statistic_names_) == ["f1_macro"]


@pytest.mark.parametrize(
    "wrap",
    [
        list,
        lambda v: pd.Series(v, dtype="category"),
        lambda v: pd.DataFrame({"label": v}),
        lambda v: pl.Series(v.tolist()),
        lambda v: v.astype(object),
        lambda v: pd.Series(list(v), dtype=object),
    ],
)
@pytest.mark.parametrize("labels", [TEXT[:2], np.array([False, True]), np.array([2.0, 5.0])])
def test_any_container_and_type_of_label(scored, wrap, labels):
    y, predicted = scored[0], (scored[1] > 0.5).astype(int)
    found = fit("f1_macro", wrap(labels[y]), wrap(labels[predicted]))
    assert_allclose(found.replicates_, fit("f1_macro", y, predicted).replicates_, 1e-15)


def test_mistakes_are_named(scored):
    y, p = scored
    with pytest.raises(ValueError, match="needs predicted labels, but got scores"):
        fit(sk.f1_score, y, p)
    for statistic in ("accuracy", sk.roc_auc_score, "log_loss", "brier_score"):
        with pytest.raises(ValueError, match="truth comes first"):
            fit(statistic, p, y)
    with pytest.raises(ValueError, match="truth comes first"):
        fit("average_precision", np.rint(5 * p), y)
    with pytest.raises(ValueError, match="one score for two classes"):
        fit("roc_auc", y, np.c_[1 - p, p])
    with pytest.raises(ValueError, match="y is None"):
        fit("f1", y)
    with pytest.raises(ValueError, match='nan_policy="omit"'):
        fit("accuracy", [*TEXT[y[1:]], None], TEXT[y])
    with pytest.raises(ValueError, match="multiclass"):
        fit("f1", np.arange(30) % 3, np.arange(30) % 3)
    with pytest.raises(ValueError, match="pos_label"):
        fit("f1", TEXT[y], TEXT[y])


@pytest.mark.parametrize("name", ["recall", "balanced_accuracy", "average_precision"])
def test_a_resample_without_positives_is_reported_unless_strata_prevent_it(name):
    y, predicted = np.arange(40) < 2, np.arange(40) % 3 == 0
    with pytest.warns(StatisticWarning, match="strata"):
        fit(name, y, predicted, size=200)
    fit(name, y, predicted, size=200, strata=y)


def test_the_exact_distribution_of_f1_is_that_of_the_function():
    y, predicted = [1, 1, 1, 0, 0, 1], [1, 0, 1, 1, 0, 1]
    function = partial(sk.f1_score, zero_division=1)
    ours, general = (
        ExactBootstrap(f).fit(y, predicted) for f in (function, lambda y, p: function(y, p))
    )
    assert_allclose([ours.bias_, ours.standard_error_], [general.bias_, general.standard_error_])


def test_f1_tells_three_kinds_of_row_apart_and_shares_know_their_trials(scored):
    y, predicted = scored[0], scored[1] > 0.5
    samples = [build_sample(copy_inputs(y, predicted))]
    assert len(set(as_statistic("f1")._bind(samples, Options()).categories(0))) == 3
    for name, size in {"recall": y.sum(), "precision": predicted.sum(), "accuracy": 300}.items():
        assert as_statistic(name)._bind(samples, Options()).kinds(unexamined)[0].trials == size


def test_an_f_score_of_no_hits_has_the_limits_of_its_few_errors():
    rows = np.arange(1000)
    found = fit("f1", rows < 20, rows >= 980, size=99).confidence_interval()
    jaccard = fit(sk.jaccard_score, rows < 20, rows >= 980, size=99).confidence_interval().high
    assert found.high == pytest.approx(2 * jaccard / (1 + jaccard), rel=0.05)


@pytest.mark.parametrize("name", ["recall", "average_precision"])
@pytest.mark.filterwarnings("ignore::skboot.exceptions.DegenerateWarning")
def test_a_level_without_positives_is_not_sent_to_strata(scored, name):
    y, p = scored
    with pytest.warns(StatisticWarning, match="in the data themselves"):
        fit(name, y, p > 0.5, by=(y == 0) & (np.arange(300) < 100))


def test_great_integer_scores_keep_their_order(scored):
    y, ranks = scored[0], (100 * scored[1]).astype(np.int64)
    assert fit("roc_auc", y, 2**60 + ranks).estimate_ == pytest.approx(sk.roc_auc_score(y, ranks))


@pytest.mark.parametrize(
    ("function", "keywords"),
    [
        (sk.jaccard_score, {"zero_division": np.nan}),
        (sk.fbeta_score, {"beta": None}),
        (sk.balanced_accuracy_score, {"adjusted": "no"}),
        (sk.f1_score, {"labels": 1, "average": "macro"}),
    ],
)
def test_options_that_scikit_learn_refuses_are_refused_in_its_words(function, keywords, scored):
    data = scored[0], scored[1] > 0.5
    with pytest.raises(ValueError, match="parameter of") as theirs:
        function(*data, **keywords)
    with pytest.raises(type(theirs.value), match=f"'{next(iter(keywords))}' parameter of"):
        MonteCarloBootstrap(partial(function, **keywords)).fit(*data)


@pytest.mark.parametrize("name", ["accuracy", "roc_auc", "mean_squared_error"])
def test_a_table_of_models_is_refused_with_the_way_out(name):
    truth = np.arange(40) % 2
    with pytest.raises(ValueError, match="Several models go in a dict"):
        MonteCarloBootstrap(name).fit(truth, np.c_[truth, 1 - truth, truth])
