"""Sets, centres and weights that the caller gives to the methods that deflate."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xcca._errors import InputError
from xcca._types import Array
from xcca.labels.features import per_feature
from xcca.labels.inputs import Inputs
from xcca.labels.options import flag, per_set, scalar, show, show_some
from xcca.labels.sets import LabelledSet
from xcca.results.fitted import FittedSet
from xcca.results.layout import Layout, variable_name


def checked_centres(center: Any, inputs: Inputs) -> list[Array | None]:
    """Each set's given centre, or None for its mean."""
    centres: list[Array | None] = []
    for labelled, value in zip(inputs.sets, per_set("center", center, inputs.names, True), strict=True):
        if isinstance(value, xr.Dataset | list | tuple) or np.ndim(scalar(value)):
            centres.append(per_feature(labelled, "center", value))
        else:
            centres.append(None if flag("center", value) else np.zeros(labelled.n_features))
    return centres


def checked_weights(weights: Any, inputs: Inputs) -> list[Array]:
    """Each set's weights (feature, mode), from a mapping by set name or from a result."""
    if isinstance(weights, xr.Dataset) and "layout" in weights.attrs:
        return weights_of_result("weights", weights, inputs)
    if not isinstance(weights, Mapping) or set(weights) != set(inputs.names):
        found = f"names {show_some(weights, 10)}" if isinstance(weights, Mapping) else f"is {show(weights)}"
        raise InputError(
            f"weights {found}, but the sets are {show_some(inputs.names, 10)}. "
            f"Give a mapping with weights for each of them, or the result of a fit."
        )
    weights = _with_modes_paired(weights)
    tables = [_flat_weights("weights", labelled, weights[labelled.name]) for labelled in inputs.sets]
    counts = [table.shape[1] for table in tables]
    if len(set(counts)) > 1 or 0 in counts:
        listed = ", ".join(f"{count} for {name}" for name, count in zip(inputs.names, counts, strict=True))
        raise InputError(f"weights holds these numbers of modes: {listed}. Give each set the same modes.")
    for name, table in zip(inputs.names, tables, strict=True):
        if len(empty := np.flatnonzero((table == 0).all(axis=0))):
            raise InputError(
                f"weights gives {name} constant scores in mode {empty[0] + 1}, where all its weights are 0. "
                "Leave that mode out."
            )
    return tables


def _with_modes_paired(weights: Mapping[str, Any]) -> Mapping[str, Any]:
    """Where the sets' weights have the same labels of modes, put them in the first one's order."""
    labels = {
        name: given.indexes["mode"]
        for name, given in weights.items()
        if isinstance(given, xr.DataArray | xr.Dataset)
        and "mode" in given.indexes
        and given.indexes["mode"].is_unique
    }
    first = next(iter(labels.values()), ())
    alike = [name for name, modes in labels.items() if set(modes) == set(first)]
    return {**weights, **{name: weights[name].sel(mode=list(first)) for name in alike}}


def weights_of_result(argument: str, result: Any, inputs: Inputs) -> list[Array]:
    """The weights of an earlier result, in the order of the features at hand."""
    try:
        names = list(Layout.of(result).sets)
    except InputError as error:
        raise InputError(f"{argument} cannot be used. {error}") from None
    if set(names) != set(inputs.names):
        raise InputError(
            f"{argument} was fitted to the sets {show_some(names, 10)}, but these are "
            f"{show_some(inputs.names, 10)}. Give the same sets under the same names."
        )
    return [_fitted_weights(argument, FittedSet.of(result, each.name), each) for each in inputs.sets]


def _fitted_weights(argument: str, fitted: FittedSet, labelled: LabelledSet) -> Array:
    selected = fitted.select()
    keys = {part: variable_name("weights", None, [part]) for part in labelled.parts}
    alike = set(labelled.parts) == set(fitted.layout.parts) and all(key in selected for key in keys.values())
    if not alike or len(fitted.flat("mean")) != labelled.n_features:
        raise InputError(
            f"{argument} has no weights for just the {labelled.n_features} features of {labelled.name}. "
            f"Give the result of a fit to the same features."
        )
    arrays = {part: selected[key] for part, key in keys.items()}
    return _flat_weights(argument, labelled, xr.Dataset(arrays) if len(arrays) > 1 else arrays.popitem()[1])


def _flat_weights(argument: str, labelled: LabelledSet, values: Any) -> Array:
    if not isinstance(values, xr.DataArray | xr.Dataset):
        n_dims = np.asarray(values, object).ndim if isinstance(values, list | tuple) else np.ndim(values)
        if n_dims == len(labelled.feature_sizes(labelled.parts[0])):
            return per_feature(labelled, argument, values)[:, None]
        return per_feature(labelled, argument, values, ("<mode>",))
    values = values if "mode" in values.dims else values.expand_dims("mode")
    # The features may have a dimension called mode too.
    along = "<mode>" if "mode" in labelled.data.dims else "mode"
    return per_feature(labelled, argument, values.rename(mode=along), (along,))
