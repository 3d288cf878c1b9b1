"""Join tall summaries of different samples."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from xcca._errors import InputError
from xcca.labels.matching import same_values
from xcca.labels.options import flag
from xcca.labels.sets import LabelledSet
from xcca.linalg.arrays import consecutive_slices
from xcca.summaries.contents import FOLD_OPTIONS, Contents, NamedFolds
from xcca.summaries.feature_order import pooled_confounds
from xcca.summaries.group_moments import GroupMoments, partly_present, rows_of_root, square_root_table
from xcca.summaries.opening import confounds_of
from xcca.summaries.reading import require_room_for_moments
from xcca.summaries.summands import Summand, checked_parts
from xcca.summaries.writing import summary_dataset
from xcca.summary.moments import merge_all


def merge_summaries(
    summaries: Iterable[xr.Dataset] | Mapping[str, xr.Dataset], *, as_folds: bool = False
) -> xr.Dataset:
    """Join tall summaries of different samples into the summary of them all.

    Features are matched by label, in any order, and take the order of the first summary. A category of a
    confound may be lacking in some.

    Parameters
    ----------
    summaries : sequence of Datasets, or a mapping of them by name
        Summaries from `summarize` without ``n_pcs``, from `from_covariance` with means, or from an earlier
        merge. They must agree in their features, units, confounds and data options.
    as_folds : bool
        Make each summary one fold, to hold out one site or year at a time. Otherwise folds of the same
        number or label are joined, and a summary without folds becomes one more fold if others have some.

    Returns
    -------
    Dataset
        A tall summary.

    Notes
    -----
    A summary that is given twice is refused, also within an earlier merge. Regular time series that overlap
    in part get a warning. A summary keeps no other labels of its samples, so split them such that none is
    in two parts.

    Examples
    --------
    >>> import numpy as np, xcca
    >>> x, y = np.random.default_rng(0).normal(size=(2, 100, 3))
    >>> merged = xcca.merge_summaries([xcca.summarize(x[:60], y[:60]), xcca.summarize(x[60:], y[60:])])
    >>> np.allclose(xcca.cca(merged).correlation, xcca.cca(x, y).correlation)
    True
    """
    as_folds, parts = flag("as_folds", as_folds), checked_parts(summaries)
    if as_folds and len(parts) < 2:
        raise InputError(
            "as_folds=True makes a fold of each summary, and there is only one. Give two or more."
        )
    first, names = parts[0].inputs, [part.name for part in parts]
    columns = pooled_confounds([part.inputs.layout.confounds for part in parts], names)
    moments, folds = _merged_groups(parts, columns, _folds_of_parts(parts, as_folds))
    missing, gaps = _gap_policy(parts, moments)
    parameters = {**first.contents.parameters, "missing": missing}
    if as_folds or any(_folding(part) != _folding(parts[0]) for part in parts):
        parameters |= FOLD_OPTIONS | {"cv": "<merged>" if folds.names else None}
    if any(part.contents.parameters.get("source") != "covariance" for part in parts):
        parameters.pop("source", None)
    ensembles = [part for part in parts if part.contents.n_units is not None]
    contents = Contents(
        moments,
        folds,
        first.contents.scalings,
        parameters,
        sum(part.contents.n_left_out for part in parts),
        sum(part.contents.n_units or part.inputs.n_samples for part in parts) if ensembles else None,
        gaps,
        np.vstack([part.contents.checksums for part in parts]),
        spans=[span for part in parts for span in part.contents.spans],
    )
    named = all(part.inputs.layout.confound_coordinates for part in parts)
    inputs = replace(
        first,
        sets=[_pooled_labels(name, parts) for name in first.names],
        confounds=confounds_of(np.empty((0, len(columns))), columns),
        options=replace(first.options, missing=missing),
        n_unpaired=sum(part.inputs.n_unpaired for part in parts),
        repeated=[any(part.is_repeated(name) for part in parts) for name in first.names],
        contents=contents,
        layout=first.layout if named else replace(first.layout, confound_coordinates=[]),
    )
    return summary_dataset(inputs, contents)


def _folding(part: Summand) -> list[object]:
    return [part.contents.parameters[key] for key in FOLD_OPTIONS]


def _gap_policy(parts: Sequence[Summand], moments: GroupMoments) -> tuple[str, str]:
    """The merged summary's `missing` and `gaps`. Only summaries with gaps have a say."""
    deciding = [part for part in parts if part.contents.gaps != "none"] or parts
    policies = {part.inputs.options.missing: part.name for part in deciding}
    dropped = any(part.contents.gaps == "drop_samples" for part in parts)
    gaps = "drop_samples" if dropped else "kept" if len(moments.gappy) else "none"
    if len(policies) > 1 and deciding is not parts:
        listed = " and ".join(f"missing={policy!r} in summary {name}" for policy, name in policies.items())
        raise InputError(f"The gaps were met differently, with {listed}. Summarize with one policy.")
    missing = next(iter(policies)) if len(policies) == 1 else "auto"
    first = parts[0]
    weighted = np.concatenate(
        [first.scaling(name).factors(len(order)) > 0 for name, order in first.orders.items()]
    )
    if dropped and (weighted & (moments.total.column_variance[: len(weighted)] > 0))[moments.gappy].any():
        raise InputError(
            "With missing='drop_samples', a feature that some summary lacks would drop that summary's "
            "samples. Leave the feature out everywhere, or summarize with another policy."
        )
    return missing, gaps


