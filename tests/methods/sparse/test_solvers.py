"""Each built-in regression against scikit-learn, scipy or the conditions for a minimum."""

import pickle

import numpy as np
import pytest
from helpers import assert_close, related, row_samples
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.optimize import nnls
from sklearn import linear_model

import xcca
from xcca.methods.sparse.deflation import undeflated
from xcca.methods.sparse.elastic_net import Net
from xcca.methods.sparse.regressions import counted_net, penalized_net, ridge
from xcca.solvers import ElasticNet, LeastSquares, Ridge


def deflated_once(n, width):
    """A table after one mode, the same by the definition, and a target."""
    x, y = (table - table.mean(axis=0) for table in related(n, (width, 1)))
    samples = row_samples([x])
    (data,) = undeflated(samples.train(samples.whole()).joint, [np.zeros(width)], [0])
    weights = np.eye(width)[0] + np.eye(width)[2]
    q = x.T @ x @ weights
    return data.after(weights), x - np.outer(x @ q, q) / (q @ q), y[:, 0]


def direction(weights):
    return weights / np.linalg.norm(weights)


def unit_columns(n, width, seed):
    x, y = (table - table.mean(axis=0) for table in related(n, (width, 1), seed))
    return np.asfortranarray(x / np.linalg.norm(x, axis=0)), direction(y[:, 0])


@pytest.mark.parametrize("width", [6, 150])
@pytest.mark.parametrize("alpha", [0, 0.7])
def test_ridge_on_components_is_ridge_on_the_deflated_table(width, alpha):
    data, design, target = deflated_once(30, width)
    penalized = design.T @ design / 29 + alpha * np.eye(width)
    expected = np.linalg.pinv(penalized, rtol=1e-12) @ design.T @ target
    assert_close(direction(ridge(data, alpha, False).solve(target, None)), direction(expected))


@pytest.mark.parametrize(("width", "alpha"), [(6, 0.01), (6, 0.7), (150, 0.7), (150, 1e-3)])
def test_nonnegative_ridge(width, alpha):
    data, design, target = deflated_once(30, width)
    stacked = np.vstack([design, np.sqrt(29 * alpha) * np.eye(width)])
    expected = nnls(stacked, np.pad(target, (0, width)))[0]
    regression = ridge(data, alpha, True)
    for previous in (None, np.ones(width)):
        weights = regression.solve(target, previous)
        assert_close(weights, expected)
        assert ((weights == 0) == (expected == 0)).all()


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize(("width", "l1_ratio"), [(40, 0.7), (40, 1), (700, 1)])
def test_alpha_is_scikit_learns(width, l1_ratio, nonnegative):
    data, design, target = deflated_once(30, width)
    model = linear_model.ElasticNet(0.2, l1_ratio=l1_ratio, positive=nonnegative, tol=1e-12, max_iter=10**5)
    regression = penalized_net(data, 0.2, l1_ratio, nonnegative)
    weights = regression.solve(target, regression.solve(target + design[:, 5], None))
    assert_close(weights, model.fit(design, target).coef_, 1e-7)


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize(("n", "width"), [(30, 1000), (600, 400)])
def test_large_supports_meet_the_conditions_for_a_minimum(n, width, nonnegative):
    rng = np.random.default_rng(0)
    columns, target = np.asfortranarray(rng.normal(size=(n, width))), rng.normal(size=n)
    weights = Net(columns, 0.01, 0.99, nonnegative).at_penalty(target, 20.0, None)
    chosen, pulls = weights != 0, (target - columns @ weights) @ columns
    assert chosen.sum() > 150
    assert_close(pulls[chosen], 0.2 * np.sign(weights[chosen]) + 19.8 * weights[chosen], 1e-6)
    assert (pulls if nonnegative else np.abs(pulls))[~chosen].max() <= 0.2


