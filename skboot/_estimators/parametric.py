"""ParametricBootstrap."""


class ParametricBootstrap:
    """Not implemented yet."""
