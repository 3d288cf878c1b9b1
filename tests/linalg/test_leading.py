"""The grid search against a dense SVD of each cell, and against refitting each fold."""

import numpy as np
import pandas as pd
import pytest
from helpers import row_samples
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import eigh_tridiagonal

from xcca.linalg import leading
from xcca.linalg.basis import eigen
from xcca.linalg.grids import ScaledGrids
from xcca.linalg.lanczos import lanczos_vectors
from xcca.linalg.leading import leading_vectors
from xcca.linalg.lobpcg import lobpcg_vectors
from xcca.linalg.tridiagonal import top_pair
from xcca.methods.ridge.cells import Candidates, FoldCells, default_ridges, held_out_sums, zoom
from xcca.summary.folds import contiguous_folds
from xcca.summary.resampling import CrossValidation, pooled_correlation


def with_values(values, n_rows, seed=0):
    random = np.random.default_rng(seed)
    left, right = (np.linalg.qr(random.normal(size=(n, len(values))))[0] for n in (n_rows, len(values)))
    return left * values @ right.T


def shrinkage(size, count, decay=1.0):
    variances = np.arange(1.0, size + 1) ** -decay
    return np.sqrt(variances / (variances + np.geomspace(1e-6, 10, count)[:, None]))


def check_against_svd(cross, left, right, n_modes):
    """Pairs must be orthonormal and reach the top singular values; distinct ones must be the SVD's."""
    a, b = (
        np.moveaxis(v, (0, 1), (2, 3))
        for v in leading_vectors(ScaledGrids.single(cross, left, right), n_modes)
    )
    cells = left[:, None, :, None] * cross * right[:, None, :]
    u, values, vt = np.linalg.svd(cells, full_matrices=False)
    top = np.where(values[..., :1] > 0, values[..., :1], 1)
    shares = values / top
    reached = np.einsum("ijmp,ijpq,ijmq->ijm", a, cells, b, optimize=True) / top
    assert_allclose(reached, shares[..., :n_modes], rtol=0, atol=1e-8)
    present = shares[..., :n_modes] > 1e-13
    for vectors in (a, b):
        errors = vectors @ vectors.swapaxes(2, 3) - np.eye(n_modes)
        assert_allclose(errors * present[..., None] * present[..., None, :], 0, atol=1e-8)
    gaps = -np.diff(shares, prepend=2, append=0)
    distinct = np.minimum(gaps[..., :-1], gaps[..., 1:])[..., :n_modes] > 1e-5
    signs = np.sign(np.sum(b * vt[..., :n_modes, :], axis=-1, keepdims=True))
    assert_allclose((b * signs)[distinct], vt[..., :n_modes, :][distinct], rtol=0, atol=1e-7)
    assert_allclose((a * signs)[distinct], u.swapaxes(2, 3)[..., :n_modes, :][distinct], rtol=0, atol=1e-7)


SPECTRA = {
    "decaying": lambda size: 0.8 ** np.arange(size),
    "crowded": lambda size: np.linspace(1, 0.9, size),
    "planted": lambda size: np.r_[1, 0.7, np.linspace(0.01, 0.001, size)][:size],
    "all tied": np.ones,
    "top tied": lambda size: np.r_[1, 1, np.linspace(0.6, 0.1, size)][:size],
    "nearly tied": lambda size: np.r_[1, 1 - 3e-5, np.linspace(0.6, 0.1, size)][:size],
    "graded": lambda size: 1e-3 ** np.arange(size),
    "rank one": lambda size: np.eye(size)[0],
    "zero": np.zeros,
}


@pytest.mark.parametrize("spectrum", SPECTRA)
@pytest.mark.parametrize(("size", "n_modes"), [(1, 1), (2, 2), (5, 3), (20, 1), (20, 3), (50, 1)])
def test_every_cell_matches_the_svd(spectrum, size, n_modes):
    cross = with_values(SPECTRA[spectrum](size), size + 3)
    left, right = (np.vstack([np.ones(n), shrinkage(n, 15)]) for n in cross.shape)
    check_against_svd(cross, left, right, n_modes)


