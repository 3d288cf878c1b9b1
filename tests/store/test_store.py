"""Saving and loading: nothing is lost, nothing foreign is replaced, and damage is an error."""

import datetime as dt
import json
import os
import shutil
import signal
import subprocess
import sys
from decimal import Decimal
from pathlib import Path
from zoneinfo import ZoneInfo

import cftime
import dask
import dask.array as da
import fsspec
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from stored import assert_same, make_result, open_plainly
from zarr.storage import FsspecStore, LocalStore, MemoryStore, StorePath, ZipStore

import xcca
from xcca import InputError, XccaWarning, load, save
from xcca._version import FORMAT_VERSION
from xcca.store import api, arrays, check_target

FIXTURES = Path(__file__).parents[1] / "fixtures"


def round_trip(dataset, zarr_format=3):
    store = MemoryStore()
    save(dataset, store, zarr_format=zarr_format)
    loaded = load(store)
    assert_same(loaded, dataset)
    return loaded, open_plainly(store)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.zarr"


@pytest.fixture
def url(tmp_path):
    yield f"memory://{tmp_path.name}/result.zarr"
    if fsspec.filesystem("memory").exists(tmp_path.name):
        fsspec.filesystem("memory").rm(tmp_path.name, recursive=True)


@pytest.fixture(params=["path", "url"])
def target(request):
    """One store for each way of swapping."""
    return request.getfixturevalue(request.param)


@pytest.fixture
def small_chunks(monkeypatch):
    """Treat a few dozen numbers as a large variable."""
    monkeypatch.setattr(arrays, "_SMALLEST_BYTES", 32)
    monkeypatch.setattr(arrays, "_LARGEST_BYTES", 80)
    monkeypatch.setattr(api, "_EAGER_BYTES", 100)


def objects(*items):
    return np.fromiter(items, object)


LABELS = {
    "text": np.array(["é" * 500, "日本語 🌊", ""]),
    "object text": objects("a\0", "a/b", "\udcff"),
    "bytes": np.array([b"a", b"\xff", b"ccc"]),
    "pandas strings": pd.Index(["a", "b", "c"], dtype="string"),
    "inferred strings": pd.Index(["a", "b", "c"]),
    "mixed": objects(1, "1", 2.5),
    "text with None": objects("a", None, "None"),
    "tuples": objects((1, "a"), (2, "b"), (3, "c")),
    "dates": objects(dt.date(2000, 1, 1), dt.date(1, 1, 1), dt.date(9999, 1, 1)),
    "booleans": np.array([True, False, True]),
    "large integers": np.array([0, 2**63 + 1, 2**64 - 1], np.uint64),
    "nullable": pd.Index([2**62 + 1, None, 3], dtype="Int64"),
    "float32": np.array([0.1, np.nan, np.inf], np.float32),
    "nanoseconds": np.array(["2000-01-01T00:00:00.000000001", "NaT", "1700"], "M8[ns]"),
    "seconds": np.array(["0001", "2000", "9000"], "M8[s]"),
    "durations": np.array([1, "NaT", -3], "m8[ms]"),
    "zone": pd.date_range("2021-10-31 00:00", periods=3, freq="h", tz="UTC").tz_convert("Europe/Berlin"),
    "utc": pd.DatetimeIndex(["2000", None, "2002"], tz="UTC"),
    "offset": pd.date_range("2000-01-01 00:00+05:30", periods=3),
    "periods": pd.period_range("2000Q1", periods=3, freq="Q-NOV"),
    "intervals": pd.interval_range(0.0, 1.5, 3, closed="left"),
    "categories": pd.Categorical(["b", None, "a"], ["c", "b", "a"], ordered=True),
    "numeric categories": pd.Categorical([3, 1, 3]),
    "bins": pd.cut([1, 5, 9], 2),
    "noleap": xr.date_range("0001-02-28", periods=3, calendar="noleap", use_cftime=True),
    "360_day": objects(*(cftime.Datetime360Day(year, 2, 30, 1, 2, 3, 7) for year in (0, 2000, 9000))),
    "standard": xr.date_range("2000", periods=3, use_cftime=True),
    "early standard": xr.date_range("0850", periods=3, use_cftime=True),
    "julian": xr.date_range("1900-02-28", periods=3, calendar="julian", use_cftime=True),
}


