"""What the parameters of scikit-learn's linear models, and of the steps before them, mean.

Releases rename these parameters and add to them, so this is the one module that reads a penalty or
a solver. A kernel may stand in only for an estimator whose every parameter and value is listed.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from sklearn import linear_model
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor, Ridge
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    OneHotEncoder,
    PolynomialFeatures,
    StandardScaler,
)

from skboot._common.checks import is_real
from skboot._kernels.glm import BINOMIAL, GAUSSIAN, POISSON

_Accepts = Callable[[Any], bool]
"""Whether a parameter's value is understood. It is given None if the release lacks that one."""


def _one_of(*options: Any) -> _Accepts:
    return lambda value: (value is None or np.isscalar(value)) and value in options


def _any_value(*names: str) -> dict[str, _Accepts]:
    """Parameters that cannot change a refit, or whose effect is read from the fitted estimator."""
    return dict.fromkeys(names, lambda value: True)


def _is_strength(value: Any) -> bool:
    return is_real(value) or _one_of(None, "deprecated")(value)


def _is_class_weight(value: Any) -> bool:
    return isinstance(value, dict) or _one_of(None, "balanced")(value)


_FLAG = _one_of(True, False)
_UNSET = _one_of(None)
_OFF = _one_of(None, False, "deprecated")
_L2_SOLVERS = ("lbfgs", "newton-cg", "newton-cholesky")
_ITERATIVE: dict[str, _Accepts] = {
    "fit_intercept": _FLAG,
    "l1_ratio": _one_of(None, 0),
    "solver": _one_of("auto", *_L2_SOLVERS),
    "solver_": _one_of(*_L2_SOLVERS),
    "tol": is_real,
    "max_iter": is_real,
    **_any_value("verbose", "warm_start"),
}
_KNOWN: dict[type, dict[str, _Accepts]] = {
    LinearRegression: {
        "fit_intercept": _FLAG,
        "positive": _OFF,
        "tol": lambda value: value is None or is_real(value),
        **_any_value("copy_X", "n_jobs"),
    },
    Ridge: {
        "alpha": is_real,
        "fit_intercept": _FLAG,
        "positive": _OFF,
        "solver": _one_of("auto", "cholesky", "svd"),
        "solver_": _one_of("cholesky", "svd", "sparse_cg"),
        "tol": is_real,
        **_any_value("copy_X", "max_iter", "random_state"),
    },
    LogisticRegression: {
        "alpha": _is_strength,
        "C": _is_strength,
        "penalty": _one_of(None, "l2", "deprecated"),
        "dual": _OFF,
        "class_weight": _is_class_weight,
        **_ITERATIVE,
        **_any_value("intercept_scaling", "n_jobs", "random_state"),
        "multi_class": _one_of(None, "auto", "ovr", "deprecated"),
    },
    PoissonRegressor: {"alpha": is_real, **_ITERATIVE},
    Pipeline: _any_value("steps", "memory", "transform_input", "verbose"),
    StandardScaler: {"with_mean": _FLAG, "with_std": _FLAG, **_any_value("copy")},
    OneHotEncoder: {
        "min_frequency": _UNSET,
        "max_categories": _UNSET,
        **_any_value("categories", "drop", "dtype", "handle_unknown"),
        **_any_value("feature_name_combiner", "sparse_output"),
    },
    FunctionTransformer: {
        "func": _UNSET,
        **_any_value("accept_sparse", "validate", "feature_names_out", "kw_args"),
        **_any_value("inverse_func", "inv_kw_args", "check_inverse"),
    },
    ColumnTransformer: {
        "transformer_weights": lambda value: not value,
        **_any_value("transformers", "remainder", "force_int_remainder_cols", "sparse_threshold"),
        **_any_value("n_jobs", "verbose", "verbose_feature_names_out"),
    },
}
_HARMLESS_STATE = {"_metadata_request", "_sklearn_output_config"}
"""What ``set_fit_request`` and ``set_output`` leave on an estimator, beside its parameters."""
_FAMILIES = {
    LinearRegression: GAUSSIAN,
    Ridge: GAUSSIAN,
    LogisticRegression: BINOMIAL,
    PoissonRegressor: POISSON,
}
_PENALISED_BY_ALPHA = (
    linear_model.ElasticNet,
    linear_model.GammaRegressor,
    linear_model.HuberRegressor,
    linear_model.LogisticRegression,
    linear_model.PoissonRegressor,
    linear_model.QuantileRegressor,
    linear_model.Ridge,
    linear_model.TweedieRegressor,
)
_WEIGH_AS_COPIES = (
    *_FAMILIES,
    linear_model.ElasticNet,
    linear_model.GammaRegressor,
    linear_model.Lasso,
    linear_model.QuantileRegressor,
    linear_model.TweedieRegressor,
    PolynomialFeatures,
    StandardScaler,
)


