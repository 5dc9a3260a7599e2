"""The joint CDF of the Pareto parameters that are compatible with 30 observations.

Saves pareto_population.png.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from skboot import PopulationBootstrap

TRUE_SHAPE, TRUE_SCALE = 2.5, 10.0

x = stats.pareto(TRUE_SHAPE, scale=TRUE_SCALE).rvs(30, random_state=0)
fit = PopulationBootstrap("pareto", random_state=0).fit(x)
print(fit.summary(0.9)[["estimate", "low", "high"]])

low, high = fit.distribution_.ppf([0.002, 0.998])
shapes, scales = np.meshgrid(np.linspace(low[0], high[0], 60), np.linspace(low[1], x.min(), 60))
cdf = fit.joint_cdf(np.stack([shapes, scales], axis=-1))

figure = plt.figure(figsize=(11, 4.6), layout="constrained")
surface = figure.add_subplot(1, 2, 1, projection="3d")
surface.plot_surface(shapes, scales, cdf, cmap="viridis")
surface.view_init(25, -125)
surface.set(xlabel="shape", ylabel="scale", title="Joint CDF of the population")

plane = figure.add_subplot(1, 2, 2)
plane.scatter(*fit.replicates_[:2000].T, s=3, color="0.7", label="solutions")
plane.clabel(plane.contour(shapes, scales, cdf, levels=[0.05, 0.25, 0.5, 0.75], colors="navy"))
plane.plot(TRUE_SHAPE, TRUE_SCALE, "r*", markersize=12, label="truth")
plane.set(xlabel="shape", ylabel="scale", title="Its contours, over the solutions")
plane.set(xlim=(low[0], high[0]), ylim=(low[1], x.min() + 0.05))
plane.legend(loc="lower right")
figure.savefig("pareto_population.png", dpi=120)
