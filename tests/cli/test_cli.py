"""The command, called in this process. Each result is compared with that of the library."""

import csv
import shlex
import socket
import sys

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xcca
from xcca.cli import _array_files, _flags, _spreadsheet, _terminal, main

N = 36  # the samples of the fixtures


def assert_saved(expected, store="r.zarr"):
    saved = xcca.load(store)
    assert saved.attrs["method"] == expected.attrs["method"]
    xr.testing.assert_allclose(saved, expected, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize(
    ("flags", "method", "options"),
    [
        ("", "cca", {}),
        ("--ridge 0.5 --n-modes 2", "cca", {"ridge": 0.5, "n_modes": 2}),
        ("--ridge x=0.5", "cca", {"ridge": (0.5, 0)}),
        ("--ridge x=0.5,y=2 --standardize y", "cca", {"ridge": (0.5, 2), "standardize": {"y": True}}),
        ("--ridge y=2 --ridge 0.5 --standardize", "cca", {"ridge": (0.5, 2), "standardize": True}),
        ("--n-pcs x=1,y=1.0 --align position", "cca", {"n_pcs": (1, 1.0), "align": "position"}),
        ("--confounds site", "cca", {"confounds": "site"}),
        ("--ridge x=0.1,1e9,y=0", "cca_cv", {"ridge": {"x": [0.1, 1e9], "y": 0}}),
        ("--ridge 1 --cv 4 --shuffle --seed 3", "cca_cv", {"ridge": 1, "cv": 4, "shuffle": True, "seed": 3}),
        ("--ridge 1 --cv site", "cca_cv", {"ridge": 1, "cv": "site"}),
        ("--method mca --n-modes 1", "mca", {"n_modes": 1}),
        (
            "--method seeded_cca --n-projections 2 --n-seeds 1",
            "seeded_cca",
            {"n_projections": 2, "n_seeds": 1},
        ),
        ("--method pls --n-projections 1", "pls", {"n_projections": 1}),
        ("--method ols", "ols", {}),
        (
            "--method permutation_test --n-permutations 19 --blocks site",
            "permutation_test",
            {"n_permutations": 19, "blocks": "site"},
        ),
        (
            "--method bootstrap --n-resamples 50 --confidence 0.8",
            "bootstrap",
            {"n_resamples": 50, "confidence": 0.8},
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:The best ridge")
def test_fit_gives_what_the_library_gives(tables, flags, method, options):
    assert main(shlex.split(f"fit x.csv y.csv -o r.zarr {flags}")) == 0
    assert_saved(getattr(xcca, method)(*tables, **options))


def test_solvers_follow_from_flags(run, tables):
    flags = "--max-nonzero x=2 --nonnegative x --ridge y=0.1 --n-modes 1 --n-restarts 2"
    run(f"fit x.csv y.csv -o r.zarr --method sparse_cca {flags}")
    solver = {"x": xcca.solvers.ElasticNet(max_nonzero=2, nonnegative=True), "y": xcca.solvers.Ridge(0.1)}
    assert_saved(xcca.sparse_cca(*tables, solver=solver, n_modes=1, n_restarts=2))


def test_many_sets(run, tables):
    out = run("fit rna=x.csv y.csv z.csv -o r.zarr --method multiset_cca --n-modes 1")
    sets = {"rna": tables[0], "y": tables[1], "z": xcca.read_table("z.csv")}
    assert_saved(xcca.multiset_cca(sets, n_modes=1))
    assert "correlation(rna,z)" in out


def test_flags_may_stand_between_inputs(run, tables):
    run("fit --standardize y=y.csv -o r.zarr x.csv")
    assert_saved(xcca.cca(*tables, standardize=True))


def test_confounds_and_folds_from_a_table(run, frames, tables):
    run("fit x.csv y.csv -o r.zarr --ridge 1 --confounds meta.csv:age,sex --cv meta.csv:pen")
    meta = frames["meta"]
    folds = xr.DataArray(meta["pen"].rename_axis("sample"))
    assert_saved(xcca.cca_cv(*tables, ridge=1, confounds=meta[["age", "sex"]], cv=folds))
    run("transform r.zarr x.csv --confounds meta.csv:age,sex -o s.zarr")
    np.testing.assert_allclose(xcca.load("s.zarr").x_scores, xcca.load("r.zarr").x_scores, atol=1e-10)


def test_table_flags_and_columns(run, frames, tables):
    frames["y"].T.to_csv("wide.txt", sep=";", decimal=",")
    run("fit x.csv:c,a wide.txt -o r.zarr --samples y=columns --decimal y=, --delimiter 'x=,,y=;'")
    assert_saved(xcca.cca(tables[0].sel(feature=["c", "a"]), tables[1]))


def test_feature_weights_from_a_table(run, folder, tables):
    (folder / "w.csv").write_text("name,weight\nd,4\nc,3\nb,2\na,1\n")
    run("fit x.csv y.csv -o r.zarr --ridge 1 --feature-weights x=w.csv")
    weights = xr.DataArray([1, 2, 3, 4], {"feature": list("abcd")})
    assert_saved(xcca.cca(*tables, ridge=1, feature_weights={"x": weights}))


@pytest.mark.parametrize(
    ("name", "typed"),
    [
        ("sst.nc", "sst.nc"),
        ("no suffix", "no suffix:sst"),
        ("12:00 [v1].nc", "12:00 [v1].nc"),
        ("12:00 [v1].nc", "12:00 [v1].nc:sst"),
        ("run=1.nc", "run=1.nc"),
        ("run=1.nc", "x=run=1.nc:sst"),
        ("a::b [1].zarr", "a::b [1].zarr:sst"),
        ("sst.zarr", "~/sst.zarr/"),
        ("sst.zarr", "file://{folder}/sst.zarr:sst"),
    ],
)
def test_odd_paths(run, fields, folder, monkeypatch, name, typed):
    monkeypatch.setenv("HOME", str(folder))
    if name.endswith(".zarr"):
        fields[["sst"]].to_zarr("draft", zarr_format=2)
    else:
        fields[["sst"]].to_netcdf("draft")
    (folder / "draft").rename(name)
    flags = "--dim time --ridge 1 --feature-weights coslat -o '~/r.zarr'"
    run(f"fit {shlex.quote(typed.format(folder=folder))} both.nc:rain {flags}")
    assert_saved(xcca.cca(fields.sst, fields.rain, dim="time", ridge=1, feature_weights="coslat"))


def test_urls(run, refused, fields, folder):
    url = f"memory://host:80/{folder.name}"
    fields.to_zarr(f"{url}/in.zarr", zarr_format=2)
    run(f"fit {url}/in.zarr:sst {url}/in.zarr:rain --dim time -o {url}/r.zarr")
    assert_saved(xcca.cca(fields.sst, fields.rain, dim="time"), f"{url}/r.zarr")
    assert "the input" in refused(f"transform {url}/r.zarr both.nc:sst -o {url}/r.zarr/ --overwrite")
    message = refused("fit memory://me:secret@host/a.csv?token=secret both.nc -o r.zarr")
    assert "Download" in message and "secret" not in message


def test_a_glob_is_joined_by_its_coordinates(run, refused, fields, folder):
    (folder / "v[1]").mkdir()
    for number, start in zip((9, 10, 11), range(0, N, 12), strict=True):
        part = fields.isel(time=slice(start, start + 12))
        part["time_bnds"] = part.time.expand_dims(side=2)
        part[["sst", "time_bnds"]].assign(crs=0).to_netcdf(f"v[1]/sst_{number}.nc")
    run("fit v[1]/sst_*.nc both.nc:rain --dim time -o r.zarr")
    assert_saved(xcca.cca(fields.sst, fields.rain, dim="time"))
    part[["sst"]].to_netcdf("v[1]/sst_copy.nc")
    assert "cannot be joined" in refused("fit v[1]/sst_*.nc both.nc:rain --dim time -o s.zarr")


def test_a_glob_in_two_units_is_refused(refused, fields):
    for units, steps in (("K", slice(12)), ("degC", slice(12, None))):
        fields.sst[steps].assign_attrs(units=units).to_netcdf(f"sst_{units}.nc")
    assert "one unit" in refused("fit sst_*.nc both.nc:rain --dim time -o r.zarr")


@pytest.mark.parametrize("typed", ["both.nc:sst", "both.zarr:sst", "part?.nc:sst"])
def test_arrays_reach_the_method_unread(run, fields, monkeypatch, typed):
    fields.to_zarr("both.zarr", zarr_format=2)
    for number in (0, 1):
        fields.isel(time=slice(18 * number, 18 * number + 18)).to_netcdf(f"part{number}.nc")
    saved, save = [], xcca.save
    monkeypatch.setattr(xcca, "save", lambda result, *a, **k: (saved.append(result), save(result, *a, **k)))
    run(f"fit {typed} both.nc:rain --dim time -o r.zarr")
    assert saved[0].x_scores.chunks is not None


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
@pytest.mark.parametrize("dim", ["time", "x=time"])
def test_dates_in_a_table_pair_with_a_field(run, fields, calendar, dim):
    fields.sst.convert_calendar(calendar).to_netcdf("sst.nc")
    series = fields.rain.isel(lat=0).to_pandas().add_prefix("c")[::-1]
    series[["c1", "c2"]].to_csv("index.csv")
    series[["c3"]].to_csv("trend.csv")
    run(f"fit sst.nc index.csv --dim {dim} --confounds trend.csv -o r.zarr")
    expected = xcca.cca(fields.sst, series[["c1", "c2"]], dim="time", confounds=series[["c3"]])
    np.testing.assert_allclose(xcca.load("r.zarr").correlation, expected.correlation)


@pytest.mark.parametrize(
    "stored", [None, {"time": 1, "lat": 720, "lon": 1440}, {"time": 3650, "lat": 10, "lon": 10}]
)
def test_chunks_of_joined_files_are_neither_tiny_nor_huge(stored):
    values = np.broadcast_to(np.float32(0), (3650, 720, 1440))
    chunks = _array_files._chunks_of(
        xr.Variable(("time", "lat", "lon"), values, encoding={"preferred_chunks": stored})
    )
    assert 2**23 <= 4 * np.prod([np.max(sizes) for sizes in chunks.values()]) <= 2**26
    assert all(np.max(chunks[dim]) % size == 0 for dim, size in (stored or {"lon": 1440}).items())


def test_files_of_one_step_are_joined(run, fields):
    for step in range(5):
        fields.sst.isel(time=step).to_netcdf(f"step{step}.nc")
    run("fit step?.nc step?.nc --dim time --n-pcs 2 --ridge 1 -o r.zarr")
    assert_saved(xcca.cca(fields.sst[:5], fields.sst[:5], dim="time", n_pcs=2, ridge=1))


def test_times_that_cannot_be_decoded_pair_as_numbers(run, fields):
    fields.assign_coords(time=("time", np.arange(N), {"units": "months since 2000-01-01"})).to_netcdf("m.nc")
    run("fit m.nc:sst m.nc:rain --dim time -o r.zarr", warning="plain numbers")
    expected = xcca.cca(fields.sst, fields.rain, dim="time")
    np.testing.assert_allclose(xcca.load("r.zarr").correlation, expected.correlation)


def test_dim_names_the_id_column_of_tables(run, frames):
    for name in "xy":
        frames[name].sort_index().assign(year=np.arange(N) + 1950).sample(
            frac=1, random_state=ord(name)
        ).to_csv(f"{name}_years.csv", index=False)
    run("fit x_years.csv y_years.csv --dim year -o r.zarr")
    expected = xcca.cca(frames["x"].drop(columns="site"), frames["y"])
    np.testing.assert_allclose(xcca.load("r.zarr").correlation, expected.correlation)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("x.csv y.csv --method mca --ridge 1", "mca does not take --ridge"),
        ("x.csv y.csv --method cca --cv 5", "cca does not take --cv"),
        ("x.csv y.csv --seed 1", "cca does not take --seed"),
        ("x.csv y.csv --max-nonzero 2", "--method sparse_cca or sparse_cca_cv or multiset_cca"),
        ("x.csv y.csv --method cca --ridge 1,2", "only cca_cv"),
        ("x.csv y.csv --method ccaa", "Did you mean 'cca'"),
        ("x.csv y.csv --method sparse_cca", "needs a constraint"),
        ("x.csv y.csv --method sparse_cca --ridge 1 --max-nonzero 2", "both --ridge and --max-nonzero"),
        ("x.csv y.csv --ridg 1", "did you mean --ridge"),
        ("x.csv y.csv --ridge much", "--ridge 'much'"),
        ("x.csv y.csv --ridge -1", "--ridge -1 cannot"),
        ("x.csv y.csv --ridge q=1", "the sets are x, y"),
        ("x.csv y.csv --ridge 1 --ridge 2", "twice"),
        ("x.csv y.csv --n-modes 1 --n-modes 2", "twice"),
        ("x.csv y.csv --n-modes 1.5", "a whole number"),
        ("x.csv y.csv --missing sometimes", "--missing sometimes"),
        ("x.csv y.csv --scheduler ''", "--scheduler is empty"),
        ("x.csv y.csv --confounds absent.csv", "does not exist"),
        ("x.csv y.csv --feature-weights coslatt", "neither coslat"),
        ("x.csv y.csv --scheduler pigeon://127.0.0.1", "unknown address scheme"),
        ("x.csv y.csv --cv meta.csv", "Pick one"),
        ("x.csv y.csv --index nobody", "given in --index"),
        ("x.csv", "two inputs"),
        ("x.csv y.csv z.csv", "Put a glob in quotes"),
        ("x=x.csv x=y.csv", "one input too many"),
        ("rna=x.csv y.csv", "Only multiset_cca"),
        ("x.csv absent.csv", "does not exist"),
        ("x.csv y.csv --ridge 0.1 0.2", "'0.2'. Put a glob in quotes and a flag's values between commas"),
        ("x.csv absent*.nc", "matches no file"),
        ("x.csv ?.csv", "matches 3 tables"),
        ("x.csv:a,q y.csv", "no column 'q'"),
        ("x.csv:a,site y.csv", "'site' is not a numeric column"),
        ("x.csv:id,a y.csv", "holds the ids"),
        ("both.nc:snow y.csv", "'sst', 'rain'"),
        ("both.nc:sst both.nc:rain", "--dim time"),
        ("both.nc:sst both.nc:rain --samples columns", "no input is one"),
        ("both.nc:sst y.csv --samples x=columns", "x is not one"),
        ("broken.nc y.csv", "cannot be opened as NetCDF"),
        ("empty y.csv", "cannot be opened as a zarr group"),
    ],
)
def test_refusals(refused, frames, fields, folder, line, message):
    (folder / "broken.nc").write_bytes((folder / "both.nc").read_bytes()[:200])
    (folder / "empty").mkdir()
    assert message in refused(f"fit {line} -o r.zarr")
    assert not (folder / "r.zarr").exists()


@pytest.mark.parametrize("line", ["", "fitt", "fit x.csv y.csv", "show", "show absent.zarr", "--ridge 1 fit"])
def test_bad_command_lines(refused, line):
    assert refused(line)


def test_help_and_version(run):
    assert run("--version") == f"xcca {xcca.__version__}\n"
    helps = " ".join(
        run(f"{job} --help") for job in ("fit", "merge", "show", "plot", "transform", "predict")
    ).split()
    assert set(map(_flags.flag_name, _flags.FLAGS)) <= set(helps)


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ("absent/r.zarr", "does not exist"),
        ("r.csv", ".nc or .zarr"),
        ("mine", "not an xcca store"),
        ("''", "empty"),
    ],
)
def test_the_output_is_checked_before_any_input_is_read(refused, folder, output, message):
    (folder / "bad.csv").write_text("")
    (folder / "mine").mkdir()
    (folder / "mine" / "notes").write_text("keep")
    assert message in refused(f"fit bad.csv bad.csv -o {output} --overwrite")


