"""An exact interval beside sampled ones, and then a statistic of your own."""

import numpy as np

from skboot import ExactBootstrap, MonteCarloBootstrap, datasets

law = datasets.load_law_school()
exact = ExactBootstrap("corr", n_jobs=-1).fit(law.LSAT, law.GPA)
print(f"Correlation of LSAT and GPA at 15 law schools: {exact.estimate_:.4f}")
print("95% BCa intervals")
low, high = exact.confidence_interval(method="bca")
print(f"  exact, all {exact.n_resamples_:,} distinct resamples  ({low:.4f}, {high:.4f})")
for seed in range(4):
    sampled = MonteCarloBootstrap("corr", random_state=seed).fit(law.LSAT, law.GPA)
    low, high = sampled.confidence_interval(method="bca")
    print(f"  sampled, 9,999 resamples, seed {seed}          ({low:.4f}, {high:.4f})")


def two_kinds(eruptions):
    """How common long eruptions are, and how much longer the wait that goes with them is."""
    is_long, wait = eruptions[:, 0] > 180, eruptions[:, 1]
    return {
        "share of long eruptions": is_long.mean(),
        "extra minutes of waiting": np.mean(wait[is_long]) - np.mean(wait[~is_long]),
    }


print("\nA function of your own, on 272 eruptions of Old Faithful")
faithful = MonteCarloBootstrap(two_kinds, random_state=0).fit(datasets.load_old_faithful().data)
print(faithful.summary().round(3).to_string())
