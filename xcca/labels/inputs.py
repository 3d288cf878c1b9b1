"""The sets of one call, checked and paired."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import xarray as xr

from xcca._errors import InputError
from xcca._types import Array
from xcca.labels.confounds import NAME, Confounds, code_confounds, coordinate_names
from xcca.labels.ensembles import find_units
from xcca.labels.features import feature_weights, per_feature
from xcca.labels.fields import as_sets
from xcca.labels.groups import sample_codes
from xcca.labels.latitude import has_latitude
from xcca.labels.options import DataOptions, flag, per_set, show
from xcca.labels.pairing import pair_samples, warn_of_stamps_at_ends
from xcca.labels.samples import find_sample_dims, with_sample_dims_of
from xcca.labels.sets import LabelledSet, with_samples
from xcca.labels.timing import Timing, find_timing

FEWEST_SAMPLES = 3


@dataclass(frozen=True)
class Inputs:
    """The sets of a call, with their samples in one order, and what the data options make of them.

    The working scale of a feature is its `factor`, over its deviation if its set is `standardized`.
    """

    sets: Sequence[LabelledSet]
    confounds: Confounds | None
    standardized: Sequence[bool]
    factors: Sequence[Array | None]
    options: DataOptions
    n_unpaired: int
    # For each sample, the number from 0 of the unit that it shares a set's values with; None if all differ.
    units: Array | None = None
    # Whether each set is constant within the units.
    repeated: Sequence[bool] = ()
    timing: Timing | None = None

    @property
    def names(self) -> list[str]:
        return [labelled.name for labelled in self.sets]

    @property
    def n_samples(self) -> int:
        return self.sets[0].n_samples

    def sample_codes(self, argument: str, value: Any) -> Array:
        """For each sample, the number from 0 of its label in a coordinate, a DataArray or a sequence."""
        return sample_codes(self.sets, argument, value, self.options.align)


def gather(given: Mapping[str, Any], options: DataOptions) -> Inputs:
    """Check the sets and the data options, and pair the samples.

    No data is read, but for a few values that show whether a set repeats along a sample dimension.
    """
    names = list(given)
    for name in names:
        if not isinstance(name, str) or name in ("", NAME):
            raise InputError(f"{show(name)} cannot name a set. Use some text other than {NAME!r}.")
    asked = per_set("dim", options.dim, names)
    raw = as_sets(given, asked, options.align)
    offered = [with_samples(*pair) for pair in zip(raw, find_sample_dims(raw, asked), strict=True)]
    model = max(offered, key=lambda labelled: len(labelled.sample_dims))
    sets = [with_sample_dims_of(model, labelled) for labelled in offered]
    timing = find_timing(sets, options.align, options.lag)
    if timing and timing.period:
        warn_of_stamps_at_ends(raw, timing)
    sets, confounds = pair_with_confounds(sets, options.confounds, options.align, timing)
    n = sets[0].n_samples
    if n < FEWEST_SAMPLES:
        raise InputError(
            f"The sets have {n} samples along {sets[0].sample_dims}, and a correlation needs at least "
            f"{FEWEST_SAMPLES}. Check dim={', lag=' if options.lag else ''} and how the samples were "
            "selected."
        )
    scalings = zip(
        sets,
        per_set("standardize", options.standardize, names, False),
        weights_by_set(sets, options.feature_weights),
        strict=True,
    )
    standardized, factors = zip(*(set_scaling(*scaling) for scaling in scalings), strict=True)
    n_offered = max(
        before.n_samples * math.prod(after.data.sizes[dim] for dim in after.broadcast_dims)
        for before, after in zip(offered, sets, strict=True)
    )
    units = find_units(sets)
    return Inputs(
        sets, confounds, standardized, factors, options, n_offered - n, units.numbers, units.repeated, timing
    )


def pair_with_confounds(
    sets: Sequence[LabelledSet], given: Any, align: str, timing: Timing | None
) -> tuple[list[LabelledSet], Confounds | None]:
    if given is None or coordinate_names(given):
        paired = pair_samples(sets, align, timing)
        return paired, None if given is None else code_confounds(given, paired, align)
    confounds = code_confounds(given, sets, align)
    *paired, table = pair_samples([*sets, confounds.table], align, timing)
    return paired, replace(confounds, table=table)


def weights_by_set(sets: Sequence[LabelledSet], given: Any) -> list[Any]:
    """One "coslat" for all sets needs a latitude in only some of them."""
    by_set = per_set("feature_weights", given, [labelled.name for labelled in sets])
    asked = [s for s, value in zip(sets, by_set, strict=True) if isinstance(value, str) and value == "coslat"]
    lacking = [labelled.name for labelled in asked if not has_latitude(labelled)]
    if lacking and (len(lacking) == len(sets) or not isinstance(given, str)):
        raise InputError(
            f"feature_weights='coslat' finds no latitude among the coordinates of {' or '.join(lacking)}. "
            "Name it 'lat', or give no such weights."
        )
    return by_set


def set_scaling(labelled: LabelledSet, standardize: Any, weights: Any) -> tuple[bool, Array | None]:
    weights = feature_weights(labelled, weights)
    factor = None if weights is None else weights**0.5
    if not isinstance(standardize, xr.DataArray | xr.Dataset | pd.Series):
        return flag("standardize", standardize), factor
    scale = per_feature(labelled, "standardize", standardize)
    if (scale < 0).any() or (scale == float("inf")).any():
        raise InputError(
            f"standardize holds negative or infinite scales for {labelled.name}. Give positive ones."
        )
    # The deviations of an earlier result are 0 or NaN for the features that it left out.
    inverse = pd.Series(scale).where(scale > 0).rdiv(1).fillna(0).to_numpy()
    return False, inverse if factor is None else factor * inverse
