"""Read data into the content of a summary."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from xcca._errors import InputError
from xcca._types import Array
from xcca.engine.memory import require_memory
from xcca.engine.scratch import rechunked
from xcca.engine.tiles import Source, load
from xcca.linalg.arrays import consecutive_slices, divide, leading_signs, spread_rows
from xcca.linalg.basis import covariance_basis
from xcca.routes.centred_groups import find_centred_groups
from xcca.routes.choice import read
from xcca.routes.job import Job, Route
from xcca.routes.rows import RowReader, read_moments
from xcca.summaries.group_moments import GroupMoments, square_root_table
from xcca.summaries.sample_rows import ReducedSet, SampleRows
from xcca.summary.constraints import warn_of_removed_means
from xcca.summary.loadings import FeatureStats, ScoreSpread
from xcca.summary.moment_rows import with_confound_copies
from xcca.summary.moments import Moments, RowFilter, merge, moments_of
from xcca.summary.preprocessing import working_scale
from xcca.summary.samples import RowSamples, variance_floor
from xcca.summary.tall import Selection


class ReducedData(NamedTuple):
    """What a read leaves: the body of a summary, with `Contents.n_left_out` and `Contents.gaps`."""

    body: GroupMoments | SampleRows
    n_left_out: int
    gaps: str


def read_group_moments(job: Job) -> ReducedData:
    """One read; one more for samples to drop, for gaps beside confounds, or for nearly collinear features."""
    preprocessing, n_groups = job.preprocessing, job.folds.n_groups if job.folds else 1
    require_room_for_moments(job.width, n_groups, 1, "Give n_pcs, use fewer folds")
    with ExitStack() as cleanup:
        sources, centred = find_centred_groups(job, rechunked(job.sources, cleanup, for_columns=False))
        if centred:
            warn_of_removed_means(centred, "The folds of this summary cannot allow for that")
        moments, left_out, selection, dropped = _read_counted(job, sources)
        gappy, present = moments.gappy, np.flatnonzero(moments.total.column_count)
        if len(gappy) and job.confounds:
            width = job.width + len(gappy) * preprocessing.n_confounds
            remedy = "Use missing='drop_samples', remove the confounds first, use fewer folds"
            require_room_for_moments(width, n_groups, 4, remedy)
            kernel = partial(_moments_with_confound_copies, preprocessing.n_confounds, gappy)
            reader = RowReader(sources, left_out, np.arange(job.width))
            moments = replace(moments, groups=reader.reduce(job.runs, kernel, merge, "Removing confounds"))
        elif len(gappy) == 0 and _is_nearly_collinear(moments.total, selection):
            factor = partial(_factor, moments.total.column_mean[present])
            factors = RowReader(sources, left_out, present).reduce(job.runs, factor, _joined, "Refining")
            roots = np.zeros((len(factors), job.width, job.width))
            roots[:, : len(present), present] = np.array(factors)[:, 1:, 1:]
            moments = replace(moments, roots=list(roots))
    gaps = "drop_samples" if dropped else "kept" if len(gappy) else "none"
    return ReducedData(moments, len(left_out), gaps)


def require_room_for_moments(width: int, n_groups: int, n_matrices: int, remedy: str) -> None:
    what = f"A summary of {width:,} columns" + (f" in {n_groups:,} groups of samples" * (n_groups > 1))
    require_memory(8 * width**2 * n_matrices * (3 + 3 * n_groups), what, remedy, on_workers=False)


def _read_counted(job: Job, sources: Sequence[Source]) -> tuple[GroupMoments, Array, Selection, bool]:
    """The moments of the samples that count, those left out, the features, and whether gaps cost samples."""
    preprocessing, dropped = job.preprocessing, False
    row_filter = RowFilter(
        [source.name for source in sources],
        consecutive_slices(source.width for source in sources),
        np.append(
            np.concatenate([options.weighted for options in preprocessing.sets]),
            np.ones(preprocessing.n_confounds, bool),
        ),
        required=np.arange(preprocessing.n_features, job.width),
    )
    while True:
        groups, left_out = read_moments(sources, job.runs, row_filter)
        moments = GroupMoments(groups, preprocessing.n_features, preprocessing.n_confounds)
        selection = Selection.of(preprocessing, moments.total)
        if selection.meet_gaps() != "drop_samples":
            return moments, left_out, selection, dropped
        row_filter = replace(row_filter, required=np.union1d(row_filter.required, selection.troubled))
        dropped = True


def _moments_with_confound_copies(n_confounds: int, gappy: Array, table: Array) -> Moments:
    return moments_of(with_confound_copies(table, n_confounds, gappy))


def _is_nearly_collinear(total: Moments, selection: Selection) -> bool:
    """Whether an unpenalized fit of some set would lose digits in its covariances."""
    covariance, preprocessing = total.comoment / (total.n - 1), selection.preprocessing
    for place in preprocessing.places:
        live = selection.live[(selection.live >= place.start) & (selection.live < place.stop)]
        explained = covariance[live, preprocessing.n_features :] @ selection.confounds.whitener
        residual = covariance[np.ix_(live, live)] - explained @ explained.T
        varying = residual.diagonal() > variance_floor(selection.mean[live], selection.variance[live])
        if covariance_basis(residual, divide(varying, np.sqrt(np.abs(residual.diagonal())))).doubtful:
            return True
    return False


def _factor(centre: Array, table: Array) -> Array:
    """After the constant's row and column, the triangle is a root of the centred sums of products."""
    return square_root_table(np.column_stack([np.ones(len(table)), table - centre]))


