"""Tasks on tiles of whole rows, for the tall route."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np

from xcca._types import Array
from xcca.engine.execute import Call, run_merged
from xcca.engine.tiles import Source, row_tiles
from xcca.summary.folds import Runs
from xcca.summary.moments import Moments, RowFilter, merge

_Value = TypeVar("_Value")
_LEFT_OUT = "left out"


def read_moments(
    sources: Sequence[Source], runs: Runs, row_filter: RowFilter, *, single: bool = False
) -> tuple[list[Moments], Array]:
    """The moments of each group of rows, and the rows that the filter leaves out."""
    # A tile with fewer rows than columns would be smaller than its moments, and quicker than their merge.
    tiles = row_tiles(sources, sum(source.width for source in sources))
    calls = [
        Call(_tile_moments, row_filter, single, runs.between(rows.start, rows.stop), rows.start, *reads)
        for rows, reads in tiles
    ]
    by_group = run_merged(calls, _merge, "Summarizing")
    left_out = np.sort(by_group.pop(_LEFT_OUT))
    return [by_group[group] for group in sorted(by_group)], left_out


def _tile_moments(
    row_filter: RowFilter, single: bool, runs: Runs, first_row: int, *tables: Array
) -> dict[Any, Any]:
    width = row_filter.places[-1].stop
    by_group: dict[Any, Any] = {}
    left_out = [np.empty(0, int)]
    # One array serves all slabs: on a cluster's workers, each new one would be fresh pages to clear.
    room = np.empty((min(len(tables[0]), _slab_rows(width)), width + 1), np.float32 if single else float)
    for group, members in runs.members():
        by_group[group] = Moments.empty(width)
        for rows in _slabs(members, width):
            moments, skipped = row_filter.moments([table[rows] for table in tables], room)
            by_group[group] = merge(by_group[group], moments)
            left_out.append(first_row + (rows.start + skipped if isinstance(rows, slice) else rows[skipped]))
    return by_group | {_LEFT_OUT: np.concatenate(left_out)}


def _slab_rows(width: int) -> int:
    """Few enough rows for the processor's cache, and enough to outweigh a merge."""
    return max(2**18 // width, min(12 * width, 2**23 // width), 3 * width // 2, 256)


def _slabs(rows: slice | Array, width: int) -> Iterator[Any]:
    step = _slab_rows(width)
    if isinstance(rows, slice):
        return (slice(start, min(start + step, rows.stop)) for start in range(rows.start, rows.stop, step))
    return (rows[start : start + step] for start in range(0, len(rows), step))


def _merge(first: Any, second: Any) -> Any:
    return merge(first, second) if isinstance(first, Moments) else np.concatenate([first, second])


def chosen_rows(tables: Sequence[Array], counts: Array | None, columns: Array) -> Array:
    """A new table of some `columns` of tables side by side, in the rows for which `counts` holds."""
    table = np.concatenate(tables, axis=1, dtype=float)
    table = table if len(columns) == table.shape[1] else table.take(columns, axis=1)
    return table if counts is None or counts.all() else table[counts]


@dataclass(frozen=True)
class RowReader:
    """A further read of the rows that count, cut to some columns."""

    sources: Sequence[Source]
    left_out: Array
    columns: Array

    def reduce(
        self,
        runs: Runs,
        kernel: Callable[[Array], _Value],
        merged: Callable[[_Value, _Value], _Value],
        label: str,
    ) -> list[_Value]:
        """For each group, `kernel` of a table of its rows, which are given in pieces and `merged`."""
        reduction, calls = _RowReduction(kernel, merged, self.columns), []
        for rows, reads in row_tiles(self.sources):
            skipped = self.left_out[slice(*np.searchsorted(self.left_out, [rows.start, rows.stop]))]
            tile_runs = runs.between(rows.start, rows.stop)
            calls.append(Call(_RowReduction.of_tile, reduction, tile_runs, skipped - rows.start, *reads))
        by_group = run_merged(calls, merged, label)
        return [by_group[group] for group in sorted(by_group)]


@dataclass(frozen=True)
class _RowReduction(Generic[_Value]):
    """The part of `RowReader.reduce` that all its tasks share."""

    kernel: Callable[[Array], _Value]
    merged: Callable[[_Value, _Value], _Value]
    columns: Array

    def of_tile(self, runs: Runs, skipped: Array, *tables: Array) -> dict[int, _Value]:
        counts = np.ones(len(tables[0]), bool)
        counts[skipped] = False
        chosen = partial(chosen_rows, columns=self.columns)
        by_group: dict[int, _Value] = {}
        for group, members in runs.members():
            for rows in _slabs(members, len(self.columns)):
                value = self.kernel(chosen([table[rows] for table in tables], counts[rows]))
                by_group[group] = self.merged(by_group[group], value) if group in by_group else value
        return by_group
