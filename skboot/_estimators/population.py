"""PopulationBootstrap."""


class PopulationBootstrap:
    """Not implemented yet."""
