"""Validated input: sets, labels, weights and kernels."""
