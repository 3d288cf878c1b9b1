"""New samples made ready for a fitted model: their confounds, their scores and their labels."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xcca._errors import InputError
from xcca._types import Array
from xcca.labels.inputs import pair_with_confounds
from xcca.labels.samples import positions_in, same_labels
from xcca.labels.sets import LabelledSet
from xcca.methods._pipeline import source_of
from xcca.results.fitted import FittedSet
from xcca.results.layout import Layout, free_name, stored_parameters
from xcca.streaming.blocks import Source
from xcca.streaming.project import project


@dataclass(frozen=True)
class NewData:
    """New samples of one fitted set, with their confounds in the columns of the fit."""

    fitted: FittedSet
    labelled: LabelledSet
    confounds: Source | None

    @classmethod
    def of(cls, result: xr.Dataset, name: str, value: Any, confounds: Any) -> "NewData":
        fitted, layout = FittedSet.of(result, name), Layout.of(result)
        labelled = fitted.new_set(value)
        if not layout.confounds:
            if confounds is not None:
                raise InputError(
                    "confounds is given, but the fit removed none. Leave it out, or fit with it."
                )
            return cls(fitted, labelled, None)
        confounds = layout.confound_coordinates or None if confounds is None else confounds
        if confounds is None or not labelled.sample_dims:
            raise InputError(
                "The fit removed confounds, so new samples need theirs too. Give them as confounds=, "
                "along the sample dimension of the new data."
            )
        (labelled,), coded = pair_with_confounds([labelled], confounds, stored_parameters(result)["align"])
        assert coded is not None
        return cls(fitted, labelled, source_of(coded.like(layout.confounds).table))

    @property
    def confound_mean(self) -> Array:
        return self.fitted.result["confound_mean"].to_numpy()

    def flat(self, name: str) -> Array:
        return self.fitted.flat(name, self.labelled)

    def project(self, weights: Array) -> Any:
        """`(data - mean - the confounds' part) @ weights`, with a row for each sample."""
        table = self.confounds
        confounds = (table, self.confound_mean, self.flat("confound_coefficients")) if table else None
        return project(source_of(self.labelled), self.flat("mean"), weights, confounds)


def side_by_side(by_set: Mapping[str, xr.Dataset], common: Collection[str] = ()) -> xr.Dataset:
    """Datasets joined on their labels, or with their sets' prefixes where they cannot be joined."""
    first = next(iter(by_set.values()))
    pieces = {name: _in_order_of(first, data) for name, data in by_set.items()}
    for keep_dims in (True, False):
        try:
            return xr.merge(
                pieces.values(), join="outer", compat="no_conflicts", combine_attrs="drop_conflicts"
            )
        except (ValueError, TypeError):
            pieces = _prefixed(pieces, common, keep_dims)
    return xr.merge(pieces.values(), join="exact", compat="no_conflicts")


def _in_order_of(first: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    for dim in first.indexes.keys() & data.indexes.keys() & data.sizes.keys():
        wanted, own = first.indexes[dim], data.indexes[dim]
        if len(wanted) == len(own) and own.is_unique and wanted.is_unique and not same_labels(wanted, own):
            found = positions_in(own, wanted)
            data = data.isel({dim: found}) if np.all(found >= 0) else data
    return data


def _prefixed(
    pieces: Mapping[str, xr.Dataset], common: Collection[str], keep_dims: bool
) -> dict[str, xr.Dataset]:
    names = {name: {*data.dims, *data.coords} for name, data in pieces.items()}
    taken = {str(key) for data in pieces.values() for key in [*data.dims, *data.variables]}
    renamed = {}
    for name, data in pieces.items():
        shared = names[name] & {key for other, keys in names.items() if other != name for key in keys}
        kept = {*data.dims, *data.indexes} if keep_dims else {*common}
        renamed[name] = data.rename({key: free_name(f"{name}_{key}", taken) for key in shared - kept})
    return renamed