@pytest.mark.parametrize("spectrum", SPECTRA)
@pytest.mark.parametrize(("extra", "n_modes"), [(0, 1), (30, 3)])
def test_large_cells_match_the_svd(spectrum, extra, n_modes):
    cross = with_values(SPECTRA[spectrum](80), 80 + extra)
    left, right = (
        np.vstack([np.ones(n), np.arange(n) < 2, np.arange(n) < 9, shrinkage(n, 3)]) for n in cross.shape
    )
    check_against_svd(cross, left, right, n_modes)


@pytest.mark.parametrize(("size", "count", "n_modes"), [(90, 7, 2), (210, 4, 2)])
def test_wide_data_whose_correlations_are_all_near_one(size, count, n_modes):
    factors = shrinkage(size, count, decay=1.5)
    check_against_svd(with_values(np.ones(size), size), factors, factors, n_modes)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    spectrum=st.sampled_from(sorted(SPECTRA)),
    size=st.integers(1, 26),
    extra=st.integers(0, 9),
    shape=st.sampled_from([(1, 1), (3, 4), (1, 300), (200, 1), (18, 17)]),
    n_modes=st.integers(1, 3),
    decay=st.floats(0, 6),
    truncated=st.booleans(),
    unit=st.sampled_from([1e-90, 1, 1e90]),
    seed=st.integers(0, 1000),
)
def test_any_grid_matches_the_svd(spectrum, size, extra, shape, n_modes, decay, truncated, unit, seed):
    cross = with_values(SPECTRA[spectrum](size), size + extra, seed) * unit
    factors = [shrinkage(n, count, decay) for n, count in zip(cross.shape, shape, strict=True)]
    if truncated:
        random = np.random.default_rng(seed)
        factors = [
            f * (np.arange(f.shape[1]) <= random.integers(f.shape[1], size=(len(f), 1))) for f in factors
        ]
    check_against_svd(cross, *factors, min(n_modes, size))


@pytest.mark.parametrize("seed", range(8))
def test_close_values_in_a_flat_spectrum_are_parted(seed):
    check_against_svd(with_values(np.ones(27), 30, seed), shrinkage(30, 20, 0.04), shrinkage(27, 20, 0.04), 1)


@pytest.mark.parametrize(("size", "n_modes"), [(20, 1), (20, 2), (80, 2)])
def test_the_lead_passes_between_uncoupled_components(size, n_modes):
    # Each cell's answer is an exact eigenvector of every other cell, so a residual cannot tell them apart.
    check_against_svd(
        np.diag(np.linspace(0.2, 1, size)), shrinkage(size, 12, 2), shrinkage(size, 12, 3), n_modes
    )


@pytest.mark.parametrize(("size", "n_modes"), [(3, 1), (20, 1), (20, 2), (80, 1), (80, 3)])
def test_stacked_grids_give_what_each_gives_alone(size, n_modes):
    alone = [
        ScaledGrids.single(
            with_values(SPECTRA[name](size), size + 5, seed) * 10.0**seed,
            shrinkage(size + 5, 7, decay=seed + 1),
            shrinkage(size, 6, decay=4 - seed),
        )
        for seed, name in enumerate(["decaying", "rank one", "zero", "planted"])
    ]
    found = leading_vectors(ScaledGrids.stacked(alone), n_modes)
    for together, *apart in zip(found, *(leading_vectors(grid, n_modes) for grid in alone), strict=True):
        assert_allclose(np.abs(together), np.abs(np.concatenate(apart, axis=2)), rtol=0, atol=1e-7)


def test_modes_beyond_the_rank_are_zero():
    factors = shrinkage(12, 20)
    for vectors in leading_vectors(
        ScaledGrids.single(with_values(SPECTRA["rank one"](12), 12), factors, factors), 2
    ):
        assert_allclose(np.linalg.norm(vectors[0], axis=0), 1)
        assert not vectors[1].any()


