"""The user's data as rows and units, and batches of resamples of them."""

from skboot._sample.batches import Batch, CountBatch, IndexBatch, OwnBatch, SumTable
from skboot._sample.build import NAN_POLICIES, WEIGHT_TYPES, build_sample
from skboot._sample.dependence import Dependence
from skboot._sample.inputs import Inputs, copy_inputs
from skboot._sample.sample import Rows, Sample
from skboot._sample.stream import Stream, make_key, subkey, uniforms

__all__ = [
    "NAN_POLICIES",
    "WEIGHT_TYPES",
    "Batch",
    "CountBatch",
    "Dependence",
    "IndexBatch",
    "Inputs",
    "OwnBatch",
    "Rows",
    "Sample",
    "Stream",
    "SumTable",
    "build_sample",
    "copy_inputs",
    "make_key",
    "subkey",
    "uniforms",
]