def test_overwrite(run, refused, frames):
    run("fit x.csv y.csv -o r.zarr")
    assert "Pass --overwrite" in refused("fit x.csv y.csv -o r.zarr --n-modes 1")
    run("fit x.csv y.csv -o r.zarr --n-modes 1 --overwrite")
    run("transform r.zarr x.csv -o s.csv")
    assert "Pass --overwrite" in refused("transform r.zarr y=y.csv -o s.csv")
    run("transform r.zarr y=y.csv -o s.csv --overwrite")
    assert list(pd.read_csv("s.csv")) == ["sample", "y_scores_1"]


@pytest.mark.parametrize(
    "line",
    [
        "transform r.zarr x.csv -o x.csv",
        "transform r.zarr x.csv -o link.csv",
        "transform r.zarr x.csv -o ./r.zarr/",
        "transform r.zarr x.csv -o r.zarr/s.csv",
        "transform r.zarr x.csv --confounds meta.csv -o meta.csv",
        "fit r.zarr:x_scores y.csv -o r.zarr",
        "fit x.csv y.csv --feature-weights x=r.zarr:x_std -o r.zarr",
        "plot r.zarr -o r.zarr/figure.png",
    ],
)
def test_an_output_never_replaces_an_input(run, refused, frames, folder, line):
    run("fit x.csv y.csv -o r.zarr")
    (folder / "link.csv").symlink_to("x.csv")
    assert "the input" in refused(f"{line} --overwrite")


