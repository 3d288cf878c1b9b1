"""Warnings about the data that only the numbers of a fit reveal."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from xcca._errors import warn
from xcca._types import Array
from xcca.labels.inputs import Inputs
from xcca.labels.sets import ONLY, LabelledSet

_MOST_SAMPLES_LOST, _FEW_SAMPLES = 0.2, 5
# A variable is lost if its features vary so many times less than another's, and it has so small a share.
_LOST_RATIO, _LOST_SHARE = 20, 0.01
_DATE_NAME = re.compile(
    r"(\w+_)?(date|datetime|time|timestamp|year|yr|month|mon|day|doy|yyyymm(dd)?)(_written|sec)?"
)


def warn_of_misleading_data(
    inputs: Inputs,
    by_set: Mapping[str, Mapping[str, Any]],
    attrs: Mapping[str, Any],
    unit_free: Sequence[str],
) -> None:
    _warn_of_lost_samples(inputs, attrs.get("n_samples_left_out", 0))
    dates = {}
    for labelled, standardized, factor in zip(inputs.sets, inputs.standardized, inputs.factors, strict=True):
        fitted = by_set.get(labelled.name, {})
        if not isinstance(std := fitted.get("std"), np.ndarray):
            continue
        std = np.where(factor > 0, std, 0) if factor is not None else std
        dates[labelled.name] = _date_features(labelled, std)
        if len(labelled.parts) > 1 and not standardized and labelled.name not in unit_free:
            # A ridge alone spares whatever varies more than it.
            ridge = math.inf if "n_pcs" in fitted else float(np.max(fitted.get("ridge", math.inf)))
            _warn_of_lost_variables(labelled, std if factor is None else std * factor, ridge)
    _warn_of_shared_dates(dates)


def _warn_of_lost_samples(inputs: Inputs, n_lost: int) -> None:
    if (
        n_lost < max(_FEW_SAMPLES, _MOST_SAMPLES_LOST * inputs.n_samples)
        or inputs.options.missing == "drop_samples"
    ):
        return
    lazy = any(labelled.is_lazy for labelled in inputs.sets)
    warn(
        f"{n_lost} of the {inputs.n_samples} samples are wholly missing in a set"
        + (" or lack a confound" if inputs.confounds else "")
        + ", and are left out. "
        + (
            "Chunks of a zarr store read as missing where a worker cannot see them, so check that all can. "
            * lazy
        )
        + "If it is as expected, drop those samples first, or give missing='drop_samples'."
    )


def _warn_of_lost_variables(labelled: LabelledSet, std: Array, ridge: float) -> None:
    widths = [math.prod(labelled.feature_sizes(part).values()) for part in labelled.parts]
    pieces = dict(zip(labelled.parts, np.split(std, np.cumsum(widths)[:-1]), strict=True))
    if not (std > 0).any():
        return
    scale = np.nanmax(std)
    variances = {part: (piece[piece > 0] / scale) ** 2 for part, piece in pieces.items() if (piece > 0).any()}
    largest = max(variances, key=lambda part: variances[part].sum())
    units = {part: labelled.data.variables[part].attrs.get("units") for part in variances}
    spread = {part: scale * math.sqrt(values.mean()) for part, values in variances.items()}
    lost = [
        part
        for part, values in variances.items()
        if spread[part] < min(spread[largest] / _LOST_RATIO, math.sqrt(ridge))
        and values.sum() < _LOST_SHARE * variances[largest].sum()
        and (units[part] is None or units[part] != units[largest])
    ]
    if lost:
        sizes = [
            f"{part!r} varies by {spread[part]:.3g} {units[part] or ''}".strip() for part in [*lost, largest]
        ]
        warn(
            f"In {labelled.name}, {' and '.join(sizes[:-1])}, which is lost where {sizes[-1]}: this fit "
            "depends on units. Use standardize=True, or bring the variables to one scale."
        )


def _date_features(labelled: LabelledSet, std: Array) -> dict[str, float]:
    """The deviation of each lone variable, or column of a table, whose name says that it is a date."""
    found, start = {}, 0
    for part in labelled.parts:
        sizes = labelled.feature_sizes(part)
        names: Any = [part] if not sizes else []
        if (
            part == ONLY
            and len(sizes) == 1
            and (index := labelled.data.indexes.get(next(iter(sizes)))) is not None
        ):
            names = index if len(index) <= 10_000 and index.inferred_type == "string" else []
        for place, name in enumerate(names, start):
            if _DATE_NAME.fullmatch(str(name).lower()) and std[place] > 0:
                found[name] = float(std[place])
        start += math.prod(sizes.values())
    return found


def _warn_of_shared_dates(dates: Mapping[str, Mapping[str, float]]) -> None:
    listed = [(owner, name, std) for owner, found in dates.items() for name, std in found.items()]
    for place, (owner, name, std) in enumerate(listed):
        for other, other_name, other_std in listed[place + 1 :]:
            # A measured time, such as a reaction's, would not vary just as much in two sets.
            if owner != other and (
                math.isclose(std, other_std, rel_tol=0.01) or name == other_name == "date"
            ):
                warn(
                    f"{name!r} of {owner} and {other_name!r} of {other} look like dates, and are taken as "
                    "features, so a mode will match one with the other. Drop them, or make them coordinates "
                    "with set_coords or set_index."
                )
                return
