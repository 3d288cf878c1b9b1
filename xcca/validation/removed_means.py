"""The degrees of freedom that a fit's scores show both sets to have lost, as anomalies have."""

import numpy as np
import xarray as xr

from xcca._errors import warn
from xcca._types import Array
from xcca.labels.groupings import MOST_GROUPED_SAMPLES, find_groupings
from xcca.summary.groupings import Grouping, centred_runs, mean_spreads, probes_of, were_removed

# Lazy scores are computed if that reads no more values than this.
_MOST_READ = 10**7


def count_removed_means(result: xr.Dataset) -> int:
    scores = [result[name] for name in ("x_scores", "y_scores") if name in result]
    n, width = result.attrs["n_samples"], result.attrs["x_rank"] + result.attrs["y_rank"]
    if len(scores) < 2 or n > MOST_GROUPED_SAMPLES or (scores[0].chunks and n * width > _MOST_READ):
        return 0
    dims = [str(dim) for dim in scores[0].dims if dim != "mode"]
    tables = [each.transpose(*dims, ...).to_numpy().reshape(-1, result["mode"].size) for each in scores]
    left_out = np.flatnonzero(np.isnan(np.hstack(tables)).any(axis=1))
    if len(tables[0]) - len(left_out) != n:
        return 0
    probes = [probes_of(np.delete(table, left_out, axis=0)) for table in tables]
    labelled = [each.without(left_out) for each in find_groupings([(scores[0], dims)], n)]
    for grouping in [*labelled, *centred_runs(probes)]:
        if _lacks_means(grouping, probes, result.attrs["confound_rank"]):
            return grouping.n_groups - 1
    return 0


def _lacks_means(grouping: Grouping, probes: list[Array], confound_rank: int) -> bool:
    """Whether more is missing than the confounds, which the result does not hold, can have removed."""
    if confound_rank and np.abs(np.bincount(grouping.labels, probes[0][:, 0])).max() < 1e-5:
        return False
    left = max(1 - confound_rank / max(grouping.n_groups - 1, 1), 0.25)
    spreads = mean_spreads(grouping, probes, np.ones((len(probes[0]), 1)))
    lacks = were_removed([each._replace(ratio=each.ratio / left) for each in spreads])
    if lacks and all(each.in_part for each in spreads):
        warn(
            "The sets are anomalies from a base period, and share its errors in all other years, so the "
            "p-values are too small. Fit with confounds='time.month', or whichever groups you used."
        )
    return lacks
