"""Put what belongs to several sets into one Dataset."""

from collections.abc import Mapping
from contextlib import suppress

import xarray as xr

from xcca.labels.coordinates import Dimension, free_name
from xcca.labels.matching import find, means_something_else, same_labels


def joined_on_samples(by_set: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """The union of the sets' sample labels where there is one, and otherwise the sets side by side."""
    first = next(iter(by_set.values()))
    pieces = {name: _in_order_of(first, data) for name, data in by_set.items()}
    with suppress(ValueError, TypeError):
        return xr.merge(pieces.values(), join="outer", compat="no_conflicts", combine_attrs="override")
    return _side_by_side(pieces)


def one_or_all(by_set: Mapping[str, xr.DataArray | xr.Dataset]) -> xr.DataArray | xr.Dataset:
    """A lone set as it is, or a Dataset of several, under their names."""
    if len(by_set) == 1:
        return next(iter(by_set.values()))
    pieces = {}
    for name, data in by_set.items():
        if isinstance(data, xr.DataArray):
            pieces[name] = data.to_dataset(
                name=free_name(name, {*map(str, data.dims), *map(str, data.coords)})
            )
        else:
            pieces[name] = data.rename({key: f"{name}_{key}" for key in data})
    return _side_by_side(pieces)


def _in_order_of(first: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    """xarray would sort labels that differ only in their order."""
    for dim in map(str, first.indexes.keys() & data.indexes.keys() & data.sizes.keys()):
        if first.sizes.get(dim) == data.sizes[dim] and not same_labels(first.indexes[dim], data.indexes[dim]):
            found = find(Dimension.of(first, dim).index, Dimension.of(data, dim).index)
            data = data.isel({dim: found}) if set(found) == set(range(len(found))) else data
    return data


def _side_by_side(pieces: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Where sets use one name for different things, each gets its prefix: first dimensions, then the rest."""
    taken = {str(key) for data in pieces.values() for key in [*data.dims, *data.variables]}
    for kind in ("dims", "coords"):
        renamed = {}
        for name, data in pieces.items():
            clashes = [
                key
                for key in getattr(data, kind)
                if any(means_something_else(key, data, o) for o in pieces.values())
            ]
            renamed[name] = data.rename({key: free_name(f"{name}_{key}", taken) for key in clashes})
        pieces = renamed
    return xr.merge(pieces.values(), join="exact", compat="override", combine_attrs="override")
