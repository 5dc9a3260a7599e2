"""How well will a decision tree classify new tumours?

A full-grown tree is right on all its training rows, whatever the labels. With shuffled labels no
model can beat chance, which shows how much each estimate is flattered by that.
"""

import warnings

import numpy as np
import pandas as pd
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import cross_val_score
from sklearn.tree import DecisionTreeClassifier

from skboot.models import BootstrapSplit, bootstrap_score

X, y = load_breast_cancer(return_X_y=True)
X, tree = X[:, :5], DecisionTreeClassifier(random_state=0)
options = {"scoring": "balanced_accuracy", "n_resamples": 40, "random_state": 0}

# method="optimism" warns that it flatters such a model, which is what the table is to show.
warnings.filterwarnings("ignore", "The score corrected for optimism")

scores = {}
for name, labels in [("real", y), ("shuffled", np.random.default_rng(0).permutation(y))]:
    scores[f"{name} labels"] = {
        method: bootstrap_score(tree, X, labels, method=method, **options)
        for method in ["oob", ".632+", ".632", "optimism"]
    }
print("Balanced accuracy, for which chance is 0.5:")
print(pd.DataFrame(scores).round(3))

each = cross_val_score(
    tree, X, y, scoring="balanced_accuracy", cv=BootstrapSplit(40, random_state=0)
)
print(f"Out-of-bag scores of single refits run from {each.min():.3f} to {each.max():.3f}.")
