"""A method's fit to the training samples of each fold, and what it makes of the held-out ones."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xcca._errors import InputError
from xcca._types import Array
from xcca.linalg.arrays import column_dots, divide
from xcca.methods.method import Method, Modes, Training, Tuning
from xcca.methods.seeded.method import OlsMethod, PlsMethod
from xcca.summary.confounds import ConfoundFit
from xcca.summary.joint import Joint, Tables
from xcca.summary.loadings import ScoreSpread
from xcca.summary.resampling import CrossValidation, Split
from xcca.summary.samples import RowSamples
from xcca.validation.skill import ErrorSums


@dataclass(frozen=True)
class TestedRows:
    """What a fold gives for its held-out samples, where the summary has a row for each."""

    # Positions among the samples that count.
    positions: Array
    scores: Sequence[Array]
    # For y held as features, its predictions if they are wanted.
    predictions: Array | None = None
    # For y held as components: matrices whose product with its training anomalies predicts the tested ones.
    factors: Sequence[Array] = ()


@dataclass(frozen=True)
class FoldModel:
    """A fold's fit on the features that vary, for samples that the summary holds only as moments."""

    baselines: Sequence[ConfoundFit]
    # The weights of as many modes as the result has.
    weights: Sequence[Array]
    # The anomalies of x, times these two, predict those of y.
    factors: Sequence[Array] = ()


@dataclass(frozen=True)
class FoldFit:
    """The outcome of one fold."""

    fold: int
    choices: Mapping[str, float]
    warnings: Sequence[str]
    n_modes: int
    # Whether there are as many modes as the training samples allow.
    has_most_modes: bool
    # Sums of products of the held-out scores (set, set, mode); NaN for modes that the fold lacks.
    products: Array
    held_out: TestedRows | FoldModel


