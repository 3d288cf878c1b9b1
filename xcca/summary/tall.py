"""From the moments of all columns to a summary: which features count, and how gaps are treated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xcca._errors import warn
from xcca._types import Array
from xcca.linalg.arrays import consecutive_slices
from xcca.linalg.basis import rounding
from xcca.summary.confounds import ConfoundBasis, ConfoundFit, TrainedRegression
from xcca.summary.joint import Covariances, SetColumns
from xcca.summary.loadings import FeatureScaling
from xcca.summary.moments import Moments, refuse_extreme_units, varies
from xcca.summary.preprocessing import Preprocessing, working_scale
from xcca.summary.rows import Rows
from xcca.summary.samples import MomentSamples, RowSamples, Samples, variance_floor
from xcca.summary.summary import Summary

_MOST_CLIPPED = 0.01


@dataclass(frozen=True)
class Selection:
    """The features that count, chosen from the moments of all features and then the confounds."""

    preprocessing: Preprocessing
    # For all features. The mean is NaN for those that are absent or dropped.
    mean: Array
    variance: Array
    # The positions of the features that count, and of those with gaps that the policy has to deal with.
    live: Array
    troubled: Array
    # Positions among `live` of those with any gap, features of weight 0 included.
    gappy: Array
    confounds: ConfoundBasis

    @classmethod
    def of(cls, preprocessing: Preprocessing, total: Moments) -> "Selection":
        preprocessing.require_samples(total.n)
        features, others = slice(preprocessing.n_features), slice(preprocessing.n_features, None)
        mean, variance = total.column_mean.copy(), total.column_variance
        names = [*(options.name for options in preprocessing.sets), "confounds"]
        for name, place in zip(names, [*preprocessing.places, others], strict=True):
            refuse_extreme_units(name, mean[place], variance[place])
        confounds = ConfoundBasis.of(mean[others], total.comoment[others, others] / (total.n - 1))
        mean, variance = mean[features], variance[features]
        live = varies(mean, np.sqrt(variance))
        gappy = live & (total.column_count[features] < total.n)
        troubled = gappy & np.concatenate([options.weighted for options in preprocessing.sets])
        if preprocessing.missing == "drop_features":
            live &= ~troubled
            mean[troubled] = np.nan
        counted, at_issue, partial = (np.flatnonzero(mask) for mask in (live, troubled, gappy[live]))
        return cls(preprocessing, mean, variance, counted, at_issue, partial, confounds)

    @property
    def columns(self) -> Array:
        """The positions of the live features, and then of the confounds."""
        preprocessing = self.preprocessing
        return np.append(self.live, preprocessing.n_features + np.arange(preprocessing.n_confounds))

    def meet_gaps(self) -> str | None:
        """The policy for the gaps that were found, after its refusal or warning; None without gaps."""
        if len(self.troubled) == 0:
            return None
        self.preprocessing.meet_gaps([len(self._within(self.troubled, p)) for p in self.preprocessing.places])
        return self.preprocessing.gap_policy

    def moment_samples(self, moments: Sequence[Moments]) -> MomentSamples:
        """`moments` are those of `columns` for each group, and of any copies of the confounds."""
        kept = moments if len(self.gappy) else [group.complete() for group in moments]
        return MomentSamples(
            moments=kept, confounds=self.confounds, gappy=self.gappy, **self._fields(np.zeros(len(self.live)))
        )

    def row_samples(self, table: Array, groups: Array) -> RowSamples:
        """`table` holds `columns` for the samples that count, and is overwritten."""
        values, confounds = np.hsplit(table, [len(self.live)])
        values -= self.mean[self.live]
        rows = Rows.of(values, self.confounds.design(confounds))
        return RowSamples(rows=rows, row_groups=groups, as_tables=False, **self._fields(self.mean[self.live]))

    def _fields(self, removed_mean: Array) -> dict[str, Any]:
        """What all samples have. Their scales lack the standardizing, which needs the residuals."""
        preprocessing, sets = self.preprocessing, []
        for index, (options, place) in enumerate(zip(preprocessing.sets, preprocessing.places, strict=True)):
            live = self._within(self.live, place)
            preprocessing.require_features(index, len(live))
            scale = np.ones(len(live)) if options.factor is None else options.factor[live]
            std = np.sqrt(self.variance[place][live])
            noise = rounding(options.precision[live], self.mean[place][live], std)
            sets.append(SetColumns(options.name, options.n_features, len(live), live, scale, noise))
        return {
            "sets": sets,
            "removed": ConfoundFit(removed_mean, np.zeros((self.confounds.rank, len(self.live)))),
            "floor": variance_floor(self.mean[self.live], self.variance[self.live]),
            "clip": preprocessing.repair,
        }

    @staticmethod
    def _within(positions: Array, place: slice) -> Array:
        return positions[slice(*np.searchsorted(positions, [place.start, place.stop]))] - place.start


def tall_summary(selection: Selection, samples: Samples[Any], gaps: str | None, left_out: Array) -> Summary:
    """Settle the treatment of gaps and the working scales, for samples that `selection` made."""
    preprocessing, whole = selection.preprocessing, samples.whole()
    preprocessing.require_samples(whole.n, selection.confounds.rank)
    if (
        gaps == "pairwise"
        and preprocessing.needs_stable_pairs
        and not _accepts_pairs(preprocessing, samples, whole)
    ):
        gaps = "mean"
    samples = replace(samples, pairwise=gaps == "pairwise", **preprocessing.independence(left_out))
    trained = samples.train(whole)
    fit, sets, scalings = trained.regression.fit + samples.removed, [], {}
    for index, (options, columns, place) in enumerate(
        zip(preprocessing.sets, samples.sets, samples.places, strict=True)
    ):
        assert columns.live is not None
        std, mean = trained.std[place], selection.mean[preprocessing.places[index]].copy()
        sets.append(replace(columns, scale=working_scale(std, options.standardize, columns.scale)))
        preprocessing.require_features(index, int(np.count_nonzero(std * sets[-1].scale)))
        mean[columns.live] = fit.intercept[place]
        coefficients = (selection.confounds.whitener @ fit.slopes[:, place]).T
        scalings[index] = FeatureScaling(mean, columns.live, std, sets[-1].scale, coefficients)
    samples = replace(samples, sets=sets)
    joint = filled = replace(trained.joint, sets=sets)
    if joint.pairwise:
        filled = replace(samples, pairwise=False).train(whole).joint
    if joint.clipped_share > _MOST_CLIPPED:
        warn(
            "The pairwise covariances contradict each other: negative eigenvalues, "
            f"{joint.clipped_share:.1%} of the spectrum, were clipped. Compare with missing='mean', or "
            "leave out the features with most gaps."
        )
    return Summary("tall", samples, joint, filled, scalings, selection.confounds, fit, left_out, gaps)


def with_factors(summary: Summary, factors: Sequence[Array]) -> Summary:
    """The summary on a `Rows.factor` of each group's residuals, which keeps twice the digits of moments."""
    kept = ("sets", "floor", "clip", "unit_share", "confound_rank_within_units")
    shared = {name: getattr(summary.samples, name) for name in kept}
    samples = RowSamples(
        rows=Rows.of_factor(np.vstack(factors), summary.confounds.rank),
        row_groups=np.repeat(np.arange(len(factors)), [len(factor) for factor in factors]),
        as_tables=True,
        removed=summary.confound_fit,
        **shared,
    )
    joint = samples.train(samples.whole()).joint
    return replace(summary, samples=samples, joint=joint, filled=joint)


