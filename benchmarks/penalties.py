"""A logistic model with a given penalty, on any release of scikit-learn."""

import math

from sklearn.linear_model import LogisticRegression


def logistic_regression(alpha: float) -> LogisticRegression:
    """Before 1.10, scikit-learn took the penalty as C = 1 / alpha."""
    if "alpha" in LogisticRegression().get_params():
        return LogisticRegression(alpha=alpha)
    return LogisticRegression(C=1 / alpha if alpha else math.inf)
