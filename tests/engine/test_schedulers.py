"""Fits that are nested in tasks, interrupted, run from threads, or whose workers lack the input."""

import multiprocessing
import os
import pickle
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr
from distributed import Client
from helpers import assert_close, assert_same_fit, related, route
from threadpoolctl import ThreadpoolController

import xcca
from xcca.engine import constants, execute, progress, threads
from xcca.engine.cluster import shares_memory
from xcca.engine.execute import Call, Chunk
from xcca.engine.visibility import inputs_visible, require_visible

pytestmark = pytest.mark.filterwarnings("error:Sending large graph")


def n_tasks(client):
    return client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))


def eventually(condition):
    deadline = time.monotonic() + 20
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


def test_fits_inside_tasks_finish_with_the_bar_forced_on(client, tmp_path):
    x, y = related(60)

    def fit(number):
        result = xcca.cca(da.from_array(x, (20, -1)), y)
        xcca.save(result, tmp_path / f"{number}.zarr")
        return result.correlation.values

    client.run(lambda: dask.config.set({"xcca.progress": True}) and None)
    try:
        found = [future.result(timeout=60) for future in client.map(fit, range(3), pure=False)]
    finally:
        client.run(lambda: dask.config.set({"xcca.progress": "auto"}) and None)
    assert_close(found, [xcca.cca(x, y).correlation] * 3)


