"""The skill of held-out predictions, from sums that folds and tiles add up."""

from dataclasses import dataclass

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import column_dots


@dataclass(frozen=True)
class ErrorSums:
    """Sums for each feature of y, over the tests of the samples that hold it.

    An anomaly is a value less its fold's baseline: the training mean, or the confounds' prediction.
    """

    count: Array
    anomaly_squares: Array
    error_squares: Array
    # The sums that Pearson's correlation of the observed and the predicted values needs.
    observed: Array
    predicted: Array
    observed_squares: Array
    predicted_squares: Array
    products: Array

    @classmethod
    def of_rows(cls, observed: Array, predicted: Array, shift: Array | float) -> "ErrorSums":
        """From tables of anomalies, where NaN in `observed` marks a gap. `shift` makes values of them."""
        errors, values, predictions = observed - predicted, observed + shift, predicted + shift
        gaps = np.isnan(observed)
        if gaps.any():
            observed = np.where(gaps, 0, observed)
            errors[gaps] = values[gaps] = predictions[gaps] = 0
        return cls(
            len(gaps) - gaps.sum(axis=0, dtype=float),
            column_dots(observed, observed),
            column_dots(errors, errors),
            values.sum(axis=0),
            predictions.sum(axis=0),
            column_dots(values, values),
            column_dots(predictions, predictions),
            column_dots(values, predictions),
        )

    def shifted(self, shift: Array | float) -> "ErrorSums":
        """The sums after a number for each feature is added to its observed and predicted values."""
        square = self.count * shift * shift
        return ErrorSums(
            self.count,
            self.anomaly_squares,
            self.error_squares,
            self.observed + self.count * shift,
            self.predicted + self.count * shift,
            self.observed_squares + 2 * shift * self.observed + square,
            self.predicted_squares + 2 * shift * self.predicted + square,
            self.products + shift * (self.observed + self.predicted) + square,
        )

    def __add__(self, other: "ErrorSums") -> "ErrorSums":
        return ErrorSums(**{name: sums + getattr(other, name) for name, sums in vars(self).items()})

    def total_skill(self, scale: Array) -> float:
        """The skill of all features together, each multiplied by its `scale`."""
        errors, anomalies = (
            np.nansum(squares * scale * scale) for squares in (self.error_squares, self.anomaly_squares)
        )
        return float(1 - errors / anomalies) if anomalies else np.nan

    def by_feature(self) -> dict[str, Array]:
        """The result's variables. They are NaN for a feature that no fold could test."""
        with np.errstate(invalid="ignore", divide="ignore"):
            observed, predicted = self.observed / self.count, self.predicted / self.count
            spreads = np.sqrt(self.observed_squares - self.observed * observed) * np.sqrt(
                self.predicted_squares - self.predicted * predicted
            )
            correlation = (self.products - self.observed * predicted) / np.where(spreads > 0, spreads, np.nan)
            return {
                "skill": 1
                - self.error_squares / np.where(self.anomaly_squares, self.anomaly_squares, np.nan),
                "skill_correlation": np.clip(correlation, -1, 1),
                "error_std": np.sqrt(self.error_squares / self.count),
            }
