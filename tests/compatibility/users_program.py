"""A program written against the first release, and what that release offered.

`released.json` is what this file printed there. It is never recorded again: a later release adds a file.
"""

import contextlib
import inspect
import io
import json
import re
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import xcca
from xcca.cli import main
from xcca.solvers import ElasticNet, LeastSquares, Ridge


def sets():
    """A field with land, a table, and a wide array that share two signals."""
    rng = np.random.default_rng(0)
    time = pd.date_range("2000", periods=48, freq="MS", name="time")
    signals = rng.normal(size=(48, 2)) * [2, 1]
    a, b, c = (signals @ rng.normal(size=(2, p)) + rng.normal(size=(48, p)) for p in (6, 3, 60))
    coords = {"time": time, "lat": [10.0, 50.0], "lon": [0.0, 10.0, 20.0]}
    field = xr.DataArray(280 + a.reshape(48, 2, 3), coords, name="sst", attrs={"units": "K"})
    field[:, 0, 0] = np.nan
    return field, pd.DataFrame(b, time, ["rain", "wind", "sun"]), c


def results(folder):
    x, y, wide = sets()
    gappy = y.mask(np.random.default_rng(1).random(y.shape) < 0.03)
    fit = xcca.cca(x, y, ridge=(0.1, 0), feature_weights={"x": "coslat"}, confounds="time")
    net = xcca.sparse_cca(x, y, solver={"x": ElasticNet(max_nonzero=2)}, n_modes=2, n_restarts=3)
    three = {"a": x, "b": y, "c": wide[:, :4]}
    y.to_csv(folder / "y.csv")
    xcca.save(fit, folder / "fit.zarr")
    return {
        "cca": fit,
        "cca with gaps": xcca.cca(x, gappy),
        "cca of a wide set": xcca.cca(wide, y, n_pcs=(5, None), standardize=True, n_modes=2),
        "cca_cv": xcca.cca_cv(x, y, ridge={"x": [0.01, 3, 1e5], "y": 0}, cv=4, gap=1),
        "mca": xcca.mca(x, y, n_modes=2),
        "correlations": xcca.correlations(x, gappy),
        "seeded_cca": xcca.seeded_cca(wide, y, n_seeds=2, n_projections="cv", max_projections=3, cv=4),
        "pls": xcca.pls(x, y, n_projections=2, max_projections=2),
        "ols": xcca.ols(x, y),
        "sparse_cca": net,
        "multiset_cca": xcca.multiset_cca(
            three, solver={"a": Ridge(0.1), "b": LeastSquares()}, n_modes=1, n_restarts=1
        ),
        "additional_correlation": xcca.additional_correlation({"x": x, "y": y}, net),
        "transform": xcca.transform(fit, x=x[:3], y=y[:3], confounds=x.time[:3]),
        "predict": xcca.predict(fit, x=x[:3]).to_dataset(name="y"),
        "reconstruct": xcca.reconstruct(fit, x=fit.x_scores[:3]).to_dataset(),
        "select": xcca.select(fit, "y"),
        "deflate": xcca.deflate(net, x=x[:3]).to_dataset(),
        "significance": xcca.significance(xcca.cca(x, y)),
        "permutation_test": xcca.permutation_test(x, y, n_permutations=19, blocks=2, seed=1),
        # The limits of loadings were too narrow in the first release.
        "bootstrap": xcca.bootstrap(x, y, n_resamples=40, n_modes=1)[
            ["correlation_lower", "correlation_upper"]
        ],
        "read_table": xcca.read_table(folder / "y.csv").to_dataset(name="y"),
        "load": xcca.load(folder / "fit.zarr"),
    }


def sample(variable):
    """The first values and the last, which is enough to show a change."""
    flat = np.asarray(variable, float).ravel()
    return [None if np.isnan(value) else float(f"{value:.12g}") for value in [*flat[:5], flat[-1]]]


def values():
    with tempfile.TemporaryDirectory() as folder:
        return {
            call: {
                "attrs": sorted(result.attrs),
                "variables": {
                    name: {"sizes": list(map(list, variable.sizes.items())), "values": sample(variable)}
                    for name, variable in result.data_vars.items()
                },
            }
            for call, result in results(Path(folder)).items()
        }


def signatures():
    """For each public callable, its parameters in order, with their kinds and defaults."""
    public = {name: getattr(xcca, name) for name in xcca.__all__}
    for module in ("plot", "solvers"):
        public |= {f"{module}.{name}": getattr(public[module], name) for name in public[module].__all__}
    return {
        name: {
            p.name: [p.kind.name, None if p.default is p.empty else repr(p.default)]
            for p in inspect.signature(value).parameters.values()
        }
        for name, value in public.items()
        if callable(value) and name not in ("InputError", "XccaWarning")
    }


def flags(job):
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.suppress(SystemExit):
        main([job, "--help"])
    return sorted(set(re.findall(r"(?m)^  (?:-\w(?: \S+)?, )?(--[a-z-]+)", printed.getvalue())))


if __name__ == "__main__":
    jobs = {job: flags(job) for job in ("fit", "show", "plot", "transform")}
    json.dump({"values": values(), "signatures": signatures(), "flags": jobs}, sys.stdout, separators=",:")