@pytest.mark.parametrize("kind", LABELS)
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_labels_survive(kind, zarr_format):
    labels = LABELS[kind]
    dataset = xr.Dataset({"v": ("s", [1.0, 0.0, np.nan])}, {"s": ("s", labels), "other": ("s", labels)})
    loaded, plain = round_trip(dataset, zarr_format)
    assert repr(loaded.indexes["s"].tolist()) == repr(dataset.indexes["s"].tolist())
    assert set(plain.coords) == {"s", "other"}
    np.testing.assert_array_equal(plain.v, dataset.v)


@pytest.mark.parametrize("gap", ["none", None, np.nan])
def test_numpy_strings_survive(gap, path):
    dtype = np.dtypes.StringDType() if gap == "none" else np.dtypes.StringDType(na_object=gap)
    labels = np.array(["a", gap, "ü"], dtype)
    save(xr.Dataset(coords={"name": ("s", labels)}), path)
    assert repr(load(path)["name"].values) == repr(labels)


@pytest.mark.parametrize("kind", ["text", "nanoseconds", "durations", "noleap", "booleans", "float32"])
def test_plain_xarray_sees_the_labels(kind):
    dataset = xr.Dataset(coords={"s": LABELS[kind]})
    xr.testing.assert_equal(round_trip(dataset)[1], dataset)


@pytest.mark.filterwarnings("ignore:.*Index.values returning")  # from xarray's use of pandas
@pytest.mark.parametrize("kind", ["text", "mixed", "noleap", "zone", "categories", "periods", "nanoseconds"])
def test_multiindex_survives(kind):
    grid = xr.Dataset({"v": (("a", "b"), np.arange(6).reshape(3, 2))}, {"a": LABELS[kind], "b": ["q", "p"]})
    stacked = grid.stack(s=["a", "b"]).isel(s=[4, 0, 3])
    stacked.s.attrs["note"], stacked.b.attrs["units"] = "stacked", "m"
    loaded, plain = round_trip(stacked)
    assert set(plain.coords) == {"a", "b"}
    assert_same(loaded.unstack(), stacked.unstack())


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_unusual_shapes_and_indexes_survive(zarr_format):
    day = cftime.DatetimeNoLeap(2000, 1, 1)
    dataset = xr.Dataset(
        {
            "number": 0.0,
            "lazy number": ((), da.ones(3).sum()),
            "empty": (("none", "s"), da.zeros((0, 2))),
            "half": ("s", np.array([1, 2], np.float16)),
            "complex": ("s", np.array([1j, 2], ">c16")),
            "transposed": (("s", "t"), np.arange(6).reshape(3, 2).T),
        },
        {
            "word": "text",
            "day": day,
            "nothing": None,
            "none": objects(),
            "s": [5, 6],
            "name": ("s", ["a", "b"]),
            "lazy dates": (("s", "t"), da.from_array(np.full((2, 3), day), chunks=1)),
        },
    )
    round_trip(dataset.drop_indexes("s").set_xindex("name"), zarr_format)
    round_trip(xr.Dataset(), zarr_format)
    assert dataset["lazy dates"].chunks is not None


def test_awkward_names_survive(path):
    names = ["a/b", "a_b", "A_B", "..", ".zattrs", "zarr.json", "", "nul", "é" * 300, "é" * 301, 7, ("t", 1)]
    names += ["xcca_manifest", ".xcca-arrays", "c"]
    dataset = xr.Dataset({name: ("m/s", [float(n)]) for n, name in enumerate(names)}, {"m/s": [1]})
    dataset.coords["two words"] = ((0,), [1, 2])
    save(dataset, path)
    assert_same(load(path), dataset)
    plain = open_plainly(path)
    assert len({name.lower() for name in plain.data_vars}) == len(names)
    assert plain.a_b.item() == 1
    assert os.listdir(path.parent) == [path.name]


