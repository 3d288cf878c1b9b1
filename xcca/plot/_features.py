"""One value for each feature of a set, on its own grids or in one row, and the features' names."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xcca._errors import InputError
from xcca._types import Array
from xcca.labels.options import choice
from xcca.labels.sets import ONLY
from xcca.plot._coords import as_text, position_text, with_units
from xcca.plot._result import A_FIT, at_modes, set_title, sets_with
from xcca.results.layout import Layout, SetLayout, indexed_coords, renamed_dims, variable_name


class FeatureKind(NamedTuple):
    """A variable over the features that figures draw, and the function whose result holds it."""

    title: str
    source: str = A_FIT
    has_modes: bool = True
    is_signed: bool = True
    # Whether the intervals of the loadings say something about it.
    follows_loadings: bool = True


_OF_PREDICTIONS: dict[str, Any] = {
    "source": "xcca.cross_validate",
    "has_modes": False,
    "follows_loadings": False,
}
KINDS = {
    "standardized_weights": FeatureKind("Standardized weight"),
    "weights": FeatureKind("Weight"),
    "loadings": FeatureKind("Loading"),
    "patterns": FeatureKind("Pattern"),
    "cross_loadings": FeatureKind("Cross-loading", follows_loadings=False),
    "cross_patterns": FeatureKind("Cross-pattern", follows_loadings=False),
    "weight_ratio": FeatureKind("Weight / standard error", "xcca.bootstrap"),
    "selection_frequency": FeatureKind(
        "Selection frequency", "xcca.bootstrap with a sparse method", is_signed=False, follows_loadings=False
    ),
    "skill": FeatureKind("Held-out skill", **_OF_PREDICTIONS),
    "skill_correlation": FeatureKind("Held-out correlation", **_OF_PREDICTIONS),
    "error_std": FeatureKind("Held-out RMS error", is_signed=False, **_OF_PREDICTIONS),
    "components": FeatureKind("Component", "xcca.summarize with n_pcs"),
}


@dataclass(frozen=True)
class FeatureValues:
    """A value for each feature of a set. `parts` holds an array for each of its variables, by name."""

    title: str
    parts: dict[str, xr.DataArray]

    def flat(self) -> Array:
        return np.concatenate([part.to_numpy().ravel() for part in self.parts.values()])

    def names(self, positions: Iterable[int]) -> list[str]:
        """The names at some positions of `flat`."""
        keys = list(self.parts)
        starts = np.cumsum([0, *(part.size for part in self.parts.values())])
        found = ((int(np.searchsorted(starts, at, "right")) - 1, at) for at in positions)
        return [self._name(keys[index], at - starts[index]) for index, at in found]

    def only(self, parts: Sequence[str]) -> "FeatureValues":
        return FeatureValues(self.title, {part: self.parts[part] for part in parts})

    def _name(self, key: str, position: int) -> str:
        part = self.parts[key]
        places = dict(zip(part.dims, np.unravel_index(position, part.shape), strict=True))
        dims = [dim for dim in part.dims if part.sizes[dim] > 1 or (part.size == 1 and dim in part.indexes)]
        words = [position_text(part, dim, int(places[dim])) for dim in dims]
        if not part.ndim and key == ONLY:  # A column that was selected keeps its name as a coordinate.
            words = [as_text(own.item()) for own in part.coords.values() if isinstance(own.item(), str)]
        named = key != ONLY and (len(self.parts) > 1 or not words)
        return ", ".join([as_text(key), *words] if named else words) or as_text(self.title)


def checked_kind(result: xr.Dataset, kind: object) -> tuple[str, list[str]]:
    """The kind, and the sets that have it."""
    name = choice("kind", kind, list(KINDS))
    if not (sets := sets_with(result, name.removeprefix("standardized_"))):
        raise InputError(
            f"kind={name!r} is not in this result of {result.attrs.get('method')}. Give it the whole result "
            f"of {KINDS[name].source}."
        )
    return name, sets


def read_features(
    result: xr.Dataset, name: str, kind: str, mode: int | None, against: str | None = None
) -> FeatureValues:
    """A variable of one set in one mode.

    Of three sets or more, `against` picks the other one: by default the first, and for the first the second.
    """
    layout = Layout.of(result)[name]

    def read(variable: str, part: str) -> xr.DataArray:
        key = variable_name(variable, name, [part])
        if key not in result:
            raise InputError(f"The result lacks {key!r}. Give the whole result of {A_FIT}.")
        array = result[key]
        if "other_set" in array.dims:
            array = array.sel(other_set=against or other_set(result, name), drop=True)
        if mode is not None and variable != "std":
            array = at_modes(array, mode)
        return _under_input_names(array, layout).compute()

    def values(part: str) -> xr.DataArray:
        if kind != "standardized_weights":
            return read(kind, part)
        weights = read("weights", part)
        return weights.copy(data=(weights.variable * read("std", part).variable).data).drop_attrs(deep=False)

    return FeatureValues(set_title(result, name), {part: values(part) for part in layout.parts})


def other_set(result: xr.Dataset, name: str) -> str:
    return next(other for other in Layout.of(result).sets if other != name)


def _under_input_names(array: xr.DataArray, layout: SetLayout) -> xr.DataArray:
    dims = {stored: own for own, stored in layout.dims.items()}
    stored = array.coords.variables
    coords = {own: renamed_dims(stored[key], dims) for own, key in layout.coords.items() if key in stored}
    return xr.DataArray(renamed_dims(array.variable, dims), indexed_coords(coords, layout.levels))


def read_limits(result: xr.Dataset, name: str, kind: str, mode: int | None) -> list[FeatureValues]:
    """The two ends of each loading's interval, if the result has them and they bear on this kind."""
    if not KINDS[kind].follows_loadings or name not in sets_with(result, "loadings_lower"):
        return []
    return [read_features(result, name, f"loadings_{end}", mode) for end in ("lower", "upper")]


def excludes_zero(lower: Array, upper: Array) -> Array:
    return (lower > 0) | (upper < 0)


def value_title(kind: str, arrays: Iterable[xr.DataArray]) -> str:
    """What the values are, with their units if all have the same."""
    units = {array.attrs.get("units") for array in arrays}
    return with_units(KINDS[kind].title, units.pop() if len(units) == 1 else None)
