"""Figures are checked by the numbers and the text that they hold, once drawn."""

import io
import itertools
import pickle

import dask.array as da
import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from drawing import drawn, heights, marked, mesh, stipples, tables, ticks, title, words
from helpers import field, related
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal

import xcca
from xcca import plot
from xcca.plot._samples import ScorePlane

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:The best :xcca.XccaWarning")
ODD = ["_first", r"$\bad{$", "costs $1 or $2", "é"]


@pytest.fixture(scope="module")
def fit():
    return xcca.cca(*tables())


def assert_names_apart(ax):
    boxes = [text.get_window_extent() for text in drawn(ax).texts if text.get_visible()]
    assert not any(first.overlaps(second) for first, second in itertools.combinations(boxes, 2))
    assert all(ax.bbox.contains(*corner) for box in boxes for corner in box.get_points())
    return len(boxes)


def test_correlations_joint_and_split():
    x, y = tables()
    result, expected = xcca.correlations(x, y), np.corrcoef(np.hstack([x, y]).T)
    ax = plot.correlations(result)
    assert_allclose(ax.images[0].get_array(), expected)
    assert ax.images[0].get_clim() == (-1, 1)
    assert ticks(ax.yaxis) == [*x.p.values, *y.q.values]
    panels = drawn(plot.correlations(result, split=True)).axes
    for panel, block in zip(panels, [expected[:5, :5], expected[5:, 5:], expected[:5, 5:]], strict=True):
        assert_allclose(panel.images[0].get_array(), block)


def test_correlations_of_datasets_and_grids():
    sst, index = field(n_lat=2, n_lon=2), field(seed=1).mean(["lat", "lon"])
    other = field(n_lat=2, n_lon=2, seed=2).stack(cell=["lat", "lon"])
    ax = plot.correlations(xcca.correlations(xr.Dataset({"sst": sst, "nao": index}), other, dim="time"))
    table = np.column_stack([sst.values.reshape(30, 4), index, other])
    assert_allclose(ax.images[0].get_array(), np.corrcoef(table.T))
    assert ticks(ax.yaxis)[3:6] == ["sst, lat 60, lon 10", "nao", "-60, 0"]


@pytest.mark.parametrize(
    ("grid", "scale"), [([0, 0.01, 0.1, 1, 10], "symlog"), ([0.1, 10, 1], "log"), ([0, 1, 2], "linear")]
)
def test_cv_surface(grid, scale):
    result = xcca.cca_cv(*tables(), ridge={"x": grid, "y": [0.5, 1]}, cv=3)
    ax = drawn(plot.cv(result))
    assert ax.get_xscale() == scale
    assert_allclose(mesh(ax).get_array(), result.cv_score.sortby("x_ridge_grid").T)
    assert_allclose(marked(ax, "*"), [[result.x_ridge, result.y_ridge]])
    edges = mesh(ax).get_coordinates()[0, :, 0]
    assert (edges[:-1] < sorted(grid)).all() and (sorted(grid) < edges[1:]).all()
    assert_allclose(ax.get_xlim(), edges[[0, -1]])


def test_cv_curves_and_slices():
    x, y = tables()
    result = xcca.cca_cv(x, y, ridge={"x": 0.5, "y": [0, 1, 2]}, cv=3)
    assert_allclose(marked(plot.cv(result), "o"), np.c_[[0, 1, 2], result.cv_score[0]])
    assert_allclose(marked(drawn(plot.cv(xcca.cca_cv(x, y, ridge=[0], cv=3))), "*")[:, 0], 0)
    result = xcca.cca_cv(x, y, ridge=[0, 1], n_pcs=[1, 2, 3], cv=3)
    ax = plot.cv(result)
    best = result.cv_score.sel(x_ridge_grid=result.x_ridge, y_ridge_grid=result.y_ridge)
    assert_allclose(mesh(ax).get_array(), best.T)
    assert_allclose(marked(ax, "*"), [[result.x_n_pcs, result.y_n_pcs]])
    assert plot.cv(result.sel(x_n_pcs_grid=2, y_n_pcs_grid=2)).get_xlabel() == "x: ridge penalty"


