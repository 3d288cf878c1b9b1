"""The examples, as a user runs them."""

import importlib.util
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import xcca

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
pytestmark = pytest.mark.filterwarnings("error", "ignore:numpy.ndarray size changed:RuntimeWarning")


def example(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))


@pytest.fixture(autouse=True)
def _small_pictures(monkeypatch):
    """Laying figures out takes most of the examples' time, and test_plot.py covers it."""
    save = Figure.savefig

    def save_quickly(figure, path, **_):
        figure.set_layout_engine("none")
        save(figure, path, dpi=30)
        plt.close(figure)

    monkeypatch.setattr(Figure, "savefig", save_quickly)


def rerun(name, folder):
    """Run an example in a folder that holds the store of an earlier run, and give its new result."""
    xcca.save(xr.Dataset(), folder / f"{name}.zarr")
    example(name)["main"]([str(folder)])
    return xcca.load(folder / f"{name}.zarr")


def test_seeded(tmp_path):
    assert rerun("seeded", tmp_path).n_seeds == 2
    assert {path.name for path in tmp_path.glob("*.png")} == {"seeds.png", "projections.png"}


def test_three_sets_finds_its_signals(tmp_path):
    weights = rerun("three_sets", tmp_path).protein_weights
    assert [np.flatnonzero(mode).tolist() for mode in weights.T] == [[*range(10)], [*range(10, 20)]]


def test_winter_climate(tmp_path, capsys):
    result = rerun("winter_climate", tmp_path)
    assert result.time.dt.year.values.tolist() == list(range(1963, 2013))
    assert f"mode 1: {result.best_cv_score.values:.3f}" in capsys.readouterr().out
    assert plt.imread(tmp_path / "winter_climate.png").std() > 0.1


def test_the_unweighted_winters_give_the_reference_values():
    fields = example("winter_climate")["open_fields"]()
    assert all(field.chunks for field in fields)
    result = xcca.cca_cv(*fields, dim="time", align="year", n_pcs=5, ridge=[0], cv="loo")
    assert_allclose(result.correlation[:3], [0.7566333, 0.4892947, 0.2408972], atol=1e-7, rtol=0)
    tables = [field.stack(cell=field.dims[1:]).dropna("cell").to_numpy() for field in fields]
    bases = [np.linalg.svd(table - table.mean(axis=0), full_matrices=False)[0][:, :5] for table in tables]
    assert_allclose(result.correlation, np.linalg.svdvals(bases[0].T @ bases[1]), atol=1e-10, rtol=0)
    assert_allclose(result.best_cv_score, 0.6047935, atol=5e-8, rtol=0)


def test_nutrimouse_gives_the_papers_numbers(shared, tmp_path, capsys):
    tmp_path /= "new folder"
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


@pytest.mark.parametrize(("name", "file"), [("nutrimouse", "gene.csv"), ("three_sets", "train_mrna.csv")])
def test_absent_files_are_named(name, file, tmp_path):
    with pytest.raises(SystemExit, match=file):
        example(name)["main"]([str(tmp_path), "--data", str(tmp_path)])
