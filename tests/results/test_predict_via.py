"""`predict(via="modes")`, against the slopes of the result's own scores."""

from pathlib import Path

import numpy as np
import pytest
from helpers import assert_close, related, with_gaps

import xcca

X, Y = related(60, (5, 4))
RIDGE = xcca.solvers.Ridge(1)
FITS = {
    "classical": lambda: xcca.cca(X, Y),
    "ridge": lambda: xcca.cca(X, Y, ridge=3),
    "mca": lambda: xcca.mca(X, Y, standardize=True),
    "pairwise": lambda: xcca.cca(with_gaps(X), with_gaps(Y, seed=1), ridge=1, missing="pairwise"),
    "mean": lambda: xcca.cca(with_gaps(X), with_gaps(Y, seed=1), ridge=1, missing="mean"),
    "sparse": lambda: xcca.sparse_cca(X, Y, solver=xcca.solvers.Threshold(2), n_modes=3),
    "uncentred": lambda: xcca.sparse_cca(X + 1, Y + 2, solver=RIDGE, n_modes=3, center=False),
    "three sets": lambda: xcca.multiset_cca({"z": X[:, :3] ** 3, "x": X, "y": Y}, solver=RIDGE, n_modes=3),
}


def through_modes(result, new_scores, source="x", target="y"):
    u, v = result[f"{source}_scores"], result[f"{target}_scores"]
    samples = [dim for dim in u.dims if dim != "mode"]
    terms = new_scores * (u * v).sum(samples) / (u * u).sum(samples) * result[f"{target}_patterns"]
    return (terms.sum("mode") if "mode" in terms.dims else terms) + result[f"{target}_mean"]


@pytest.mark.parametrize("name", FITS)
def test_all_modes_and_selections(name):
    whole = FITS[name]()
    for result in (whole, whole.sel(mode=[3, 1]), whole.sel(mode=2)):
        scores = xcca.transform(whole, x=X[:4]).x_scores.sel(mode=result.mode)
        predicted = xcca.predict(result, x=X[:4], via="modes")
        assert_close(predicted["y"] if name == "three sets" else predicted, through_modes(result, scores))


def test_on_components_it_is_patterns_times_correlations():
    result = xcca.cca(X, Y, n_pcs=(4, 2))
    expected = (result.y_scores * result.correlation).values @ result.x_patterns.values.T + X.mean(axis=0)
    assert_close(xcca.predict(result, y=Y, via="modes"), expected)
    assert np.abs(xcca.predict(result, y=Y).values - expected).max() > 1e-3


def test_results_of_format_1():
    stored = xcca.load(Path(__file__).parents[1] / "fixtures" / "format_1.zarr")
    x = xcca.reconstruct(stored, x=stored.x_scores)
    expected = through_modes(stored, xcca.transform(stored, x=x).x_scores)
    assert_close(xcca.predict(stored, x=x, via="modes"), expected)
    # With pairwise gaps, those have no covariances of the scores.
    new = FITS["pairwise"]()
    old = new.drop_vars([key for key in new if "covariance" in key])
    for modes in ([1, 2, 3, 4], 2):
        assert_close(*(xcca.predict(result.sel(mode=modes), x=X, via="modes") for result in (old, new)))


def test_an_unknown_way_is_refused():
    with pytest.raises(xcca.InputError, match="Did you mean 'modes'"):
        xcca.predict(xcca.cca(X, Y), x=X, via="mode")
