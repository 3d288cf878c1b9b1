"""Check that a result suits a figure, and read its sets and modes."""

import json
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from xcca._errors import InputError
from xcca.labels.options import scalar, show, show_some
from xcca.results.layout import Layout, variable_name

_LONGEST_TITLE = 28
A_FIT = "a fit, such as xcca.cca"


def require(result: Any, figure: str, variable: str, source: str, *, per_set: bool = False) -> None:
    """Refuse all but a result that holds the `variable`: as it is, or with the suffix of a part."""
    if not isinstance(result, xr.Dataset) or "sets" not in result.attrs:
        raise InputError(
            f"plot.{figure} got a {type(result).__name__} that is not a whole xcca result, with its attrs. "
            f"Give it the Dataset from {source}."
        )
    wanted = [variable_name(variable, name) for name in set_names(result)] if per_set else [variable]
    for name in wanted:
        if not any(key == name or str(key).startswith(f"{name}_") for key in result.data_vars):
            raise InputError(
                f"plot.{figure} needs {name!r}, which this result of {result.attrs.get('method')} lacks. "
                f"Give it the whole result of {source}."
            )


def set_names(result: xr.Dataset) -> list[str]:
    return [str(name) for name in np.atleast_1d(result.attrs["sets"])]


def chosen_set(result: xr.Dataset, name: Any, argument: str = "set") -> str:
    """The first set, unless one is named."""
    names = set_names(result)
    if name is None:
        return names[0]
    if not isinstance(name, str) or name not in names:
        raise InputError(f"{argument}={show(name)} is not a set of this result. Use {show_some(names, 10)}.")
    return name


def set_title(result: xr.Dataset, name: str) -> str:
    """The name that the input had, where it tells x from y and is short enough for an axis."""
    if "layout" not in result.attrs or set_names(result) != ["x", "y"]:
        return name
    titles = {own: layout.title for own, layout in Layout.of(result).sets.items()}
    title = titles[name]
    return title if title and titles["x"] != titles["y"] and len(title) <= _LONGEST_TITLE else name


def fitted_by(result: xr.Dataset) -> str:
    """The fitting function, also behind a test, a bootstrap or a cross-validation."""
    return str(parameter(result, "method") or result.attrs.get("method"))


def is_deflated(result: xr.Dataset) -> bool:
    """Whether the modes were found one after another, as in sparse and multi-set fits."""
    return fitted_by(result) in ("sparse_cca", "sparse_cca_cv", "multiset_cca", "additional_correlation")


def parameter(result: xr.Dataset, name: str) -> Any:
    return json.loads(result.attrs.get("parameters", "{}")).get(name)


def sets_with(result: xr.Dataset, variable: str) -> list[str]:
    """The sets that have a variable over their features."""
    layouts = Layout.of(result).sets.items()
    return [name for name, own in layouts if variable_name(variable, name, [*own.parts][:1]) in result]


def is_summary(result: object) -> bool:
    return isinstance(result, xr.Dataset) and result.attrs.get("method") == "summarize"


def components_as_modes(summary: xr.Dataset, figure: str) -> xr.Dataset:
    """A summary's principal components under the names of a fit's modes, for the sets that have some."""
    names = sets_with(summary, "components")
    if not names:
        raise InputError(
            f"plot.{figure} draws the principal components of a summary, and this one has none. Summarize "
            "with n_pcs, or draw a fit of it."
        )
    renamed = {
        variable_name(f"component_{variable}", name): variable_name(variable, name)
        for name in names
        for variable in ("scores", "variance_fraction")
    }
    modes = summary.rename(
        {old: new for old, new in renamed.items() if old in summary} | {"component": "mode"}
    )
    if "mode" not in modes.coords:
        modes = modes.assign_coords(mode=np.arange(1, modes.sizes["mode"] + 1))
    return modes


def mode_numbers(result: xr.Dataset) -> list[int]:
    if "mode" not in result.coords or not result["mode"].size:
        raise InputError(f"This result has no modes. Give the whole result of {A_FIT}.")
    return np.atleast_1d(result["mode"]).tolist()


def chosen_mode(result: xr.Dataset, mode: Any, argument: str = "mode") -> int:
    """The first mode, unless one is named."""
    held, mode = mode_numbers(result), scalar(mode)
    if mode is None:
        return held[0]
    if isinstance(mode, bool) or not isinstance(mode, Integral) or mode not in held:
        raise InputError(
            f"{argument} asks for mode {show(mode)}, but the result holds {show_some(held, 10)}. "
            "Use one of those: modes count from 1, and n_modes= of the fit keeps more."
        )
    return int(mode)


def listed_modes(result: xr.Dataset, modes: Any, argument: str) -> list[int]:
    modes = scalar(modes)
    listed = list(modes) if isinstance(modes, tuple | list | range | np.ndarray | xr.DataArray) else [modes]
    return [chosen_mode(result, mode, argument) for mode in listed]


def chosen_modes(result: xr.Dataset, modes: Any) -> list[int]:
    """One mode or two: the first two, unless some are named."""
    if modes is None:
        return mode_numbers(result)[:2]
    chosen = listed_modes(result, modes, "modes")
    if len(chosen) not in (1, 2) or len(set(chosen)) < len(chosen):
        raise InputError(
            f"modes={show(modes)} cannot be drawn. Give two different modes, as in (1, 3), or one."
        )
    return chosen


def at_modes(array: xr.DataArray, modes: int | Sequence[int]) -> xr.DataArray:
    """Some modes, along the last dimension. The caller may have selected one already."""
    whole = array if "mode" in array.dims else array.expand_dims("mode")
    return whole.transpose(..., "mode").sel(mode=modes, drop=True)


def interval_note(result: xr.Dataset, of: str = "") -> str:
    confidence = parameter(result, "confidence")
    return " ".join(filter(None, [confidence and f"{100 * confidence:g}%", "interval", of]))
