"""The summaries of one merge, checked for like sets and options, and for different samples."""

import itertools
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xcca._errors import InputError, warn
from xcca._types import Array
from xcca.labels.options import show, show_some
from xcca.labels.sets import LabelledSet
from xcca.linalg.arrays import consecutive_slices, correlation_of, deviations_of
from xcca.summaries.contents import Contents, SetScaling, StoredInputs, source_name
from xcca.summaries.feature_order import feature_order
from xcca.summaries.group_moments import GroupMoments
from xcca.summaries.opening import is_stored_summary, opened


@dataclass(frozen=True)
class Summand:
    """A summary to be merged. `orders` holds, by set, where it has each feature of the first summary."""

    # What messages call it, and the name of the fold that it may become.
    name: str
    fold_name: str
    inputs: StoredInputs
    moments: GroupMoments
    orders: Mapping[str, Array]
    # The scalar coordinates, which may name a site or a run.
    scalars: Mapping[Hashable, str]

    @property
    def contents(self) -> Contents:
        return self.inputs.contents

    @property
    def features(self) -> Array:
        """The columns of the first summary's features."""
        return np.concatenate([self.columns(name) for name in self.orders])

    def columns(self, name: str) -> Array:
        places = consecutive_slices(labelled.n_features for labelled in self.inputs.sets)
        return places[self.inputs.names.index(name)].start + self.orders[name]

    def labelled(self, name: str) -> LabelledSet:
        return self.inputs.sets[self.inputs.names.index(name)]

    def is_repeated(self, name: str) -> bool:
        return self.inputs.repeated[self.inputs.names.index(name)]

    def means_and_deviations(self, name: str) -> Array:
        total = self.moments.total
        deviations = deviations_of(total.comoment) / np.sqrt(total.n)
        return np.array([total.column_mean, deviations])[:, self.columns(name)]

    def scaling(self, name: str) -> SetScaling:
        own, order = self.contents.scalings[self.inputs.names.index(name)], self.orders[name]
        return SetScaling(own.standardized, own.factors(len(order))[order])


def checked_parts(summaries: Iterable[xr.Dataset] | Mapping[str, xr.Dataset]) -> list[Summand]:
    if isinstance(summaries, xr.Dataset | str) or not isinstance(summaries, Iterable):
        raise InputError(
            f"summaries is a {type(summaries).__name__}. Give a list, as in merge_summaries([first, second])."
        )
    parts: list[Summand] = []
    for key, summary in summaries.items() if isinstance(summaries, Mapping) else enumerate(summaries, 1):
        name = show(key)
        if not is_stored_summary(summary):
            raise InputError(
                f"Item {name} of summaries is a {type(summary).__name__} that is not a summary. Give what "
                "xcca.summarize returned, or xcca.load of it."
            )
        inputs = opened(summary)
        if not isinstance(moments := inputs.contents.body, GroupMoments):
            raise InputError(
                f"Summary {name} is wide: its components belong to its own samples, so only tall summaries "
                "merge. Summarize all samples together, or each part without n_pcs."
            )
        if not inputs.contents.has_means:
            raise InputError(
                f"Summary {name} has no means, and pooled covariances depend on how the means differ. Give "
                "mean= to from_covariance."
            )
        model, which = (parts[0].inputs, f"summaries {parts[0].name} and {name}") if parts else (inputs, "")
        if set(inputs.names) != set(model.names):
            raise InputError(
                f"The sets differ between {which}: {show_some(model.names)}, and {show_some(inputs.names)}. "
                "Summarize the same sets under the same names."
            )
        orders = {
            own.name: feature_order(own, inputs.sets[inputs.names.index(own.name)], which)
            for own in model.sets
        }
        fold_name = str(key) if isinstance(summaries, Mapping) else source_name(inputs.contents.checksums)
        scalars = {key: str(coord.values) for key, coord in summary.coords.items() if not coord.ndim}
        parts.append(Summand(name, fold_name, inputs, moments, orders, scalars))
    if not parts:
        raise InputError("summaries is empty. Give a list of summaries.")
    _refuse_repeats(parts)
    for part in parts:
        _require_like_options(parts[0], part)
    _warn_of_shared_times(parts)
    return parts


