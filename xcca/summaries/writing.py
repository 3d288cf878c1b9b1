"""From the contents of a summary to its Dataset."""

import json
from typing import Any

import numpy as np
import xarray as xr

from xcca._types import Array
from xcca.labels.inputs import Inputs
from xcca.linalg.arrays import consecutive_slices
from xcca.results.build import Draft
from xcca.results.layout import Layout, renamed_dims
from xcca.summaries.contents import METHOD, Contents, StoredInputs
from xcca.summaries.group_moments import GroupMoments
from xcca.summaries.sample_rows import ReducedSet, SampleRows
from xcca.summaries.stored_drafts import new_draft

# Four years of months show how a set stamps its periods, which `predict` follows.
_RECENT_TIMES = 48


def summary_dataset(inputs: Inputs, contents: Contents) -> xr.Dataset:
    """The summary, under the labels of `inputs`."""
    body, names = contents.body, inputs.names
    attrs: dict[str, Any] = {
        "route": "tall" if isinstance(body, GroupMoments) else "wide",
        "n_samples": contents.n_counted,
        "n_samples_left_out": contents.n_left_out,
        "n_samples_unpaired": inputs.n_unpaired,
        "gaps": contents.gaps,
    }
    attrs |= {} if contents.n_units is None else {"n_units": contents.n_units}
    attrs |= {} if contents.has_means else {"means": "unknown"}
    attrs |= {"time_spans": json.dumps(contents.spans)} if contents.spans else {}
    draft = new_draft(inputs, by_set={name: {} for name in names}, attrs=attrs)
    if inputs.confounds:
        draft.labels["confound"] = inputs.confounds.labels
    if contents.folds.names:
        draft.shared["fold_name"] = np.array(contents.folds.names, object)
        draft.shared |= {"fold_tests": contents.folds.tests, "fold_trains": contents.folds.trains}
    if isinstance(body, GroupMoments):
        _add_moments(draft, body)
        draft.shared["source_checksums"] = contents.checksums
    else:
        _add_rows(draft, body)
    for index, (name, scaling) in enumerate(zip(names, contents.scalings, strict=True)):
        draft.by_set[name] |= {key: value for key, value in vars(scaling).items() if value is not None}
        if contents.n_units is not None:
            draft.by_set[name]["repeated"] = inputs.repeated[index]
    summary = draft.build(METHOD, **contents.parameters)
    if isinstance(body, GroupMoments) and not isinstance(inputs, StoredInputs):
        return _without_sample_labels(summary)
    return summary


def _add_columns(draft: Draft, index: int, place: slice) -> None:
    labelled = draft.inputs.sets[index]
    draft.by_set[labelled.name] |= {
        "position": 1 + np.arange(place.start, place.stop),
        "precision": labelled.precisions(),
    }


def _add_moments(draft: Draft, moments: GroupMoments) -> None:
    groups, total = moments.groups, moments.total
    draft.unit_free = draft.inputs.names
    draft.shared["group_size"] = np.array([group.n for group in groups])
    draft.shared["comoment"] = np.array([group.comoment for group in groups])
    if all(group.count is None for group in groups):
        draft.shared["group_mean"] = np.array([group.mean for group in groups])
    else:
        by_pairs = zip(*(group.by_pairs() for group in groups), strict=True)
        draft.shared |= dict(
            zip(("pair_count", "pair_mean", "pair_squares"), map(np.array, by_pairs), strict=True)
        )
    if moments.roots is not None:
        draft.shared["comoment_root"] = np.array(moments.roots)
    if moments.n_confounds:
        draft.shared["confound_mean"] = total.column_mean[moments.n_features :]
    for index, place in enumerate(consecutive_slices(each.n_features for each in draft.inputs.sets)):
        _add_columns(draft, index, place)
        draft.by_set[draft.inputs.names[index]]["mean"] = total.column_mean[place]


def _add_rows(draft: Draft, rows: SampleRows) -> None:
    inputs, most = draft.inputs, max(reduced.n_components for reduced in rows.reduced.values())
    draft.shared["sample_group"] = 1 + rows.groups.astype(int)
    if inputs.confounds:
        draft.shared["confound_values"] = rows.confounds
    if rows.constraints.size:
        draft.shared["sample_constraints"] = rows.constraints
    if inputs.units is not None:
        draft.shared["sample_unit"] = 1 + inputs.units

    def padded(values: Array) -> Array:
        lacking = [(0, 0)] * (values.ndim - 1) + [(0, most - values.shape[-1])]
        return np.pad(values, lacking, constant_values=np.nan)

    for index, (each, place) in enumerate(zip(rows.sets, consecutive_slices(rows.widths), strict=True)):
        name = inputs.names[index]
        if not isinstance(each, ReducedSet):
            _add_columns(draft, index, place)
            draft.by_set[name]["values"] = each
            continue
        draft.by_set[name] |= {
            "components": padded(each.components),
            "component_scores": padded(each.scores),
            "component_variance_fraction": padded(each.variance_fraction),
            "column_covariances": each.covariances,
            "mean": each.mean,
            "std": each.std,
        }
        if inputs.confounds:
            draft.by_set[name]["confound_coefficients"] = each.confound_coefficients
        if each.rank is not None:
            draft.attrs[f"{name}_rank"] = each.rank


def _without_sample_labels(summary: xr.Dataset) -> xr.Dataset:
    """A tall summary names no sample. One that pairs in time keeps each set's latest stamps."""
    layout = Layout.of(summary)
    first = next(iter(layout.sets.values()))
    dims = [first.dims[dim] for dim in first.sample_dims]
    times = {}
    for name, key in layout.timing.coordinates.items() if layout.timing else ():
        if name in layout.sets and (stored := layout[name].coords.get(key)) in summary.variables:
            variable = summary.variables[stored]
            recent = variable.isel({dim: slice(-_RECENT_TIMES, None) for dim in variable.dims})
            times[stored] = renamed_dims(recent, {}).copy()
    return summary.drop_dims(dims, errors="ignore").assign_coords(times)
