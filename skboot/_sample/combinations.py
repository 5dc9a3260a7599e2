"""The features of a design that cannot be combined, with the error message for each pair."""

from collections.abc import Set

_CONFLICTS = {
    ("classical", "two-way groups"): (
        "The two columns of groups cross, which means two-way clustering. This estimator or scheme "
        'cannot draw that. Use MonteCarloBootstrap with scheme="iid", or pass one column as '
        "groups: the one within which rows depend most, or a label that combines the two."
    ),
    ("classical", "population_size"): (
        'population_size needs MonteCarloBootstrap with scheme="iid", since this fit draws as from '
        "an infinite population. Use that, or leave population_size out for a wider interval."
    ),
    ("poisson", "two-way groups"): (
        'scheme="poisson" draws independent rows or clusters, but the two columns of groups cross. '
        'Use scheme="iid" for two-way clustering, or pass one column as groups.'
    ),
    ("poisson", "population_size"): (
        'scheme="poisson" lets the number of rows vary, but population_size describes a sample of '
        'a fixed size. Use scheme="iid", or leave population_size out.'
    ),
    ("poisson", "strata"): (
        'scheme="poisson" lets the number of rows vary, but strata fix it in each stratum. Leave '
        'strata out if those numbers are random, and use scheme="iid" if they were fixed.'
    ),
    ("poisson", "resample_size"): (
        'scheme="poisson" lets the number of rows vary, but resample_size fixes it. Use '
        'scheme="iid", or leave out resample_size and any probability weights.'
    ),
    ("two-way groups", "strata"): (
        "The two columns of groups cross, which means two-way clustering, and that cannot be drawn "
        "within strata. Leave strata out for a wider interval, or pass one column as groups: the "
        "one within which rows depend most, or a label that combines the two."
    ),
    ("two-way groups", "population_size"): (
        "The two columns of groups cross, so there are two populations of clusters, and "
        "population_size describes one. Leave it out, or pass one column as groups."
    ),
    ("two-way groups", "resample_size"): (
        "The two columns of groups cross, so the size of a resample follows from the clusters that "
        "it draws. Leave resample_size out, or pass one column as groups."
    ),
    ("population_size", "resample_size"): (
        "population_size describes how this sample was drawn, so it cannot be combined with "
        "another resample_size or with probability weights. Leave one of them out."
    ),
    ("population_size", "great frequencies"): (
        "population_size needs a row for each unit, but the frequencies in sample_weight add up to "
        "over a million. Repeat the rows yourself, or leave population_size out for a wider "
        'interval. Survey weights need weight_type="sampling".'
    ),
}


def check_combination(draws: str, features: Set[str]) -> None:
    """Refuse `features` that conflict with each other, or with the way that the scheme `draws`."""
    for pair, message in _CONFLICTS.items():
        if {draws, *features}.issuperset(pair):
            raise ValueError(message)