def _joined(first: Array, second: Array) -> Array:
    return square_root_table(np.vstack([first, second]))


def read_sample_rows(job: Job, n_pcs: Mapping[int, float]) -> ReducedData:
    """Reduce the sets in `n_pcs` to their components, and keep the values of the others."""
    # The small sets are read once, and then serve both the route and the summary.
    small = [index for index in range(len(job.sources)) if index not in n_pcs]
    width = sum(job.sources[index].width for index in small)
    width += sum(min(count, job.n) for count in n_pcs.values() if isinstance(count, int))
    what = f"A summary with {width:,} columns for each of {job.n:,} samples"
    require_memory(8 * 3 * job.n * width, what, "Leave n_pcs out, and give it to the fits", on_workers=False)
    values = dict(zip(small, load([job.sources[index] for index in small]), strict=True))
    sources = [
        Source(source.name, [values[index]]) if index in values else source
        for index, source in enumerate(job.sources)
    ]
    job = replace(job, sets=sources[: len(job.sets)], confounds=sources[-1] if job.confounds else None)
    with read(replace(job, folds=None)) as route:
        if route.summary.gaps == "pairwise":
            raise InputError(
                "There are gaps, and missing='pairwise' gives no scores of components. Use missing='mean', "
                "'drop_samples' or 'drop_features', or leave n_pcs out."
            )
        reduced = _reduced_sets(route, n_pcs)
    summary = route.summary
    rows = SampleRows(
        [reduced.get(index) or np.array(values[index], float) for index in range(len(job.sets))],
        np.array(values[len(job.sets)], float) if job.confounds else np.empty((job.n, 0)),
        _constraints(route),
        job.runs.expand(),
    )
    return ReducedData(rows, len(summary.left_out), summary.gaps or "none")


def _reduced_sets(route: Route, n_pcs: Mapping[int, float]) -> dict[int, ReducedSet]:
    summary, job = route.summary, route.job
    weights = []
    for index, columns in enumerate(summary.joint.sets):
        if index in n_pcs:
            basis = summary.joint.basis(index)
            count = basis.count(n_pcs[index])
            weights.append(basis.whitener[:, :count] * basis.deviations[:count])
        else:
            weights.append(np.eye(columns.n_features)[columns.live])
    widths = [each.shape[1] for each in weights]
    stats = _with_covariances(route, weights)
    reduced = {}
    for index in n_pcs:
        own, options, count = stats[index], job.preprocessing.sets[index], widths[index]
        signs = leading_signs(own.loadings[options.weighted, index, :count])
        weights[index] = weights[index] * signs
        own = stats[index] = replace(own, weights=own.weights[:, :count] * signs)
        for each in stats:
            each.patterns[:, index, :count] *= signs
    scores = [Source("scores", [route.scores(index, weights[index], stats[index])]) for index in n_pcs]
    for index, table in zip(n_pcs, load(scores), strict=True):
        own, options = stats[index], job.preprocessing.sets[index]
        scale = working_scale(np.nan_to_num(own.std), options.standardize, options.factor)
        lengths = np.nan_to_num(own.std) * scale
        basis = summary.joint.basis(index)
        fractions = np.square(basis.deviations[: widths[index]] / lengths.max())
        reduced[index] = ReducedSet(
            components=divide(own.weights, scale[:, None]) + 0 * own.weights,
            scores=table,
            variance_fraction=fractions / np.square(lengths / lengths.max()).sum(),
            covariances=np.hstack([own.patterns[:, other, :width] for other, width in enumerate(widths)]),
            mean=own.mean,
            std=own.std,
            confound_coefficients=own.confound_coefficients,
            rank=None if summary.route == "large" and index in job.needs.n_pcs else basis.rank,
        )
    return reduced


def _with_covariances(route: Route, weights: Sequence[Array]) -> list[FeatureStats]:
    """The features' statistics, in which `patterns` are the covariances with the scores of these weights."""
    job, most = route.job, max(each.shape[1] for each in weights)
    n_bytes = 8 * most * (1 + 3 * len(weights)) * job.preprocessing.n_features
    what = f"The covariances of {job.preprocessing.n_features:,} features with {most:,} columns"
    require_memory(n_bytes, what, "Give every large set a smaller n_pcs", on_workers=False)
    padded = [np.pad(each, [(0, 0), (0, most - each.shape[1])]) for each in weights]
    joint = route.summary.joint
    deviations = [np.sqrt(joint.between_scores(i, each, i, each).diagonal()) for i, each in enumerate(padded)]
    spreads = [ScoreSpread(std, np.eye(most)) for std in deviations]
    stats = route.feature_stats(padded, [each[:, :0] for each in padded], spreads)
    for each in stats:
        each.patterns[:] *= np.square(deviations)
    return stats


def _constraints(route: Route) -> Array:
    summary, n = route.summary, route.job.n
    if not isinstance(summary.samples, RowSamples) or not summary.samples.rows.are_samples:
        return np.empty((n, 0))
    samples = summary.for_resampling.samples
    assert isinstance(samples, RowSamples)
    added = samples.rows.design[:, summary.confounds.rank :]
    return spread_rows(added, np.delete(np.arange(n), summary.left_out), n)
