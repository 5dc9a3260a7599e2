"""Uncertainty for scikit-learn models: their parameters, predictions and scores."""

from skboot._public import publish as _publish
from skboot.statistics._model import ModelParameters

__all__ = ["ModelParameters"]

_publish(__name__)
