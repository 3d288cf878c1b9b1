"""The interface of every method: a frozen record of checked options, which solves a joint into modes.

A method is pure. It sees no labels and no dask, and returns its warnings, so it can run as a task on
any fold, permutation or draw.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from xcca._types import Array
from xcca.summary.joint import Joint
from xcca.summary.needs import Needs
from xcca.summary.resampling import CrossValidation, Runner


@dataclass(frozen=True)
class Training:
    """What a method learns from: the joint of some samples, and those samples in folds if it tunes."""

    joint: Joint
    folds: CrossValidation | None = None
    runner: Runner = field(default_factory=Runner)


@dataclass(frozen=True)
class Findings:
    """What a method adds to a result, under the names of the table of variables, and what it warns of."""

    shared: Mapping[str, Any] = field(default_factory=dict)
    # By the position of the set.
    by_set: Mapping[int, Mapping[str, Any]] = field(default_factory=dict)
    # The labels of any new dimensions.
    labels: Mapping[str, Any] = field(default_factory=dict)
    attrs: Mapping[str, Any] = field(default_factory=dict)
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class Modes:
    """A solution: each set's weights on the columns of the joint, with a column for each mode."""

    # What each mode maximizes: its correlation, for `mca` its covariance, for many sets a sum over pairs.
    values: Array
    weights: Sequence[Array]
    findings: Findings = field(default_factory=Findings)
    # By set, more weights that the result needs on the features.
    extra_weights: Mapping[int, Array] = field(default_factory=dict)
    # Whether the method has settled the signs, so that the sign rule is not applied.
    signed: bool = False


@dataclass(frozen=True)
class Tuning:
    """The outcome of a search: the method with its options fixed, and how they were chosen."""

    method: "Method"
    findings: Findings = field(default_factory=Findings)
    # The held-out score of the choice; None if cross-validation had no part in it.
    score: float | None = None
    # What was chosen, by the name of its result variable, such as "x_ridge".
    choices: Mapping[str, float] = field(default_factory=dict)


class Method(ABC):
    """A way to find modes. It raises `InputError` for a joint that it cannot solve."""

    @property
    def ignored_warnings(self) -> Sequence[str]:
        """Warnings of other libraries that solving gives in vain.

        Filters are shared by all threads, so whoever starts the tasks sets them.
        """
        return ()

    @property
    @abstractmethod
    def needs(self) -> Needs: ...

    @abstractmethod
    def solve(self, training: Training) -> Modes: ...

    def tune(self, training: Training) -> Tuning:
        """Fix the options that are left to the data. Most methods have none."""
        return Tuning(self)

    def best_scores(self, trainings: Iterable[Training]) -> Sequence[float] | None:
        """The `Tuning.score` of each, or NaN, where that is quicker than tuning in turn. Otherwise None."""
        return None


class TunedMethod(Method):
    """A method that first chooses its options from the folds that it is given."""

    @abstractmethod
    def tune(self, training: Training) -> Tuning: ...

    def solve(self, training: Training) -> Modes:
        return self.tune(training).method.solve(training)