@pytest.mark.parametrize("spectrum", ["decaying", "crowded", "planted", "rank one"])
def test_given_the_steps_lanczos_solves_ordinary_cells_by_itself(spectrum, monkeypatch):
    monkeypatch.setattr("xcca.linalg.lanczos._FEWEST_ENTRIES", 1)
    monkeypatch.setattr("xcca.linalg.lanczos._SPARSEST_ROW", 0)
    monkeypatch.setattr("xcca.linalg.lanczos._CHECKS", range(6, 200, 6))
    cross = with_values(SPECTRA[spectrum](30), 40)
    assert lanczos_vectors(ScaledGrids.single(cross, shrinkage(40, 12), shrinkage(30, 12)))[1].mean() > 0.95


def test_lobpcg_solves_wide_sets_by_itself():
    joint = joint_of(*related_sets(120, 600, 400))
    left, right = (basis.shrinkage(default_ridges(basis)) for basis in map(joint.basis, range(2)))
    assert lobpcg_vectors(ScaledGrids.single(joint.whitened_cross, left, right), 2)[1].mean() > 0.9


def test_a_wrong_answer_is_caught_by_its_residual(monkeypatch):
    def reversed_pair(*arguments):
        values, vectors, exact = top_pair(*arguments)
        return values, np.vstack([vectors[-2::-1], vectors[-1:]]), exact

    monkeypatch.setattr("xcca.linalg.lanczos.top_pair", reversed_pair)
    check_against_svd(with_values(SPECTRA["decaying"](20), 20), shrinkage(20, 16), shrinkage(20, 16), 1)


@pytest.mark.parametrize("size", [1, 2, 7, 40])
@pytest.mark.parametrize("guess", [0, 1.2, 100])
def test_tridiagonal_pairs_whatever_the_guess(size, guess):
    random = np.random.default_rng(size)
    diagonal, beside = random.uniform(0.9, 1, (size, 6)), random.uniform(0.2, 0.25, (size - 1, 6))
    values, vectors, exact = top_pair(diagonal, beside, np.full(6, guess))
    assert exact.all()
    for cell in range(6):
        expected, columns = eigh_tridiagonal(diagonal[:, cell], beside[:, cell])
        assert_allclose(values[cell], expected[-1], rtol=1e-14)
        vector = np.abs(columns[:, -1])
        assert_allclose(vectors[:, cell], vector, rtol=0, atol=3e-14 / vector[0])


def samples_of(x, y, groups=None):
    tables = [table - table.mean(axis=0) for table in (x, y)]
    rotated = [table.shape[1] > len(table) for table in tables]
    for index in np.flatnonzero(rotated):
        values, vectors = eigen(tables[index] @ tables[index].T)
        tables[index] = vectors * np.sqrt(values)
    return row_samples(tables, groups, rotated)


def joint_of(x, y):
    samples = samples_of(x, y)
    return samples.train(samples.whole()).joint


def searched(x, y, n_folds, x_grid, y_grid, n_modes=1, rows=slice(None)):
    folds = contiguous_folds(len(x), n_folds, 0)
    splits = CrossValidation(samples_of(x, y, folds.runs.expand()), folds).splits(range(n_folds))
    cells = ((s.fold, FoldCells.of(s.training, x_grid, y_grid, rows), s.held_out) for s in splits)
    sums = sum(found for _, found in held_out_sums(cells, n_modes))
    return pooled_correlation(sums).mean(axis=0)


def refitted(x, y, n_folds, ridges, n_pcs, n_modes):
    scores = []
    for test in np.array_split(np.arange(len(x)), n_folds):
        trained, tested = [], []
        for table, ridge, count in zip((x, y), ridges, n_pcs, strict=True):
            training = np.delete(table, test, axis=0)
            values, vectors = np.linalg.eigh(np.cov(training.T))
            whitener = (vectors / np.sqrt(values + ridge))[:, ::-1][:, :count]
            trained.append((training - training.mean(axis=0)) @ whitener)
            tested.append((table[test] - training.mean(axis=0)) @ whitener)
        a, _, b = np.linalg.svd(trained[0].T @ trained[1])
        scores.append([tested[0] @ a[:, :n_modes], tested[1] @ b[:n_modes].T])
    u, v = np.concatenate(scores, axis=1)
    return np.mean((u * v).sum(axis=0) / np.sqrt((u * u).sum(axis=0) * (v * v).sum(axis=0)))


