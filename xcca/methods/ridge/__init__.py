"""Classical and ridge CCA, their tuning, and maximum covariance analysis."""
