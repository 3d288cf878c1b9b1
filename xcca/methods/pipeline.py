"""The steps that every fit shares: from inputs to a job, and from a description to a draft."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from xcca._errors import InputError, warn
from xcca._types import Array
from xcca.labels.inputs import Inputs
from xcca.labels.options import whole_number
from xcca.results.build import Draft
from xcca.results.new_data import source_of
from xcca.routes.describe import Description
from xcca.routes.job import Facts, Job


def job_for(inputs: Inputs, *, scale_free: Sequence[int] = (), **needs: Any) -> Job:
    """`scale_free` lists the sets whose answer is free of units. They are standardized for accuracy."""
    standardized = [asked or index in scale_free for index, asked in enumerate(inputs.standardized)]
    factors = [
        (factor > 0).astype(float) if factor is not None and index in scale_free else factor
        for index, factor in enumerate(inputs.factors)
    ]
    confounds = source_of(inputs.confounds.table) if inputs.confounds else None
    sets = [source_of(labelled) for labelled in inputs.sets]
    return Job(sets, confounds, standardized, factors, inputs.options.missing, **needs)


def checked_modes(argument: str, value: Any, inputs: Inputs, caps: Sequence[int] = ()) -> int | None:
    """A count of modes that the shapes, and any further `caps`, allow."""
    if value is None:
        return None
    count = whole_number(argument, value)
    widths = [labelled.n_features for labelled in inputs.sets]
    most = min(inputs.n_samples - 1, *widths, *caps)
    if count > most:
        raise InputError(
            f"{argument}={count} is too many: {inputs.n_samples} samples with "
            f"{' and '.join(map(str, widths))} features{' and these options' if caps else ''} allow {most}. "
            f"Ask for {most} or fewer."
        )
    return count


def modes_to_keep(asked: int | None, available: int) -> int:
    if asked is not None and asked > available:
        warn(
            f"n_modes={asked}, but the ranks of the sets allow only {available}. The result has {available}."
        )
    return min(asked or available, available)


def fact_attrs(inputs: Inputs, facts: Facts) -> dict[str, Any]:
    attrs: dict[str, Any] = {
        "route": facts.route,
        "n_samples": facts.n,
        "n_samples_left_out": len(facts.left_out),
        "n_samples_unpaired": inputs.n_unpaired,
        "gaps": facts.gaps or "none",
        "clipped_share": facts.clipped_share,
        "confound_rank": facts.confound_rank,
    }
    for labelled, n_live in zip(inputs.sets, facts.n_live, strict=True):
        attrs[f"{labelled.name}_n_features_left_out"] = labelled.n_features - n_live
    return attrs


def draft_of(inputs: Inputs, description: Description, *, many: bool = False) -> Draft:
    """A draft with the variables of every fit, but for `correlation`."""
    facts, names = description.facts, inputs.names
    draft = Draft(
        inputs, attrs=fact_attrs(inputs, facts), many=many, labels={"set": names, "other_set": names}
    )
    draft.shared["score_correlation"] = (
        description.score_correlation if many else description.score_correlation[0, 1]
    )
    draft.attrs["n_modes"] = len(description.signs)
    if inputs.confounds:
        draft.shared["confound_mean"] = facts.confound_mean
        draft.labels["confound"] = inputs.confounds.labels
    for index, (name, features) in enumerate(zip(names, description.features, strict=True)):
        shares = [_mean_square(loadings) for loadings in features.loadings]
        draft.attrs[f"{name}_rank"] = description.ranks[index]
        draft.by_set[name] = {
            "weights": features.weights,
            "scores": description.scores[index],
            "loadings": features.loadings[index],
            "cross_loadings": np.stack(features.loadings, axis=1) if many else features.loadings[1 - index],
            "patterns": features.patterns[index],
            "cross_patterns": np.stack(features.patterns, axis=1) if many else features.patterns[1 - index],
            "explained_variance": shares[index],
            "redundancy": np.stack(shares) if many else shares[1 - index],
            "mean": features.mean,
            "std": features.std,
        }
        if inputs.confounds:
            draft.by_set[name]["confound_coefficients"] = features.confound_coefficients
    return draft


def _mean_square(loadings: Array) -> Array:
    known = (column[~np.isnan(column)] for column in loadings.T)
    return np.array([column @ column / len(column) if len(column) else np.nan for column in known])
