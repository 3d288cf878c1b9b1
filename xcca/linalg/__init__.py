"""Numerical kernels that know no method."""
