"""Seeded reduction of one set or both, and the CCA and regressions that follow it, from a `Joint`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, product

import numpy as np
from scipy.linalg import lapack

from xcca._types import Array
from xcca.methods.guards import PERFECT
from xcca.methods.method import Modes
from xcca.methods.seeded.krylov import krylov_steps, raw_power_steps
from xcca.summary.joint import Joint

# A canonical correlation below this is rounding.
_NO_CORRELATION = 1e-11
_MILDLY_GRADED = 1e-6


@dataclass(frozen=True)
class SeedPlan:
    """The settings of a reduction: for each reduced set, by its index, the most projections to consider.

    When both sets are reduced, the seeds are `n_seeds` singular vectors, or as many as pass `cut`.
    """

    depths: Mapping[int, int]
    n_seeds: int | None = None
    cut: float = 1.0
    raw_powers: bool = False


@dataclass(frozen=True)
class KrylovPath:
    """The path of one set's `M_u` over u, in its whitened components.

    The target is `directions @ mixing`, with orthonormal directions. `steps` holds what each
    projection adds, and ends early if the Krylov space is exhausted.
    """

    directions: Array
    mixing: Array
    steps: Sequence[Array]

    @property
    def size(self) -> float:
        """M has the inverse square of the input's units, so it is computed over this factor."""
        return float(np.abs(self.mixing).max())

    def projected(self, count: int) -> Array:
        return sum(self.steps[:count], np.zeros_like(self.directions))

    def span(self, count: int) -> Array:
        """An orthonormal basis of the reduced set."""
        vectors, values, _ = np.linalg.svd(self.projected(count), full_matrices=False)
        return vectors[:, values > _NO_CORRELATION * values.max(initial=0)]


@dataclass(frozen=True)
class Reduction:
    """A seeded reduction: each reduced set's path, and the cumulative shares of the squared `Sxy`."""

    joint: Joint
    cross: Array
    paths: Mapping[int, KrylovPath]
    seed_fraction: Array

    @property
    def n_seeds(self) -> int:
        return min(path.directions.shape[1] for path in self.paths.values())

    def span(self, index: int, count: int) -> Array:
        """An orthonormal basis of what a set keeps after `count` projections."""
        return self.paths[index].span(count) if index in self.paths else np.eye(self.cross.shape[index])

    def increments(self, index: int, depth: int) -> Array:
        """`nF_u` for u from 1 to `depth`."""
        path, increments = self.paths[index], np.zeros(depth)
        with np.errstate(over="ignore"):
            for at, step in enumerate(path.steps[1 : depth + 1]):
                increments[at] = self.joint.n * np.square(step @ path.mixing).sum()
        return increments

    def growth(self, index: int, count: int) -> float:
        """`nF_u` as a share of `n trace(M_u' S M_u)`, which no change of a whole set's unit affects."""
        path = self.paths[index]
        if count >= len(path.steps):
            return 0.0
        mixing = path.mixing / path.size
        return float(
            np.square(path.steps[count] @ mixing).sum() / np.square(path.projected(count) @ mixing).sum()
        )

    def saturated(self, index: int, count: int) -> bool:
        """Whether the Krylov space is exhausted, in a set that can match any other."""
        return count >= len(self.paths[index].steps) and self.joint.basis(index).rank >= self.joint.dof

    def factor(self, index: int, count: int) -> Array:
        """Weights on the set's columns that give `M_u` when multiplied by the path's mixing."""
        return self.joint.basis(index).whitener @ self.paths[index].projected(count)

    def slopes(self, index: int) -> Array:
        """For the cross-covariance as seed, `factor @ slopes.T` regresses the other set's columns on this."""
        weights = self.joint.basis(index).whitener @ self.paths[index].directions
        return self.joint.with_scores(1 - index, index, weights)


def reduce_sets(joint: Joint, plan: SeedPlan) -> Reduction:
    cross = joint.whitened_cross
    deviations = [joint.basis(0).deviations, joint.basis(1).deviations]
    x, y = (values / values.max(initial=0) for values in deviations)
    left, values, right = _graded_svd(x, cross, y)
    shares = np.cumsum(np.square(values / values[0])) if values.any() else np.ones(len(values))
    shares /= shares.max(initial=1)
    if len(plan.depths) == 2:
        count = plan.n_seeds or int(np.searchsorted(shares, plan.cut * (1 - 1e-12))) + 1
        count = _independent_seeds(cross, y[:, None] * right[:, :count])
        vectors = [left[:, :count], right[:, :count]]
        seeds = {index: _vector_seed(vectors[index], deviations[index]) for index in range(2)}
    else:
        seeds = {i: _covariance_seed(cross.T if i else cross, deviations[1 - i]) for i in plan.depths}
    paths = {index: _path(joint, index, plan, *seed) for index, seed in seeds.items()}
    return Reduction(joint, cross, paths, shares)


