"""Saves that are cut off, run out of room, stall or race, and loads in the midst of them."""

import asyncio
import errno
import itertools
import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from stored import assert_same, make_result, open_plainly
from zarr.storage import LocalStore, MemoryStore, WrapperStore

from xcca import InputError, load, save
from xcca.store import api, arrays, tickets

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format_1.zarr"
OLD, NEW, THIRD = (xr.Dataset({name: ("s", [n]), "both": n}) for n, name in enumerate("abc"))


class Watched(WrapperStore):
    """A store that calls `before(key, contents)` ahead of each change. A deletion has no contents."""

    def __init__(self, files, before):
        super().__init__(MemoryStore(files))
        self.before = before

    async def set(self, key, value):
        await asyncio.to_thread(self.before, key, value)
        await super().set(key, value)

    async def delete(self, key):
        await asyncio.to_thread(self.before, key, None)
        await super().delete(key)

    async def delete_dir(self, prefix):
        async for key in self.list_prefix(f"{prefix}/"):
            await self.delete(key)


class Remote(LocalStore):
    """Stands for a store that all processes share and that cannot rename."""


def saved(result):
    files = {}
    save(result, files)
    return files


def with_lazy_value(compute):
    return xr.Dataset({"both": ("s", da.from_delayed(dask.delayed(compute)(), (1,), float))})


@pytest.mark.parametrize("first", [False, True])
def test_a_save_that_is_killed_after_any_change_leaves_a_whole_result(first):
    files, moments, seen, clean = {} if first else saved(OLD), [], [], saved(THIRD)
    save(NEW, Watched(files, lambda *_: moments.append(dict(files))), overwrite=True)
    for state in [*moments, files]:
        try:
            loaded = load(state)
            seen.append("b" in loaded)
            assert_same(loaded, NEW if seen[-1] else OLD)
        except InputError as error:
            assert first and "does not exist" in str(error)
            seen.append(False)
        if "zarr.json" in state:
            xr.testing.assert_equal(open_plainly(state), NEW if "b/zarr.json" in state else OLD)
        save(THIRD, state, overwrite=seen[-1] or not first)
        assert state.keys() == clean.keys()
        assert_same(load(state), THIRD)
    assert not seen[0] and seen[-1]


@pytest.mark.parametrize("first", [False, True])
def test_a_failed_request_leaves_a_whole_result_and_no_litter(first):
    start = {} if first else saved(OLD)
    for failing in itertools.count(0, 2):
        files, changes = dict(start), itertools.count()

        def fail_once(key, value, failing=failing, changes=changes):
            if next(changes) == failing:
                raise ConnectionError

        try:
            save(NEW, Watched(files, fail_once), overwrite=True)
            break
        except (ConnectionError, InputError):
            if {key: contents for key, contents in files.items() if not key.endswith(".writing")} != start:
                assert_same(load(files), NEW)
    assert failing > 10


def test_a_full_disk_during_the_copy_blocks_no_later_save():
    def numbers(seed, n):
        return xr.Dataset({name: ("s", np.random.default_rng(seed).random(n)) for name in "uv"})

    def limit(key, value):
        with lock:
            used = sum(map(len, list(files.values()))) + (len(value) if value is not None else 0)
            if value is not None and used > 300_000:
                raise OSError(errno.ENOSPC, "No space left on device")
            if value is not None:
                files[key] = value

    files, lock = saved(numbers(0, 100)), threading.Lock()
    with pytest.raises(OSError, match="No space") as caught:
        save(numbers(1, 12_000), Watched(files, limit), overwrite=True)
    assert "The new result is whole" in caught.value.__notes__[0]
    assert_same(load(files), numbers(1, 12_000))
    save(numbers(2, 4_000), Watched(files, limit), overwrite=True)
    assert files.keys() == saved(numbers(2, 4_000)).keys()
    xr.testing.assert_equal(open_plainly(files), numbers(2, 4_000))


