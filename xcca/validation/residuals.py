"""Reduced data as a table of residuals for each set, whichever route it came from."""

from collections.abc import Sequence

import numpy as np

from xcca._types import Array
from xcca.methods.ridge.modes import Penalty, shrinkages
from xcca.summary.joint import Tables


def shrunk_components(joint: Tables, penalties: Sequence[Penalty]) -> list[Array]:
    """Each set's principal-component scores, of unit length times their shrinkage."""
    return [
        joint.tables[index]
        @ (joint.basis(index).whitener[:, : len(factors)] * (factors / np.sqrt(joint.n - 1)))
        for index, factors in enumerate(shrinkages(joint, penalties))
    ]
