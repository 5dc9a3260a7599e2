"""Data of any size: rows or clusters are hashed into buckets, and the buckets are resampled."""