def test_show(run, refused, tables):
    summary = run("fit x.csv y.csv -o r.zarr")
    expected = xcca.cca(*tables)
    assert f"{expected.correlation[0].item():.4f}" in summary and f"n_samples: {N}" in summary
    assert run("show r.zarr").startswith(summary)
    header, *rows = csv.reader(run("show r.zarr:y_loadings").splitlines())
    assert header == ["y_feature", "y_loadings_1", "y_loadings_2", "y_loadings_3"]
    assert [row[0] for row in rows] == list("efg")
    np.testing.assert_allclose(np.array(rows)[:, 1:].astype(float), expected.y_loadings)
    assert "x_loadings" in refused("show r.zarr:loadings")


def test_show_prints_every_variable(run, fields):
    run("fit both.nc both.nc:rain --dim time --ridge 1 --cv 3 -o r.zarr")
    for name, variable in xcca.load("r.zarr").items():
        n_rows = variable.size // variable.sizes.get("mode", 1)
        assert run(f"show r.zarr:{name}").count("\n") == n_rows + 1


def test_transform_to_zarr_and_to_tables(run, fields, monkeypatch):
    monkeypatch.setattr(_spreadsheet, "_BLOCK_VALUES", 50)
    run("fit both.nc:sst both.nc:rain --dim time --n-modes 2 -o r.zarr")
    for number in (0, 1, 2):
        fields.isel(time=slice(12 * number, 12 * number + 12)).to_netcdf(f"new{number}.nc")
    expected = xcca.transform(xcca.load("r.zarr"), x=fields.sst, y=fields.rain)
    for output in ("s.zarr", "s.csv", "s.TSV"):
        run(f"transform r.zarr new?.nc:sst new?.nc:rain -o {output}")
    assert_saved(expected, "s.zarr")
    for table in map(xcca.read_table, ("s.csv", "s.TSV")):
        np.testing.assert_allclose(table, np.hstack([expected.x_scores, expected.y_scores]), atol=1e-12)
        assert (pd.to_datetime(table["sample"].values) == fields.indexes["time"]).all()


