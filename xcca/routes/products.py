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
from xcca.engine.tiles import ColumnTile, column_tiles, even_chunks, row_tiles
from xcca.linalg.arrays import consecutive_slices
from xcca.linalg.block_krylov import Eigenvectors
from xcca.linalg.grams import Components
from xcca.routes.columns import ColumnReader
from xcca.summary.columns import CentredBlock
from xcca.summary.loadings import FeatureScaling
from xcca.summary.survey import FeatureSums, Survey, SurveyedColumns

# A task's output is as large as a block of probes, so it needs many more columns or rows than that has.
_TASK_COLUMNS = 512
_TASK_ROWS = 96
_MOST_TASK_VALUES = 2**25
_SLAB_VALUES = 2**18
_FEWEST_SLAB_COLUMNS = 512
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

    @abstractmethod
    def transposed_calls(self, vectors: Array, index: int) -> list[Call]:
        """Calls for the products of `vectors`, in sample space, with the residuals of all live features."""

    @abstractmethod
    def transposed_products(self, sums: dict[Any, Any], index: int) -> Array: ...

    def scaling(self) -> FeatureScaling:
        live, whitener = self.live, self.reader.centring.confounds.whitener
        return FeatureScaling(
            self.survey.mean(), live.positions, live.std, live.scale, (whitener @ live.fit.slopes).T
        )


class ColumnProducts(SetProducts):
    """Products with the Gram matrix, from tiles of whole columns."""

    @staticmethod
    def survey_calls(reader: ColumnReader, index: int) -> list[Call]:
        return [reader.call(tile, _survey_blocks, index, tile.positions()) for tile in _wide_tiles(reader)]

    @property
    def shape(self) -> tuple[int, int]:
        return self.n, 0

    @cached_property
    def _working_tiles(self) -> list[tuple[Array, SurveyedColumns, Call]]:
        return self._tiles(self.working)

    def _tiles(self, columns: SurveyedColumns) -> list[tuple[Array, SurveyedColumns, Call]]:
        """Each tile's share of the columns: their numbers, and themselves by their positions in the tile.

        A tile with none of them, such as one of land, is not read.
        """
        numbers = np.full(self.reader.source.width, -1)
        numbers[columns.positions] = np.arange(len(columns.positions))
        tiles = []
        for tile in _wide_tiles(self.reader):
            own = numbers[tile.positions()]
            if len(within := np.flatnonzero(own >= 0)):
                tiles.append((own[within], replace(columns.take(own[within]), positions=within), tile.read))
        return tiles

    @cached_property
    def _band(self) -> "_Band":
        return _Band([self.reader.centring.rows], [self.reader.centring.design], slice(0, self.n))

    def calls(self, probes: Array, index: int) -> list[Call]:
        return [
            Call(_gram_product, index, own, probes, self._band, read) for _, own, read in self._working_tiles
        ]

    def transposed_calls(self, vectors: Array, index: int) -> list[Call]:
        return [
            Call(_listed, index, numbers, Call(_transposed_product, own, vectors, self._band, read))
            for numbers, own, read in self._tiles(self.live)
        ]

    def transposed_products(self, sums: dict[Any, Any], index: int) -> Array:
        pieces = sums.pop(index)
        products = np.empty((len(pieces[0][1]), len(self.live.positions)))
        while pieces:
            numbers, piece = pieces.pop()
            products[:, numbers] = piece
        return products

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

    def transposed_calls(self, vectors: Array, index: int) -> list[Call]:
        return [
            Call(_keyed, index, Call(_transposed_product, self.live, vectors[:, band.counted], band, *reads))
            for band, reads in self._bands
        ]

    def transposed_products(self, sums: dict[Any, Any], index: int) -> Array:
        return sums.pop(index)


def _wide_tiles(reader: ColumnReader) -> Iterator[ColumnTile]:
    return column_tiles(reader.source, _TASK_COLUMNS)


def _survey_blocks(blocks: Iterator[CentredBlock], index: int, positions: Array) -> dict[int, Survey]:
    surveys = []
    for block in blocks:
        own, positions = np.split(positions, [len(block.scaling.mean)])
        surveys.append(Survey.of_block(block, own))
    return {index: sum(surveys[1:], surveys[0])}


@dataclass(frozen=True)
class _Band:
    """The tiles of one task, one above another: the rows that count in each, their design, their place."""

    rows: Sequence[Array | slice]
    designs: Sequence[Array]
    counted: slice

    def slabs(
        self, columns: SurveyedColumns, tiles: Sequence[Array], dtype: Any
    ) -> Iterator[tuple[slice, Array, Array]]:
        """Runs of columns that stay in the cache, each with its table and the offsets left in that."""
        fewest = _FEWEST_SLAB_COLUMNS if dtype == np.float32 else _FEWEST_SLAB_COLUMNS // 2
        step = max(fewest, _SLAB_VALUES // (self.counted.stop - self.counted.start))
        for place in consecutive_slices(even_chunks(len(columns.positions), step)):
            slab = columns.take(place)
            pieces = [slab.shifted(*each, dtype) for each in zip(tiles, self.rows, self.designs, strict=True)]
            table = pieces[0][0] if len(pieces) == 1 else np.concatenate([piece[0] for piece in pieces])
            yield place, table, pieces[0][1]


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


def _gram_product(
    index: int, columns: SurveyedColumns, probes: Array, band: _Band, tile: Array
) -> dict[int, Array]:
    total, sums = np.zeros(probes.shape[::-1], probes.dtype), probes.sum(axis=1, keepdims=True)
    for place, table, offsets in band.slabs(columns, [tile], probes.dtype):
        scale = columns.scale[place].astype(probes.dtype)
        # Multiplied twice, since the square of a scale can leave the range of its type.
        weights = (probes @ table - sums * offsets) * scale * scale
        total += table @ weights.T
        total -= weights @ offsets
    return {index: total.T}


def _covariance_product(
    index: int, columns: SurveyedColumns, weights: Array, band: _Band, *tiles: Array
) -> dict[Any, Any]:
    scores = np.zeros((band.counted.stop - band.counted.start, len(weights)), weights.dtype)
    for place, table, offsets in band.slabs(columns, tiles, weights.dtype):
        scores += table @ weights[:, place].T - weights[:, place] @ offsets
    return {index: _transposed_product(columns, scores.T, band, *tiles), (index, "scores"): [scores.T]}


def _transposed_product(columns: SurveyedColumns, vectors: Array, band: _Band, *tiles: Array) -> Array:
    products = np.empty((len(vectors), len(columns.positions)), vectors.dtype)
    sums = vectors.sum(axis=1, keepdims=True)
    for place, table, offsets in band.slabs(columns, tiles, vectors.dtype):
        np.subtract(vectors @ table, sums * offsets, out=products[:, place])
    return products


def _keyed(key: int, value: Array) -> dict[int, Array]:
    return {key: value}


def _listed(key: int, *entry: Array) -> dict[int, list[tuple[Array, ...]]]:
    return {key: [entry]}
