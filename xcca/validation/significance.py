"""The classical tests of an unpenalized fit."""

import numpy as np
import xarray as xr

from xcca._errors import InputError, warn
from xcca.labels.options import show_some
from xcca.results.build import own_coordinate, result_attrs
from xcca.results.layout import Layout, stored_parameters
from xcca.results.variables import SHARED
from xcca.validation.criteria import TESTS, criteria
from xcca.validation.removed_means import count_removed_means

_RESAMPLINGS = ("permutation_test", "bootstrap", "cross_validate")
_FACTS = ("n_samples", "x_rank", "y_rank", "confound_rank")


def significance(result: xr.Dataset) -> xr.Dataset:
    """Test, for each mode of a classical fit, that its correlation and all later ones are zero.

    Over this and the later correlations ``r``, Wilks' lambda is ``prod(1 - r^2)``, Pillai's trace is
    ``sum(r^2)`` and the Hotelling-Lawley trace is ``sum(r^2 / (1 - r^2))``. Roy's root is the first
    ``r^2``. The tests assume independent samples, and that one set is normal given the other.

    Parameters
    ----------
    result : Dataset
        A fit of `cca` without `ridge` or `n_pcs`. All its correlations count, also those that `n_modes`
        did not keep. Degrees of freedom follow from the ranks of the sets and of any confounds.

    Returns
    -------
    Dataset
        ``statistic``, ``f_value``, ``df1``, ``df2`` and ``p_value``, over ``test`` ("wilks", with Rao's F;
        "pillai", "hotelling" and "roy") and the result's ``mode``. Roy's test is NaN after the first
        mode. Its F is an upper bound, so its p-value is too small.

    Notes
    -----
    Means that the scores show to have been removed beforehand, as from monthly anomalies, cost degrees of
    freedom too. For penalized fits, series, ensembles and grouped samples, use `permutation_test`.

    References
    ----------
    Rao (1951), Bulletin of the International Statistical Institute 33(2).

    Examples
    --------
    >>> import numpy as np, xcca
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=(200, 4))
    >>> y = x[:, :2] * [2, 0] + rng.normal(size=(200, 2))
    >>> wilks = xcca.significance(xcca.cca(x, y)).sel(test="wilks")
    >>> wilks.df1.values, (wilks.p_value < 0.05).values
    (array([8., 3.]), array([ True, False]))
    """
    _require_classical(result)
    facts = {name: int(result.attrs[name]) for name in _FACTS}
    dof = facts["n_samples"] - 1 - facts["confound_rank"] - count_removed_means(result)
    if facts["x_rank"] + facts["y_rank"] > dof:
        raise InputError(
            f"The ranks {facts['x_rank']} and {facts['y_rank']} sum past the {dof} degrees of freedom, "
            f"so the classical tests do not exist. Use permutation_test with ridge= or n_pcs=."
        )
    if result.attrs["gaps"] == "pairwise":
        warn(
            "The fit has pairwise gaps, but these tests count every sample as complete, so the p-values are "
            "too small. Use permutation_test, or fit with missing='drop_samples'."
        )
    tests = criteria(result["all_correlations"].to_numpy(), facts["x_rank"], facts["y_rank"], dof)
    modes = _mode_numbers(result)
    variables = {
        name: (("test", "mode"), values[:, modes - 1], {"long_name": SHARED[name].long_name})
        for name, values in tests._asdict().items()
    }
    coords = {
        "test": own_coordinate("test", len(TESTS), TESTS),
        "mode": own_coordinate("mode", len(modes), modes),
    }
    return xr.Dataset(
        variables, coords, result_attrs("significance", stored_parameters(result), ["x", "y"]) | facts
    )


def _mode_numbers(result: xr.Dataset) -> np.ndarray:
    modes, count = np.atleast_1d(result["mode"]), result["all_correlations"].size
    if not set(modes.tolist()) <= set(range(1, count + 1)):
        raise InputError(
            f"result has the modes {show_some(modes, 10)}, but the fit numbered them 1 to {count}. "
            "Test first, and relabel afterwards."
        )
    return modes.astype(int)


def _require_classical(result: xr.Dataset) -> None:
    layout = Layout.of(result)
    method = result.attrs["method"]
    if method in _RESAMPLINGS:
        method = stored_parameters(result).get("method", "cca")
    if method != "cca":
        raise InputError(
            f"significance is for unpenalized fits of cca, and this result comes from {method}. "
            f"Use permutation_test, which takes any method."
        )
    if "n_units" in result.attrs:
        message = (
            f"The {result.attrs['n_samples']} samples share their values of a set in "
            f"{result.attrs['n_units']} groups, as the members of an ensemble do, and the classical tests "
            "need independent samples. Use permutation_test, or fit the mean of the members."
        )
        # Along one dimension, the groups may as well be the levels of a design.
        if len(layout["x"].sample_dims) > 1:
            raise InputError(message)
        warn(message)
    penalties = [name for name in ("x_ridge", "y_ridge", "x_n_pcs", "y_n_pcs") if result.get(name)]
    if penalties:
        listed = " and ".join(f"{name}={float(result[name]):g}" for name in penalties)
        raise InputError(
            f"significance is for unpenalized fits, and this one has {listed}. "
            f"Use permutation_test with the same options."
        )
    rank = min(result.attrs["x_rank"], result.attrs["y_rank"])
    needed = {"all_correlations", "mode", "x_ridge", "y_ridge"}
    if not needed <= set(result.variables) or result["all_correlations"].size != rank:
        raise InputError("result has lost its penalties or some correlations. Give the whole result of cca.")
