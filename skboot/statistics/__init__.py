"""Built-in statistics that take arguments, and statistics made of others.

The rest are given by name: ``"mean"``, ``"sum"``, ``"var"``, ``"std"``, ``"cv"``, ``"skew"``,
``"kurtosis"``, ``"median"``, ``"min"`` and ``"max"`` for each column, and ``"corr"``,
``"spearman"``, ``"cov"``, ``"ratio"`` and ``"auc"`` for a pair of columns. So are
scikit-learn's metrics, such as ``"f1"`` and ``"r2"``.
"""

from skboot._common.public import publish as _publish
from skboot.statistics._builtin import Quantile, TrimmedMean, Variance
from skboot.statistics._columns import Columns
from skboot.statistics._composite import Difference, Ratio, WithStandardError
from skboot.statistics._means import FromMeans

__all__ = [
    "Columns",
    "Difference",
    "FromMeans",
    "Quantile",
    "Ratio",
    "TrimmedMean",
    "Variance",
    "WithStandardError",
]

_publish(__name__)
