import shlex

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcca
from xcca.cli import main

N = 36


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def run(capsys):
    """Run a command line that should succeed in silence, and give what it printed."""

    def succeed(line, warning=None):
        status = main(shlex.split(line))
        out, err = capsys.readouterr()
        assert status == 0, err
        assert (
            (err.startswith("xcca: warning: ") and warning in err and err.count("\n") == 1)
            if warning
            else not err
        )
        return out

    return succeed


@pytest.fixture
def refused(capsys):
    """Run a command line that should fail, and give its one line."""

    def fail(line):
        status = main(shlex.split(line))
        out, err = capsys.readouterr()
        assert status in (1, 2) and not out
        assert err.startswith("xcca: error: ") and err.count("\n") == 1 and "PYTHONDEVMODE" not in err, err
        return err

    return fail


@pytest.fixture
def frames():
    rng = np.random.default_rng(0)
    ids = pd.Index([f"s{number}" for number in range(N)], name="id")
    signal = rng.normal(size=(N, 1))
    x, y, z = (
        pd.DataFrame(signal + rng.normal(size=(N, len(names))), ids, list(names))
        for names in ("abcd", "efg", "hi")
    )
    x["site"] = ["north", "south", "east"] * (N // 3)
    meta = pd.DataFrame(
        {"age": rng.normal(size=N), "sex": ["f", "m"] * (N // 2), "pen": np.arange(N) // 9}, ids
    )
    frames = {"x": x, "y": y[::-1], "z": z, "meta": meta.sample(frac=1, random_state=0)}
    for name, frame in frames.items():
        frame.to_csv(f"{name}.csv")
    return frames


@pytest.fixture
def tables(frames):
    return [xcca.read_table(f"{name}.csv") for name in "xy"]


@pytest.fixture
def fields():
    rng = np.random.default_rng(1)
    coords = {"time": pd.date_range("2000-01-01", periods=N, freq="MS"), "lat": [0.0, 60.0], "lon": [1, 2, 3]}
    data = xr.Dataset({name: (tuple(coords), rng.normal(size=(N, 2, 3))) for name in ("sst", "rain")}, coords)
    data.to_netcdf("both.nc")
    return data
