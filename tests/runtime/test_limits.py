"""What cannot fit is refused before it starts, and the cost of a chunk's overhead is bounded."""

import subprocess
import sys

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

from skboot import (
    ExactBootstrap,
    IteratedBiasCorrector,
    MonteCarloBootstrap,
    ParametricBootstrap,
    PopulationBootstrap,
)
from skboot._common import checks
from skboot._common.log import Log
from skboot._running import parallel
from skboot.exceptions import TooManyResamplesError
from skboot.models import BootstrapRegressor, bootstrap_score

X = np.random.default_rng(0).gamma(3, size=(60, 2))
Y = X[:, 0]


@pytest.mark.parametrize("size", [10**12, 10**400])
@pytest.mark.parametrize(
    "job",
    [
        lambda n: MonteCarloBootstrap(n_resamples=n).fit(Y),
        lambda n: ParametricBootstrap("normal", n_resamples=n).fit(Y),
        lambda n: PopulationBootstrap("gamma", n_resamples=n).fit(Y),
        lambda n: PopulationBootstrap("normal", n_resamples=99).fit(Y).sample(n),
        lambda n: BootstrapRegressor(LinearRegression(), n_resamples=n).fit(X, Y),
        lambda n: bootstrap_score(LinearRegression(), X, Y, n_resamples=n),
        lambda n: IteratedBiasCorrector(n_iterations=n).fit(Y[:5]),
    ],
)
def test_an_absurd_size_is_refused(job, size):
    with pytest.raises(TooManyResamplesError, match=r"(?i)n_(resamples|samples|iterations)"):
        job(size)


def test_endless_iterations_point_to_their_limit():
    with pytest.raises(TooManyResamplesError, match=r"np\.inf"):
        IteratedBiasCorrector(n_iterations=10**7).fit(Y[:5])


@pytest.mark.parametrize("make", [ExactBootstrap, IteratedBiasCorrector])
@pytest.mark.parametrize("n", [30, 60])
def test_no_limit_on_resamples_is_not_told_to_raise_the_limit(make, n):
    with pytest.raises(TooManyResamplesError, match="monte_carlo") as caught:
        make(lambda x: x.std(), max_resamples=np.inf).fit(Y[:n])
    assert "raise max_resamples" not in str(caught.value)


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux has these limits.")
@pytest.mark.parametrize(
    ("entry", "file"),
    [
        ("0::/", "memory.max"),
        ("0::/a/b", "a/memory.max"),
        ("4:memory:/a", "memory/memory.limit_in_bytes"),
    ],
)
def test_a_containers_limit_is_heeded(entry, file, tmp_path, monkeypatch):
    for name, text in {
        "own": f"1:cpu:/\n{entry}\n",
        "a/b/memory.max": "max",
        file: "500000000\n",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(checks, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(checks, "_CGROUPS", tmp_path)
    monkeypatch.setattr(checks, "_memory_limit", checks._memory_limit.__wrapped__)
    with pytest.raises(TooManyResamplesError, match=r"there are 0\.5 GB"):
        MonteCarloBootstrap(n_resamples=10**8).fit(Y)


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces this limit.")
def test_refusals_under_a_memory_cap():
    code = """if True:
        import resource, scipy.sparse, skboot
        resource.setrlimit(resource.RLIMIT_AS, (6 * 10**9, 6 * 10**9))
        wide = scipy.sparse.eye(100_000, 10_000, format="csr")
        for statistic, size, data in [("mean", 10**9, [1, 2, 4]), ("median", 99, wide)]:
            try:
                skboot.MonteCarloBootstrap(statistic, n_resamples=size).fit(data)
            except skboot.exceptions.TooManyResamplesError as error:
                print(error)
    """
    first, second = subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()
    assert "Lower n_resamples" in first
    assert "sparse" in second


@pytest.mark.parametrize("overhead", [0.0, 0.02, 0.5, 30.0])
@pytest.mark.parametrize("each", [1e-6, 1e-3, 1.0])
def test_chunks_outgrow_their_overhead_and_stay_short(overhead, each):
    """The clock is simulated, and as unsteady as on a busy machine."""
    schedule, spent = parallel._Schedule(10_000, 1, False, 0.015), []
    rng = np.random.default_rng(0)
    for start, stop in schedule:
        spent.append(overhead + each * (stop - start))
        schedule.learn(parallel.Chunk(start, stop, None, Log(), spent[-1] * rng.uniform(1, 3)))
    assert sum(spent) <= 2 * each * 10_000 + 40 * overhead
    assert max(spent) <= 0.02 + 32 * (overhead + each)