def test_attributes_survive_with_their_types():
    values = [
        *(
            None,
            float("nan"),
            -np.inf,
            1j,
            10**30,
            b"\xff",
            (1, [2, (3,)]),
            {1: {"tuple": [2]}},
            {3},
            range(4),
        ),
        *(np.float32(0.1), np.float64(2), np.int8(3), np.True_, np.str_("a"), np.datetime64("2000-01")),
        *(np.eye(2, dtype="f4"), np.array([]), np.array(["a"]), np.array([1], "m8[s]"), np.longdouble(1) / 3),
        *(
            dt.date(2000, 1, 2),
            dt.time(3),
            dt.timedelta(1, 2, 3),
            Decimal("1.10"),
            Path("a/b"),
            np.dtype("f4"),
        ),
        dt.datetime(2021, 10, 31, 2, 30, tzinfo=ZoneInfo("Europe/Berlin"), fold=1),
        dt.datetime(2000, 1, 1, tzinfo=pd.DatetimeTZDtype(tz="dateutil/Asia/Tokyo").tz),
        *(np.ma.array([1, 2], mask=[False, True]), np.array([(1, "a")], "i4,O")),
        *(pd.Timestamp("2000-01-01 00:00:00.000000001", tz="Asia/Tokyo"), pd.Timedelta(5), pd.NaT, pd.NA),
    ]
    attrs = {f"a{n}": value for n, value in enumerate(values)} | {5: "five", "xcca_manifest": "mine"}
    store = {}
    save(xr.Dataset({"v": ((), 1, attrs)}, attrs=attrs), store)
    assert repr(load(store).attrs) == repr(load(store).v.attrs) == repr(attrs)
    assert open_plainly(store).attrs["a12"] == 3
    json.loads(store["zarr.json"].to_bytes(), parse_constant=pytest.fail)


def test_an_unknown_object_is_saved_as_text_with_a_warning(path):
    with pytest.warns(XccaWarning, match="saved as text"):
        save(make_result().assign_attrs(odd=slice(1)), path)
    assert load(path).attrs["odd"] == str(slice(1))


def test_a_type_that_pandas_cannot_name_loads_as_objects(path):
    prices = [Decimal("1.10"), Decimal("2.25")]
    column = pd.array(prices, pd.ArrowDtype(pytest.importorskip("pyarrow").decimal128(5, 2)))
    with pytest.warns(XccaWarning, match="load as objects"):
        save(xr.Dataset({"v": ("s", column)}, {"s": column}), path)
    assert load(path).v.values.tolist() == load(path).s.values.tolist() == prices


def test_a_format_version_of_the_user_is_only_an_attribute():
    round_trip(xr.Dataset(attrs={"format_version": 7}))


def test_lazy_masked_values_are_gaps():
    masked = da.ma.masked_equal(da.from_array(np.array([1.0, -999.0])), -999)
    store, undeclared = {}, masked.map_blocks(np.ma.copy, meta=np.empty(0))
    save(xr.Dataset({"v": ("s", undeclared)}), store)
    np.testing.assert_array_equal(load(store).v, [1, np.nan])


@pytest.mark.parametrize("change", [lambda block: block / 2, lambda block: block[:1]])
def test_blocks_that_are_not_as_declared_replace_nothing(change, path):
    save(make_result(), path)
    with pytest.raises(InputError, match="declares a block of int64"):
        save(xr.Dataset({"v": ("s", da.arange(3).map_blocks(change, dtype="i8"))}), path, overwrite=True)
    assert_same(load(path), make_result())


def test_neither_encoding_nor_decoding_attributes_change_values():
    result = make_result()
    encoding = {"dtype": "int8", "scale_factor": 5.0, "chunks": (1, 1), "_FillValue": 0}
    result.x_scores.encoding = dict(encoding)
    result.correlation.attrs.update(scale_factor=2, _FillValue=result.correlation[0].item(), units="days")
    result.mode.attrs.update(units="months since 2000", calendar="none", coordinates="gone", bounds="gone")
    loaded, plain = round_trip(result)
    xr.testing.assert_equal(plain, result)
    assert plain.correlation.long_name == "canonical correlation"
    assert (loaded.x_scores.encoding, result.x_scores.encoding) == ({}, encoding)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.data())
