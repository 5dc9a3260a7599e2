"""Evaluates a model's parameters by refitting it on each resample."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._kinds import Kind
from skboot._refit import selection
from skboot._refit.attributes import Reader
from skboot._refit.estimable import FunctionReader
from skboot._refit.owner import WAYS_OUT
from skboot._refit.refitter import Refitter
from skboot._refit.trace import Fit
from skboot._sample import Batch, Sample
from skboot.exceptions import FailedResampleError
from skboot.statistics._base import Code, Evaluator, Examine
from skboot.statistics._signature import name_of


class ModelEvaluator(Evaluator):
    """Reads the parameters of each refit."""

    runs = Code.MODEL | Code.CALLABLE

    def __init__(self, estimator: Any, attributes: Any, sample: Sample, key: int) -> None:
        self.samples = (sample,)
        self.sample = sample
        self.refitter = Refitter(estimator, sample, key)
        fit = self.refitter.fit_original()
        self.model = fit.model
        self.features = list(selection.of_fit(fit))
        """The features that reach the final step of the data's model."""
        self.reader: Reader | FunctionReader
        if callable(attributes):
            self.reader = FunctionReader(attributes, name_of(attributes), fit)
        else:
            self.reader = Reader(attributes, fit)
        self.layout = self.reader.layout
        self.estimate = self.reader.estimate
        if not self.layout.size:
            raise ValueError(f"attributes={attributes!r} gives no numbers.")

    @property
    def cost(self) -> float:
        return self.refitter.cost

    def kinds(self, examine: Examine) -> list[Kind]:
        return examine(self)

    def evaluate(self, batches: Sequence[Batch], log: Log) -> Array:
        def read(b: int, fit: Fit) -> None:
            reading = None
            try:
                reading = self.reader.read(fit)
            finally:  # A refit whose outputs cannot be read has still chosen its features.
                log.select((reading and reading.selection) or selection.of_fit(fit))
            out[b] = reading.values
            log.found.update(dict.fromkeys(reading.found, 1))
            if reading.trouble:
                if log.first_error is None:
                    log.way_out = WAYS_OUT.get(reading.trouble)
                raise FailedResampleError(reading.trouble)

        out = np.full((len(batches[0]), self.layout.size), np.nan)
        self.refitter.loop(batches[0], read, log)
        return out

    def selection_frequencies(self, log: Log) -> dict[str, float]:
        """Columns of X come in their order, then the data's other features, then the rest."""
        names = dict.fromkeys(
            [*map(str, self.sample.column_labels), *self.features, *sorted(log.selected)]
        )
        return {name: log.selected[name] / log.n_refits for name in names if name in log.selected}
