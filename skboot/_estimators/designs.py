"""The estimators that take weights, clusters, strata and several samples."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from skboot._common.checks import check_choice
from skboot._estimators.base import BaseBootstrap, Job
from skboot._resampling.problem import Problem, Train, pose
from skboot._sample import WEIGHT_TYPES, Inputs
from skboot._sample.columns import named_by
from skboot._sample.inputs import copy_arguments


def _per_sample(name: str, given: Any, samples: Sequence[Any]) -> list[Any]:
    """Check an argument of ``fit_samples``, and return it as a list with an entry per sample."""
    if given is None or isinstance(given, str):
        return [given] * len(samples)
    takes_numbers = name == "population_size"
    if (
        not isinstance(given, list | tuple)
        or len(given) != len(samples)
        or any(
            np.isscalar(one) and not (takes_numbers or named_by(one, X))
            for one, X in zip(given, samples, strict=True)
        )
    ):
        raise ValueError(
            f"{name} must be a list with an entry for each of the {len(samples)} samples: "
            f"{'a number, ' * takes_numbers}an array, the name of a column, or None for a sample "
            "that has none."
        )
    return list(given)


def meaning_of_weights(weight_type: str | None, is_weighted: bool) -> str:
    """Check ``weight_type``, which is required if there are weights."""
    if weight_type is not None:
        return check_choice("weight_type", weight_type, WEIGHT_TYPES)
    if is_weighted:
        raise ValueError(
            "sample_weight needs a weight_type, since the interval depends on what the weights "
            'mean. Give the estimator weight_type="sampling" for survey or inverse-probability '
            'weights, "frequency" for numbers of repeated rows, or "probability" if the rows are '
            "a discrete distribution."
        )
    return "frequency"  # Each row occurred once.


class DesignBootstrap(BaseBootstrap):
    """An estimator whose ``fit`` takes a sampling design, and that has ``fit_samples``."""

    statistic: Any
    resample_size: int | Sequence[int | None] | None
    weight_type: str | None

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        sample_weight: Any = None,
        groups: Any = None,
        strata: Any = None,
        by: Any = None,
        population_size: Any = None,
    ) -> Self:
        """Find the bootstrap distribution of the statistic.

        If X is a frame, each other argument may be the name of one of its columns, and `y`,
        `groups`, `strata` and `by` may be lists of names. Built-in statistics and models do not see
        the named columns. Your own function sees all of them except those of `y`. In its `groups`
        column, a cluster that is drawn twice has two different labels.

        Parameters
        ----------
        X : array-like, sparse matrix, frame or series of shape (n_rows,) or (n_rows, n_features)
            Rows are observations. The statistic gets the same kind of container.
            :class:`MonteCarloBootstrap` also takes a polars ``LazyFrame``, a DuckDB relation, an
            Arrow ``Dataset`` or a Dask frame, whose columns the other arguments must then name.
        y : array-like of shape (n_rows, ...) or dict of them, optional
            Resampled together with X. A dict holds several models' predictions for the truth X,
            and the statistic is computed for each, on the same resamples.
        sample_weight : array-like of shape (n_rows,), optional
            Weights. They need a ``weight_type``, which says what they mean.
        groups : array-like of shape (n_rows,) or (n_rows, n_columns), optional
            Cluster labels. Whole clusters are drawn. If one column is nested in another, as pupils
            are in schools, the coarser one defines the clusters. A column that is constant within
            each stratum only tells apart labels that restart in each stratum. Two columns that
            cross mean two-way clustering, which only :class:`MonteCarloBootstrap` supports.
        strata : array-like of shape (n_rows,), optional
            Stratum labels. Rows or clusters are drawn within each stratum.
        by : array-like of shape (n_rows,) or (n_rows, n_columns), optional
            Subgroup labels. The statistic is computed within each subgroup, which is called a
            level. This does not change how rows are drawn. If a resample has no rows of some level,
            it counts as a failure for that level only.
        population_size : float or array-like of shape (n_rows,), optional
            The number of rows, or clusters, in the population that each stratum was sampled from
            without replacement: one number, or for each row that of its stratum. It gives the
            finite population correction. Only :class:`MonteCarloBootstrap` takes it.

        Returns
        -------
        self
        """
        self._forget()
        design = {
            "sample_weight": sample_weight,
            "groups": groups,
            "strata": strata,
            "by": by,
            "population_size": population_size,
        }
        return self._fit([self._inputs_of(X, y, design)])

    def _inputs_of(self, X: Any, y: Any, design: dict[str, Any]) -> Inputs:
        return copy_arguments(X, y, **design)

    def fit_samples(
        self,
        *samples: Any,
        sample_weight: Any = None,
        groups: Any = None,
        strata: Any = None,
        population_size: Any = None,
    ) -> Self:
        """Find the distribution of ``statistic(a, b, ...)`` for independent samples.

        Parameters
        ----------
        *samples : array-like, sparse matrix, frame or series
            Of any lengths. Each is resampled on its own.
        sample_weight, groups, strata : list or str, optional
            One entry for each sample, which is None or as in :meth:`fit`; or the name of a column
            that every sample has.
        population_size : list or str, optional
            As for `sample_weight`, except that an entry may also be one number.

        Returns
        -------
        self
        """
        self._forget()
        if not samples:
            raise ValueError("fit_samples needs the samples as its arguments: fit_samples(a, b).")
        options = {
            "sample_weight": sample_weight,
            "groups": groups,
            "strata": strata,
            "population_size": population_size,
        }
        entries = {name: _per_sample(name, given, samples) for name, given in options.items()}
        inputs = []
        for i, X in enumerate(samples):
            design = {name: values[i] for name, values in entries.items()}
            inputs.append(copy_arguments(X, None, **design))
        return self._fit(inputs)

    def _pose(self, job: Job, expand: bool = False, train: Train | None = None) -> Problem:
        size = self.resample_size
        inputs = job.inputs
        sizes = list(size) if isinstance(size, list | tuple) else [size] * len(inputs)
        if len(sizes) != len(inputs):
            raise ValueError(f"resample_size has {len(sizes)} entries for {len(inputs)} sample(s).")
        is_weighted = any(one["sample_weight"] is not None for one in inputs)
        return pose(
            self.statistic,
            inputs,
            job.options,
            job.runner,
            nan_policy=job.nan_policy,
            weight_type=meaning_of_weights(self.weight_type, is_weighted),
            resample_sizes=sizes,  # type: ignore[arg-type]
            expand=expand,
            allows_infinite=True,
            train=train,
        )
