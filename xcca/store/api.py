"""Save a result to a zarr store, and load it back."""

from functools import partial

import numpy as np
import xarray as xr

from xcca._errors import InputError
from xcca.engine.execute import compute
from xcca.store import StoreLike, read, write


def save(result: xr.Dataset, store: StoreLike, *, overwrite: bool = False) -> None:
    """Save a result as a zarr store, which `load` and ``xarray.open_zarr`` open.

    The result is written beside the target and then swapped in, so a save that fails or is killed never
    leaves half a result. Lazy variables are written chunk by chunk on the active dask scheduler, all in
    one read of the data.

    Parameters
    ----------
    result : xarray.Dataset
        A fit, or another Dataset such as `transform` returns. Its ``encoding`` is not used.
    store : str, path or zarr store
        A local path, an fsspec URL or a zarr store. Missing parent folders are created. A path that ends
        like a file of another format, such as ``.nc`` or ``.zip``, is refused.
    overwrite : bool, default False
        Replace an earlier result. A path that holds anything that xcca did not write is never replaced.

    Raises
    ------
    InputError
        If the store may not be replaced or written to. This is checked before any data is read.

    Examples
    --------
    >>> import numpy as np, xcca, zarr
    >>> x, y = np.random.default_rng(0).normal(size=(2, 50, 3))
    >>> store = zarr.storage.MemoryStore()  # or a path, such as "result.zarr"
    >>> xcca.save(xcca.cca(x, y), store)
    >>> xcca.save(xcca.cca(x, y, n_modes=2), store, overwrite=True)
    >>> xcca.load(store).sizes["mode"]
    2
    """
    if not isinstance(result, xr.Dataset):
        remedy = (
            "Convert it with `.to_dataset(name=...)`."
            if isinstance(result, xr.DataArray)
            else "Call `save(result, store)` with what a fit returned."
        )
        raise InputError(f"result is a {type(result).__name__}, not an xarray.Dataset. {remedy}")
    if not isinstance(overwrite, bool | np.bool_):
        raise InputError(f"overwrite={overwrite!r} is not a boolean. Pass True or False.")
    write(result, store, overwrite=bool(overwrite), compute=partial(compute, label="Saving"))


def load(store: StoreLike) -> xr.Dataset:
    """Load a result that `save` wrote, with its labels, types and attributes as they were.

    Parameters
    ----------
    store : str, path or zarr store
        A local path, an fsspec URL or a zarr store.

    Returns
    -------
    xarray.Dataset
        Variables of up to 64 MB are in memory. Larger ones are dask arrays that read from the store.

    Raises
    ------
    InputError
        If the store is missing, damaged, not xcca's, or of a newer format. Every chunk is compared with its
        checksum when it is read.

    Examples
    --------
    >>> import numpy as np, xcca, zarr
    >>> x, y = np.random.default_rng(0).normal(size=(2, 50, 3))
    >>> result, store = xcca.cca(x, y), zarr.storage.MemoryStore()
    >>> xcca.save(result, store)
    >>> xcca.load(store).identical(result)
    True
    """
    return read(store)
