"""The two examples on real data, as a user runs them."""

import importlib.util
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import xcca

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
pytestmark = pytest.mark.filterwarnings("error", "ignore:numpy.ndarray size changed:RuntimeWarning")


def example(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))


def test_winter_climate_runs_twice(tmp_path, capsys):
    folder = tmp_path / "new folder"
    for _ in range(2):
        example("winter_climate")["main"]([str(folder)])
    result = xcca.load(folder / "winter_climate.zarr")
    assert result.year.values.tolist() == list(range(1963, 2013))
    assert f"mode 1: {result.best_cv_score.values:.3f}" in capsys.readouterr().out
    assert plt.imread(folder / "winter_climate.png").std() > 0.1


def test_the_unweighted_winters_give_the_reference_values():
    fields = example("winter_climate")["open_fields"]()
    assert all(field.chunks for field in fields)
    result = xcca.cca_cv(*fields, dim="year", n_pcs=5, ridge=[0], cv="loo")
    assert_allclose(result.correlation[:3], [0.7566333, 0.4892947, 0.2408972], atol=1e-7, rtol=0)
    tables = [field.stack(cell=field.dims[1:]).dropna("cell").to_numpy() for field in fields]
    bases = [np.linalg.svd(table - table.mean(axis=0), full_matrices=False)[0][:, :5] for table in tables]
    assert_allclose(result.correlation, np.linalg.svdvals(bases[0].T @ bases[1]), atol=1e-10, rtol=0)
    assert_allclose(result.best_cv_score, 0.6047935, atol=5e-8, rtol=0)


def test_nutrimouse_gives_the_papers_numbers(shared, tmp_path, capsys):
    example("nutrimouse")["main"]([str(tmp_path), "--coarse", "--data", str(shared / "data" / "nutrimouse")])
    printed = capsys.readouterr().out
    assert "As in R: penalties 0.008096 and 0.064, score 0.8852923" in printed
    assert "Default: penalties 0.008096 and 0.004, score 0.9605546" in printed
    assert len(list(tmp_path.glob("*.png"))) == 7


@pytest.mark.skipif(not importlib.util.find_spec("mvlearn"), reason="mvlearn is not installed")
def test_nutrimouse_reads_mvlearn_without_importing_it():
    script = example("nutrimouse")
    genes, lipids = script["read_mice"](script["installed_data"]())
    assert (genes.shape, lipids.shape, genes.diet[0].item()) == ((40, 120), (40, 21), "lin")
    assert "mvlearn" not in sys.modules


def test_nutrimouse_names_the_files_that_it_lacks(tmp_path):
    with pytest.raises(SystemExit, match=r"lacks gene\.csv"):
        example("nutrimouse")["main"]([str(tmp_path), "--data", str(tmp_path)])
