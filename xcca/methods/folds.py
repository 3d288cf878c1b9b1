"""From the `cv` argument to folds."""

from numbers import Number
from typing import Any

import numpy as np

from xcca._errors import InputError
from xcca.labels.inputs import FEWEST_SAMPLES, Inputs
from xcca.labels.options import flag, scalar, show, whole_number
from xcca.summary.folds import Folds, contiguous_folds, labelled_folds, split_folds

_MOST_LOO_SAMPLES = 100
_DEFAULT_FOLDS = 10
_MOST_FOLDS = 20_000


def checked_folds(inputs: Inputs, cv: Any, *, gap: Any = 0, shuffle: Any = False, seed: Any = 0) -> Folds:
    n, cv = inputs.n_samples, scalar(cv)
    gap, shuffle, seed = whole_number("gap", gap, 0), flag("shuffle", shuffle), whole_number("seed", seed, 0)
    if isinstance(cv, str) and cv in ("auto", "loo"):
        cv = n if cv == "loo" or n <= _MOST_LOO_SAMPLES else _DEFAULT_FOLDS
    if cv is None or isinstance(cv, Number):
        count = _checked_count(whole_number("cv", cv, 2), n)
        folds = contiguous_folds(n, count, min(gap, n))
        if shuffle:
            labels = np.random.default_rng(seed).permutation(np.arange(n) % count)
            folds = labelled_folds(labels, min(gap, n))
    elif shuffle:
        raise InputError(
            f"shuffle=True cannot go with cv={show(cv)}, which already says who is in each fold. Leave it "
            "out."
        )
    elif hasattr(cv, "get_n_splits"):
        folds = _from_splitter(cv, n, min(gap, n))
    elif isinstance(cv, list | tuple) and cv and isinstance(cv[0], list | tuple) and np.ndim(cv[0][0]):
        folds = split_folds(n, _checked_splits(cv, n), min(gap, n))
    else:
        labels = _fold_labels(inputs, cv)
        _checked_count(int(labels.max()) + 1, n)
        folds = labelled_folds(labels, min(gap, n))
    if (size := folds.smallest_training_size()) < FEWEST_SAMPLES:
        raise InputError(
            f"With {len(folds)} folds and gap={gap}, one fold trains on only {size} of {n} samples, and "
            f"needs {FEWEST_SAMPLES}. Use more folds, a smaller gap or more samples."
        )
    return folds


def _checked_count(count: int, n: int) -> int:
    if not 2 <= count <= min(n, _MOST_FOLDS):
        raise InputError(
            f"cv makes {count} folds of {n} samples. Use from 2 to {min(n, _MOST_FOLDS)}; 10 is usual."
        )
    return count


def _fold_labels(inputs: Inputs, cv: Any) -> np.ndarray:
    try:
        return inputs.sample_codes("cv", cv)
    except InputError as error:
        raise InputError(
            f"{error} cv may also be 'auto', 'loo', a number of folds or a scikit-learn splitter."
        ) from None


def _from_splitter(splitter: Any, n: int, gap: int) -> Folds:
    rows = np.broadcast_to(0.0, (n, 1))
    try:
        count = splitter.get_n_splits(rows)
        splits = list(splitter.split(rows)) if count <= _MOST_FOLDS else []
    except (TypeError, ValueError) as error:
        raise InputError(
            f"cv={show(splitter)} cannot split {n} samples: {error} To hold out groups, give their labels "
            "as cv."
        ) from error
    if not splits:
        raise InputError(f"cv={show(splitter)} makes {count} folds. Use from 1 to {_MOST_FOLDS}.")
    return split_folds(n, _checked_splits(splits, n), gap)


def _checked_splits(splits: Any, n: int) -> list[tuple[np.ndarray, np.ndarray]]:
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
