"""A look at tall data for group means that were removed beforehand, which moments cannot show."""

from collections.abc import Sequence

import numpy as np

from xcca.engine.tiles import Source, held, whole_table
from xcca.routes.job import Job
from xcca.summary.groupings import Grouping, mean_spreads, probes_of_values, were_removed

# Larger data is not held for this. Its groups are large too, or its correlations of noise small.
_MOST_HELD_VALUES = 10**7
_MOST_PROBED_FEATURES = 64


def find_centred_groups(job: Job, sources: Sequence[Source]) -> tuple[Sequence[Source], Grouping | None]:
    """The sources, held in memory if they were looked at, and the groups whose means all sets lack."""
    groupings = [grouping for grouping in job.preprocessing.groupings if grouping.name]
    if not groupings or job.n * job.width > _MOST_HELD_VALUES:
        return sources, None
    sources = held(sources)
    tables, probes = [whole_table(source) for source in sources], []
    for table in tables[: len(job.sets)]:
        present = np.flatnonzero(np.isfinite(table[:: 1 + len(table) // 8]).any(axis=0))
        probed = table[:, present[:: 1 + len(present) // _MOST_PROBED_FEATURES]].astype(float)
        probes.append(probes_of_values(probed))
    confounds = (np.nan_to_num(table, posinf=0, neginf=0) for table in tables[len(job.sets) :])
    known, units = np.column_stack([np.ones(job.n), *confounds]), job.preprocessing.units
    centred = (each for each in groupings if were_removed(mean_spreads(each, probes, known, units)))
    return sources, next(centred, None)
