"""One value for each feature of a set, on its own grids or in one row, and the features' names."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xcca._errors import InputError
from xcca._types import Array
from xcca.labels.sets import ONLY
from xcca.plot._coords import as_text, position_text
from xcca.plot._read import A_FIT, at_modes, set_title
from xcca.results.apply import select
from xcca.results.layout import Layout, variable_name

KINDS = {
    "weights": "Weight",
    "standardized_weights": "Standardized weight",
    "loadings": "Loading",
    "patterns": "Pattern",
}


@dataclass(frozen=True)
class Features:
    """`parts` holds an array over the features of each variable of the set, by the variable's name."""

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

    def only(self, parts: Sequence[str]) -> "Features":
        return Features(self.title, {part: self.parts[part] for part in parts})

    def _name(self, key: str, position: int) -> str:
        part = self.parts[key]
        places = dict(zip(part.dims, np.unravel_index(position, part.shape), strict=True))
        dims = [dim for dim in part.dims if part.sizes[dim] > 1 or (part.size == 1 and dim in part.indexes)]
        words = [position_text(part, dim, int(places[dim])) for dim in dims]
        if not part.ndim and key == ONLY:  # A column that was selected keeps its name as a coordinate.
            words = [as_text(own.item()) for own in part.coords.values() if isinstance(own.item(), str)]
        named = key != ONLY and (len(self.parts) > 1 or not words)
        return ", ".join([as_text(key), *words] if named else words) or as_text(self.title)


def read_features(result: xr.Dataset, name: str, kind: str, mode: int, against: str = "") -> Features:
    """A variable of one set in one mode. `against` picks the other set, where there are several."""
    own = select(result, name)

    def read(variable: str, part: str) -> xr.DataArray:
        key = variable_name(variable, None, [part])
        if key not in own:
            raise InputError(f"The result lacks '{name}_{key}'. Give the whole result of {A_FIT}.")
        array = own[key].sel(other_set=against, drop=True) if "other_set" in own[key].dims else own[key]
        return (array if variable == "std" else at_modes(array, mode)).compute()

    def values(part: str) -> xr.DataArray:
        if kind != "standardized_weights":
            return read(kind, part)
        weights = read("weights", part)
        return weights.copy(data=(weights.variable * read("std", part).variable).data).drop_attrs(deep=False)

    return Features(set_title(result, name), {part: values(part) for part in Layout.of(result)[name].parts})


def read_limits(result: xr.Dataset, name: str, mode: int) -> tuple[Features, Features] | None:
    """The ends of each loading's interval, if the result has them."""
    first = next(iter(Layout.of(result)[name].parts))
    if variable_name("loadings_lower", name, [first]) not in result:
        return None
    lower, upper = (read_features(result, name, f"loadings_{end}", mode) for end in ("lower", "upper"))
    return lower, upper


def excludes_zero(lower: Array, upper: Array) -> Array:
    return (lower > 0) | (upper < 0)


def value_title(kind: str, arrays: Iterable[xr.DataArray]) -> str:
    """What the values are, with their units if all have the same."""
    units = {array.attrs.get("units") for array in arrays}
    shared = units.pop() if len(units) == 1 else None
    return f"{KINDS[kind]} ({shared})" if shared and shared != "1" else KINDS[kind]