@dataclass(frozen=True)
class FoldFitter:
    """The work of cross-validation, which needs nothing but the summary and so runs as tasks."""

    method: Method
    folds: CrossValidation
    is_nested: bool
    # The fit to all samples, whose signs the folds take. Components differ from fold to fold, so
    # where there are some, it is given as its scores.
    weights: Sequence[Array]
    scores: Sequence[Array] | None
    # How y is predicted; None for a mapping of sets.
    via: str | None
    # The mean of y's columns; None where baselines hold confounds, which `skill_correlation` leaves out.
    y_mean: Array | None
    keep_predictions: bool

    @cached_property
    def has_rows(self) -> bool:
        samples = self.folds.samples
        return isinstance(samples, RowSamples) and samples.rows.are_samples

    def fit(self, batch: range) -> tuple[list[FoldFit], ErrorSums | None]:
        """The fit of each fold that tests some sample, and their errors on the columns of y.

        From moments, the errors are right only if y has no gaps.
        """
        fits, total = [], None
        for split, filled, unclipped in self._splits(batch):
            tuning, modes = self._solved(split)
            weights = self._signed(split.fold, filled, modes.weights)
            shown = [_with_columns(each, self.weights[0].shape[1]) for each in weights]
            held_out, sums = self._tested(split, shown), None
            if self.via is not None:
                predictor = _Predictor.of(self.via, tuning.method, weights, split.training, filled, unclipped)
                held_out, sums = self._predicted(split, held_out, predictor)
                total = sums if total is None else total + sums
            products = np.array(
                [[block.diagonal() for block in row] for row in split.held_out.score_covariances(shown)]
            )
            count = weights[0].shape[1]
            most = count >= split.training.dof
            fits.append(
                FoldFit(split.fold, tuning.choices, modes.findings.warnings, count, most, products, held_out)
            )
        self._refuse_untrained(set(batch) - {fit.fold for fit in fits})
        return fits, total

    def _splits(self, batch: range) -> Iterator[tuple[Split, Joint, Joint]]:
        """Each split, and its training joint with gaps as residuals of 0, and before any clipping."""
        folds = self.folds
        if not folds.samples.pairwise:
            return ((split, split.training, split.training) for split in folds.splits(batch))
        filled, unclipped = (
            (split.training for split in replace(folds, samples=samples).splits(batch))
            for samples in (replace(folds.samples, pairwise=False), replace(folds.samples, clip=False))
        )
        return zip(folds.splits(batch), filled, unclipped, strict=True)

    def _solved(self, split: Split) -> tuple[Tuning, Modes]:
        training = Training(split.training, self.folds.within(split.fold) if self.is_nested else None)
        try:
            if self.is_nested and not training.folds:
                raise InputError("No other fold tests its training samples, so it has nothing to tune on.")
            tuning = self.method.tune(training)
            return tuning, tuning.method.solve(training)
        except InputError as error:
            raise InputError(
                f"Fold {split.fold + 1} of {len(self.folds)}, which trains on {split.training.n} samples, "
                f"cannot be fitted. {error}"
            ) from None

    def _refuse_untrained(self, skipped: Iterable[int]) -> None:
        samples = self.folds.samples
        for fold in sorted(skipped):
            if samples.take(self.folds.folds.masks(fold, samples.groups)[1]).n:
                raise InputError(
                    f"Fold {fold + 1} of {len(self.folds)} has too few samples to train on, once those that "
                    "are missing are left out. Drop those samples first, or use more folds."
                )

    def _signed(self, fold: int, joint: Joint, weights: Sequence[Array]) -> list[Array]:
        """The weights, with each mode's training scores agreeing with the fit's, summed over the sets."""
        count = min(weights[0].shape[1], self.weights[0].shape[1])
        agreement = np.zeros(weights[0].shape[1])
        for index, each in enumerate(weights):
            if self.scores is None:
                fitted = self.weights[index][:, :count]
                agreement[:count] += joint.between_scores(index, each[:, :count], index, fitted).diagonal()
            else:
                training = self.folds.folds.masks(fold, self.folds.samples.groups)[0]
                scores = joint.short_tables()[index] @ each[:, :count]
                agreement[:count] += column_dots(scores, self.scores[index][training, :count])
        return [each * np.where(agreement < 0, -1, 1) for each in weights]

    def _tested(self, split: Split, weights: Sequence[Array]) -> TestedRows | FoldModel:
        if not self.has_rows:
            return FoldModel([baseline_of(self.folds, split, i) for i in range(len(weights))], weights)
        scores = [table @ each for table, each in zip(split.held_out.short_tables(), weights, strict=True)]
        return TestedRows(np.flatnonzero(split.tested), scores)

    def _predicted(
        self, split: Split, held_out: TestedRows | FoldModel, predictor: "_Predictor"
    ) -> tuple[TestedRows | FoldModel, ErrorSums]:
        if isinstance(held_out, FoldModel):
            sums = self._errors_from_moments(split, predictor).shifted(self.shift(held_out.baselines[1]))
            return replace(held_out, factors=[predictor.weights, predictor.slopes.T]), sums
        x, y = split.held_out.short_tables()
        scores = x @ predictor.weights
        predicted = scores @ predictor.slopes.T
        if split.training.sets[1].live is None:
            duals = predictor.duals(split.training).T
            factors = [scores @ duals] if len(scores) <= len(duals) else [scores, duals]
            # Components differ from fold to fold, so their errors count as those of one column.
            sums = ErrorSums.of_rows(y.reshape(-1, 1), predicted.reshape(-1, 1), 0.0)
            return replace(held_out, factors=factors), sums
        samples = self.folds.samples
        rows, place, baseline = (
            samples.take(split.tested),
            samples.places[1],
            baseline_of(self.folds, split, 1),
        )
        observed = np.where(np.isnan(baseline.intercept), np.nan, y)
        in_y = (rows.gappy >= place.start) & (rows.gappy < place.stop)
        observed[:, rows.gappy[in_y] - place.start] += np.where(rows.present[:, in_y], 0, np.nan)
        if self.keep_predictions:
            predictions = baseline.intercept + rows.design @ baseline.slopes + predicted
            held_out = replace(held_out, predictions=predictions)
        return held_out, ErrorSums.of_rows(observed, predicted, self.shift(baseline))

    def shift(self, baseline: ConfoundFit) -> Array | float:
        """What turns a fold's anomalies of y into the values that `skill_correlation` compares."""
        return 0.0 if self.y_mean is None else baseline.intercept - self.y_mean

    def _errors_from_moments(self, split: Split, predictor: "_Predictor") -> ErrorSums:
        samples, joint, fit = self.folds.samples, split.held_out, split.held_out_fit
        equations, (x, y) = samples.take(split.tested).equations(), joint.places
        explained = (equations.by_feature(equations.design_mean) * (fit.slopes - samples.removed.slopes)).sum(
            0
        )
        count = equations.by_feature(equations.count)
        sums = count * (equations.mean + (samples.removed.intercept - fit.intercept) - explained)
        sums[np.isnan(sums)] = 0
        weights, slopes = predictor.weights, predictor.slopes
        observed = joint.variances(1)
        predicted = column_dots(joint.between_scores(0, weights, 0, weights) @ slopes.T, slopes.T)
        products = column_dots(joint.with_scores(1, 0, weights).T, slopes.T)
        errors = np.maximum(observed - 2 * products + predicted, 0)
        return ErrorSums(
            count[y], observed, errors, sums[y], slopes @ (sums[x] @ weights), observed, predicted, products
        )


