"""Labels, reads, refusals and warnings of `cross_validate`, and what it finds in noise."""

import json
import warnings

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from helpers import Reads, assert_close, assert_same_fit, field, related, route, with_gaps
from refitting import assert_equals_refits, contiguous, refitted
from sklearn.model_selection import TimeSeriesSplit

import xcca

GRID = {"method": "cca_cv", "ridge": [0.1, 1, 10], "n_modes": 1}
edge_is_fine = pytest.mark.filterwarnings("ignore:.*upper edge of its grid")


@edge_is_fine
def test_the_nested_correlation_of_noise_averages_zero():
    rng = np.random.default_rng(0)
    results = [xcca.cross_validate(*rng.normal(size=(2, 50, 8)), cv=4, **GRID) for _ in range(40)]
    nested, best = (
        [result[name].item() for result in results] for name in ("held_out_correlation", "best_cv_score")
    )
    assert abs(np.mean(nested)) < 2.5 * np.std(nested) / np.sqrt(len(nested))
    assert np.mean(best) > np.mean(nested) + 0.04


def test_anomalies_of_noise_have_no_skill():
    """A held-out anomaly is minus the sum of the others of its month, which a wide fit could exploit."""
    sets = np.random.default_rng(0).normal(size=(2, 4, 12, 300))
    x, y = (sets - sets.mean(axis=1, keepdims=True)).reshape(2, 48, 300)
    result = xcca.cross_validate(x, y, ridge=1, n_modes=30, cv=12, keep_predictions=True)
    assert result.skill < 0.01 and abs(result.y_skill_correlation.mean()) < 0.05
    assert_close(result.y_error_std, np.sqrt(np.square(result.y_held_out.values - y).mean(axis=0)))


@edge_is_fine
def test_auto_is_leave_one_out_unless_the_method_tunes():
    x, y = related(30)
    assert xcca.cross_validate(x, y).sizes["fold"] == 30
    result = xcca.cross_validate(x, y, **GRID)
    assert result.attrs["n_folds"] == 10 and result.attrs["method"] == "cross_validate"
    assert_same_fit(result[list(tuned := xcca.cca_cv(x, y, ridge=GRID["ridge"], n_modes=1, cv=10))], tuned)
    parameters = json.loads(result.attrs["parameters"])
    assert (parameters["method"], parameters["ridge"], parameters["via"]) == (
        "cca_cv",
        GRID["ridge"],
        "regression",
    )


def test_the_pooled_correlation_is_the_score_of_cca_cv():
    x, y = related(40)
    folding = {"cv": 4, "gap": 1, "shuffle": True, "seed": 3}
    result = xcca.cross_validate(x, y, ridge=2, **folding)
    assert_close(result.held_out_correlation[0], xcca.cca_cv(x, y, ridge=[2], **folding).best_cv_score)
    assert_close(
        result.skill, xcca.cca_cv(x, y, ridge=[2], n_modes=3, score="skill", **folding).best_cv_score
    )


