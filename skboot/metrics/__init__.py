"""Statistics that judge a classifier: a whole report, and three curves.

Each is fitted as ``fit(y_true, y_pred)``. A single metric is passed as scikit-learn's own function
or by its name, such as ``"f1"``.
"""

from skboot._common.public import publish as _publish
from skboot.metrics._curves import CalibrationCurve, PrecisionRecallCurve, RocCurve
from skboot.metrics._report import ClassificationReport

__all__ = ["CalibrationCurve", "ClassificationReport", "PrecisionRecallCurve", "RocCurve"]

_publish(__name__)
