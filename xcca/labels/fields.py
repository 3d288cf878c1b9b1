"""A list of fields as one set, like a Dataset whose variables may lie on different grids."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcca._errors import InputError
from xcca.labels.containers import as_set
from xcca.labels.coordinates import Dimension, index_coords
from xcca.labels.matching import means_something_else
from xcca.labels.options import show_some
from xcca.labels.pairing import pair_samples
from xcca.labels.samples import dims_of, guess_sample_dims, named_dims
from xcca.labels.sets import ONLY, LabelledSet, numeric_variables
from xcca.labels.times import holds_dates
from xcca.labels.timing import find_timing


def as_sets(given: Mapping[str, Any], dims: Sequence[Any], align: str) -> list[LabelledSet]:
    """Each value as a set. Listed DataArrays or Series are fields if they hold the samples, or else rows."""
    lists = {name: items for name, value in given.items() if (items := labelled_items(name, value))}
    sets = {name: as_set(name, value) for name, value in given.items() if name not in lists}
    known = [labelled.sample_dims for labelled in sets.values()]
    open_sets = {name: dims_of(labelled) for name, labelled in sets.items() if not labelled.is_table}
    open_sets |= {
        name: [str(dim) for dim in items[0].dims if all(dim in item.dims for item in items)]
        for name, items in lists.items()
    }
    found = dict(sets)
    for name, asked in zip(given, map(named_dims, dims), strict=True):
        if name not in lists:
            continue
        stated = [dim for dim in asked if any(dim in item.dims for item in lists[name])]
        others = [items for other, items in lists.items() if other != name]
        is_table = isinstance(given[name][0], pd.Series | pd.DataFrame)
        if stated or ((is_table or not asked) and _hold_samples(lists[name], list(sets.values()), others)):
            sample_dims = stated or guess_sample_dims(name, known, open_sets)
            found[name] = replace(join_fields(name, lists[name], sample_dims, align), is_table=is_table)
        else:
            found[name] = as_set(name, given[name])
    return [found[name] for name in given]


def labelled_items(name: str, value: Any) -> list[xr.DataArray]:
    """The arrays in a list of DataArrays, Datasets, Series or DataFrames; none for any other value."""
    kinds = xr.DataArray | xr.Dataset | pd.Series | pd.DataFrame
    if not isinstance(value, list | tuple) or not any(isinstance(item, kinds) for item in value):
        return []
    items = []
    for item in value:
        if isinstance(item, xr.Dataset):
            items += [item[key] for key in numeric_variables(item)]
        elif isinstance(item, pd.DataFrame):
            items.append(as_set(name, item).data[ONLY].rename(None))
        elif isinstance(item, pd.Series):
            dim = "sample" if item.index.name is None else str(item.index.name)
            # As plain values, numbered categories would become quantities.
            named = isinstance(item.dtype, pd.CategoricalDtype)
            values = item.astype(object).map(str, na_action="ignore") if named else item
            items.append(xr.DataArray(values.to_numpy(), index_coords(item.index, dim), dim, item.name))
        elif isinstance(item, xr.DataArray):
            items.append(item)
        elif np.ndim(item):
            raise InputError(
                f"{name} lists arrays with labels and without. Give all of them labels, or none."
            )
    return items if all(item.ndim for item in items) else []


def _hold_samples(
    items: Sequence[xr.DataArray], sets: Sequence[LabelledSet], lists: Sequence[Sequence[xr.DataArray]]
) -> bool:
    """Without dim=: whether the samples lie within each item, and are not the items themselves."""
    lengths = {len(other) for other in lists}
    lengths |= {s.data.sizes[dim] for s in sets for dim in s.sample_dims or dims_of(s)}
    if len(items) not in lengths:
        return True
    partners = [other[0] for other in lists] + [s.data for s in sets]
    for dim in (Dimension.of(items[0], str(name)) for name in items[0].dims):
        if any(map(holds_dates, dim.index)):
            return True
        for other in (Dimension.of(partner, dim.name) for partner in partners if dim.name in partner.dims):
            if other.size == dim.size and other.size > len(items):
                return True
    return False


def join_fields(
    name: str,
    fields: Sequence[xr.DataArray],
    sample_dims: Sequence[str],
    align: str,
    prefixed: Collection[str] = (),
) -> LabelledSet:
    """One set from fields that are paired like sets.

    A name that means different things in two fields gets each field's name as a prefix, and so do those
    that then are among `prefixed`.
    """
    parts = []
    for title, field in zip(_titles(fields), fields, strict=True):
        if lacking := [dim for dim in sample_dims if dim not in field.dims]:
            raise InputError(
                f"The field {title!r} of {name} lacks the sample dimension {show_some(lacking)}. Rename its "
                "dimensions, broadcast it or leave it out."
            )
        parts.append(replace(as_set(title, field), sample_dims=tuple(sample_dims)))
    if sample_dims:
        parts = pair_samples(parts, align, find_timing(parts, align, 0))
    lead = next((part for part in parts if set(sample_dims) & set(part.data.indexes)), parts[0])
    pieces = []
    for part in parts:
        data = part.data
        if part is not lead:
            known = [key for key, coord in lead.data.coords.items() if set(coord.dims) & set(sample_dims)]
            data = data.drop_vars([key for key in known if key in data.coords])
        dims = [
            dim
            for dim in data.dims
            if dim not in sample_dims and any(means_something_else(dim, data, o.data) for o in parts)
        ]
        clashes = [
            key
            for key in {*data.dims, *data.coords}
            if f"{part.name}_{key}" in prefixed
            or key in dims
            or (
                key in data.coords
                and not set(data[key].dims) & set(sample_dims)
                and (
                    set(data[key].dims) & set(dims)
                    or any(means_something_else(key, data, o.data) for o in parts)
                )
            )
        ]
        pieces.append(data.rename({ONLY: part.name} | {key: f"{part.name}_{key}" for key in clashes}))
    joined = xr.merge(pieces, join="exact", compat="override", combine_attrs="override")
    return LabelledSet(name, joined, tuple(sample_dims))


def _titles(fields: Sequence[xr.DataArray]) -> list[str]:
    """The fields' names if those tell them apart, and otherwise their numbers."""
    names = [str(field.name) for field in fields if field.name is not None]
    taken = {key for field in fields for key in [*field.dims, *field.coords]}
    distinct = len(set(names) - taken) == len(fields)
    return names if distinct else [f"field_{number}" for number in range(1, len(fields) + 1)]
