from fractions import Fraction

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import (
    Reads,
    assert_close,
    assert_same_fit,
    field,
    literal_cca,
    reference,
    related,
    route,
    uneven,
    with_gaps,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.model_selection import KFold

import xcca
from xcca.methods.seeded.krylov import krylov_steps

ROUTES = pytest.mark.parametrize("name", ["tall", "wide"])


def literal_reduction(table, seed, count):
    covariance = np.cov(table.T)
    powers = np.hstack([np.linalg.matrix_power(covariance, u) @ seed for u in range(count)])
    space = np.linalg.qr(powers)[0]
    return space @ np.linalg.solve(space.T @ covariance @ space, space.T @ seed)


def literal_seeds(x, y, n_seeds):
    """With no count, the seed of x alone."""
    cross = (x - x.mean(axis=0)).T @ y / (len(x) - 1)
    if n_seeds is None:
        return [cross, None]
    left, _, right = np.linalg.svd(cross)
    return [left[:, :n_seeds], right[:n_seeds].T]


def literal_seeded(x, y, n_seeds, counts):
    """Correlations, weights and reductions, straight from the definition."""
    matrices = [
        np.eye(table.shape[1]) if seed is None else literal_reduction(table, seed, count)
        for table, seed, count in zip((x, y), literal_seeds(x, y, n_seeds), counts, strict=True)
    ]
    values, a, b = literal_cca(x @ matrices[0], y @ matrices[1])
    return values, [matrices[0] @ a, matrices[1] @ b], matrices


def assert_close_but_for_signs(actual, expected):
    assert_close(actual * np.sign((actual.values * expected).sum(axis=0)), expected, 1e-8)


@pytest.fixture(scope="module")
def cookie(shared):
    nir, constituents = (
        pd.read_csv(shared / "data" / "cookie" / f"{name}.csv", index_col=0).drop([23, 61])
        for name in ("nir", "constituents")
    )
    return nir[[str(length) for length in range(1380, 2401, 4)]], constituents


@pytest.fixture(scope="module")
def mice(shared):
    return [pd.read_csv(shared / "data" / "nutrimouse" / f"{n}.csv", index_col=0) for n in ("gene", "lipid")]


@pytest.mark.parametrize("name", ["x", "y"])
def test_cookie_as_in_r(shared, cookie, name):
    result = xcca.seeded_cca(*cookie[:: 1 if name == "x" else -1], reduce="larger", compat="R")
    assert result[f"{name}_n_projections"] == 3
    assert result.attrs[f"{name}_decided_by"] == "rule"
    assert_close(result.correlation, reference(shared, "cookie")["seeded_compat"]["correlation"], 1e-5)


def test_r_warns_at_the_cap(cookie):
    with pytest.warns(xcca.XccaWarning, match="max_projections=2"):
        result = xcca.seeded_cca(*cookie, reduce="larger", max_projections=2, compat="R")
    assert (result.x_n_projections, result.attrs["x_decided_by"]) == (2, "cap")


def test_cookie_is_decided_by_cross_validation(cookie):
    result = xcca.seeded_cca(*cookie, reduce="larger")
    assert result.attrs["x_decided_by"] == "cv"
    assert result.x_increment.min() > 0.01
    assert result.x_n_projections == result.cv_score.idxmax("x_projections")


def test_nutrimouse_as_in_r(shared, mice):
    expected = reference(shared, "nutrimouse")["seeded_standardized_compat"]
    result = xcca.seeded_cca(*mice, standardize=True, compat="R")
    for name, values in expected.items():
        actual = result[name][: len(values)] if isinstance(values, list) else result[name]
        # R's increments carry the rounding of its pseudo-inverse.
        assert_close(actual, values, 1e-3 if "increment" in name else 1e-6)


@pytest.mark.parametrize("unit", [1, 100])
def test_nutrimouse_in_any_unit(shared, mice, unit):
    expected = reference(shared, "nutrimouse")["seeded_standardized_3_seeds_7_and_6_projections"]
    x, y = (unit * table / table.std() for table in mice)
    result = xcca.seeded_cca(x, y, n_seeds=3, n_projections={"x": 7, "y": 6})
    assert_close(result.correlation, expected["correlation"])


@ROUTES
def test_both_sets_follow_the_definition(name):
    x, y = related(30, (40, 12))
    values, weights, matrices = literal_seeded(x, y, 2, (3, 2))
    with route(name):
        result = xcca.seeded_cca(uneven(x), uneven(y), n_seeds=2, n_projections={"x": 3, "y": 2})
    assert result.attrs["route"] == name
    assert_close(result.correlation, values)
    assert_close(result.cumulative_correlation, values.cumsum() / values.sum())
    for own, table, seed, a, m in zip("xy", (x, y), literal_seeds(x, y, 2), weights, matrices, strict=True):
        assert_close_but_for_signs(result[f"{own}_weights"], a)
        assert_close_but_for_signs(result[f"{own}_reduction"], m)
        steps = np.diff([literal_reduction(table, seed, u) for u in range(1, 5)], axis=0)
        assert_close(
            result[f"{own}_increment"][:3], [30 * np.trace(d.T @ np.cov(table.T) @ d) for d in steps]
        )


@ROUTES
def test_one_set_follows_the_definition(name):
    x, y = related(30, (40, 3))
    values, weights, matrices = literal_seeded(x / x.std(0, ddof=1), y / y.std(0, ddof=1), None, (2, 0))
    with route(name):
        result = xcca.seeded_cca(x, y, reduce="x", n_projections=2, standardize=True)
        swapped = xcca.seeded_cca(y, x, reduce="larger", n_projections=2, standardize=True)
    assert_close(result.correlation, values)
    assert_close_but_for_signs(result.x_weights, weights[0] / x.std(0, ddof=1)[:, None])
    assert_close(result.x_reduction, matrices[0] / x.std(0, ddof=1)[:, None])
    assert_close(swapped.y_reduction, result.x_reduction)
    assert "y_n_projections" not in result


def test_krylov_steps_agree_with_exact_arithmetic_across_24_orders_of_variance():
    deviations = np.array([1e6, 5e5, 3, 2, 1, 3e-6, 2e-6, 1e-6])
    directions = np.linalg.qr(np.random.default_rng(0).normal(size=(8, 2)))[0]
    exact = np.vectorize(Fraction, otypes=[object])
    spectrum, target = exact(deviations)[:, None] ** 2, exact(directions)
    basis, steps = [], list(krylov_steps(deviations, directions))
    for power, step in enumerate(steps, 1):
        for column in (spectrum**power * target).T:
            basis.append(column - sum(q * (q @ column) / (q @ q) for q in basis))
        assert_close(step, sum(np.outer(q, q @ target) / (q @ q) for q in basis[-2:]), 1e-12)
    assert len(steps) == 4


def test_seeds_and_the_rule():
    x, y = related(30, (40, 12))
    squares = np.linalg.svd(literal_seeds(x, y, None)[0], compute_uv=False) ** 2
    shares = squares.cumsum() / squares.sum()
    for cut, count in [(shares[0], 1), (shares[1] + 1e-6, 3), (1, 12)]:
        assert xcca.seeded_cca(x, y, cut=cut, n_projections=1).n_seeds == count
    result = xcca.seeded_cca(x, y, n_seeds=2, tol=0.02)
    assert_close(result.seed_fraction, shares)
    for name in "xy":
        assert result.attrs[f"{name}_decided_by"] == "rule"
        assert result[f"{name}_n_projections"] == (result[f"{name}_increment"] < 0.02).idxmax()


@ROUTES
def test_cross_validation_refits_everything_in_each_fold(name):
    x, y, confounds = related(30, (35, 12, 2))
    design, sums = np.column_stack([np.ones(30), confounds]), np.zeros((3, 3, 3))
    for training, testing in KFold(4).split(x):
        rx, ry = (t - design @ np.linalg.lstsq(design[training], t[training])[0] for t in (x, y))
        for i, j in np.ndindex(3, 3):
            a, b = literal_seeded(rx[training], ry[training], 2, (i + 1, j + 1))[1]
            u, v = rx[testing] @ a[:, 0], ry[testing] @ b[:, 0]
            sums[:, i, j] += u @ v, u @ u, v @ v
    expected = sums[0] / np.sqrt(sums[1] * sums[2])
    options = {"n_seeds": 2, "max_projections": 3, "cv": 4, "confounds": confounds}
    with route(name):
        result = xcca.seeded_cca(x, y, n_projections="cv", **options)
        only_y = xcca.seeded_cca(x, y, n_projections={"x": 2}, tol=0, **options)
    assert_close(result.cv_score, expected)
    assert expected[result.x_n_projections.item() - 1, result.y_n_projections.item() - 1] == expected.max()
    assert only_y.cv_score.dims == ("y_projections",)
    assert_close(only_y.cv_score, expected[1])
    assert (only_y.attrs["x_decided_by"], only_y.attrs["y_decided_by"]) == ("given", "cv")


def test_an_exhausted_space_gives_classical_cca():
    x, y = related(40, (7, 3))
    result = xcca.seeded_cca(x, y, reduce="larger", n_projections=50)
    assert_close(result.x_weights, xcca.cca(x, y).x_weights)
    assert (result.x_increment[2:] == 0).all()
    searched = xcca.seeded_cca(x, y, reduce="larger", n_projections="cv", cv=4)
    assert searched.x_n_projections <= 3
    assert (searched.cv_score[2:] == searched.cv_score[2]).all()


@pytest.mark.parametrize("reduce", ["both", "x"])
def test_a_set_against_itself_and_repeated_columns(reduce):
    x, y = related(40, (7, 3))
    assert_close(xcca.seeded_cca(x, x, reduce=reduce).correlation.min(), 1)
    once, twice = (xcca.seeded_cca(x, own, reduce=reduce, n_projections=2) for own in (y, np.tile(y, 2)))
    assert_close(twice.correlation, once.correlation)


def test_a_set_that_is_constant_in_one_training_fold():
    x, y = related(20, (6, 1))
    y[5:] = 1
    with pytest.raises(xcca.InputError, match="no count can be scored"):
        xcca.seeded_cca(x, y, reduce="x", n_projections="cv", cv=4)
    with pytest.warns(xcca.XccaWarning, match="can score no count"):
        assert xcca.seeded_cca(x, y, reduce="x", tol=0, cv=4).attrs["x_decided_by"] == "cap"


def test_fits_that_must_be_perfect_are_refused_or_flagged():
    x, y = related(12, (30, 20))
    with pytest.raises(xcca.InputError, match=r"y has rank 11.*reduce='both'"):
        xcca.seeded_cca(x, y, reduce="larger")
    with pytest.warns(xcca.XccaWarning, match="3 correlations are 1"):
        xcca.seeded_cca(x, y, n_seeds=7, n_projections=1)
    with pytest.warns(xcca.XccaWarning, match="nothing to add"):
        xcca.seeded_cca(x, y[:, :4], reduce="larger", tol=1e-9)
    with pytest.warns(xcca.XccaWarning, match="has rank 2"):
        assert xcca.seeded_cca(x, np.tile(y[:, :2], 2), n_seeds=3, n_projections=1).sizes["mode"] == 2
    with pytest.raises(xcca.InputError, match="no seed"):
        xcca.seeded_cca([1, 1, -1, -1], [1, -1, 1, -1])


@settings(max_examples=12, derandomize=True, deadline=None)
@given(
    st.integers(0, 99),
    st.sampled_from(["tall", "wide"]),
    st.sampled_from([1e-150, 1e-3, 1e6, 1e150]),
    st.booleans(),
)
def test_chunks_order_offsets_and_units_change_nothing(seed, name, unit, both):
    x, y = related(24, (30, 4), seed)
    options = {"n_projections": 3, **({"n_seeds": 2} if both else {"reduce": "x"})}
    order = np.random.default_rng(seed).permutation(24)
    with route(name):
        changed = xcca.seeded_cca(*(uneven((t[order] + 100) * unit, seed) for t in (x, y)), **options)
    plain = xcca.seeded_cca(x, y, **options)
    assert_close(changed.x_scores, plain.x_scores[order], 1e-8)
    assert_close(changed.y_weights * unit, plain.y_weights, 1e-8)
    assert_close(changed.x_reduction * (unit**2 if both else 1), plain.x_reduction, 1e-8)


def test_one_feature_in_a_huge_unit_leaves_the_other_seeds_intact():
    x, y = related(80, (30, 30))
    units = [np.r_[size, np.ones(29)] for size in (1e8, 1e12)]
    large, huge = (xcca.seeded_cca(x * unit, y * unit, n_seeds=3, n_projections=2) for unit in units)
    assert_close(huge.correlation, large.correlation, 1e-6)


@pytest.mark.parametrize("missing", ["mean", "drop_samples", "drop_features"])
def test_routes_agree_with_gaps(missing):
    x, y = related(40, (20, 8))
    x[:, :3] = with_gaps(x[:, :3], 0.05)
    results = []
    for name in ("tall", "wide"):
        with route(name):
            results.append(xcca.seeded_cca(x, y, n_seeds=2, n_projections="cv", cv=4, missing=missing))
    assert_same_fit(*results, 1e-7)


@pytest.mark.parametrize("reduce", ["both", "larger"])
def test_fields_are_saved_and_applied(tmp_path, reduce):
    x = xr.Dataset({"sst": field(), "wind": field(seed=1)}).chunk(lat=2)
    x["sst"] = x.sst.where(x.lon > 0)
    y = field(n_lat=2, n_lon=2, seed=2, name="rain")
    options = {"dim": "time", "feature_weights": "coslat", "standardize": True}
    result = xcca.seeded_cca(x, y, reduce=reduce, n_projections=2, **options)
    assert result.x_reduction_sst.isel(x_lon=0).isnull().all()
    assert result.x_reduction_wind.notnull().all()
    xcca.save(result, tmp_path / "fit.zarr")
    loaded = xcca.load(tmp_path / "fit.zarr")
    xr.testing.assert_identical(loaded.compute(), result.compute())
    assert_close(xcca.transform(loaded, x=x).x_scores, result.x_scores)
    design = np.column_stack([np.ones(30), result.x_scores])
    expected = design @ np.linalg.lstsq(design, y.values.reshape(30, -1))[0]
    assert_close(xcca.predict(loaded, x=x), expected.reshape(y.shape))
    assert xcca.select(loaded, "x").reduction_wind.dims[:2] == ("lat", "lon")


@pytest.mark.parametrize(("n", "widths", "count"), [(3000, (6, 5), 1), (20, (60, 50), 2)])
def test_cross_validation_costs_no_read(n, widths, count):
    reads = Reads()
    x, y = (reads(table, (1000, 20)) for table in related(n, widths))
    assert "cv_score" in xcca.seeded_cca(x, y, n_seeds=2, n_projections="cv", cv=4)
    assert reads.seen == {count}


def test_wide_sets_fit_in_less_memory_than_their_cross_covariance():
    x, y = related(20, (3000, 2000))
    with dask.config.set({"xcca.memory-limit": "1MB"}):
        assert xcca.seeded_cca(x, y).attrs["route"] == "wide"
        with pytest.raises(xcca.InputError, match="Keep fewer seeds"):
            xcca.seeded_cca(x, y, n_seeds=9)


def test_a_cluster_gives_the_same_fits():
    distributed = pytest.importorskip("distributed")
    x, y = related(110, (150, 4))

    def fits():
        options = {"n_projections": "cv", "cv": 40, "max_projections": 3}
        return [
            xcca.seeded_cca(uneven(x), uneven(y), **options).compute(),
            xcca.pls(uneven(x), uneven(y), **options).compute(),
            xcca.ols(uneven(x[:, :5]), uneven(y)).compute(),
        ]

    local = fits()
    cluster = distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, distributed.Client(cluster):
        for first, second in zip(local, fits(), strict=True):
            assert_same_fit(first, second)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reduce": "large"}, "Did you mean 'larger'"),
        ({"n_seeds": 0}, "n_seeds=0"),
        ({"n_seeds": 4}, "n_seeds=4 is too many"),
        ({"n_seeds": 2, "reduce": "x"}, "n_seeds cannot go with"),
        ({"cut": 0}, "cut=0"),
        ({"cut": 90}, "cut=90"),
        ({"n_projections": 0}, "n_projections=0"),
        ({"n_projections": 2.5}, "n_projections=2.5"),
        ({"n_projections": "CV"}, "Did you mean 'cv'"),
        ({"n_projections": (2, 3)}, "mapping"),
        ({"n_projections": {"y": 2}, "reduce": "x"}, "not reduced"),
        ({"max_projections": 10**9}, "max_projections=1000000000 is too many"),
        ({"tol": float("nan")}, "tol=nan"),
        ({"cv": 99, "n_projections": 2}, "99 folds"),
        ({"compat": "r"}, "Did you mean 'R'"),
    ],
)
def test_bad_arguments_are_refused_before_any_read(options, message):
    reads = Reads()
    with pytest.raises(xcca.InputError, match=message):
        xcca.seeded_cca(*(reads(table, 10) for table in related(20)), **options)
    assert not reads.seen


@pytest.mark.parametrize("asked", ["cv", "auto"])
def test_each_set_can_have_its_own_cap(asked):
    x, y = related(40, (9, 7))
    result = xcca.seeded_cca(x, y, n_seeds=1, n_projections=asked, tol=0, max_projections={"x": 4, "y": 2})
    wider = xcca.seeded_cca(x, y, n_seeds=1, n_projections="cv", max_projections=4)
    assert_close(result.cv_score, wider.cv_score.sel(y_projections=[1, 2]))
