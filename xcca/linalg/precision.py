"""When products in single precision keep enough digits."""

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import divide
from xcca.linalg.lapack_choice import is_positive_definite

# Such products err by about 1e-7, so the weakest direction keeps four digits or more.
_WEAKEST_DIRECTION = 1e-3


def suits_single(products: Array) -> bool:
    """Whether, on the correlation scale, every direction among the columns that vary is strong enough."""
    inverse = divide(1.0, np.sqrt(np.maximum(products.diagonal(), 0)))
    shifted = products * inverse
    shifted *= inverse[:, None]
    np.fill_diagonal(shifted, 1 - _WEAKEST_DIRECTION)
    return is_positive_definite(shifted.astype(np.float32))
