"""Permutation tests: what is exchangeable, its shuffles, and the p-values."""

from skboot._permutation.nulls import shuffle
from skboot._permutation.p_values import PermutationTestResult, Shuffled, p_values

__all__ = ["PermutationTestResult", "Shuffled", "p_values", "shuffle"]
