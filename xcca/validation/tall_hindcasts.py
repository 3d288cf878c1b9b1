"""Held-out values of samples that were streamed into moments: each fold's model, applied to its rows."""

import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from xcca._types import Array
from xcca.engine.constants import constant
from xcca.engine.execute import Call, run_merged
from xcca.engine.tiles import TILE_VALUES, Source, as_table, even_chunks, row_tiles
from xcca.engine.visibility import require_visible
from xcca.linalg.arrays import consecutive_slices
from xcca.routes.job import Job
from xcca.summary.confounds import ConfoundBasis
from xcca.summary.folds import Folds, Runs
from xcca.validation.fold_fits import FoldModel, averaged
from xcca.validation.skill import ErrorSums


@dataclass(frozen=True)
class RowTile:
    """Consecutive samples: their fold groups, and the positions among them of those that are left out."""

    runs: Runs
    left_out: Array

    @classmethod
    def of(cls, rows: slice, runs: Runs, left_out: Array) -> "RowTile":
        skipped = left_out[slice(*np.searchsorted(left_out, [rows.start, rows.stop]))]
        return cls(runs.between(rows.start, rows.stop), skipped - rows.start)


@dataclass(frozen=True)
class TallHindcasts:
    """The models of the folds, with the kernels that apply them to a tile of some sets and the confounds."""

    models: Mapping[int, FoldModel]
    # For each fold, the groups that it tests.
    tested: Sequence[Array]
    confounds: ConfoundBasis
    # For each set, the positions of the features that vary.
    live: Sequence[Array]

    def scores(self, index: int, tile: RowTile, table: Array, confounds: Array | None = None) -> Array:
        pieces = (
            (rows, self._anomalies(model, index, table[rows], design) @ model.weights[index])
            for model, rows, design in self._by_fold(tile, confounds)
        )
        return averaged(pieces, len(table), next(iter(self.models.values())).weights[0].shape[1])

    def predictions(self, mean: Array, tile: RowTile, x: Array, confounds: Array | None = None) -> Array:
        """`mean` is that of all features of y, and is the prediction of the constant ones."""
        pieces = []
        for model, rows, design in self._by_fold(tile, confounds):
            baseline, values = model.baselines[1], np.tile(mean, (len(rows), 1))
            values[:, self.live[1]] = (
                baseline.intercept + design @ baseline.slopes + self._predicted(model, x[rows], design)
            )
            pieces.append((rows, values))
        return averaged(pieces, len(x), len(mean))

    def errors(
        self, y_mean: Array | None, tile: RowTile, x: Array, y: Array, confounds: Array | None = None
    ) -> dict[str, ErrorSums]:
        """The sums of the tile, if any fold tests it. `y_mean` is as in `FoldFitter`."""
        sums = []
        for model, rows, design in self._by_fold(tile, confounds):
            baseline = model.baselines[1]
            observed = y[rows][:, self.live[1]] - baseline.intercept - design @ baseline.slopes
            shift = 0.0 if y_mean is None else baseline.intercept - y_mean
            sums.append(ErrorSums.of_rows(observed, self._predicted(model, x[rows], design), shift))
        return {"y": sum(sums[1:], sums[0])} if sums else {}

    def _by_fold(self, tile: RowTile, confounds: Array | None) -> Iterator[tuple[FoldModel, Array, Array]]:
        """Each model that tests some of the tile, with those rows and their design."""
        groups, members = np.unique(tile.runs.groups, return_inverse=True)
        members = replace(tile.runs, groups=members).expand()
        for fold, model in self.models.items():
            if (tested := np.isin(groups, self.tested[fold])).any():
                is_tested = tested[members]
                is_tested[tile.left_out] = False
                rows = np.flatnonzero(is_tested)
                table = np.empty((len(rows), 0)) if confounds is None else confounds[rows]
                yield model, rows, self.confounds.design(table)

    def _anomalies(self, model: FoldModel, index: int, table: Array, design: Array) -> Array:
        live = self.live[index]
        return model.baselines[index].residuals(
            table if len(live) == table.shape[1] else table[:, live], design
        )

    def _predicted(self, model: FoldModel, x: Array, design: Array) -> Array:
        weights, slopes = model.factors
        return self._anomalies(model, 0, x, design) @ weights @ slopes