def test_any_array_survives_any_chunking(data):
    dtype = data.draw(st.sampled_from(["f8", "f2", ">i4", "?", "U3", "c8", "M8[us]"]))
    values = data.draw(hnp.arrays(dtype, hnp.array_shapes(max_dims=3, max_side=6)))
    cuts = [sorted(data.draw(st.lists(st.integers(0, n), max_size=2))) for n in values.shape]
    uneven = tuple(tuple(np.diff([0, *at, n]).tolist()) for at, n in zip(cuts, values.shape, strict=True))
    options = {"zarr_format": data.draw(st.sampled_from([2, 3]))}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(arrays, "_SMALLEST_BYTES", 16)
        patch.setattr(arrays, "_LARGEST_BYTES", 64)
        store = MemoryStore()
        save(xr.Dataset({"v": (list("abc"[: values.ndim]), da.from_array(values, uneven))}), store, **options)
    np.testing.assert_array_equal(load(store).v.values, values, strict=True)
    np.testing.assert_array_equal(zarr.open_group(store, mode="r")["v"][...].astype(dtype), values)


class Remote(LocalStore):
    """Stands for a store that all processes share and that cannot rename."""


STORES = {
    "text": lambda path, url: str(path),
    "home": lambda path, url: "~/result.zarr",
    "relative": lambda path, url: "result.zarr/",
    "long name": lambda path, url: path.with_name("n" * 250),
    "pattern": lambda path, url: path.with_name("ré [1]*.zarr"),
    "new folders": lambda path, url: path / "a" / "b",
    "file URL": lambda path, url: f"file://{path}",
    "memory URL": lambda path, url: url,
    "mapper": lambda path, url: fsspec.get_mapper(url),
    "LocalStore": lambda path, url: LocalStore(path.parent),
    "MemoryStore": lambda path, url: MemoryStore(),
    "StorePath": lambda path, url: StorePath(MemoryStore(), "runs/first"),
    "other class": lambda path, url: Remote(path),
}


@pytest.mark.parametrize("kind", STORES)
def test_every_kind_of_store(kind, path, url, monkeypatch):
    monkeypatch.setenv("HOME", str(path.parent))
    if kind == "relative":
        monkeypatch.chdir(path.parent)
    store = STORES[kind](path, url)
    save(make_result().assign(stale=1), store)
    with pytest.raises(InputError, match="overwrite=True to replace"):
        save(make_result(1), store)
    save(make_result(2).chunk(sample=5), store, overwrite=True)
    assert_same(load(store), make_result(2))
    xr.testing.assert_equal(open_plainly(store), make_result(2))


def test_zip_store(path):
    with ZipStore(path, mode="w") as store:
        save(make_result().chunk(sample=5), store)
        with pytest.raises(InputError, match="cannot delete"):
            save(make_result(), store, overwrite=True)
    with ZipStore(path) as store:
        assert_same(load(store), make_result())


def test_a_link_and_permissions_are_kept(path):
    save(make_result(), path)
    path.chmod(0o700)
    link = path.with_name("latest")
    link.symlink_to(path)
    save(make_result(1), link, overwrite=True)
    assert link.is_symlink()
    assert path.stat().st_mode & 0o777 == 0o700
    assert_same(load(path), make_result(1))


@pytest.mark.parametrize("kind", ["file", "folder", "zarr", "extra file", "extra inside", "extra variable"])
def test_foreign_files_are_never_replaced(kind, target):
    files, root = fsspec.url_to_fs(str(target), auto_mkdir=True)
    if kind.startswith("extra"):
        save(make_result(), target)
    if kind == "zarr":
        make_result().to_zarr(target, zarr_format=2)
    elif kind == "extra variable":
        zarr.open_group(target, mode="r+", use_consolidated=False).create_array("mine", data=np.ones(2))
    else:
        files.pipe(root + {"file": "", "extra inside": "/mode/notes"}.get(kind, "/notes"), b"mine")
    before = files.cat(files.find(root))
    for refuse in (lambda: save(make_result(1), target, overwrite=True), lambda: check_target(target, True)):
        with pytest.raises(InputError, match="does not replace"):
            refuse()
    assert files.cat(files.find(root)) == before


def test_a_file_added_during_the_save_is_kept(target):
    save(make_result(), target)
    files, root = fsspec.url_to_fs(str(target))
    notes = dask.delayed(lambda: files.pipe(f"{root}/notes", b"mine") or np.zeros(1))()
    with pytest.raises(InputError, match="'notes'"):
        save(xr.Dataset({"v": ("s", da.from_delayed(notes, (1,), float))}), target, overwrite=True)
    assert_same(load(target), make_result())


