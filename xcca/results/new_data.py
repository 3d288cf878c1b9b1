"""New samples made ready for a fitted model: their confounds, their scores and their labels."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xcca._errors import InputError
from xcca._types import Array
from xcca.engine.project import centred_like, project
from xcca.engine.tiles import Source
from xcca.labels.confounds import coordinate_names
from xcca.labels.inputs import pair_with_confounds
from xcca.labels.sets import LabelledSet
from xcca.results.fitted import FittedSet
from xcca.results.layout import Layout, stored_parameters


def source_of(labelled: LabelledSet) -> Source:
    return Source(labelled.name, labelled.arrays())


@dataclass(frozen=True)
class NewData:
    """New samples of one fitted set, with their confounds in the columns of the fit."""

    fitted: FittedSet
    labelled: LabelledSet
    confounds: Source | None

    @classmethod
    def of(cls, result: xr.Dataset, name: str, sets: Mapping[str, Any], confounds: Any) -> "NewData":
        """`sets` is all the new data of the call, since a confound may be a coordinate of any set."""
        fitted, layout = FittedSet.of(result, name), Layout.of(result)
        labelled = fitted.new_set(sets[name])
        if not layout.confounds:
            if confounds is not None:
                raise InputError(
                    "confounds is given, but the fit removed none. Leave it out, or fit with it."
                )
            return cls(fitted, labelled, None)
        confounds = layout.confound_coordinates or None if confounds is None else confounds
        if confounds is None or not labelled.sample_dims:
            raise InputError(
                "The fit removed confounds, so new samples need theirs too. Give them as confounds=, "
                "along the sample dimension of the new data."
            )
        holders = [labelled]
        if any(
            {key, key.split(".")[0]}.isdisjoint(labelled.data.coords) for key in coordinate_names(confounds)
        ):
            holders += [
                FittedSet.of(result, other).new_set(value) for other, value in sets.items() if other != name
            ]
        (labelled, *_), coded = pair_with_confounds(holders, confounds, stored_parameters(result)["align"])
        assert coded is not None
        return cls(fitted, labelled, source_of(coded.like(layout.confounds).table))

    @property
    def confound_mean(self) -> Array:
        return self.fitted.result["confound_mean"].to_numpy()

    def flat(self, name: str) -> Array:
        return self.fitted.flat(name, self.labelled)

    def project(self, weights: Array) -> Any:
        """`(data - mean - the confounds' part) @ weights`, with a row for each sample."""
        table = self.confounds
        confounds = (table, self.confound_mean, self.flat("confound_coefficients")) if table else None
        return project(source_of(self.labelled), self.flat("mean"), weights, confounds)

    def predictors(self, weights: Array) -> Any:
        """What `project` gives, and beside it the centred confounds."""
        scores = self.project(weights)
        if self.confounds is None:
            return scores
        return np.concatenate([scores, centred_like(self.confounds, self.confound_mean, scores)], axis=1)
