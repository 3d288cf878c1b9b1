import numpy as np
import pytest
from helpers import related

import xcca


@pytest.mark.parametrize(("n_confounds", "n_repeats"), [(0, 0), (2, 0), (0, 90)])
def test_the_rank_of_a_wide_set_that_no_method_decomposed(n_confounds, n_repeats):
    x, y, confounds = related(30, (200, 3, 2))
    x[:, :n_repeats] = x[:, :1]
    options = {"confounds": confounds} if n_confounds else {}
    result = xcca.sparse_cca(x, y, solver=xcca.solvers.Threshold(2), n_modes=1, **options)
    assert result.attrs["x_rank"] == np.linalg.matrix_rank(x - x.mean(0)) - n_confounds
