"""Rerun Chan and Lee's study of iterated bias correction for a Nadaraya-Watson smoother.

Each of 50 samples has 10 points about a curve with a sharp peak, and the bandwidth is 0.04. The
first iterations remove much of the smoother's bias. Each of them also adds variance.
"""

import matplotlib.pyplot as plt
import numba
import numpy as np

from skboot import IteratedBiasCorrector

N_SAMPLES, N_ROWS, BANDWIDTH, DEPTH = 50, 10, 0.04, 5
GRID = np.linspace(0, 1, 21)


def curve(x):
    return 5 * (1 - x + np.exp(-100 * (x - 0.5) ** 2))


@numba.njit
def smoother(kernels, y):
    """The estimate on the grid, from each row's kernel weights there and its response."""
    total, weight = np.zeros(kernels.shape[1]), np.zeros(kernels.shape[1])
    for i in range(len(y)):
        for j in range(kernels.shape[1]):
            total[j] += kernels[i, j] * y[i]
            weight[j] += kernels[i, j]
    return total / weight


rng = np.random.default_rng(0)
corrector = IteratedBiasCorrector(smoother, n_iterations=DEPTH)
estimates = np.empty((N_SAMPLES, DEPTH + 1, len(GRID)))
for sample in range(N_SAMPLES):
    x = rng.random(N_ROWS)
    y = rng.normal(curve(x), np.sqrt(0.5))
    # A row's weights are the same in every resample, so they are computed once and drawn with it.
    kernels = np.exp(-0.5 * ((GRID - x[:, np.newaxis]) / BANDWIDTH) ** 2)
    estimates[sample] = corrector.fit(kernels, y).iteration_estimates_

errors = estimates - curve(GRID)
bias, squared_error = np.abs(errors.mean(axis=0)).mean(axis=1), (errors**2).mean(axis=(0, 2))
print("iterations  mean absolute bias  mean squared error")
for depth in range(DEPTH + 1):
    print(f"{depth:10}  {bias[depth]:18.2f}  {squared_error[depth]:18.2f}")

figure, axes = plt.subplots(1, 3, figsize=(12, 3.8), layout="constrained")
fine = np.linspace(0, 1, 201)
axes[0].plot(fine, curve(fine), "k", label="truth")
for depth in range(4):
    axes[0].plot(GRID, estimates[:, depth].mean(axis=0), ".-", lw=1, label=f"j = {depth}")
axes[0].set(title=f"Mean of {N_SAMPLES} estimates", xlabel="x", ylabel="m(x)")
axes[0].legend()
measures = {"Mean absolute bias": bias, "Mean squared error": squared_error}
for ax, (title, values) in zip(axes[1:], measures.items(), strict=True):
    ax.plot(values, "o-")
    ax.set(title=title, xlabel="iterations j", ylim=(0, 1.1 * values.max()))
figure.savefig("bias_correction.png", dpi=100)
