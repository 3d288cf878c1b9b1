"""Stores on S3, as moto mocks it on loopback, on a web server, and in icechunk."""

import functools
import http.server
import logging
import os
import threading
import time
import uuid

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from stored import assert_same, make_result, open_plainly
from zarr.storage import FsspecStore, StorePath, WrapperStore

from xcca import InputError, load, save
from xcca.store import api, arrays


@pytest.fixture(scope="module", autouse=True)
def _no_metadata_lookup():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        yield


def start_mock():
    """The server, and the storage options that lead to it."""
    pytest.importorskip("s3fs")
    server = pytest.importorskip("moto.server").ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server.start()
    return server, {
        "endpoint_url": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        "key": "dummy",
        "secret": "dummy-secret",
        "config_kwargs": {"retries": {"total_max_attempts": 1}},
    }


@pytest.fixture(scope="module")
def options(_no_metadata_lookup):
    server, options = start_mock()
    yield options
    server.stop()


@pytest.fixture
def s3(options):
    import s3fs

    return s3fs.S3FileSystem(**options, use_listings_cache=False)


@pytest.fixture
def url(s3):
    bucket = uuid.uuid4().hex
    s3.mkdir(bucket)
    return f"s3://{bucket}/result.zarr"


@pytest.fixture
def workers(client):
    client.run(lambda: os.environ.update(AWS_EC2_METADATA_DISABLED="true"))
    return client


def top_level(s3, url):
    return sorted(name.rpartition("/")[2] for name in s3.ls(url))


CLEAN = ["correlation", "mode", "x_scores", "xcca_manifest", "zarr.json"]


def test_save_replace_and_load(url, options, s3):
    s3.pipe(f"{url}2/notes", b"a neighbour")
    save(make_result().assign(stale=1), url, storage_options=options, zarr_format=2)
    with pytest.raises(InputError, match="overwrite=True to replace"):
        save(make_result(1), url, storage_options=options)
    save(make_result(1).chunk(sample=5), url, overwrite=True, storage_options=options)
    assert_same(load(url, storage_options=options), make_result(1))
    xr.testing.assert_equal(xr.open_zarr(url, storage_options=options), make_result(1))
    assert top_level(s3, url) == CLEAN
    assert s3.cat(f"{url}2/notes") == b"a neighbour"


@pytest.mark.parametrize("kind", ["store", "wrapped store", "mapper"])
def test_a_store_that_zarr_has_used_already(kind, url, options, s3):
    store = s3.get_mapper(url) if kind == "mapper" else FsspecStore.from_url(url, options)
    store = WrapperStore(store) if kind == "wrapped store" else store
    save(make_result(), store)
    xr.testing.assert_equal(open_plainly(store), make_result())
    assert_same(load(store), make_result())


@pytest.mark.filterwarnings("error::zarr.errors.ZarrUserWarning")
def test_a_cache_hides_no_overwrite(url, options, tmp_path):
    cache = "simplecache"
    chained = {"storage_options": {"s3": options, cache: {"cache_storage": str(tmp_path)}}}
    for seed in range(2):
        save(make_result(seed), f"{cache}::{url}", overwrite=True, **chained)
        assert_same(load(f"{cache}::{url}", **chained), make_result(seed))
    assert_same(load(url, storage_options=options), make_result(1))


def test_folder_markers_block_no_save(url, options, s3):
    bucket = url.split("/")[2]
    for folder in ("result.zarr/", "result.zarr/mode/", "result.zarr/mode_$folder$"):
        s3.call_s3("put_object", Bucket=bucket, Key=folder, Body=b"")
    save(make_result(), url, storage_options=options)
    save(make_result(1), url, overwrite=True, storage_options=options)
    assert_same(load(url, storage_options=options), make_result(1))


def test_a_missing_bucket_and_a_stopped_endpoint(options):
    with pytest.raises(InputError, match=r"'s3://absent/a.zarr' cannot be reached.*bucket"):
        save(make_result(), "s3://absent/a.zarr", storage_options=options)
    server, stopped = start_mock()
    server.stop()
    for call in (functools.partial(save, make_result()), load):
        with pytest.raises(InputError, match=r"cannot be reached.*that its server runs") as caught:
            call("s3://bucket/a.zarr", storage_options=stopped)
        assert "dummy-secret" not in str(caught.value)


def test_the_values_of_lazy_variables_never_pass_through_the_client(url, options, s3, workers, monkeypatch):
    monkeypatch.setattr(api, "_EAGER_BYTES", 10**5)
    requested = []
    for method, original in {"get": FsspecStore.get, "set": FsspecStore.set}.items():

        async def recorded(self, key, *arguments, original=original, **others):
            requested.append(key)
            return await original(self, key, *arguments, **others)

        monkeypatch.setattr(FsspecStore, method, recorded)
    for seed in range(2):
        result = xr.Dataset({"scores": ("s", da.random.default_rng(seed).random(400_000, chunks=150_000))})
        save(result, url, overwrite=True, storage_options=options)
        assert [key for key in requested if "scores/c" in key] == []
        assert any(key.endswith("/scores/zarr.json") for key in requested) == (seed == 1)  # a draft
        loaded = load(url, storage_options=options)
        assert loaded.scores.chunks is not None
        assert_same(loaded.compute(), result.compute())
        requested.clear()


