"""IteratedBiasCorrector."""


class IteratedBiasCorrector:
    """Not implemented yet."""
