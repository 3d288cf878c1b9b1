"""Centre whole columns: the step that every block of a wide set goes through."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import column_norms, divide
from xcca.summary.estimate import NO_VARIANCE
from xcca.summary.moments import refuse_extreme_units, refuse_infinity, varies


@dataclass(frozen=True)
class Census:
    """What some columns say of the samples: which hold a value, and which have a gap."""

    present: Array
    gappy: Array
    n_features: int
    n_gappy_features: int
    shortest: float
    longest: float

    def __add__(self, other: "Census") -> "Census":
        return Census(
            self.present | other.present,
            self.gappy | other.gappy,
            self.n_features + other.n_features,
            self.n_gappy_features + other.n_gappy_features,
            min(self.shortest, other.shortest),
            max(self.longest, other.longest),
        )


@dataclass(frozen=True)
class Columns:
    """`mean` covers all columns, and every other field only the `live` ones, which vary."""

    mean: Array
    live: Array
    residuals: Array
    std: Array
    scale: Array
    confound_parts: Array
    gaps: Array | None
    census: Census

    def working(self) -> Array:
        """The residuals on the working scale. It overwrites them."""
        if (self.scale != 1).any():
            np.multiply(self.residuals, self.scale, out=self.residuals)
        return self.residuals


@dataclass(frozen=True)
class Centring:
    """Keep some `rows`, fill gaps with the mean, and remove the mean and the orthonormal `confounds`."""

    name: str
    rows: Array | slice
    confounds: Array
    standardize: bool
    drop_gappy: bool

    def __call__(self, block: Array, factor: Array | None) -> Columns:
        block = block[self.rows]
        n = len(block)
        with np.errstate(over="ignore", invalid="ignore"):
            # Taking one of its values from a constant column leaves exact zeros.
            centred = block.astype(float)
            centred -= centred[0].copy()
            remainder = np.full(n, 1 / n) @ centred
            centred -= remainder
            mean = block[0] + remainder
            gaps, present = self._fill(block, centred, mean)
            squares = np.einsum("ij,ij->j", centred, centred)
        refuse_extreme_units(self.name, mean, squares / (n - 1))
        usable = varies(mean, np.sqrt(squares / (n - 1)))
        gappy = usable & (False if gaps is None else gaps.any(axis=0))
        if self.drop_gappy:
            usable &= ~gappy
            mean[gappy] = np.nan
        live = np.flatnonzero(usable)
        gaps = gaps[:, live] if gaps is not None and gappy[live].any() else None
        if len(live) < len(mean):
            centred, squares = centred.take(live, axis=1), squares[live]
        parts = self.confounds.T @ centred
        norms = np.sqrt(squares)
        if len(parts):
            centred -= self.confounds @ parts
            left = column_norms(centred)
            explained = left <= np.sqrt(NO_VARIANCE) * norms
            centred[:, explained] = 0
            norms = np.where(explained, 0, left)
        std = norms / np.sqrt(n - 1)
        scale = working_scale(std, self.standardize, None if factor is None else factor[live])
        lengths = (std * scale)[std * scale > 0]
        gappy_rows: Any = np.zeros(n, bool) if gaps is None else gaps.any(axis=1)
        census = Census(
            present,
            gappy_rows,
            len(live),
            int(gappy.sum()),
            lengths.min(initial=np.inf),
            lengths.max(initial=0),
        )
        return Columns(mean, live, centred, std, scale, parts, gaps, census)

    def _fill(self, block: Array, centred: Array, mean: Array) -> tuple[Array | None, Array]:
        """Mend the columns that hold NaN. Returns the gaps, and which rows hold a value."""
        broken = ~np.isfinite(mean)
        present = np.full(len(block), not broken.all())
        if not broken.any():
            return None, present
        gaps = np.isnan(block)
        absent = gaps.all(axis=0)
        np.copyto(centred, 0, where=absent)
        partial = np.flatnonzero(broken & ~absent)
        if len(partial) == 0:
            return None, present
        values, holes = block[:, partial].astype(float), gaps[:, partial]
        refuse_infinity(self.name, values)
        first = values[np.argmin(holes, axis=0), np.arange(len(partial))]
        values = np.where(holes, 0, values - first)
        remainder = values.sum(axis=0) / (~holes).sum(axis=0)
        centred[:, partial] = np.where(holes, 0, values - remainder)
        mean[partial] = first + remainder
        return gaps, present | ~holes.all(axis=1)

    def refilled(self, columns: Columns) -> tuple[Array, Array]:
        """The gaps, and the centred values from which a fold learns the means to fill them with."""
        assert columns.gaps is not None
        return columns.gaps, np.where(
            columns.gaps, 0, columns.residuals + self.confounds @ columns.confound_parts
        )


def working_scale(std: Array, standardize: bool, factor: Array | None) -> Array:
    """What each feature is multiplied by before penalties act on it."""
    scale = divide(1.0, std) if standardize else np.ones(len(std))
    return scale if factor is None else scale * factor


def refill_changes(centring: Centring, columns: Columns, training_masks: Array) -> Array:
    """For each fold, how the Gram matrix changes when gaps are filled with the fold's own means."""
    n = len(columns.residuals)
    changes = np.zeros((len(training_masks), n, n))
    if columns.gaps is None:
        return changes
    gaps, centred = centring.refilled(columns)
    gappy = gaps.any(axis=0)
    gaps, centred, scale = gaps[:, gappy], centred[:, gappy], columns.scale[gappy]
    table = columns.residuals[:, gappy] * scale
    shifts = divide(training_masks.astype(float) @ centred, training_masks.astype(float) @ ~gaps) * scale
    for change, shift in zip(changes, shifts, strict=True):
        filled = table + gaps * shift
        change += filled @ filled.T
    return changes - table @ table.T
