"""A model is compiled only if all its parameters are known, and then on any release."""

import inspect

import numpy as np
import pytest
import statsmodels.api as sm
from looped import logistic, looped, on_kernel
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler

from skboot import MonteCarloBootstrap
from skboot.models import BootstrapClassifier

RNG = np.random.default_rng(0)
X = np.column_stack([RNG.normal(size=300), RNG.normal(size=300), RNG.integers(2, size=300)])
Y = 1 * (RNG.random(300) < special.expit(X[:, 0]))


def boot(model):
    return MonteCarloBootstrap(model, n_resamples=5, random_state=0).fit(X, Y)


def refits(model, fit):
    """The slopes of plain refits on the resamples of `fit`."""
    models = [clone(model).fit(X[rows], Y[rows]) for rows in map(fit.resample_indices, range(5))]
    return [np.ravel((m[-1] if isinstance(m, Pipeline) else m).coef_) for m in models]


def behind_steps(model):
    dummies = OneHotEncoder(drop="first"), [2]
    steps = make_column_transformer((StandardScaler(), [0]), (FunctionTransformer(), [1]), dummies)
    return make_pipeline(steps, model)


@pytest.mark.parametrize("wrap", [clone, behind_steps])
@pytest.mark.parametrize("kind", [LinearRegression, Ridge, LogisticRegression, PoissonRegressor])
def test_the_default_models_of_the_installed_release_are_compiled(kind, wrap):
    """If a new release fails this, list its parameters in skboot/_refit/objective.py."""
    model = wrap(kind())
    fit = boot(model)
    assert on_kernel(fit)
    assert_allclose(fit.replicates_[:, :3], refits(model, fit), atol=0.01)


def test_a_default_logistic_model_predicts():
    found = BootstrapClassifier(LogisticRegression(), n_resamples=3, random_state=0).fit(X, Y)
    assert_allclose(found.predict_proba(X), LogisticRegression().fit(X, Y).predict_proba(X))


def test_no_penalty_is_maximum_likelihood():
    fit = boot(logistic(0, solver="newton-cholesky"))
    rows = fit.resample_indices(0)
    expected = sm.Logit(Y[rows], sm.add_constant(X[rows], prepend=False)).fit(disp=False)
    assert on_kernel(fit)
    assert_allclose(fit.replicates_[0], expected.params, atol=1e-4)


def test_a_loose_tolerance_of_the_default_poisson_solver_is_heeded():
    model = PoissonRegressor(alpha=0.01, tol=0.02)
    fit = boot(model)
    optimum = refits(PoissonRegressor(alpha=0.01, tol=1e-10), fit)
    assert on_kernel(fit)
    assert_allclose(fit.replicates_[:, :3], refits(model, fit), atol=1e-6)
    assert np.abs(fit.replicates_[:, :3] - optimum).max() > 0.01


def add_parameter(monkeypatch, kind, name, default):
    """Make the class `kind` take one more parameter, as a later release might."""
    construct = kind.__init__

    def __init__(self, *args, **params):
        setattr(self, name, params.pop(name, default))
        construct(self, *args, **params)

    signature = inspect.signature(construct)
    added = inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
    __init__.__signature__ = signature.replace(parameters=[*signature.parameters.values(), added])
    monkeypatch.setattr(kind, "__init__", __init__)


def test_a_new_parameter_that_acts_only_on_resamples_takes_the_loop(monkeypatch):
    """No comparison with the fit on the data could show what this one does."""
    add_parameter(monkeypatch, Ridge, "drop_copies", True)
    plain_fit = Ridge.fit

    def fit_distinct(self, X, y):
        first = np.unique(X, axis=0, return_index=True)[1]
        return plain_fit(self, X[first], y[first])

    monkeypatch.setattr(Ridge, "fit", fit_distinct)
    fit = boot(Ridge())
    assert_allclose(fit.replicates_[:, :3], refits(Ridge(), fit))


@pytest.mark.parametrize(
    "kind", [LogisticRegression, Pipeline, StandardScaler, OneHotEncoder, FunctionTransformer]
)
def test_a_new_parameter_of_any_part_takes_the_loop(kind, monkeypatch):
    add_parameter(monkeypatch, kind, "novelty", None)
    assert not on_kernel(boot(behind_steps(LogisticRegression())))


@pytest.mark.parametrize("kind", [LogisticRegression, PoissonRegressor, Ridge])
@pytest.mark.parametrize(
    "changes",
    [
        {"alpha": "auto", "C": "auto"},
        {"alpha": None, "C": None},
        {"solver_": "novel"},
        {"tol": "auto"},
    ],
    ids=str,
)
def test_a_new_value_takes_the_loop(kind, changes, monkeypatch):
    plain_fit = kind.fit

    def fit_and_change(self, X, y):
        vars(plain_fit(self, X, y)).update(changes)
        return self

    monkeypatch.setattr(kind, "fit", fit_and_change)
    fit = boot(kind())
    assert not on_kernel(fit)
    assert_allclose(fit.replicates_[:, :3], refits(kind(), fit))


@pytest.mark.parametrize("kind", [LogisticRegression, PoissonRegressor])
def test_a_share_of_l1_is_not_taken_for_l2(kind):
    if not {"alpha", "l1_ratio"} <= kind().get_params().keys():
        pytest.skip("This scikit-learn has no default solver for an L1 penalty.")
    model = kind(alpha=0.001, l1_ratio=0.5)
    fit = boot(model)
    assert not on_kernel(fit)
    assert_allclose(fit.replicates_[:, :3], refits(model, fit))


try:
    from sklearn.callback import FitCallback
except ImportError:
    FitCallback = object


class Counter(FitCallback):
    """A callback of scikit-learn's, which counts the fits that it is set up for."""

    def __init__(self):
        self.fits = 0

    def setup(self, estimator, context):
        self.fits += 1

    def teardown(self, estimator, context):
        pass

    def on_fit_task_begin(self, estimator, context):
        pass

    def on_fit_task_end(self, estimator, context):
        pass


@pytest.mark.skipif(not hasattr(LogisticRegression, "set_callbacks"), reason="They came in 1.9.")
@pytest.mark.parametrize(
    "wrap",
    [
        lambda model: model,
        behind_steps,
        lambda model: GridSearchCV(looped(Ridge()), {"model": [model]}, cv=2),
    ],
)
def test_callbacks_see_every_fit_as_those_of_clones_do(wrap):
    counter = Counter()
    model = wrap(LogisticRegression(solver="lbfgs").set_callbacks(counter))
    clone(model).fit(X, Y)
    per_fit = counter.fits
    fit = boot(model)
    assert per_fit > 0
    assert counter.fits == per_fit * (1 + 1 + 5)
    assert_array_equal(fit.failure_rate_, 0)