def test_scree(fit):
    assert_allclose(heights(plot.scree(fit)), fit.correlation)
    shares = fit.correlation.cumsum() / fit.correlation.sum()
    ax = plot.scree(xcca.cca(*tables(), n_modes=2), cumulative=True)
    assert_allclose(marked(ax, "o")[:, 1], shares[:2])
    assert_allclose(ax.lines[-1].get_ydata(), 0.9)
    mca = xcca.mca(*tables())
    assert_allclose(heights(plot.scree(mca)), mca.squared_covariance_fraction)


def test_scree_shows_p_values(fit):
    tested = xcca.permutation_test(*tables(), n_permutations=19)
    assert [text.get_text() for text in plot.scree(tested).texts] == [f"p = {p:.2g}" for p in tested.p_value]
    classical = xcca.significance(fit).p_value
    assert f"p = {classical.sel(test='wilks')[-1]:.2g}" in words(plot.scree(fit.assign(p_value=classical)))


def test_intervals_are_marked():
    x, y = field(), field(seed=1, name="z").isel(lat=0, drop=True)
    result = xcca.bootstrap(x, y, dim="time", n_pcs=2, n_resamples=40, confidence=0.8)
    ax = plot.scree(result)
    ends = np.array(ax.collections[0].get_segments())[..., 1]
    assert_allclose(ends, np.c_[result.correlation_lower, result.correlation_upper])
    assert "80% interval" in words(ax)
    own = xcca.select(result, "x").sel(mode=1)
    clear = ((own.loadings_lower > 0) | (own.loadings_upper < 0)).stack(cell=["lat", "lon"])
    assert 0 < clear.sum() < clear.size
    dots = np.vstack(list(stipples(plot.maps(result, kind="loadings").axes[0]).values()))
    assert {*map(tuple, dots[:, ::-1])} == {*clear.cell.values[clear.values].tolist()} and len(
        dots
    ) == clear.sum()
    assert not stipples(plot.maps(result, kind="cross_loadings").axes[0])
    solid = [bar.get_alpha() == 1 for bar in plot.weights(result, set="x").patches]
    assert_array_equal(solid, clear[np.argsort(-abs((own.weights * own["std"]).values.ravel()))])


def test_variables_are_correlations_with_one_sets_scores(fit):
    ax = plot.variables(fit, modes=(3, 1), set="y")
    scores = fit.y_scores.sel(mode=[3, 1])
    for marker, table in zip("o^", tables(), strict=True):
        assert_allclose(marked(ax, marker), np.corrcoef(table.T, scores.T)[:-2, -2:])
    assert [circle.radius for circle in ax.patches] == [0.5, 1]
    far = np.hypot(*fit.x_loadings.sel(mode=[1, 2]).values.T) >= 0.7
    assert 0 < far.sum() < 5
    assert words(plot.variables(fit, threshold=0.7)) & {*fit.p.values} == {*fit.p.values[far]}
    assert not drawn(plot.variables(fit, threshold=1)).texts


def test_all_141_names_of_nutrimouse_can_be_read(nutrimouse):
    ax = plot.variables(xcca.cca(*nutrimouse, ridge=(0.008096, 0.064), dim="sample"))
    assert assert_names_apart(ax) == 141
    ax.figure.set_size_inches(3, 3)
    assert 30 < assert_names_apart(ax) < 141


def test_the_circle_can_have_another_radius_and_no_names(fit):
    ax = drawn(plot.variables(fit, radius=0.7, names=False))
    assert [circle.radius for circle in ax.patches] == [0.7, 1]
    assert not ax.texts


def test_samples_take_colours_markers_and_names_from_coordinates(fit):
    ax = plot.samples(fit, modes=(2, 3), set="y", hue="group", style="group", label="sample")
    for points, group in zip(ax.collections, "abc", strict=False):
        assert_allclose(points.get_offsets(), fit.y_scores.sel(mode=[2, 3])[fit.group == group])
        assert len(np.unique(points.get_facecolors(), axis=0)) == 1
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["group", "a", "b", "c"]
    assert assert_names_apart(ax) == 30
    colours = plot.samples(fit, hue="age").collections[0].get_facecolors()
    assert_allclose(colours[:, :3], mpl.colormaps["viridis"](np.arange(30) / 29)[:, :3])


