"""Every method on a LocalCluster with worker processes."""

import os
import runpy
from functools import partial
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster
from helpers import assert_close, assert_same_fit, related, route, uneven, with_gaps

import xcca
from xcca.engine import execute, progress, scratch
from xcca.engine.memory import memory_limit
from xcca.methods.ridge import search

pytestmark = pytest.mark.filterwarnings("ignore:The best", "error:Sending large graph")
FITS = {
    "cca": lambda x, y: xcca.cca(x, y, ridge=0.1, confounds=np.arange(40.0)),
    "cca_cv": lambda x, y: xcca.cca_cv(x, y, ridge=[0.1, 1, 10], cv=4, refine=1),
    "mca": lambda x, y: xcca.mca(x, y, n_pcs=3),
    "correlations": lambda x, y: xcca.correlations(x, y),
    "seeded_cca": lambda x, y: xcca.seeded_cca(x, y, n_projections="cv", max_projections=3, cv=4),
    "pls": lambda x, y: xcca.pls(x, y, n_projections=2),
    "sparse_cca": lambda x, y: xcca.sparse_cca(x, y, solver=xcca.solvers.Ridge(0.5), n_modes=1, n_restarts=3),
    "permutation_test": lambda x, y: xcca.permutation_test(x, y, ridge=0.1, n_permutations=19),
    "bootstrap": lambda x, y: xcca.bootstrap(x, y, ridge=0.1, n_resamples=50, n_modes=1),
}


def locally(function, *arguments, **options):
    with dask.config.set(scheduler="threads"):
        return function(*arguments, **options).compute()


@pytest.mark.parametrize("name", ["tall", "wide"])
@pytest.mark.parametrize("method", FITS)
def test_the_same_answer_as_locally(client, monkeypatch, name, method):
    monkeypatch.setattr(execute, "_CLUSTER_SECONDS", 0)
    x, y = related(40, (9, 4))
    with route(name):
        result = FITS[method](uneven(x), uneven(y, 1)).compute()
    assert_same_fit(result, locally(FITS[method], x, y), 1e-8)


def test_gaps_and_the_large_route(client):
    x, y = related(60, (9, 4))
    with route("large"):
        assert_close(
            xcca.cca(uneven(x), y, n_pcs={"x": 3}).correlation,
            locally(xcca.cca, x, y, n_pcs={"x": 3}).correlation,
        )
    x = with_gaps(x, 0.02)
    assert_same_fit(xcca.cca(uneven(x), y).compute(), locally(xcca.cca, x, y))


@pytest.mark.parametrize(("shape", "chunks"), [((24, 30, 40), (3, 30, 40)), ((900, 3, 4), (900, 1, 1))])
def test_chunks_that_run_the_wrong_way_are_shuffled(client, monkeypatch, shape, chunks):
    monkeypatch.setattr(scratch, "BAND_BYTES", 0)
    monkeypatch.setattr(scratch, "TILE_VALUES", 48)
    x, y = related(shape[0], (shape[1] * shape[2], 3))
    x = x.reshape(shape)
    assert_same_fit(
        xcca.cca(da.from_array(x, chunks), y, ridge=1).compute(), locally(xcca.cca, x, y, ridge=1)
    )


def test_large_constants_make_no_large_graph(client):
    x = da.random.default_rng(0).standard_normal((12, 400_000), chunks=(12, 50_000))
    y = related(12)[1]
    result = xcca.cca(x, y, ridge=1, feature_weights={"x": np.linspace(1, 2, 400_000)})
    assert_close(xcca.transform(result, x=x).x_scores, result.x_scores)
    assert_close(xcca.predict(result, y=da.from_array(y))[:, -3:], xcca.predict(result, y=y)[:, -3:])
    tall = da.random.default_rng(0).standard_normal((400_000, 2), chunks=(50_000, 2))
    in_memory = np.random.default_rng(1).normal(size=(400_000, 5))
    result = xcca.cca_cv(tall, in_memory[:, :3], confounds=in_memory[:, 3:], ridge=[0], shuffle=True)
    assert_close(result.x_scores.std("sample", ddof=1), [1, 1])


