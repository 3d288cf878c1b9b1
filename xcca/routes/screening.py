"""Reads that pick a few features out of wide sets which are too large to hold."""

import operator
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np

from xcca._types import Array
from xcca.engine.execute import run_merged
from xcca.engine.tiles import column_tiles
from xcca.linalg.arrays import column_norms, divide
from xcca.routes.columns import ColumnReader, task_seconds
from xcca.summary.columns import CentredBlock


@dataclass(frozen=True)
class Probe:
    """An order for the `count` features whose products with `vector` are largest."""

    vector: Array
    count: int
    # Whether products are divided by the features' lengths, and whether negative ones count as small.
    standardized: bool
    one_sided: bool

    def pulls(self, columns: Array) -> Array:
        products = self.vector @ columns
        if self.standardized:
            products = divide(products, column_norms(columns))
        return products if self.one_sided else np.abs(products)


@dataclass(frozen=True)
class PickedFeatures:
    """Some features of a set: their rising positions, their working scales, and their residuals on those."""

    positions: Array
    scale: Array
    columns: Array

    def take(self, which: Array) -> "PickedFeatures":
        return PickedFeatures(self.positions[which], self.scale[which], self.columns[:, which])

    def joined(self, other: "PickedFeatures") -> "PickedFeatures":
        positions, first = np.unique(np.concatenate([self.positions, other.positions]), return_index=True)
        scale, columns = np.concatenate([self.scale, other.scale]), np.hstack([self.columns, other.columns])
        return PickedFeatures(positions, scale[first], columns[:, first])

    def strongest(self, probe: Probe) -> "PickedFeatures":
        return self.take(np.sort(np.argsort(-probe.pulls(self.columns), kind="stable")[: probe.count]))


def strongest_features(
    readers: Mapping[int, ColumnReader], probes: Mapping[int, Probe]
) -> dict[int, PickedFeatures]:
    """One read of the sets that have a probe."""
    calls = [
        readers[index].call(tile, _strongest_of_tile, index, probe, tile.positions())
        for index, probe in probes.items()
        for tile in column_tiles(readers[index].source)
    ]
    seconds = task_seconds([readers[index] for index in probes])
    found = run_merged(calls, _stronger, "Screening features", seconds=seconds)
    return {index: picked for index, (_, picked) in found.items()}


def standardized_grams(readers: Mapping[int, ColumnReader]) -> dict[int, Array]:
    """One read: the Gram matrix of each set, with every feature that has weight scaled to unit length."""
    calls = [call for index, reader in readers.items() for call in reader.calls(_standardized_gram, index)]
    return run_merged(calls, operator.add, "Summarizing", seconds=task_seconds([*readers.values()]))


def _strongest_of_tile(
    blocks: Iterator[CentredBlock], index: int, probe: Probe, positions: Array
) -> dict[int, tuple[Probe, PickedFeatures]]:
    found, start = [], 0
    for block in blocks:
        scaling = block.scaling
        picked = PickedFeatures(positions[start + scaling.live], scaling.scale, block.working())
        found.append((probe, picked.strongest(probe)))
        start += len(scaling.mean)
    return {index: reduce(_stronger, found)}


def _stronger(
    first: tuple[Probe, PickedFeatures], second: tuple[Probe, PickedFeatures]
) -> tuple[Probe, PickedFeatures]:
    probe = first[0]
    return probe, first[1].joined(second[1]).strongest(probe)


def _standardized_gram(blocks: Iterator[CentredBlock], index: int) -> dict[int, Array | int]:
    tables = (divide(table, column_norms(table)) for table in map(CentredBlock.working, blocks))
    return {index: sum(table @ table.T for table in tables)}
