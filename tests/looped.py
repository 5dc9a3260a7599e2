"""What the tests of compiled refits share."""

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline

from skboot.schemes import MovingBlock
from skboot.statistics._glm import GlmEvaluator

DESIGNS = {
    "plain": ({}, {}),
    "clusters": ({}, {"groups": np.arange(60) % 17}),
    "strata": ({}, {"strata": np.arange(60) % 3}),
    "frequencies": ({"weight_type": "frequency"}, {"sample_weight": np.arange(60) % 4}),
    "survey": (
        {"weight_type": "sampling"},
        {"sample_weight": np.linspace(0.1, 5, 60), "groups": np.arange(60) // 3},
    ),
    "law": (
        {"weight_type": "probability", "resample_size": 80},
        {"sample_weight": np.linspace(1, 2, 60)},
    ),
    "blocks": ({"scheme": MovingBlock(5)}, {}),
}
"""For 60 rows: the options of the estimator, and the arguments of its fit."""


def logistic(alpha, **params):
    """A logistic model with that penalty, which scikit-learn took as C = 1 / alpha before 1.10."""
    if "alpha" in LogisticRegression().get_params():
        return LogisticRegression(alpha=alpha, **params)
    return LogisticRegression(C=1 / alpha if alpha else np.inf, **params)


class Unknown(Pipeline):
    """A subclass may do anything, so it takes the refit loop."""


def looped(model):
    return Unknown(model.steps if isinstance(model, Pipeline) else [("model", model)])


def on_kernel(fit):
    return isinstance(fit._result.source.problem.evaluator, GlmEvaluator)
