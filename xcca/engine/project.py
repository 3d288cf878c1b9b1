"""From sets to scores and back, block by block, lazily on dask arrays."""

import math
from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np

from xcca._types import Array
from xcca.engine.cluster import Constants, active_client
from xcca.engine.tiles import TILE_VALUES, Source, as_table, split_features
from xcca.summary.moments import refuse_infinity

_SLAB_VALUES = 2**17
# dask.distributed warns of a graph above 10 MB.
_LARGE_MODEL_BYTES = 2**21

Confounding = tuple[Source, Array, Array]


def project(
    source: Source,
    mean: Array,
    weights: Array,
    confounds: Confounding | None = None,
    left_out: Array | None = None,
) -> Any:
    """`(source - mean) @ weights`, where a gap counts as the mean and features with NaN weights are unused.

    `confounds` holds the confounds, their mean and each feature's coefficients on them. Rows are NaN
    where the set is wholly missing, where a confound is missing, and at the positions `left_out`.
    """
    model = np.column_stack([mean, weights])
    sums = sum(
        _part_sums(source.name, part, model[place])
        for part, place in zip(source.parts, source.places, strict=True)
    )
    skipped = np.empty(0, int) if left_out is None else left_out
    if isinstance(sums, da.Array):
        chunks = (sums.chunks[0], (weights.shape[1],))
        scores = sums.map_blocks(
            _finish_block, np.cumsum((0, *sums.chunks[0])), skipped, chunks=chunks, meta=np.empty((0, 0))
        )
    else:
        scores = _finish(np.asarray(sums), skipped)
    if confounds is None:
        return scores
    table, centre, coefficients = confounds
    used = ~np.isnan(weights).any(axis=1)
    return scores - centred_like(table, centre, scores) @ (coefficients[used].T @ weights[used])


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


def constant(values: Array, chunks: Any) -> da.Array:
    """A dask array of values at hand. On a cluster, large ones are sent ahead of any graph that uses them."""
    array = da.from_array(values, chunks, name=False)
    client = active_client()
    if client is None or values.nbytes <= _LARGE_MODEL_BYTES:
        return array
    send = Constants(client)
    blocks = np.empty(array.numblocks, object)
    for index, region in zip(
        np.ndindex(array.numblocks), da.core.slices_from_chunks(array.chunks), strict=True
    ):
        block = send(values[region])
        blocks[index] = (
            block
            if isinstance(block, np.ndarray)
            else da.from_delayed(block, values[region].shape, values.dtype)
        )
    return da.block(blocks.tolist())


def _part_sums(name: str, part: Any, model: Array) -> Any:
    """The part's share of the scores, and in a last column whether it holds any value."""
    model = model.reshape(*part.shape[1:], -1)
    if not isinstance(part, da.Array):
        return _block_sums(part, model, name).reshape(len(part), model.shape[-1])
    axes = tuple(range(1, part.ndim))
    arguments = (part, (0, *axes), constant(model, (*part.chunks[1:], -1)), (*axes, -2), name, None)
    meta = np.empty((0,) * (part.ndim + 1))
    sums = da.blockwise(
        _block_sums,
        (0, *axes, -2),
        *arguments,
        adjust_chunks=dict.fromkeys(axes, 1),
        align_arrays=False,
        meta=meta,
    )
    return sums.sum(axis=axes) if math.prod(part.numblocks[1:]) > 1 else sums[:, *[0] * len(axes)]


def _block_sums(block: Any, model: Array, name: str) -> Array:
    model = model.reshape(-1, model.shape[-1])
    used = ~np.isnan(model).any(axis=1)
    mean, weights = model[used, 0], np.ascontiguousarray(model[used, 1:])
    sums = np.zeros((len(block), model.shape[1]))
    step = max(16, _SLAB_VALUES // max(1, len(model)))
    for start in range(0, len(block) if used.any() else 0, step):
        table, out = as_table(block[start : start + step]), sums[start : start + step]
        with np.errstate(invalid="ignore", over="ignore"):
            centred = (table if used.all() else table.compress(used, axis=1)) - mean
            out[:, :-1], out[:, -1] = centred @ weights, 1
        if not np.isfinite(out).all():
            refuse_infinity(name, centred)
            out[:, :-1] = np.nan_to_num(centred, copy=False) @ weights
            out[:, -1] = ~np.isnan(table[:, ~np.isnan(model[:, 0])]).all(axis=1)
    return sums.reshape(len(block), *[1] * (block.ndim - 1), model.shape[1])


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