def test_the_bar_follows_a_client_that_is_not_the_default(_cluster, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    x, y = related(60)
    client = Client(_cluster, set_as_default=False)
    try:
        with dask.config.set({"xcca.progress": True, "scheduler": client}):
            xcca.save(xcca.cca(da.from_array(x, (20, -1)), y), tmp_path / "result.zarr")
    finally:
        client.close()
    assert "Saving" in capsys.readouterr().err
    assert_same_fit(xcca.load(tmp_path / "result.zarr"), xcca.cca(x, y))


@pytest.mark.parametrize("work", ["run", "compute"])
def test_ctrl_c_leaves_no_task_on_the_scheduler(client, monkeypatch, work):
    def interrupt(futures, label):
        assert eventually(lambda: n_tasks(client) >= 200)
        raise KeyboardInterrupt

    monkeypatch.setattr(progress, "follow", interrupt)
    slow = da.ones(200, chunks=1).map_blocks(lambda block: time.sleep(0.3) or block, meta=np.empty(0))
    large = np.ones(10**5)
    with dask.config.set({"xcca.progress": True}), pytest.raises(KeyboardInterrupt) as kept_as_in_a_shell:
        if work == "run":
            execute.run([Call(np.add, Chunk(slow, (number,)), large) for number in range(200)], "Adding")
        else:
            execute.compute(slow, label="Computing")
    assert eventually(lambda: n_tasks(client) == 0)
    assert kept_as_in_a_shell.traceback


def blas_threads_around_overlapping_holders():
    """The first thread leaves while the second still holds the limit, and stays alive."""
    blas = ThreadpoolController().select(user_api="blas")
    counts = []

    def count():
        counts.append({library.num_threads for library in blas.lib_controllers})

    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def second():
        first_in.wait()
        with threads.one_blas_thread():
            second_in.set()
            first_out.wait()
            count()

    other = threading.Thread(target=second)
    other.start()
    count()
    with threads.one_blas_thread():
        first_in.set()
        second_in.wait()
        count()
    first_out.set()
    other.join()
    count()
    with blas.limit(limits=3):
        with threads.one_blas_thread():
            count()
        count()
    return counts


@pytest.fixture(scope="module")
def process_pool():
    """Fresh processes, in which no test has limited BLAS."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OPENBLAS_NUM_THREADS", "2")
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            pool.submit(int).result()
            patch.undo()
            yield pool


@pytest.mark.skipif(os.cpu_count() < 2, reason="needs two cores")
def test_blas_threads_come_back_after_fits_from_two_threads(process_pool):
    with dask.config.set(pool=process_pool):
        (counts,) = execute.run([Call(by_value(blas_threads_around_overlapping_holders))], "Count", seconds=9)
    assert counts == [{2}, {1}, {1}, {2}, {1}, {3}]


def by_value(function):
    """A copy that cloudpickle sends whole, as other processes cannot import this file."""
    return type(function)(function.__code__, function.__globals__)


def test_a_configured_pool_of_processes(process_pool):
    x, y = related(20, (30, 3))
    with dask.config.set(pool=process_pool), route("wide"):
        assert not shares_memory()
        result = xcca.cca(da.from_array(x, (-1, 10)), y, ridge=1).compute()
    assert_same_fit(result, xcca.cca(x, y, ridge=1))
    with ThreadPoolExecutor(2) as pool, dask.config.set(pool=pool):
        assert shares_memory()


def test_a_large_constant_keeps_graphs_small_and_outlives_its_client(_cluster):
    values = np.arange(1_500_000.0).reshape(-1, 3)
    with Client(_cluster):
        array = constants.constant(values, ((250_000, 249_999, 1), -1))
        doubled = 2 * array
        assert len(pickle.dumps(doubled)) < 10**5
        assert doubled.sum().compute() == doubled.sum().compute(scheduler="threads") == 2 * values.sum()
        sums = execute.run([Call(np.sum, Chunk(doubled, (number, 0))) for number in range(3)], "Summing")
        assert sum(sums) == 2 * values.sum()
    np.testing.assert_array_equal(doubled.compute(), 2 * values)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(doubled)).compute(), 2 * values)
    with Client(_cluster), pytest.warns(UserWarning, match="large graph"):
        assert doubled[-1].sum().compute() == 2 * values[-1].sum()


OPENERS = {
    "xarray": lambda store: xr.open_zarr(store, consolidated=False).x,
    "inlined": lambda store: (
        xr.open_dataset(store, engine="zarr", chunks={}, inline_array=True, consolidated=False).x
    ),
    "chunked later": lambda store: xr.open_zarr(store, chunks=None, consolidated=False).x.chunk(sample=9) + 1,
    "dask": lambda store: da.from_array(zarr.open_array(store, path="x", mode="r"), (10, -1)),
}


def write_input(path, x):
    xr.Dataset({"x": (("sample", "feature"), x)}).to_zarr(path, consolidated=False)


@pytest.fixture
def relative_input(tmp_path, monkeypatch, client):
    """A store by a relative path, which only a worker in the right folder finds."""
    write_input(tmp_path / "input.zarr", related(60)[0])
    monkeypatch.chdir(tmp_path)
    before = client.run(os.getcwd)
    client.run(os.chdir, tmp_path)
    yield zarr.storage.LocalStore("input.zarr", read_only=True)
    for worker, folder in before.items():
        client.run(os.chdir, folder, workers=[worker])


@pytest.mark.parametrize("opener", OPENERS)
def test_a_worker_that_does_not_see_the_input_is_named(client, relative_input, tmp_path, opener):
    x, y = related(60)
    lazy = OPENERS[opener](relative_input)
    result = xcca.cca(lazy, y)
    assert_close(result.correlation, xcca.cca(x, y).correlation)
    blind = min(client.nthreads())
    client.run(os.chdir, tmp_path.parent, workers=[blind])
    for use in (lambda: xcca.cca(lazy, y), lambda: xcca.save(result, tmp_path / "result.zarr")):
        with pytest.raises(xcca.InputError, match=rf"{blind} does not see the input .*input\.zarr"):
            use()


def test_a_worker_with_a_shorter_copy_of_the_input_is_named(client, relative_input, tmp_path):
    write_input(tmp_path / "stale" / "input.zarr", related(30)[0])
    client.run(os.chdir, tmp_path / "stale", workers=[min(client.nthreads())])
    with pytest.raises(xcca.InputError, match="another version of the input"):
        require_visible([OPENERS["dask"](relative_input)])


def test_an_input_that_has_grown_or_is_in_memory_passes(client, relative_input):
    lazy = OPENERS["dask"](relative_input)
    zarr.open_array("input.zarr/x", mode="r+").resize((70, 5))
    x, y = related(60)
    assert_close(xcca.cca(lazy, da.from_array(zarr.array(y))).correlation, xcca.cca(x, y).correlation)


def test_a_worker_that_joins_during_the_work_is_checked(client, relative_input, tmp_path, monkeypatch):
    everyone = client.nthreads()
    late = min(everyone)
    client.run(os.chdir, tmp_path.parent, workers=[late])
    with pytest.raises(xcca.InputError, match=f"{late} does not see"), monkeypatch.context() as patch:
        patch.setattr(client, "nthreads", lambda: {max(everyone): 1})
        with inputs_visible([OPENERS["dask"](relative_input)]):
            patch.undo()
