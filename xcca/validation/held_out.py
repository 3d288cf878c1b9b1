"""From the fits of the folds to the variables that `cross_validate` adds to a result."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import dask.array as da
import numpy as np

from xcca._errors import InputError, warn
from xcca._types import Array
from xcca.engine.constants import constant
from xcca.linalg.arrays import spread_rows
from xcca.methods.pipeline import Fit
from xcca.results.build import Draft
from xcca.results.variables import PER_SET
from xcca.routes.job import Route
from xcca.routes.tall import TallRoute
from xcca.routes.wide_route import WideRoute
from xcca.summary.preprocessing import working_scale
from xcca.summary.resampling import pooled_correlation
from xcca.summary.samples import MomentSamples, RowSamples
from xcca.validation.fold_fits import FoldFit, FoldFitter, FoldModel, TestedRows, averaged
from xcca.validation.skill import ErrorSums
from xcca.validation.tall_hindcasts import TallHindcasts, map_rows, read_errors, testing_folds
from xcca.validation.wide_hindcasts import WideHindcasts, feature_predictions, read_feature_errors


def add_fold_outcomes(draft: Draft, fits: Sequence[FoldFit], n_folds: int) -> None:
    """The held-out correlations, and what each fold chose. A fold whose samples are all missing has NaN."""
    by_fold = partial(spread_rows, positions=np.array([fit.fold for fit in fits]), length=n_folds)
    products = np.array([fit.products for fit in fits])
    pair: Any = ... if draft.many else (0, 1)
    draft.shared["held_out_correlation"] = _correlations(np.nansum(products, axis=0))[pair]
    draft.shared["fold_correlation"] = by_fold(np.array([_correlations(each)[pair] for each in products]))
    draft.shared["fold_n_modes"] = by_fold(np.array([fit.n_modes for fit in fits]), fill=0).astype(int)
    draft.attrs["n_folds"] = n_folds
    options = [key.removeprefix("fold_") for key in PER_SET if key.startswith("fold_")]
    for name, variables in draft.by_set.items():
        for option in options:
            if any(f"{name}_{option}" in fit.choices for fit in fits):
                chosen = [fit.choices.get(f"{name}_{option}", np.nan) for fit in fits]
                variables[f"fold_{option}"] = by_fold(np.array(chosen))


def _correlations(products: Array) -> Array:
    squares = np.einsum("ssk->sk", products)
    return pooled_correlation(np.array(np.broadcast_arrays(products, squares[:, None], squares)))


@dataclass(frozen=True)
class HeldOut:
    """The held-out values of samples and features, which may need the way back to the data."""

    fit: Fit
    # The route whose summary was cut into folds.
    route: Route
    fitter: FoldFitter
    fits: Sequence[FoldFit]

    def add_scores(self) -> None:
        draft, job, left_out = self.fit.draft, self.route.job, self.route.summary.left_out
        if not (self.fitter.has_rows or self.route.has_data):
            return
        count = self.fitter.weights[0].shape[1]
        for index, name in enumerate(draft.inputs.names):
            if self.fitter.has_rows:
                scores = self._on_samples(
                    [(rows.positions, rows.scores[index]) for rows in self._rows], count
                )
            else:
                scores = map_rows(partial(self._tall.scores, index), job, index, left_out, count)
            draft.by_set[name]["held_out_scores"] = scores
        chunks = scores.chunks[0] if isinstance(scores, da.Array) else None
        draft.shared["held_out_fold"] = testing_folds(self.fitter.folds.folds, left_out, chunks)

    def add_skill(self, sums: ErrorSums) -> None:
        """`sums` are those that the summary gave, for the columns of y."""
        route, draft, y = self.route, self.fit.draft, self.fit.description.features[1]
        if 1 in route.summary.scalings:
            if self._moments_hide_gaps:
                if not isinstance(route, TallRoute) or not route.has_data:
                    warn(
                        "y has gaps, and a summary cannot tell its errors over the samples that hold each "
                        "feature. So the result has no skill. Give the data, or summarize a y without gaps."
                    )
                    return
                tiles = (route.reader.sources, route.job.runs, route.summary.left_out)
                sums = read_errors(self._tall, self.fitter.y_mean, *tiles)
            sums = ErrorSums(
                **{key: route.summary.scalings[1].on_all(each) for key, each in vars(sums).items()}
            )
        elif isinstance(route, WideRoute) and route.has_data:
            sums = read_feature_errors(self._wide, route.readers[1])
        else:
            draft.shared["skill"] = sums.total_skill(np.ones(1))
            return
        inputs, is_constant = draft.inputs, y.std == 0
        draft.shared["skill"] = sums.total_skill(
            working_scale(y.std, inputs.standardized[1], inputs.factors[1])
        )
        draft.by_set["y"] |= {
            name: np.where(is_constant, 0 if name == "error_std" else np.nan, values)
            for name, values in sums.by_feature().items()
        }

    def add_predictions(self) -> None:
        route, mean = self.route, self.fit.description.features[1].mean
        scaling = route.summary.scalings.get(1)
        lazy = route.has_data and any(source.is_lazy for source in route.job.sources)
        if scaling is not None and self.fitter.has_rows:
            pieces = []
            for rows in self._rows:
                pieces.append((rows.positions, np.tile(mean, (len(rows.positions), 1))))
                pieces[-1][1][:, scaling.live] = rows.predictions
            predictions: Any = self._on_samples(pieces, len(mean))
            predictions = constant(predictions, "auto") if lazy else predictions
        elif not route.has_data:
            raise InputError("keep_predictions=True needs the data. Give that, and not its summary.")
        elif isinstance(route, WideRoute):
            predictions = feature_predictions(self._wide, route.readers[1], route.job.sets[1], lazy=lazy)
        else:
            kernel = partial(self._tall.predictions, mean)
            predictions = map_rows(kernel, route.job, 0, route.summary.left_out, len(mean))
        self.fit.draft.by_set["y"]["held_out"] = predictions

    def _on_samples(self, pieces: Sequence[tuple[Array, Array]], width: int) -> Array:
        n = self.route.job.n
        counted = np.delete(np.arange(n), self.route.summary.left_out)
        return averaged(((counted[positions], rows) for positions, rows in pieces), n, width)

    @property
    def _moments_hide_gaps(self) -> bool:
        summary = self.route.summary
        if isinstance(summary.samples, MomentSamples):
            return bool((summary.samples.gappy >= summary.samples.places[1].start).any())
        # A factor of the filled rows no longer tells where the gaps were.
        return not self.fitter.has_rows and summary.gaps == "mean"

    @property
    def _rows(self) -> list[TestedRows]:
        return [fit.held_out for fit in self.fits if isinstance(fit.held_out, TestedRows)]

    @cached_property
    def _tall(self) -> TallHindcasts:
        models = {fit.fold: fit.held_out for fit in self.fits if isinstance(fit.held_out, FoldModel)}
        summary = self.route.summary
        live = [summary.scalings[index].live for index in range(len(summary.joint.sets))]
        return TallHindcasts(models, self.fitter.folds.folds.tested, summary.confounds, live)

    @cached_property
    def _wide(self) -> WideHindcasts:
        samples = self.fitter.folds.samples
        assert isinstance(samples, RowSamples)
        factors = {fit.fold: fit.held_out.factors for fit in self.fits}
        hindcasts = WideHindcasts(self.fitter.folds.folds, samples.groups, samples.rows.design, factors)
        return hindcasts.with_operators(samples.sets[1].n_live)
