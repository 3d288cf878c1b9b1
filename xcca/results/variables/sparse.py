"""Variables of `sparse_cca`, `multiset_cca` and `additional_correlation`."""

from xcca.results.variables._kinds import FEATURES, Dimension, Variable

_FITS = "sparse_cca, multiset_cca"
_ALL = "sparse_cca, multiset_cca, additional_correlation"
_OWN = (FEATURES, "mode")

DIMENSIONS: list[Dimension] = []

VARIABLES = [
    Variable("cardinality", ("mode",), "number of non-zero weights", _ALL, True),
    Variable("deflation_weights", _OWN, "weights of what deflation removes", _ALL, True, "inverse"),
    Variable("deflation_patterns", _OWN, "pattern of what deflation removes", _ALL, True, "input"),
    Variable("converged", ("mode",), "whether the sweeps met the tolerance", _FITS),
    Variable("n_iter", ("mode",), "number of sweeps of the start that was kept", _FITS),
]