def related_sets(n, p, q):
    random = np.random.default_rng(0)
    common = random.normal(size=(n, 3))
    return [random.normal(size=(n, k)) + common @ random.normal(size=(3, k)) + 5 for k in (p, q)]


@pytest.mark.parametrize("shape", [(24, 40, 10), (24, 10, 40), (200, 9, 12)])
@pytest.mark.parametrize("n_modes", [1, 3])
def test_scores_match_refitting(shape, n_modes):
    x, y = related_sets(*shape)
    x_grid = Candidates(np.geomspace(0.01, 100, 9), [4, None])
    y_grid = Candidates(np.geomspace(0.1, 10, 7), [3, 8, None])
    scores = searched(x, y, 4, x_grid, y_grid, n_modes).reshape(9, 2, 7, 3)
    for i, k, j, m in list(np.ndindex(scores.shape))[::11]:
        ridges, n_pcs = (x_grid.ridges[i], y_grid.ridges[j]), (x_grid.n_pcs[k], y_grid.n_pcs[m])
        assert scores[i, k, j, m] == pytest.approx(refitted(x, y, 4, ridges, n_pcs, n_modes), abs=1e-9)


def test_batches_and_rows_do_not_change_scores(monkeypatch):
    x, y = related_sets(40, 15, 12)
    grid = Candidates(np.geomspace(0.01, 100, 20), [None])
    whole = searched(x, y, 3, grid, grid)
    assert_allclose(searched(x, y, 3, grid, grid, rows=slice(4, 9)), whole[4:9], rtol=0, atol=1e-9)
    monkeypatch.setattr(leading, "_CACHED_VALUES", 1500)
    assert_allclose(searched(x, y, 3, grid, grid), whole, rtol=0, atol=1e-9)


def test_degenerate_cells_are_nan():
    x, y = related_sets(16, 30, 8)
    ridges = np.array([0.0, 1.0])
    scores = searched(x, y, 4, Candidates(ridges, [1, 5, None]), Candidates(ridges, [None]), n_modes=2)
    # Rows: too few components, 5 + 8 free ones of 11, full rank without a ridge; then with a ridge.
    assert np.isnan(scores).tolist() == [[1, 1], [1, 0], [1, 1], [1, 1], [0, 0], [0, 0]]
    assert np.isnan(searched(x, y * 0, 4, Candidates(ridges, [None]), Candidates(ridges, [None]))).all()


def test_nutrimouse(shared):
    x, y = (
        pd.read_csv(shared / f"data/nutrimouse/{n}.csv", index_col=0).to_numpy() for n in ("gene", "lipid")
    )
    grids = [Candidates(np.linspace(first, 0.2, 51), [None]) for first in (0.0001, 0)]
    scores = searched(x, y, 40, *grids)
    assert np.unravel_index(scores.argmax(), scores.shape) == (2, 1)
    assert_allclose(scores[2, [1, 16]], [0.9605546, 0.9217989], rtol=0, atol=5e-8)
    for i, j in [(0, 1), (0, 50), (1, 7), (50, 50)]:
        expected = refitted(x, y, 40, (grids[0].ridges[i], grids[1].ridges[j]), (None, None), 1)
        assert scores[i, j] == pytest.approx(expected, abs=1e-9)


def test_default_ridges_follow_the_units():
    x, y = related_sets(30, 6, 4)
    basis = joint_of(x, y).basis(0)
    ridges = default_ridges(basis)
    assert ridges[0] < basis.deviations[-1] ** 2 < basis.deviations[0] ** 2 < ridges[-1]
    assert_allclose(default_ridges(joint_of(x * 1e3, y).basis(0)), ridges * 1e6)


def test_zoom_adds_points_beside_the_best():
    assert_allclose(zoom(np.array([16.0, 0, 1, 99]), 1.0), [0, 0.25, 0.5, 0.75, 1, 2, 4, 8, 16, 99])