def test_transform_takes_results_fitted_in_python(run, frames, fields):
    x = frames["x"].drop(columns="site")
    fits = {"x.csv": xcca.cca(x, frames["y"]), "both.nc": xcca.cca(fields[["sst"]], fields.rain, dim="time")}
    fits["both.nc:sst"] = fits["both.nc"]
    for typed, fit in fits.items():
        xcca.save(fit, "r.zarr", overwrite=True)
        run(f"transform r.zarr {typed} -o s.zarr --overwrite")
        np.testing.assert_allclose(xcca.load("s.zarr").x_scores, fit.x_scores, atol=1e-10)


@pytest.mark.parametrize(
    ("line", "start", "texts"),
    [
        ("-o f.PNG", b"\x89PNG", []),
        ("scree -o f.pdf", b"%PDF", []),
        ("-o f.svg samples --modes 1,3 --hue site --set y", b"<?xml", [b"<!-- north -->"]),
        ("pair --sets y,x --style site -o f.svg", b"<?xml", [b"<!-- north -->"]),
        ("scree --cumulative -o f.svg", b"<?xml", [b"<!-- 90% -->"]),
        ("variables --threshold 0.5 -o f.svg", b"<?xml", []),
        ("weights --top 3 --mode 2 --kind loadings -o f.svg", b"<?xml", [b"largest 3 of 4", b"<!-- e -->"]),
    ],
)
def test_plot(run, frames, folder, line, start, texts):
    run("fit x.csv y.csv -o r.zarr")
    run(f"plot r.zarr {line}")
    (content,) = (path.read_bytes() for path in folder.glob("f.*"))
    assert content.startswith(start) and all(text in content for text in texts)


