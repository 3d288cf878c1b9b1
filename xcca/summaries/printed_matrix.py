"""A summary from a covariance or correlation matrix, as papers print it."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcca._errors import InputError
from xcca._types import Array
from xcca.labels.inputs import FEWEST_SAMPLES, gather
from xcca.labels.options import DataOptions, show, show_some, whole_number
from xcca.linalg.arrays import correlation_of, deviations_of, divide
from xcca.summaries.contents import FOLD_OPTIONS, Contents, NamedFolds, SetScaling, checksums_of
from xcca.summaries.group_moments import GroupMoments
from xcca.summaries.writing import summary_dataset
from xcca.summary.moments import Moments

# Correlations are printed to two decimals at least, however round they happen to be.
_MOST_ROUNDING = 0.005
_LEAST_ROUNDING = 1e-7
_MOST_DIGITS = 8


def from_covariance(
    covariance: pd.DataFrame | xr.DataArray | np.ndarray,
    *,
    x: Sequence[Hashable] | pd.Index,
    y: Sequence[Hashable] | pd.Index,
    n_samples: int,
    mean: pd.Series | xr.DataArray | Mapping[Hashable, float] | Sequence[float] | np.ndarray | None = None,
) -> xr.Dataset:
    """A tall summary from a covariance or correlation matrix, as papers print it.

    Parameters
    ----------
    covariance : DataFrame, DataArray or array
        A square matrix with the same labels on its rows and columns; an array's are its positions.
        Covariances are over ``n_samples - 1``. One triangle may be NaN, and so may the diagonal of a
        correlation matrix. Negative eigenvalues that the printed rounding explains are set to 0.
    x, y : sequence of labels
        The features of each set. Other rows are not used.
    n_samples : int
        How many samples the matrix was computed from.
    mean : Series, DataArray, mapping or sequence, optional
        The features' means, by label or in the order of the rows. Without them they count as 0, so new
        data must be centred (for a correlation matrix, standardized), and the summary does not merge.

    Returns
    -------
    Dataset
        A tall summary without folds.

    Examples
    --------
    >>> import pandas as pd, xcca
    >>> names = ["reading", "writing", "motivation"]
    >>> matrix = pd.DataFrame([[1, 0.6, 0.2], [0.6, 1, 0.3], [0.2, 0.3, 1]], names, names)
    >>> summary = xcca.from_covariance(matrix, x=names[:2], y=names[2:], n_samples=600)
    >>> xcca.cca(summary).correlation.values.round(3)
    array([0.301])
    """
    n, frame = whole_number("n_samples", n_samples, FEWEST_SAMPLES), _as_square_frame(covariance)
    sets = {"x": _checked_labels("x", x, frame), "y": _checked_labels("y", y, frame)}
    labels = sets["x"].append(sets["y"])
    if labels.has_duplicates:
        raise InputError(
            f"x and y list {show_some(labels[labels.duplicated()])} twice. Put each feature in one set, once."
        )
    matrix = _repaired(_completed(_numbers("covariance", frame.loc[labels, labels]), labels), labels)
    means = np.zeros(len(labels)) if mean is None else _checked_means(mean, frame.index, labels)
    moments = GroupMoments([Moments(n, means, matrix * (n - 1))], len(labels), 0)
    blank = {
        name: pd.DataFrame(np.zeros((FEWEST_SAMPLES, len(own))), columns=own) for name, own in sets.items()
    }
    contents = Contents(
        moments,
        NamedFolds.of(None),
        [SetScaling(False)] * len(sets),
        {**FOLD_OPTIONS, "cv": None, "n_pcs": None, "source": "covariance"},
        n_left_out=0,
        n_units=None,
        gaps="none",
        checksums=checksums_of(moments),
        has_means=mean is not None,
    )
    return summary_dataset(gather(blank, DataOptions()), contents)


def _as_square_frame(covariance: Any) -> pd.DataFrame:
    if np.ndim(covariance) != 2 or np.shape(covariance)[0] != np.shape(covariance)[1]:
        raise InputError(
            f"covariance has the shape {np.shape(covariance)}. Give a square matrix; from a file, read its "
            "first column as the labels of the rows."
        )
    if isinstance(covariance, xr.DataArray):
        indexes = [covariance.indexes.get(dim) for dim in covariance.dims]
        known = next((index for index in indexes if index is not None), None)
        covariance = pd.DataFrame(covariance.to_numpy(), *(known if own is None else own for own in indexes))
    frame = pd.DataFrame(covariance)
    if isinstance(frame.index, pd.RangeIndex) and not frame.columns.isin(frame.index).all():
        frame = frame.set_axis(frame.columns)
    if (
        frame.index.has_duplicates
        or frame.columns.has_duplicates
        or not frame.index.isin(frame.columns).all()
    ):
        raise InputError(
            f"The rows of covariance are {show_some(frame.index)}, and its columns "
            f"{show_some(frame.columns)}. Give both the same labels, each once."
        )
    return frame


def _checked_labels(argument: str, given: Any, frame: pd.DataFrame) -> pd.Index:
    labels = [given] if np.isscalar(given) else given.to_numpy() if isinstance(given, xr.DataArray) else given
    if not pd.api.types.is_list_like(labels) or isinstance(labels, set) or not len(labels := list(labels)):
        raise InputError(f"{argument}={show(given)} lists no features. Give a list of labels of covariance.")
    if unknown := [label for label in labels if not isinstance(label, Hashable) or label not in frame.index]:
        raise InputError(
            f"{argument} lists {show_some(unknown)}, which covariance lacks. It has "
            f"{show_some(frame.index, 10)}."
        )
    return frame.loc[labels].index.set_names([None] * frame.index.nlevels)


def _numbers(argument: str, values: pd.DataFrame | pd.Series) -> Array:
    try:
        return np.array(values.to_numpy(float, na_value=np.nan))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{argument} holds something other than numbers ({error}). Remove marks such as '*', and leave "
            "empty cells as NaN."
        ) from None


def _checked_means(mean: Any, rows: pd.Index, labels: pd.Index) -> Array:
    if isinstance(mean, xr.DataArray) and mean.ndim == 1 and mean.dims[0] in mean.indexes:
        mean = mean.to_series()
    if not isinstance(mean, pd.Series | Mapping) and np.shape(mean) != (len(rows),):
        raise InputError(f"mean has the shape {np.shape(mean)}. Give one for each of the {len(rows)} rows.")
    by_label = pd.Series(mean) if isinstance(mean, pd.Series | Mapping) else pd.Series(np.asarray(mean), rows)
    means = _numbers("mean", by_label[~by_label.index.duplicated(keep=False)].reindex(labels))
    if not np.isfinite(means).all():
        raise InputError(f"mean lacks (or repeats) {show_some(labels[~np.isfinite(means)])}. Give each once.")
    return means


def _completed(matrix: Array, labels: pd.Index) -> Array:
    """The matrix with the cells that print leaves out."""
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    if np.isnan(matrix.diagonal()).all() and not (np.abs(matrix) > 1).any():
        np.fill_diagonal(matrix, 1)
    if not np.isfinite(matrix).all():
        raise InputError(
            f"covariance has no finite value for {_pair(labels, ~np.isfinite(matrix))}. Give one."
        )
    if (matrix.diagonal() < 0).any():
        raise InputError(
            f"covariance gives {show_some(labels[matrix.diagonal() < 0])} a negative variance. Check the "
            "matrix."
        )
    return matrix


def _repaired(matrix: Array, labels: pd.Index) -> Array:
    """The symmetric, positive semi-definite matrix that was printed so."""
    std = deviations_of(matrix)
    products = np.outer(std, std)
    errors = divide(_printed_rounding(matrix), products).clip(_LEAST_ROUNDING, _MOST_ROUNDING)
    if (uneven := np.abs(matrix - matrix.T) > 2.001 * errors * products).any():
        row, column = np.argwhere(uneven)[0]
        raise InputError(
            f"covariance is not symmetric: {_pair(labels, uneven)} have {matrix[row, column]:g} and "
            f"{matrix[column, row]:g}. Mend the wrong one, or make one triangle NaN."
        )
    matrix = (matrix + matrix.T) / 2
    values, vectors = np.linalg.eigh(correlation_of(matrix))
    # The most that rounding can take from the variance along each eigenvector.
    explained = np.einsum("ik,ik->k", np.abs(vectors), errors @ np.abs(vectors))
    beyond_one = np.abs(matrix) > (1 + 2 * errors) * products
    if beyond_one.any() or (values < -explained).any():
        involved = labels[np.argsort(-np.abs(vectors[:, 0]))]
        cause = (
            f"{_pair(labels, beyond_one)} correlate beyond 1"
            if beyond_one.any()
            else f"its correlations have the eigenvalue {values[0]:.3g}, mostly from {show_some(involved, 3)}"
        )
        raise InputError(
            f"covariance is not positive semi-definite, by more than its rounding explains: {cause}. Check "
            "it for a misprint. Correlations over different samples can also do this; they need the data."
        )
    if values[0] >= 0:
        return matrix
    return correlation_of((vectors * np.maximum(values, 0)) @ vectors.T) * products


def _printed_rounding(matrix: Array) -> Array:
    """Half a unit in the last place of each entry, whether decimals or significant digits were printed."""
    magnitudes = 10 ** np.floor(np.log10(np.abs(matrix), where=matrix != 0, out=np.zeros_like(matrix)))
    halves = np.zeros_like(matrix)
    for leading in (np.ones_like(matrix), magnitudes):
        for unit in (leading / 10**digits for digits in range(_MOST_DIGITS)):
            # The slack allows for entries that passed through float32.
            if (
                np.abs(matrix / unit - np.rint(matrix / unit))
                <= np.minimum(1e-7 * np.abs(matrix / unit), 0.01)
            ).all():
                halves = np.maximum(halves, unit / 2 * ((matrix != 0) | (leading is not magnitudes)))
                break
    return halves


def _pair(labels: pd.Index, cells: Array) -> str:
    return " and ".join(show(labels[place]) for place in np.argwhere(cells)[0])