def _graded_svd(rows: Array, matrix: Array, columns: Array) -> tuple[Array, Array, Array]:
    """The left vectors, singular values and right vectors of `diag(rows) matrix diag(columns)`."""
    if len(rows) < len(columns):
        return _graded_svd(columns, matrix.T, rows)[::-1]
    scaled = rows[:, None] * matrix * columns
    if scaled.size == 0 or rows[-1] * columns[-1] > _MILDLY_GRADED:
        left, values, right = np.linalg.svd(scaled, full_matrices=False)
        return left, values, right.T
    # Jacobi rotations keep the vectors accurate where features differ greatly in their units.
    values, left, right, *_ = lapack.dgejsv(scaled, joba=2, jobr=0, jobp=0)
    return left, values, right


def _independent_seeds(cross: Array, y_weights: Array) -> int:
    """How many of these singular vectors carry any correlation, whatever the units."""
    correlations = np.linalg.svd(cross @ np.linalg.qr(y_weights)[0], compute_uv=False)
    return int(np.sum(correlations > _NO_CORRELATION))


def _vector_seed(vectors: Array, deviations: Array) -> tuple[Array, Array]:
    directions, mixing = np.linalg.qr(vectors / deviations[:, None])
    return directions, mixing


def _covariance_seed(cross: Array, other_deviations: Array) -> tuple[Array, Array]:
    vectors, correlations, _ = np.linalg.svd(cross, full_matrices=False)
    directions = vectors[:, correlations > _NO_CORRELATION]
    return directions, directions.T @ cross * other_deviations


def _path(joint: Joint, index: int, plan: SeedPlan, directions: Array, mixing: Array) -> KrylovPath:
    if directions.size == 0:
        return KrylovPath(directions, mixing, [])
    deviations = joint.basis(index).deviations
    if plan.raw_powers:
        width = mixing.shape[1] if len(plan.depths) == 2 else len(joint.scales[1 - index])
        steps = raw_power_steps(deviations, directions, directions @ mixing, width)
    else:
        steps = krylov_steps(deviations, directions)
    return KrylovPath(directions, mixing, list(islice(steps, plan.depths[index] + 1)))


def reduced_modes(reduction: Reduction, counts: Mapping[int, int]) -> Modes:
    """Classical CCA of the reduced sets, with weights on the original columns."""
    spans = [reduction.span(index, counts.get(index, 0)) for index in range(2)]
    left, values, right = np.linalg.svd(spans[0].T @ reduction.cross @ spans[1], full_matrices=False)
    x, y = (reduction.joint.basis(index).whitener for index in range(2))
    return Modes(np.minimum(values, 1), [x @ (spans[0] @ left), y @ (spans[1] @ right.T)])


def held_out_products(
    training: Joint, held_out: Joint, plan: SeedPlan, counts: Sequence[Sequence[int]]
) -> Array:
    """First-mode sums of uv, uu and vv, with dimensions (3, x count, y count).

    They are NaN where the training fold leaves the first mode undetermined.
    """
    reduction = reduce_sets(training, plan)
    (xx, xy), (_, yy) = held_out.score_covariances([training.basis(index).whitener for index in range(2)])
    # Counts past the end of a path repeat its last cell.
    ends = [len(reduction.paths[index].steps) if index in reduction.paths else 0 for index in range(2)]
    (x_counts, rows), (y_counts, columns) = (
        np.unique(np.minimum(each, end), return_inverse=True) for each, end in zip(counts, ends, strict=True)
    )
    x_spans = [reduction.span(0, count) for count in x_counts]
    y_spans = [reduction.span(1, count) for count in y_counts]
    sums = np.full((3, len(x_spans), len(y_spans)), np.nan)
    for (i, x_span), (j, y_span) in product(enumerate(x_spans), enumerate(y_spans)):
        if reduction.n_seeds == 0 or x_span.shape[1] + y_span.shape[1] > training.dof:
            continue
        left, values, right = np.linalg.svd(x_span.T @ reduction.cross @ y_span, full_matrices=False)
        if np.sum(values > PERFECT) < 2:
            a, b = x_span @ left[:, 0], y_span @ right[0]
            sums[:, i, j] = a @ xy @ b, a @ xx @ a, b @ yy @ b
    return sums[:, rows][..., columns]


def held_out_errors(training: Joint, held_out: Joint, plan: SeedPlan) -> Array:
    """Sums of squared errors of y on its working scale, after 0, 1, 2, ... projections of x."""
    reduction = reduce_sets(training, plan)
    whitener, scale = training.basis(0).whitener, training.scales[1][:, None]
    slopes = scale * reduction.slopes(0)
    between = slopes.T @ (scale * held_out.with_scores(1, 0, whitener))
    within, overlap = held_out.between_scores(0, whitener, 0, whitener), slopes.T @ slopes
    errors = np.full(plan.depths[0] + 1, held_out.variances(1) @ np.square(training.scales[1]))
    for count in range(1, len(errors)):
        projected = reduction.paths[0].projected(count)
        errors[count] += np.sum(projected * (within @ projected @ overlap - 2 * between.T))
    return np.maximum(errors, 0)
