"""What skboot assumes of Python and of its dependencies, so that a change in them is noticed."""

import os
import subprocess
import sys
import threading

import joblib
import numpy as np
import pytest
import sklearn
from distributed import Client, get_worker
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, RegressorMixin
from threadpoolctl import threadpool_info

from skboot import MonteCarloBootstrap
from skboot._common.optional import loaded
from skboot._refit.refitter import refitting
from skboot._running import parallel

X = np.random.default_rng(0).normal(size=40)
needs_314 = pytest.mark.skipif(sys.version_info < (3, 14), reason="It came with Python 3.14.")


def sampled(statistic, **options):
    return MonteCarloBootstrap(statistic, n_resamples=50, random_state=0, **options)


def run(code, *flags):
    return subprocess.check_output([sys.executable, *flags, "-c", code], text=True, timeout=300)


@needs_314
@pytest.mark.parametrize("backend", ["sequential", "loky"])
def test_a_statistic_may_be_annotated_with_a_name_that_is_not_imported(backend):
    def mean(x: Unimported) -> Unimported:  # noqa: F821
        return x.mean()

    with joblib.parallel_config(backend=backend):
        fit = sampled(mean, n_jobs=2).fit(X)
    assert_allclose(fit.replicates_, sampled("mean").fit(X).replicates_)


@needs_314
def test_so_may_the_fit_of_a_model():
    class Mean(RegressorMixin, BaseEstimator):
        def fit(self, X: Unimported, y: Unimported, sample_weight: Unimported = None):  # noqa: F821
            self.coef_ = np.array([np.average(y, weights=sample_weight)])
            return self

    weights = np.linspace(1, 2, 40)
    fit = sampled(Mean(), weight_type="sampling").fit(X[:, np.newaxis], X, sample_weight=weights)
    rows = fit.resample_indices(0)
    assert_allclose(fit.replicates_[0], np.average(X[rows], weights=weights[rows]))


@needs_314
def test_context_aware_filters_hold_on_every_backend():
    code = """if True:
        import warnings, joblib, numpy as np, skboot
        x = np.random.default_rng(0).normal(size=40)
        options = {"n_resamples": 50, "random_state": 0, "n_jobs": 2, "on_failure": "ignore"}

        def statistic(resample):
            if resample.mean() > x.mean() + 0.01:
                warnings.warn("high")
            return resample.mean()

        means = skboot.MonteCarloBootstrap(**options).fit(x).replicates_
        print(np.mean(means > x.mean() + 0.01))
        for backend in ("sequential", "threading", "loky", "multiprocessing"):
            with warnings.catch_warnings(), joblib.parallel_config(backend=backend):
                warnings.filterwarnings("error", "high")
                print(skboot.MonteCarloBootstrap(statistic, **options).fit(x).failure_rate_)
    """
    expected, *found = map(float, run(code, "-X", "context_aware_warnings=1").split())
    assert 0 < expected < 1
    assert found == pytest.approx([expected] * 4)


def test_it_works_without_the_private_names_that_it_can_spare():
    code = """if True:
        import warnings, numba.core.caching, pandas, scipy.stats, sklearn.base
        cache = vars(numba.core.caching).pop("FunctionCache")
        forget = vars(warnings).pop("_filters_mutated")
        import skboot
        warnings._filters_mutated = forget  # Python itself needs it.
        numba.core.caching.FunctionCache = cache  # So does numba.
        fit = skboot.MonteCarloBootstrap(random_state=0).fit([4, 8, 6])
        print(fit.estimate_, "Estimates" in fit._repr_html_())
    """
    assert run(code).split() == ["6.0", "True"]


def test_the_display_setting_of_scikit_learn_is_heeded():
    fit = sampled("mean").fit(X)
    with sklearn.config_context(display="text"):
        assert list(fit._repr_mimebundle_()) == ["text/plain"]


def test_refits_find_the_blas_and_limit_it():
    with refitting():
        threads = [one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"]
    is_accelerate = np.show_config("dicts")["Build Dependencies"]["blas"]["name"] == "accelerate"
    assert set(threads) == {1} or is_accelerate


def test_the_client_of_joblibs_dask_backend_is_found(monkeypatch):
    def on_a_worker(x):
        try:
            return float(get_worker() is not None)
        except ValueError:
            return 0.0

    monkeypatch.setattr(parallel, "_on_processes", lambda *_: pytest.fail("It went by joblib."))
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1"}
    with Client(dashboard_address=None, **options), joblib.parallel_config(backend="dask"):
        assert sampled(on_a_worker).fit(X).replicates_.all()


@pytest.mark.parametrize(("n_jobs", "is_here"), [(None, True), (1, True), (2, False)])
def test_a_named_backend_needs_several_jobs_as_in_joblib(n_jobs, is_here):
    with joblib.parallel_config(backend="loky"):
        processes = sampled(lambda x: os.getpid(), n_jobs=n_jobs).fit(X).replicates_
        (theirs,) = joblib.Parallel(n_jobs)([joblib.delayed(os.getpid)()])
    assert set(processes == os.getpid()) == {theirs == os.getpid()} == {is_here}


@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
def test_an_error_that_pickle_cannot_rebuild_comes_back_from_a_worker(backend):
    class TwoArguments(Exception):
        def __init__(self, code, reason):
            super().__init__(f"code {code}: {reason}")

    class Worded(Exception):
        def __init__(self, code):
            super().__init__(f"code {code}: too few")

    class Locked(Exception):
        def __init__(self, message):
            super().__init__(message)
            self.lock = threading.Lock()

    home = os.getpid()
    for make, kind, message in [
        (lambda: TwoArguments(7, "too few"), TwoArguments, "code 7: too few"),
        (lambda: Worded(7), Worded, "code 7: too few"),
        (lambda: Locked("too few"), RuntimeError, "Locked: too few"),
    ]:

        def statistic(x, make=make):
            if os.getpid() != home:
                raise make()
            return x.mean()

        with joblib.parallel_config(backend=backend), pytest.raises(kind) as caught:
            sampled(statistic, n_jobs=2, on_failure="raise").fit(X)
        assert str(caught.value) == message
        assert "Raised on a resample" in caught.value.__notes__[0]


def test_a_package_that_another_thread_is_importing_is_waited_for(tmp_path, monkeypatch):
    source = "import builtins, time\nbuiltins.has_begun.set()\ntime.sleep(0.2)\nFrame = 1\n"
    (tmp_path / "slow_frames.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("builtins.has_begun", has_begun := threading.Event(), raising=False)
    assert loaded("slow_frames") is None
    thread = threading.Thread(target=__import__, args=["slow_frames"])
    thread.start()
    has_begun.wait()
    assert loaded("slow_frames").Frame == 1
    thread.join()
    del sys.modules["slow_frames"]
