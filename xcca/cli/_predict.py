"""`xcca predict`: the other set from new samples of one, with intervals where the result has its errors."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

import xcca
from xcca._errors import InputError
from xcca.cli import _application, _flags
from xcca.results.layout import free_name, variable_name


def run(options: Mapping[str, Any]) -> None:
    keywords = {keyword: options[keyword] for keyword in _flags.INTERVALS if keyword in options}
    with _application.opened(options) as job:
        target = next((own for name, own in job.layout.sets.items() if name not in job.sets), None)
        if _has_intervals(job):
            forecast: Any = xcca.forecast
            predicted = forecast(job.result, x=job.sets["x"], confounds=job.confounds, **keywords)
        elif keywords:
            raise InputError(
                f"{_flags.flag_name(next(iter(keywords)))} is for intervals, which only a result of "
                "cross_validate gives, and only for y from x. Leave it out."
            )
        else:
            predicted = xcca.predict(job.result, confounds=job.confounds, **job.sets)
        assert target is not None
        if isinstance(predicted, xr.DataArray):
            taken = {*map(str, predicted.dims), *map(str, predicted.coords)}
            predicted = predicted.to_dataset(name=free_name(str(predicted.name or target.name), taken))
        feature_dims = {dim for part in target.parts for dim in target.feature_dims(part)}
        job.destination.write(predicted, across=feature_dims.pop() if len(feature_dims) == 1 else None)


def _has_intervals(job: _application.Application) -> bool:
    if list(job.sets) != ["x"] or "y" not in job.layout.sets:
        return False
    return all(variable_name("error_std", "y", [part]) in job.result for part in job.layout["y"].parts)
