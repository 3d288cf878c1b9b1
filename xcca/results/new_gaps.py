"""Warn where new samples lack so many features that their scores shrink."""

import sys
from typing import Any

import dask.array as da
import numpy as np

from xcca._errors import XccaWarning, warn
from xcca._types import Array
from xcca.engine.project import constant
from xcca.engine.tiles import Source

_MOST_MISSING = 0.25
_SLAB_VALUES = 2**20


def warning_of_gaps(scores: Any, source: Source, used: Array) -> Any:
    """The scores as they are. If they are lazy, so is the warning, which needs no further read."""
    counts = sum(
        _gaps_by_sample(part, used[place]) for part, place in zip(source.parts, source.places, strict=True)
    )
    arguments = (source.name, int(used.sum()))
    if not isinstance(scores, da.Array):
        return _checked(scores, np.asarray(counts), *arguments)
    counts = da.asarray(counts).rechunk((scores.chunks[0],))
    return da.map_blocks(
        _checked, scores, counts[:, None], *arguments, chunks=scores.chunks, meta=np.empty((0, 0))
    )


def _gaps_by_sample(part: Any, used: Array) -> Any:
    used, axes = used.reshape(part.shape[1:]), tuple(range(1, part.ndim))
    if not isinstance(part, da.Array):
        return _count_gaps(part, used).reshape(len(part))
    mask = (constant(used, part.chunks[1:]), axes) if axes else (used, None)
    counts = da.blockwise(
        _count_gaps,
        (0, *axes),
        *(part, (0, *axes), *mask),
        adjust_chunks=dict.fromkeys(axes, 1),
        align_arrays=False,
        meta=np.empty((0,) * part.ndim, int),
    )
    return counts.sum(axis=axes)


def _count_gaps(block: Any, used: Array) -> Array:
    counts = np.zeros(len(block), int)
    step = max(1, _SLAB_VALUES // max(1, used.size))
    for start in range(0, len(block), step):
        slab = block[start : start + step]
        gaps = np.ma.filled(np.isnan(slab), True)
        gaps &= used
        if gaps.any():
            counts[start : start + step] = gaps.reshape(len(slab), -1).sum(axis=1)
    return counts.reshape(-1, *[1] * (block.ndim - 1))


def _checked(scores: Array, counts: Array, name: str, n_used: int) -> Array:
    # A sample that is wholly missing has no scores, which says enough.
    if ((counts > _MOST_MISSING * n_used) & (counts < n_used)).any():
        _warn_anywhere(
            f"Some new samples of {name} lack more than a quarter of the {n_used} fitted features, where the "
            "fit had no gaps. A gap counts as the mean, so their scores and predictions shrink towards it. "
            "Fill the gaps, or fit again without those features."
        )
    return scores


def _warn_anywhere(message: str) -> None:
    """A worker of a cluster passes the warning on to its clients."""
    if distributed := sys.modules.get("distributed"):
        try:
            distributed.get_worker()
        except ValueError:  # This is no worker.
            pass
        else:
            distributed.warn(message, XccaWarning)
            return
    warn(message)