@pytest.mark.parametrize(
    "time",
    [
        pd.date_range("2000", periods=30, freq="MS"),
        pd.date_range("2000", periods=30, freq="MS", tz="Asia/Tokyo"),
        xr.date_range("2000", periods=30, freq="MS", calendar="360_day", use_cftime=True),
    ],
)
def test_dates(time):
    x, y = (field(seed=seed).assign_coords(time=time) for seed in range(2))
    result = xcca.cca(x[::-1], y[::-1], dim="time", n_pcs=2)
    ax = plot.pair(result, hue="time", label="time")
    assert "2000-03-01" in words(ax)
    assert any(word.startswith("2001") for word in ticks(ax.child_axes[0].yaxis))
    assert "time.month" in words(plot.samples(result, style="time.month"))
    series = drawn(plot.maps(result)).axes[-1].lines[0]
    assert (np.diff(series.get_xdata()) > 0).all()
    assert_allclose(series.get_ydata(), result.x_scores.values[result.indexes["time"].argsort(), 0])


def test_several_sample_dimensions_and_a_multiindex():
    index = pd.MultiIndex.from_product([["a", "b", "c"], range(10)], names=["member", "step"])
    coords = xr.Coordinates.from_pandas_multiindex(index, "sample")
    x, y = (table.assign_coords(coords) for table in tables())
    assert "b, 7" in words(plot.samples(xcca.cca(x, y), hue="member", label="sample"))
    assert "a, 0" in words(plot.maps(xcca.cca(x, y)))
    result = xcca.cca(x.unstack(), y.unstack(), dim=("member", "step"))
    ax = plot.pair(result, style="member")
    expected = result[["x_scores", "y_scores"]].sel(member="b", mode=1).to_dataarray().T
    assert_allclose(ax.collections[1].get_offsets(), expected)
    assert_allclose(
        [line.get_ydata() for line in plot.maps(result).axes[-1].lines[:3]], result.x_scores[..., 0]
    )


def test_new_samples_and_gaps(fit):
    x, y = tables()
    new = xcca.transform(fit, x=x[:9], y=y[:9])
    new["x_scores"][0] = np.nan
    first = new.sel(mode=1).isel(sample=slice(1, None))
    ax = plot.pair(new, hue="group")
    assert_allclose(ax.collections[0].get_offsets(), np.c_[first.x_scores, first.y_scores])
    assert ax.get_title() == f"Mode 1: r = {xr.corr(first.x_scores, first.y_scores):.3f}"
    assert plot.samples(xcca.transform(fit, y=y)).get_xlabel() == "y scores, mode 1"
    unknown = fit.assign_coords(site=("sample", np.array([None, "u", "", " ", "u"] * 6)))
    legend = plot.samples(unknown, hue="site").get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["site", "u", "missing"]
    with pytest.raises(xcca.InputError, match="same samples"):
        plot.pair(xcca.transform(fit, x=x[:9].values, y=y.values))
    with pytest.raises(xcca.InputError, match="both sets"):
        plot.pair(xcca.transform(fit, x=x))


def test_weights(fit):
    for kind, values in {
        "weights": fit.y_weights,
        "loadings": fit.y_loadings,
        "standardized_weights": fit.y_weights * fit.y_std,
    }.items():
        ax = plot.weights(fit, set="y", mode=2, top=3, kind=kind)
        expected = values.sel(mode=2).sortby(-abs(values.sel(mode=2)))[:3]
        assert_allclose([bar.get_width() for bar in ax.patches], expected)
        assert ticks(ax.yaxis) == list(expected.q.values)


FIT_FIGURES = [plot.scree, plot.variables, plot.samples, plot.pair, plot.overview, plot.weights, plot.maps]


