"""Parameters that must be held, and families in which all are."""

import numpy as np
import pytest
from scipy import stats

from skboot import ParametricBootstrap, PopulationBootstrap
from skboot.families import Mechanism
from skboot.statistics import Columns


@pytest.mark.parametrize("loc", [0, 3])
def test_von_mises_keeps_its_period(loc):
    x = stats.vonmises(3.5, loc).rvs(80, random_state=0)
    fit = ParametricBootstrap(stats.vonmises, n_resamples=199, random_state=0).fit(x)
    assert fit.statistic_names_ == ["kappa", "loc"]
    kappa, centre, _ = stats.vonmises.fit(x)
    np.testing.assert_allclose(fit.estimate_, [kappa, centre], atol=1e-4)
    error = (80 * kappa * np.cos(x - centre).mean()) ** -0.5  # From Fisher's information.
    assert fit.standard_error_[1] == pytest.approx(error, rel=0.2)


@pytest.mark.parametrize("start", [-np.pi, 0])
def test_angles_may_wrap_anywhere(start):
    x = (stats.vonmises(3.5, start).rvs(80, random_state=0) - start) % (2 * np.pi) + start
    fit = ParametricBootstrap(stats.vonmises, n_resamples=9, random_state=0).fit(x)
    assert "poor_fit" not in set(fit.diagnostics()["check"])


def test_erlang_needs_its_shape():
    x = stats.erlang(3).rvs(40, random_state=0)
    with pytest.raises(ValueError, match=r"whole number.*fixed=\{'a': 3\}"):
        ParametricBootstrap(stats.erlang).fit(x)
    fit = ParametricBootstrap(stats.erlang, fixed={"a": 3, "loc": 0}, n_resamples=9).fit(x)
    assert fit.estimate_ == pytest.approx(x.mean() / 3, rel=1e-5)


@pytest.mark.parametrize(
    ("family", "fixed", "law"),
    [
        ("normal", {"mean": 3, "sd": 2}, stats.norm(3, 2)),
        ("gamma", {"shape": 2, "scale": 3}, stats.gamma(2, scale=3)),
        ("poisson", {"rate": 4}, stats.poisson(4)),
        (stats.logistic, {"loc": 1, "scale": 2}, stats.logistic(1, 2)),
        (Mechanism(lambda u, a: a * u, {"a": (0, np.inf)}), {"a": 3}, stats.uniform(0, 3)),
    ],
)
def test_a_statistic_under_a_known_distribution(family, fixed, law):
    x, options = law.rvs(25, random_state=0), {"fixed": fixed, "random_state": 0}
    fit = ParametricBootstrap(family, statistic="mean", n_resamples=1999, **options).fit(x)
    error = law.std() / 5
    assert fit.estimate_ == pytest.approx(x.mean())
    assert fit.reference_value_ == pytest.approx(law.mean(), abs=0.01 * error)
    assert fit.replicates_.mean() == pytest.approx(law.mean(), abs=0.1 * error)
    assert fit.standard_error_ == pytest.approx(error, rel=0.06)
    for method in ("auto", "bca", "studentized"):
        limits = tuple(fit.confidence_interval(0.8, method=method))
        np.testing.assert_allclose(limits, x.mean() + np.r_[-1.28, 1.28] * error, atol=0.25 * error)
    with pytest.raises(ValueError, match="every parameter"):
        PopulationBootstrap(family, statistic="mean", **options).fit(x)


def test_the_parameter_that_runs_away_is_named():
    with pytest.raises(ValueError, match=r"no maximum for X: 'df' runs from"):
        ParametricBootstrap(stats.t, fixed={"loc": 0.5}).fit(np.linspace(0, 1, 30))


def test_a_statistic_gets_one_column_and_cannot_choose():
    with pytest.raises(TypeError, match="each column of X apart"):
        ParametricBootstrap(statistic={"m": Columns("mean", 0)}).fit([[1.0], [2.0], [4.0]])


@pytest.mark.skipif(not hasattr(stats, "poisson_binom"), reason="It came with SciPy 1.15.")
def test_a_distribution_with_a_vector_of_parameters_is_refused():
    with pytest.raises(ValueError, match=r"poisson_binom is a vector.*betabinom"):
        ParametricBootstrap(stats.poisson_binom).fit([0, 1, 2, 1, 3])


@pytest.mark.skipif(not hasattr(stats, "dpareto_lognorm"), reason="It came with SciPy 1.15.")
def test_shapes_that_scipy_does_not_broadcast_may_be_held():
    shapes = {"u": 0, "s": 0.5, "a": 3, "b": 2}
    family = stats.dpareto_lognorm
    x = family(**shapes).rvs(50, random_state=0)
    fit = ParametricBootstrap(family, fixed=shapes, n_resamples=20, random_state=0).fit(x)
    with np.errstate(divide="ignore"):  # SciPy starts from shapes that have no mean.
        expected = family.fit(x, **{f"f{k}": v for k, v in shapes.items()})[-2:]
    np.testing.assert_allclose(fit.estimate_, expected, atol=1e-3)
    assert np.isfinite(fit.replicates_).all()


def test_the_ranges_that_scipy_declares_in_private_are_read():
    """Trying values could not tell that this shape must exceed 1."""
    with pytest.raises(ValueError, match="between 1 and inf"):
        ParametricBootstrap(stats.zipf, fixed={"a": 0.5}).fit([1, 1, 2, 5])
