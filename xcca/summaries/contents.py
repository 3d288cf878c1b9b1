"""All that a summary holds, as plain records, and the inputs that stand for its sets in a call."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from xcca._errors import InputError
from xcca._types import Array
from xcca.labels.inputs import Inputs
from xcca.results.layout import Layout
from xcca.summaries.group_moments import GroupMoments
from xcca.summaries.sample_rows import SampleRows
from xcca.summaries.spans import TimeSpan
from xcca.summary.folds import Folds, Runs

METHOD = "summarize"
# The arguments that shape folds, with their defaults in a fit.
FOLD_OPTIONS = {"cv": "auto", "gap": 0, "shuffle": False, "seed": 0, "groups": None}


@dataclass(frozen=True)
class NamedFolds:
    """Folds as masks (fold, group). Folds of one name are joined when summaries merge."""

    names: Sequence[str]
    tests: Array
    trains: Array

    @classmethod
    def of(cls, folds: Folds | None, names: Sequence[str] = ()) -> "NamedFolds":
        if folds is None:
            return cls([], np.empty((0, 1), bool), np.empty((0, 1), bool))
        groups = np.arange(folds.n_groups)
        trains, tests = zip(*(folds.masks(fold, groups) for fold in range(len(folds))), strict=True)
        return cls(names, np.array(tests), np.array(trains))

    def on(self, runs: Runs) -> Folds:
        tested, excluded = ([np.flatnonzero(row) for row in masks] for masks in (self.tests, ~self.trains))
        return Folds(runs, self.tests.shape[1], tested, excluded)


class _LackingGroups(Sequence[Array]):
    """The groups of folds that do not exist. Any look at them is refused."""

    def __len__(self) -> NoReturn:
        raise InputError(
            "This call cross-validates, and the summary has no folds. Summarize again with cv=, such as "
            "cv=10, merge several summaries with as_folds=True, or give fixed values in place of a search."
        )

    def __getitem__(self, fold: Any) -> NoReturn:
        self.__len__()


class _LackingFolds(Folds):
    """The folds of a summary that has none. A method that may do without them is refused only on use."""

    def __bool__(self) -> bool:
        return True


@dataclass(frozen=True)
class SetScaling:
    """A set's working scale, with the parts that `standardize` and `feature_weights` set kept apart."""

    standardized: bool
    # The inverse of scales that were given as `standardize`, and the root of `feature_weights`.
    scale_factor: Array | None = None
    weight_factor: Array | None = None

    @property
    def factor(self) -> Array | None:
        if self.scale_factor is None or self.weight_factor is None:
            return self.weight_factor if self.scale_factor is None else self.scale_factor
        return self.weight_factor * self.scale_factor

    def factors(self, width: int) -> Array:
        return np.ones(width) if self.factor is None else self.factor

    def same_as(self, other: "SetScaling", width: int) -> bool:
        # Weights from float32 latitudes differ in their seventh digit.
        alike = np.allclose(self.factors(width), other.factors(width), rtol=1e-6, atol=0)
        return alike and self.standardized == other.standardized


@dataclass(frozen=True)
class Contents:
    """A summary without the labels of its features and samples."""

    body: GroupMoments | SampleRows
    folds: NamedFolds
    scalings: Sequence[SetScaling]
    # The arguments of `summarize`, as the attrs record them.
    parameters: Mapping[str, Any]
    n_left_out: int
    # How many of all samples are independent; None unless they are an ensemble.
    n_units: int | None
    # "none", "kept" where the moments hold them, or the policy that reading applied.
    gaps: str
    # (source, checksum): a few numbers that tell apart the summaries that went into this one.
    checksums: Array
    has_means: bool = True
    # The regular series of times that went into a tall summary.
    spans: Sequence[TimeSpan] = ()

    @property
    def n_counted(self) -> int:
        return self.body.n if isinstance(self.body, GroupMoments) else len(self.body.counted)

    def stored_folds(self) -> Folds:
        if isinstance(self.body, SampleRows):
            return self.folds.on(Runs.of_labels(self.body.groups))
        # The order of the samples is lost, so each group stands as one run.
        edges = np.cumsum([0, *(group.n for group in self.body.groups)])
        edges[-1] += self.n_left_out
        runs = Runs(edges, np.arange(len(self.body.groups)))
        if self.folds.names:
            return self.folds.on(runs)
        return _LackingFolds(runs, len(runs.groups), _LackingGroups(), _LackingGroups())


@dataclass(frozen=True, kw_only=True)
class StoredInputs(Inputs):
    """The inputs of a call that got a summary. The sets have labels but no values; if tall, no samples."""

    contents: Contents
    # The summary's own layout, and what a tall one keeps of the coordinates along its samples.
    layout: Layout
    recent_times: Mapping[str, Any]

    @property
    def n_samples(self) -> int:
        return self.contents.n_counted + self.contents.n_left_out

    @property
    def is_tall(self) -> bool:
        return isinstance(self.contents.body, GroupMoments)

    def sample_codes(self, argument: str, value: Any) -> Array:
        if self.is_tall:
            raise InputError(
                f"{argument} labels the samples, and a tall summary holds none. Give the data itself, or a "
                "summary that was made with n_pcs."
            )
        return super().sample_codes(argument, value)


def source_name(checksums: Array) -> str:
    return f"summary {hashlib.sha256(checksums.tobytes()).hexdigest()[:8]}"


def checksums_of(moments: GroupMoments) -> Array:
    """Numbers that the same samples give in any order of their features, and other samples do not."""
    total, features = moments.total, slice(moments.n_features)
    correlations = np.nansum(np.square(total.correlation()[features, features]))
    sizes = np.nansum((np.abs(total.column_mean) + np.sqrt(total.column_variance))[features])
    return np.array([[total.n, correlations, sizes]])
