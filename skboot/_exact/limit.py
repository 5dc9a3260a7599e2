"""Normal limit laws."""


def limit_distribution() -> None:
    raise NotImplementedError