def test_plot_refusals(run, refused, fields, folder):
    assert set(_flags.FIGURES) == set(xcca.plot.__all__)
    run("fit both.nc:sst both.nc:rain --dim time -o r.zarr")
    assert "maps does not take --hue" in refused("plot r.zarr --hue time -o f.png")
    assert "It takes --modes, --set" in refused("plot r.zarr samples --mode 1 -o f.png")
    assert ".csv, .tsv or .zarr" in refused("transform r.zarr both.nc:sst -o f.xlsx")
    assert "as in --sets x,y." in refused("plot r.zarr pair --sets x -o f.png")
    xcca.save(xcca.significance(xcca.load("r.zarr")), "p.zarr")
    for line in ("plot p.zarr -o f.png", "transform p.zarr both.nc:sst -o f.csv"):
        assert "holds no fit, but the output of significance" in refused(line)
    assert "mode 9" in refused("plot r.zarr --mode 9 -o f.png")
    assert "cca_cv" in refused("plot r.zarr cv -o f.png")
    assert "scree" in refused("plot r.zarr pie -o f.png")
    assert ".png" in refused("plot r.zarr -o f.doc")
    assert "writable folder" in refused("plot r.zarr -o absent/f.png")
    assert not list(folder.glob("*f.*"))


def test_labels_stay_text(run, frames, folder):
    labels = ["=1+1", "+A1", "-A1", "@SUM(A1)", 'a,"b"', "\x1b[31mred", "two\nlines", "\u202eevil", "-5"]
    for name in "xy":
        frames[name].rename(index={f"s{n}": label for n, label in enumerate(labels)}).rename(
            columns={"site": "=site"}
        ).to_csv(f"{name}.csv")
    run("fit x.csv y.csv -o r.zarr")
    run("transform r.zarr x.csv -o s.csv")
    with open("s.csv", newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    assert header[:2] == ["sample", "'=site"]
    escaped = ['a,"b"', r"\x1b[31mred", "two\nlines", r"\u202eevil", "-5"]
    assert [row[0] for row in rows[: len(labels)]] == [f"'{label}" for label in labels[:4]] + escaped
    shown = run("show r.zarr:x_scores")
    assert all(line.isprintable() for line in shown.split("\n")) and r"\x1b[31mred" in shown


def test_a_failed_table_leaves_the_old_one(run, refused, frames, folder, monkeypatch):
    def fail(*_):
        yield "sample"
        raise OSError("No space left on device")

    run("fit x.csv y.csv -o r.zarr")
    (folder / "s.csv").write_text("old")
    monkeypatch.setattr(_spreadsheet, "lines", fail)
    assert "No space" in refused("transform r.zarr x.csv -o s.csv --overwrite")
    assert (folder / "s.csv").read_text() == "old" and not list(folder.glob(".xcca*"))


def test_warnings_are_one_line(run, frames):
    frames["y"][:-2].to_csv("y.csv")
    run("fit x.csv y.csv -o r.zarr", warning=str(N - 2))


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Pass index=None, or text=['a b'].", "Pass --index none, or --text 'a b'."),
        ("Use n_pcs= or ridge={'x': [...], 'y': 0.5}.", "Use --n-pcs or --ridge x=...,y=0.5."),
        ("x's label 'the index=3' in a/text=1.csv has alpha=2", None),
    ],
)
def test_messages_speak_of_flags(message, expected):
    assert _terminal.with_flags(message) == (expected or message)


