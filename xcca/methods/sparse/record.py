"""The modes of a fit so far, the sets deflated by them, and the result that they make."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xcca._errors import InputError
from xcca._types import Array
from xcca.labels.inputs import Inputs
from xcca.linalg.arrays import divide
from xcca.methods.pipeline import draft_of, job_for
from xcca.methods.sparse.alternating import Mode, given_mode
from xcca.methods.sparse.deflation import Deflated, undeflated
from xcca.results.build import Draft
from xcca.routes.describe import Description, describe
from xcca.routes.job import Job, Summary
from xcca.summary.loadings import ScoreSpread
from xcca.summary.samples import RawRows


def holding_job(inputs: Inputs, n_modes: int | None) -> Job:
    """Weights are chosen feature by feature, so no set may be turned into components."""
    return job_for(inputs, held=range(len(inputs.sets)), n_modes=n_modes)


@dataclass(frozen=True)
class Deflating:
    """`offsets` are each set's means less its `centres`, for the columns of `summary.joint`."""

    inputs: Inputs
    summary: Summary
    centres: Sequence[Array | None]
    offsets: Sequence[Array]
    sets: Sequence[Deflated]
    modes: Sequence[Mode] = ()

    @classmethod
    def start(
        cls, inputs: Inputs, summary: Summary, centres: Sequence[Array | None], *, wants_rows: bool = False
    ) -> "Deflating":
        offsets = [_offset(summary, index, centre) for index, centre in enumerate(centres)]
        sets = undeflated(summary.joint, offsets, _sample_rows(summary, wants_rows))
        return cls(inputs, summary, centres, offsets, sets)

    def after(self, mode: Mode) -> "Deflating":
        pairs = list(zip(self.sets, mode.weights, strict=True))
        mode = replace(mode, weights=[own / (data.spread(data.table @ own) or 1) for data, own in pairs])
        sets = [data.after(own) for data, own in zip(self.sets, mode.weights, strict=True)]
        return replace(self, sets=sets, modes=[*self.modes, mode])

    def after_given(self, argument: str, weights: Sequence[Array]) -> "Deflating":
        """Add the modes that these weights make. They are in the input's units, for all features."""
        working = [self._working(argument, index, own) for index, own in enumerate(weights)]
        for column in range(working[0].shape[1]):
            self = self.after(given_mode(self.sets, [own[:, column] for own in working]))
        return self

    def draft(self, *, many: bool) -> Draft:
        scales = [scale[:, None] for scale in self.summary.joint.scales]
        by_set = zip(*(mode.weights for mode in self.modes), strict=True)
        weights = [np.column_stack(own) * scale for own, scale in zip(by_set, scales, strict=True)]
        further = {
            index: np.hstack([data.directions * scale, divide(data.directions, scale)])
            for index, (data, scale) in enumerate(zip(self.sets, scales, strict=True))
        }
        description = describe(self.summary, weights, further=further, may_flip=False)
        if any(centre is not None for centre in self.centres):
            description = self._about_centres(description, weights)
        draft = draft_of(self.inputs, description, many=many)
        correlations = np.stack([mode.correlations for mode in self.modes], axis=-1).clip(-1, 1)
        correlations[np.diag_indices(len(weights))] = 1
        draft.shared = {"correlation": correlations if many else correlations[0, 1], **draft.shared}
        for name, own, features in zip(self.inputs.names, weights, description.features, strict=True):
            removing, removed = np.split(features.further, 2, axis=1)
            draft.by_set[name]["cardinality"] = np.count_nonzero(own, axis=0)
            draft.by_set[name] |= {"deflation_weights": removing, "deflation_patterns": removed}
        return draft

    def _working(self, argument: str, index: int, weights: Array) -> Array:
        name, data = self.inputs.names[index], self.sets[index]
        live = weights[self.summary.live(index)]
        if not np.isfinite(live).all():
            raise InputError(
                f"{argument} holds NaN or infinity for features of {name} that vary. Give each of them "
                f"a finite weight, as with fillna(0)."
            )
        working = divide(live, self.summary.joint.scales[index][:, None])
        for number, scores in enumerate((data.table @ working).T, 1):
            if data.spread(scores) == 0:
                raise InputError(
                    f"{argument} gives {name} constant scores in mode {number}. Leave that mode out, or "
                    f"give weight to a feature that varies."
                )
        return working

    def _about_centres(self, description: Description, weights: Sequence[Array]) -> Description:
        """Count means, scores and patterns from the centres, so that applying the result does too."""
        joint = self.summary.filled
        shifts = [offset @ own for offset, own in zip(self.offsets, weights, strict=True)]
        excess = joint.n / (joint.n - 1)
        spreads = [
            ScoreSpread.of(joint.between_scores(index, own, index, own) + excess * np.outer(shift, shift))
            for index, (own, shift) in enumerate(zip(weights, shifts, strict=True))
        ]
        scores: list[Any] = []
        for index, (features, centre) in enumerate(zip(description.features, self.centres, strict=True)):
            live = self.summary.live(index)
            if centre is not None:
                features.mean[live] = centre[live]
            for other, (spread, shift) in enumerate(zip(spreads, shifts, strict=True)):
                centred = joint.with_scores(index, other, weights[other])
                products = centred + excess * np.outer(self.offsets[index], shift)
                features.patterns[other][live] = spread.patterns(products)
            if description.facts.route == "tall":
                scores.append(self.summary.scores(index, weights[index], features))
            else:
                scores.append(description.scores[index] + shifts[index])
        return replace(description, scores=scores)


def _offset(summary: Summary, index: int, centre: Array | None) -> Array:
    live = summary.live(index)
    if centre is None:
        return np.zeros(len(live))
    if not np.isfinite(centre[live]).all():
        name = summary.job.sets[index].name
        raise InputError(
            f"center holds NaN or infinity for features of {name} that vary. Give finite values."
        )
    return summary.mean(index) - centre[live]


def _sample_rows(summary: Summary, wanted: bool) -> Sequence[Array] | None:
    """The centred samples, where the summary holds them already, or they are `wanted` and at hand."""
    if summary.facts.route != "tall":
        return summary.joint.short_tables()
    # No table of samples has the pairwise covariances.
    if not wanted or summary.facts.gaps == "pairwise" or any(s.is_lazy for s in summary.job.sources):
        return None
    rows = summary.rows()
    assert isinstance(rows, RawRows)
    residuals = rows.residuals()
    return [residuals[:, place] for place in rows.recipe.places]
