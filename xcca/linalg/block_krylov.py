"""The leading eigenvectors of a positive semi-definite matrix that is known only by its products.

This is block Lanczos with thick restarts, in Davidson's form: the next probes are the residuals of the
best vectors so far. Most products may be taken in single precision. Once the vectors are nearly right,
their products are taken again in double precision, and rounding then touches only small corrections.

Vectors are rows throughout.
"""

from dataclasses import dataclass

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import EPS, divide

# The sine of the angle by which a vector may miss the span of the true ones up to it.
TOLERANCE = 1e-7
EXTRA_COMPONENTS = 10
FEWEST_BLOCKS = 4
# The error at which products in single precision are first checked.
_NEARLY_RIGHT = 1e-5
# Below this share of the first eigenvalue, single precision leaves too few digits to steer by.
_SINGLE_RANGE = 1e-5
# Below this share, an eigenvalue is rounding.
_ABSENT = 1e-13
_MOST_CHECKS = 2
_ROTATED_COLUMNS = 2**13


def block_size(n_wanted: int) -> int:
    """Spare vectors widen the gap that sets the rate of convergence. BLAS works in eights."""
    return -(-(n_wanted + max(EXTRA_COMPONENTS, n_wanted // 2)) // 8) * 8


@dataclass(frozen=True)
class Eigenvectors:
    """Eigenvalues, largest first, with their vectors and the products that were given for those."""

    values: Array
    vectors: Array
    products: Array


class BlockKrylov:
    """An iteration that asks for `probes @ matrix`, in the type of `probes`, until `probes` is empty.

    A product may have `n_carried` further columns that are linear in its probe, which are carried along.
    """

    def __init__(self, size: int, n_wanted: int, n_blocks: int, *, single: bool, n_carried: int = 0) -> None:
        self.size, self.n_wanted, self.block = size, n_wanted, min(size, block_size(n_wanted))
        # A block that spans everything is exact in one step.
        self.single = single and self.block < size
        capacity = min(size, n_blocks * self.block)
        self._basis, self._products = np.empty((capacity, size)), np.empty((capacity, size + n_carried))
        # Only the lower triangle is read, where the earlier and more exact product of two vectors counts.
        self._projected = np.zeros((capacity, capacity))
        # How much of each product was taken in single precision, and the measured error of such a product.
        self._in_single, self._noise = np.zeros(capacity), 0.0
        self._count = self._n_checks = 0
        self._checking = False
        self._values, self._mix = np.empty(0), np.empty((0, 0))
        # The estimated error of the worst of the wanted vectors.
        self.error = np.inf
        self._ask(self._new_directions(np.random.default_rng(0).standard_normal((self.block, size))))

    def take(self, products: Array) -> None:
        """Learn the products of `probes`, and choose the next."""
        if self._checking:
            self._replace(products)
        else:
            self._append(products)
        values, mix = np.linalg.eigh(self._projected[: self._count, : self._count])
        self._values, self._mix = values[::-1], np.ascontiguousarray(mix.T[::-1])
        best, basis = self._mix[: self.block], self._basis[: self._count]
        residuals = best @ self._products[: self._count, : self.size]
        residuals -= (residuals @ basis.T) @ basis
        lengths = np.sqrt(np.einsum("ij,ij->i", residuals, residuals))
        self.error = self._error(lengths + self._noise * np.sqrt(np.square(best) @ self._shares()))
        self._choose(residuals, lengths)

    def eigenvectors(self) -> Eigenvectors:
        """The wanted vectors and a few more, which are less exact, as far as the rank allows."""
        count = min(self.n_wanted + EXTRA_COMPONENTS, self._rank())
        best = self._mix[:count]
        return Eigenvectors(
            self._values[:count], best @ self._basis[: self._count], best @ self._products[: self._count]
        )

    def _choose(self, residuals: Array, lengths: Array) -> None:
        unchecked = self.single and self._n_checks == 0
        wanted = self._values[: self.n_wanted]
        if self.error <= TOLERANCE and not unchecked:
            return self._ask(residuals[:0])
        # The first probes are random, and tell little of the range.
        faintest = self._values[: self.n_wanted + EXTRA_COMPONENTS][-1]
        if self.single and self._count > self.block and faintest < _SINGLE_RANGE * wanted[0]:
            return self._start_again_in_double()
        error = self._error(lengths)
        fresh = self._new_directions(residuals[lengths > EPS * wanted[0]])
        if self.single and (len(fresh) == 0 or error <= (_NEARLY_RIGHT if unchecked else TOLERANCE / 4)):
            if self._n_checks == _MOST_CHECKS:
                return self._start_again_in_double()
            self._keep(self._count)
            self.probes, self._checking = self._basis[: len(wanted)].copy(), True
            return None
        if self._count + len(fresh) > len(self._basis):
            self._keep(max(self.block, len(self._basis) - 2 * self.block))
        return self._ask(fresh)

    def _error(self, residuals: Array) -> float:
        """Bounds after Davis and Kahan, with the last value of the block for all that lie below it."""
        values = self._values[: len(residuals)]
        wanted = min(self.n_wanted, self._rank())
        if self._count <= self.block < self.size and residuals.max() > _ABSENT * values[0]:
            return np.inf
        # A residual is orthogonal to the block, so it reaches a true vector only as far as that lies outside.
        outside = np.minimum(1, residuals / np.maximum(values - values[-1], EPS * values[0]))
        outside[-1] = 1
        gaps = np.maximum(values[:wanted, None] - values, TOLERANCE * values[:wanted, None])
        return float((residuals[:wanted, None] * np.triu(outside / gaps, 1)).max(initial=0))

    def _rank(self) -> int:
        return int(np.count_nonzero(self._values > _ABSENT * self._values[0]))

    def _shares(self) -> Array:
        return self._in_single[: self._count]

    def _ask(self, directions: Array) -> None:
        self._basis[self._count : self._count + len(directions)] = directions
        self.probes = directions.astype(np.float32 if self.single else float, copy=False)

    def _append(self, products: Array) -> None:
        new = slice(self._count, self._count + len(products))
        self._products[new], self._in_single[new], self._count = products, self.single, new.stop
        self._projected[new, : new.stop] = self._basis[new] @ self._products[: new.stop, : self.size].T

    def _replace(self, exact: Array) -> None:
        checked = slice(len(exact))
        self._products[checked] -= exact
        noise = np.linalg.norm(self._products[checked, : self.size], axis=1).max()
        self._noise, self._n_checks, self._checking = max(self._noise, noise), self._n_checks + 1, False
        self._products[checked], self._in_single[checked] = exact, 0
        self._projected[: self._count, checked] = self._basis[: self._count] @ exact[:, : self.size].T

    def _keep(self, count: int) -> None:
        """Make the basis the best `count` vectors, in place, since it can be most of the memory in use."""
        mix = self._mix[:count]
        for rows in (self._basis, self._products):
            for start in range(0, rows.shape[1], _ROTATED_COLUMNS):
                part = rows[:, start : start + _ROTATED_COLUMNS]
                part[:count] = mix @ part[: self._count]
        self._in_single[:count] = np.square(mix) @ self._shares()
        self._projected[:count, :count] = np.diag(self._values[:count])
        self._count, self._values, self._mix = count, self._values[:count], np.eye(count)

    def _start_again_in_double(self) -> None:
        best = self._mix[: self.block] @ self._basis[: self._count]
        self.single, self._count, self.error = False, 0, np.inf
        self._ask(best)

    def _new_directions(self, vectors: Array) -> Array:
        """Orthonormal directions that `vectors` add to the basis, to which they are nearly orthogonal."""
        basis = self._basis[: self._count]
        vectors = _orthonormal_rows(vectors, 0.0)
        vectors -= (vectors @ basis.T) @ basis
        return _orthonormal_rows(vectors, 0.1)[: self.size - self._count]

    @property
    def can_stop(self) -> bool:
        """Whether `eigenvectors` has an answer, as it has not just after a new start."""
        return self._count > 0


def _orthonormal_rows(vectors: Array, shortest: float) -> Array:
    """With `shortest`, the rows had unit length, and directions that have shrunk below it are dropped."""
    products = vectors @ vectors.T
    scale = np.ones(len(vectors)) if shortest else divide(1.0, np.sqrt(products.diagonal()))
    values, mix = np.linalg.eigh(products * scale * scale[:, None])
    kept = np.flatnonzero(values > max(shortest**2, _ABSENT))[::-1]
    return (mix[:, kept] * scale[:, None] / np.sqrt(values[kept])).T @ vectors
