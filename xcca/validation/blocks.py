"""What `permutation_test` and `bootstrap` share."""

from dataclasses import replace
from numbers import Number
from typing import Any

import numpy as np

from xcca._errors import InputError, warn
from xcca._timings import LONG_SECONDS
from xcca.labels.inputs import Inputs
from xcca.labels.options import scalar, show, whole_number
from xcca.methods.ridge.method import RidgeMethod
from xcca.methods.ridge.modes import Penalty
from xcca.routes.job import Route
from xcca.summary.draws import Blocks, GroupedSamples, OrderedSamples
from xcca.summary.joint import Joint


def checked_blocks(inputs: Inputs, blocks: Any) -> Blocks:
    blocks, n = scalar(blocks), inputs.n_samples
    if blocks is None:
        return OrderedSamples(n)
    if isinstance(blocks, Number):
        if whole_number("blocks", blocks) > n // 2:
            raise InputError(
                f"blocks={show(blocks)} does not leave two whole runs of the {n} samples. "
                f"Give a shorter run length, best {max(1, n // 10)} or less."
            )
        return OrderedSamples(n, whole_number("blocks", blocks))
    try:
        return GroupedSamples(inputs.sample_codes("blocks", blocks))
    except InputError as error:
        raise InputError(f"{error} blocks may also be a run length.") from None


def blocks_that_count(blocks: Blocks, route: Route) -> Blocks:
    """The blocks without the samples that were left out."""
    return blocks.take(np.delete(np.arange(route.job.n), route.summary.left_out))


def fixed_penalties(method: RidgeMethod, joint: Joint) -> list[Penalty]:
    """The penalties, with a fraction of variance turned into the fit's count of components."""
    return [
        penalty if penalty.n_pcs is None else replace(penalty, n_pcs=joint.basis(index).count(penalty.n_pcs))
        for index, penalty in enumerate(method.penalties)
    ]


def most_modes(method: RidgeMethod, inputs: Inputs) -> int:
    """How many modes the result can have, as far as shapes tell."""
    widths = (labelled.n_features for labelled in inputs.sets)
    return method.n_modes or min(inputs.n_samples - 1, *widths, *method.needs.n_pcs.values())


def warn_if_all_modes_are_slow(method: RidgeMethod, n_modes: int, seconds: float) -> None:
    if method.n_modes is None and n_modes > 10 and seconds > LONG_SECONDS:
        warn(
            f"Resampling all {n_modes} modes may take some {seconds / 60:.0f} minutes of processor time. "
            f"Give n_modes: the leading modes come out the same, and far sooner."
        )
