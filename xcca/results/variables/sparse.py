"""Variables of `sparse_cca`, `sparse_cca_cv`, `multiset_cca` and `additional_correlation`."""

from xcca.results.variables._kinds import FEATURES, ResultDimension, Variable

_FITS = "sparse_cca, sparse_cca_cv, multiset_cca"
_ALL = "sparse_cca, sparse_cca_cv, multiset_cca, additional_correlation"
_BY_FEATURE = (FEATURES, "mode")

DIMENSIONS = [ResultDimension("max_nonzero_grid", "non-zero weights of every set")]

VARIABLES = [
    Variable("cardinality", ("mode",), "number of non-zero weights", _ALL, True),
    Variable("deflation_weights", _BY_FEATURE, "weights of what deflation removes", _ALL, True, "inverse"),
    Variable("deflation_patterns", _BY_FEATURE, "pattern of what deflation removes", _ALL, True, "input"),
    Variable("converged", ("mode",), "whether the sweeps met the tolerance", _FITS),
    Variable("n_iter", ("mode",), "number of sweeps of the start that was kept", _FITS),
    Variable("max_nonzero", (), "chosen limit of non-zero weights", "sparse_cca_cv", True),
    # Each is named like its dimension, and so becomes a coordinate, whatever its set is called.
    Variable("max_nonzero_grid", ("x_max_nonzero_grid",), "non-zero weights tried", "sparse_cca_cv", True),
]
