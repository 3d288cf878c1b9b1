"""From the arguments `cv`, `gap`, `shuffle`, `seed` and `groups` to folds."""

from collections.abc import Iterable, Mapping, Set
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from xcca._errors import InputError, warn
from xcca._types import Array
from xcca.labels.argument_types import Cv, SampleLabels
from xcca.labels.groups import matched_labels, sample_coordinate
from xcca.labels.inputs import FEWEST_SAMPLES, Inputs
from xcca.labels.options import flag, scalar, show, whole_number
from xcca.summaries.contents import StoredInputs
from xcca.summaries.requests import folds_of_summary
from xcca.summary.folds import Folds, contiguous_folds, labelled_folds, split_folds

_MOST_LOO_SAMPLES = 100
_DEFAULT_FOLDS = 10
_MOST_FOLDS = 20_000


def checked_folds(
    inputs: Inputs,
    cv: Cv,
    *,
    gap: int = 0,
    shuffle: bool = False,
    seed: int = 0,
    groups: SampleLabels | None = None,
    auto: int | None = None,
) -> Folds:
    """`auto` is the number of folds that "auto" stands for, in place of the usual rule."""
    n, given = inputs.n_samples, listed_cv(cv)
    gap, shuffle, seed = whole_number("gap", gap, 0), flag("shuffle", shuffle), whole_number("seed", seed, 0)
    if isinstance(inputs, StoredInputs):
        asked = {"cv": given, "gap": gap, "shuffle": shuffle, "seed": seed, "groups": groups}
        if (stored := folds_of_summary(inputs, asked)) is not None:
            return stored
    members = None if groups is None else inputs.sample_codes("groups", groups)
    gap = min(gap, n)
    if given is None or isinstance(given, Number) or (isinstance(given, str) and given in ("auto", "loo")):
        folds = _counted_folds(inputs, given, auto, members, gap, seed if shuffle else None)
    elif shuffle:
        raise InputError(
            f"shuffle=True cannot go with cv={show(cv)}, which already says who is in each fold. Leave it "
            "out."
        )
    elif hasattr(given, "get_n_splits"):
        folds = _from_splitter(given, n, gap, members)
    elif _is_splits(given):
        folds = split_folds(n, _checked_splits(given, n), gap)
    else:
        labels = _fold_labels(inputs, given)
        _checked_count(int(labels.max()) + 1, n, "samples")
        folds = _folds_of_labels(labels, inputs.units, gap)
    if (size := folds.smallest_training_size()) < FEWEST_SAMPLES:
        raise InputError(
            f"With {len(folds)} folds and gap={gap}, one fold trains on only {size} of {n} samples, and "
            f"needs {FEWEST_SAMPLES}. Use more folds, a smaller gap or more samples."
        )
    if members is not None and folds.splits_any(members):
        raise InputError(
            f"cv={show(cv)} splits some of the groups. Give a number of folds, or leave groups out."
        )
    if inputs.units is not None and folds.splits_any(inputs.units):
        warn(
            "Some folds train and test on samples that share their values of a set, as the members of an "
            "ensemble share the observations, so held-out scores will be too high. Leave cv and groups out, "
            "or give a number of folds, which keeps such samples together."
        )
    return folds


def listed_cv(cv: Any) -> Any:
    """`cv` in a form that can be read twice: any plain iterable as a list."""
    plain = isinstance(cv, Iterable) and not isinstance(cv, str | Mapping | Set)
    return list(cv) if plain and not hasattr(cv, "shape") and not hasattr(cv, "get_n_splits") else scalar(cv)


def fold_names(inputs: Inputs, cv: Cv, folds: Folds, source: str) -> list[str]:
    """Names under which folds of different summaries are joined: their labels, or else their numbers.

    Folds of one sample each bear the name of their `source`, so that they stay apart.
    """
    given = listed_cv(cv)
    counted = isinstance(given, Number) or (isinstance(given, str) and given in ("auto", "loo"))
    if not (counted or hasattr(given, "get_n_splits") or _is_splits(given)):
        if isinstance(given, str):
            _, labels = sample_coordinate(inputs.sets, "cv", given)
        else:
            _, labels = matched_labels(inputs.sets, "cv", given, inputs.options.align)
        return [str(label) for label in pd.unique(labels.variable.to_numpy().ravel())]
    apart = isinstance(given, str) and (given == "loo" or len(folds) != _DEFAULT_FOLDS)
    return [f"fold {number}" + f" of {source}" * apart for number in range(1, len(folds) + 1)]


