"""Names for the types of public arguments."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias, TypeVar

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

_Value = TypeVar("_Value")


class Splitter(Protocol):
    """A cross-validation splitter, as scikit-learn has them."""

    def get_n_splits(self, rows: Any, /) -> int: ...

    def split(self, rows: Any, /) -> Iterable[tuple[ArrayLike, ArrayLike]]: ...


class Shaped(Protocol):
    """An array or a table of another package: scipy.sparse, polars, pyarrow or AnnData."""

    @property
    def shape(self) -> tuple[int, ...]: ...


# Samples of some features.
SetLike: TypeAlias = (
    xr.DataArray | xr.Dataset | pd.DataFrame | pd.Series | np.ndarray | da.Array | Shaped | Sequence[Any]
)
# One value for all sets, or a mapping by set name.
PerSet: TypeAlias = _Value | Mapping[str, _Value]
# A value for each feature of a set.
PerFeature: TypeAlias = xr.DataArray | xr.Dataset | pd.Series | np.ndarray | Sequence[float]
# A label for each sample, or the name of a coordinate that holds them.
SampleLabels: TypeAlias = str | xr.DataArray | pd.Series | np.ndarray | Sequence[Hashable]

Dim: TypeAlias = PerSet[str | Sequence[str] | None]
Align: TypeAlias = Literal["labels", "position", "day", "month", "year"]
Lag: TypeAlias = PerSet[int | str]
Standardize: TypeAlias = PerSet[bool | PerFeature]
FeatureWeights: TypeAlias = PerSet[PerFeature | Literal["coslat"] | None]
Missing: TypeAlias = Literal["auto", "pairwise", "mean", "drop_samples", "drop_features", "raise"]
ConfoundsLike: TypeAlias = SetLike | str | None
Cv: TypeAlias = int | SampleLabels | Splitter | Iterable[tuple[ArrayLike, ArrayLike]]
Compat: TypeAlias = Literal["R"] | None
