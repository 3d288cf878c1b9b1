import os
import runpy
from pathlib import Path

import pandas as pd
import pytest
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before threads are limited)
from hypothesis import settings
from threadpoolctl import threadpool_limits

import xcca

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=15, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    """The matrices are small, and test processes run side by side."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session", autouse=True)
def _local_coastlines(tmp_path_factory):
    """Without them, cartopy would download its own."""
    tool = runpy.run_path(str(Path(__file__).parents[1] / "docs" / "_tools" / "coastlines.py"))
    tool["use_local_coastlines"](tmp_path_factory.mktemp("cartopy"))


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and R's outputs, which lies beside the checkout."""
    if not (SHARED / "data").is_dir():
        reason = "the folder of real data, ../shared, is absent"
        if os.environ.get("XCCA_REQUIRE_SHARED"):
            pytest.fail(reason)
        pytest.skip(reason)
    return SHARED


@pytest.fixture(scope="session")
def nutrimouse(shared):
    """Genes and lipids, with each mouse's genotype and diet as coordinates."""
    folder = shared / "data" / "nutrimouse"
    design = pd.read_csv(folder / "design.csv", index_col=0)
    coords = {name: ("sample", column.to_numpy(str)) for name, column in design.items()}
    return [xcca.read_table(folder / f"{name}.csv").assign_coords(coords) for name in ("gene", "lipid")]


@pytest.fixture(scope="session")
def _cluster():
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": "2GB"}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster:
        yield cluster


@pytest.fixture
def client(_cluster):
    """An active client of two worker processes."""
    from distributed import Client

    with Client(_cluster) as active:
        yield active
