"""Products with a set's Gram matrix or its covariance matrix, each in one read and without forming either.

With Z the residuals on the working scale, tiles of whole columns give `Q Z Z'`, and tiles of whole rows
give `V Z' Z`. So a set is read the way that its chunks run. Vectors are rows.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from xcca._types import Array
from xcca.engine.execute import Call
from xcca.engine.tiles import ColumnTile, column_tiles, row_tiles
from xcca.linalg.arrays import consecutive_slices
from xcca.linalg.block_krylov import Eigenvectors
from xcca.linalg.grams import Components
from xcca.routes.columns import ColumnReader
from xcca.summary.columns import CentredBlock
from xcca.summary.survey import FeatureSums, Survey, SurveyedColumns

# A task's output is as large as a block of probes, so it needs many more columns or rows than that has.
_TASK_COLUMNS = 512
_TASK_ROWS = 96
_MOST_TASK_VALUES = 2**25
_SLAB_VALUES = 2**19
_FEWEST_SLAB_COLUMNS = 128
# Deviations between these keep sums of products within the range of float32.
_SINGLE_DEVIATIONS = (1e-12, 1e12)


@dataclass(frozen=True)
class SetProducts(ABC):
    """A surveyed set as the matrix of its products, in units of its largest deviation."""

    reader: ColumnReader
    survey: Survey

    @cached_property
    def live(self) -> SurveyedColumns:
        return SurveyedColumns.joined(self.survey.pieces)

    @cached_property
    def working(self) -> SurveyedColumns:
        """The columns that have a say."""
        columns = self.live.take(np.flatnonzero(self.live.std * self.live.scale))
        return replace(columns, scale=columns.scale / self.survey.coverage.longest)

    @property
    def n(self) -> int:
        return len(self.reader.centring.design)

    @property
    def suits_single(self) -> bool:
        (low, high), columns = _SINGLE_DEVIATIONS, self.working
        return bool(low < columns.std.min() and (columns.std + np.abs(columns.fit.intercept)).max() < high)

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The length of a probe, and how many more columns its product has."""

    @abstractmethod
    def calls(self, probes: Array, index: int) -> list[Call]:
        """Calls that give `{key: piece}`. Pieces under one key are to be added in their order."""

    @abstractmethod
    def products(self, sums: dict[Any, Any], index: int) -> Array: ...

    @abstractmethod
    def components(self, found: Eigenvectors, n_wanted: int) -> Components: ...


class ColumnProducts(SetProducts):
    """Products with the Gram matrix, from tiles of whole columns."""

    @staticmethod
    def survey_calls(reader: ColumnReader, index: int) -> list[Call]:
        return [reader.call(tile, _survey_blocks, index, tile.positions()) for tile in _wide_tiles(reader)]

    @property
    def shape(self) -> tuple[int, int]:
        return self.n, 0

    @cached_property
    def _tiles(self) -> list[tuple[SurveyedColumns, Call]]:
        """The working columns of each tile, by their positions within it. A tile of land is never read."""
        numbers = np.full(self.reader.source.width, -1)
        numbers[self.working.positions] = np.arange(len(self.working.positions))
        tiles = []
        for tile in _wide_tiles(self.reader):
            own = numbers[tile.positions()]
            if len(within := np.flatnonzero(own >= 0)):
                tiles.append((replace(self.working.take(own[within]), positions=within), tile.read))
        return tiles

    def calls(self, probes: Array, index: int) -> list[Call]:
        shared = (index, self.reader.centring.rows, self.reader.centring.design, probes)
        return [Call(_gram_product, *shared, columns, read) for columns, read in self._tiles]

    def products(self, sums: dict[Any, Any], index: int) -> Array:
        return sums.pop(index)

    def components(self, found: Eigenvectors, n_wanted: int) -> Components:
        # The directions Z' v are orthogonal, and the products are their scores, to the last digit.
        roots, unit = np.sqrt(found.values), self.survey.coverage.longest
        table, dual = found.products.T / roots, found.vectors.T / roots
        for part in (slice(n_wanted), slice(n_wanted, None)):
            rotation = np.linalg.svd(table[:, part], full_matrices=False)[2].T
            table[:, part], dual[:, part] = table[:, part] @ rotation, dual[:, part] @ rotation
        return Components(table * unit, dual / unit)