def read_errors(
    hindcasts: TallHindcasts, y_mean: Array | None, sources: Sequence[Source], runs: Runs, left_out: Array
) -> ErrorSums:
    """One more read, for y with gaps: no moment tells the errors over the samples that hold a feature."""
    calls = [
        Call(TallHindcasts.errors, hindcasts, y_mean, RowTile.of(rows, runs, left_out), *reads)
        for rows, reads in row_tiles(sources)
    ]
    return run_merged(calls, operator.add, "Scoring predictions")["y"]


def map_rows(kernel: Callable[..., Array], job: Job, index: int, left_out: Array, width: int) -> Any:
    """`kernel(tile, table of a set, any confounds)` for all samples, lazily if some set is lazy."""
    sources = [job.sets[index], *([job.confounds] if job.confounds else [])]
    parts = [part for source in sources for part in source.parts]
    chunks = _row_chunks(job, parts, max(width, sources[0].width))
    on_tile = partial(_on_tile, kernel, len(sources[0].parts))
    tiles = [RowTile.of(rows, job.runs, left_out) for rows in consecutive_slices(chunks)]
    if not any(source.is_lazy for source in job.sources):
        pairs = zip(tiles, consecutive_slices(chunks), strict=True)
        return np.concatenate([on_tile([tile], *(part[rows] for part in parts)) for tile, rows in pairs])
    require_visible(parts)
    arguments = [_one_in_each_chunk(tiles), ("sample",)]
    for number, part in enumerate(parts):
        whole_rows = (chunks, *part.shape[1:])
        chunked = part.rechunk(whole_rows) if isinstance(part, da.Array) else constant(part, whole_rows)
        arguments += [chunked, ("sample", *(f"{number} {axis}" for axis in range(1, part.ndim)))]
    return da.blockwise(
        on_tile,
        ("sample", "column"),
        *arguments,
        new_axes={"column": width},
        adjust_chunks={"sample": chunks},
        align_arrays=False,
        concatenate=True,
        meta=np.empty((0, 0)),
    )


def testing_folds(folds: Folds, left_out: Array, chunks: Sequence[int] | None = None) -> Any:
    """The number of the first fold that tests each sample, or 0. It is lazy if `chunks` are given."""
    numbers = np.zeros(folds.n_groups, np.int32)
    for fold in reversed(range(len(folds))):
        numbers[folds.tested[fold]] = fold + 1
    runs = replace(folds.runs, groups=numbers[folds.runs.groups])
    if chunks is None:
        return _fold_numbers([RowTile(runs, left_out)])
    tiles = _one_in_each_chunk([RowTile.of(rows, runs, left_out) for rows in consecutive_slices(chunks)])
    return tiles.map_blocks(_fold_numbers, chunks=(tuple(chunks),), meta=numbers[:0])


def _fold_numbers(tiles: Sequence[RowTile]) -> Array:
    numbers = tiles[0].runs.expand()
    numbers[tiles[0].left_out] = 0
    return numbers


def _one_in_each_chunk(tiles: Sequence[RowTile]) -> da.Array:
    """So that a task is sent its own tile, and not the folds of all samples."""
    return da.from_array(np.array(tiles, object), 1, name=False)


def _row_chunks(job: Job, parts: Sequence[Any], width: int) -> tuple[int, ...]:
    """The data's own chunks of rows, cut where whole rows would make them large."""
    lazy = [part for part in parts if isinstance(part, da.Array)]
    sizes = max(lazy, key=lambda part: math.prod(part.shape)).chunks[0] if lazy else (job.n,)
    most = max(1, (8 if lazy else 1) * TILE_VALUES // width)
    return tuple(piece for size in sizes if size for piece in even_chunks(size, most))


def _on_tile(kernel: Callable[..., Array], n_parts: int, tiles: Sequence[RowTile], *blocks: Any) -> Array:
    tables = [as_table(block) for block in blocks]
    return kernel(tiles[0], np.hstack(tables[:n_parts]) if n_parts > 1 else tables[0], *tables[n_parts:])