def test_the_feature_that_carries_a_mode_has_the_longest_bar():
    x, y = np.random.default_rng(0).normal(size=(2, 80, 4))
    y[:, 0] += 3 * x[:, 2]
    ax = plot.weights(xcca.cca(x * [1, 1, 1e6, 1], y), set="x")
    assert (ticks(ax.yaxis)[0], ax.get_xlabel()) == ("x_feature 2", "Standardized weight")


@given(st.permutations(range(30)), st.sampled_from(["text", "numbers"]))
def test_a_series_is_matched_by_label_and_an_array_by_position(order, ids):
    labels = pd.Index([f"s{at}" if ids == "text" else at for at in order])
    result = xcca.cca(*(table.assign_coords(sample=labels) for table in tables()))
    group = pd.Series(result.group.values, labels, name="diet").sort_index()
    if ids == "numbers":
        group = group.reset_index(drop=True)
    expected = result.x_scores.values[result.group == "a", :2]
    for given_groups in (
        group,
        group.to_frame(),
        group.to_xarray(),
        result.group.values,
        [*result.group.values],
    ):
        points = ScorePlane.read(result, "samples", None, None, style=given_groups).points
        assert_allclose(points.places[points.style.codes == 0], expected)


def test_hue_style_and_label_as_data(fit):
    names = [f"n{at}" for at in range(30)]
    ax = plot.pair(fit, hue=["u", np.nan, "v"] * 10, style=np.arange(30) < 9, label=names)
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    assert legend == ["u", "v", "missing", "False", "True"] and {*names} <= words(ax)
    assert "dose" in words(plot.overview(fit, hue=pd.Series(np.arange(30.0), name="dose")))
    with pytest.raises(xcca.InputError, match="lacks the samples 'n0'"):
        plot.samples(fit.assign_coords(sample=names), hue=pd.Series(1, names[1:]))


def test_one_mode():
    x, y = related(30)
    result = xcca.cca(x, y[:, 0])
    circle, plane = drawn(plot.overview(result)).axes
    assert_allclose(marked(circle, "o")[:, :1], result.x_loadings)
    assert_allclose(plane.collections[0].get_offsets(), np.c_[result.x_scores, range(30)])
    assert_allclose(heights(drawn(plot.scree(result))), result.correlation)
    assert [len(ax.patches) for ax in drawn(plot.maps(result)).axes] == [5, 1, 0]


def test_a_selected_mode(fit):
    second = fit.sel(mode=2)
    assert_allclose(heights(plot.scree(second)), second.correlation)
    assert plot.pair(second).get_title() == f"Mode 2: r = {second.correlation:.3f}"
    assert plot.weights(second, set="x").get_title() == "x, mode 2"
    assert plot.variables(second).get_xlabel().endswith("mode 2")


def test_three_sparse_sets():
    sets = dict(zip("abc", tables(widths=(5, 4, 6)), strict=True))
    result = xcca.multiset_cca(sets, solver=xcca.solvers.ElasticNet(max_nonzero=2), n_modes=2, n_restarts=2)
    assert [len(ax.patches) for ax in plot.weights(result).axes] == [
        result[f"{n}_cardinality"][0] for n in sets
    ]
    pairs = [result.correlation.sel(set=first, other_set=second) for first, second in ("ab", "ac", "bc")]
    assert_allclose(heights(plot.scree(result)), np.ravel(pairs))
    expected = np.corrcoef(sets["c"].T, result.b_scores.T)[:-2, -2:]
    assert_allclose(marked(plot.variables(result, set="b"), "s"), expected[result.c_weights.any("mode")])
    assert plot.pair(result, sets=("c", "a")).get_xlabel() == "c scores"
    assert len(drawn(plot.maps(result)).axes) == 4