def test_an_empty_folder_needs_overwrite(path):
    path.mkdir()
    with pytest.raises(InputError, match="already exists"):
        save(make_result(), path)
    save(make_result(), path, overwrite=True)
    assert_same(load(path), make_result())


def test_check_target_leaves_nothing_behind(path, url, monkeypatch):
    check_target(path, False)
    check_target(url, False)
    assert not os.listdir(path.parent)
    assert not fsspec.filesystem("memory").find(url)
    with pytest.raises(InputError, match="does not exist"):
        check_target(path / "inner.zarr", False)
    path.touch()
    with pytest.raises(InputError, match="not a writable folder"):
        check_target(path / "inner.zarr", False)
    monkeypatch.setattr(os, "access", lambda *_: False)  # permissions do not bind root
    with pytest.raises(InputError, match="not a writable folder"):
        check_target(path.with_name("other.zarr"), False)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda path: save(path, make_result()), "not an xarray.Dataset"),
        (lambda path: save(make_result().x_scores, path), "to_dataset"),
        (lambda path: save(make_result(), path, overwrite="no"), "overwrite='no'"),
        (lambda path: save(make_result(), path, zarr_format=1), "zarr_format=1"),
        (lambda path: save(make_result(), path, zarr_format="2"), "zarr_format='2'"),
        (lambda path: save(make_result(), path, storage_options={"anon": True}), "given as a URL"),
        (lambda path: load("memory://a", storage_options="anon"), "Give a dict"),
        (lambda path: save(make_result(), None), "NoneType"),
        (lambda path: save(make_result(), ""), "empty"),
        (lambda path: save(make_result(), ".", overwrite=True), "working folder"),
        (lambda path: save(make_result(), "nonesuch://me:secret@a/b"), "'nonesuch://a/b'"),
        (lambda path: save(make_result(), "memory://run[1]"), "without them"),
        (
            lambda path: save(make_result(), StorePath(FsspecStore.from_url("memory://a"), "*")),
            "without them",
        ),
        (lambda path: save(make_result(), MemoryStore(read_only=True)), "read-only"),
        (lambda path: save(make_result(), "r.nc"), "not a .nc file"),
        (lambda path: save(make_result(), path.with_suffix(".ZIP")), "not a .zip file"),
        (lambda path: load(path), "does not exist. Check the path"),
        (lambda path: load("."), "'.' is not an xcca store"),
        (lambda path: load(LocalStore(path)), "does not exist"),
        (lambda path: load("memory://nothing"), "does not exist"),
        (lambda path: load(__file__), "is a file, not an xcca store"),
    ],
)
def test_bad_arguments(call, message, path, monkeypatch):
    monkeypatch.chdir(path.parent)
    with pytest.raises(InputError, match=message):
        call(path)
    assert not os.listdir(path.parent)


def test_a_link_to_itself_is_refused(path):
    path.symlink_to(path)
    with pytest.raises(InputError, match="leads back to itself"):
        save(make_result(), path, overwrite=True)


def test_what_plain_xarray_opened_is_saved_without_its_manifest(path):
    shutil.copytree(FIXTURES / "format_1.zarr", path)
    opened = xr.open_zarr(path)
    save(opened, path, overwrite=True)
    assert_same(load(path), load(FIXTURES / "format_1.zarr"))
    assert "xcca_manifest" in opened.attrs


@pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning", "ignore:The data type")
@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("kind", ["text", "object text", "nanoseconds", "durations", "noleap", "booleans"])
def test_xarray_copies_a_store_and_appends_to_it(kind, zarr_format, path):
    # Labels that xarray itself can write.
    dates = np.array(["2000-01-01T00:00:00.000000001", "NaT", "1950"], "M8[ns]")
    labels = (LABELS | {"object text": objects("a", "b/c", ""), "nanoseconds": dates})[kind]
    result = make_result(n=len(labels)).assign_coords(sample=labels).assign(gaps=("mode", [np.nan] * 2))
    save(result, path, zarr_format=zarr_format)
    xr.open_zarr(path).to_zarr(path.with_name("copy.zarr"), zarr_format=zarr_format)
    xr.testing.assert_equal(open_plainly(path.with_name("copy.zarr")), result)
    other = xr.Dataset({"doubled": 2 * result.x_scores, "gaps": result.gaps}, attrs={"title": "mine"})
    other.to_zarr(path, mode="a")
    assert_same(load(path), result)
    xr.testing.assert_equal(open_plainly(path).doubled, other.doubled)
    with pytest.raises(InputError, match="'doubled/"):
        save(result, path, overwrite=True)


@pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning")
@pytest.mark.parametrize("change", [{"mode": "a"}, {"append_dim": "sample"}])
def test_values_that_xarray_has_changed_are_an_error(change, path):
    save(make_result(), path)
    make_result(1)[["x_scores"]].to_zarr(path, **change)
    with pytest.raises(InputError, match=r"damaged.*x_scores"):
        load(path)


def test_the_zarr_formats_replace_each_other(target):
    files, root = fsspec.url_to_fs(str(target))
    for zarr_format, marker in [(2, ".zmetadata"), (3, "zarr.json"), (2, ".zmetadata")]:
        save(make_result(zarr_format), target, overwrite=True, zarr_format=zarr_format)
        found = {os.path.basename(name) for name in files.find(root)} & {".zmetadata", "zarr.json"}
        assert found == {marker}
        assert_same(load(target), make_result(zarr_format))


def test_zarr_checks_each_chunk_for_other_readers(path):
    save(make_result(), path)
    flip_a_bit(path / "x_scores/c/0/0")
    with pytest.raises(ValueError, match="checksum"):
        open_plainly(path)


def test_a_newer_format_is_neither_loaded_nor_replaced(path):
    save(make_result(), path)
    zarr.open_group(path, mode="r+", use_consolidated=False).attrs["format_version"] = 99
    for call in (lambda: load(path), lambda: save(make_result(), path, overwrite=True)):
        with pytest.raises(InputError, match=r"format_version 99.*Upgrade xcca"):
            call()


def flip_a_bit(file):
    contents = bytearray(file.read_bytes())
    contents[-6] ^= 1
    file.write_bytes(contents)


DAMAGE = {
    "missing": Path.unlink,
    "empty": lambda file: os.truncate(file, 0),
    "cut short": lambda file: os.truncate(file, file.stat().st_size // 2),
    "altered": flip_a_bit,
}
FILES = {
    2: ["correlation/0", "mode/0", "x_scores/1.0", "x_scores/.zarray"],
    3: ["correlation/c/0", "mode/c/0", "x_scores/c/1/0", "x_scores/zarr.json"],
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.usefixtures("small_chunks")
def test_damaged_arrays_are_an_error(damage, zarr_format, path):
    for name in FILES[zarr_format][: 3 if damage == "altered" else 4]:
        save(make_result(), path, overwrite=True, zarr_format=zarr_format)
        DAMAGE[damage](path / name)
        with pytest.raises(InputError, match="damaged"):
            loaded = load(path)
            if damage == "altered":  # only then does a lazy variable's file keep its size
                loaded.compute()


@pytest.mark.parametrize("name", ["zarr.json", "xcca_manifest/zarr.json"])
def test_either_copy_of_the_manifest_will_do_but_they_must_agree(name, path):
    for damage in ("missing", "cut short"):
        save(make_result(), path, overwrite=True)
        DAMAGE[damage](path / name)
        assert_same(load(path), make_result())
    save(make_result(), path, overwrite=True)
    (path / name).write_text((path / name).read_text().replace("canonical", "comical"))
    with pytest.raises(InputError, match="damaged"):
        load(path)


@pytest.mark.usefixtures("small_chunks")
def test_lazy_variables_never_give_other_values(path):
    save(make_result(), path)
    shutil.copy(path / "x_scores/c/0/0", path / "x_scores/c/1/0")
    with pytest.raises(InputError, match="damaged"):
        load(path).compute()
    save(make_result(), path, overwrite=True)
    loaded = load(path)
    save(make_result(1), path, overwrite=True)
    with pytest.raises(InputError, match="replaced since it was loaded"):
        loaded.compute()


@pytest.mark.usefixtures("small_chunks")
def test_saving_over_itself(target):
    result = make_result(n=23)
    save(result.chunk(sample=(3, 9, 1, 10)), target)
    loaded = load(target)
    assert (loaded.x_scores.chunks is not None) == isinstance(target, Path)
    assert loaded.correlation.chunks is None
    save(loaded.assign_attrs(note="again"), target, overwrite=True, zarr_format=2)
    assert_same(loaded, result)
    assert_same(load(target), result.assign_attrs(note="again"))


def test_a_save_that_another_overtakes_is_refused(target):
    def overtake():
        save(make_result(), target)
        return np.zeros(1)

    slow = xr.Dataset({"v": ("s", da.from_delayed(dask.delayed(overtake)(), (1,), float))})
    with pytest.raises(InputError, match="another save"):
        save(slow, target, overwrite=True)
    assert_same(load(target), make_result())


@pytest.mark.parametrize("rows", [(7, 1, 12, 10), (30,)])
@pytest.mark.usefixtures("small_chunks")
def test_lazy_variables_share_one_read(rows, target):
    values, reads = np.arange(60.0).reshape(30, 2), []

    def read(block, block_id=None):
        reads.append(block_id)
        return block

    data = da.from_array(values, (rows, 2)).map_blocks(read, meta=values[:0])
    lazy = xr.Dataset({"x_scores": (("s", "m"), data + 1), "y_scores": (("s", "m"), data * 2)})
    save(lazy, target)
    assert sorted(reads) == [(n, 0) for n in range(len(rows))]
    assert_same(load(target), lazy)


@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt])
@pytest.mark.usefixtures("small_chunks")
def test_a_failed_computation_leaves_only_the_earlier_result(failure, target):
    def fail_late(block, block_id=None):
        if block_id == (1, 0):
            raise failure
        return block

    save(make_result(), target)
    files, root = fsspec.url_to_fs(str(target))
    before = files.find(os.path.dirname(root))
    broken = make_result(1).chunk(sample=4)
    broken.x_scores.data = broken.x_scores.data.map_blocks(fail_late, meta=np.empty((0, 0)))
    with pytest.raises(failure):
        save(broken, target, overwrite=True)
    assert files.find(os.path.dirname(root)) == before
    assert_same(load(target), make_result())


