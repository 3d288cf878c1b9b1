"""Sparse, non-negative and multi-set CCA."""

import functools
from collections.abc import Mapping

import xarray as xr

from xcca.labels.argument_types import (
    Align,
    ConfoundsLike,
    Dim,
    FeatureWeights,
    Lag,
    Missing,
    PerFeature,
    PerSet,
    SetLike,
    Standardize,
)
from xcca.methods.pipeline import run_fit
from xcca.methods.sparse.connections import Connections
from xcca.methods.sparse.model import multiset_model, sparse_model
from xcca.methods.sparse.set_solvers import Solvers


def sparse_cca(
    x: SetLike,
    y: SetLike | None = None,
    *,
    solver: Solvers,
    n_modes: int | None = None,
    n_restarts: int | None = None,
    max_iter: int | None = None,
    tol: float = 1e-6,
    correlation_tol: float | None = None,
    partial: xr.Dataset | None = None,
    seed: int = 0,
    center: PerSet[bool | PerFeature] = True,
    dim: Dim = None,
    align: Align = "labels",
    lag: Lag = 0,
    standardize: Standardize = False,
    feature_weights: FeatureWeights = None,
    missing: Missing = "auto",
    confounds: ConfoundsLike = None,
) -> xr.Dataset:
    """CCA with sparse, non-negative or otherwise constrained weights.

    Each mode alternates between the sets: it regresses the other set's scores on this set's deflated
    data D with this set's solver, and rescales the new scores ``Dw`` to unit variance. Then, with X
    the centred data and ``q = D'Xw`` normalized, D becomes ``D(I - qq')``.

    An option marked *per set* takes one value for both sets, or a mapping such as ``{"x": ...}``.

    Parameters
    ----------
    x, y : DataArray, Dataset, DataFrame, Series, or numpy or dask array
        The two sets. Every dimension but that of the samples holds features.
    solver : solver, regressor, function, or list of these, per set
        One of `xcca.solvers`, a linear scikit-learn regressor, or a function
        ``(design, target, mode) -> weights``, where modes count from 1. A list gives one for each mode.
        A set that a mapping leaves out gets least squares.
    n_modes : int, optional
        How many modes in all, those of `partial` included. By default, as many as a list of solvers
        has, or else until a set is exhausted.
    n_restarts : int, optional
        By default each mode starts from a linear fit, and from random weights only if that collapses.
        A number adds random starts up to it, and keeps the highest correlation, as R's nscancor does.
        Where features are many, that is often a fit to noise.
    max_iter : int, optional
        The most sweeps of one start: by default 500, or 50 with `n_restarts`.
    tol : float
        A start has converged when a sweep changes the correlation by less than this share.
    correlation_tol : float, optional
        Stop before the first mode whose correlation is below this share of the first mode's.
    partial : Dataset, optional
        An earlier result on the same features, whose modes are kept and added to.
    seed : int
        Seeds the random starts. It gives one answer on any scheduler.
    center : bool or DataArray, per set
        Subtract each feature's mean, nothing, or the values given. ``x_mean`` holds what was subtracted.
    standardize : bool or DataArray, per set
        Divide each feature by its standard deviation, or by the values given.
    dim, align, lag, feature_weights, missing, confounds
        As in `cca`.

    Returns
    -------
    Dataset
        The variables of `cca`, and ``x_cardinality``, ``converged`` and ``n_iter`` (mode).
        ``correlation`` is the additional correlation, between the sets' ``Dw``, and
        ``score_correlation`` is that between the scores ``Xw``, which have unit variance.

    Notes
    -----
    Data with many samples is read once, into a short table with the same cross-products. A set with
    more features than samples is read once and held, or twice if its solver is linear. If it is too
    large to hold, candidates for its few weights are picked out in two or more reads for each mode.

    References
    ----------
    Sigg, Fischer, Ommer, Roth and Buhmann (2007), IEEE Workshop on Machine Learning for Signal
    Processing. Mackey (2009), Advances in Neural Information Processing Systems 21.

    Examples
    --------
    >>> import numpy as np, xcca
    >>> rng = np.random.default_rng(0)
    >>> x, y = rng.normal(size=(100, 200)), rng.normal(size=(100, 5))
    >>> y[:, 0] += x[:, 7] + x[:, 30]
    >>> solver = xcca.solvers.ElasticNet(max_nonzero=2, nonnegative=True)
    >>> result = xcca.sparse_cca(x, y, solver=solver, n_modes=1)
    >>> np.flatnonzero(result.x_weights)
    array([ 7, 30])
    """
    return run_fit("sparse_cca", functools.partial(sparse_model, may_screen=True), locals())


def multiset_cca(
    sets: Mapping[str, SetLike],
    *,
    solver: Solvers = None,
    connections: Connections = None,
    n_pcs: PerSet[float | None] = None,
    n_modes: int | None = None,
    n_restarts: int | None = None,
    max_iter: int | None = None,
    tol: float = 1e-6,
    correlation_tol: float | None = None,
    partial: xr.Dataset | None = None,
    seed: int = 0,
    center: PerSet[bool | PerFeature] = True,
    dim: Dim = None,
    align: Align = "labels",
    lag: Lag = 0,
    standardize: Standardize = False,
    feature_weights: FeatureWeights = None,
    missing: Missing = "auto",
    confounds: ConfoundsLike = None,
) -> xr.Dataset:
    """CCA of two or more sets: each mode seeks the largest sum of pairwise correlations.

    The algorithm and its reads of the data are those of `sparse_cca`. Each set is regressed on the
    sum of the other sets' scores, weighted by `connections`.

    Parameters
    ----------
    sets : mapping of str to set
        The sets by name. The names become the prefixes of the result's variables.
    solver : solver, regressor, function, or list of these, per set, optional
        As in `sparse_cca`. The default is least squares.
    connections : mapping of pairs of names to float, or square table, optional
        The weight of each pair of sets in the sum, as in ``{("rna", "protein"): 1, ("rna", "lipid"): 0.5}``,
        where other pairs get 0. A table is symmetric, and labelled by the names or in the order of the sets;
        its diagonal is ignored. By default every pair has the weight 1.
    n_pcs : int or float, per set, optional
        As in `cca`, for sets whose solver is least squares or a ridge.
    n_modes, n_restarts, max_iter, tol, correlation_tol, partial, seed, center, standardize
        As in `sparse_cca`, with the sum of the pairwise correlations in place of the correlation.
    dim, align, lag, feature_weights, missing, confounds
        As in `cca`.

    Returns
    -------
    Dataset
        As from `sparse_cca`, but ``correlation`` and ``score_correlation`` have dimensions
        (set, other_set, mode), and cross-loadings gain ``other_set``.

    Examples
    --------
    >>> import numpy as np, xcca
    >>> rng = np.random.default_rng(0)
    >>> shared = rng.normal(size=(500, 1))
    >>> sets = {name: shared + rng.normal(size=(500, 4)) for name in ("rna", "protein", "lipid")}
    >>> result = xcca.multiset_cca(sets, n_modes=1)
    >>> result.correlation.sel(set="rna", mode=1).values.round(1)
    array([1. , 0.8, 0.8])
    """
    return run_fit("multiset_cca", functools.partial(multiset_model, may_screen=True), locals())
