"""No method reports in silence a correlation that clipping made."""

from functools import partial

import numpy as np
import pytest
from helpers import with_gaps

import xcca

FITS = {
    "ols": xcca.ols,
    "pls": partial(xcca.pls, n_projections=3),
    "seeded_cca": partial(xcca.seeded_cca, reduce="x", n_projections=3),
    "sparse_cca": partial(xcca.sparse_cca, solver=None, n_modes=1),
    "multiset_cca": lambda x, y, **options: xcca.multiset_cca({"a": x, "b": y}, n_modes=1, **options),
}


@pytest.mark.parametrize("method", FITS)
@pytest.mark.filterwarnings("ignore:Some features of")
def test_noise_with_gaps_that_gives_a_perfect_mode_gets_a_warning(method):
    rng = np.random.default_rng(0)
    x, y = (with_gaps(rng.normal(size=(40, width)), 0.15, seed) for width, seed in [(14, 1), (12, 2)])
    with pytest.warns(xcca.XccaWarning, match="lifts the first correlation to 1.000"):
        result = FITS[method](x, y, missing="pairwise")
    assert 0 < result.attrs["clipped_share"] < 0.01
    assert FITS[method](x, y).attrs["gaps"] == "mean"
