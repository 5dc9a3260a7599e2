"""Workers, caches and settings that go wrong never take the user's process with them."""

import os
import subprocess
import sys
import threading
import time

import dask
import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster

from skboot import MonteCarloBootstrap
from skboot._running import parallel

X = np.random.default_rng(0).gamma(3, size=40)
FIRST = "import skboot; print(skboot.MonteCarloBootstrap(random_state=0).fit([4, 8, 6]).bias_)"


def run(code, **environment):
    command, environment = [sys.executable, "-c", code], os.environ | environment
    return subprocess.run(command, env=environment, text=True, capture_output=True, timeout=300)


def deadly(b):
    """A statistic that kills a worker on resample b, and fails the test if that runs here."""
    rows = MonteCarloBootstrap(n_resamples=200, random_state=0).fit(X).resample_indices(b)
    fatal, home = X[rows], os.getpid()

    def statistic(x):
        if np.array_equal(x, fatal):
            assert os.getpid() != home
            os._exit(1)
        return x.mean()

    return MonteCarloBootstrap(
        statistic, n_resamples=200, random_state=0, n_jobs=2, on_failure="raise"
    )


def test_a_resample_that_kills_every_dask_worker(monkeypatch):
    monkeypatch.setattr(parallel, "_ATTEMPTS", 2)
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1"}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(dashboard_address=None, **options) as local,
        Client(local),
        joblib.parallel_config(backend="dask"),
        pytest.raises(RuntimeError, match="A worker was lost in each of 2 attempts"),
    ):
        deadly(0).fit(X)


def test_a_resample_that_kills_a_local_worker():
    with joblib.parallel_config(backend="loky"), pytest.raises(RuntimeError, match="terminated"):
        deadly(0).fit(X)


@pytest.mark.parametrize(
    ("config", "n_jobs", "compiled"),
    [
        ({"require": "sharedmem"}, 2, False),
        ({"prefer": "threads"}, 2, False),
        ({"prefer": "threads", "n_jobs": 2}, None, False),
        ({"n_jobs": 2}, None, True),
        ({"prefer": "processes", "n_jobs": 2}, None, True),
    ],
)
def test_parallel_config_is_heeded(config, n_jobs, compiled):
    def task(start, stop, log):
        time.sleep(0.002 * (stop - start))
        return os.getpid(), threading.get_ident()

    with joblib.parallel_config(**config):
        chunks = parallel.Runner(n_jobs).map(task, 150, parallel.Log(), compiled=compiled)
        places = {place for _, _, place in chunks}
    assert {process for process, _ in places} == {os.getpid()}
    assert len(places - {(os.getpid(), threading.get_ident())}) == 2


def test_a_parallel_numba_statistic_on_the_workqueue_layer():
    code = """if True:
        import joblib, numba, numpy as np, skboot
        total = numba.njit(parallel=True)(lambda x: np.sqrt(x).sum())
        x = np.arange(200.0)
        for statistic in (total, lambda x: total(x), lambda x: np.sqrt(x).sum()):
            with joblib.parallel_config(backend="threading"):
                fit = skboot.MonteCarloBootstrap(statistic, n_jobs=2, random_state=0)
                print(fit.fit(x).standard_error_)
    """
    done = run(code, NUMBA_THREADING_LAYER="workqueue", NUMBA_NUM_THREADS="2")
    assert done.returncode == 0, done.stderr
    *found, expected = map(float, done.stdout.split())
    assert found == pytest.approx([expected] * 2)


def test_a_damaged_cache_is_compiled_again(tmp_path):
    from numba import config

    from skboot._kernels.compile import kernel

    def double():
        def twice(x):
            return 2 * x

        return kernel(twice)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(config, "CACHE_DIR", str(tmp_path))
        assert double()(2) == 4
        for pattern, share in [("*.nbi", 0), ("*.nbi", 0.5), ("*.nbc", 0), ("*.nbc", 0.5)]:
            (file,) = tmp_path.rglob(pattern)
            file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
            for hits in (0, 1):  # The first call mends the cache.
                compiled = double()
                assert compiled(2) == 4
                assert compiled.stats.cache_hits.total() == hits


def test_a_disabled_compiler_is_named():
    last = run(FIRST, NUMBA_DISABLE_JIT="1").stderr.splitlines()[-1]
    assert last.startswith("RuntimeError")
    assert "NUMBA_DISABLE_JIT" in last
