"""Routes, scratch stores, the memory limit, threads and progress, on local schedulers."""

import subprocess
import sys

import dask
import dask.array as da
import numpy as np
import pytest
from helpers import Reads, assert_close, assert_same_fit, literal_cca, related, route, uneven
from threadpoolctl import threadpool_info, threadpool_limits

import xcca
from xcca.engine import progress, scratch

pytestmark = pytest.mark.filterwarnings("ignore:The best")


@pytest.fixture
def scratch_folder(tmp_path, monkeypatch):
    """Where scratch stores go, which even small arrays then need."""
    monkeypatch.setattr(scratch, "BAND_BYTES", 0)
    monkeypatch.setattr(scratch, "TILE_VALUES", 48)
    with dask.config.set({"temporary-directory": str(tmp_path)}):
        yield tmp_path


@pytest.mark.parametrize(("shape", "expected"), [((50, 50), "tall"), ((50, 51), "wide")])
def test_the_route_follows_the_shapes(shape, expected):
    assert xcca.cca(*related(shape[0], (shape[1], 4)), ridge=1).attrs["route"] == expected


@pytest.mark.parametrize(
    ("shape", "chunks"),
    [((24, 30, 40), (3, 30, 40)), ((24, 30, 40), (2, 20, 25)), ((900, 3, 4), (500, 1, 1))],
)
@pytest.mark.parametrize("dtype", ["float32", "int16"])
def test_chunks_that_run_the_wrong_way_go_through_a_scratch_store(
    scratch_folder, monkeypatch, shape, chunks, dtype
):
    x, y = related(shape[0], (shape[1] * shape[2], 3))
    x, counter, stores = (10 * x).astype(dtype).reshape(shape), Reads(), []
    write = scratch.ScratchArray.write
    monkeypatch.setattr(
        scratch.ScratchArray, "write", lambda store, *a: stores.append(store.path) or write(store, *a)
    )
    result = xcca.cca_cv(counter(x, chunks), y, ridge=[1, 10], cv=3)
    assert counter.seen == {1}
    assert all(path.is_relative_to(scratch_folder) for path in stores) and stores
    assert not list(scratch_folder.iterdir())
    assert_same_fit(result, xcca.cca_cv(x, y, ridge=[1, 10], cv=3))


@pytest.mark.parametrize("stage", ["wide.gram_products", "wide_route.block_stats"])
def test_an_interrupt_leaves_no_scratch_store(scratch_folder, monkeypatch, stage):
    def interrupt(*_):
        assert list(scratch_folder.iterdir())
        raise KeyboardInterrupt

    monkeypatch.setattr(f"xcca.routes.{stage}", interrupt)
    x, y = related(24, (900, 3))
    with pytest.raises(KeyboardInterrupt):
        xcca.cca(da.from_array(x, (2, -1)), y, ridge=1)
    assert not list(scratch_folder.iterdir())


@pytest.mark.parametrize("method", [xcca.cca_cv, xcca.mca])
def test_the_large_route_is_exact_where_its_components_span_the_set(method):
    x, y, confounds = related(40, (12, 3, 1))
    x[3, 1] = np.nan
    options = {"n_pcs": {"x": 4}, "standardize": True, "confounds": confounds, "missing": "drop_samples"}
    with route("large"):
        result = method(uneven(x), uneven(y), **options)
    assert_close(result.correlation, method(x, y, **options).correlation)


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((50_000, 50_000), {"ridge": 1}, r"about \d+.*GiB.*n_pcs"),
        ((50_000, 50_000), {"n_pcs": 0.9}, "count of components"),
        ((50_000, 50_000), {"n_pcs": 20_000}, "n_pcs"),
        ((1000, 50_000_000), {"ridge": 1}, "999 modes.*n_modes"),
    ],
)
def test_a_job_beyond_the_memory_limit_is_refused_before_any_read(shape, options, message):
    def never(block):
        raise AssertionError("read")

    data = da.zeros(shape, chunks=(10_000, shape[1] // 5)).map_blocks(never, meta=np.empty((0, 0)))
    with dask.config.set({"xcca.memory-limit": "8GB"}), pytest.raises(xcca.InputError, match=message):
        xcca.cca(data, data, **options)


def test_tasks_see_one_blas_thread_and_the_limit_is_restored():
    def blas_threads():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    seen = set()
    x, y = related(200)
    chunked = da.from_array(x, (50, -1)).map_blocks(
        lambda block: seen.update(blas_threads()) or block, meta=x[:0]
    )
    with threadpool_limits(2, "blas"), dask.config.set(num_workers=2), route("tall"):
        xcca.cca(chunked, y)
        assert (seen, blas_threads()) == ({1}, {2})


def test_the_active_scheduler_is_used_and_its_graphs_do_not_grow_with_the_grid():
    sizes = []

    def get(graph, keys, **_):
        sizes.append(len(graph))
        return dask.get(graph, keys)

    x, y = related(3000, (30, 20))
    with dask.config.set(scheduler=get, num_workers=2):
        xcca.cca(x, y)
        assert not sizes
        for points in (60, 90):
            xcca.cca_cv(da.from_array(x, (500, -1)), y, ridge=np.geomspace(0.01, 100, points), cv=4)
    assert len(sizes) == 4 and sizes[:2] == sizes[2:]


@pytest.mark.parametrize("scheduler", ["synchronous", "processes"])
def test_other_local_schedulers(scheduler):
    x, y = related(30)
    with dask.config.set(scheduler=scheduler, num_workers=2):
        result = xcca.cca(uneven(x), y)
    assert_close(result.correlation, literal_cca(x, y)[0])


@pytest.mark.parametrize("kind", [np.asarray, uneven])
@pytest.mark.parametrize(
    ("setting", "terminal", "delay", "shown"),
    [
        ("auto", True, 0, True),
        ("auto", False, 0, False),
        (True, False, 0, True),
        (False, True, 0, False),
        (True, True, 60, False),
    ],
)
def test_progress_shows_on_long_work_in_terminals(capsys, monkeypatch, kind, setting, terminal, delay, shown):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", delay)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    x, y = related(60)
    with dask.config.set({"xcca.progress": setting}), route("tall"):
        xcca.cca(kind(x), y)
    assert ("Summarizing" in capsys.readouterr().err) == shown


def test_importing_changes_nothing_and_loads_little():
    script = """
import sys, warnings, dask.array, numpy, scipy.linalg, xarray, zarr
state = lambda: (repr(dask.config.config), numpy.geterr(), dict(xarray.get_options()))
before = state()
import xcca
assert state() == before
assert not {"matplotlib", "sklearn", "distributed"} & set(sys.modules), "loaded too much"
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.parametrize("shared_source", [False, True])
def test_tiny_chunks_are_read_once_and_within_few_tasks(monkeypatch, shared_source):
    sizes, counter = [], Reads()

    def get(graph, keys, **_):
        sizes.append(len(graph))
        return dask.get(graph, keys)

    monkeypatch.setattr("xcca.engine.tiles.TILE_CHUNKS", 16)
    x, y = related(640)
    both = counter(np.hstack([x, y]), (2, -1))
    sets = (both[:, :5], both[:, 5:]) if shared_source else (counter(x, (2, -1)), counter(y, (2, -1)))
    with dask.config.set(scheduler=get, num_workers=2):
        result = xcca.cca(*sets)
    assert counter.seen == {1}
    assert shared_source or sizes[0] < 40
    assert_close(result.correlation, literal_cca(x, y)[0])