@pytest.mark.parametrize("modes", [(1, 2), 2])
def test_a_sparse_circle_names_only_the_features_in_use(modes):
    x, y = tables(widths=(9, 6))
    result = xcca.sparse_cca(x, y, solver=xcca.solvers.ElasticNet(max_nonzero=2), n_modes=2, n_restarts=1)
    drawn_modes = result.sel(mode=np.atleast_1d(modes))
    in_x, in_y = (drawn_modes[f"{name}_weights"].any("mode").values for name in "xy")
    ax = plot.variables(result, modes=modes)
    assert {text.get_text() for text in ax.texts} == {*x.p.values[in_x], *y.q.values[in_y]}
    solid, pale = (line.get_xdata() for line in ax.lines if line.get_marker() == "o")
    assert_allclose(solid, drawn_modes.x_loadings[in_x, 0])
    assert_allclose(pale, drawn_modes.x_loadings[~in_x, 0])
    assert "weight 0" in words(ax)
    assert plot.scree(result).get_ylabel() == "Additional correlation"


def test_lone_variables_keep_their_names():
    x, y = tables()
    assert ticks(plot.weights(xcca.cca(x, y.sel(q="q2")), set="y").yaxis) == ["q2"]
    sets = {"sst": field().to_dataset(), "rain": field(seed=1).to_dataset()}
    figure = plot.maps(xcca.multiset_cca(sets, dim="time", solver=xcca.solvers.Ridge(1), n_modes=1))
    assert [title(ax) for ax in figure.axes[:2]] == ["sst", "rain: sst"]


def test_a_long_tail_of_seeds_is_cut():
    x, y = np.random.default_rng(0).normal(size=(2, 60, 80))
    assert len(plot.seeds(xcca.seeded_cca(x, y, n_seeds=2, n_projections=1)).patches) == 22


def test_seeds_and_projections():
    x, y = tables(60, (12, 9))
    result = xcca.seeded_cca(x, y, standardize=True)
    ax = plot.seeds(result)
    assert_allclose(np.cumsum(heights(ax)), result.seed_fraction)
    assert ax.texts[-1].get_text().startswith(f"90%: {result.n_seeds.item()} seed")
    ax = drawn(plot.projections(result))
    assert_allclose(marked(ax, "^")[:, 1], result.y_increment)
    assert_array_equal(ax.lines[1].get_xdata(), [result.x_n_projections.item()])
    assert_allclose(ax.lines[-1].get_ydata(), 0.01)
    assert_allclose(marked(plot.projections(xcca.seeded_cca(x, y, reduce="y")), "^")[0, 0], 1)


def test_projections_by_cross_validation():
    x, y = tables(60, (12, 9))
    result = xcca.seeded_cca(x, y, n_projections="cv", max_projections=3, cv=3)
    curve = result.cv_score.sel(y_projections=result.y_n_projections)
    assert_allclose(marked(plot.projections(result), "o")[:, 1], curve)
    assert_allclose(marked(plot.cv(result), "*"), [[result.x_n_projections, result.y_n_projections]])
    result = xcca.pls(x, y, n_projections="cv", cv=3)
    assert_allclose(marked(plot.projections(result), "o")[:, 1], result.cv_error)


def test_text_stays_text():
    x, y = tables(widths=(4, 4))
    x = x.assign_coords({"p": ODD, "_a $b$": ("sample", np.resize(ODD, 30))}).rename(ODD[1])
    x.attrs["units"] = r"$\worse{$"
    result = xcca.cca(x, y.rename("_y"))
    figures = [
        plot.overview(result, hue="_a $b$", label="_a $b$"),
        plot.weights(result),
        plot.maps(result),
        plot.correlations(xcca.correlations(x, y)),
    ]
    for figure in figures:
        assert {*ODD} <= words(figure)
        assert not any(
            text.get_parse_math() for text in figure.figure.findobj(Text) if "$" in text.get_text()
        )
    assert "_y" in words(figures[0])


def test_nothing_else_changes(fit, monkeypatch, tmp_path):
    xcca.save(fit, tmp_path / "fit.zarr")
    loaded = xcca.load(tmp_path / "fit.zarr")
    monkeypatch.setattr(plt, "show", lambda: pytest.fail("shown"))
    plt.get_backend()
    settings = dict(mpl.rcParams)
    for figure in FIT_FIGURES:
        own = mpl.figure.Figure()
        assert figure(loaded, ax=own.add_subplot()).figure is own
    assert not plt.get_fignums()
    assert dict(mpl.rcParams) == settings
    xr.testing.assert_identical(loaded, fit)


