"""Principal components of a wide set, from products with its Gram matrix."""

from dataclasses import dataclass

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import column_norms
from xcca.linalg.basis import Basis, eigen, orthonormal

EXTRA_COMPONENTS = 10


@dataclass(frozen=True)
class Components:
    """`table` holds the scores of orthonormal directions `Z' dual` of the working data Z."""

    table: Array
    dual: Array

    @classmethod
    def of_gram(cls, gram: Array) -> "Components":
        values, vectors = eigen(gram)
        return cls(vectors * np.sqrt(values), vectors / np.sqrt(values))

    def basis(self) -> Basis:
        """The table's columns are its principal components already."""
        deviations = column_norms(self.table) / np.sqrt(len(self.table) - 1)
        return Basis(deviations, np.diag(1 / deviations))

    def smallest_share(self) -> float:
        """The last eigenvalue over the first. The Gram matrix loses that many of its 16 digits."""
        first, last = np.linalg.norm(self.table[:, [0, -1]], axis=0)
        return float(last / first) ** 2


class KrylovSketch:
    """Randomized block Krylov iteration (Musco and Musco 2015), which needs only products `G Q`."""

    def __init__(self, n: int, n_pcs: int, seed: int) -> None:
        self.size = min(n, n_pcs + EXTRA_COMPONENTS)
        self.probes = np.empty((n, 0))
        self.images = np.empty((n, 0))
        self.next_probes = orthonormal(np.random.default_rng(seed).standard_normal((n, self.size)))

    def take(self, images: Array) -> None:
        """Learn `G @ next_probes`, and choose the next probes."""
        self.probes = np.hstack([self.probes, self.next_probes])
        self.images = np.hstack([self.images, images])
        fresh = images / (np.abs(images).max(initial=0) or 1)
        size = np.linalg.norm(fresh)
        left, values, _ = np.linalg.svd(fresh - self.probes @ (self.probes.T @ fresh), full_matrices=False)
        fresh = left[:, values > 1e-11 * size]
        self.next_probes = orthonormal(fresh - self.probes @ (self.probes.T @ fresh))

    def components(self) -> Components:
        """The best components among the directions `Z' Q` (Nyström's approximation of G)."""
        values, vectors = eigen(self.probes.T @ self.images)
        mix = vectors / np.sqrt(values)
        table = self.images @ mix
        rotation = eigen(table.T @ table)[1][:, : self.size]
        return Components(table @ rotation, self.probes @ (mix @ rotation))
