"""Old formats are rewritten as today's, and a fit that cannot be reproduced says so."""

import copy
import pickle
import statistics

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from stored_fits import fixture

from skboot import ExactBootstrap, IteratedBiasCorrector, MonteCarloBootstrap, ParametricBootstrap
from skboot._estimators import migrations, stored

pytestmark = pytest.mark.filterwarnings("ignore::skboot.exceptions.BootstrapWarning")
COUNTS = np.arange(30) ** 2 % 17
OPTIONS = {"n_resamples": 99, "random_state": 0}
FROM_REPLICATES = ["percentile", "basic", "normal", "bc"]


def stored_states(monkeypatch):
    """The states in a fixture of format 2, as they were written."""
    states = []

    def restore(estimator, state):
        states.append(state)
        vars(estimator).update(state)

    with monkeypatch.context() as patch:
        patch.setattr(stored, "restore", restore)
        pickle.loads(fixture("format-2-more")[0])
    return states


def opened_with(fit, **params):
    """`fit`, as if a release had stored its results for other parameters."""
    state = copy.deepcopy(fit.__getstate__())
    state["_recipe"]["params"] |= params
    opened = object.__new__(type(fit))
    opened.__setstate__(state)
    return opened


def test_a_migration_keeps_the_attributes_and_leaves_its_argument_alone(monkeypatch):
    states = stored_states(monkeypatch)
    assert len(states) > 20
    for state in states:
        recipe = state.get("_recipe", {})
        before = [list(state), list(recipe), list(recipe.get("memo", ()))]
        migrated = migrations.migrate(state, "fit")
        assert before == [list(state), list(recipe), list(recipe.get("memo", ()))]
        assert all(migrated[name] is state[name] for name in state if not name.startswith("_"))
        assert "format" not in migrated.get("_recipe", ())


def test_an_old_jackknife_is_done_again():
    fit = MonteCarloBootstrap(np.ptp, **OPTIONS).fit(np.sin(np.arange(30)))
    expected = fit.confidence_interval(0.8, method="bca")
    state = copy.deepcopy(fit.__getstate__()) | {"_format": 2}
    state["_recipe"]["memo"] |= {"jackknife 0": "stale", "jackknife values 0": "stale"}
    opened = object.__new__(MonteCarloBootstrap)
    opened.__setstate__(state)
    assert opened.confidence_interval(0.8, method="bca") == expected


def truncated_mean(x):
    return float(int(x.mean() * 2)) / 2


def two_ends(x):
    return {"least": np.quantile(x, 0.2), "most": np.quantile(x, 0.8)}


def sampled(statistic):
    return MonteCarloBootstrap(statistic, **OPTIONS).fit(COUNTS)


CHANGES = {
    "a kernel finds another estimate": lambda: (
        sampled(truncated_mean),
        {"statistic": statistics.mean},
    ),
    "the outputs are refused": lambda: (sampled("mean"), {"statistic": lambda x: "text"}),
    "there are more outputs": lambda: (sampled("mean"), {"statistic": two_ends}),
    "the outputs are in another order": lambda: (
        sampled(two_ends),
        {"statistic": lambda x: dict(reversed(two_ends(x).items()))},
    ),
    "the family is refused": lambda: (
        ParametricBootstrap("gamma", **OPTIONS).fit(COUNTS + 1.0),
        {"family": stats.erlang},
    ),
    "a correction's statistic is refused": lambda: (
        IteratedBiasCorrector("cv", fallback="monte_carlo", **OPTIONS).fit(np.arange(1, 30) ** 0.5),
        {"statistic": lambda x: "text"},
    ),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_fit_that_cannot_be_reproduced_keeps_what_needs_only_its_replicates(change):
    fit, params = CHANGES[change]()
    opened = opened_with(fit, **params)
    for method in FROM_REPLICATES:
        found, expected = (one.confidence_interval(0.8, method=method) for one in (opened, fit))
        assert_allclose(tuple(found), tuple(expected), rtol=1e-12, err_msg=method)
    assert list(opened.summary(method="percentile").index) == fit.statistic_names_
    for method in ("auto", "bca", "expanded", "studentized"):
        with pytest.raises(ValueError, match="Fit it again"):
            opened.confidence_interval(0.8, method=method)


def test_such_a_fit_names_no_rows_and_an_exact_one_answers_nothing():
    with pytest.raises(ValueError, match=r"Fit it again.*when it was fitted"):
        opened_with(sampled(truncated_mean), statistic="mean").resample_indices(0)
    exact = opened_with(ExactBootstrap("median").fit(COUNTS[:5]), statistic="mean")
    assert exact.estimate_ == np.median(COUNTS[:5])
    with pytest.raises(ValueError, match="Fit it again"):
        exact.confidence_interval(method="percentile")


def test_a_callable_with_another_estimate_refuses_only_further_calls():
    fit = sampled(truncated_mean)
    opened = opened_with(fit, statistic=lambda x: x.mean())
    opened.statistic_names_ = ["statistic"]
    assert opened.confidence_interval(method="basic") == fit.confidence_interval(method="basic")
    assert opened.resample_indices(0).tolist() == fit.resample_indices(0).tolist()
    with pytest.raises(ValueError, match="another release stored it, fit again"):
        opened.confidence_interval(method="bca")