@settings(derandomize=True, max_examples=80, deadline=None)
@given(
    st.integers(0, 1000),
    st.sampled_from([1, 2, 3, 5, 8, 15, 160]),
    st.sampled_from([0.1, 0.5, 1.0]),
    st.booleans(),
    st.booleans(),
)
@example(1, 160, 1.0, False, False)
@example(2, 160, 0.5, False, False)
@example(3, 160, 0.1, False, False)
def test_a_count_gives_the_minimum_at_which_one_more_would_enter(seed, most, l1_ratio, nonnegative, warm):
    columns, target = unit_columns(40, [60, 900][seed % 2], seed)
    net = Net(columns, l1_ratio, 1 - l1_ratio, nonnegative)
    nearby = direction(target + 0.3 * columns[:, 0])
    weights = net.at_count(target, most, net.at_count(nearby, most, None) if warm else None)
    chosen, pulls = weights != 0, (target - columns @ weights) @ columns
    assert 1 <= chosen.sum() <= most
    assert not nonnegative or weights.min() >= 0
    alphas = pulls[chosen] / (l1_ratio * np.sign(weights[chosen]) + (1 - l1_ratio) * weights[chosen])
    np.testing.assert_allclose(alphas, alphas[0], rtol=1e-5)
    outside = (pulls if nonnegative else np.abs(pulls))[~chosen].max() / (alphas[0] * l1_ratio)
    assert outside <= 1 + 1e-5
    at_the_end = alphas[0] * l1_ratio < 1.01e-4 * np.abs(target @ columns).max()
    assert at_the_end or (chosen.sum() == most and outside > 1 - 1e-5)


def test_a_count_finds_the_knot_of_the_lasso_path():
    columns, target = unit_columns(40, 60, 3)
    knots = linear_model.lars_path(columns, target, method="lasso")[2].T
    expected = knots[np.argmax(np.count_nonzero(knots, axis=1) > 4) - 1]
    assert_close(Net(columns, 1.0, 0.0, False).at_count(target, 4, None), expected, 1e-8)


@pytest.mark.parametrize("l1_ratio", [0.5, 1.0])
@pytest.mark.parametrize("most", [1, 2, 3])
def test_identical_columns_respect_the_count(most, l1_ratio):
    columns, target = unit_columns(40, 4, 0)
    weights = Net(np.asfortranarray(np.tile(columns, 3)), l1_ratio, 1 - l1_ratio, False).at_count(
        target, most, None
    )
    assert 1 <= np.count_nonzero(weights) <= most


def test_a_count_above_the_width_is_nearly_least_squares():
    data, design, target = deflated_once(30, 6)
    fitted = design @ counted_net(data, 50, 0.5, False).solve(target, None)
    assert_close(direction(fitted), direction(design @ np.linalg.lstsq(design, target, rcond=1e-10)[0]), 2e-3)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        (ElasticNet, {}, "Give one of them"),
        (ElasticNet, {"alpha": 1, "max_nonzero": 2}, "Give one of them"),
        (ElasticNet, {"alpha": 0}, "LeastSquares"),
        (ElasticNet, {"alpha": np.nan}, "alpha=nan"),
        (ElasticNet, {"max_nonzero": 0}, "max_nonzero=0"),
        (ElasticNet, {"max_nonzero": 2.5}, "max_nonzero=2.5"),
        (ElasticNet, {"alpha": 1, "l1_ratio": 0}, "Ridge"),
        (ElasticNet, {"alpha": 1, "l1_ratio": 2}, "l1_ratio=2"),
        (Ridge, {"alpha": -1}, "alpha=-1"),
        (LeastSquares, {"nonnegative": "yes"}, "nonnegative='yes'"),
    ],
)
def test_bad_settings(kind, options, message):
    with pytest.raises(xcca.InputError, match=message):
        kind(**options)


def test_solvers_are_plain_values():
    solver = ElasticNet(max_nonzero=np.int64(3), nonnegative=np.True_)
    assert pickle.loads(pickle.dumps(solver)) == solver
    assert repr(solver) == "ElasticNet(alpha=None, l1_ratio=0.5, max_nonzero=3, nonnegative=True)"
