"""Which options of a call a summary can serve. What needed the data is refused, with the remedy."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from xcca._errors import InputError
from xcca.labels.options import DataOptions, show
from xcca.linalg.arrays import consecutive_slices
from xcca.results.build import result_attrs
from xcca.summaries.contents import FOLD_OPTIONS, SetScaling, StoredInputs
from xcca.summaries.group_moments import GroupMoments
from xcca.summaries.sample_rows import ReducedSet
from xcca.summaries.scalings import rescaled
from xcca.summary.folds import Folds

_SETTLED_BY_READING = ("dim", "align", "lag", "confounds")


def under_options(inputs: StoredInputs, given: DataOptions) -> StoredInputs:
    """The inputs under a call's data options. One that is at its default stays as the summary has it."""
    changed = {
        key: value for key, value in vars(given).items() if not _same(value, getattr(DataOptions, key))
    }
    for key in _SETTLED_BY_READING:
        stored, value = getattr(inputs.options, key), changed.pop(key, None)
        alone = [value] if isinstance(value, str) else value
        names = {"dim": inputs.sets[0].sample_dims, "confounds": inputs.layout.confound_coordinates}.get(key)
        if value is not None and not _same(value, stored) and not (names and _same(alone, names)):
            raise InputError(
                f"{key} is settled when the data is read, and this summary was made with "
                f"{key}={show(stored)}. Leave {key} out, or summarize again with it."
            )
    if "missing" in changed:
        _require_gap_policy(inputs, given.missing)
    scalings = rescaled(inputs.contents.scalings, inputs.sets, given.standardize, given.feature_weights)
    for index, scaling in enumerate(scalings):
        _require_scaling(inputs, index, scaling)
    return replace(
        inputs,
        options=replace(inputs.options, **changed),
        standardized=[scaling.standardized for scaling in scalings],
        factors=[scaling.factor for scaling in scalings],
    )


def folds_of_summary(inputs: StoredInputs, asked: Mapping[str, Any]) -> Folds | None:
    """The summary's folds, if they are what is `asked`. None where its rows can be cut as asked."""
    contents = inputs.contents
    relevant = [key for key in FOLD_OPTIONS if key != "seed" or asked["shuffle"]]
    if all(_same(asked[key], FOLD_OPTIONS[key]) for key in relevant):
        return contents.stored_folds() if contents.folds.names or inputs.is_tall else None
    if _same(asked["cv"], "auto"):
        relevant.remove("cv")
    differing = [key for key in relevant if not _same(asked[key], contents.parameters[key])]
    if contents.folds.names and not differing:
        return contents.stored_folds()
    if not inputs.is_tall:
        return None
    if not contents.folds.names:
        raise InputError(
            "The summary has no folds, and other folds need the data. Summarize again with this cv, or merge "
            "several summaries with as_folds=True."
        )
    key = differing[0]
    raise InputError(
        f"Other folds need the data: the summary's {len(contents.folds.names)} were made with "
        f"{key}={show(contents.parameters[key])}, and this call has {key}={show(asked[key])}. Leave cv, gap, "
        "shuffle and groups out to use the summary's folds, or summarize again."
    )


def _same(value: Any, recorded: Any) -> bool:
    """Whether an argument is one that attrs record so. Data is recorded by its type, and equals nothing."""
    plain = json.loads(result_attrs("", {"value": value, "recorded": recorded}, [])["parameters"])
    return plain["value"] == plain["recorded"] and not str(plain["value"]).startswith("<")


def _require_gap_policy(inputs: StoredInputs, missing: str) -> None:
    # Gaps that the moments keep are met on fitting, when the weights say which of them matter.
    if (applied := inputs.contents.gaps) not in ("none", "kept", missing):
        raise InputError(
            f"missing={missing!r} needs the data: the gaps were met with missing={applied!r} when this "
            "summary was made. Leave missing out, or summarize again with it."
        )


def _require_scaling(inputs: StoredInputs, index: int, scaling: SetScaling) -> None:
    contents, labelled = inputs.contents, inputs.sets[index]
    before, body, width = contents.scalings[index], contents.body, labelled.n_features
    if not isinstance(body, GroupMoments) and isinstance(body.sets[index], ReducedSet):
        if not scaling.same_as(before, width):
            raise InputError(
                f"The components of {labelled.name} were found under another standardize or feature_weights. "
                "Leave those out, or summarize again with them."
            )
        return
    weighted, was_weighted = scaling.factors(width) > 0, before.factors(width) > 0
    if np.array_equal(weighted, was_weighted):
        return
    # A sample counts if it holds a feature with a weight, so the weights bear on which samples do.
    if isinstance(body, GroupMoments):
        place = consecutive_slices(each.n_features for each in inputs.sets)[index]
        pairs = body.total.by_pairs()[0][place, place][np.ix_(weighted, weighted)]
        all_stay = (pairs.diagonal() + pairs.diagonal()[:, None] - pairs == body.n).any()
    else:
        all_stay = not np.isnan(np.asarray(body.sets[index])[body.counted][:, weighted]).any()
    may_return = contents.gaps == "drop_samples" or (contents.n_left_out and (weighted & ~was_weighted).any())
    if may_return or not all_stay:
        raise InputError(
            f"These weights are 0 for other features of {labelled.name} than the summary's. With its gaps, "
            "that can change which samples count, which needs the data. Summarize again with these weights."
        )
