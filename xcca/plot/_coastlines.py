"""Natural Earth's coastlines, as cartopy keeps or downloads them."""

import contextlib
import functools
import importlib.util
import threading
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from xcca._errors import warn
from xcca._types import Array
from xcca.plot._geography import Region

# A map that is smaller than this many degrees both ways gets finer coastlines.
_SMALL_REGION = 50
# cartopy sets no timeout, and a firewall that drops packets would stall a figure for minutes.
_DOWNLOAD_SECONDS = 20.0
_THREAD_NAME = "xcca-coastlines"


def read_coastlines(regions: Sequence[Region]) -> Sequence[Array]:
    """Lines of (longitude, latitude) for the maps of one figure. There are none without cartopy."""
    if not regions or not importlib.util.find_spec("cartopy"):
        return []
    small = all(max(own.east - own.west, own.north - own.south) < _SMALL_REGION for own in regions)
    for scale in ["50m", "110m"] if small else ["110m"]:
        if (lines := _fetch(scale)) is not None:
            return lines
    warn(
        "cartopy could neither find nor download its coastlines, so the maps have none. Put Natural Earth's "
        "ne_110m_coastline files in shapefiles/natural_earth/physical under the folder that the environment "
        "variable CARTOPY_DATA_DIR names, or give coastlines=False."
    )
    return []


def _fetch(scale: str) -> Sequence[Array] | None:
    from cartopy.io import DownloadWarning, shapereader

    found: list[Sequence[Array]] = []

    def fetch() -> None:
        # A proxy's page in place of the archive, or a damaged file, can raise nearly anything.
        with contextlib.suppress(Exception):
            found.append(_read(shapereader.natural_earth(scale, "physical", "coastline")))

    name = f"{_THREAD_NAME}-{scale}"
    if all(thread.name != name for thread in threading.enumerate()):  # Or else an earlier try still hangs.
        with warnings.catch_warnings(action="ignore", category=DownloadWarning):
            thread = threading.Thread(target=fetch, name=name, daemon=True)
            thread.start()
            thread.join(_DOWNLOAD_SECONDS)
    return found[0] if found else None


@functools.lru_cache(maxsize=2)
def _read(path: Path) -> Sequence[Array]:
    from cartopy.io import shapereader

    with contextlib.closing(shapereader.Reader(path)) as reader:
        shapes = list(reader.geometries())
    return [np.asarray(line.coords) for shape in shapes for line in getattr(shape, "geoms", [shape])]
