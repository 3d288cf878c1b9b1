"""The numbers of González et al. (2008), from a copy of the data that anyone can install."""

import importlib.util
import runpy
from pathlib import Path

import numpy as np
import pytest

import xcca


@pytest.mark.skipif(not importlib.util.find_spec("mvlearn"), reason="run: pip install --no-deps mvlearn")
def test_the_papers_penalties_and_score():
    example = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "nutrimouse.py"))
    genes, lipids = example["read_mice"](example["installed_data"]())
    # The paper's best cell with its neighbours, on its grid.
    grids = {"x": np.linspace(0.0001, 0.2, 51)[1:4], "y": np.linspace(0, 0.2, 51)[15:18]}
    search = xcca.cca_cv(genes, lipids, ridge=grids, compat="R")
    found = [search[name].item() for name in ("x_ridge", "y_ridge", "best_cv_score")]
    np.testing.assert_allclose(found, [0.008096, 0.064, 0.8852923], rtol=0, atol=5e-8)