def test_given_panels_and_vector_files(fit):
    figure, panels = plt.subplots(1, 2)
    assert plot.overview(fit, hue="age", ax=panels) is figure
    assert figure.axes == list(panels)
    for kind in ("pdf", "svg"):
        pickle.loads(pickle.dumps(figure)).savefig(file := io.BytesIO(), format=kind)
        assert file.tell() > 1000


def test_many_lazy_samples_are_read_once_and_keep_their_outlier():
    x, y = related(60_000, (2, 2))
    x[777] *= 50
    reads = []
    counted = da.from_array(x, (20_000, 2)).map_blocks(lambda b: reads.append(1) or b, meta=x[:0])
    result = xcca.cca(counted, da.from_array(y, (20_000, 2)))
    outlier = result.x_scores[777].values
    reads.clear()
    ax = plot.samples(result)
    assert len(reads) == 3
    points = ax.collections[0].get_offsets()
    assert len(points) < 35_000 and np.isclose(points, outlier).all(axis=1).any()
    assert ax.texts[0].get_text() == f"{len(points):,} of 60,000 samples drawn"


def test_many_features_get_few_names():
    result = xcca.cca(*related(20, (5000, 3)), n_pcs=2)
    ax = plot.variables(result)
    assert len(marked(ax, "o")) == 5000
    assert 3 < assert_names_apart(ax) <= 16
    assert "y_feature 2" in words(ax)


@pytest.mark.parametrize(
    ("figure", "options", "message"),
    [
        (plot.cv, {}, "cca_cv"),
        (plot.correlations, {}, "xcca.correlations"),
        (plot.seeds, {}, "seeded_cca"),
        (plot.projections, {}, "xcca.pls"),
        (plot.maps, {"mode": 0}, "count from 1"),
        (plot.maps, {"mode": 1, "modes": [2]}, "one of them"),
        (plot.maps, {"modes": [2, 2]}, "different modes"),
        (plot.maps, {"modes": []}, "different modes"),
        (plot.maps, {"kind": "skill"}, "cross_validate"),
        (plot.weights, {"kind": "selection_frequency"}, "sparse method"),
        (plot.samples, {"hue": pd.Series(1, index=range(30)[::-1]).iloc[:9]}, "9 values for 30"),
        (plot.samples, {"hue": xr.DataArray(np.ones((30, 2)))}, "only those of the samples"),
        (plot.pair, {"mode": True}, "holds 1, 2, 3, 4"),
        (plot.pair, {"sets": "x"}, "two different sets"),
        (plot.variables, {"modes": (1, 1)}, "two different modes"),
        (plot.variables, {"modes": (1, 9)}, "mode 9"),
        (plot.variables, {"threshold": 2}, "from 0 to 1"),
        (plot.samples, {"set": "z"}, "Use 'x', 'y'"),
        (plot.samples, {"hue": "p"}, "'group', 'age'"),
        (plot.samples, {"hue": "age.month"}, "not a coordinate"),
        (plot.samples, {"label": [1, 2]}, "2 values for 30 samples"),
        (plot.overview, {"style": "age"}, "30 values"),
        (plot.overview, {"ax": [1, 2]}, "Give 2 Axes"),
        (plot.scree, {"ax": "left"}, "leave ax out"),
        (plot.scree, {"reference": 90}, "from 0 to 1"),
        (plot.weights, {"kind": "loading"}, "Did you mean 'loadings'"),
        (plot.weights, {"top": 0}, "1 or more"),
    ],
)
def test_bad_requests_leave_no_figure(fit, figure, options, message):
    with pytest.raises(xcca.InputError, match=message):
        figure(fit, **options)
    assert not plt.get_fignums()


@pytest.mark.parametrize("name", plot.__all__)
def test_wrong_kinds_of_result(name, fit):
    for wrong in (None, fit.correlation, xr.Dataset(), xcca.select(fit, "x"), xcca.significance(fit)):
        with pytest.raises(xcca.InputError, match="Give it the"):
            getattr(plot, name)(wrong)