KILLED_SAVE = """
import os, signal, sys, xarray
from xcca import save

folder = sys.argv[1]
for stop in range(1, 100):
    path = f"{folder}/{stop}/result.zarr"
    if not os.path.exists(path):
        break
    if os.fork() == 0:
        steps = []

        def die(event, arguments):
            first_chunk = event == "open" and "/v/c" in str(arguments[0])
            first_chunk &= not steps
            renames_folder = event == "os.rename" and os.path.isdir(arguments[0])
            if first_chunk or renames_folder or event == "os.rmdir":
                steps.append(event)
                if len(steps) == stop:
                    os.kill(os.getpid(), signal.SIGKILL)

        sys.addaudithook(die)
        save(xarray.Dataset({"v": 1}), path, overwrite=True)
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_killed_process_leaves_a_whole_result(tmp_path):
    # Killed at: a chunk, the first rename, the second, the discarding of the old result, and its deletion.
    paths = [tmp_path / str(stop) / "result.zarr" for stop in range(1, 6)]
    for path in paths:
        save(make_result(), path)
    command = [sys.executable, "-c", KILLED_SAVE, str(tmp_path)]
    exits = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert exits == [str(-signal.SIGKILL)] * 5
    assert [path.exists() for path in paths] == [True, True, False, True, True]
    for path, expected in zip(paths, [make_result()] * 3 + [xr.Dataset({"v": 1})] * 2, strict=True):
        assert_same(load(path), expected)
        assert path.exists() == (path != paths[2])  # loading has moved nothing
        with pytest.raises(InputError, match="already exists"):
            save(make_result(2), path)
        save(make_result(2), path, overwrite=True)
        assert os.listdir(path.parent) == [path.name]


@pytest.mark.usefixtures("small_chunks")
def test_worker_processes(path, url, monkeypatch, client):
    result = make_result(n=23)
    monkeypatch.chdir(path.parent)
    for store in (path.name, f"file://{path}2", url, MemoryStore()):
        save(result.chunk(sample=(3, 9, 1, 10)), store)
        save(load(store), store, overwrite=True)
        assert_same(load(store).compute(), result)


def climate_pair():
    """The data behind the fixture, so it must never change. RandomState's stream is frozen."""
    rng = np.random.RandomState(0)
    field = rng.normal(size=(30, 2, 3))
    indices = field[:, 0, :2] + rng.normal(size=(30, 2))
    field[:, 1, 2] = np.nan
    time = xr.date_range("2000", periods=30, freq="MS", calendar="noleap", use_cftime=True)
    grid = {"time": time, "lat": [-5.0, 5.0], "lon": [0.0, 10.0, 20.0]}
    x = xr.DataArray(field, grid, name="sst", attrs={"units": "K"})
    return x, xr.DataArray(indices, {"time": time, "index": ["Niño", "NAO"]})


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_format_version_still_opens(version):
    # Each was written once, by `save(xcca.cca(*climate_pair()), fixture)`. A new format gets a new one.
    x, y = climate_pair()
    fixture = FIXTURES / f"format_{version}.zarr"
    result = load(fixture)
    assert (result.attrs["format_version"], result.attrs["method"]) == (version, "cca")
    xr.testing.assert_equal(open_plainly(fixture), result)
    tables = (x.values.reshape(30, 6)[:, :5], y.values)
    x_basis, y_basis = (np.linalg.qr(table - table.mean(axis=0)).Q for table in tables)
    np.testing.assert_allclose(result.correlation, np.linalg.svdvals(x_basis.T @ y_basis), rtol=1e-12)
    scores = xcca.transform(result, x=x, y=y)
    for name in ("x_scores", "y_scores"):
        xr.testing.assert_allclose(scores[name], result[name], rtol=0, atol=1e-12)


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.usefixtures("small_chunks")
def test_damage_to_format_1_is_an_error(damage, path):
    shutil.copytree(FIXTURES / "format_1.zarr", path)
    assert load(path).x_scores.chunks is not None
    DAMAGE[damage](path / "x_scores/0.0")
    with pytest.raises(InputError, match="damaged"):
        load(path)


