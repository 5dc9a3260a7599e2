"""The wording of the findings about models, their refits and their predictions."""

from skboot._findings.advice import Advice
from skboot.exceptions import (
    CoverageWarning,
    DegenerateWarning,
    DesignWarning,
    FailedResampleWarning,
    MonteCarloWarning,
    StatisticWarning,
)

ADVICE = {
    "unvarying_folds": Advice(
        DesignWarning,
        "Each of the {value:g} folds holds one {unit}, so every repeat has the same folds. The "
        "variation that training adds cannot be measured then, and the interval may be too "
        "narrow. Lower n_splits to {half}.",
        "models.md#folds-and-designs",
    ),
    "hidden_feature": Advice(
        DesignWarning,
        "The column {name!r} was named as a label, so the models are trained without it. To keep "
        "it as a feature, pass X[{name!r}] in place of its name. If it is not a feature, pass "
        "those values and drop the column from X.",
        "models.md#folds-and-designs",
    ),
    "separation": Advice(
        DegenerateWarning,
        "The data show separation: the features predict some rows' outcomes perfectly, so "
        "coefficients are infinite, and every refit is falsely certain of such rows. Use a "
        "penalty, merge rare levels, or use an exact test or Firth's regression.",
        "models.md#separation",
    ),
    "separated_refits": Advice(
        StatisticWarning,
        "{percent} of the resamples show separation: some rows' outcomes are predicted perfectly, "
        "so coefficients are infinite. A penalty keeps them finite.",
        "models.md#separation",
    ),
    "collinear_features": Advice(
        StatisticWarning,
        "The data do not identify {names}: the columns are collinear, or far apart in scale. Their "
        'intervals describe the solver\'s choice among equal fits. Drop a column (drop="first" in '
        "OneHotEncoder, include_bias=False in PolynomialFeatures) or standardise them.",
        "models.md#names-and-failures",
    ),
    "unweighted_step": Advice(
        DesignWarning,
        "The weights do not reach {steps}, which is fitted without them. Turn on scikit-learn's "
        "metadata routing, and request sample_weight there.",
        "models.md#parameters",
    ),
    "inner_hold_out": Advice(
        DesignWarning,
        "Copies of a row, or a cluster's rows, sit on both sides of {subject}.",
        "models.md#cross-validation-inside-the-model",
    ),
    "drifting_features": Advice(
        StatisticWarning,
        "Some features that {subject} learns cannot be matched, in pattern or in scale, with those "
        "of the data on {percent} of the resamples, so an interval may mix different quantities. "
        "Wrap the fitted step in FrozenEstimator to hold its features fixed.",
        "models.md#features-that-a-pipeline-learns",
        least_share=0.05,
    ),
    "fitted_exactly": Advice(
        DesignWarning,
        "The model fits {value} row(s), or their clusters, exactly whatever their y, as with a "
        'dummy for one row or one cluster. Under scheme="wild", the intervals of the coefficients '
        "that rest on them are too narrow. Merge such levels, or ignore those coefficients.",
        "models.md#fixed-x",
    ),
    "small_residuals": Advice(
        DesignWarning,
        "The model's residuals are only {value:.0%} of the size of its errors on held-out rows, "
        'so the intervals are too narrow. Use scheme="iid" in place of "{scheme}".',
        "models.md#fixed-x",
    ),
    "shrunk_twice": Advice(
        DesignWarning,
        "The model shrinks its own fitted values again in each refit, so the replicates are "
        "centred away from the estimate, by about {value:.1f} standard errors of the fit. Use "
        'scheme="iid" in place of "{scheme}".',
        "models.md#fixed-x",
    ),
    "failed_refits": Advice(
        FailedResampleWarning,
        "The model failed on {percent} of the resamples, which are left out. {cause}",
        "models.md#predictions",
    ),
    "failed_predictions": Advice(
        FailedResampleWarning,
        "{what}, and are left out there. {cause}",
        "models.md#predictions",
    ),
    "few_refits": Advice(
        MonteCarloWarning,
        "Too few refits ({value:,}) for a tail of {tail:.3g}. n_resamples must be at least "
        "{fewest:,}.",
        "models.md#predictions",
    ),
    "few_residuals": Advice(
        DesignWarning,
        "{value} residuals do not reach the tails of a {level:g}% interval, which needs {needed}, "
        "so it is too narrow. Lower confidence_level.",
        "models.md#predictions",
    ),
    "absent_class": Advice(
        DesignWarning,
        "Up to {percent} of the resamples hold no row of the class(es) {classes}, which pulls "
        "their lower limits to 0. fit(X, y, strata=y) keeps every class.",
        "models.md#predictions",
    ),
    "constant_predictions": Advice(
        DegenerateWarning,
        "Every refit gives the same predictions for these rows. Each interval is a single point, "
        "which says nothing of the real uncertainty. Check that y varies, and that the model "
        "learns from it.",
        "models.md#predictions",
    ),
    "memorised_rows": Advice(
        CoverageWarning,
        "The score corrected for optimism, {value:.3g}, is far above the out-of-bag score, "
        "{out_of_bag:.3g}. The model memorises its rows, and this correction then flatters it, "
        'because most rows of the data are in each resample. Use method=".632+", or '
        "models.CrossValidated.",
        "models.md#out-of-bag-scores",
    ),
}
