"""`xcca predict`: the other set from new samples of one, with intervals where the result has its errors."""

from collections.abc import Mapping
from contextlib import ExitStack, suppress
from typing import Any

import xarray as xr

import xcca
from xcca._errors import InputError
from xcca.cli import _application, _flags, _sources, _values
from xcca.cli._opener import Opener
from xcca.labels.coordinates import free_name
from xcca.results.layout import stored_parameters, variable_name


def run(options: Mapping[str, Any]) -> None:
    keywords = {keyword: options[keyword] for keyword in _flags.FORECAST if keyword in options}
    with _application.opened(options) as job:
        target = next((layout for name, layout in job.layout.sets.items() if name not in job.sets), None)
        via = options.get("via")
        if _has_intervals(job):
            if via not in (None, validated := stored_parameters(job.result)["via"]):
                raise InputError(
                    f"The errors of this result are those of --via {validated}. Leave --via out, or pass it "
                    "to xcca fit."
                )
            if "thresholds" in keywords:
                keywords["thresholds"] = _thresholds(keywords["thresholds"])
            predicted: xr.DataArray | xr.Dataset
            predicted = xcca.forecast(job.result, x=job.sets["x"], confounds=job.confounds, **keywords)
        elif keywords:
            raise InputError(
                f"{_flags.flag_name(next(iter(keywords)))} is for intervals, which only a result of "
                "cross_validate gives, and only for y from x. Leave it out."
            )
        else:
            via = via or stored_parameters(job.result).get("via", "regression")
            predicted = xcca.predict(job.result, via=via, confounds=job.confounds, **job.sets)
        assert target is not None
        if isinstance(predicted, xr.DataArray):
            taken = {*map(str, predicted.dims), *map(str, predicted.coords)}
            predicted = predicted.to_dataset(name=free_name(str(predicted.name or target.name), taken))
        feature_dims = {dim for part in target.parts for dim in target.feature_dims(part)}
        job.destination.write(predicted, across=feature_dims.pop() if len(feature_dims) == 1 else None)


def _thresholds(text: str) -> list[float] | xr.DataArray | xr.Dataset:
    with suppress(ValueError):
        return [_values.number(item) for item in text.split(",")]
    source = _sources.require(text)
    if source.is_table:
        raise InputError("--thresholds takes numbers, or a zarr or NetCDF variable on the grid of y.")
    with ExitStack() as files:
        return Opener({"thresholds": source}, {}, files).sets(["thresholds"], {})["thresholds"].load()


def _has_intervals(job: _application.Application) -> bool:
    if list(job.sets) != ["x"] or "y" not in job.layout.sets:
        return False
    return all(variable_name("error_std", "y", [part]) in job.result for part in job.layout["y"].parts)
