"""The parameters of a scikit-learn model as a statistic."""

from collections.abc import Callable, Sequence
from typing import Any

from sklearn.base import BaseEstimator

from skboot._refit.guards import check_refits
from skboot._refit.objective import weighs_as_copies
from skboot._sample import Sample
from skboot.statistics._base import Evaluator, Options, Statistic, only_sample
from skboot.statistics._glm import quickest
from skboot.statistics._model_loop import ModelEvaluator


class ModelParameters(Statistic, BaseEstimator):
    """The fitted parameters of a scikit-learn model, as a statistic.

    A clone of the whole model is fitted to each resample. Outputs are named after features and
    classes and matched by name; one that a refit lacks, or cannot identify, fails for that
    resample. A bare estimator given as ``statistic`` is short for this class.

    Parameters
    ----------
    estimator : estimator
        Any estimator or pipeline. It is never changed. Each ``random_state`` in it that is None
        is seeded from the bootstrap's.
    attributes : str, list of str or callable, default="auto"
        ``"auto"`` finds ``coef_`` and ``intercept_``, ``feature_importances_`` or
        ``components_``, through pipelines, searches and other wrappers. A path such as
        ``"alpha_"`` or ``"pca.explained_variance_"`` names another attribute. A function gets the
        fitted model, and may return what any statistic may.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import LinearRegression
    >>> from skboot import MonteCarloBootstrap
    >>> from skboot.models import ModelParameters
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> statistic = ModelParameters(LinearRegression())
    >>> fit = MonteCarloBootstrap(statistic, random_state=0).fit(X[["bmi", "bp"]], y)
    >>> fit.statistic_names_
    ['bmi', 'bp', 'intercept']
    >>> fit.estimate_.round().tolist()
    [790.0, 402.0, 152.0]
    """

    def __init__(
        self, estimator: Any, attributes: str | Sequence[str] | Callable[[Any], Any] = "auto"
    ) -> None:
        self.estimator = estimator
        self.attributes = attributes

    def _takes_y(self, shape: tuple[int, ...]) -> bool:
        return True

    def _takes_copies(self) -> bool:
        return weighs_as_copies(self.estimator)

    def _bind(self, samples: Sequence[Sample], options: Options) -> Evaluator:
        attributes = self.attributes
        paths = attributes if isinstance(attributes, list | tuple) else [attributes]
        if not (callable(attributes) or (paths and all(isinstance(p, str) for p in paths))):
            raise TypeError(
                'attributes must be "auto", a path such as "coef_", a list of paths, or a function '
                f"of the fitted model; got {attributes!r:.80}."
            )
        check_refits(self.estimator, last_step_too=attributes == "auto")
        sample = only_sample(samples, type(self.estimator).__name__)
        loop = ModelEvaluator(self.estimator, attributes, sample, options.key)
        return quickest(loop, attributes)
