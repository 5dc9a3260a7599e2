"""The base class of schemes, and the design of a scheme that a user has written."""

from dataclasses import dataclass, replace

import numpy as np

from skboot._common.typing import Array
from skboot._sample import Batch, Dependence, IndexBatch, Inputs, Sample, subkey
from skboot.schemes._design import Context, Design, Draws, batch_limit


class Scheme:
    """How the rows of a resample are drawn. Subclass it and override :meth:`draw`.

    Examples
    --------
    >>> from skboot import MonteCarloBootstrap
    >>> from skboot.schemes import Scheme
    >>> class WholeWeeks(Scheme):
    ...     def draw(self, n, size, rng):
    ...         mondays = 7 * rng.integers(n // 7, size=size // 7 + 1)
    ...         return (mondays[:, None] + range(7)).ravel()[:size]
    >>> fit = MonteCarloBootstrap(scheme=WholeWeeks(), n_resamples=99).fit(range(70))
    >>> int(fit.resample_indices(0)[0] % 7)
    0
    """

    def draw(self, n: int, size: int, rng: np.random.Generator) -> Array:
        """The rows of one resample.

        Parameters
        ----------
        n : int
            The number of rows in the data.
        size : int
            The number of rows to draw.
        rng : numpy.random.Generator
            This resample's own generator. Use no other source of randomness.

        Returns
        -------
        ndarray of shape (size,)
            Integers from 0 to ``n - 1``.
        """
        raise NotImplementedError(f"{type(self).__name__} must override draw(n, size, rng).")

    def _prepare(self, inputs: Inputs) -> Inputs:
        """Mark the `inputs` with how this scheme draws them, or refuse any that it cannot take."""
        return inputs

    def _bind(self, context: Context) -> Design:
        """The design of one sample."""
        sample = context.sample
        self._check_plain(sample)
        return _Custom(
            scheme=self,
            key=context.key,
            n=sample.n_units,
            size=sample.n_draws,
            limit=batch_limit(sample),
            dependence=Dependence.of(sample) | Dependence.UNKNOWN,
        )

    def _check_plain(self, sample: Sample) -> None:
        if sample.is_clustered or len(sample.draws) > 1 or sample.mass is not None:
            raise ValueError(
                f"The scheme {type(self).__name__} draws from one series of rows, so it cannot be "
                'combined with groups, strata, probabilities or huge frequencies. Use scheme="iid".'
            )


@dataclass(frozen=True)
class _Custom(Design):
    """Resamples from a user's `Scheme.draw`."""

    scheme: Scheme
    key: int
    n: int
    size: int
    limit: int
    dependence: Dependence

    @property
    def block(self) -> int:
        return self.limit

    def nested(self, key: int) -> Draws:
        return replace(self, key=key, n=self.size)

    def draw(self, start: int, stop: int) -> Batch:
        return IndexBatch(np.array([self._one(b) for b in range(start, stop)]), self.n)

    def _one(self, b: int) -> Array:
        rng = np.random.default_rng(subkey(self.key, b))
        rows = np.array(self.scheme.draw(self.n, self.size, rng))
        if rows.shape != (self.size,) or rows.dtype.kind not in "iu":
            found = f"an array of shape {rows.shape} and type {rows.dtype}"
        elif rows.min() < 0 or rows.max() >= self.n:
            found = f"values from {rows.min()} to {rows.max()}"
        else:
            return rows
        raise ValueError(
            f"{type(self.scheme).__name__}.draw must return {self.size} integers from 0 to "
            f"{self.n - 1}; it returned {found}."
        )
