"""Data of any size: rows or clusters are hashed into buckets, and the buckets are resampled.

`inputs` decides whether a fit uses buckets, and `plan` finds a `Reduction` for each statistic.
`reading` then makes the passes over the rows that those need, which leave only sums for each
bucket. `problem` binds the statistic to those sums, as a sample whose units are the buckets.
"""