class Objective(NamedTuple):
    """What a fitted model minimised, and how."""

    family: int
    penalty: float
    """The weight of half the squared coefficients, added to half the deviance.

    For PoissonRegressor the deviance is a mean over the rows, and otherwise a sum.
    """
    solver: str
    """The one that ran, and so never ``"auto"``. That of `LinearRegression` is ``"lstsq"``."""
    tol: float
    max_iter: int
    """It is 0 if the model sets no limit."""


def _solver_of(model: Any) -> Any:
    return getattr(model, "solver_", getattr(model, "solver", "lstsq"))


def is_understood(fitted: Any) -> bool:
    """Whether all that could shape a refit of this estimator, apart from its members, is known."""
    known = _KNOWN.get(type(fitted))  # A subclass may do anything.
    if known is None:
        return False
    params = fitted.get_params(deep=False)
    # A clone also carries such things as callbacks, which must see each refit and may stop it.
    state = vars(clone(fitted)).keys() - _HARMLESS_STATE
    if not state | params.keys() <= known.keys():
        return False
    values = params | {"solver_": _solver_of(fitted)}
    return all(accepts(values.get(name)) for name, accepts in known.items())


def weighs_as_copies(estimator: Any) -> bool:
    """Whether a row of weight k gives this model the fit that k copies of the row would."""
    if type(estimator) is Pipeline:
        return all(weighs_as_copies(step) for _, step in estimator.steps)
    if type(estimator) is OneHotEncoder:
        return estimator.min_frequency is None and estimator.max_categories is None
    return (
        type(estimator) in _WEIGH_AS_COPIES
        and getattr(estimator, "class_weight", None) != "balanced"
        and getattr(estimator, "solver", None) not in ("sag", "saga", "liblinear")
    )


def penalty_of(model: Any) -> float | None:
    """The strength of a linear model's penalty, of any norm. It is None if it cannot be read."""
    if isinstance(model, LinearRegression):
        return 0.0
    if isinstance(model, LogisticRegression):
        # scikit-learn replaced penalty with C in 1.8, and C with alpha in 1.10.
        if getattr(model, "penalty", "l2") is None:
            return 0.0
        inverse: Any = getattr(model, "C", None)
        if is_real(inverse):
            return 1 / float(inverse)
    if not isinstance(model, _PENALISED_BY_ALPHA):
        return None
    alphas = np.asarray(getattr(model, "alpha", None))  # Ridge may have one for each target.
    return float(alphas.max()) if alphas.dtype.kind in "iuf" else None


def objective_of(fitted: Any) -> Objective | None:
    """The objective of a generalised linear model with an L2 penalty or none, if understood."""
    family = _FAMILIES.get(type(fitted))
    penalty = penalty_of(fitted)
    if family is None or penalty is None or not is_understood(fitted):
        return None
    tol = float(getattr(fitted, "tol", None) or 0.0)
    max_iter = getattr(fitted, "max_iter", None) or 0
    return Objective(family, penalty, _solver_of(fitted), tol, max_iter)
