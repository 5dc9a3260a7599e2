"""The same answer on any backend, and behaviour under interruption."""

import contextlib
import os
import signal
import subprocess
import sys
import threading

import joblib
import numba
import numpy as np
import pytest
from distributed import Client, LocalCluster
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV

from skboot import (
    ExactBootstrap,
    IteratedBiasCorrector,
    MonteCarloBootstrap,
    ParametricBootstrap,
    PopulationBootstrap,
)
from skboot._running import parallel

DATA = np.random.default_rng(0).gamma(3, size=(300, 2))
OPTIONS = {"n_resamples": 1500, "random_state": 0}


def jobs():
    """Estimators with their data and a method. The functions are local, and so sent by value."""
    x, lifetimes = DATA[:, 0], np.random.default_rng(0).weibull(2, 300)

    @numba.njit
    def compiled(x):
        return x.max() - x.mean()

    def batched(x, axis=-1):
        return np.log(x).mean(axis)

    return [
        (MonteCarloBootstrap("corr", **OPTIONS), (DATA,), "calibrated"),
        (MonteCarloBootstrap("median", scheme="stationary", **OPTIONS), (x,), "auto"),
        (MonteCarloBootstrap(lambda x: x.std(), **OPTIONS), (x[:12],), "auto"),
        (MonteCarloBootstrap(batched, **OPTIONS), (x,), "bca"),
        (MonteCarloBootstrap(compiled, **OPTIONS), (x,), "bca"),
        (MonteCarloBootstrap(LinearRegression(), **OPTIONS), (DATA[:, :1], DATA[:, 1]), "auto"),
        (ExactBootstrap("corr"), (DATA[:12],), "bca"),
        (ExactBootstrap(lambda x: x.std()), (x[:8],), "auto"),
        (ParametricBootstrap("gamma", derived={"sd": lambda d: d.std()}, **OPTIONS), (x,), "auto"),
        (PopulationBootstrap("weibull", **OPTIONS), (lifetimes,), "auto"),
        (IteratedBiasCorrector(lambda x: 1 / x.mean()), (x[:8],), "normal"),
    ]


def answers(n_jobs):
    results = []
    for estimator, data, method in jobs():
        fit = estimator.set_params(n_jobs=n_jobs).fit(*data)
        found = fit.confidence_interval(0.8, method=method)
        results.append([*found, fit.bias_, fit.standard_error_, getattr(fit, "replicates_", 0)])
    return results


@pytest.fixture(scope="module")
def serial():
    return answers(None)


@contextlib.contextmanager
def cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": True, "host": "127.0.0.1"}
    with LocalCluster(dashboard_address=None, **options) as local, Client(local) as client:
        yield client


@pytest.mark.parametrize("backend", ["threading", "loky", "multiprocessing", "dask"])
def test_every_backend_gives_identical_results(backend, serial):
    workers = cluster() if backend == "dask" else contextlib.nullcontext()
    with workers, joblib.parallel_config(backend=backend):
        np.testing.assert_equal(answers(2), serial)


def test_the_chunk_size_changes_nothing(serial, monkeypatch):
    for name in ("_THREAD_CHUNK_SECONDS", "_PROCESS_CHUNK_SECONDS"):
        monkeypatch.setattr(parallel, name, 1e-4)
    np.testing.assert_equal(answers(None), serial)


def test_work_reaches_the_cluster_and_survives_a_lost_worker(tmp_path):
    flag, home = str(tmp_path / "lost"), os.getpid()

    def fragile(x):
        if os.getpid() != home and not os.path.exists(flag):
            open(flag, "w").close()
            os._exit(1)
        return x.mean()

    expected = MonteCarloBootstrap(fragile, **OPTIONS).fit(DATA).replicates_
    with cluster(), joblib.parallel_config(backend="dask"):
        found = MonteCarloBootstrap(fragile, n_jobs=-1, **OPTIONS).fit(DATA).replicates_
    np.testing.assert_array_equal(found, expected)
    assert os.path.exists(flag)


@pytest.mark.parametrize("statistic", ["median", "var", lambda x: np.sort(x)[9]])
def test_read_only_memory_maps(statistic, tmp_path):
    x = np.random.default_rng(0).normal(size=200_000)
    np.save(tmp_path / "x.npy", x)
    estimator = MonteCarloBootstrap(statistic, n_resamples=40, random_state=0)
    expected = estimator.fit(x).replicates_
    with joblib.parallel_config(backend="loky"):
        estimator.set_params(n_jobs=2).fit(np.load(tmp_path / "x.npy", mmap_mode="r"))
    np.testing.assert_array_equal(estimator.replicates_, expected)


def test_nesting_inside_a_parallel_search():
    def scores(n_jobs):
        search = GridSearchCV(
            MonteCarloBootstrap(n_jobs=n_jobs, **OPTIONS),
            {"statistic": ["mean", lambda X: np.median(X, axis=0)]},
            scoring=lambda fit, X: -fit.standard_error_[0],
            cv=2,
            n_jobs=n_jobs,
        )
        return search.fit(DATA).cv_results_["mean_test_score"]

    np.testing.assert_array_equal(scores(2), scores(None))


def test_a_small_job_stays_on_the_calling_thread():
    seen = set()

    def statistic(x):
        seen.add(threading.get_ident())
        return 1.0

    MonteCarloBootstrap(statistic, n_resamples=50, n_jobs=-1).fit(DATA)
    assert seen == {threading.get_ident()}


@pytest.mark.parametrize(
    ("is_terminal", "progress", "is_shown"),
    [(True, "auto", True), (False, "auto", False), (True, False, False), (False, True, True)],
)
def test_the_bar_is_for_terminals(is_terminal, progress, is_shown, capsys, monkeypatch):
    monkeypatch.setattr(parallel, "_BAR_DELAY", 0.0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    MonteCarloBootstrap(progress=progress).fit(DATA)
    assert ("skboot" in capsys.readouterr().err) == is_shown


def test_the_bar_leaves_no_thread_that_could_block_the_exit():
    before = set(threading.enumerate())
    with parallel._bar(10, 0) as bar:
        bar.update(1)
        assert set(threading.enumerate()) <= before


@pytest.mark.skipif(sys.platform == "win32", reason="It sends a POSIX signal.")
@pytest.mark.parametrize("n_jobs", [None, 2])
def test_ctrl_c_stops_a_job_of_days(n_jobs):
    script = (
        "import signal, numpy, skboot\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"skboot.ExactBootstrap('skew', max_resamples=1e15, progress=True, n_jobs={n_jobs})"
        ".fit(numpy.sqrt(numpy.arange(26)))"
    )
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE) as process:
        try:
            process.stderr.read(400)  # Some updates of the bar: the work is under way.
            process.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()
