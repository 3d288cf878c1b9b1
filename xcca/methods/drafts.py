"""From a summary and a description to the draft of a result."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from xcca._types import Array
from xcca.labels.inputs import Inputs
from xcca.linalg.arrays import column_norms, divide
from xcca.methods.method import Findings
from xcca.results.build import Draft
from xcca.routes.describe import Description
from xcca.summaries.stored_drafts import new_draft
from xcca.summary.joint import holds_samples
from xcca.summary.loadings import FeatureStats
from xcca.summary.preprocessing import working_scale
from xcca.summary.summary import Summary


def summary_attrs(inputs: Inputs, summary: Summary) -> dict[str, Any]:
    attrs: dict[str, Any] = {
        "route": summary.route,
        "n_samples": summary.joint.n,
        "n_samples_left_out": len(summary.left_out),
        "n_samples_unpaired": inputs.n_unpaired,
        "gaps": summary.gaps or "none",
        "clipped_share": summary.joint.clipped_share,
        "confound_rank": summary.confounds.rank,
    }
    if inputs.units is not None or summary.samples.unit_share < 1:
        attrs["n_units"] = round(summary.joint.n * summary.samples.unit_share)
    for columns in summary.joint.sets:
        attrs[f"{columns.name}_n_features_left_out"] = columns.n_features - columns.n_live
    return attrs


def draft_of(inputs: Inputs, summary: Summary, description: Description, *, many: bool) -> Draft:
    """A draft with the variables of every fit, but for `correlation`."""
    names = inputs.names
    draft = new_draft(
        inputs, attrs=summary_attrs(inputs, summary), many=many, labels={"set": names, "other_set": names}
    )
    draft.shared["score_correlation"] = (
        description.score_correlation if many else description.score_correlation[0, 1]
    )
    draft.attrs["n_modes"] = len(description.signs)
    if inputs.confounds:
        draft.shared["confound_mean"] = summary.confounds.mean
        draft.labels["confound"] = inputs.confounds.labels
    for index, (name, stats) in enumerate(zip(names, description.features, strict=True)):
        others = slice(None) if many else 1 - index
        shares, fraction = _shares_of_variance(
            stats, index, inputs.standardized[index], inputs.factors[index]
        )
        draft.attrs[f"{name}_rank"] = _rank(summary, index)
        draft.by_set[name] = {
            "weights": stats.weights,
            "scores": description.scores[index],
            "loadings": stats.loadings[:, index],
            "cross_loadings": stats.loadings[:, others],
            "patterns": stats.patterns[:, index],
            "cross_patterns": stats.patterns[:, others],
            "explained_variance": shares[index],
            "redundancy": shares[others],
            "variance_fraction": fraction,
            "mean": stats.mean,
            "std": stats.std,
        }
        if inputs.confounds:
            draft.by_set[name]["confound_coefficients"] = stats.confound_coefficients
    if summary.joint.pairwise:
        add_covariances(draft, description.features, description.score_covariances)
    return draft


def _rank(summary: Summary, index: int) -> int:
    """A set's rank, without decomposing a wide one whose first columns already span the samples."""
    joint = summary.joint
    n, scale = joint.n, joint.scales[index]
    if index not in joint.bases and holds_samples(joint) and len(scale) > 4 * n:
        first, most = joint.tables[index][:, : 2 * n] * scale[: 2 * n], n - 1 - summary.confounds.rank
        first = divide(first, column_norms(first))
        if np.linalg.matrix_rank(first @ first.T, rtol=1e-8, hermitian=True) == most:
            return most
    return joint.basis(index).rank


def add_covariances(
    draft: Draft, features: Sequence[FeatureStats], score_covariances: Sequence[Array]
) -> None:
    """Record what the cross-patterns were solved from, where loadings and deviations do not tell it.

    `predict` needs that to solve them again for a selection of the modes.
    """
    for index, (name, stats) in enumerate(zip(draft.inputs.names, features, strict=True)):
        products = np.einsum("fsk,skm->fsm", stats.patterns, np.array(score_covariances))
        draft.by_set[name]["cross_covariances"] = products if draft.many else products[:, 1 - index]
        draft.by_set[name]["score_covariance"] = score_covariances[index]


def add_findings(draft: Draft, findings: Findings) -> None:
    draft.shared |= findings.shared
    draft.labels |= findings.labels
    draft.attrs |= findings.attrs
    for index, variables in findings.by_set.items():
        draft.by_set[draft.inputs.names[index]] |= variables


def _shares_of_variance(
    stats: FeatureStats, index: int, standardize: bool, factor: Array | None
) -> tuple[Array, Array]:
    """Mean squared loadings (set, mode), and each mode's share of the set's variance on the working scale."""
    known = ~np.isnan(stats.loadings).any(axis=(1, 2))
    loadings = stats.loadings if known.all() else stats.loadings[known]
    std = stats.std[known]
    lengths = std * working_scale(std, standardize, None if factor is None else factor[known])
    variances = np.square(divide(lengths, lengths.max(initial=0, keepdims=True)))
    with np.errstate(invalid="ignore", divide="ignore"):
        shares = np.einsum("fsk,fsk->sk", loadings, loadings) / len(loadings)
        return shares, np.einsum(
            "f,fk,fk->k", variances, loadings[:, index], loadings[:, index]
        ) / variances.sum()
