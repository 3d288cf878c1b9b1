"""Reduced data as a table of residuals for each set, whichever route it came from."""

from collections.abc import Sequence

import numpy as np

from xcca._types import Array
from xcca.linalg.basis import orthonormal
from xcca.methods.ridge.modes import Penalty, shrinkages
from xcca.summary.joint import Joint, Tables
from xcca.summary.moments import varies
from xcca.summary.samples import RawRows, SampleTables


def as_tables(samples: RawRows | SampleTables, joint: Joint) -> SampleTables:
    """`joint` is that of the fit. Pairwise covariances belong to no table, so there a gap counts as 0."""
    if isinstance(samples, SampleTables):
        return samples
    recipe, width = samples.recipe, samples.recipe.places[-1].stop
    mean = recipe.overall.mean[width:]
    centred = samples.table[:, width:] - mean
    confounds = orthonormal(centred[:, varies(mean, centred.std(axis=0))])[:, : recipe.overall.confound_rank]
    residuals = samples.residuals()
    if recipe.pairwise:
        residuals[np.isnan(samples.table[:, :width])] = 0
        residuals -= residuals.mean(axis=0)
        residuals -= confounds @ (confounds.T @ residuals)
    bases = {} if recipe.pairwise else {index: joint.basis(index) for index in (0, 1)}
    tables = [residuals[:, place] for place in recipe.places]
    overall = Tables(tables, recipe.scales, [False, False], joint.n, joint.dof, bases)
    return SampleTables(overall, confounds, samples.groups)


def shrunk_components(joint: Tables, penalties: Sequence[Penalty]) -> list[Array]:
    """Each set's principal-component scores, of unit length times their shrinkage."""
    return [
        joint.tables[index]
        @ (joint.basis(index).whitener[:, : len(factors)] * (factors / np.sqrt(joint.n - 1)))
        for index, factors in enumerate(shrinkages(joint, penalties))
    ]