def _counted_folds(
    inputs: Inputs, cv: Any, auto: int | None, members: Array | None, gap: int, seed: int | None
) -> Folds:
    """Folds of whole groups, or else of whole units. `seed` is None unless they are shuffled."""
    wholes = inputs.units if members is None else members
    size = inputs.n_samples if wholes is None else int(wholes.max()) + 1
    if cv == "auto":
        cv = max(2, min(size, auto or (size if size <= _MOST_LOO_SAMPLES else _DEFAULT_FOLDS)))
    what = "samples" if wholes is None else "independent samples" if members is None else "groups"
    count = _checked_count(size if cv == "loo" else whole_number("cv", cv, 2), size, what)
    if seed is None and wholes is None:
        return contiguous_folds(size, count, gap)
    if seed is None:
        labels = contiguous_folds(size, count, 0).runs.expand()
    else:
        labels = np.random.default_rng(seed).permutation(np.arange(size) % count)
    return _folds_of_labels(labels if wholes is None else labels[wholes], inputs.units, gap)


def _folds_of_labels(labels: Array, units: Array | None, gap: int) -> Folds:
    """Where the labels keep units whole, `gap` counts units, so that it holds for every member."""
    if units is not None:
        of_units = labels[np.unique(units, return_index=True)[1]]
        if np.array_equal(of_units[units], labels):
            return labelled_folds(of_units, gap).of_members(units)
    return labelled_folds(labels, gap)


def _checked_count(count: int, size: int, what: str) -> int:
    if not 2 <= count <= min(size, _MOST_FOLDS):
        raise InputError(
            f"cv makes {count} folds of {size} {what}. Use from 2 to {min(size, _MOST_FOLDS)}; 10 is usual."
        )
    return count


def _is_splits(cv: Any) -> bool:
    if not isinstance(cv, list | tuple) or not cv or not isinstance(cv[0], list | tuple) or not cv[0]:
        return False
    return bool(np.ndim(cv[0][0]))


def _fold_labels(inputs: Inputs, cv: Any) -> Array:
    try:
        return inputs.sample_codes("cv", cv)
    except InputError as error:
        raise InputError(
            f"{error} cv may also be 'auto', 'loo', a number of folds, a scikit-learn splitter, or pairs of "
            "training and test positions."
        ) from None


def _from_splitter(splitter: Any, n: int, gap: int, members: Array | None) -> Folds:
    arguments = (np.broadcast_to(0.0, (n, 1)), *(() if members is None else (None, members)))
    try:
        count = splitter.get_n_splits(*arguments)
        splits = list(splitter.split(*arguments)) if count <= _MOST_FOLDS else []
    except (TypeError, ValueError) as error:
        raise InputError(
            f"cv={show(splitter)} cannot split {n} samples: {error} To hold out groups, give their labels "
            "as cv or as groups."
        ) from error
    if not splits:
        raise InputError(f"cv={show(splitter)} makes {count} folds. Use from 1 to {_MOST_FOLDS}.")
    return split_folds(n, _checked_splits(splits, n), gap)


def _checked_splits(splits: Any, n: int) -> list[tuple[Array, Array]]:
    positions = np.arange(n)
    try:
        checked = [
            (positions[np.asarray(training)], positions[np.asarray(testing)]) for training, testing in splits
        ]
    except (IndexError, TypeError, ValueError) as error:
        raise InputError(
            f"cv must give pairs of training and test positions among {n} samples ({error})."
        ) from None
    if any(np.intersect1d(*pair).size for pair in checked):
        raise InputError("cv tests a fold on samples that also train it. Keep the two apart.")
    return checked