def _accepts_pairs(preprocessing: Preprocessing, samples: Samples[Any], whole: Any) -> bool:
    """Whether to go on with pairwise covariances. If they were asked for by name, instability only warns."""
    covariance = whole.pairwise(TrainedRegression.of(whole.equations()).fit)
    varying = covariance.matrix.diagonal() > samples.floor
    for columns, place in zip(samples.sets, samples.places, strict=True):
        if covariance.is_stable(place.start + np.flatnonzero(varying[place] & (columns.scale > 0)), whole.n):
            continue
        if preprocessing.falls_back_to_mean:
            return False
        warn(
            f"Some features of {columns.name} are so nearly collinear that pairwise covariances cannot tell "
            "them apart: their gaps can make a correlation out of nothing. Use missing='mean' or "
            "'drop_samples'."
        )
    return True


def correlation_matrix(summary: Summary) -> Array:
    """Correlations between all features of all sets; NaN for those left out."""
    joint = summary.joint
    assert isinstance(joint, Covariances)
    moments = Moments(2, np.zeros(len(joint.matrix)), joint.matrix)
    if joint.pairwise and len(summary.confounds.mean) == 0:
        # Only without confounds do moments tell the deviations over the samples of each pair.
        moments = summary.samples.whole().moments
    places = consecutive_slices(columns.n_features for columns in joint.sets)
    live = np.concatenate([summary.scalings[index].live + place.start for index, place in enumerate(places)])
    matrix = np.full((places[-1].stop,) * 2, np.nan)
    matrix[np.ix_(live, live)] = moments.correlation()
    return matrix
