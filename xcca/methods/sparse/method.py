"""Sparse and multi-set CCA as a method: one mode after another, each from several starts."""

import math
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from xcca._errors import InputError
from xcca._timings import sparse_start_seconds
from xcca._types import Array
from xcca.labels.options import show, show_some
from xcca.linalg.arrays import divide
from xcca.linalg.basis import Basis
from xcca.methods.guards import check_ranks, modes_to_keep
from xcca.methods.method import Findings, Method, Modes, Training
from xcca.methods.ridge.modes import as_count
from xcca.methods.sparse.alternating import Alternation, ChosenWeights, Collapse, SparseMode, given_mode
from xcca.methods.sparse.deflation import Deflated, undeflated
from xcca.methods.sparse.set_solvers import SetSolver, ignored_warnings
from xcca.summary.joint import Joint, holds_samples
from xcca.summary.needs import Needs
from xcca.summary.resampling import Runner

REMEDY = "Give a solver with a penalty, such as xcca.solvers.Ridge(0.1) or ElasticNet(max_nonzero=10)."
# Sweeps over smaller tables are mostly Python, which threads would only slow down.
_THREADED_VALUES = 200_000
_SPARE_STARTS = 9
SWEEPS_OF_EACH_START, _SWEEPS_OF_LONE_START = 50, 500


@dataclass(frozen=True, kw_only=True)
class DeflatedModes(Modes):
    """Modes with their additional correlations (set, set, mode), and the centres that they count from."""

    correlations: Array
    # Each set's given centre, or None for its mean; and its means less that centre, for the joint's columns.
    centres: Sequence[Array | None]
    offsets: Sequence[Array]
    # For each mode, the weights of the sets that were screened.
    chosen: Sequence[Mapping[int, ChosenWeights]]


@dataclass(frozen=True)
class Progress:
    """A fit between two modes: the modes so far, and the sets deflated by them."""

    joint: Joint
    centres: Sequence[Array | None]
    offsets: Sequence[Array]
    sets: Sequence[Deflated]
    modes: Sequence[SparseMode] = ()

    def after(self, mode: SparseMode) -> "Progress":
        pairs = zip(self.sets, mode.weights, strict=True)
        mode = replace(mode, weights=[each / (data.spread(data.table @ each) or 1) for data, each in pairs])
        sets = [data.after(each) for data, each in zip(self.sets, mode.weights, strict=True)]
        return replace(self, sets=sets, modes=[*self.modes, mode])

    def finished(self, shared: dict[str, Array], warnings: Sequence[str]) -> DeflatedModes:
        scales = [scale[:, None] for scale in self.joint.scales]
        by_set = zip(*(mode.weights for mode in self.modes), strict=True)
        weights = [np.column_stack(each) * scale for each, scale in zip(by_set, scales, strict=True)]
        # The weights of what deflation removes, and then its patterns.
        deflations = {
            index: np.hstack([data.directions * scale, divide(data.directions, scale)])
            for index, (data, scale) in enumerate(zip(self.sets, scales, strict=True))
        }
        correlations = np.stack([mode.correlations for mode in self.modes], axis=-1).clip(-1, 1)
        correlations[np.diag_indices(len(weights))] = 1
        counts = {
            index: {"cardinality": np.count_nonzero(each, axis=0)} for index, each in enumerate(weights)
        }
        return DeflatedModes(
            np.array([mode.total for mode in self.modes]),
            weights,
            Findings(shared, counts, warnings=warnings),
            deflations,
            signed=True,
            correlations=correlations,
            centres=self.centres,
            offsets=self.offsets,
            chosen=[mode.chosen for mode in self.modes],
        )


@dataclass(frozen=True)
class GivenModes(Method):
    """The method that only deflates by the caller's `weights`, if any. It also starts every sparse fit."""

    # For each set, on all its features and in the input's units. A centre of None is the mean.
    centres: Sequence[Array | None]
    weights: Sequence[Array] | None
    # The argument that held the weights.
    argument: str
    # The weight of each pair of sets in the sum of correlations, with zeros on the diagonal.
    connections: Array

    @property
    def needs(self) -> Needs:
        every = range(len(self.centres))
        return Needs(features=every, exact=every, n_modes=self.weights[0].shape[1] if self.weights else None)

    def solve(self, training: Training) -> Modes:
        return self.start(training.joint).finished({}, [])

    def start(self, joint: Joint, decomposed: Container[int] = ()) -> Progress:
        offsets = [_offset(joint, index, centre) for index, centre in enumerate(self.centres)]
        progress = Progress(joint, self.centres, offsets, undeflated(joint, offsets, decomposed))
        working = [self._working(progress, index, each) for index, each in enumerate(self.weights or ())]
        for columns in zip(*(each.T for each in working), strict=True):
            progress = progress.after(given_mode(progress.sets, columns, self.connections))
        return progress

    def _working(self, progress: Progress, index: int, weights: Array) -> Array:
        columns, data = progress.joint.sets[index], progress.sets[index]
        live = weights[columns.live]
        if not np.isfinite(live).all():
            raise InputError(
                f"{self.argument} holds NaN or infinity for features of {columns.name} that vary. Give each "
                "of them a finite weight, as with fillna(0)."
            )
        working = divide(live, columns.scale[:, None])
        for number, scores in enumerate((data.table @ working).T, 1):
            if data.spread(scores) == 0:
                raise InputError(
                    f"{self.argument} gives {columns.name} constant scores in mode {number}. Leave that mode "
                    "out, or give weight to a feature that varies."
                )
        return working