@pytest.mark.parametrize("first", [False, True])
@pytest.mark.parametrize("kind", [Path, Remote])
def test_a_task_left_by_a_failed_save_cannot_write_into_the_retry(first, kind, tmp_path):
    started, retried = threading.Event(), threading.Event()

    def linger():
        started.set()
        assert retried.wait(30)
        return np.array([-1.0])

    def fail():
        assert started.wait(30)
        raise ZeroDivisionError

    store, retry = kind(tmp_path / "result.zarr"), xr.Dataset({"both": ("s", [7.0])})
    if not first:
        save(OLD, store)
    with ThreadPoolExecutor(2) as pool, dask.config.set(pool=pool):
        with pytest.raises(ZeroDivisionError):
            save(with_lazy_value(linger).assign(bad=with_lazy_value(fail).both), store, overwrite=True)
        save(retry, store, overwrite=not first)
        retried.set()
    assert_same(load(store), retry)
    xr.testing.assert_equal(open_plainly(store), retry)
    assert os.listdir(tmp_path) == ["result.zarr"]
    assert sorted(os.listdir(tmp_path / "result.zarr")) == ["both", "xcca_manifest", "zarr.json"]


@pytest.mark.parametrize("first", [False, True])
@pytest.mark.parametrize("stalled", ["both/zarr.json", "both/c", "b/c/0", "xcca_manifest/zarr.json"])
def test_a_write_that_stalls_until_another_save_has_ended_does_no_harm(first, stalled, monkeypatch):
    monkeypatch.setattr(tickets, "_LONGEST_WAIT_SECONDS", 0)
    files, reached, overtaken = {} if first else saved(OLD), threading.Event(), threading.Event()

    def stall(key, value):
        if key == stalled and value is not None:
            reached.set()
            assert overtaken.wait(30)

    with ThreadPoolExecutor(1) as pool:
        slow = pool.submit(save, NEW, Watched(files, stall), overwrite=True)
        assert reached.wait(30)
        save(THIRD, files, overwrite=True)
        overtaken.set()
        with pytest.raises(InputError, match="another save"):
            slow.result()
    assert_same(load(files), THIRD)
    save(OLD, files, overwrite=True)
    assert files.keys() == saved(OLD).keys()


def test_the_marker_of_a_writer_on_another_machine_counts_until_it_is_old(monkeypatch):
    monkeypatch.setattr(tickets, "_LONGEST_WAIT_SECONDS", 0)
    files, moments = {}, []
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(tickets, "_host", lambda: "elsewhere")
        save(NEW, Watched(files, lambda key, _: key == "b/c/0" and moments.append(dict(files))))
    (killed,) = moments
    save(THIRD, killed)
    assert any(key.endswith("/c/c/0") for key in killed)
    xr.testing.assert_equal(open_plainly(killed), THIRD)
    monkeypatch.setattr(tickets, "_LONGEST_WRITE_SECONDS", -1)
    save(THIRD, killed, overwrite=True)
    assert killed.keys() == saved(THIRD).keys()


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("kind", [Path, Remote])
def test_of_saves_at_once_one_that_succeeds_is_the_result(overwrite, kind, tmp_path):
    def attempt(store, seed):
        start.wait()
        try:
            save(make_result(seed), store, overwrite=overwrite)
        except InputError as error:
            assert "another save" in str(error) or "Pass overwrite=True" in str(error)
            return None
        return make_result(seed)

    start = threading.Barrier(3)
    with ThreadPoolExecutor(3) as pool:
        for number in range(4):
            store = kind(tmp_path / f"{number}.zarr")
            if overwrite:
                save(OLD, store)
            winners = [result for result in pool.map(attempt, [store] * 3, range(3)) if result is not None]
            assert any(load(store).identical(result) for result in winners)
            assert overwrite or len(winners) == 1
            xr.testing.assert_equal(open_plainly(store), load(store))


@pytest.mark.parametrize("kind", [Path, Remote])
def test_loads_during_overwrites_give_whole_results(kind, tmp_path):
    store, results = kind(tmp_path / "result.zarr"), [make_result(seed) for seed in range(2)]
    save(results[0], store)
    with ThreadPoolExecutor(1) as pool:
        saving = pool.submit(lambda: [save(results[n % 2], store, overwrite=True) for n in range(1, 12)])
        while not saving.done():
            assert any(map(load(store).identical, results))
        saving.result()
    assert_same(load(store), results[1])


