"""Compiled refits of generalised linear models and their pipelines, against the refit loop."""

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from looped import DESIGNS, logistic, looped, on_kernel
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, OneHotEncoder, StandardScaler

from skboot import MonteCarloBootstrap
from skboot._refit.linear import _BALANCES_WEIGHTS
from skboot.models import ModelParameters
from skboot.statistics._model_loop import ModelEvaluator

pytestmark = pytest.mark.filterwarnings("ignore::skboot.exceptions.BootstrapWarning")
EXACT = {"solver": "newton-cholesky", "tol": 1e-10}
MODELS = {
    "logistic": logistic(1 / 0.3, **EXACT),
    "balanced": LogisticRegression(class_weight="balanced", **EXACT),
    "weighted": LogisticRegression(class_weight={"no": 1, "yes": 3}, **EXACT),
    "poisson": PoissonRegressor(alpha=0.2, **EXACT),
    "ridge": Ridge(20.0),
    "ols": LinearRegression(),
}


def table(n, model, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"age": rng.normal(5, 2, n), "dose": rng.exponential(size=n)})
    X["site"] = rng.choice(["east", "north", "west"], n)
    X["sex"] = rng.integers(2, size=n)
    eta = 0.3 * (X.age - 5) - 0.3 * X.dose + 0.5 * (X.site == "west")
    if isinstance(model, LogisticRegression):
        return X, np.where(rng.random(n) < special.expit(eta), "yes", "no")
    return X, rng.poisson(np.exp(eta))


def mixed(model, drop="first", **options):
    dummies = OneHotEncoder(drop=drop), ["site", "sex"]
    steps = make_column_transformer(dummies, (StandardScaler(), ["age"]), **options)
    return make_pipeline(steps, model)


def boot(model, n_resamples=6, **options):
    return MonteCarloBootstrap(model, n_resamples=n_resamples, random_state=0, **options)


def compare(model, X, y, n_resamples=6, options=(), given=(), within=1e-3):
    """Both routes, whose replicates must lie `within` some standard errors of each other."""
    kernel, loop = (
        boot(one, n_resamples, **dict(options)).fit(X, y, **dict(given))
        for one in (model, looped(model))
    )
    assert on_kernel(kernel) and not on_kernel(loop)
    assert kernel.statistic_names_ == loop.statistic_names_
    assert_array_equal(kernel.estimate_, loop.estimate_)
    scale = np.ma.masked_invalid(loop.replicates_).std(axis=0).data
    assert_allclose(kernel.replicates_ / scale, loop.replicates_ / scale, rtol=0, atol=within)
    return kernel, loop


@pytest.fixture
def handed(monkeypatch):
    """The sizes of the batches that reach the loop from the kernel or from anywhere else."""
    sizes, evaluate = [], ModelEvaluator.evaluate

    def counted(self, batches, log):
        sizes.append(len(batches[0]))
        return evaluate(self, batches, log)

    monkeypatch.setattr(ModelEvaluator, "evaluate", counted)
    return sizes


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("design", DESIGNS)
def test_every_design(name, design, handed):
    if name == "balanced" and design in ("survey", "law") and not _BALANCES_WEIGHTS:
        pytest.skip("This scikit-learn balances classes without the weights, so the loop runs.")
    X, y = table(60, MODELS[name])
    model = make_pipeline(StandardScaler(), MODELS[name])
    compare(model, X[["age", "dose"]].to_numpy(), y, 4, *DESIGNS[design])
    assert sum(handed) == 4


@pytest.mark.parametrize(
    "model",
    [
        mixed(MODELS["balanced"], remainder="passthrough"),
        mixed(MODELS["poisson"], drop=None),
        mixed(MODELS["logistic"], drop="if_binary", sparse_threshold=1),
        mixed(MODELS["ols"]),
        make_pipeline(mixed(None)[0], "passthrough", StandardScaler(), MODELS["ridge"]),
        make_pipeline(
            make_column_transformer(
                (StandardScaler(with_std=False), make_column_selector(dtype_include=float)),
                (make_pipeline(OneHotEncoder(), StandardScaler(with_mean=False)), ["site"]),
            ),
            MODELS["logistic"],
        ),
        make_pipeline(
            make_column_transformer((StandardScaler(with_mean=False), [0, 1])),
            PoissonRegressor(fit_intercept=False, **EXACT),
        ),
    ],
)
def test_steps_are_refitted(model, handed):
    compare(model, *table(200, model[-1]))
    assert sum(handed) == 6


@pytest.mark.parametrize("model", [LogisticRegression(), logistic(0), PoissonRegressor()])
def test_default_solvers_agree_within_a_tenth_of_a_standard_error(model):
    compare(mixed(model), *table(1000, model), 20, within=0.1)


@pytest.mark.parametrize(
    "model",
    [
        LogisticRegression(),
        logistic(0.1, class_weight="balanced"),
        LogisticRegression(tol=0.05),
        LogisticRegression(class_weight={"no": 1, "yes": 3}),
        PoissonRegressor(alpha=0.001),
    ],
)
def test_a_solver_that_stops_short_of_the_optimum_is_followed(model, handed):
    compare(mixed(model, drop=None), *table(1000, model), 20, within=0.1)
    assert sum(handed) == 20


