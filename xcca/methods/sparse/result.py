"""What the methods that deflate add to a result."""

import itertools
from collections.abc import Sequence

import numpy as np

from xcca._errors import warn
from xcca._types import Array
from xcca.labels.options import show_some
from xcca.linalg.arrays import divide, spread_rows
from xcca.methods.drafts import add_covariances
from xcca.methods.pipeline import Fit
from xcca.methods.sparse.few_samples import decisive_samples
from xcca.methods.sparse.method import DeflatedModes
from xcca.summary.loadings import ScoreSpread
from xcca.summary.preprocessing import working_scale
from xcca.summary.samples import RowSamples


def finish_fitting(fit: Fit) -> None:
    finish_deflating(fit)
    _warn_of_few_samples(fit)


def finish_deflating(fit: Fit) -> None:
    modes, draft = fit.modes, fit.draft
    assert isinstance(modes, DeflatedModes)
    draft.shared["correlation"] = modes.correlations if draft.many else modes.correlations[0, 1]
    for index, (name, stats) in enumerate(zip(draft.inputs.names, fit.description.features, strict=True)):
        removing, removed = (
            part * fit.description.signs for part in np.split(stats.extra_weights, 2, axis=1)
        )
        draft.by_set[name] |= {"deflation_weights": removing, "deflation_patterns": removed}
        if fit.route.summary.joint.sets[index].live is None:
            _finish_components(fit, modes, index)
    if any(centre is not None for centre in modes.centres):
        _count_from_centres(fit, modes)


def _finish_components(fit: Fit, modes: DeflatedModes, index: int) -> None:
    """Mend what the route cannot map from a set's components to its features."""
    inputs, stats = fit.draft.inputs, fit.description.features[index]
    variables, live = fit.draft.by_set[inputs.names[index]], ~np.isnan(stats.weights[:, 0])
    factor = inputs.factors[index]
    scale = working_scale(
        stats.std[live], inputs.standardized[index], None if factor is None else factor[live]
    )
    # The route took the patterns for weights, and so multiplied by the scale where it had to divide.
    patterns = variables["deflation_patterns"]
    patterns[live] = divide(divide(patterns[live], scale[:, None]), scale[:, None])
    for mode, (chosen, sign) in enumerate(zip(modes.chosen, fit.description.signs, strict=True)):
        if index in chosen:
            stats.weights[live, mode] = 0
            stats.weights[chosen[index].positions, mode] = sign * chosen[index].values
    variables["cardinality"] = np.count_nonzero(stats.weights[live], axis=0)


def _warn_of_few_samples(fit: Fit) -> None:
    scores = _scores_at_hand(fit)
    if scores is None:
        return
    found = {}
    for mode in range(scores[0].shape[1]):
        for first, second in itertools.combinations(scores, 2):
            if len(few := decisive_samples(first[:, mode], second[:, mode])):
                found[mode + 1] = few
                break
    if not found:
        return
    (number, few), *later = found.items()
    labelled = fit.draft.inputs.sets[0]
    index = labelled.data.indexes.get(labelled.sample_dims[0]) if len(labelled.sample_dims) == 1 else None
    which = f"at position {show_some(few, 5)}" if index is None else show_some(index[few], 5)
    warn(
        f"Mode {number} rests on {len(few)} of the {fit.route.summary.joint.n} samples ({which}), so its "
        "correlation says little of the others"
        + (f"; likewise mode {show_some(dict(later), 10)}. " if later else ". ")
        + "Leave out features that are rarely non-zero, transform skewed ones (logarithms, ranks), or check "
        "those samples."
    )


def _scores_at_hand(fit: Fit) -> Sequence[Array] | None:
    """Each set's scores, if they can be had without another read."""
    if all(isinstance(scores, np.ndarray) and len(scores) for scores in fit.description.scores):
        return fit.description.scores
    summary = fit.route.summary
    samples, n = summary.samples, summary.joint.n + len(summary.left_out)
    if not isinstance(samples, RowSamples) or not samples.rows.are_samples:
        return None
    table, counted = samples.filled().rows.values, np.delete(np.arange(n), summary.left_out)
    pairs = zip(samples.places, fit.modes.weights, strict=True)
    return [spread_rows(table[:, place] @ weights, counted, n) for place, weights in pairs]


def _count_from_centres(fit: Fit, modes: DeflatedModes) -> None:
    """Count means, scores and patterns from the centres, so that applying the result does too."""
    summary, features = fit.route.summary, fit.description.features
    joint, excess = summary.filled, summary.joint.n / (summary.joint.n - 1)
    shifts = [offset @ weights for offset, weights in zip(modes.offsets, modes.weights, strict=True)]
    pairs = zip(fit.description.score_covariances, shifts, strict=True)
    products = [covariance + excess * np.outer(shift, shift) for covariance, shift in pairs]
    for index, (name, stats, centre) in enumerate(zip(joint.names, features, modes.centres, strict=True)):
        live = summary.scalings[index].live
        if centre is not None:
            stats.mean[live] = centre[live]
        for other, shift in enumerate(shifts):
            centred = joint.with_scores(index, other, modes.weights[other])
            about_centre = centred + excess * np.outer(modes.offsets[index], shift)
            stats.patterns[live, other] = ScoreSpread.of(products[other]).patterns(about_centre)
        # Tall scores come from the new means, and those of other routes from the centred tables.
        scores = fit.route.scores(index, modes.weights[index], stats)
        fit.draft.by_set[name]["scores"] = scores if summary.route == "tall" else scores + shifts[index]
    add_covariances(fit.draft, features, products)
