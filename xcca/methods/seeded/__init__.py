"""Seeded CCA, and partial and ordinary least squares."""
