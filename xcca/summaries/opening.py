"""From the Dataset of a summary back to its contents, and to inputs that a fit can take."""

import json
import math
from dataclasses import fields, replace
from typing import Any

import numpy as np
import xarray as xr

from xcca._errors import InputError
from xcca._types import Array
from xcca.labels.confounds import NAME, Confounds
from xcca.labels.options import DataOptions
from xcca.labels.sets import ONLY, LabelledSet
from xcca.linalg.arrays import consecutive_slices
from xcca.results.layout import (
    Layout,
    SetLayout,
    indexed_coords,
    renamed_dims,
    stored_parameters,
    variable_name,
)
from xcca.results.variables import PER_SET, SHARED
from xcca.results.variables._kinds import FEATURES, SAMPLES
from xcca.summaries.contents import METHOD, Contents, NamedFolds, SetScaling, StoredInputs
from xcca.summaries.group_moments import GroupMoments
from xcca.summaries.sample_rows import ReducedSet, SampleRows
from xcca.summaries.spans import TimeSpan
from xcca.summary.moments import Moments

_WHOLE = "Give the whole summary, as xcca.summarize or xcca.load returned it."
_COUNTED_DIMS = ("column", "other_column", "fold_group", "component")


def is_stored_summary(value: Any) -> bool:
    return isinstance(value, xr.Dataset) and value.attrs.get("method") == METHOD


def opened(summary: xr.Dataset) -> StoredInputs:
    """The inputs of a summary, under the options that it was made with."""
    stored, attrs = _StoredVariables(summary), summary.attrs
    layout, parameters, tall = stored.layout, stored_parameters(summary), attrs["route"] == "tall"
    body = _moments(stored) if tall else _rows(stored)
    folds = NamedFolds([], *np.empty((2, 0, len(body.groups) if tall else 1), bool))
    if any(name in summary for name in ("fold_name", "fold_tests", "fold_trains")):
        names = [str(name) for name in stored.shared("fold_name")]
        folds = NamedFolds(names, stored.shared("fold_tests"), stored.shared("fold_trains"))
    scalings = [
        SetScaling(
            bool(stored.of_set(name, "standardized")),
            *(
                stored.of_set(name, key) if stored.has(name, key) else None
                for key in ("scale_factor", "weight_factor")
            ),
        )
        for name in layout.sets
    ]
    contents = Contents(
        body,
        folds,
        scalings,
        parameters,
        int(attrs["n_samples_left_out"]),
        int(attrs["n_units"]) if "n_units" in attrs else None,
        attrs["gaps"],
        stored.shared("source_checksums") if tall else np.empty((0, 3)),
        has_means=attrs.get("means") != "unknown",
        spans=[TimeSpan(*span) for span in json.loads(attrs.get("time_spans", "[]"))],
    )
    if contents.n_counted != attrs["n_samples"]:
        raise InputError(
            f"The summary holds {contents.n_counted} of its {attrs['n_samples']} samples. {_WHOLE}"
        )
    confounds = body.confounds if isinstance(body, SampleRows) else np.empty((0, len(layout.confounds)))
    along_samples = {
        key: v for key, v in summary.coords.variables.items() if {*v.dims} & {*stored.sample_dims}
    }
    return StoredInputs(
        sets=[_labels_of(stored, own, with_samples=not tall) for own in layout.sets.values()],
        confounds=confounds_of(confounds, layout.confounds),
        standardized=[scaling.standardized for scaling in scalings],
        factors=[scaling.factor for scaling in scalings],
        options=DataOptions(**{option.name: parameters[option.name] for option in fields(DataOptions)}),
        n_unpaired=int(attrs["n_samples_unpaired"]),
        units=stored.shared("sample_unit") - 1 if "sample_unit" in summary else None,
        repeated=["n_units" in attrs and bool(stored.of_set(name, "repeated")) for name in layout.sets],
        timing=layout.timing,
        contents=contents,
        layout=layout,
        recent_times={str(key): renamed_dims(v, {}) for key, v in along_samples.items()} if tall else {},
    )


def confounds_of(values: Array, columns: list[tuple[str, str | None]]) -> Confounds | None:
    table = LabelledSet(NAME, xr.Dataset({ONLY: (("sample", "column"), values)}), ("sample",))
    return Confounds(table, columns) if columns else None


class _StoredVariables:
    """The variables of a summary as flat arrays, after a check that none of it was cut away."""

    def __init__(self, summary: xr.Dataset) -> None:
        self.summary, self.layout = summary, Layout.of(summary)
        first = next(iter(self.layout.sets.values()))
        self.sample_dims = [first.dims[dim] for dim in first.sample_dims]
        for own in self.layout.sets.values():
            for dim in {dim for dims in own.parts.values() for dim in dims}:
                if dim in own.sample_dims and summary.attrs["route"] == "tall":
                    continue
                if summary.sizes.get(own.dims[dim]) != own.sizes[dim]:
                    raise InputError(
                        f"The summary was cut along {own.dims[dim]!r}. {_WHOLE} To leave features out of a "
                        "fit, give them feature_weights of 0."
                    )
        for dim in _COUNTED_DIMS:
            if dim in summary.coords and not np.array_equal(summary[dim], 1 + np.arange(summary[dim].size)):
                raise InputError(f"The summary was cut or sorted along {dim!r}. {_WHOLE}")

    def has(self, set_name: str, name: str) -> bool:
        return variable_name(name, set_name, [*self.layout[set_name].parts][:1]) in self.summary.data_vars

    def shared(self, name: str) -> Array:
        return self._flat(name, SHARED[name].dims, [])

    def of_set(self, set_name: str, name: str) -> Array:
        own, dims = self.layout[set_name], PER_SET[name].dims
        if FEATURES not in dims:
            return self._flat(variable_name(name, set_name), dims, [])
        parts = [
            self._flat(
                variable_name(name, set_name, [part]), dims, [own.dims[d] for d in own.feature_dims(part)]
            )
            for part in own.parts
        ]
        return np.concatenate(parts, axis=dims.index(FEATURES))

    def _flat(self, key: str, declared: tuple[str, ...], features: list[str]) -> Array:
        by_axis = [{FEATURES: features, SAMPLES: self.sample_dims}.get(dim, [dim]) for dim in declared]
        dims = [dim for axis in by_axis for dim in axis]
        if key not in self.summary.data_vars or set(self.summary.variables[key].dims) != set(dims):
            raise InputError(f"The summary has lost {key!r}, or a dimension of it. {_WHOLE}")
        shape = [math.prod(self.summary.sizes[dim] for dim in axis) for axis in by_axis]
        return self.summary.variables[key].transpose(*dims).to_numpy().reshape(shape)


