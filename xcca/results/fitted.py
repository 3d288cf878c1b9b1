"""Read one set's part of a result: under its own names, or flat and matched to new data."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from xcca._errors import InputError
from xcca._types import Array
from xcca.labels.coordinates import Dimension, free_name
from xcca.labels.matching import Match, entries, match, other_place, repeats
from xcca.labels.options import show_some
from xcca.labels.sets import ONLY, LabelledSet
from xcca.results.build import unflatten_samples
from xcca.results.conform import conformed
from xcca.results.layout import (
    Layout,
    SetLayout,
    indexed_coords,
    renamed_dims,
    stored_parameters,
    variable_name,
)
from xcca.results.variables import DIMENSIONS, PER_SET

# Above this share of the fitted features, filling in gaps would be bad advice.
_MOST_FILLED = 0.1


@dataclass(frozen=True)
class FittedSet:
    """One set's part of a result."""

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
        align = stored_parameters(self.result).get("align", "labels")
        new = conformed(self.layout, self._feature_coords, value, align)
        matches = {dim: self._match(new, dim) for part in new.parts for dim in new.feature_sizes(part)}
        if other := other_place(self._feature_coords, new.data, matches):
            raise InputError(
                f"{self.name} is not where it was fitted: its {other.name!r} is {other.offered} where the "
                f"fit has {other.wanted}. Give the same grid and level, in the same order. To apply the fit "
                f"there all the same, use drop_vars({other.name!r})."
            )
        return new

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
                    padding = [(0, int(other == axis)) for other in range(values.ndim)]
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
        fitted = self._feature_coords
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
        labels = (
            sample_coords(samples, self.result)
            .to_dataset()
            .drop_vars([*fitted.coords, *parts], errors="ignore")
        )
        restored = xr.Dataset(parts, fitted.coords).assign_coords(labels.coords)
        return restored[ONLY].rename(layout.title) if ONLY in parts else restored

    def _restored(self, taken: set[Any]) -> tuple[dict[str, str], xr.Coordinates]:
        """The way back from the result's dimensions, and the coordinates under their own names."""
        layout = self.layout

        def restored(name: str) -> str:
            return free_name(f"{self.name}_{name}", taken) if name in taken else name

        dims = {stored: restored(original) for original, stored in layout.dims.items()}
        names = {
            original: restored(original)
            for original, stored in layout.coords.items()
            if stored in self.result.variables
        }
        variables = {
            name: renamed_dims(self.result.variables[layout.coords[original]], dims)
            for original, name in names.items()
        }
        levels = {
            dims[layout.dims[dim]]: [names.get(level, level) for level in originals]
            for dim, originals in layout.levels.items()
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

    @cached_property
    def _feature_coords(self) -> xr.Dataset:
        """The coordinates of the fit that do not lie along its samples, under the input's names."""
        coords = self._restored(set())[1].to_dataset().drop_dims(self.layout.sample_dims, errors="ignore")
        return coords.drop_vars(self.layout.sample_dims, errors="ignore")

    def _match(self, onto: LabelledSet, dim: str) -> Match:
        """Where each fitted feature stands in `onto`."""
        stored, size = self.layout.dims[dim], self.layout.sizes[dim]
        if self.result.sizes.get(stored) != size:
            raise InputError(
                f"The result was cut along {stored!r}, and scores need every weight of {self.name}. Use the "
                "whole result."
            )
        known = dim in self._feature_coords.dims
        fitted = Dimension.of(self._feature_coords, dim) if known else Dimension(dim, size, (), {})
        if (found := match(fitted, Dimension.of(onto.data, dim))) is None:
            raise InputError(
                f"{self.name} has {onto.data.sizes[dim]} features along {dim!r}, and the fit has {size}. "
                "Without labels on both they are matched by position: give the same features, with samples "
                "in rows."
            )
        return found

    def _positions(self, onto: LabelledSet, part: str, dim: str) -> Array | None:
        """Where each feature of `onto` stands in the fit, or -1; None if the two are alike."""
        found, size = self._match(onto, dim), onto.data.sizes[dim]
        if np.array_equal(found.positions, np.arange(size)):
            return None
        in_fit = np.full(size + 1, -1)
        in_fit[found.positions] = np.arange(len(found.positions))
        weights = self._part("weights", part)
        lacking = weights.notnull().any(set(weights.dims) - {self.layout.dims[dim]}).to_numpy().copy()
        n_needed = lacking.sum()
        lacking[in_fit[:size][in_fit[:size] >= 0]] = False
        if lacking.any():
            few = lacking.sum() <= _MOST_FILLED * n_needed and not repeats(found.offered).any()
            raise InputError(
                f"{self.name} lacks (or repeats) {lacking.sum()} of the {n_needed} fitted features along "
                f"{dim!r}: {show_some(entries(found.wanted)[lacking])}. It has "
                f"{show_some(entries(found.offered))}. Give "
                + (
                    "each once; to count so few as gaps, add them as NaN with reindex."
                    if few
                    else "each once, on the grid of the fit, or fit again on the features that both have."
                )
            )
        return in_fit[:size]


def sample_coords(labelled: LabelledSet, result: xr.Dataset) -> xr.Coordinates:
    """The coordinates that lie along the samples, or did in the fit, such as the one time of an ensemble."""
    dims = Layout.of(result)[labelled.name].sample_dims
    kept = {*dims, *(f"{labelled.name}_{dim}" for dim in dims)}
    data = labelled.data.coords.to_dataset()
    data = data.drop_dims([dim for dim in data.dims if dim not in labelled.sample_dims])
    scalars = (
        [key for key, coord in data.coords.items() if not coord.ndim and key not in kept]
        if labelled.sample_dims
        else []
    )
    return data.drop_vars(scalars).drop_encoding().coords