@given(st.text(), st.text("'\"[]{}=,.\\ 1a"))
def test_any_message_becomes_one_safe_line(label, value):
    line = _terminal.printable(_terminal.with_flags(f"{label} ridge={value}"))
    assert len(line.splitlines()) == 1 and "\x1b" not in line


@pytest.mark.parametrize(("package", "flags"), [("netCDF4", ""), ("distributed", "--scheduler 127.0.0.1:1")])
def test_missing_packages(refused, fields, monkeypatch, package, flags):
    monkeypatch.setitem(sys.modules, package, None)
    assert f"package {package}" in refused(f"fit both.nc:sst both.nc:rain --dim time -o r.zarr {flags}")


def test_a_fault_of_ours_is_one_line_too(frames, monkeypatch, capsys):
    monkeypatch.setattr(xcca, "load", lambda _: {}["two\nlines"])
    assert main(["show", "r.zarr"]) == 1
    assert capsys.readouterr().err.count("\n") == 1


def test_an_unreachable_scheduler(refused, frames):
    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert "cannot be reached" in refused(f"fit x.csv y.csv -o r.zarr --scheduler {address}")


def test_a_cluster_does_the_work(run, fields, _cluster):
    before = len(_cluster.scheduler.transition_log)
    fields.to_zarr("both.zarr", zarr_format=2)
    run(f"fit both.zarr:sst both.nc:rain --dim time -o r.zarr --scheduler {_cluster.scheduler_address}")
    assert len(_cluster.scheduler.transition_log) > before
    assert_saved(xcca.cca(fields.sst, fields.rain, dim="time"))