def _labels_of(stored: _StoredVariables, own: SetLayout, *, with_samples: bool) -> LabelledSet:
    """The set under its own names, with values that take no memory."""
    back = {name: dim for dim, name in own.dims.items()}
    coords = {
        key: renamed_dims(variable, back)
        for key, name in own.coords.items()
        if (variable := stored.summary.coords.variables.get(name)) is not None
        and (with_samples or not {*variable.dims} & {*stored.sample_dims})
    }
    sizes = own.sizes | ({} if with_samples else dict.fromkeys(own.sample_dims, 0))
    parts = {
        part: xr.Variable(dims, np.broadcast_to(np.nan, [sizes[dim] for dim in dims]), own.attrs[part])
        for part, dims in own.parts.items()
    }
    data = xr.Dataset(parts, indexed_coords(coords, own.levels))
    labelled = LabelledSet(own.name, data, tuple(own.sample_dims), own.is_table, own.title)
    if not stored.has(own.name, "precision"):
        return labelled
    precisions = stored.of_set(own.name, "precision")
    places = consecutive_slices(math.prod(labelled.feature_sizes(part).values()) for part in parts)
    by_part = {part: precisions[place] for part, place in zip(parts, places, strict=True)}
    return replace(labelled, stored_precisions=by_part)


def _moments(stored: _StoredVariables) -> GroupMoments:
    sizes, comoments = stored.shared("group_size").tolist(), stored.shared("comoment")
    if "pair_count" in stored.summary:
        mean, count, squares = (stored.shared(f"pair_{name}") for name in ("mean", "count", "squares"))
        groups = list(map(Moments, sizes, mean, comoments, count, squares))
    else:
        groups = list(map(Moments, sizes, stored.shared("group_mean"), comoments))
    features = np.concatenate([stored.of_set(name, "position") for name in stored.layout.sets]) - 1
    confounds = np.arange(len(stored.layout.confounds))
    roots = list(stored.shared("comoment_root")) if "comoment_root" in stored.summary else None
    moments = GroupMoments(groups, len(features), len(confounds), roots)
    width = len(features) + len(confounds) * (1 + len(moments.gappy))
    if comoments.shape[1:] != (width, width):
        raise InputError(f"The summary was cut along 'column' or 'other_column'. {_WHOLE}")
    if np.array_equal(features, np.arange(len(features))):
        return moments
    # The user has sorted the summary by its features.
    groups = moments.rearranged(features, confounds, np.flatnonzero(np.isin(features, moments.gappy)))
    return GroupMoments(
        groups, len(features), len(confounds), roots and moments.rearranged_roots(features, confounds)
    )


def _rows(stored: _StoredVariables) -> SampleRows:
    summary, layout, groups = stored.summary, stored.layout, stored.shared("sample_group") - 1
    counts = {
        name: int(np.count_nonzero(~np.isnan(stored.of_set(name, "component_variance_fraction"))))
        for name in layout.sets
        if not stored.has(name, "values")
    }
    columns: list[int] = []
    for name in layout.sets:
        own = (
            len(columns) + np.arange(counts[name]) if name in counts else stored.of_set(name, "position") - 1
        )
        columns += own.tolist()
    if summary.sizes.get("column") != len(columns):
        raise InputError(f"The summary was cut along 'component' or 'column'. {_WHOLE} Fit it with n_pcs=.")

    def reduced(name: str) -> ReducedSet:
        mean, kept = stored.of_set(name, "mean"), slice(counts[name])
        return ReducedSet(
            stored.of_set(name, "components")[:, kept],
            stored.of_set(name, "component_scores")[:, kept],
            stored.of_set(name, "component_variance_fraction")[kept],
            stored.of_set(name, "column_covariances")[:, columns],
            mean,
            stored.of_set(name, "std"),
            stored.of_set(name, "confound_coefficients") if layout.confounds else np.empty((len(mean), 0)),
            int(summary.attrs[f"{name}_rank"]) if f"{name}_rank" in summary.attrs else None,
        )

    nothing = np.empty((len(groups), 0))
    return SampleRows(
        [reduced(name) if name in counts else stored.of_set(name, "values") for name in layout.sets],
        stored.shared("confound_values") if layout.confounds else nothing,
        stored.shared("sample_constraints") if "sample_constraints" in summary else nothing,
        groups,
    )