def test_the_memory_limit_follows_the_smallest_worker(client):
    assert memory_limit() == 10**9


def test_progress_follows_the_workers(client, capsys, monkeypatch, tmp_path):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    x, y = related(60)
    with dask.config.set({"xcca.progress": True}), route("tall"):
        result = xcca.cca(uneven(x), y)
        xcca.save(result, tmp_path / "result.zarr")
        with pytest.raises(xcca.InputError, match="infinite"):
            xcca.cca(uneven(np.where(x > 3, np.inf, x)), y)
    shown = capsys.readouterr().err
    assert "Summarizing" in shown and "Saving" in shown
    assert_same_fit(xcca.load(tmp_path / "result.zarr"), locally(xcca.cca, x, y))


def dying_once(function, mark, when):
    """`function`, but the first worker that calls it with fitting arguments ends on the spot."""

    def wrapped(*arguments, **options):
        if when(*arguments, **options) and not Path(mark).exists():
            Path(mark).touch()
            os._exit(1)
        return function(*arguments, **options)

    return wrapped


@pytest.fixture(scope="module")
def small_workers():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "memory_limit": "600MB",
        "silence_logs": 50,
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        yield cluster


@pytest.mark.parametrize(
    ("shape", "chunks"), [((6_000_000, 28), (100_000, 28)), ((200, 840_000), (200, 14_000))]
)
def test_more_data_than_the_workers_hold_and_a_worker_dies_in_the_fit_and_in_the_search(
    small_workers, monkeypatch, tmp_path, shape, chunks
):
    def block(template, block_id=None):
        return np.random.default_rng(block_id).random(template.shape)

    def fit(read):
        x = da.empty(shape, chunks=chunks).map_blocks(read, meta=np.empty((0, 0)))
        assert x.nbytes > 2 * 600e6
        y = da.random.default_rng(1).random((shape[0], 2), chunks=(chunks[0], 2))
        return xcca.cca_cv(x, y, ridge=[0.01, 1], cv=4, n_modes=1).drop_vars(["x_scores", "y_scores"])

    marks = [str(tmp_path / stage) for stage in ("fit", "search")]
    expected = locally(fit, block)
    dying = dying_once(block, marks[0], lambda template, block_id=None: sum(block_id) == 30)
    monkeypatch.setattr(execute, "_CLUSTER_SECONDS", 0)
    # The search makes its task with `partial`. A patched method would not reach the workers.
    monkeypatch.setattr(
        search, "partial", lambda *work: dying_once(partial(*work), marks[1], lambda *_: True)
    )
    with Client(small_workers):
        result = fit(lambda template, block_id=None: dying(template, block_id=block_id))
    assert all(Path(mark).exists() for mark in marks)
    assert_same_fit(result, expected)


def test_the_cluster_example(_cluster, tmp_path, monkeypatch, capsys):
    arguments = [str(tmp_path), "--samples", "60000", "--scheduler", _cluster.scheduler_address]
    monkeypatch.setattr("sys.argv", ["cluster.py", *arguments])
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "cluster.py"), run_name="__main__")
    assert "on the tall route" in capsys.readouterr().out
    assert_close(xcca.load(tmp_path / "cluster.zarr").x_scores.mean("time"), np.zeros(3))


def test_many_tiny_chunks_persisted_or_not(client, monkeypatch):
    monkeypatch.setattr("xcca.engine.tiles.TILE_CHUNKS", 4)
    x, y = related(200)
    expected, chunked = locally(xcca.cca, x, y), da.from_array(x, (5, -1))
    for data in (
        chunked,
        chunked.persist(),
        chunked.persist() + 0,
        da.from_array(x, (-1, 1)).rechunk((5, -1), method="p2p"),
    ):
        assert_same_fit(xcca.cca(data, da.from_array(y, (5, -1))).compute(), expected)
