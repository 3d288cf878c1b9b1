"""Classical and ridge CCA against R's values and against the definition."""

import json

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from helpers import (
    SYNTHETIC,
    Reads,
    array,
    assert_close,
    assert_matches_r,
    assert_same_fit,
    literal_cca,
    reference,
    related,
    route,
    uneven,
)
from hypothesis import given
from hypothesis import strategies as st

import xcca

ROUTES = pytest.mark.parametrize("name", ["tall", "wide"])
KINDS = pytest.mark.parametrize("kind", [np.asarray, uneven])


@ROUTES
@KINDS
@pytest.mark.parametrize(
    ("case", "key", "ridge"), [("tall", "cca", 0), ("wide", "ridge_0.5_0.1", (0.5, 0.1))]
)
def test_synthetic_values_of_r(name, kind, case, key, ridge):
    data = SYNTHETIC[case]
    with route(name):
        result = xcca.cca(kind(array(data["x"])), kind(array(data["y"])), ridge=ridge)
    assert result.attrs["route"] == name
    assert_matches_r(result, data[key])


@ROUTES
@KINDS
@pytest.mark.parametrize(
    ("key", "n_genes", "ridge"),
    [("cca_first_10_genes", 10, 0), ("ridge_0.008096_0.064", 120, (0.008096, 0.064))],
)
def test_nutrimouse_values_of_r(shared, nutrimouse, name, kind, key, n_genes, ridge):
    genes, lipids = nutrimouse
    with route(name):
        result = xcca.cca(kind(genes.values[:, :n_genes]), kind(lipids.values), ridge=ridge)
    assert_matches_r(result, reference(shared, "nutrimouse")[key])


def test_pulp(shared):
    table = xcca.read_table(shared / "data" / "pulp" / "pulpfiber.csv")
    result = xcca.cca(table[:, :4], table[:, 4:])
    assert_close(result.correlation, [0.9173293, 0.8169269, 0.2653854, 0.0916840], 1e-7)


@ROUTES
@pytest.mark.parametrize("n_pcs", [(None, None), (3, 2), (4, None)])
def test_every_variable_follows_its_definition(name, n_pcs):
    x, y = related(50, (6, 4))
    with route(name):
        result = xcca.cca(x, y, ridge=(0.3, 2), n_pcs=n_pcs)
    values, a, _ = literal_cca(x, y, (0.3, 2), n_pcs)
    assert_close(result.correlation, values)
    assert_close(abs(result.x_weights), abs(a))
    u, v, k = result.x_scores.values, result.y_scores.values, len(values)
    assert_close(u, (x - result.x_mean.values) @ result.x_weights.values)
    assert_close(result.x_std, x.std(axis=0, ddof=1))
    assert_close(result.score_correlation, np.corrcoef(u.T, v.T).diagonal(k))
    assert_close(result.x_loadings, np.corrcoef(x.T, u.T)[:6, 6:])
    assert_close(result.y_cross_loadings, np.corrcoef(y.T, u.T)[:4, 4:])
    assert_close(result.x_patterns, np.linalg.lstsq(u, x - x.mean(axis=0))[0].T)
    assert_close(result.x_cross_patterns, np.linalg.lstsq(v, x - x.mean(axis=0))[0].T)
    assert_close(result.x_explained_variance, (result.x_loadings**2).mean("x_feature"))
    assert_close(result.y_redundancy, (result.y_cross_loadings**2).mean("y_feature"))
    loadings = result.x_loadings.values
    assert (loadings[abs(loadings).argmax(axis=0), np.arange(k)] > 0).all()
    assert (result.score_correlation > 0).all()


def test_a_result_describes_itself():
    result = xcca.cca(*related(30), ridge=0.5, n_modes=2)
    assert list(result.mode) == [1, 2]
    assert all(variable.attrs["long_name"] for variable in result.values())
    assert json.loads(result.attrs["parameters"])["ridge"] == 0.5
    expected = {"method": "cca", "n_samples": 30, "x_rank": 5, "route": "tall", "format_version": 2}
    assert expected.items() <= result.attrs.items()


@ROUTES
def test_standardizing_and_weights_act_before_the_penalty(name):
    x, y = related(40)
    weights = xr.DataArray([1, 4, 0.5, 2, 9.0], dims="x_feature")
    with route(name):
        result = xcca.cca(x, y, ridge=0.7, standardize={"x": True}, feature_weights={"x": weights})
    scale = np.sqrt(weights.values) / x.std(axis=0, ddof=1)
    values, a, _ = literal_cca(x * scale, y, (0.7, 0.7))
    assert_close(result.correlation, values)
    assert_close(abs(result.x_weights), abs(a) * scale[:, None])


def test_a_fraction_of_variance_keeps_the_fewest_components_that_reach_it():
    x, y = related(60, (8, 3))
    shares = np.cumsum(np.linalg.eigvalsh(np.cov(x.T))[::-1]) / np.trace(np.cov(x.T))
    result = xcca.cca(x, y, n_pcs={"x": (shares[2] + shares[3]) / 2})
    assert result.x_n_pcs == 4
    assert_close(result.correlation, literal_cca(x, y, n_pcs=(4, None))[0])


