"""The shortcuts for large sets, against whole decompositions and literal refits."""

import pickle

import numpy as np
import pytest
from helpers import assert_close, assert_same_fit, literal_score, related, route
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.model_selection import KFold

import xcca
from xcca.linalg.basis import covariance_basis
from xcca.linalg.full_rank import FullRankBasis
from xcca.linalg.partial import leading_singular_pairs, partial_basis

pytestmark = pytest.mark.filterwarnings("ignore:The best .* upper edge", "ignore:.*standardize")


def with_shortcuts_from(size, work):
    with pytest.MonkeyPatch.context() as patch:
        for module in ("linalg.partial", "linalg.full_rank", "summary.joint"):
            patch.setattr(f"xcca.{module}.SMALLEST_PARTIAL", size)
        return work()


def assert_shortcuts_change_nothing(work):
    short, whole = (with_shortcuts_from(size, work) for size in (10, 10**9))
    assert_same_fit(short, whole)
    assert short.attrs == whole.attrs


@settings(max_examples=30, derandomize=True)
@given(
    seed=st.integers(0, 1000),
    widths=st.sampled_from([(50, 32), (32, 50), (50, 4), (4, 50)]),
    ridge=st.sampled_from([(0, 0), (0.5, 0), (3, 1e4)]),
    n_pcs=st.sampled_from([(None, None), (2, None), (3, 2), (None, 0.9)]),
    n_modes=st.sampled_from([None, 1]),
    standardize=st.booleans(),
    collinear=st.booleans(),
)
def test_shortcuts_do_not_change_a_fit(seed, widths, standardize, collinear, **options):
    x, y = related(200, widths, seed)
    if collinear:
        x[:, 0] = x[:, 1] - x[:, 2]
    assert_shortcuts_change_nothing(lambda: xcca.cca(x + 100, y, standardize=standardize, **options))


@pytest.mark.parametrize("unit", [1e-60, 1, 1e60])
@pytest.mark.parametrize("n_pcs", [None, 2])
def test_shortcuts_in_any_units_and_with_weights(unit, n_pcs):
    x, y = related(200, (50, 32))
    options = {
        "n_pcs": n_pcs,
        "n_modes": 2,
        "feature_weights": {"x": np.linspace(0.1, 9, 50), "y": np.arange(32.0)},
    }
    assert_shortcuts_change_nothing(lambda: xcca.cca(x * unit, y, ridge=(unit**2, 1), **options))
    assert_shortcuts_change_nothing(lambda: xcca.mca(x * unit, y, **options))


@pytest.mark.parametrize("name", ["tall", "wide"])
def test_folds_from_leading_components_equal_refits(name):
    x, y = related(100, (120, 70))
    with route(name):
        result = with_shortcuts_from(10, lambda: xcca.cca_cv(x, y, n_pcs=[2, 4], cv=3))
    expected = [[literal_score(x, y, KFold(3).split(x), n_pcs=(a, b)) for b in (2, 4)] for a in (2, 4)]
    assert_close(result.cv_score[0, 0], expected)


def test_a_large_ridge_fit_finds_no_principal_components(monkeypatch):
    monkeypatch.setattr(FullRankBasis, "_decomposed", None)
    result = xcca.cca(*related(900, (320, 300)), ridge=1, n_modes=2)
    assert (result.attrs["x_rank"], result.sizes["all_modes"]) == (320, 300)


def test_only_a_well_conditioned_set_is_taken_to_have_full_rank():
    x, ones = related(600, (300,))[0], np.ones(300)
    basis = pickle.loads(pickle.dumps(FullRankBasis.proven(np.cov(x.T), ones)))
    assert_close(basis.deviations, covariance_basis(np.cov(x.T), ones).deviations)
    x[:, 0] = x[:, 1] + 1e-4 * x[:, 0]
    assert FullRankBasis.proven(np.cov(x.T), ones) is None


@pytest.mark.parametrize(
    "variances",
    [np.linspace(2, 1, 60), np.r_[9, 9, 9, 8, np.linspace(7.9, 0, 56)], np.eye(60)[0], np.zeros(60)],
)
def test_a_partial_basis_is_right_or_declined(variances):
    basis = partial_basis(lambda vector: variances * vector, variances, np.ones(60), 4)
    if basis is None:
        assert len(set(variances[:4])) < 4
    else:
        assert_close(basis.deviations**2, variances[:4])
        assert_close(basis.whitener.T * variances @ basis.whitener, np.eye(4))


@pytest.mark.parametrize(
    "values",
    [np.ones(300), np.geomspace(1, 1e-12, 300), np.eye(300)[0], np.zeros(300), np.linspace(1, 0.1, 300)],
)
def test_singular_pairs_of_any_spectrum(values):
    rng = np.random.default_rng(0)
    matrix = (
        np.linalg.qr(rng.normal(size=(300, 300)))[0] * values @ np.linalg.qr(rng.normal(size=(310, 300)))[0].T
    )
    left, found, right = leading_singular_pairs(matrix, 3)
    assert_close(found, values, 1e-12)
    assert_close(matrix @ right, left * values[:3], 1e-12)
    assert_close([left.T @ left, right.T @ right], [np.eye(3)] * 2, 1e-12)