def test_groups_stay_whole():
    x, y = related(40)
    groups = np.random.default_rng(0).integers(0, 9, 40)
    folds = xcca.cross_validate(x, y, cv=3, groups=groups).held_out_fold.values
    assert set(folds) == {1, 2, 3} and len(set(zip(groups, folds, strict=True))) == len(set(groups))


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("n", [14, 900])
def test_fields_with_masks_weights_and_missing_samples(n, lazy):
    """Each variable of a Dataset gets its maps, and skill is weighted as the fit is."""
    x, y = field(n, 2, 2), xr.Dataset({"a": field(n, 3, 5, 1), "b": field(n, 3, 5, 2).isel(lon=0, drop=True)})
    y["a"][:, 0, 0], y["a"][:, 0, 1], x[3] = np.nan, 7.0, np.nan
    given = (x.chunk(time=n // 3, lat=1), y.chunk(time=n // 2, lon=2)) if lazy else (x, y)
    options = {"dim": "time", "n_pcs": 2, "feature_weights": "coslat", "cv": 2}
    result = xcca.cross_validate(*given, **options, keep_predictions=True)
    assert (result.y_held_out_a.chunks is not None) == lazy
    assert (result.x_held_out_scores.chunks is not None) == (lazy and n > 100)
    assert result.y_skill_a.dims == ("y_lat", "y_lon") and result.y_error_std_b.attrs["units"] == "K"
    found, kept = xcca.select(result.compute(), "y"), y.drop_isel(time=3)
    assert found.held_out_a[3].isnull().all() and result.held_out_fold[3] == 0
    assert found.skill_a[0, :2].isnull().all() and (found.held_out_a[4:, 0, 1] == 7).all()
    assert_close(found.error_std_a[0, :2], [np.nan, 0])
    errors = anomalies = 0
    for name, values in kept.items():
        is_first = values.time < y.time[n // 2]
        means = xr.where(is_first, values[~is_first].mean("time"), values[is_first].mean("time"))
        squares, weights = np.square(values - found[f"held_out_{name}"]), np.cos(np.deg2rad(y.lat))
        assert_close(found[f"error_std_{name}"], np.sqrt(squares.mean("time")))
        errors, anomalies = (
            errors + (squares * weights).sum(),
            anomalies + (np.square(values - means) * weights).sum(),
        )
    assert_close(result.skill, 1 - errors / anomalies)


@pytest.mark.parametrize("name", ["tall", "wide"])
def test_a_feature_that_only_one_fold_holds_is_not_predicted_there(name):
    x, y = related(900 if name == "tall" else 30, (4, 3))
    third = len(y) // 3
    y[third:, 0] = np.nan
    with route(name):
        result = xcca.cross_validate(x, y, cv=3, ridge=1, n_modes=1, missing="mean", keep_predictions=True)
    assert result.y_held_out[:third, 0].isnull().all() and result.y_held_out[third:].notnull().all()
    assert result.y_skill.isnull().values.tolist() == [True, False, False]


def test_the_large_route_scores_all_of_y():
    rng = np.random.default_rng(0)
    signals = rng.normal(size=(80, 2)) * [8, 5]
    x, y = (signals @ rng.normal(size=(2, 150)) + 5 * rng.normal(size=(80, 150)) for _ in range(2))
    exact = xcca.cross_validate(x, y, n_pcs=2, cv=4)
    with route("large"):
        large = xcca.cross_validate(x, y, n_pcs=2, cv=4)
    assert large.attrs["route"] == "large"
    assert_close(large.skill, exact.skill, 0.01)
    assert_close(large.y_skill, exact.y_skill, 0.02)


@edge_is_fine
def test_a_search_keeps_its_scale_when_the_fit_is_read_again():
    """The best cell leaves a collinear set unpenalized, so the final fit standardizes it."""
    x, y = related(60, (4, 3))
    x = np.column_stack([x, x[:, 0] + x[:, 1]]) * [1, 1, 0.001, 1, 5]
    options, splits = {"ridge": {"x": [0, 1e-7, 3], "y": [0.1]}, "n_modes": 2}, contiguous(60, 4)
    y[:, 0] += 2e4 * x[:, 2]
    result = xcca.cross_validate(x, y, method="cca_cv", cv=splits, keep_predictions=True, **options)
    assert result.x_ridge == 0
    assert_equals_refits(result, refitted(x, y, splits, "cca_cv", result, "regression", True, **options)[1])


@edge_is_fine
@pytest.mark.parametrize(
    ("shape", "gappy", "x_reads", "y_reads"),
    [((2000, 6), False, 1, 1), ((2000, 6), True, 2, 2), ((20, 200), False, 2, 3)],
)
def test_values_for_features_cost_at_most_one_more_read(shape, gappy, x_reads, y_reads):
    x, y = related(shape[0], shape[1:] * 2)
    reads, chunks = [Reads(), Reads()], (500, 50)
    sets = reads[0](x, chunks), reads[1](with_gaps(y) if gappy else y, chunks)
    xcca.cross_validate(*sets, cv=4, missing="mean", keep_predictions=True, **GRID)
    assert [each.seen for each in reads] == [{x_reads}, {y_reads}]


@edge_is_fine
@pytest.mark.parametrize("shape", [(1500, 6), (20, 200)])
def test_a_cluster_gives_the_same(client, shape, monkeypatch):
    x, y = related(shape[0], shape[1:] * 2)
    y, options = with_gaps(y), {"cv": 4, "missing": "mean", "keep_predictions": True, **GRID}
    with dask.config.set(scheduler="synchronous"):
        expected = xcca.cross_validate(x, y, **options)
    monkeypatch.setattr("xcca.validation.cross_validate.held_out_fit_seconds", lambda *_, **__: 10)
    result = xcca.cross_validate(*(da.from_array(table, (400, 50)) for table in (x, y)), **options)
    assert_same_fit(result.compute(), expected)


def test_progress_is_shown(monkeypatch, capsys):
    monkeypatch.setattr("xcca.engine.progress._QUIET_SECONDS", 0)
    with dask.config.set({"xcca.progress": True}):
        xcca.cross_validate(*related(60))
    assert "Validating" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "rcca"}, "Did you mean 'cca'"),
        ({"ridge": -1}, "ridge"),
        ({"solver": None}, "has no option 'solver'"),
        ({"via": "mode"}, "Did you mean 'modes'"),
        ({"keep_predictions": "yes"}, "not a flag"),
        ({"cv": 1}, "cv=1"),
        ({"missing": "drop"}, "missing="),
        ({"method": "cca_cv", "cv": 2}, "Use 3 folds or more"),
        ({"method": "cca_cv", "cv": TimeSeriesSplit(3)}, "Use 3 folds or more"),
        ({"method": "multiset_cca"}, "takes a mapping of sets"),
        ({"method": "sparse_cca", "solver": xcca.solvers.Ridge(1), "center": False}, "center cannot"),
        ({"method": "sparse_cca", "solver": xcca.solvers.Ridge(1), "partial": xr.Dataset()}, "have seen"),
    ],
)
def test_bad_options_are_refused_before_any_read(options, message):
    reads = Reads()
    with pytest.raises(xcca.InputError, match=message):
        xcca.cross_validate(*(reads(table, 10) for table in related(30)), **options)
    assert not reads.seen


