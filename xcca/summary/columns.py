"""Centre whole columns: the step that every block of a wide set goes through."""

from dataclasses import dataclass

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import column_dots
from xcca.summary.confounds import ConfoundBasis, TrainedRegression
from xcca.summary.loadings import FeatureScaling
from xcca.summary.moments import refuse_extreme_units, refuse_infinity, varies
from xcca.summary.preprocessing import working_scale
from xcca.summary.rows import Rows
from xcca.summary.samples import variance_floor


@dataclass(frozen=True)
class Coverage:
    """A tally of the values and gaps in some columns, of which only those with a weight count."""

    # For each sample, whether it holds some value, and whether it has a gap.
    present: Array
    gappy: Array
    n_live: int
    n_gappy_features: int
    # The smallest and the largest deviation on the working scale.
    shortest: float
    longest: float

    @classmethod
    def of(cls, present: Array, gappy: Array, n_gappy_features: int, scaling: FeatureScaling) -> "Coverage":
        lengths = scaling.std * scaling.scale
        shortest, longest = lengths.min(initial=np.inf, where=lengths > 0), lengths.max(initial=0)
        return cls(present, gappy, len(lengths), n_gappy_features, shortest, longest)

    def __add__(self, other: "Coverage") -> "Coverage":
        return Coverage(
            self.present | other.present,
            self.gappy | other.gappy,
            self.n_live + other.n_live,
            self.n_gappy_features + other.n_gappy_features,
            min(self.shortest, other.shortest),
            max(self.longest, other.longest),
        )


@dataclass(frozen=True)
class CentredBlock:
    """The residuals of the columns of a block that vary, with what was taken from them."""

    rows: Rows
    scaling: FeatureScaling
    # (design, feature)
    slopes: Array
    coverage: Coverage

    def working(self) -> Array:
        """The residuals on the working scale. It overwrites them."""
        values, scale = self.rows.values, self.scaling.scale
        return np.multiply(values, scale, out=values) if (scale != 1).any() else values


@dataclass(frozen=True)
class Centring:
    """The steps from a block of a set to its residuals: keep some `rows`, remove the mean and confounds."""

    name: str
    rows: Array | slice
    confounds: ConfoundBasis
    design: Array
    standardize: bool
    drop_gappy: bool

    def __call__(self, block: Array, factor: Array | None) -> CentredBlock:
        block = block[self.rows]
        n = len(block)
        weighted = np.ones(block.shape[1], bool) if factor is None else factor > 0
        with np.errstate(over="ignore", invalid="ignore"):
            # Taking one of its values from a constant column leaves exact zeros.
            centred = block.astype(float)
            centred -= centred[0].copy()
            remainder = np.full(n, 1 / n) @ centred
            centred -= remainder
            mean = block[0] + remainder
            partial, present = self._mend(block, centred, mean)
            variance = column_dots(centred, centred) / (n - 1)
        complete = ~np.isnan(mean)
        complete[partial] = False
        holds_value = present[:, weighted[partial]].any(axis=1) | (complete & weighted).any()
        live, n_troubled = self.choose_features(mean, variance, complete, factor)
        kept = np.isin(partial, live) if len(partial) else np.empty(0, bool)
        if len(live) < len(mean):
            centred, variance = centred.take(live, axis=1), variance[live]
        rows = Rows(centred, np.ones(n), self.design, np.searchsorted(live, partial[kept]), present[:, kept])
        slopes = np.empty((0, len(live)))
        if self.confounds.rank:
            fit = TrainedRegression.of(rows.equations()).fit
            centred[:] = rows.residuals(fit)
            floor, slopes = variance_floor(mean[live], variance), fit.slopes
            variance = column_dots(centred, centred) / (n - 1)
            centred[:, variance <= floor] = 0
            variance *= variance > floor
            mean[live] += fit.intercept
        scaling = self.scaling(mean, live, variance, slopes, factor)
        has_gap = np.count_nonzero(~present[:, kept & weighted[partial]], axis=1) > 0
        return CentredBlock(rows, scaling, slopes, Coverage.of(holds_value, has_gap, n_troubled, scaling))

    def choose_features(
        self, mean: Array, variance: Array, complete: Array, factor: Array | None
    ) -> tuple[Array, int]:
        """The features that count, and how many with a weight have gaps. Dropped ones lose their `mean`."""
        refuse_extreme_units(self.name, mean, variance)
        usable = varies(mean, np.sqrt(variance))
        troubled = usable & ~complete & (True if factor is None else factor > 0)
        if self.drop_gappy:
            usable &= ~troubled
            mean[troubled] = np.nan
        return np.flatnonzero(usable), int(troubled.sum())

    def scaling(
        self, mean: Array, live: Array, variance: Array, slopes: Array, factor: Array | None
    ) -> FeatureScaling:
        """`variance` is that of the residuals of the `live` features."""
        std = np.sqrt(variance)
        scale = working_scale(std, self.standardize, None if factor is None else factor[live])
        return FeatureScaling(mean, live, std, scale, (self.confounds.whitener @ slopes).T)

    def _mend(self, block: Array, centred: Array, mean: Array) -> tuple[Array, Array]:
        """Centre the columns that hold NaN. Returns those that also hold values, and where they do."""
        broken = np.flatnonzero(~np.isfinite(mean))
        if len(broken) == 0:
            return broken, np.empty((len(block), 0), bool)
        present = ~np.isnan(block)
        holds_any = np.asarray(present.any(axis=0))
        np.copyto(centred, 0, where=~holds_any)
        partial = broken[holds_any[broken]]
        values, present = block[:, partial].astype(float), present[:, partial]
        refuse_infinity(self.name, values)
        first = values[np.argmax(present, axis=0), np.arange(len(partial))]
        values = np.where(present, values - first, 0)
        remainder = values.sum(axis=0) / present.sum(axis=0)
        centred[:, partial] = np.where(present, values - remainder, 0)
        mean[partial] = first + remainder
        return partial, present


def fold_residuals(rows: Rows, training: Array, testing: Array) -> Array:
    """The residuals of all rows under one fold's regression. Both arguments are masks of rows."""
    regression = TrainedRegression.of(rows.take(training).equations())
    residuals = rows.residuals(regression.fit)
    if regression.unseen.any():
        tested = rows.take(testing)
        residuals[testing] = tested.residuals(regression.completed_by(tested.equations()))
    residuals[:, regression.unknown] = 0
    return residuals


def gram_changes(block: CentredBlock, masks: Array) -> Array:
    """For each fold's pair of masks, how the Gram matrix changes when the fold fills the gaps itself."""
    rows = block.rows
    changes = np.zeros((len(masks), len(rows.values), len(rows.values)))
    if len(rows.gappy) == 0:
        return changes
    table = rows.values[:, rows.gappy] * block.scaling.scale[rows.gappy]
    gappy = Rows(table, rows.ones, rows.design, np.arange(len(rows.gappy)), rows.present)
    for change, (training, testing) in zip(changes, masks, strict=True):
        residuals = fold_residuals(gappy, training, testing)
        change += residuals @ residuals.T
    return changes - table @ table.T
