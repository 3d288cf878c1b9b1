"""What the jobs that apply a saved result to new samples have in common."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xcca._errors import InputError
from xcca.cli import _results, _scheduler, _sources
from xcca.cli._opener import Opener, side_sources
from xcca.results.layout import Layout, SetLayout


class Application(NamedTuple):
    """A fit, the open inputs that it is applied to, and where the outcome goes."""

    result: xr.Dataset
    layout: Layout
    sets: dict[str, Any]
    confounds: Any
    destination: _results.Destination


@contextmanager
def opened(options: Mapping[str, Any]) -> Iterator[Application]:
    """The inputs stay open, and any cluster stays joined, until the block ends."""
    saved = _sources.find_result(options["result"])
    result = _results.load(saved)
    layout = _sources.layout_of(saved, result)
    sources, sides = _sources.named(options["inputs"], list(layout.sets)), side_sources(options)
    if unknown := sources.keys() - layout.sets.keys():
        raise InputError(f"The fit has no set {unknown.pop()!r}. Its sets are {', '.join(layout.sets)}.")
    dims = {name: _lone(layout[name].sample_dims) for name in sources}
    inputs = [saved, *sources.values(), *sides.values()]
    destination = _results.Destination.checked(
        options["output"], options.get("overwrite", False), inputs, tables=True
    )
    with ExitStack() as files:
        opener = Opener(sources | sides, options, files)
        sets = opener.sets(list(sources), dims)
        sets |= {
            name: _with_fitted_columns(sets[name], result, layout[name])
            for name, source in sources.items()
            if source.is_table
        }
        confounds = opener.confounds(options["confounds"]) if "confounds" in options else None
        with _scheduler.joined(options.get("scheduler")):
            yield Application(result, layout, sets, confounds, destination)


def _with_fitted_columns(table: xr.DataArray, result: xr.Dataset, fitted: SetLayout) -> xr.DataArray:
    """A column that reads as labels, such as a year, is a feature where the fit had it as one."""
    names = result[fitted.dims["feature"]].values.tolist() if "feature" in fitted.dims else []
    lacking = [n for n in names if n in table.coords and n not in table.dims and table[n].dtype.kind in "iuf"]
    if not lacking or set(lacking) & set(table["feature"].values.tolist()):
        return table
    values = np.column_stack([table.values, *(table[name].values for name in lacking)])
    coords = table.drop_vars(lacking).isel(feature=0, drop=True).coords
    return xr.DataArray(values, coords, table.dims).assign_coords(
        feature=[*table["feature"].values, *lacking]
    )


def _lone(dims: list[str]) -> str | None:
    return dims[0] if len(dims) == 1 else None
