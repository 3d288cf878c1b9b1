"""From sets to scores and back, block by block, lazily on dask arrays."""

import math
from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np

from xcca._types import Array
from xcca.engine.constants import constant
from xcca.engine.tiles import TILE_VALUES, Source, as_table, split_features
from xcca.engine.visibility import require_visible
from xcca.summary.moments import refuse_infinity

_SLAB_VALUES = 2**17

Confounding = tuple[Source, Array, Array]


def project(
    source: Source,
    mean: Array,
    weights: Array,
    confounds: Confounding | None = None,
    left_out: Array | None = None,
) -> Any:
    """The residuals of `source` times `weights`. A gap is a residual of 0, and NaN weights are unused.

    `confounds` holds the confounds, their mean and each feature's coefficients on them. Rows are NaN
    where the set is wholly missing, where a confound is missing, and at the positions `left_out`.
    """
    require_visible(source.parts)
    coefficients = np.empty((len(mean), 0)) if confounds is None else confounds[2]
    sums: Any = 0
    for part, place in zip(source.parts, source.places, strict=True):
        if confounds is not None and confounds[0].is_lazy and not isinstance(part, da.Array):
            part = constant(part, (confounds[0].parts[0].chunks[0], *part.shape[1:]))
        centred = None if confounds is None else centred_like(*confounds[:2], part)
        sums = sums + _part_sums(source.name, part, centred, mean[place], coefficients[place], weights[place])
    skipped = np.empty(0, int) if left_out is None else left_out
    if not isinstance(sums, da.Array):
        return _finish(np.asarray(sums), skipped)
    chunks = (sums.chunks[0], (weights.shape[1],))
    edges = np.cumsum((0, *sums.chunks[0]))
    return sums.map_blocks(_finish_block, edges, skipped, chunks=chunks, meta=np.empty((0, 0)))


def centred_like(table: Source, centre: Array, like: Any) -> Any:
    """A narrow table less its centre, in the row chunks of `like`."""
    values = table.parts[0]
    if isinstance(like, da.Array):
        values = (
            values.rechunk((like.chunks[0], -1)) if table.is_lazy else constant(values, (like.chunks[0], -1))
        )
    return values - centre


def expand(scores: Any, mean: Array, patterns: Array, shapes: Sequence[tuple[int, ...]]) -> list[Any]:
    """`mean + scores @ patterns.T`, as an array for each part with the feature shape given."""
    # A constant feature has a mean and no pattern.
    model = np.column_stack([mean, np.nan_to_num(patterns)])
    parts = []
    for shape, own in zip(
        shapes, np.split(model, np.cumsum([math.prod(shape) for shape in shapes])), strict=False
    ):
        own = own.reshape(*shape, -1)
        if not isinstance(scores, da.Array):
            parts.append(_expand_block(scores, own))
            continue
        features = split_features(
            [(size,) for size in shape], max(1, 4 * TILE_VALUES // max(1, *scores.chunks[0]))
        )
        axes = tuple(range(1, len(shape) + 1))
        arguments = (scores.rechunk({1: -1}), (0, -1), constant(own, (*features, -1)), (*axes, -2))
        meta = np.empty((0,) * (len(shape) + 1))
        parts.append(da.blockwise(_expand_block, (0, *axes), *arguments, concatenate=True, meta=meta))
    return parts


def _part_sums(name: str, part: Any, confounds: Any, *by_feature: Array) -> Any:
    """The part's share of the scores, and in a last column whether it holds any value."""
    mean, coefficients, weights = (
        values.reshape(len(values), math.prod(values.shape[1:])) for values in by_feature
    )
    if not isinstance(part, da.Array):
        return _block_sums(name, part, confounds, mean, weights, coefficients).reshape(
            len(part), weights.shape[1] + 1
        )
    axes = tuple(range(1, part.ndim))

    def chunked(values: Array) -> da.Array:
        return constant(values.reshape(*part.shape[1:], -1), (*part.chunks[1:], -1))

    arguments = [name, None, part, (0, *axes), confounds, None if confounds is None else (0, -3)]
    arguments += [chunked(mean), (*axes, -1), chunked(weights), (*axes, -2)]
    arguments += [] if confounds is None else [chunked(coefficients), (*axes, -3)]
    sums = da.blockwise(
        _block_sums,
        (0, *axes, -2),
        *arguments,
        adjust_chunks={**dict.fromkeys(axes, 1), -2: weights.shape[1] + 1},
        align_arrays=False,
        concatenate=True,
        meta=np.empty((0,) * (part.ndim + 1)),
    )
    return sums.sum(axis=axes) if math.prod(part.numblocks[1:]) > 1 else sums[:, *[0] * len(axes)]


def _block_sums(
    name: str, block: Any, confounds: Array | None, mean: Array, weights: Array, coefficients: Any = None
) -> Array:
    mean = mean.ravel()
    weights, known = weights.reshape(len(mean), -1), ~np.isnan(mean)
    used = known & ~np.isnan(weights).any(axis=1)
    mean, weights = mean[used], weights[used]
    if confounds is not None:
        coefficients = coefficients.reshape(len(used), -1)[used].T
        on_scores = coefficients @ weights
    sums = np.zeros((len(block), weights.shape[1] + 1))
    step = max(16, _SLAB_VALUES // len(used))
    for start in range(0, len(block) if used.any() else 0, step):
        rows = slice(start, start + step)
        table, out = as_table(block[rows]), sums[rows]
        with np.errstate(invalid="ignore", over="ignore"):
            residuals = (table if used.all() else table.compress(used, axis=1)) - mean
            out[:, :-1], out[:, -1] = residuals @ weights, 1
        if not np.isfinite(out).all():
            refuse_infinity(name, residuals)
            gaps = np.isnan(residuals)
            # A gap is what the confounds predict, which is taken off below.
            residuals[gaps] = 0 if confounds is None else (confounds[rows] @ coefficients)[gaps]
            out[:, :-1], out[:, -1] = residuals @ weights, ~np.isnan(table[:, known]).all(axis=1)
        if confounds is not None:
            out[:, :-1] -= confounds[rows] @ on_scores
    return sums.reshape(len(block), *[1] * (block.ndim - 1), weights.shape[1] + 1)


def _finish(sums: Array, left_out: Array) -> Array:
    scores = sums[:, :-1].copy()
    scores[sums[:, -1] == 0] = np.nan
    scores[left_out] = np.nan
    return scores


def _finish_block(sums: Array, edges: Array, left_out: Array, block_id: Sequence[int] = (0,)) -> Array:
    start, stop = edges[block_id[0] : block_id[0] + 2]
    return _finish(sums, left_out[slice(*np.searchsorted(left_out, [start, stop]))] - start)


def _expand_block(scores: Array, model: Array) -> Array:
    return np.tensordot(scores, model[..., 1:], axes=(1, -1)) + model[..., 0]
