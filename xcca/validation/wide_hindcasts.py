"""Held-out predictions of a y that the summary holds as components, block by block of its features.

Each fold's prediction of a feature is a weighted sum of that feature's training samples, with the same
weights for all features. So the folds need no slopes for each feature, and y is read once.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import dask.array as da
import numpy as np

from xcca._types import Array
from xcca.engine.constants import constant
from xcca.engine.tiles import TILE_VALUES, Source, as_table, split_features
from xcca.engine.visibility import require_visible
from xcca.linalg.arrays import spread_rows
from xcca.routes.columns import ColumnReader, map_features
from xcca.summary.columns import CentredBlock, Centring
from xcca.summary.confounds import ConfoundFit
from xcca.summary.folds import Folds
from xcca.summary.joint import SetColumns
from xcca.summary.resampling import CrossValidation
from xcca.summary.rows import Rows
from xcca.summary.samples import RowSamples
from xcca.validation.fold_fits import averaged, baseline_of
from xcca.validation.skill import ErrorSums

# Up to these sizes, one product with an operator for all folds beats a regression in each fold.
_MOST_TESTED_BY_A_FOLD = 64
_MOST_OPERATOR_VALUES = 2**23


@dataclass(frozen=True)
class Hindcast:
    """The baselines of some tested samples, and their predicted anomalies, with a column for each feature."""

    positions: Array
    baseline: Array
    predicted: Array


@dataclass(frozen=True)
class WideHindcasts:
    """The folds, each with the `factors` of its `TestedRows`."""

    folds: Folds
    groups: Array
    design: Array
    factors: Mapping[int, Sequence[Array]]
    # The hindcasts of the identity matrix. Without gaps they are linear, so these give those of any feature.
    operators: Sequence[Hindcast] = ()

    def with_operators(self, n_features: int) -> "WideHindcasts":
        """The same, made quick for features without gaps where that pays."""
        n, n_tests = len(self.groups), sum(len(factors[0]) for factors in self.factors.values())
        if n > n_features or n_tests > min(
            _MOST_TESTED_BY_A_FOLD * len(self.factors), _MOST_OPERATOR_VALUES / n
        ):
            return self
        # Folds that test different samples are stacked.
        stacks: list[list[Hindcast]] = [[]]
        seen = np.zeros(n, bool)
        for hindcast in self._fold_by_fold(Rows.complete(np.eye(n), np.ones(n), self.design)):
            if seen[hindcast.positions].any():
                stacks.append([])
                seen[:] = False
            stacks[-1].append(hindcast)
            seen[hindcast.positions] = True
        fields = (zip(*(vars(each).values() for each in stack), strict=True) for stack in stacks)
        return replace(self, operators=[Hindcast(*map(np.concatenate, arrays)) for arrays in fields])

    def errors(self, block: CentredBlock) -> dict[str, Array]:
        """The fields of `ErrorSums`, for all features of a block."""
        rows, values = block.rows, block.rows.values
        if len(rows.gappy):
            values = values.copy()
            values[:, rows.gappy] += np.where(rows.present, 0, np.nan)
        sums = [
            ErrorSums.of_rows(
                values[each.positions] - each.baseline,
                each.predicted,
                0.0 if self.design.size else each.baseline,
            )
            for each in self._of(rows)
        ]
        return {name: block.scaling.on_all(each) for name, each in vars(sum(sums[1:], sums[0])).items()}

    def predictions(self, centring: Centring, table: Array, factor: Array | None = None) -> Array:
        """The held-out predictions of some whole columns, in their own units."""
        block = centring(table, factor)
        pieces = ((each.positions, each.baseline + each.predicted) for each in self._of(block.rows))
        centred = averaged(pieces, *block.rows.values.shape) + centring.design @ block.slopes
        values = block.scaling.on_all(centred.T, 0).T + block.scaling.mean
        is_tested = np.isin(self.groups, np.concatenate(self.folds.tested))
        values[~is_tested] = np.nan
        return spread_rows(values, np.arange(len(table))[centring.rows], len(table))

    def _of(self, rows: Rows) -> Iterator[Hindcast]:
        if not self.operators:
            yield from self._fold_by_fold(replace(rows, design=self.design))
            return
        gappy = Rows(
            rows.values[:, rows.gappy], rows.ones, self.design, np.arange(len(rows.gappy)), rows.present
        )
        of_gappy = self._fold_by_fold(gappy)
        for operator in self.operators:
            baseline, predicted = operator.baseline @ rows.values, operator.predicted @ rows.values
            start = 0
            while len(rows.gappy) and start < len(baseline):
                fold = next(of_gappy)
                tested, start = slice(start, start + len(fold.positions)), start + len(fold.positions)
                baseline[tested, rows.gappy], predicted[tested, rows.gappy] = fold.baseline, fold.predicted
            yield Hindcast(operator.positions, baseline, predicted)

    def _fold_by_fold(self, rows: Rows) -> Iterator[Hindcast]:
        width = rows.values.shape[1]
        samples = RowSamples(
            sets=[SetColumns("y", width, width, np.arange(width), np.ones(width))],
            removed=ConfoundFit(np.zeros(width), np.zeros((self.design.shape[1], width))),
            floor=np.zeros(width),
            rows=rows,
            row_groups=self.groups,
            as_tables=True,
        )
        folds = CrossValidation(samples, self.folds)
        for split in folds.splits(list(self.factors)):
            fit = baseline_of(folds, split, 0) if len(rows.gappy) else split.held_out_fit
            predicted = reduce(
                lambda right, left: left @ right,
                reversed(self.factors[split.fold]),
                split.training.short_tables()[0],
            )
            baseline = fit.intercept + self.design[split.tested] @ fit.slopes
            yield Hindcast(np.flatnonzero(split.tested), baseline, predicted)


def read_feature_errors(hindcasts: WideHindcasts, reader: ColumnReader) -> ErrorSums:
    """One more read of y."""
    return ErrorSums(**map_features({1: (reader, hindcasts.errors)}, "Scoring predictions")[1])


def feature_predictions(hindcasts: WideHindcasts, reader: ColumnReader, source: Source, *, lazy: bool) -> Any:
    """(sample, feature). `source` is y as it was given, since the reader's may be a scratch copy."""
    require_visible(source.parts)
    kernel, tables = partial(hindcasts.predictions, reader.centring), []
    most = max(1, 2 * TILE_VALUES // source.n)
    for part, place in zip(source.parts, source.places, strict=True):
        factor = None if reader.factor is None else reader.factor[place]
        if not lazy:
            table = as_table(part)
            blocks = (slice(start, start + most) for start in range(0, table.shape[1], most))
            tables += [kernel(table[:, block], None if factor is None else factor[block]) for block in blocks]
            continue
        chunks = (source.n, *split_features([(size,) for size in part.shape[1:]], most))
        chunked = part.rechunk(chunks) if isinstance(part, da.Array) else constant(part, chunks)
        flat = chunked.reshape(source.n, -1)
        factors = () if factor is None else (constant(factor, (flat.chunks[1],)),)
        tables.append(da.map_blocks(kernel, flat, *factors, meta=np.empty((0, 0))))
    return np.concatenate(tables, axis=1)
