"""Cross-validation folds, as groups of samples that every fold treats alike.

A summary keeps moments for each group, so any fold is a merge of groups. Samples are described by
runs, so contiguous folds take the same space for any number of samples.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xcca._types import Array


@dataclass(frozen=True)
class Runs:
    """The group of each sample, by runs: run i spans `edges[i]` to `edges[i + 1]` and is in `groups[i]`."""

    edges: Array
    groups: Array

    @classmethod
    def single(cls, n: int) -> "Runs":
        return cls(np.array([0, n]), np.zeros(1, int))

    @classmethod
    def of_labels(cls, labels: Array) -> "Runs":
        edges = np.concatenate([[0], np.flatnonzero(np.diff(labels)) + 1, [len(labels)]])
        return cls(edges, labels[edges[:-1]].astype(np.min_scalar_type(labels.max() + 1)))

    def between(self, start: int, stop: int) -> "Runs":
        """The runs of these samples, counted from `start`."""
        first = int(np.searchsorted(self.edges, start, "right")) - 1
        last = int(np.searchsorted(self.edges, stop, "left"))
        return Runs(np.clip(self.edges[first : last + 1], start, stop) - start, self.groups[first:last])

    def expand(self) -> Array:
        return np.repeat(self.groups, np.diff(self.edges))

    def members(self) -> Iterable[tuple[int, slice | Array]]:
        """Each group with its samples, as a slice where they are contiguous."""
        groups = np.unique(self.groups)
        if len(groups) == len(self.groups):
            slices = map(slice, self.edges[:-1].tolist(), self.edges[1:].tolist())
            return zip(self.groups.tolist(), slices, strict=True)
        labels = self.expand()
        order = np.argsort(labels, kind="stable")
        return zip(groups.tolist(), np.split(order, np.searchsorted(labels[order], groups[1:])), strict=True)


@dataclass(frozen=True)
class Folds:
    """A cut of the samples into folds: the groups that each scores, and all that it does not train on."""

    runs: Runs
    n_groups: int
    tested: Sequence[Array]
    excluded: Sequence[Array]

    def __len__(self) -> int:
        return len(self.tested)

    def masks(self, fold: int, groups: Array) -> tuple[Array, Array]:
        """Which entries of `groups` train this fold, and which test it."""
        training, testing = np.ones(self.n_groups, bool), np.zeros(self.n_groups, bool)
        training[self.excluded[fold]] = False
        testing[self.tested[fold]] = True
        return training[groups], testing[groups]

    def without(self, fold: int) -> "Folds":
        """The other folds, among the samples that train this one."""
        outside = self.excluded[fold]
        tested = [np.setdiff1d(groups, outside) for groups in self.tested]
        kept = [other for other, groups in enumerate(tested) if len(groups)]
        excluded = [np.union1d(self.excluded[other], outside) for other in kept]
        return Folds(self.runs, self.n_groups, [tested[other] for other in kept], excluded)

    def of_members(self, units: Array) -> "Folds":
        """These folds of units as folds of samples, where `units` holds the unit of each sample."""
        return replace(self, runs=Runs.of_labels(self.runs.expand()[units]))

    def splits_any(self, units: Array) -> bool:
        """Whether some fold trains on a unit that it also tests."""
        pairs = np.unique(np.column_stack([units, self.runs.expand()]), axis=0)
        masks = (self.masks(fold, pairs[:, 1]) for fold in range(len(self)))
        return any(np.isin(pairs[testing, 0], pairs[training, 0]).any() for training, testing in masks)

    def smallest_training_size(self) -> int:
        sizes = np.bincount(self.runs.groups, np.diff(self.runs.edges))
        return int(sizes.sum() - max(sizes[groups].sum() for groups in self.excluded))


def contiguous_folds(n: int, n_folds: int, gap: int) -> Folds:
    """Folds of consecutive samples; the first `n % n_folds` have one sample more."""
    folds = np.arange(n_folds + 1)
    edges = folds * (n // n_folds) + np.minimum(folds, n % n_folds)
    spans = list(np.column_stack([edges[:-1], edges[1:]])[:, None])
    return _from_spans(n, spans, spans, gap)


def labelled_folds(labels: Array, gap: int) -> Folds:
    """One fold for each label, where labels count from 0."""
    runs, n_groups = Runs.of_labels(labels), int(labels.max()) + 1
    if gap == 0:
        each = list(np.arange(n_groups)[:, None])
        return Folds(runs, n_groups, each, each)
    bounds = np.column_stack([runs.edges[:-1], runs.edges[1:]])
    spans = [bounds[runs.groups == label] for label in range(n_groups)]
    return _from_spans(len(labels), spans, spans, gap)


def split_folds(n: int, splits: Iterable[tuple[Array, Array]], gap: int) -> Folds:
    """Folds from pairs of training and test positions."""
    tested, excluded = [], []
    for training, testing in splits:
        in_test, outside = np.zeros(n, bool), np.ones(n, bool)
        in_test[testing] = True
        outside[training] = False
        tested.append(_spans_of(in_test))
        excluded.append(_spans_of(outside))
    return _from_spans(n, tested, excluded, gap)


def _spans_of(mask: Array) -> Array:
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def _from_spans(n: int, tested: Sequence[Array], excluded: Sequence[Array], gap: int) -> Folds:
    excluded = [
        np.concatenate([spans, np.clip(test + np.array([-gap, gap]), 0, n)])
        for spans, test in zip(excluded, tested, strict=True)
    ]
    every = [*tested, *excluded]
    edges = np.unique(np.concatenate([[0, n], *(spans.ravel() for spans in every)]))
    members = [_runs_within(edges, spans) for spans in every]
    # Each list of members splits the groups that it cuts across.
    groups, n_used = np.zeros(len(edges) - 1, int), 1
    for runs in members:
        distinct, renamed = np.unique(groups[runs], return_inverse=True)
        groups[runs] = n_used + renamed
        n_used += len(distinct)
    distinct, groups = np.unique(groups, return_inverse=True)
    listed = [np.unique(groups[runs]) for runs in members]
    return Folds(Runs(edges, groups), len(distinct), listed[: len(tested)], listed[len(tested) :])


def _runs_within(edges: Array, spans: Array) -> Array:
    first, last = np.searchsorted(edges, spans).T
    lengths = last - first
    return np.repeat(first - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