def _folds_of_parts(parts: Sequence[Summand], as_folds: bool) -> list[NamedFolds]:
    own = [part.contents.folds for part in parts]
    if not as_folds and not any(folds.names for folds in own):
        return own
    wholes = [np.ones((1, len(part.moments.groups)), bool) for part in parts]
    return [
        folds if folds.names and not as_folds else NamedFolds([part.fold_name], whole, ~whole)
        for part, folds, whole in zip(parts, own, wholes, strict=True)
    ]


def _merged_groups(
    parts: Sequence[Summand], columns: Sequence[tuple[str, str | None]], folds: Sequence[NamedFolds]
) -> tuple[GroupMoments, NamedFolds]:
    """Groups that all the merged folds treat alike become one."""
    names = list(dict.fromkeys(name for own in folds for name in own.names))
    places = {name: place for place, name in enumerate(names)}
    roles = []
    for own in folds:
        # Whether each fold tests and trains on each group. A fold trains on all of a summary that lacks it.
        role = np.tile([False, True], (own.tests.shape[1], len(names), 1))
        role[:, [places[name] for name in own.names]] = np.stack([own.tests.T, own.trains.T], axis=-1)
        roles += list(role)
    members: dict[bytes, list[int]] = {}
    for place, role in enumerate(roles):
        members.setdefault(role.tobytes(), []).append(place)
    counts = np.sum([part.moments.counts[part.features] for part in parts], axis=0)
    gappy = partly_present(counts, sum(part.moments.n for part in parts))
    width = len(counts) + len(columns) * (1 + len(gappy))
    require_room_for_moments(width, len(roles), 4 if len(gappy) else 1, "Merge fewer summaries at a time")
    refined = len(gappy) == 0 and any(part.moments.roots is not None for part in parts)
    pieces, piece_roots = [], []
    for part in parts:
        known = {column: place for place, column in enumerate(part.inputs.layout.confounds)}
        confounds = np.array([known.get(column, -1) for column in columns], int)
        pieces += part.moments.rearranged(part.features, confounds, gappy)
        piece_roots += part.moments.rearranged_roots(part.features, confounds) if refined else []
    groups = [merge_all((pieces[place] for place in alike), width) for alike in members.values()]
    roots = [
        square_root_table(
            np.vstack([rows_of_root(pieces[i], piece_roots[i], group.column_mean) for i in alike])
        )
        for group, alike in zip(groups, members.values(), strict=True)
        if refined
    ]
    tests, trains = np.array([roles[alike[0]] for alike in members.values()]).T
    return GroupMoments(groups, len(counts), len(columns), roots or None), NamedFolds(names, tests, trains)


def _pooled_labels(name: str, parts: Sequence[Summand]) -> LabelledSet:
    """The first summary's labels, with the units and the rounding of all, and without what is its alone."""
    first, every = parts[0].labelled(name), [part.labelled(name) for part in parts]
    data = first.data.copy()
    for variable in first.parts:
        stated = (
            (each.data.variables[variable].attrs.get("units"), p.name)
            for each, p in zip(every, parts, strict=True)
        )
        units = {" ".join(unit.split()): source for unit, source in stated if unit}
        if len(units) > 1:
            listed = " and ".join(f"{unit!r} in summary {source}" for unit, source in units.items())
            raise InputError(
                f"The units of {name} differ: {listed}. Convert the data to one, and summarize again."
            )
        if units:
            data.variables[variable].attrs["units"] = next(iter(units))
    # A scalar coordinate, such as the site that a part was selected by, does not describe the whole.
    local = [
        key
        for key, coord in data.coords.variables.items()
        if not coord.ndim
        and not all(
            key in each.data.coords and same_values(coord, each.data.variables[key]) for each in every
        )
    ]
    coarsest = np.max(
        [each.precisions()[part.orders[name]] for each, part in zip(every, parts, strict=True)], axis=0
    )
    places = consecutive_slices(len(first.stored_precisions[variable]) for variable in first.parts)
    precisions = {variable: coarsest[place] for variable, place in zip(first.parts, places, strict=True)}
    return replace(first, data=data.drop_vars(local), stored_precisions=precisions)
