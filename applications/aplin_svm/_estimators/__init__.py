"""The scikit-learn face: estimators, their results, and helpers for tables."""