def test_two_processes_save_at_once(url, options, s3, workers):
    def attempt(result, url, overwrite, start):
        time.sleep(max(0, start - time.time()))
        try:
            save(result, url, overwrite=overwrite, storage_options=options)
        except InputError as error:
            return str(error)
        return "saved"

    results = [make_result(seed) for seed in range(4)]
    for overwrite, pair in [(False, results[:2]), (True, results[2:])]:
        start = time.time() + 0.3
        attempts = [
            workers.submit(attempt, result, url, overwrite, start, workers=[worker], pure=False)
            for result, worker in zip(pair, workers.nthreads(), strict=True)
        ]
        reports = workers.gather(attempts)
        loaded = load(url, storage_options=options)
        assert [report for report, own in zip(reports, pair, strict=True) if loaded.identical(own)] == [
            "saved"
        ]
        assert all(report == "saved" or "another save" in report or "exists" in report for report in reports)
        assert top_level(s3, url) == CLEAN


def test_a_task_left_on_a_cluster_cannot_write_into_the_retry(url, options, s3, workers, tmp_path):
    def wait_for(name):
        deadline = time.monotonic() + 30
        while not (tmp_path / name).exists() and time.monotonic() < deadline:
            time.sleep(0.02)

    def linger_or_fail(block, block_id=None):
        if block_id == (1,):
            wait_for("started")
            raise ZeroDivisionError
        (tmp_path / "started").touch()
        wait_for("retried")
        return block

    size = arrays._SMALLEST_BYTES // 8
    failing = da.ones(2 * size, chunks=size).map_blocks(linger_or_fail, meta=np.empty(0))
    with pytest.raises(ZeroDivisionError):
        save(xr.Dataset({"v": ("s", failing)}), url, storage_options=options)
    assert s3.find(url) == []
    retry = xr.Dataset({"v": ("s", np.arange(2.0 * size))})
    save(retry, url, storage_options=options)
    (tmp_path / "retried").touch()
    # Each worker has one thread, so these run after the task that was left.
    workers.gather([workers.submit(int, workers=[worker], pure=False) for worker in workers.nthreads()])
    assert_same(load(url, storage_options=options), retry)
    assert top_level(s3, url) == ["v", "xcca_manifest", "zarr.json"]


@pytest.mark.parametrize("absent", [404, 403])
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_web_server_that_does_not_list(absent, zarr_format, tmp_path):
    pytest.importorskip("aiohttp")

    class Handler(http.server.SimpleHTTPRequestHandler):
        def list_directory(self, path):
            self.send_error(403)

        def send_error(self, code, *_):
            super().send_error(absent)

        def log_message(self, *_):
            pass

    save(make_result(), tmp_path / "result.zarr", zarr_format=zarr_format)
    with http.server.ThreadingHTTPServer(
        ("127.0.0.1", 0), functools.partial(Handler, directory=tmp_path)
    ) as web:
        threading.Thread(target=web.serve_forever, args=[0.01]).start()
        try:
            assert_same(load(f"http://127.0.0.1:{web.server_port}/result.zarr"), make_result())
        finally:
            web.shutdown()


@pytest.fixture
def repository(tmp_path):
    icechunk = pytest.importorskip("icechunk")
    return icechunk.Repository.create(icechunk.local_filesystem_storage(str(tmp_path / "repository")))


@pytest.mark.parametrize("group", ["", "fits/first"])
def test_icechunk(repository, group, client, monkeypatch):
    monkeypatch.setattr(api, "_EAGER_BYTES", 100)
    results, snapshots = [make_result().assign(stale=1), make_result(1)], []
    for result in results:
        session = repository.writable_session("main")
        save(result.chunk(sample=5), StorePath(session.store, group), overwrite=bool(snapshots))
        assert_same(load(StorePath(session.store, group)), result)
        snapshots.append(session.commit("Save a fit"))
    for result, snapshot in zip(results, snapshots, strict=True):
        store = repository.readonly_session(snapshot_id=snapshot).store
        loaded = load(StorePath(store, group))
        assert loaded.x_scores.chunks is not None
        assert_same(loaded.compute(), result)
        xr.testing.assert_equal(xr.open_zarr(store, group=group, consolidated=False), result)


def test_a_refused_or_failed_save_leaves_an_icechunk_session_as_it_was(repository):
    session = repository.writable_session("main")
    save(make_result(), session.store)
    session.commit("Save a fit")
    session = repository.writable_session("main")
    with pytest.raises(InputError, match="already exists"):
        save(make_result(1), session.store)
    with pytest.raises(InputError, match="only zarr format 3"):
        save(make_result(1), session.store, overwrite=True, zarr_format=2)
    with pytest.raises(InputError, match="read-only"):
        save(make_result(1), repository.readonly_session("main").store, overwrite=True)
    with pytest.raises(ZeroDivisionError):
        failing = da.ones(2).map_blocks(lambda block: 1 / 0, meta=np.empty(0))
        save(xr.Dataset({"v": ("s", failing)}), session.store, overwrite=True)
    assert not session.has_uncommitted_changes
