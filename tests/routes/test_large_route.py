"""The large route gives what the exact routes give, or says that it does not."""

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from helpers import Reads, assert_close, assert_same_fit, literal_cca, related, route, with_gaps
from hypothesis import given, settings
from hypothesis import strategies as st

import xcca
from xcca.engine import scratch
from xcca.routes import choice, large

N, WIDTHS = 150, (260, 200)


def decaying(n=N, widths=WIDTHS, seed=0):
    """Sets whose spectra fall off as those of fields do."""
    rng = np.random.default_rng(seed)
    signals = rng.normal(size=(n, 40)) * 0.8 ** np.arange(40)
    return [
        (signals + 0.1 * rng.normal(size=(n, 40))) @ rng.normal(size=(40, p)) + 0.3 * rng.normal(size=(n, p))
        for p in widths
    ]


def on(name, method, *sets, **options):
    with dask.config.set({"xcca.route": name}):
        result = method(*sets, **options)
    assert result.attrs["route"] == name
    return result


def by_time(table, counter=da.from_array):
    return counter(table, (40, -1))


def by_features(table, counter=da.from_array):
    return counter(table, (-1, 70))


@pytest.fixture(autouse=True)
def small_bands(monkeypatch, tmp_path):
    """Even these small arrays would need turning, and count as quick to read."""
    monkeypatch.setattr(scratch, "BAND_BYTES", 0)
    monkeypatch.setattr(scratch, "SLOW_BYTES_PER_SECOND", 0)
    monkeypatch.setattr(scratch, "_is_awkward", lambda part, for_columns: _runs_across(part, for_columns))
    monkeypatch.setattr("xcca.engine.tiles.TILE_VALUES", 2000)
    with dask.config.set({"temporary-directory": str(tmp_path), "scheduler": "synchronous"}):
        yield


def _runs_across(part, for_columns):
    return isinstance(part, da.Array) and part.numblocks[0 if for_columns else 1] > 1


@pytest.fixture
def copies(monkeypatch):
    """The labels of the scratch copies that are made."""
    made, copy = [], scratch._through_scratch
    monkeypatch.setattr(scratch, "_through_scratch", lambda *a: made.append(a[-1]) or copy(*a))
    return made


def masked(x):
    x = x.copy()
    x[:, 5:90:2], x[:, 140:210], x[:, 3] = np.nan, np.nan, 7
    return x


def without_rows(x):
    x = masked(x)
    x[[0, 77]] = x[40:80] = np.nan
    return x


def with_few_gaps(x):
    x = masked(x)
    x[[4, 60, 61], [100, 100, 0]] = np.nan
    return x


CONFOUNDS = np.random.default_rng(5).normal(size=(N, 3))
WEIGHTS = {"x": np.r_[np.zeros(20), np.linspace(0.2, 3, WIDTHS[0] - 20)]}
CASES = {
    "plain": (lambda x: x, {}),
    "a small offset": (lambda x: x + 10, {}),
    "a large offset": (lambda x: x + 1e5, {}),
    "a land mask": (masked, {"standardize": True, "feature_weights": WEIGHTS}),
    "missing samples": (without_rows, {"confounds": CONFOUNDS, "missing": "drop_samples"}),
    "gaps": (lambda x: with_gaps(masked(x), 0.05), {"missing": "mean", "standardize": True}),
    "gaps and confounds": (lambda x: with_gaps(x, 0.05), {"missing": "mean", "confounds": CONFOUNDS}),
    "dropped samples": (with_few_gaps, {"missing": "drop_samples"}),
    "dropped features": (with_few_gaps, {"missing": "drop_features", "confounds": CONFOUNDS}),
    "strong confounds": (lambda x: x + 300 * CONFOUNDS @ x[:3], {"confounds": CONFOUNDS}),
    "a strong cycle": (lambda x: x + 50 * np.outer(np.sin(np.arange(N)), x[0]), {"ridge": 0.1}),
    "tiny units": (lambda x: x * 1e-25, {}),
}


@pytest.mark.parametrize("layout", [np.asarray, by_time, by_features])
@pytest.mark.parametrize("case", CASES)
def test_the_large_route_gives_what_the_wide_route_gives(case, layout):
    (change, options), (x, y) = CASES[case], decaying()
    x, y = change(x).astype("float32"), y.astype("float32")
    found = on("large", xcca.cca, layout(x), layout(y), n_pcs=6, **options)
    exact = on("wide", xcca.cca, x, y, n_pcs=6, **options)
    assert_close(found.correlation, exact.correlation, 1e-7)
    assert_same_fit(found, exact, 1e-6)
    assert found.attrs["gaps"] == exact.attrs["gaps"]


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    st.sampled_from([(40, 90), (90, 40), (120, 110), (30, 7)]),
    st.integers(1, 6),
    st.sampled_from([1e-100, 1e-3, 1e100]),
    st.integers(0, 99),
)
def test_shapes_units_and_sample_order_do_not_matter(shape, n_pcs, unit, seed):
    x, y = decaying(shape[0], (shape[1], 8), seed)
    order = np.random.default_rng(seed).permutation(len(x))
    found = on("large", xcca.cca, (x[order] + 30) * unit, y[order], n_pcs={"x": n_pcs})
    assert_close(found.correlation, literal_cca(x, y, n_pcs=(n_pcs, None))[0], 1e-7)