class RowProducts(SetProducts):
    """Products with the covariance matrix, from tiles of whole rows. The probes' scores come with them."""

    @staticmethod
    def survey_calls(reader: ColumnReader, index: int) -> list[Call]:
        weighted = np.ones(reader.source.width, bool) if reader.factor is None else reader.factor > 0
        shared = (index, reader.source.name, weighted)
        return [Call(_survey_rows, *shared, band, *reads) for band, reads in _bands(reader)]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.working.positions), self.n

    @cached_property
    def _bands(self) -> list[tuple["_Band", list[Call]]]:
        return _bands(self.reader)

    def calls(self, probes: Array, index: int) -> list[Call]:
        weights = probes * self.working.scale.astype(probes.dtype)
        shared = (index, self.working, weights)
        return [Call(_covariance_product, *shared, band, *reads) for band, reads in self._bands]

    def products(self, sums: dict[Any, Any], index: int) -> Array:
        products = sums.pop(index)
        products *= self.working.scale.astype(products.dtype)
        return np.hstack([products, *sums.pop((index, "scores"))])

    def components(self, found: Eigenvectors, n_wanted: int) -> Components:
        table, unit = found.products[:, self.shape[0] :].T, self.survey.coverage.longest
        return Components(table * unit, table / found.values / unit)

    def transposed_calls(self, columns: Array, index: int) -> list[Call]:
        """Calls whose sum under `index` is `columns.T @ residuals`, for all live features."""
        return [
            Call(_transposed_product, index, self.live, columns[band.counted], band, *reads)
            for band, reads in self._bands
        ]


def _wide_tiles(reader: ColumnReader) -> Iterator[ColumnTile]:
    return column_tiles(reader.source, _TASK_COLUMNS)


def _survey_blocks(blocks: Iterator[CentredBlock], index: int, positions: Array) -> dict[int, Survey]:
    surveys = []
    for block in blocks:
        own, positions = np.split(positions, [len(block.scaling.mean)])
        surveys.append(Survey.of_block(block, own))
    return {index: sum(surveys[1:], surveys[0])}


def _slabs(columns: SurveyedColumns, n_rows: int) -> Iterator[tuple[slice, SurveyedColumns]]:
    """Runs of columns that stay in the processor's cache."""
    step = max(_FEWEST_SLAB_COLUMNS, _SLAB_VALUES // n_rows)
    for start in range(0, len(columns.positions), step):
        yield slice(start, start + step), columns.take(slice(start, start + step))


def _gram_product(
    index: int, rows: Array | slice, design: Array, probes: Array, columns: SurveyedColumns, tile: Array
) -> dict[int, Array]:
    total = np.zeros(probes.shape[::-1], probes.dtype)
    for _, slab in _slabs(columns, len(design)):
        residuals, scale = slab.residuals(tile, rows, design, probes.dtype), slab.scale.astype(probes.dtype)
        # Multiplied twice, since the square of a scale can leave the range of its type.
        total += residuals @ (probes @ residuals * scale * scale).T
    return {index: total.T}


@dataclass(frozen=True)
class _Band:
    """The row tiles of one task: the rows that count in each, their place among all such, their design."""

    rows: Sequence[Array | slice]
    designs: Sequence[Array]
    counted: slice

    def residuals(self, columns: SurveyedColumns, tables: Sequence[Array], dtype: Any) -> Array:
        pieces = [
            columns.residuals(table, rows, design, dtype)
            for table, rows, design in zip(tables, self.rows, self.designs, strict=True)
        ]
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)


def _bands(reader: ColumnReader) -> list[tuple[_Band, list[Call]]]:
    source, centring = reader.source, reader.centring
    counted = np.arange(source.n)[centring.rows]
    least = min(_TASK_ROWS, _MOST_TASK_VALUES // source.width)
    rows: list[Array | slice] = []
    bands, designs, reads, first = [], [], [], 0
    for tile, (read,) in row_tiles([source]):
        start, stop = np.searchsorted(counted, [tile.start, tile.stop])
        if start == stop:
            continue
        whole = stop - start == tile.stop - tile.start
        rows.append(slice(None) if whole else counted[start:stop] - tile.start)
        designs.append(centring.design[start:stop])
        reads.append(read)
        if stop - first >= least or stop == len(counted):
            bands.append((_Band(rows, designs, slice(first, stop)), reads))
            rows, designs, reads, first = [], [], [], stop
    return bands


def _survey_rows(index: int, name: str, weighted: Array, band: _Band, *tables: Array) -> dict[int, Any]:
    sums = (
        FeatureSums.of(name, table[rows], design, weighted)
        for table, rows, design in zip(tables, band.rows, band.designs, strict=True)
    )
    return {index: sum(sums, next(sums))}


def _covariance_product(
    index: int, columns: SurveyedColumns, weights: Array, band: _Band, *tables: Array
) -> dict[Any, Any]:
    n_rows = band.counted.stop - band.counted.start
    scores, slabs = np.zeros((n_rows, len(weights)), weights.dtype), []
    for place, slab in _slabs(columns, n_rows):
        slabs.append(band.residuals(slab, tables, weights.dtype))
        scores += slabs[-1] @ weights[:, place].T
    products = np.empty(weights.shape, weights.dtype)
    for place, residuals in zip(consecutive_slices(each.shape[1] for each in slabs), slabs, strict=True):
        np.matmul(scores.T, residuals, out=products[:, place])
    return {index: products, (index, "scores"): [scores.T]}


def _transposed_product(
    index: int, columns: SurveyedColumns, vectors: Array, band: _Band, *tables: Array
) -> dict[int, Array]:
    products = np.empty((vectors.shape[1], len(columns.positions)))
    for place, slab in _slabs(columns, len(vectors)):
        np.matmul(vectors.T, band.residuals(slab, tables, float), out=products[:, place])
    return {index: products}
