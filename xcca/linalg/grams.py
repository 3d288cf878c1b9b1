"""Principal components of a wide set, from its Gram matrix."""

from dataclasses import dataclass

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import column_norms
from xcca.linalg.basis import Basis, eigen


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