@pytest.mark.parametrize("layout", [np.asarray, by_time])
def test_a_set_of_lower_rank_keeps_that_rank(layout):
    x, y = decaying()
    x = x[:, :4] @ x[:4]
    found = on("large", xcca.cca, layout(x), y, n_pcs=6)
    assert found.x_n_pcs == 4
    assert_close(found.correlation, literal_cca(x, y, n_pcs=(4, 6))[0], 1e-7)


def test_chunks_by_time_are_read_where_they_are(copies):
    (x, y), counter = decaying(), Reads()
    grid = xr.DataArray(counter(x.reshape(N, 13, 20), (40, -1, -1)), dims=("time", "lat", "lon"))
    result = on("large", xcca.cca, grid, xr.DataArray(y, dims=("time", "cell")), n_pcs=6, dim="time")
    assert not copies and max(counter.seen) <= 14
    assert_close(xcca.transform(result, x=grid).x_scores, result.x_scores, 1e-6)


def test_a_slow_source_is_copied_once_if_there_is_room(copies, monkeypatch, tmp_path):
    (x, y), counter = decaying(), Reads()
    expected = on("large", xcca.cca, by_time(x), y, n_pcs=6)
    monkeypatch.setattr(scratch, "SLOW_BYTES_PER_SECOND", np.inf)
    assert_same_fit(on("large", xcca.cca, by_time(x, counter), y, n_pcs=6), expected, 1e-12)
    assert copies == ["Copying"] and counter.seen == {1, 3}
    (tmp_path / "file").touch()
    with dask.config.set({"temporary-directory": str(tmp_path / "file" / "folder")}):
        assert_same_fit(on("large", xcca.cca, by_time(x), y, n_pcs=6), expected, 1e-12)


def test_whole_columns_can_still_be_read_after_an_iteration_on_rows(copies):
    x, y = decaying()
    x, y = x[:, :8] @ x[:8], y[:, :3]
    options = {"n_pcs": {"x": 3}, "n_resamples": 50, "n_modes": 1}
    found = on("large", xcca.bootstrap, by_time(x), y, **options)
    assert copies == ["Rechunking"]
    assert_close(found.x_loadings_lower, on("wide", xcca.bootstrap, x, y, **options).x_loadings_lower, 1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: np.where(x > 5, np.inf, x), "infinite"),
        (lambda x: x * 1e200, "too large"),
        (np.ones_like, "Nothing in x"),
    ],
)
def test_bad_values_are_refused_when_read_in_rows(change, message):
    x, y = decaying()
    with pytest.raises(xcca.InputError, match=message):
        on("large", xcca.cca, by_time(change(x)), y, n_pcs=3)


def test_an_iteration_that_is_cut_short_warns(monkeypatch):
    monkeypatch.setattr(large, "MOST_STEPS", 4)
    with pytest.warns(xcca.XccaWarning, match=r"components of x may be off by"):
        on("large", xcca.cca, *related(300, (400, 3)), n_pcs={"x": 8})


def test_units_that_hide_components_get_a_warning():
    x, y = decaying()
    x[:, 0] *= 1e10
    with pytest.warns(xcca.XccaWarning, match="standardize=True"):
        on("large", xcca.cca, x, y, n_pcs=3)


@pytest.fixture
def slow_exact_routes(monkeypatch):
    """An exact route is taken to last as long as 20 steps."""
    monkeypatch.setattr(choice, "cross_product_seconds", lambda *_: 20)
    monkeypatch.setattr(choice, "krylov_step_seconds", lambda *_, **__: 1)


def test_auto_iterates_to_save_time_but_never_under_resampling(slow_exact_routes):
    x, y = decaying()
    assert xcca.cca(x, y, n_pcs=6).attrs["route"] == "large"
    assert xcca.cca(x, y, n_pcs=0.5).attrs["route"] == "wide"
    assert xcca.cca_cv(x, y, n_pcs=[6], cv=3).attrs["route"] == "wide"
    assert xcca.bootstrap(x, y, n_pcs=3, n_resamples=50, n_modes=1).attrs["route"] == "wide"


def test_auto_falls_back_on_a_flat_spectrum(slow_exact_routes):
    x, y = related(700, (900, 3))
    result = xcca.cca(x, y, n_pcs={"x": 5})
    assert result.attrs["route"] == "wide"
    assert_close(result.correlation, literal_cca(x, y, n_pcs=(5, None))[0])


def test_folds_that_memory_forces_onto_the_large_route_get_a_warning():
    with dask.config.set({"xcca.memory-limit": "1MB"}), pytest.warns(xcca.XccaWarning, match="too high"):
        assert xcca.cca_cv(*decaying(), n_pcs=[3], cv=3).attrs["route"] == "large"


def test_a_wide_set_without_n_pcs_goes_through_its_gram_matrix():
    x, y = decaying()
    options = {"n_pcs": {"x": 5}, "ridge": {"y": 1}}
    with route("wide"):
        exact = xcca.cca(x, y, **options)
    assert_same_fit(on("large", xcca.cca, x, y, **options), exact, 1e-6)
