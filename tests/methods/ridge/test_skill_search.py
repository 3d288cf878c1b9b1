"""The search by skill, against a literal refit of each cell in each fold."""

import numpy as np
import pytest
from helpers import (
    assert_close,
    assert_same_fit,
    literal_cca,
    literal_residuals,
    related,
    route,
    uneven,
    with_gaps,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.model_selection import KFold

import xcca

pytestmark = pytest.mark.filterwarnings("ignore:The best .* upper edge")
ROUTES = pytest.mark.parametrize("name", ["tall", "wide"])
VIAS = pytest.mark.parametrize("via", ["regression", "modes"])


def literal_skill(x, y, ridge, n_pcs, count, via, confounds=None):
    if count > min(each or np.inf for each in n_pcs):
        return np.nan
    design = np.ones((len(x), 1)) if confounds is None else np.column_stack([np.ones(len(x)), confounds])
    errors = np.zeros(2)
    for training, testing in KFold(4).split(x):
        rx, ry = (literal_residuals(table, design, training, testing) for table in (x, y))
        _, a, b = literal_cca(rx[training], ry[training], ridge, n_pcs)
        u, v = rx[training] @ a[:, :count], ry[training] @ b[:, :count]
        if via == "regression":
            coefficients = np.linalg.lstsq(u, ry[training])[0]
        else:
            slopes = (u * v).sum(axis=0) / (u * u).sum(axis=0)
            coefficients = slopes[:, None] * np.linalg.lstsq(v, ry[training])[0]
        predicted = rx[testing] @ a[:, :count] @ coefficients
        errors += np.square(ry[testing] - predicted).sum(), np.square(ry[testing]).sum()
    return 1 - errors[0] / errors[1]


def assert_cells_are_literal(result, x, y, via, confounds=None):
    for cell in result.cv_score.stack(cell=[...]):
        at = {dim: cell[dim].item() for dim in result.cv_score.dims}
        ridge, n_pcs = ([at.get(f"{name}_{grid}_grid") for name in "xy"] for grid in ("ridge", "n_pcs"))
        count = at.get("n_modes_grid", result.attrs["n_modes"])
        assert_close(
            np.nan_to_num(cell, nan=9),
            np.nan_to_num(literal_skill(x, y, ridge, n_pcs, count, via, confounds), nan=9),
        )


@ROUTES
@VIAS
@pytest.mark.parametrize("widths", [(7, 5), (5, 40)])
def test_every_cell_equals_a_refit(name, via, widths):
    x, y = related(30, widths)
    grids = {"ridge": {"x": [0, 2], "y": [0.5]}, "n_pcs": {"x": [2, 5], "y": [1, 4]}, "n_modes": [3, 1, 2]}
    with route(name):
        result = xcca.cca_cv(uneven(x), uneven(y, 1), score="skill", via=via, cv=4, **grids)
    assert result.cv_score.dims[-1] == "n_modes_grid"
    assert_cells_are_literal(result, x, y, via)


@ROUTES
@VIAS
def test_gaps_and_confounds(name, via):
    x, y, confounds = related(32, (6, 3, 2))
    x, y = with_gaps(x), with_gaps(y, seed=1)
    options = {"ridge": [0, 1], "n_modes": 2, "missing": "mean", "confounds": confounds}
    with route(name), pytest.warns(xcca.XccaWarning, match="each gap in y"):
        result = xcca.cca_cv(x, y, score="skill", via=via, cv=4, **options)
    assert result.cv_score.dims == ("x_ridge_grid", "y_ridge_grid")
    assert_cells_are_literal(result, x, y, via, confounds)


@ROUTES
@pytest.mark.parametrize("standardize", [False, True])
def test_an_unpenalized_y_is_scored_on_its_working_scale(name, standardize):
    x, y = related(900 if name == "tall" else 30)
    y, weights = y * [1, 5, 0.2], np.array([1, 0.1, 4])
    options = {"standardize": {"y": standardize}, "feature_weights": {"y": weights}}
    with route(name) if name == "wide" else pytest.MonkeyPatch.context():
        result = xcca.cca_cv(uneven(x), y, ridge={"x": [1], "y": 0}, score="skill", cv=4, **options)
    assert result.n_modes_grid.values.tolist() == [1, 2, 3]
    assert_cells_are_literal(
        result, x, y * np.sqrt(weights) / (y.std(axis=0) if standardize else 1), "regression"
    )


@pytest.mark.parametrize("n", [100, 3000])
def test_gaps_in_x_and_a_few_in_y_give_no_warning(n, recwarn):
    x, y = related(n)
    y[0, 0] = np.nan
    xcca.cca_cv(uneven(with_gaps(x)), y, ridge=[1], score="skill", cv=3)
    assert not [each for each in recwarn if "gap in y" in str(each.message)]


def test_the_result_is_the_fit_at_the_best_cell(tmp_path):
    x, y = related(40, (30, 6))
    result = xcca.cca_cv(x, y, ridge=[0.1, 3, 100], n_modes=range(1, 9), score="skill", refine=1, cv=5)
    count = result.attrs["n_modes"]
    best = result.cv_score.sel(x_ridge_grid=result.x_ridge, y_ridge_grid=result.y_ridge, n_modes_grid=count)
    assert best == result.best_cv_score == result.cv_score.max()
    assert result.cv_score.sel(n_modes_grid=[7, 8]).isnull().all()
    plain = xcca.cca(x, y, ridge=(result.x_ridge, result.y_ridge), n_modes=count)
    assert_same_fit(plain, result.drop_vars(["cv_score", "best_cv_score"]))
    xcca.save(result, tmp_path / "result.zarr")
    assert xcca.load(tmp_path / "result.zarr").cv_score.equals(result.cv_score)


@VIAS
def test_the_score_is_the_skill_of_cross_validate(via):
    x, y = related(40, (8, 5))
    options = {"n_modes": 2, "via": via, "cv": 5, "standardize": True}
    searched = xcca.cca_cv(x, y, ridge=[0.5], score="skill", **options)
    assert_close(searched.best_cv_score, xcca.cross_validate(x, y, ridge=0.5, **options).skill)


def three_modes(seed, n=5100):
    rng = np.random.default_rng(seed)
    signals = rng.normal(size=(n, 3))
    return [signals @ rng.normal(size=(3, p)) + rng.normal(size=(n, p)) for p in (60, 40)]


@pytest.mark.parametrize("seed", range(2))
def test_three_true_modes_are_worth_as_much_as_knowing_their_number(seed):
    x, y = three_modes(seed)

    def explained(result):
        errors = xcca.predict(result, x=x[100:]).values - y[100:]
        return 1 - np.square(errors).sum() / np.square(y[100:] - y[:100].mean(axis=0)).sum()

    options = {"n_pcs": range(1, 9), "cv": 10}
    searched = explained(xcca.cca_cv(x[:100], y[:100], score="skill", **options))
    assert searched > explained(xcca.cca(x[:100], y[:100], n_pcs=3)) - 0.01
    assert searched > explained(xcca.cca_cv(x[:100], y[:100], n_modes=1, **options)) + 0.1


@settings(max_examples=8)
@given(st.integers(0, 10_000), st.sampled_from(["tall", "wide"]), st.sampled_from(["regression", "modes"]))
def test_chunks_order_offsets_and_units_do_not_change_skill(seed, name, via):
    rng = np.random.default_rng(seed)
    x, y = related(12, (4, 3), seed)
    order, units = rng.permutation(12), 10 ** rng.uniform(-8, 8, 2)
    with route(name):
        moved = [
            uneven((table[order, ::-1] + 100) * unit, seed) for table, unit in zip((x, y), units, strict=True)
        ]
        result = xcca.cca_cv(*moved, score="skill", via=via)
    assert_close(result.cv_score, xcca.cca_cv(x, y, score="skill", via=via).cv_score, 1e-7)


def test_a_best_count_on_the_upper_edge_warns():
    with pytest.warns(xcca.XccaWarning, match="best n_modes, 2, lies on the upper edge"):
        xcca.cca_cv(*three_modes(0, 80), n_pcs=5, ridge=[0], n_modes=[1, 2], score="skill", cv=4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"score": "r2"}, "score="),
        ({"via": "patterns"}, "via="),
        ({"score": "correlation", "n_modes": [1, 2]}, "only score='skill'"),
        ({"n_modes": []}, "not a grid"),
        ({"n_modes": [0, 1]}, "n_modes=0"),
        ({"n_modes": [4, 5]}, "too many"),
        ({"score_modes": 2}, "Give n_modes"),
        ({"compat": "R"}, "its own score"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(xcca.InputError, match=message):
        xcca.cca_cv(*related(20), **{"score": "skill", **options})
