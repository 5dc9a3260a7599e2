"""The wind speed that is exceeded once in 50 years, from a Weibull fit to 20 annual maxima.

The data are simulated, so the truth is known. Saves return_level.png.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from skboot import ParametricBootstrap, PopulationBootstrap

truth = stats.weibull_min(5, scale=28)
maxima = truth.rvs(20, random_state=1)

derived = {"50-year level": lambda d: d.isf(1 / 50)}
for estimator in ParametricBootstrap, PopulationBootstrap:
    fit = estimator("weibull", derived=derived, random_state=0).fit(maxima)
    print(estimator.__name__, fit.summary()[["estimate", "low", "high", "method"]], sep="\n")
print(f"True 50-year level: {truth.isf(1 / 50):.1f} m/s")

# One derived quantity can be a whole curve. The first two outputs are the parameters.
periods = np.geomspace(1.5, 200, 25)
curve = {"level": lambda d: d.isf(1 / periods)}
parametric = ParametricBootstrap("weibull", derived=curve, random_state=0).fit(maxima)
population = PopulationBootstrap("weibull", derived=curve, random_state=0).fit(maxima)

figure, ax = plt.subplots(figsize=(7, 4.5), layout="constrained")
low, high = population.confidence_interval()
ax.fill_between(periods, low[2:], high[2:], color="C0", alpha=0.2, label="population")
for method, style in ("auto", "C0--"), ("percentile", "C1:"):
    low, high = parametric.confidence_interval(method=method)
    ax.plot(periods, low[2:], style, label=f"parametric, {method}")
    ax.plot(periods, high[2:], style)
ax.plot(periods, parametric.estimate_[2:], "C0", label="fit")
ax.plot(periods, truth.isf(1 / periods), "k", linewidth=1, label="truth")
observed = (len(maxima) + 1) / np.arange(len(maxima), 0, -1)
is_shown = observed >= periods[0]
ax.plot(observed[is_shown], np.sort(maxima)[is_shown], "k.", label="annual maxima")
ax.set(xscale="log", xlabel="return period (years)", ylabel="wind speed (m/s)")
ax.set_title("Return levels with pointwise 95% intervals")
ax.legend()
figure.savefig("return_level.png", dpi=120)
