"""The sets of one call, checked and paired."""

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
from xcca.labels.groups import sample_codes
from xcca.labels.options import DataOptions, flag, per_set, show
from xcca.labels.samples import find_sample_dims, pair_samples
from xcca.labels.sets import LabelledSet, as_set, with_samples

FEWEST_SAMPLES = 3


@dataclass(frozen=True)
class Inputs:
    """Sets whose samples are in one order.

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
    """Check the sets and the data options, and pair the samples. No data is read."""
    names = list(given)
    for name in names:
        if not isinstance(name, str) or name in ("", NAME):
            raise InputError(f"{show(name)} cannot name a set. Use some text other than {NAME!r}.")
    raw = [as_set(name, value) for name, value in given.items()]
    dims = find_sample_dims(raw, per_set("dim", options.dim, names))
    sets = [with_samples(labelled, own) for labelled, own in zip(raw, dims, strict=True)]
    n_offered = max(labelled.n_samples for labelled in sets)
    sets, confounds = pair_with_confounds(sets, options.confounds, options.align)
    if sets[0].n_samples < FEWEST_SAMPLES:
        raise InputError(
            f"The sets have {sets[0].n_samples} samples along {sets[0].sample_dims}, and a correlation "
            f"needs at least {FEWEST_SAMPLES}. Check dim= and how the samples were selected."
        )
    scalings = zip(
        sets,
        per_set("standardize", options.standardize, names, False),
        per_set("feature_weights", options.feature_weights, names),
        strict=True,
    )
    standardized, factors = zip(*(_scaling(*scaling) for scaling in scalings), strict=True)
    n_unpaired = n_offered - sets[0].n_samples
    return Inputs(sets, confounds, standardized, factors, options, n_unpaired, *find_units(sets))


def pair_with_confounds(
    sets: Sequence[LabelledSet], given: Any, align: str
) -> tuple[list[LabelledSet], Confounds | None]:
    if given is None:
        return pair_samples(sets, align), None
    if coordinate_names(given):
        paired = pair_samples(sets, align)
        return paired, code_confounds(given, paired)
    confounds = code_confounds(given, sets)
    *paired, table = pair_samples([*sets, confounds.table], align)
    return paired, replace(confounds, table=table)


def _scaling(labelled: LabelledSet, standardize: Any, weights: Any) -> tuple[bool, Array | None]:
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
