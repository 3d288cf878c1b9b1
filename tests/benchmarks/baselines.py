"""What xcca is compared with: bare dask loops, and literal numpy loops that refit."""

import dask
import numpy as np
from threadpoolctl import threadpool_limits


def inverse_root(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return vectors / np.sqrt(values) @ vectors.T


def literal_cca(x, y, x_ridge=0.0, y_ridge=0.0):
    x, y, dof = x - x.mean(axis=0), y - y.mean(axis=0), len(x) - 1
    x_root = np.linalg.cholesky(x.T @ x / dof + x_ridge * np.eye(x.shape[1]))
    y_root = np.linalg.cholesky(y.T @ y / dof + y_ridge * np.eye(y.shape[1]))
    whitened = np.linalg.solve(x_root, np.linalg.solve(y_root, y.T @ x / dof).T)
    left, values, right = np.linalg.svd(whitened, full_matrices=False)
    return values, np.linalg.solve(x_root.T, left), np.linalg.solve(y_root.T, right.T)


def literal_leave_one_out(x, y, x_ridge, y_ridge):
    scores = []
    for row in range(len(x)):
        x_training, y_training = np.delete(x, row, axis=0), np.delete(y, row, axis=0)
        _, a, b = literal_cca(x_training, y_training, x_ridge, y_ridge)
        scores.append(
            [(x[row] - x_training.mean(axis=0)) @ a[:, 0], (y[row] - y_training.mean(axis=0)) @ b[:, 0]]
        )
    u, v = np.transpose(scores)
    return u @ v / np.sqrt((u @ u) * (v @ v))


def pca_cca(x, y, n_pcs, solver="randomized"):
    """Canonical correlations between the components that scikit-learn's PCA finds."""
    from sklearn.decomposition import PCA

    scores = [PCA(n_pcs, svd_solver=solver, random_state=0).fit_transform(table) for table in (x, y)]
    return literal_cca(*(table.astype(float) for table in scores))[0]


def _centred(*blocks):
    table = np.concatenate(blocks, axis=1, dtype=float)
    mean = table.mean(axis=0)
    table -= mean
    return table, mean


def _row_products(x, y):
    table, mean = _centred(x, y)
    return table.T @ table, mean, len(table)


def _gram(block):
    table, _ = _centred(block)
    return table @ table.T


def _projection(block, vectors):
    return _centred(block)[0].T @ vectors


def _compute(tasks):
    with threadpool_limits(1):
        return dask.compute(*tasks)


def bare_tall(x, y, n_modes):
    """Read each chunk, convert to float64, centre, and form the symmetric product."""
    pairs = zip(x.to_delayed().ravel(), y.to_delayed().ravel(), strict=True)
    products, means, counts = zip(
        *_compute([dask.delayed(_row_products)(*pair) for pair in pairs]), strict=True
    )
    offsets = np.array(means) - np.average(means, axis=0, weights=counts)
    joint, p = sum(products) + offsets.T * counts @ offsets, x.shape[1]
    whitened = inverse_root(joint[:p, :p]) @ joint[:p, p:] @ inverse_root(joint[p:, p:])
    return np.linalg.svd(whitened, compute_uv=False)[:n_modes]


def bare_wide(x, y, n_pcs, n_modes):
    """The same for each set's Gram matrix, and then one pass that projects."""
    blocks = [array.to_delayed().ravel() for array in (x, y)]
    grams = _compute([dask.delayed(sum)([dask.delayed(_gram)(block) for block in own]) for own in blocks])
    bases = [np.linalg.eigh(gram)[1][:, -n_pcs:] for gram in grams]
    left, values, right = np.linalg.svd(bases[0].T @ bases[1])
    scores = [bases[0] @ left[:, :n_modes], bases[1] @ right.T[:, :n_modes]]
    _compute(
        [
            dask.delayed(_projection)(block, vectors)
            for own, vectors in zip(blocks, scores, strict=True)
            for block in own
        ]
    )
    return values[:n_modes]