FITS = {
    "cca": lambda x, y: xcca.cca(x, y),
    "cca_cv": lambda x, y: xcca.cca_cv(x, y, ridge=[0.0], cv=3),
    "stacked Dataset": lambda x, y: xcca.cca(x.stack(cell=["lat", "lon"]).to_dataset(), y),
    "tables": lambda x, y: xcca.cca(x.isel(lat=0, drop=True).to_pandas(), y.to_pandas()),
    "transform": lambda x, y: xcca.transform(xcca.cca(x, y), x=x.chunk(time=7)),
    "pls": lambda x, y: xcca.pls(x, y, n_projections=2),
    "seeded_cca": lambda x, y: xcca.seeded_cca(x, y, n_projections=1),
    "three sets": lambda x, y: xcca.multiset_cca({"a": x, "b": y, "c": y**2}, n_modes=1, n_restarts=1),
    "bootstrap": lambda x, y: xcca.bootstrap(x, y, n_resamples=50),
    "correlations": lambda x, y: xcca.correlations(x, y),
    "significance": lambda x, y: xcca.significance(xcca.cca(x, y)),
}


def test_a_dataset_of_square_matrices_without_modes_survives():
    names = ["a", "b", "c"]
    summary = xr.Dataset(
        {
            "products": (("fold", "x_row", "x_column"), np.arange(18.0).reshape(2, 3, 3)),
            "n": ("fold", [4, 5]),
        },
        {"x_row": names, "x_column": names},
        {"method": "summarize", "sets": ["x", "y"]},
    )
    round_trip(summary)


@pytest.mark.parametrize("kind", FITS)
def test_results_survive(kind):
    result = FITS[kind](*climate_pair())
    assert set(round_trip(result)[1].data_vars) == set(result.data_vars)


def test_a_tall_result_is_saved_in_one_read(path):
    values, reads = np.random.default_rng(0).normal(size=(300, 5)), []

    def read(block, block_id=None):
        reads.append(block_id[0])
        return block

    data = da.from_array(values, ((70, 1, 129, 100), 5)).map_blocks(read, meta=values[:0])
    result = xcca.cca(data[:, :3], data[:, 3:])
    reads.clear()
    save(result, path)
    assert sorted(reads) == [0, 1, 2, 3]
    assert_same(load(path), result)
