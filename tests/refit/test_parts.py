"""Clusters, components and axes keep their identity from one refit to the next."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.cluster import KMeans
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA, FastICA, KernelPCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.mixture import GaussianMixture
from sklearn.pipeline import make_pipeline

from skboot import MonteCarloBootstrap
from skboot.models import ModelParameters

RNG = np.random.default_rng(0)
KIND = np.repeat([0, 1, 2], [60, 90, 120])
BLOBS = np.array([[0, 0], [20, 0], [0, 20]])[KIND] + RNG.normal(size=(270, 2))


def boot(model, attributes, *data):
    statistic = ModelParameters(model, attributes)
    return MonteCarloBootstrap(statistic, n_resamples=12, random_state=0).fit(*data)


def of_each_blob(fit, summary):
    """The summary of each blob's rows in each resample, in the order of the model's clusters."""
    order = fit.estimate_.round(-1) @ [1, 2] // 20
    resamples = map(fit.resample_indices, range(12))
    return [[summary(BLOBS[rows[KIND[rows] == k]]) for k in order] for rows in resamples]


def test_each_centre_is_the_mean_of_its_own_blob():
    fit = boot(KMeans(3, n_init=3), "cluster_centers_", BLOBS)
    assert_allclose(fit.replicates_, of_each_blob(fit, lambda rows: rows.mean(axis=0)))


@pytest.mark.parametrize(
    ("kind", "covariance"),
    [
        ("full", lambda rows: np.cov(rows.T, ddof=0)),
        ("diag", lambda rows: rows.var(axis=0)),
        ("spherical", lambda rows: rows.var(axis=0).mean()),
        ("tied", None),
    ],
)
def test_a_mixtures_attributes_move_together(kind, covariance):
    model = GaussianMixture(3, covariance_type=kind, random_state=0)
    fit = boot(model, "means_", BLOBS)
    assert_allclose(fit.replicates_, of_each_blob(fit, lambda rows: rows.mean(axis=0)))
    assert_allclose(boot(model, "weights_", BLOBS).replicates_ * 270, of_each_blob(fit, len))
    if covariance:
        expected = of_each_blob(fit, covariance)
    else:
        expected = [model.fit(BLOBS[fit.resample_indices(b)]).covariances_ for b in range(12)]
    assert_allclose(boot(model, "covariances_", BLOBS).replicates_, expected, atol=1e-5)


def test_components_that_differ_only_in_spread():
    x = RNG.normal(size=(600, 1)) * np.repeat([1, 30], 300)[:, np.newaxis]
    fit = boot(GaussianMixture(2, init_params="random", tol=1e-9, max_iter=5000), "covariances_", x)
    assert (abs(np.log(fit.replicates_ / fit.estimate_)) < 1).all()


def test_centres_follow_the_axes_of_an_earlier_step():
    """The first axis has equal loadings, so that its sign is a matter of chance."""
    X = np.outer(np.array([-30, 0, 50])[KIND], [1, -1]) + RNG.normal(size=(270, 2))
    fit = boot(make_pipeline(PCA(1), KMeans(3, n_init=3)), "cluster_centers_", X)
    assert abs(fit.replicates_ - fit.estimate_).max() < 10


SOURCES = RNG.uniform(-1, 1, (1000, 2))
OPPOSED = np.c_[KIND, -KIND] + RNG.normal(0, 0.3, (270, 2))


@pytest.mark.parametrize(
    ("model", "attribute", "data"),
    [
        (PLSRegression(1), "x_weights_", (OPPOSED, KIND)),
        (PLSRegression(1), "y_loadings_", (OPPOSED, KIND)),
        (LinearDiscriminantAnalysis(), "scalings_", (BLOBS * [1, 0.3], KIND)),
        (FastICA(2), "mixing_", (SOURCES / SOURCES.std(axis=0),)),
    ],
)
def test_axes_keep_their_order_and_signs(model, attribute, data):
    fit = boot(model, attribute, *data)
    assert abs(fit.replicates_ - fit.estimate_).max() < 0.5 * abs(fit.estimate_).max()


def test_an_attribute_of_the_rows_is_refused():
    with pytest.raises(ValueError, match="an entry for each row"):
        boot(KernelPCA(2), "eigenvectors_", BLOBS)