@pytest.mark.parametrize(
    ("x", "y", "sizes"),
    [
        ("grasslands/grasslands-spe.csv", "grasslands/grasslands-env.csv", (48, 171, 14)),
        ("infant_gut/genera.tsv", "infant_gut/mtb.tsv", (103, 584, 184)),
    ],
)
def test_real_tables(run, shared, x, y, sizes):
    paths = [shared / "data" / name for name in (x, y)]
    run(f"fit {shlex.join(map(str, paths))} --standardize --n-pcs 5 --missing mean -o r.zarr")
    saved = xcca.load("r.zarr")
    assert tuple(saved.sizes[dim] for dim in ("sample", "x_feature", "y_feature")) == sizes
    frames = [pd.read_csv(path, sep=";" if path.suffix == ".csv" else "\t", index_col=0) for path in paths]
    numbers = [frame.select_dtypes("number") for frame in frames]
    expected = xcca.cca(*numbers, standardize=True, n_pcs=5, missing="mean")
    np.testing.assert_allclose(saved.correlation, expected.correlation)


def test_a_column_that_the_fit_took_as_a_feature_stays_one(run):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"year": rng.integers(1990, 2020, 20), "age": rng.normal(size=20)}, [*"abcdefghijklmnopqrst"]
    )
    table.to_csv("people.csv")
    fit = xcca.cca(xcca.read_table("people.csv", columns=["year", "age"]), rng.normal(size=20))
    xcca.save(fit, "people.zarr")
    run("transform people.zarr x=people.csv -o scores.csv")
    np.testing.assert_allclose(pd.read_csv("scores.csv").iloc[:, -1], fit.x_scores[:, 0])