@dataclass(frozen=True)
class _Predictor:
    """How a fold predicts y, just as `predict` would from its result: `x @ weights @ slopes.T`."""

    weights: Array
    slopes: Array
    # The slopes are the covariances of y with the scores that `probes` make of the set `probed`.
    probed: int
    probes: Array

    @classmethod
    def of(
        cls, via: str, method: Method, weights: Sequence[Array], joint: Joint, filled: Joint, unclipped: Joint
    ) -> "_Predictor":
        (xx, xy), (_, yy) = filled.score_covariances(weights)
        follows_pairs = joint.pairwise and isinstance(method, PlsMethod | OlsMethod)
        if via == "modes":
            gains = divide(xy.diagonal(), np.sqrt(xx.diagonal()) if follows_pairs else xx.diagonal())
            probes = ScoreSpread.of(yy).patterns(weights[1]) * gains
            return cls(weights[0], filled.with_scores(1, 1, probes), 1, probes)
        if follows_pairs:
            return cls(weights[0], joint.with_scores(1, 0, weights[0]), 0, weights[0])
        probes = ScoreSpread.of(xx).patterns(weights[0])
        slopes = filled.with_scores(1, 0, probes)
        if joint.pairwise:
            # Gaps that count as 0 shrink a slope by as much as they shrink the feature's variance.
            slopes *= divide(unclipped.variances(1), filled.variances(1))[:, None]
        return cls(weights[0], slopes, 0, probes)

    def duals(self, training: Joint) -> Array:
        """(sample, mode): the weights on the training anomalies of any feature that give its slopes."""
        assert isinstance(training, Tables)
        return training.tables[self.probed] @ self.probes / training.divisor


def baseline_of(folds: CrossValidation, split: Split, index: int) -> ConfoundFit:
    """What a fold takes from a set's held-out features; NaN for one that no training sample holds."""
    fit, samples = split.held_out_fit.take(split.training.places[index]), folds.samples
    if (split.training.variances(index) > 0).all():
        return fit
    equations = samples.take(folds.folds.masks(split.fold, samples.groups)[0]).equations()
    is_held = equations.by_feature(equations.count)[samples.places[index]] > 0
    return replace(fit, intercept=np.where(is_held, fit.intercept, np.nan))


def averaged(pieces: Iterable[tuple[Array, Array]], n: int, width: int) -> Array:
    """From pairs of positions and their rows, the mean for each of `n` samples, and NaN where it has none."""
    total, count = np.zeros((n, width)), np.zeros((n, width))
    for positions, rows in pieces:
        known = ~np.isnan(rows)
        total[positions] += np.where(known, rows, 0)
        count[positions] += known
    with np.errstate(invalid="ignore"):
        return np.divide(total, count, out=total)


def _with_columns(weights: Array, count: int) -> Array:
    """The first `count` modes, with NaN for those that there are not."""
    return np.pad(weights[:, :count], [(0, 0), (0, max(0, count - weights.shape[1]))], constant_values=np.nan)
