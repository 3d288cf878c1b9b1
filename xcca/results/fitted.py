"""Read one set's part of a result: under its own names, or flat and matched to new data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from xcca._errors import InputError, warn
from xcca._types import Array
from xcca.labels.matching import feature_positions, naming_coords
from xcca.labels.options import show_some
from xcca.labels.sets import ONLY, LabelledSet, as_set, numeric_variables, with_samples
from xcca.results.build import unflatten_samples
from xcca.results.layout import Layout, SetLayout, free_name, indexed_coords, renamed_dims, variable_name
from xcca.results.variables import DIMENSIONS, PER_SET


@dataclass(frozen=True)
class FittedSet:
    result: xr.Dataset
    layout: SetLayout

    @classmethod
    def of(cls, result: Any, name: str) -> "FittedSet":
        return cls(result, Layout.of(result)[name])

    @property
    def name(self) -> str:
        return self.layout.name

    def select(self) -> xr.Dataset:
        """The set's variables without prefixes, under the input's names wherever those are free."""
        layouts = Layout.of(self.result).sets.values()
        # A variable may lie along the features of a second set too, and then bears a suffix for each.
        suffixes = product([ONLY, *self.layout.parts], [ONLY, *(p for other in layouts for p in other.parts)])
        stored = {
            variable_name(name, None, parts): self.result.variables[key]
            for name, parts in product(PER_SET, suffixes)
            if (key := variable_name(name, self.name, parts)) in self.result.data_vars
        }
        if not stored:
            raise InputError(
                f"The result has no variable that belongs to {self.name} alone. Index it as a Dataset."
            )
        inputs = {name for layout in layouts for name in [*layout.dims.values(), *layout.coords.values()]}
        further = {dim for variable in stored.values() for dim in variable.dims} - {
            *self.layout.dims.values()
        }
        further |= {
            dim
            for dim in DIMENSIONS.keys() - inputs
            if dim in self.result.coords and not self.result[dim].ndim
        }
        dims, coords = self._restored({*stored, *further})
        selected = xr.Dataset(
            {name: renamed_dims(variable, dims) for name, variable in stored.items()}, coords
        )
        labels = {key: variable for key, variable in self.result.coords.variables.items() if key in further}
        attrs = {key: value for key, value in self.result.attrs.items() if key != "layout"}
        return selected.assign_coords(labels).assign_attrs(attrs)

    def new_set(self, value: Any) -> LabelledSet:
        """New data with this set's variables and feature dimensions. Its other dimensions hold samples."""
        new = self._with_fitted_parts(as_set(self.name, value))
        sample_dims = []
        for part in self.layout.parts:
            features = self.layout.feature_dims(part)
            new = self._with_fitted_dims(new, part, features)
            self._warn_of_other_units(new, part)
            sample_dims.append([str(dim) for dim in new.data.variables[part].dims if dim not in features])
        if any(set(dims) != set(sample_dims[0]) for dims in sample_dims):
            raise InputError(
                f"The variables of {self.name} differ in their sample dimensions, {sample_dims}. Broadcast "
                "them."
            )
        return with_samples(new, sample_dims[0])

    def flat(self, name: str, onto: LabelledSet | None = None) -> Array:
        """A variable with a row for each feature: those of the fit, or of `onto`, with NaN for its others."""
        rows = []
        for part in self.layout.parts:
            variable = self._part(name, part)
            features = self.layout.feature_dims(part) if onto is None else list(onto.feature_sizes(part))
            variable = variable.transpose(*(self.layout.dims[dim] for dim in features), ...)
            values = variable.to_numpy()
            for axis, dim in enumerate(features):
                if onto is not None and (found := self._positions(onto, part, dim)) is not None:
                    padding = [(0, int(own == axis)) for own in range(values.ndim)]
                    values = np.pad(values.astype(float), padding, constant_values=np.nan).take(found, axis)
            rows.append(values.reshape(-1, *values.shape[len(features) :]))
        return np.concatenate(rows)

    def feature_shapes(self) -> list[tuple[int, ...]]:
        dims, sizes = self.layout.dims, self.result.sizes
        return [
            tuple(sizes[dims[dim]] for dim in self.layout.feature_dims(part)) for part in self.layout.parts
        ]

    def restore(self, arrays: Sequence[Any], samples: LabelledSet) -> xr.DataArray | xr.Dataset:
        """The set as it went in, from an array for each part with a row for each of these `samples`."""
        layout, sample_dims = self.layout, samples.sample_dims
        fitted = self._restored(set())[1].to_dataset().drop_dims(layout.sample_dims, errors="ignore")
        if clash := {*sample_dims} & {*fitted.coords, *layout.dims.keys() - {*layout.sample_dims}}:
            raise InputError(
                f"The samples lie along {show_some(clash)}, a name that {self.name} uses for its features. "
                "Rename it."
            )
        parts = {}
        for part, array in zip(layout.parts, arrays, strict=True):
            features = layout.feature_dims(part)
            variable = xr.Variable(
                (*sample_dims, *features), unflatten_samples(array, samples.sample_shape), layout.attrs[part]
            )
            first = layout.parts[part].index(layout.sample_dims[0])
            parts[part] = variable.transpose(*features[:first], *sample_dims, *features[first:])
        labels = sample_coords(samples).to_dataset().drop_vars([*fitted.coords, *parts], errors="ignore")
        restored = xr.Dataset(parts, fitted.coords).assign_coords(labels.coords)
        return restored[ONLY].rename(layout.title) if ONLY in parts else restored

    def _restored(self, taken: set[Any]) -> tuple[dict[str, str], xr.Coordinates]:
        """The way back from the result's dimensions, and the coordinates under their own names."""
        layout = self.layout

        def restored(own: str) -> str:
            return free_name(f"{self.name}_{own}", taken) if own in taken else own

        dims = {stored: restored(own) for own, stored in layout.dims.items()}
        names = {
            own: restored(own) for own, stored in layout.coords.items() if stored in self.result.variables
        }
        variables = {
            name: renamed_dims(self.result.variables[layout.coords[own]], dims) for own, name in names.items()
        }
        levels = {
            dims[layout.dims[dim]]: [names.get(level, level) for level in own]
            for dim, own in layout.levels.items()
        }
        return dims, indexed_coords(variables, levels)

    def _part(self, name: str, part: str) -> xr.Variable:
        key = variable_name(name, self.name, [part])
        if key not in self.result.data_vars:
            raise InputError(
                f"The result (method {self.result.attrs.get('method')!r}) has no variable {key!r}. Give the "
                "whole result of a fit."
            )
        variable = self.result.variables[key]
        if lost := [
            dim for dim in self.layout.feature_dims(part) if self.layout.dims[dim] not in variable.dims
        ]:
            raise InputError(
                f"{key} has lost the dimension {show_some(lost)}. Give the whole result of a fit."
            )
        if "mode" in PER_SET[name].dims and "mode" not in variable.dims:
            return variable.set_dims((*variable.dims, "mode"))
        return variable.transpose(..., *(["mode"] if "mode" in variable.dims else []))

    def _positions(self, onto: LabelledSet, part: str, dim: str) -> Array | None:
        """Where each feature of `onto` stands in the fit, or -1; None if the two are alike."""
        stored = self.layout.dims[dim]
        if self.result.sizes[stored] != self.layout.sizes[dim]:
            raise InputError(
                f"The result was cut along {stored!r}, and scores need every weight of {self.name}. Use the "
                "whole result."
            )
        fitted, new = self._labels(onto, dim)
        if fitted is None or new is None:
            if onto.data.sizes[dim] != self.result.sizes[stored]:
                raise InputError(
                    f"{self.name} has {onto.data.sizes[dim]} features along {dim!r}, and the fit has "
                    f"{self.result.sizes[stored]}. Without labels on both they are matched by position: "
                    "give the same features, with samples in rows."
                )
            return None
        found = feature_positions(fitted, new)
        if np.array_equal(found, np.arange(len(fitted))):
            return None
        weights = self._part("weights", part)
        needed = weights.notnull().any([other for other in weights.dims if other != stored]).to_numpy()
        lacking = needed & (np.bincount(found[found >= 0], minlength=len(fitted)) != 1)
        if lacking.any():
            raise InputError(
                f"{self.name} lacks (or repeats) {lacking.sum()} of the fitted features along {dim!r}: "
                f"{show_some(fitted[lacking])}. It has {show_some(new)}. Give each once; to count some as "
                "gaps, add them as NaN with reindex."
            )
        return found

    def _labels(self, onto: LabelledSet, dim: str) -> tuple[Any, Any]:
        """The fitted and the new labels of a dimension: its own, or a coordinate that names its entries."""
        stored = self.layout.dims[dim]
        if stored not in self.result.indexes or dim not in onto.data.indexes:
            fitted = dict(naming_coords(self.result, stored))
            # Names are a safer match than positions in space.
            for key in sorted(onto.data.coords, key=lambda key: onto.data[key].dtype.kind == "f"):
                if onto.data[key].dims == (dim,) and (own := self.layout.coords.get(str(key))) in fitted:
                    return fitted[own], onto.data.variables[key].compute().to_index()
        return self.result.indexes.get(stored), onto.data.indexes.get(dim)

    def _warn_of_other_units(self, new: LabelledSet, part: str) -> None:
        fitted, units = self.layout.attrs[part].get("units"), new.data.variables[part].attrs.get("units")
        if fitted and units and fitted != str(units):
            warn(
                f"{self.name} is in {units!r}, but was fitted in {fitted!r}. Convert it, unless the two are "
                "the same."
            )

    def _with_fitted_parts(self, new: LabelledSet) -> LabelledSet:
        parts, offered = (
            list(self.layout.parts),
            new.parts if ONLY in new.parts else numeric_variables(new.data),
        )
        if len(parts) == 1 and parts[0] not in offered:
            fits = (
                [self.layout.title]
                if self.layout.title in offered
                else offered
                if ONLY in [*parts, *offered]
                else []
            )
            if len(fits) == 1:
                return replace(new, data=new.data[fits].rename({fits[0]: parts[0]}))
        if lacking := [self.layout.title if part == ONLY else part for part in parts if part not in offered]:
            raise InputError(
                f"{self.name} lacks the fitted variable {show_some(lacking)}. Give a Dataset that has every "
                f"variable of the fit, or a DataArray if the fit had one."
            )
        return replace(new, data=new.data[parts])

    def _with_fitted_dims(self, new: LabelledSet, part: str, features: Sequence[str]) -> LabelledSet:
        dims = [str(dim) for dim in new.data.variables[part].dims]
        if set(features) <= set(dims) and not (new.is_table and len(dims) != len(features) + 1):
            return new
        others = [dim for dim in dims if dim not in (new.sample_dims or self.layout.sample_dims)]
        if new.is_table and not features and new.data.sizes[others[0]] == 1:
            return new.take({others[0]: 0})
        if (new.is_table or self.layout.is_table) and len(others) == len(features) == len(dims) - 1:
            return replace(new, data=new.data.rename(dict(zip(others, features, strict=True))))
        raise InputError(
            f"{self.name} has the dimensions {show_some(dims, 8)}, but its fitted features lie along "
            f"{show_some(features, 8)}. Give data with those dimensions, under the names that they had in "
            "the fit."
        )


def sample_coords(labelled: LabelledSet) -> xr.Coordinates:
    """The coordinates that lie along the samples."""
    data = labelled.data.coords.to_dataset()
    data = data.drop_dims([dim for dim in data.dims if dim not in labelled.sample_dims])
    scalars = [key for key, coord in data.coords.items() if coord.ndim == 0] if labelled.sample_dims else []
    return data.drop_vars(scalars).drop_encoding().coords
