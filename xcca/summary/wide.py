"""From the components of wide sets, and the residuals of the others, to a summary."""

from collections.abc import Sequence

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import column_dots, consecutive_slices
from xcca.linalg.basis import rounding
from xcca.linalg.grams import Components
from xcca.summary.columns import CentredBlock, Centring, Coverage
from xcca.summary.confounds import ConfoundFit
from xcca.summary.joint import SetColumns, Tables
from xcca.summary.preprocessing import Preprocessing
from xcca.summary.rows import Rows
from xcca.summary.samples import RowSamples, variance_floor
from xcca.summary.summary import Summary


def wide_summary(
    route: str,
    preprocessing: Preprocessing,
    centring: Centring,
    reduced: Sequence[Components | CentredBlock],
    coverages: Sequence[Coverage],
    *,
    groups: Array,
    left_out: Array,
    gaps: str | None,
) -> Summary:
    """`reduced` holds each set, and `centring` is that of any of them."""
    n, rank = centring.design.shape
    sets, fits, gappy, present = [], [], [np.empty(0, int)], [np.empty((n, 0), bool)]
    tables = [each.table if isinstance(each, Components) else each.rows.values for each in reduced]
    places = consecutive_slices(table.shape[1] for table in tables)
    for options, each, coverage, place in zip(preprocessing.sets, reduced, coverages, places, strict=True):
        counts, width = (options.name, options.n_features, coverage.n_live), place.stop - place.start
        if isinstance(each, Components):
            sets.append(SetColumns(*counts, None, np.ones(width)))
            fits.append(ConfoundFit(np.zeros(width), np.zeros((rank, width))))
            continue
        live, mean = each.scaling.live, each.scaling.mean[each.scaling.live]
        noise = rounding(options.precision[live], mean, each.scaling.std)
        sets.append(SetColumns(*counts, live, each.scaling.scale, noise))
        fits.append(ConfoundFit(mean, each.slopes))
        gappy.append(each.rows.gappy + place.start)
        present.append(each.rows.present)
    values = np.hstack(tables)
    removed = ConfoundFit(
        np.concatenate([fit.intercept for fit in fits]), np.hstack([fit.slopes for fit in fits])
    )
    samples = RowSamples(
        sets=sets,
        removed=removed,
        floor=variance_floor(0.0, column_dots(values, values) / (n - 1)),
        **preprocessing.independence(left_out),
        rows=Rows(values, np.ones(n), centring.design, np.concatenate(gappy), np.hstack(present)),
        row_groups=groups,
        as_tables=True,
    )
    joint = Tables(
        sets=sets,
        n=n,
        dof=samples.degrees_of_freedom(n, rank),
        divisor=n - 1,
        mean=removed.intercept,
        bases={index: each.basis() for index, each in enumerate(reduced) if isinstance(each, Components)},
        tables=[values[:, place] for place in places],
        rows_are_samples=True,
    )
    scalings = {i: each.scaling for i, each in enumerate(reduced) if isinstance(each, CentredBlock)}
    return Summary(route, samples, joint, joint, scalings, centring.confounds, removed, left_out, gaps)
