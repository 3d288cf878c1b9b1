"""A result outlives the cluster client that fitted it."""

import dask.array as da
import numpy as np
from distributed import Client

import xcca


def test_lazy_scores_of_a_large_model_compute_after_the_client_has_closed(_cluster, tmp_path):
    lazy_x, lazy_y = da.random.default_rng(0).normal(size=(2, 2400, 520), chunks=(1, 1200, -1))
    x = lazy_x.compute()
    with Client(_cluster) as client:
        result = xcca.cca(lazy_x, lazy_y, n_modes=520)
        new_scores = xcca.transform(result, x=lazy_x).x_scores
        assert client.futures  # the cluster holds the model
    assert result.x_weights.nbytes > 2**21
    assert result.x_scores.chunks and new_scores.chunks
    xcca.save(result[["x_scores"]], tmp_path / "scores.zarr")
    expected = (x - x.mean(axis=0)) @ result.x_weights.values
    for scores in (result.x_scores, new_scores, xcca.load(tmp_path / "scores.zarr").x_scores):
        np.testing.assert_allclose(scores, expected, rtol=0, atol=1e-10)
