"""Uncertainty for scikit-learn models: their parameters, predictions and scores."""

from skboot._common.public import publish as _publish
from skboot.models._classifier import BootstrapClassifier
from skboot.models._cross_validated import CrossValidated
from skboot.models._regressor import BootstrapRegressor
from skboot.models._score import bootstrap_score
from skboot.models._split import BootstrapSplit
from skboot.statistics._model import ModelParameters

__all__ = [
    "BootstrapClassifier",
    "BootstrapRegressor",
    "BootstrapSplit",
    "CrossValidated",
    "ModelParameters",
    "bootstrap_score",
]

_publish(__name__)
