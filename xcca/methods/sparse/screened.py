"""Sparse modes of wide sets that are too large to hold.

Such a set is summarized as all its principal components, which is enough to deflate and describe it. Each
mode is solved on candidate features from one read. Another read checks that no other feature would enter,
and brings any that would.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from xcca._errors import InputError
from xcca._types import Array
from xcca.engine.memory import memory_limit, require_memory
from xcca.labels.inputs import Inputs
from xcca.linalg.arrays import divide
from xcca.methods.method import Modes, Training
from xcca.methods.pipeline import job_for
from xcca.methods.sparse.alternating import Alternation, ChosenWeights, Collapse, SparseMode
from xcca.methods.sparse.method import Progress, SparseMethod
from xcca.methods.sparse.regressions import root_of_gram
from xcca.routes.choice import choose_plan
from xcca.routes.columns import ColumnReader
from xcca.routes.job import Route
from xcca.routes.screening import PickedFeatures, Probe, standardized_grams, strongest_features
from xcca.routes.wide_route import WideRoute
from xcca.solvers import ElasticNet, Threshold

_FEWEST_CANDIDATES, _MOST_CANDIDATES = 50, 2000
# Tasks and their merges hold a read's candidates about so many times over, and so does solving.
_COPIES_IN_READ, _COPIES_IN_SOLUTION = 60, 4
_MOST_READS = 50


def screened_where_needed(method: SparseMethod, inputs: Inputs) -> SparseMethod:
    """The method with its widest sets screened, as many as it takes to stay within the memory limit."""
    widths = [labelled.n_features for labelled in inputs.sets]
    for index in sorted(range(len(widths)), key=lambda index: -widths[index]):
        if widths[index] > inputs.n_samples and method.can_screen(index) and not _fits_memory(method, inputs):
            method = replace(method, screened=[*method.screened, index])
    return method


def _fits_memory(method: SparseMethod, inputs: Inputs) -> bool:
    try:
        choose_plan(job_for(inputs, method.needs))
    except InputError:
        return False
    return True


def solve_screened(method: SparseMethod, route: Route, training: Training) -> Modes:
    # The route may have held a set after all.
    reduced = [index for index in method.screened if training.joint.sets[index].live is None]
    if not reduced:
        return method.solve(training)
    if not isinstance(route, WideRoute):
        raise InputError("Sparse weights need the features of a wide set. Give the data, and not a summary.")
    readers = {index: route.readers[index] for index in reduced}
    scaled_alike = [i for i, each in readers.items() if each.centring.standardize and each.factor is None]
    tables = training.joint.short_tables()
    grams = {index: tables[index] @ tables[index].T for index in scaled_alike}
    if others := {index: reader for index, reader in readers.items() if index not in grams}:
        grams |= standardized_grams(others)
    return method.solve_with(training, _Screening(method, readers, grams).next_mode)


@dataclass(frozen=True)
class _Screening:
    """The search for modes in which some sets are read for their candidates."""

    method: SparseMethod
    readers: Mapping[int, ColumnReader]
    # The Gram matrices of the standardized features, for the start.
    grams: Mapping[int, Array]

    def next_mode(self, progress: Progress) -> SparseMode | Collapse:
        alternation = self.method.alternation(progress)
        roots = {}
        for index, gram in self.grams.items():
            deflate = progress.sets[index].deflate_columns
            roots[index] = root_of_gram(deflate(deflate(gram).T), alternation.regressions[index].marginal)
        start = alternation.leading_scores(roots)
        targets = alternation.connections @ start
        # The start has no sign yet.
        probes = {i: replace(self._probe(progress, i, targets[i], 0), one_sided=False) for i in self.readers}
        picked = strongest_features(self.readers, probes)
        alternation = self._on_candidates(progress, picked)
        found, n_iter = alternation.run_from(start), 0
        for reads_left in reversed(range(_MOST_READS)):
            if isinstance(found, Collapse):
                return found
            n_iter += found.n_iter
            entering = self._entering(progress, alternation, found, picked)
            if not entering or not reads_left:
                found = replace(found, n_iter=n_iter, converged=found.converged and not entering)
                break
            scores = alternation.scores(found)
            picked |= {index: picked[index].joined(more) for index, more in entering.items()}
            alternation = self._on_candidates(progress, picked)
            found = alternation.iterate(scores)
        assert isinstance(found, SparseMode)
        return _on_components(progress, alternation.signed(found), picked)

    def _on_candidates(self, progress: Progress, picked: Mapping[int, PickedFeatures]) -> Alternation:
        n_bytes = _COPIES_IN_SOLUTION * sum(each.columns.nbytes for each in picked.values())
        require_memory(
            n_bytes, "The features that may get a weight", "Ask for fewer weights", on_workers=False
        )
        sets = list(progress.sets)
        for index, each in picked.items():
            sets[index] = sets[index].of_columns(each.columns)
        return self.method.alternation(replace(progress, sets=sets))

    def _entering(
        self,
        progress: Progress,
        alternation: Alternation,
        mode: SparseMode,
        picked: Mapping[int, PickedFeatures],
    ) -> dict[int, PickedFeatures]:
        """New candidates, for each set in which one pulls harder than any old one without weight."""
        probes, targets = {}, alternation.targets(mode)
        for index in picked:
            solver, residuals = self._solver(progress, index), targets[index]
            if isinstance(solver, ElasticNet):
                # A net with a count of weights is fitted to a target of unit length.
                residuals = residuals / (np.linalg.norm(residuals) if solver.max_nonzero else 1)
                weights = alternation.regressions[index].solve(residuals, mode.weights[index])
                residuals = residuals - alternation.sets[index].table @ weights
            probes[index] = self._probe(
                progress, index, residuals, int(np.count_nonzero(mode.weights[index]))
            )
        entering = {}
        for index, strongest in strongest_features(self.readers, probes).items():
            pulls, known = probes[index].pulls, picked[index]
            new = strongest.take(~np.isin(strongest.positions, known.positions))
            level = pulls(known.columns)[mode.weights[index] == 0].max(initial=0)
            if pulls(new.columns).max(initial=0) > level * (1 + 1e-9):
                entering[index] = new
        return entering

    def _probe(self, progress: Progress, index: int, residuals: Array, n_weights: int) -> Probe:
        solver, data = self._solver(progress, index), progress.sets[index]
        affordable = memory_limit() // (8 * data.n * _COPIES_IN_READ * len(self.readers))
        spare = max(_FEWEST_CANDIDATES, min(_MOST_CANDIDATES, affordable))
        count = spare + 2 * (solver.max_nonzero or n_weights)
        return Probe(data.probe_for(residuals), count, solver.max_nonzero is not None, solver.nonnegative)

    def _solver(self, progress: Progress, index: int) -> ElasticNet | Threshold:
        return self.method.solvers[index].of_mode(len(progress.modes) + 1)


def _on_components(progress: Progress, mode: SparseMode, picked: Mapping[int, PickedFeatures]) -> SparseMode:
    """The mode with weights on the components that give the same scores as those on the candidates."""
    weights, chosen = list(mode.weights), {}
    for index, each in picked.items():
        data, used = progress.sets[index], weights[index] != 0
        scores = each.columns @ weights[index]
        in_units = (weights[index] * each.scale)[used] / data.spread(scores)
        chosen[index] = ChosenWeights(each.positions[used], in_units)
        weights[index] = divide(divide(scores @ data.table, data.lengths), data.lengths)
    return replace(mode, weights=weights, chosen=chosen)
