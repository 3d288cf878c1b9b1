"""The groups by which a user may have centred the sets beforehand: parts of dates, and other coordinates."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcca._errors import InputError
from xcca._types import Array
from xcca.labels.coordinates import Labels
from xcca.labels.times import Dates, as_dates
from xcca.summary.groupings import Grouping, groups_matter

MOST_GROUPED_SAMPLES = 200_000


def find_groupings(
    sets: Sequence[tuple[xr.Dataset | xr.DataArray, Sequence[str]]], n_units: int
) -> list[Grouping]:
    """From each paired set with its sample dimensions. The finest groups come first."""
    found: dict[bytes, Grouping] = {}
    is_dated = False
    shape = [sets[0][0].sizes[dim] for dim in sets[0][1]]
    if (n := int(np.prod(shape))) > MOST_GROUPED_SAMPLES:
        return []
    for data, dims in sets:
        sizes = dict(zip(dims, shape, strict=True))
        for name, coord in data.coords.variables.items():
            if not coord.dims or not set(coord.dims) <= set(dims) or coord.chunks:
                continue
            for grouping in _groupings_of(str(name), coord, sizes, per_series=n_units == n):
                is_dated |= grouping.cycles is not None
                found.setdefault(pd.factorize(grouping.labels)[0].tobytes(), grouping)
    if not is_dated and len(shape) == 1:
        years, months = np.divmod(np.arange(n), 12)
        found.setdefault(months.tobytes(), Grouping(None, months, years))
    numbered = (grouping.without(np.empty(0, int)) for grouping in found.values())
    small = [each for each in numbered if groups_matter(each.n_groups, n_units)]
    return sorted(small, key=lambda grouping: -grouping.n_groups)


def _groupings_of(
    name: str, coord: xr.Variable, sizes: dict[str, int], *, per_series: bool
) -> Iterator[Grouping]:
    def for_each_sample(values: Any, like: xr.Variable = coord) -> Array:
        return (
            xr.Variable(like.dims, np.reshape(np.asarray(values), like.shape)).set_dims(sizes).values.ravel()
        )

    try:
        labels = Labels.of(name, coord)
        codes = for_each_sample(pd.factorize(labels.values)[0])
        dates = as_dates(labels, wall_clock=True)
    except (InputError, TypeError):  # Dates whose spelling is open, and labels that cannot be compared.
        return
    yield Grouping(name, codes)
    if dates is None or dates.hasnans:
        return
    others = {dim: size for dim, size in sizes.items() if dim not in coord.dims}
    count = int(np.prod(list(others.values())))
    series = for_each_sample(np.arange(count), xr.Variable(others, np.empty(list(others.values()))))
    for part, phases, cycles in _cycles(dates):
        phases, cycles = for_each_sample(phases), for_each_sample(cycles)
        yield Grouping(f"{name}.{part}", phases, cycles)
        if count > 1 and per_series:
            # Each station, say, has a climatology of its own.
            joined = f"{name}.{part} and {' and '.join(others)}"
            yield Grouping(joined, series * (phases.max() + 1) + phases, cycles * count + series)


def _cycles(dates: Dates) -> Iterator[tuple[str, Array, Array]]:
    # pandas and cftime's index spell it differently.
    day_of_year = "day_of_year" if isinstance(dates, pd.DatetimeIndex) else "dayofyear"
    year, month, day, of_year, hour = (
        np.asarray(getattr(dates, part), int) for part in ("year", "month", "day", day_of_year, "hour")
    )
    yield "month", month, year
    if len(np.unique(year * 400 + of_year)) > len(np.unique(year * 12 + month)):
        yield "dayofyear", of_year, year
        yield "month and day", month * 32 + day, year
    yield "hour", hour, year * 400 + of_year
