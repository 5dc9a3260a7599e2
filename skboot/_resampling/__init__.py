"""What estimators that resample the data share: the jackknife, nesting, and the default rule."""