def test_an_unpenalized_set_of_full_rank_is_refused():
    with pytest.raises(xcca.InputError, match=r"ridge=.*n_pcs=.*cca_cv.*seeded_cca"):
        xcca.cca(*related(10, (30, 2)))


def test_ranks_that_sum_past_the_samples_warn():
    with pytest.warns(xcca.XccaWarning, match="3 correlations are 1"):
        xcca.cca(*related(10, (6, 6)))


@pytest.mark.parametrize(
    ("shape", "chunks", "reads"), [((300, 6), (70, 4), 1), ((20, 90), (20, 25), 2), ((20, 90), (6, 90), 2)]
)
@pytest.mark.parametrize("method", [xcca.cca, xcca.cca_cv])
def test_reads_of_each_chunk(method, shape, chunks, reads):
    x, y = related(shape[0], (shape[1], shape[1]))
    counter = Reads()
    options = {"ridge": 0.1} if method is xcca.cca else {"ridge": [0.1, 1, 1e4], "refine": 1, "cv": 4}
    result = method(counter(x, chunks), counter(y, chunks), **options)
    assert counter.seen == {reads}
    assert isinstance(result.x_scores.data, da.Array) == (reads == 1)


def test_two_sets_cut_from_one_array_share_its_reads():
    counter = Reads()
    both = counter(np.hstack(related(200)), (50, -1))
    xcca.cca(both[:, :5], both[:, 5:])
    assert counter.seen == {1}


@ROUTES
def test_float32_with_an_offset_gives_what_its_float64_copy_gives(name):
    x, y = ((table + 10_000).astype("float32") for table in related(200))
    with route(name):
        single, double = (
            xcca.cca(uneven(x), uneven(y), ridge=0.1),
            xcca.cca(x.astype(float), y.astype(float), ridge=0.1),
        )
    assert_same_fit(single, double)
    assert_close(single.correlation, literal_cca(x.astype(float), y.astype(float), (0.1, 0.1))[0])


@given(st.integers(0, 10_000), st.sampled_from(["tall", "wide"]), st.booleans())
def test_chunks_and_route_do_not_change_a_fit(seed, name, standardize):
    x, y = related(25, (12, 4), seed)
    x = x.reshape(25, 3, 4)
    with route(name):
        chunked = xcca.cca(uneven(x, seed), uneven(y, seed + 1), ridge=0.2, standardize=standardize)
    assert_same_fit(chunked, xcca.cca(x, y, ridge=0.2, standardize=standardize))


@given(st.integers(0, 10_000), st.sampled_from(["tall", "wide"]))
def test_order_offsets_and_units_do_not_change_a_classical_fit(seed, name):
    rng = np.random.default_rng(seed)
    x, y = related(30, seed=seed)
    order, units = rng.permutation(30), 10 ** rng.uniform(-6, 6, 5)
    with route(name):
        moved = xcca.cca(((x + rng.normal(0, 100, 5)) * units)[order], y[order] - 1000)
    plain = xcca.cca(x, y)
    assert_close(moved.correlation, plain.correlation)
    assert_close(moved.x_weights * units[:, None], plain.x_weights, 1e-8)
    assert_close(moved.y_scores, plain.y_scores[order], 1e-8)


@ROUTES
@pytest.mark.parametrize("n_pcs", [None, 3])
def test_mca_is_the_svd_of_the_cross_covariance(name, n_pcs):
    x, y = related(40, (7, 4))
    with route(name):
        result = xcca.mca(uneven(x), uneven(y), n_pcs={"x": n_pcs})
    x, y = x - x.mean(axis=0), y - y.mean(axis=0)
    components = np.linalg.svd(x)[2][:n_pcs]
    left, values, _ = np.linalg.svd(components.T @ components @ x.T @ y / 39, full_matrices=False)
    k = result.sizes["mode"]
    assert_close(result.covariance, values[:k])
    assert_close(result.squared_covariance_fraction, (values**2 / np.sum(values**2))[:k])
    assert_close(abs(result.x_weights), abs(left[:, :k]))
    assert_close(result.correlation, xr.corr(result.x_scores, result.y_scores, "sample"))


@pytest.mark.filterwarnings("ignore:Some features of x are so nearly collinear")
def test_inputs_are_not_modified():
    x, y = related(20, (30, 3))
    x[3, 4] = np.nan
    copies = x.copy(), y.copy()
    for missing in ("mean", "pairwise"):
        xcca.cca(x, y, ridge=1, standardize=True, missing=missing)
    np.testing.assert_array_equal(x, copies[0])
    np.testing.assert_array_equal(y, copies[1])


@pytest.mark.parametrize("options", [{"ridge": (0.5, 0.5)}, {"n_pcs": (20, None)}])
def test_many_collinear_features_in_like_units(options):
    x, y = related(620, (300, 3))
    x = np.hstack([x, 2 * x])
    result = xcca.cca(x, y, **options)
    assert result.attrs["x_rank"] == 300
    assert_close(result.correlation, literal_cca(x, y, **options)[0])