@pytest.mark.parametrize("design", DESIGNS)
def test_that_solver_is_followed_under_every_design(design):
    X, y = load_breast_cancer(return_X_y=True)
    model = make_pipeline(StandardScaler(), LogisticRegression(tol=1e-3))
    compare(model, X[:540:9], y[:540:9], 4, *DESIGNS[design])


@pytest.mark.parametrize("scheme", ["residual", "wild"])
def test_fixed_x_behind_steps(scheme):
    compare(mixed(Ridge()), *table(60, None), options={"scheme": scheme}, within=1e-9)


@pytest.mark.parametrize("rare", ["a reference", "unusual"])
def test_absent_levels_fail_as_in_the_loop(rare, handed):
    X, y = table(80, MODELS["logistic"])
    X.loc[:1, "site"] = rare
    kernel, _ = compare(mixed(MODELS["logistic"]), X, y, 25)
    lacking = sum(kernel.resample_indices(b).min() > 1 for b in range(25))
    assert np.isnan(kernel.replicates_).any(axis=1).sum() == lacking > 0
    assert sum(handed) == 25 + lacking


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_absent_class_fails_as_in_the_loop(fit_intercept):
    X, model = table(40, None)[0][["age"]], LogisticRegression(fit_intercept=fit_intercept, **EXACT)
    kernel, _ = compare(model, X, np.arange(40) < 2, 30)
    assert kernel.failure_rate_.min() > 0


@pytest.mark.parametrize(
    "model",
    [logistic(0), logistic(1e-6), PoissonRegressor(alpha=0)],
)
def test_separated_resamples_are_the_loops(model):
    exposed = np.arange(32) < 12
    y = np.where(exposed, np.arange(32) < 2, np.arange(32) % 2)
    kernel, loop = compare(model, exposed[:, None] * 1.0, y, 40, within=0.01)
    separated = [b for b in range(40) if kernel.resample_indices(b).min() > 1]
    assert separated
    assert_array_equal(kernel.replicates_[separated], loop.replicates_[separated])


def test_a_column_that_a_resample_makes_constant():
    X = np.column_stack([np.arange(50) < 2, np.sin(np.arange(50))])
    for model in (LinearRegression(), Ridge()):
        compare(make_pipeline(StandardScaler(), model), X, np.cos(np.arange(50.0) ** 2), 25)


def test_the_jackknife_takes_the_kernel(handed):
    X, y = table(40, MODELS["logistic"])
    model = make_pipeline(StandardScaler(), MODELS["logistic"])
    kernel, loop = compare(model, X[["age"]], y, 59)
    found = kernel.confidence_interval(0.5)
    assert sum(handed) == 59
    assert_allclose(tuple(found), tuple(loop.confidence_interval(0.5)), atol=1e-4)


def test_replicates_depend_on_neither_workers_nor_batches():
    model = mixed(LogisticRegression(class_weight="balanced"))
    X, y = table(301, model[-1])
    with joblib.parallel_config("threading"):
        spread = boot(model, 400, n_jobs=2).fit(X, y)
    assert on_kernel(spread)
    assert_array_equal(spread.replicates_[:77], boot(model, 77).fit(X, y).replicates_)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "model",
    [
        mixed(LogisticRegression(max_iter=3)),
        mixed(LogisticRegression(solver="saga")),
        mixed(logistic(0), drop=None),
        mixed(LogisticRegression(fit_intercept=False)),
        mixed(Ridge()).set_params(columntransformer__transformer_weights={"onehotencoder": 2}),
        mixed(LogisticRegression(), remainder=MinMaxScaler()),
        mixed(LogisticRegression()).set_params(columntransformer__onehotencoder__min_frequency=5),
        ModelParameters(mixed(LogisticRegression()), ["coef_", "n_iter_"]),
    ],
)
def test_what_the_kernel_cannot_vouch_for_takes_the_loop(model):
    X, y = table(1000, LogisticRegression())
    assert not on_kernel(boot(model, 2).fit(X, (y == "yes") * 1))


def test_weights_that_are_routed_past_the_model_take_the_loop():
    X, y = table(60, None)
    with sklearn.config_context(enable_metadata_routing=True):
        scaler, ridge = StandardScaler().set_fit_request(sample_weight=True), Ridge()
        for is_routed in (True, False):
            model = make_pipeline(scaler, ridge.set_fit_request(sample_weight=is_routed))
            fit = boot(model, weight_type="sampling").fit(X[["age"]], y, sample_weight=X.dose)
            assert on_kernel(fit) == is_routed


def test_work_that_is_mostly_the_loops_is_not_sent_to_threads():
    X, y = table(60, None)
    X.loc[:2, "site"] = ["one", "two", "three"]
    fit = boot(mixed(Ridge()), 2).fit(X, y)
    assert on_kernel(fit) and not fit._result.source.problem.evaluator.compiled


@pytest.mark.parametrize("seed", range(4))
def test_full_dummies_and_class_weights_agree_within_a_tenth_of_a_standard_error(seed):
    model = LogisticRegression(class_weight={"no": 1, "yes": 3})
    compare(mixed(model, drop=None), *table(250, model, seed), 25, within=0.1)
