"""Give cartopy local coastlines, so that neither the tests nor the manual's build download any."""

import importlib.util
import json
import os
import sys
from pathlib import Path

SOURCE = Path(__file__).resolve().parents[3] / "shared" / "data" / "coastlines" / "ne_110m_coastline.json"


def use_local_coastlines(folder: Path, source: Path = SOURCE) -> None:
    """For this process and those that it starts. Where the GeoJSON `source` is absent, they are empty."""
    if not importlib.util.find_spec("cartopy"):
        return
    import shapefile  # It comes with cartopy.

    features = json.loads(source.read_text())["features"] if source.exists() else []
    for scale in ("110m", "50m", "10m"):
        path = folder / "shapefiles" / "natural_earth" / "physical" / f"ne_{scale}_coastline"
        path.parent.mkdir(parents=True, exist_ok=True)
        with shapefile.Writer(str(path), shapefile.POLYLINE) as writer:
            writer.field("name")
            for feature in features:
                writer.shape(feature["geometry"])
                writer.record("coastline")
    os.environ["CARTOPY_DATA_DIR"] = str(folder)
    if "cartopy" in sys.modules:
        sys.modules["cartopy"].config["pre_existing_data_dir"] = folder