def test_a_load_between_the_renames_changes_nothing(tmp_path, monkeypatch):
    path, rename, loaded = tmp_path / "result.zarr", Path.rename, []

    def rename_then_load(source, target):
        moved = rename(source, target)
        if source == path:
            before = sorted(os.listdir(tmp_path))
            loaded.append(load(path))
            assert sorted(os.listdir(tmp_path)) == before
        return moved

    save(OLD, path)
    monkeypatch.setattr(Path, "rename", rename_then_load)
    save(NEW, path, overwrite=True)
    assert_same(*loaded, OLD)
    assert_same(load(path), NEW)


@pytest.mark.parametrize("kind", [Path, Remote])
def test_a_load_that_a_save_overtakes_starts_again(kind, tmp_path, monkeypatch):
    store, pending = kind(tmp_path / "result.zarr"), [NEW, THIRD]

    def read_after_a_save(*arguments):
        if pending:
            save(pending.pop(), store, overwrite=True)
        return arrays.read_arrays(*arguments)

    save(OLD, store)
    monkeypatch.setattr(api, "read_arrays", read_after_a_save)
    assert_same(load(store), NEW)


def test_a_format_1_save_that_was_killed_in_its_copy_opens_and_is_replaced(tmp_path):
    shutil.copytree(FORMAT_1, tmp_path / ".xcca-incoming")
    shutil.copytree(FORMAT_1 / "mode", tmp_path / "mode")
    shutil.copy(FORMAT_1 / ".zattrs", tmp_path)
    assert_same(load(Remote(tmp_path)), load(FORMAT_1))
    save(NEW, Remote(tmp_path), overwrite=True)
    assert sorted(os.listdir(tmp_path)) == ["b", "both", "xcca_manifest", "zarr.json"]


def test_a_listing_that_fails_does_not_cost_the_only_copy():
    class Flaky(WrapperStore):
        def list_dir(self, prefix):
            if next(listings) == 0:
                raise ConnectionError
            return super().list_dir(prefix)

    files, moments = saved(OLD), []
    save(NEW, Watched(files, lambda key, _: key == "b/c/0" and moments.append(dict(files))), overwrite=True)
    for failing in range(10):
        in_the_copy, listings = dict(moments[0]), itertools.count(-failing)
        with pytest.raises((ZeroDivisionError, ConnectionError, InputError)):
            save(with_lazy_value(lambda: 1 / 0), Flaky(MemoryStore(in_the_copy)), overwrite=True)
        assert_same(load(in_the_copy), NEW)


@pytest.mark.parametrize("format_1", [False, True])
def test_an_empty_folder_does_not_hide_a_result_that_a_killed_save_had_moved(format_1, tmp_path, monkeypatch):
    live, killed, rename = tmp_path / "live", tmp_path / "killed", Path.rename

    def rename_then_copy(source, target):
        moved = rename(source, target)
        if source == live / "result.zarr":
            shutil.copytree(live, killed)
        return moved

    save(OLD, live / "result.zarr")
    monkeypatch.setattr(Path, "rename", rename_then_copy)
    save(NEW, live / "result.zarr", overwrite=True)
    if format_1:  # whose saves gave the earlier result another name
        (work,) = killed.iterdir()
        (work / "old").rename(killed / f"{work.name.rpartition('-')[0]}-previous")
        shutil.rmtree(work)
    (killed / "result.zarr").mkdir()
    assert_same(load(killed / "result.zarr"), OLD)
    with pytest.raises(ZeroDivisionError):
        save(with_lazy_value(lambda: 1 / 0), killed / "result.zarr", overwrite=True)
    assert_same(load(killed / "result.zarr"), OLD)
    assert os.listdir(killed) == ["result.zarr"]


@pytest.mark.parametrize("step", [0, 1])
def test_a_save_that_fails_in_the_midst_of_another_swap_loses_nothing(step, tmp_path, monkeypatch):
    path, rename, steps = tmp_path / "result.zarr", Path.rename, itertools.count()

    def fail_then_rename(source, target):
        if source.name in (path.name, "new") and next(steps) == step:
            with pytest.raises(ZeroDivisionError):
                save(with_lazy_value(lambda: 1 / 0), path, overwrite=True)
        return rename(source, target)

    save(OLD, path)
    monkeypatch.setattr(Path, "rename", fail_then_rename)
    with pytest.raises(InputError, match="another save"):
        save(NEW, path, overwrite=True)
    assert_same(load(path), OLD)
    assert os.listdir(tmp_path) == ["result.zarr"]
