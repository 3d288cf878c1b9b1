"""Read the data once, into a summary that every fit takes in place of its sets."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from xcca._errors import InputError
from xcca.engine.settings import chosen_route
from xcca.labels.argument_types import (
    Align,
    ConfoundsLike,
    Cv,
    Dim,
    FeatureWeights,
    Lag,
    Missing,
    SampleLabels,
    SetLike,
    Standardize,
)
from xcca.labels.inputs import Inputs
from xcca.labels.options import per_set
from xcca.methods.folds import checked_folds, fold_names, listed_cv
from xcca.methods.pipeline import count_units, gather_arguments, job_for
from xcca.methods.ridge.options import PcCounts, checked_n_pcs
from xcca.summaries.contents import Contents, NamedFolds, SetScaling, StoredInputs, checksums_of, source_name
from xcca.summaries.group_moments import GroupMoments
from xcca.summaries.reading import ReducedData, read_group_moments, read_sample_rows
from xcca.summaries.scalings import rescaled
from xcca.summaries.spans import time_spans
from xcca.summaries.writing import summary_dataset
from xcca.summary.folds import Folds
from xcca.summary.needs import Needs

# So few features are summarized whatever the samples, since a small site or one more year may be short.
_FEW_FEATURES = 50


def summarize(
    x: SetLike | Mapping[str, SetLike],
    y: SetLike | None = None,
    *,
    n_pcs: PcCounts = None,
    cv: Cv | None = None,
    gap: int = 0,
    shuffle: bool = False,
    seed: int = 0,
    groups: SampleLabels | None = None,
    dim: Dim = None,
    align: Align = "labels",
    lag: Lag = 0,
    standardize: Standardize = False,
    feature_weights: FeatureWeights = None,
    missing: Missing = "auto",
    confounds: ConfoundsLike = None,
) -> xr.Dataset:
    """Read the sets into a summary, which every fit takes in their place: ``xcca.cca(summary)``.

    Without `n_pcs` the summary is *tall*: it holds the moments of each fold and no rows, and merges with
    others. With `n_pcs` it is *wide*: it holds principal components and a row for each sample.

    Parameters
    ----------
    x, y : sets
        As in `cca`. For three sets or more, x is a mapping of names to sets and y is left out.
    n_pcs : int, float or pair, per set, optional
        The count of principal components to hold, or their fraction of the variance. A set with more
        features than samples needs it. A set without it is held whole beside those that have it.
    cv, gap, shuffle, seed, groups
        The folds of later searches and of `cross_validate`, as in `cca_cv`. By default there are none.
    dim, align, lag, confounds
        As in `cca`. They hold for every fit of the summary.
    standardize, feature_weights, missing
        As in `cca`. Fits take them over, and those of a tall summary can choose others. With `n_pcs`,
        missing="auto" fills gaps with the mean.

    Returns
    -------
    Dataset
        A summary, which `save` and `load` take. A wide one has ``x_components`` (features, component),
        ``x_component_scores`` (samples, component) and ``x_component_variance_fraction``.

    Notes
    -----
    A tall summary reads each chunk once, and once more for gaps beside confounds, for samples to drop, or
    for nearly collinear features. A wide one reads as often as `cca` with its scores.

    Examples
    --------
    >>> import numpy as np, xcca
    >>> x, y = np.random.default_rng(0).normal(size=(2, 200, 3))
    >>> summary = xcca.summarize(x, y, cv=5)
    >>> np.allclose(xcca.cca(summary, ridge=0.1).x_weights, xcca.cca(x, y, ridge=0.1).x_weights)
    True
    """
    inputs, parameters = gather_arguments(locals())
    if isinstance(inputs, StoredInputs):
        raise InputError("x is a summary already. Give the data, or join summaries with merge_summaries.")
    asked = map(checked_n_pcs, per_set("n_pcs", n_pcs, inputs.names, pairs=True))
    counts = {index: count for index, count in enumerate(asked) if count is not None}
    _require_components_of_wide_sets(inputs, counts)
    cv = listed_cv(cv)
    if cv is None and (gap or shuffle or groups is not None):
        raise InputError(
            "gap, shuffle and groups shape the folds, and cv is not given. Give it, as in cv=10."
        )
    folds = (
        None if cv is None else checked_folds(inputs, cv, gap=gap, shuffle=shuffle, seed=seed, groups=groups)
    )
    body, n_left_out, gaps = _read(inputs, counts, folds)
    checksums = checksums_of(body) if isinstance(body, GroupMoments) else np.empty((0, 3))
    contents = Contents(
        body,
        NamedFolds.of(folds, fold_names(inputs, cv, folds, source_name(checksums)) if folds else ()),
        rescaled([SetScaling(False)] * len(inputs.sets), inputs.sets, standardize, feature_weights),
        parameters,
        n_left_out,
        None if inputs.units is None else count_units(inputs),
        gaps,
        checksums,
        spans=time_spans(inputs.sets[0]) if isinstance(body, GroupMoments) else [],
    )
    return summary_dataset(inputs, contents)


def _require_components_of_wide_sets(inputs: Inputs, counts: Mapping[int, float]) -> None:
    if not counts and chosen_route() == "tall":
        return
    for index, labelled in enumerate(inputs.sets):
        if index not in counts and labelled.n_features > max(inputs.n_samples, _FEW_FEATURES):
            raise InputError(
                f"{labelled.name} is wide, with {labelled.n_features:,} features and {inputs.n_samples:,} "
                f"samples, so its summary needs n_pcs, as in n_pcs={{{labelled.name!r}: 20}}. For a part "
                "that is to be merged with more samples, set the dask config value xcca.route to 'tall' "
                "instead."
            )


def _read(inputs: Inputs, counts: Mapping[int, float], folds: Folds | None) -> ReducedData:
    if not counts:
        return read_group_moments(job_for(inputs, Needs(matrix=True), folds))
    needs = Needs(
        features=[index for index in range(len(inputs.sets)) if index not in counts],
        n_pcs={index: count for index, count in counts.items() if isinstance(count, int)},
        n_modes=1,
    )
    if inputs.options.missing == "auto":
        # Pairwise covariances have no rows, and so no scores.
        inputs = replace(inputs, options=replace(inputs.options, missing="mean"))
    return read_sample_rows(job_for(inputs, needs, folds, resampled=True), counts)
