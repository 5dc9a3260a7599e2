"""The estimators. Each validates its parameters, computes its evidence, and stores the result."""