def _offset(joint: Joint, index: int, centre: Array | None) -> Array:
    columns = joint.sets[index]
    if centre is None:
        return np.zeros(len(columns.scale))
    if not np.isfinite(centre[columns.live]).all():
        raise InputError(
            f"center holds NaN or infinity for features of {columns.name} that vary. Give finite values."
        )
    return joint.mean[joint.places[index]] - centre[columns.live]


@dataclass(frozen=True)
class Sweeps:
    """The settings of the search for each mode, and of when to stop adding modes."""

    # None stands for the first start alone, and for random ones only if that collapses.
    n_restarts: int | None
    max_iter: int | None
    tol: float
    correlation_tol: float | None
    seed: int

    @property
    def has_one_start(self) -> bool:
        return self.n_restarts in (None, 1)

    @property
    def limit(self) -> int:
        return self.max_iter or (_SWEEPS_OF_LONE_START if self.n_restarts is None else SWEEPS_OF_EACH_START)


@dataclass(frozen=True)
class SparseMethod(Method):
    """Alternating regressions with a solver for each set, for `n_modes` modes with the `given` ones."""

    given: GivenModes
    solvers: Sequence[SetSolver]
    sweeps: Sweeps
    n_modes: int | None
    # Sets that are too large to hold. With any, only `solve_screened` can solve.
    screened: Sequence[int] = ()

    @property
    def ignored_warnings(self) -> Sequence[str]:
        return ignored_warnings(self.solvers)

    @property
    def needs(self) -> Needs:
        solvers = list(enumerate(self.solvers))
        linear = [index for index, solver in solvers if solver.is_linear and self._can_reduce(index)]
        return Needs(
            features=[index for index, _ in solvers if index not in (*linear, *self.screened)],
            exact=[index for index, solver in solvers if solver.is_unpenalized and solver.n_pcs is None],
            n_pcs={index: count for index in linear if (count := as_count(self.solvers[index].n_pcs))},
            n_modes=self.n_modes,
            rows="if at hand" if any(solver.is_custom for solver in self.solvers) else False,
        )

    def can_screen(self, index: int) -> bool:
        custom = any(solver.is_custom for solver in self.solvers)
        return (
            self.solvers[index].is_sparse
            and not custom
            and self.sweeps.has_one_start
            and self._can_reduce(index)
        )

    def _can_reduce(self, index: int) -> bool:
        """Whether nothing but its solver ties a set to its features, as centres and random weights do."""
        if self.given.weights is not None or self.given.centres[index] is not None:
            return False
        # The sign rule is left to the route, which applies it to all modes or to none.
        if index == 0 and any(solver.nonnegative is None for solver in self.solvers):
            return False
        return self.sweeps.has_one_start or self.solvers[index].n_pcs is not None

    def solve(self, training: Training) -> Modes:
        return self.solve_with(training, partial(self._next_mode, training.runner))

    def solve_with(self, training: Training, next_mode: Callable[[Progress], SparseMode | Collapse]) -> Modes:
        joint, solvers = training.joint, list(enumerate(self.solvers))
        kept = {i: joint.basis(i).count(each.n_pcs) for i, each in solvers if each.is_unpenalized}
        warnings = check_ranks(joint, kept, REMEDY)
        progress = self.start(joint)
        ranks = [data.basis.rank if data.basis else int(data.lengths.any()) for data in progress.sets]
        most = min(self.n_modes or math.inf, *ranks)
        while len(progress.modes) < most:
            found = next_mode(progress)
            if self._is_too_weak(found, progress.modes):
                break
            if isinstance(found, Collapse):
                raise self._collapse_error(found, len(progress.modes) + 1)
            extended = progress.after(found)
            if all(
                new.n_removed == old.n_removed for new, old in zip(extended.sets, progress.sets, strict=True)
            ):
                # Every set's scores repeat earlier ones, and so would all further modes.
                most = len(progress.modes)
            else:
                progress, warnings = extended, warnings + self._custom_warnings(progress, found)
        else:
            warnings += modes_to_keep(self.n_modes, len(progress.modes))[1]
        if not progress.modes:
            raise InputError(f"A set does not vary among these {joint.n} samples. Use more of them.")
        shared = {
            name: np.array([getattr(mode, name) for mode in progress.modes])
            for name in ("converged", "n_iter")
        }
        modes = progress.finished(shared, warnings + self._unconverged_warnings(progress.modes))
        by_set = {
            index: {
                **modes.findings.by_set[index],
                **({} if solver.n_pcs is None else {"n_pcs": ranks[index]}),
            }
            for index, solver in solvers
        }
        signed = joint.sets[0].live is not None or any(solver.nonnegative for solver in self.solvers)
        return replace(modes, findings=replace(modes.findings, by_set=by_set), signed=signed)

    def start(self, joint: Joint) -> Progress:
        # Ranks limit the number of modes, but any set that varies has one.
        solvers = list(enumerate(self.solvers))
        progress = self.given.start(
            joint, [i for i, each in solvers if self.n_modes != 1 or each.needs_basis]
        )
        return replace(progress, sets=[_within(progress.sets[i], each.n_pcs) for i, each in solvers])

    def alternation(self, progress: Progress) -> Alternation:
        """The search for the next mode."""
        number, sweeps = len(progress.modes) + 1, self.sweeps
        regressions = [
            solver.regression(number, data, columns, sweeps.seed)
            for solver, data, columns in zip(self.solvers, progress.sets, progress.joint.sets, strict=True)
        ]
        seed = (sweeps.seed, number)
        return Alternation(progress.sets, regressions, self.given.connections, sweeps.limit, sweeps.tol, seed)

    def _next_mode(self, runner: Runner, progress: Progress) -> SparseMode | Collapse:
        alternation = self.alternation(progress)
        if self.sweeps.n_restarts is None or alternation.has_one_optimum:
            # Random starts would win by overfitting, wherever features are many.
            best = alternation.run(0)
            if isinstance(best, Collapse):
                best = _best_start(alternation, range(1, 1 + _SPARE_STARTS), runner)
        else:
            best = _best_start(alternation, range(self.sweeps.n_restarts), runner)
        return best if isinstance(best, Collapse) else alternation.signed(best)

    def _custom_warnings(self, progress: Progress, mode: SparseMode) -> list[str]:
        """A warning for each of the caller's solvers that stopped early in the next mode, or lacks rows."""
        if not any(solver.is_custom for solver in self.solvers):
            return []
        number, alternation = len(progress.modes) + 1, self.alternation(progress)
        starts = [
            f"In mode {number} the solver of {solver.name}, {show(solver.of_mode(number))},"
            for solver in self.solvers
        ]
        warnings = [
            f"{starts[index]} stopped at its own max_iter, so its weights are rough. Raise that or its "
            "penalty, or use xcca.solvers.ElasticNet."
            for index in alternation.unfinished(mode)
        ]
        if not holds_samples(progress.joint):
            pairs = enumerate(zip(alternation.regressions, alternation.targets(mode), strict=True))
            warnings += [
                f"{starts[index]} depends on single rows or on their number, but it saw only a short table "
                "with the samples' cross-products, so its weights are not those of the samples. Give the "
                "data in memory, and missing='mean' if it has gaps."
                for index, (regression, target) in pairs
                if regression.needs_samples and regression.needs_samples(target)
            ]
        return warnings

    def _is_too_weak(self, found: SparseMode | Collapse, earlier: Sequence[SparseMode]) -> bool:
        if not earlier or self.sweeps.correlation_tol is None:
            return False
        return isinstance(found, Collapse) or found.total < self.sweeps.correlation_tol * earlier[0].total

    def _collapse_error(self, collapse: Collapse, number: int) -> InputError:
        solver = self.solvers[collapse.culprit]
        fewer = f", or stop at n_modes={number - 1} or by correlation_tol" if number > 1 else ""
        return InputError(
            f"The weights of {solver.name} collapsed to zero in mode {number}, from every start. "
            f"In its solver, {solver.remedy(number)}{fewer}."
        )

    def _unconverged_warnings(self, modes: Sequence[SparseMode]) -> list[str]:
        numbers = [number for number, mode in enumerate(modes, 1) if not mode.converged]
        if not numbers:
            return []
        return [
            f"Mode{'s' * (len(numbers) > 1)} {show_some(numbers, 10)} did not converge to "
            f"tol={self.sweeps.tol:g} within max_iter={self.sweeps.limit} sweeps. Raise max_iter or tol."
        ]


def _within(data: Deflated, n_pcs: float | None) -> Deflated:
    if n_pcs is None or data.basis is None:
        return data
    count = data.basis.count(n_pcs)
    return replace(data, basis=Basis(data.basis.deviations[:count], data.basis.whitener[:, :count]))


def _best_start(alternation: Alternation, starts: range, runner: Runner) -> SparseMode | Collapse:
    n_values = sum(data.table.size for data in alternation.sets)
    batches = runner.map(
        partial(_run_starts, alternation, starts),
        len(starts),
        "Restarting",
        len(starts) * sparse_start_seconds(n_values),
        holds_gil=n_values <= _THREADED_VALUES,
    )
    return alternation.best([outcome for batch in batches for outcome in batch])


def _run_starts(alternation: Alternation, starts: range, batch: range) -> list[SparseMode | Collapse]:
    return [alternation.run(starts[position]) for position in batch]
