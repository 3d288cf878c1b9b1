"""Validation, tuned sparse fits and summaries, from the command."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_close, assert_same_fit

import xcca
from xcca.cli import main
from xcca.solvers import ElasticNet, Ridge, Threshold

pytestmark = pytest.mark.filterwarnings("ignore:The best")
TUNED = {"method": "cca_cv", "n_pcs": [1, 2, 3], "cv": 3}
CALLS = {
    "--method cross_validate --cv 3 --ridge 0.1": lambda x, y: xcca.cross_validate(x, y, cv=3, ridge=0.1),
    "--validate cross_validate --method pls --n-projections 1 --cv 3 --groups site --keep-predictions": (
        lambda x, y: xcca.cross_validate(
            x, y, method="pls", n_projections=1, cv=3, groups="site", keep_predictions=True
        )
    ),
    "--validate permutation_test --n-pcs 1-3 --cv 3 --n-permutations 19": lambda x, y: xcca.permutation_test(
        x, y, n_permutations=19, **TUNED
    ),
    "--validate bootstrap --method sparse_cca --max-nonzero 2 --solver threshold --n-modes 1": (
        lambda x, y: xcca.bootstrap(x, y, method="sparse_cca", solver=Threshold(2), n_modes=1)
    ),
    "--n-pcs 1-3 --n-modes 1,2 --score skill --via modes --cv 3": lambda x, y: xcca.cca_cv(
        x, y, n_pcs=[1, 2, 3], n_modes=[1, 2], score="skill", via="modes", cv=3
    ),
    "--max-nonzero 1-3 --cv 3": lambda x, y: xcca.sparse_cca_cv(x, y, max_nonzero=[1, 2, 3], cv=3),
    "--max-nonzero x=1,4 --solver x=elastic_net --ridge y=0.1 --cv 3": lambda x, y: xcca.sparse_cca_cv(
        x, y, max_nonzero={"x": [1, 4]}, solver={"x": ElasticNet(max_nonzero=1), "y": Ridge(0.1)}, cv=3
    ),
}


@pytest.mark.parametrize("flags", CALLS)
def test_flags_give_what_the_function_gives(tables, flags, capsys):
    assert main(f"fit x.csv y.csv {flags} -o r.zarr".split()) == 0, capsys.readouterr().err
    assert_same_fit(xcca.load("r.zarr"), CALLS[flags](*tables))


def test_connections_and_own_permutations(run, tables):
    run("fit x.csv y.csv z.csv --method multiset_cca --connections x+y,x+z=0.5 --n-modes 1 -o m.zarr")
    sets = dict(zip("xyz", [*tables, xcca.read_table("z.csv")], strict=True))
    expected = xcca.multiset_cca(sets, connections={("x", "y"): 1, ("x", "z"): 0.5}, n_modes=1)
    assert_same_fit(xcca.load("m.zarr"), expected)
    orders = np.array([np.random.default_rng(seed).permutation(36) for seed in range(30)])
    np.savetxt("orders.csv", orders, "%d", ",")
    run("fit x.csv y.csv --validate permutation_test --permutations orders.csv -o p.zarr")
    assert_same_fit(xcca.load("p.zarr"), xcca.permutation_test(*tables, permutations=orders))


def test_forecasts_have_intervals_and_probabilities(run, fields):
    run("fit both.nc:sst both.nc:rain --dim time --n-pcs 2 --validate cross_validate --cv 4 -o r.zarr")
    bounds = fields.rain.quantile([1 / 3, 2 / 3], "time")
    bounds.to_netcdf("bounds.nc")
    run("predict r.zarr both.nc:sst --confidence 0.8 --thresholds bounds.nc -o f.nc")
    expected = xcca.forecast(xcca.load("r.zarr"), x=fields.sst, confidence=0.8, thresholds=bounds)
    with xr.open_dataset("f.nc") as written:
        assert_same_fit(written, expected)


def test_a_forecast_as_a_table(run, refused, tables):
    run("fit x.csv y.csv --validate cross_validate --via modes -o r.zarr")
    run("predict r.zarr x.csv -o f.csv")
    assert_close(
        pd.read_csv("f.csv").e_mean, xcca.predict(xcca.load("r.zarr"), x=tables[0], via="modes")[:, 0]
    )
    run("predict r.zarr x.csv --thresholds -0.4,0.4 -o p.csv")
    assert_close(pd.read_csv("p.csv").e_probability.sum(), 36)
    assert "--via modes" in refused("predict r.zarr x.csv --via regression -o g.csv")


@pytest.mark.parametrize("suffix", ["zarr", "nc"])
def test_summaries_are_made_merged_shown_and_fitted(run, tables, suffix):
    for site in ("north", "south", "east"):
        pd.read_csv("y.csv", index_col=0).loc[tables[0].sample[tables[0].site == site]].to_csv("part.csv")
        run(f"summarize x.csv part.csv --select site={site} -o site_{site}.{suffix}")
    run(f"merge 'site_*.{suffix}' --as-folds -o pooled.{suffix}")
    assert "n_samples: 36" in run(f"show pooled.{suffix}")
    run(f"fit pooled.{suffix} --ridge x=0.1,y=0 --validate cross_validate -o r.zarr")
    found, expected = xcca.load("r.zarr"), xcca.cross_validate(*tables, ridge=(0.1, 0), cv="site")
    for name in ("x_weights", "held_out_correlation", "y_skill"):
        assert_close(found[name], expected[name])


def test_a_wide_summary_is_drawn(run, fields, folder):
    run("summarize both.nc:sst both.nc:rain --dim time --n-pcs 3 -o s.zarr")
    run("plot s.zarr -o scree.png")
    run("plot s.zarr maps -o maps.png")
    run("fit s.zarr --n-pcs 2 -o r.zarr")
    assert_close(
        xcca.load("r.zarr").correlation, xcca.cca(fields.sst, fields.rain, dim="time", n_pcs=2).correlation
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit x.csv y.csv --keep-predictions", "--validate cross_validate"),
        ("fit x.csv y.csv --method bootstrap --validate cross_validate", "cannot go with --validate"),
        ("fit x.csv y.csv --method mca --ridge 1 --validate bootstrap", "mca does not take --ridge"),
        ("fit x.csv y.csv --method sparse_cca --max-nonzero 1,2", "only sparse_cca_cv searches"),
        ("fit x.csv y.csv --method sparse_cca --max-nonzero 2 --solver lasso", "'threshold'"),
        ("fit x.csv y.csv --method multiset_cca --connections x,y", "rna+protein=1"),
        ("fit x.csv y.csv --method permutation_test --permutations x.csv", "one permutation"),
        ("fit fit.zarr", "not a summary, but the output of cca"),
        ("fit summary.zarr --select site=north", "xcca summarize"),
        ("merge summary.zarr x.csv", "xcca summarize"),
    ],
)
def test_refusals(run, refused, frames, line, message):
    if ".zarr" in line:
        run("fit x.csv y.csv -o fit.zarr")
        run("summarize x.csv y.csv -o summary.zarr")
    assert message in refused(f"{line} -o r.zarr")