def test_a_mapping_of_sets_has_no_predictions():
    sets = dict(zip("abc", related(30, (3, 3, 3)), strict=True))
    with pytest.raises(xcca.InputError, match="multiset_cca"):
        xcca.cross_validate(sets)
    with pytest.raises(xcca.InputError, match="no such roles"):
        xcca.cross_validate(sets, method="multiset_cca", keep_predictions=True)


def test_forward_splits_leave_the_first_samples_untested():
    x, y = related(40)
    result = xcca.cross_validate(x, y, cv=TimeSeriesSplit(2, test_size=5), keep_predictions=True)
    assert result.held_out_fold.values.tolist() == [0] * 30 + [1] * 5 + [2] * 5
    assert_equals_refits(
        result, refitted(x, y, list(TimeSeriesSplit(2, test_size=5).split(x)), "cca", result)[1]
    )


def test_a_fold_that_cannot_be_solved_is_named():
    with pytest.raises(xcca.InputError, match=r"Fold 1 of 2, which trains on 10 samples.*rank 9"):
        xcca.cross_validate(*related(20, (12, 2)), cv=2)


def test_a_fold_without_samples():
    x, y = related(20, (2, 2))
    x[:2] = np.nan
    result = xcca.cross_validate(x, y, cv=10)
    assert result.fold_n_modes.values.tolist() == [0] + [2] * 9 and result.fold_correlation[0].isnull().all()
    with pytest.raises(xcca.InputError, match="Fold 1 of 1 has too few samples"):
        xcca.cross_validate(x, y, cv=[(np.arange(4), np.arange(4, 20))])


@pytest.mark.parametrize(
    ("n_modes", "message"), [(None, "2 modes where all samples give 3"), (3, "allow only 2")]
)
def test_a_fold_with_fewer_modes_warns(n_modes, message):
    x, y = related(40)
    y[10:, 0] = 0
    with pytest.warns(xcca.XccaWarning, match=rf"In 1 of the 4 folds \(1\).*{message}") as caught:
        result = xcca.cross_validate(x, y, cv=4, n_modes=n_modes)
    assert len(caught) == 1 and result.fold_n_modes.values.tolist() == [2, 3, 3, 3]
    assert result.x_held_out_scores[:10, 2].isnull().all() and result.held_out_correlation.notnull().all()


def test_modes_beyond_every_training_set_are_nan():
    with warnings.catch_warnings(action="error"):
        result = xcca.cross_validate(*related(12, (30, 30)), ridge=1, cv=4)
    assert result.held_out_correlation.isnull().values.tolist() == [False] * 8 + [True] * 3


def test_the_result_is_a_fit_that_can_be_stored(tmp_path):
    x, y = related(40)
    result = xcca.cross_validate(x, y, method="pls", n_projections=2, cv=4, keep_predictions=True)
    xcca.save(result, tmp_path / "a.zarr")
    loaded = xcca.load(tmp_path / "a.zarr")
    xr.testing.assert_identical(loaded.compute(), result)
    assert_close(xcca.forecast(loaded, x=x)["mean"], xcca.predict(xcca.pls(x, y, n_projections=2), x=x))
    with pytest.raises(xcca.InputError, match="chosen x_n_projections"):
        xcca.predict(result.sel(projections=1), x=x)
