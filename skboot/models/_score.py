"""bootstrap_score."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.metrics import check_scoring

from skboot._common.checks import check_choice
from skboot._common.log import Log, gather_warnings, guard_filters
from skboot._common.typing import Array
from skboot._findings import Finding, report
from skboot._refit.estimable import with_attributes
from skboot._refit.trace import Fit
from skboot._running.calls import attempt
from skboot._sample import Sample, containers, subkey
from skboot.models._refits import Refits, left_out

_METHODS = ("oob", ".632", ".632+", "optimism")
_SHUFFLES = 100
_SHUFFLE_STREAM = 101
_BY_CLASS = ("predict_proba", "predict_log_proba", "decision_function")


def _refuse(X: Any) -> Array:
    raise ValueError("The resample lacks a class, so its refit has no score for that class.")


@dataclass(frozen=True)
class _Scorer:
    scorer: Callable[..., Any]
    n_classes: int

    def _guarded(self, fit: Fit) -> Any:
        """The refitted model, made to refuse scores by class if its resample lacked a class.

        A scorer would otherwise mistake its columns for those of other classes.
        """
        if len(getattr(fit.model, "classes_", ())) >= self.n_classes:
            return fit.model
        names = [name for name in _BY_CLASS if hasattr(fit.model, name)]
        return with_attributes(fit.model, **dict.fromkeys(names, _refuse))

    def on(self, model: Any, sample: Sample, rows: Array, targets: Array | None = None) -> float:
        """The score on `rows`, against the y of the rows `targets` if those are others."""
        X = containers.take(sample.X, rows)
        y = containers.take(sample.y, rows if targets is None else targets)
        score = self.scorer(model, X, y)
        if np.ndim(score) or isinstance(score, dict):
            raise TypeError(f"scoring must give one number; it gave {score!r:.80}.")
        if not np.isfinite(score):
            raise ValueError(f"The score is {score} on {len(rows)} row(s).")
        return float(score)

    def out_of_bag(self, fit: Fit) -> float:
        rows = left_out(fit.sample, fit.rows.positions)
        if not len(rows):
            raise ValueError("The resample holds every row, so none is left to score on.")
        return self.on(self._guarded(fit), fit.sample, rows)

    def optimism(self, fit: Fit) -> tuple[float, float]:
        """The refit's score on its resample minus that on the data, and its out-of-bag score."""
        model = self._guarded(fit)
        in_bag = self.on(model, fit.sample, fit.rows.positions)
        on_data = self.on(model, fit.sample, np.arange(fit.sample.n_rows))
        with gather_warnings(log := Log()):  # It serves only a check, so it may fail in silence.
            out_of_bag = attempt(log, self.out_of_bag, fit)
        return in_bag - on_data, np.nan if out_of_bag is None else out_of_bag

    def without_information(self, refits: Refits) -> float:
        """The score of the model of the data when y has nothing to do with X."""
        generator = np.random.default_rng(subkey(refits.key, _SHUFFLE_STREAM))
        sample = refits.sample
        rows = np.arange(refits.sample.n_rows)
        # Shuffles make noise that shrinks with the number of rows they pair.
        count = max(5, min(_SHUFFLES, 100_000 // len(rows)))
        shuffles = (generator.permutation(rows) for _ in range(count))
        return float(np.mean([self.on(refits.model, sample, rows, other) for other in shuffles]))


def _check_correction(corrected: float, apparent: float, out_of_bag: Array) -> None:
    """Warn if the score corrected for optimism is far above the refits' `out_of_bag` scores.

    For a model of few parameters it lies a third of the way from their mean to the `apparent`
    score. For one that memorises its rows it lies 63% of the way, whatever the truth. So it is
    flagged past half way, if the gap also exceeds the noise of one refit's out-of-bag score.
    """
    if len(out_of_bag) < 2:
        return
    held_out = float(out_of_bag.mean())
    half_way = (apparent - held_out) / 2
    if corrected - held_out > max(half_way, out_of_bag.std(), 1e-9 * abs(apparent)):
        report([Finding("memorised_rows", None, corrected, {"out_of_bag": held_out})])


@guard_filters()
def bootstrap_score(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    scoring: str | Callable[..., float] | None = None,
    method: str = ".632+",
    groups: Any = None,
    strata: Any = None,
    n_resamples: int = 200,
    random_state: Any = None,
    on_failure: str = "warn",
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> float:
    """Estimate how a model that is fitted to these data will score on new ones.

    Parameters
    ----------
    estimator : estimator
        The model. Only clones of it are fitted. Any ``random_state`` in it that is None gets a seed
        from `random_state`.
    X : array-like, sparse matrix or frame of shape (n_rows, n_features)
        The estimator gets the same kind of container.
    y : array-like of shape (n_rows,) or (n_rows, n_targets)
        The target.
    scoring : str or callable, optional
        One of scikit-learn's scorers, for which greater is better. By default ``estimator.score``.
    method : {".632+", ".632", "oob", "optimism"}, default=".632+"
        ``"oob"`` is the mean score of the refits on the rows they did not see, which is
        pessimistic. ``".632"`` mixes it with the score on the training data, and ``".632+"``
        gives the training score less weight the more the model overfits. ``"optimism"`` is the
        training score minus the mean by which refits do better on their resample than on the
        data. ``".632"`` and ``"optimism"`` flatter a model that memorises its rows, and
        ``"optimism"`` warns when it is far above the out-of-bag score.
    groups : array-like of shape (n_rows,), optional
        Cluster labels. Whole clusters are drawn.
    strata : array-like of shape (n_rows,), optional
        Stratum labels. Rows or clusters are drawn within each stratum.
    n_resamples : int, default=200
        The number of refits.
    random_state : int, Generator or RandomState, optional
        An int gives the resamples that :class:`~skboot.MonteCarloBootstrap` draws with it.
    on_failure : {"warn", "raise", "ignore"}, default="warn"
        What to do when a refit raises or has no finite score. Unless ``"raise"``, it is left out.
    n_jobs : int, optional
        The number of workers, -1 for all cores. Results do not depend on it.
    progress : bool or "auto", default="auto"
        Whether to show a bar. ``"auto"`` does for a long run in a terminal or notebook.

    Returns
    -------
    float

    See Also
    --------
    CrossValidated : A cross-validated score with a confidence interval.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import LinearRegression
    >>> from skboot.models import bootstrap_score
    >>> X, y = load_diabetes(return_X_y=True)
    >>> round(bootstrap_score(LinearRegression(), X, y, random_state=0), 1)
    0.5
    """
    method = check_choice("method", method, _METHODS)
    if y is None:
        raise ValueError("bootstrap_score compares predictions with y, but y is None.")
    if not (scoring is None or isinstance(scoring, str) or callable(scoring)):
        raise TypeError(
            f"scoring must be one name or one scorer; got {scoring!r:.80}. Call bootstrap_score "
            "once for each, with the same random_state."
        )
    refits = Refits(
        estimator,
        (X, y, groups, strata),
        n_resamples=n_resamples,
        random_state=random_state,
        on_failure=on_failure,
        n_jobs=n_jobs,
        progress=progress,
    )
    n_classes = len(getattr(refits.model, "classes_", ()))
    scorer = _Scorer(check_scoring(estimator, scoring), n_classes)
    sample = refits.sample
    apparent = scorer.on(refits.model, sample, np.arange(sample.n_rows))
    if method == "optimism":
        optimisms, held_out = np.transpose(refits.map(scorer.optimism))
        corrected = apparent - float(optimisms.mean())
        _check_correction(corrected, apparent, held_out[~np.isnan(held_out)])
        return corrected
    out_of_bag = float(np.mean(refits.map(scorer.out_of_bag)))
    if method == "oob":
        return out_of_bag
    score = 0.368 * apparent + 0.632 * out_of_bag
    if method == ".632+":
        chance = scorer.without_information(refits)
        gap = apparent - max(out_of_bag, chance)
        if gap > 0:
            overfitting = gap / (apparent - chance)
            score -= gap * 0.368 * 0.632 * overfitting / (1 - 0.368 * overfitting)
    return score