def _refuse_repeats(parts: Sequence[Summand]) -> None:
    for first, second in itertools.combinations(parts, 2):
        alike = np.isclose(first.contents.checksums[:, None], second.contents.checksums, rtol=1e-10, atol=0)
        if alike.all(axis=-1).any():
            raise InputError(
                f"Summaries {first.name} and {second.name} hold the same samples, which would count twice. "
                "Give each summary once, and none that is already part of a merged one."
            )
        for name in (name for name in first.orders if first.is_repeated(name) or second.is_repeated(name)):
            own, other = first.means_and_deviations(name), second.means_and_deviations(name)
            if np.allclose(own, other, rtol=1e-10, atol=1e-10 * own[1], equal_nan=True):
                raise InputError(
                    f"Summaries {first.name} and {second.name} are ensembles with the same values of {name}, "
                    "which would count as independent. Summarize all members together, and split the data "
                    "by time."
                )


def _warn_of_shared_times(parts: Sequence[Summand]) -> None:
    for first, second in itertools.combinations(parts, 2):
        for own, other in itertools.product(first.contents.spans, second.contents.spans):
            if own == other and (name := _same_set(first, second)):
                warn(
                    f"Summaries {first.name} and {second.name} hold the same {name} for {own.text}, so their "
                    "samples are not independent: held-out scores will be too high and p-values too small. "
                    "Summarize the members or sites together, along a dimension of their own."
                )
                return
            if own.overlaps_in_part(other) and first.scalars == second.scalars:
                warn(
                    f"Summaries {first.name} ({own.text}) and {second.name} ({other.text}) share some times, "
                    "which count twice. Summarize periods that do not overlap. If they are of different "
                    "sites or runs, say so with a scalar coordinate, as in summary.assign_coords(site='A')."
                )
                return


def _same_set(first: Summand, second: Summand) -> str | None:
    """A set whose means and co-moments agree, but for rounding of the data."""
    for name in first.orders:
        own, other = first.means_and_deviations(name), second.means_and_deviations(name)
        blocks = [part.moments.total.comoment[np.ix_(*[part.columns(name)] * 2)] for part in (first, second)]
        # One standardized feature has the same moments wherever it was measured.
        is_telling = own.shape[1] > 1 or abs(own[0, 0]) > 1e-6 * own[1, 0]
        if (
            is_telling
            and np.allclose(own, other, rtol=0, atol=1e-6 * own[1], equal_nan=True)
            and np.allclose(
                correlation_of(blocks[0]), correlation_of(blocks[1]), rtol=0, atol=1e-6, equal_nan=True
            )
        ):
            return name
    return None


def _require_like_options(first: Summand, part: Summand) -> None:
    which = f"summaries {first.name} and {part.name}"
    for name, order in part.orders.items():
        if not part.scaling(name).same_as(first.scaling(name), len(order)):
            raise InputError(
                f"standardize or feature_weights of {name} differ between {which}. Summarize without them, "
                "and give them to the fit."
            )
    if _pairing(first) != _pairing(part):
        shown = [
            f"align={p.inputs.options.align!r} with lag={show(p.inputs.options.lag)}" for p in (first, part)
        ]
        raise InputError(
            f"The samples were paired differently in {which}: {' and '.join(shown)}. Summarize with the same "
            "align and lag, on the same time step."
        )


def _pairing(part: Summand) -> tuple[str | None, dict[str, tuple[float, str]]]:
    if (timing := part.inputs.timing) is None:
        return None, {}
    lags = {name: timing.lag(next(iter(part.orders)), name) for name in part.orders}
    return timing.period, {
        name: (float(f"{lag * timing.step.size:.9g}"), timing.step.unit) for name, lag in lags.items() if lag
    }
