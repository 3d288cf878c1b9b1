"""What the methods that deflate add to a result."""

import numpy as np

from xcca.methods.drafts import add_covariances
from xcca.methods.pipeline import Fit
from xcca.methods.sparse.method import DeflatedModes
from xcca.summary.loadings import ScoreSpread


def finish_deflating(fit: Fit) -> None:
    modes, draft = fit.modes, fit.draft
    assert isinstance(modes, DeflatedModes)
    draft.shared["correlation"] = modes.correlations if draft.many else modes.correlations[0, 1]
    for name, stats in zip(draft.inputs.names, fit.description.features, strict=True):
        removing, removed = np.split(stats.extra_weights, 2, axis=1)
        draft.by_set[name] |= {"deflation_weights": removing, "deflation_patterns": removed}
    if any(centre is not None for centre in modes.centres):
        _count_from_centres(fit, modes)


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
