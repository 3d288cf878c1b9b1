"""Sparse, non-negative and multi-set CCA."""
