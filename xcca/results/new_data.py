"""New samples made ready for a fitted model: their confounds, their scores and their labels."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xcca._types import Array
from xcca.engine.project import centred_like, project
from xcca.engine.tiles import Source
from xcca.labels.sets import LabelledSet
from xcca.results.fitted import FittedSet
from xcca.results.new_confounds import with_confounds
from xcca.results.new_gaps import warning_of_gaps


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
        fitted = FittedSet.of(result, name)
        labelled, coded = with_confounds(fitted, fitted.new_set(sets[name]), confounds, sets)
        return cls(fitted, labelled, source_of(coded.table) if coded else None)

    @property
    def confound_mean(self) -> Array:
        return self.fitted.result["confound_mean"].to_numpy()

    def flat(self, name: str) -> Array:
        return self.fitted.flat(name, self.labelled)

    def project(self, weights: Array) -> Any:
        """`(data - mean - the confounds' part) @ weights`, with a row for each sample."""
        table, source = self.confounds, source_of(self.labelled)
        confounds = (table, self.confound_mean, self.flat("confound_coefficients")) if table else None
        scores = project(source, self.flat("mean"), weights, confounds)
        if self.fitted.result.attrs.get("gaps") != "none":
            return scores
        return warning_of_gaps(scores, source, np.count_nonzero(np.nan_to_num(weights), axis=1) > 0)

    def predictors(self, weights: Array) -> Any:
        """What `project` gives, and beside it the centred confounds."""
        scores = self.project(weights)
        if self.confounds is None:
            return scores
        return np.concatenate([scores, centred_like(self.confounds, self.confound_mean, scores)], axis=1)
