"""From the arguments `blocks` and `permutations` to the samples that are permuted or drawn together."""

from dataclasses import dataclass
from numbers import Number
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from xcca._errors import InputError
from xcca._types import Array
from xcca.labels.argument_types import SampleLabels
from xcca.labels.inputs import Inputs
from xcca.labels.options import scalar, show, whole_number
from xcca.summary.draws import Blocks, GivenOrders, GroupedSamples, OrderedSamples

_Blocks = TypeVar("_Blocks", bound=Blocks | GivenOrders, covariant=True)


@dataclass(frozen=True)
class UnitBlocks(Generic[_Blocks]):
    """Blocks of units, and the unit of each sample. `units` is None where each sample is its own."""

    blocks: _Blocks
    units: Array | None

    def without(self, left_out: Array) -> "UnitBlocks[_Blocks]":
        """The same for the samples that count."""
        if self.units is None:
            kept, units = np.delete(np.arange(self.blocks.n), left_out), None
        else:
            kept, units = np.unique(np.delete(self.units, left_out), return_inverse=True)
        return UnitBlocks(self.blocks.take(kept), units)  # type: ignore[arg-type]


def checked_blocks(inputs: Inputs, blocks: int | SampleLabels | None) -> UnitBlocks[Blocks]:
    given, units = scalar(blocks), inputs.units
    n = inputs.n_samples if units is None else int(units.max()) + 1
    if given is None:
        return UnitBlocks(OrderedSamples(n), units)
    if isinstance(given, Number):
        if (length := whole_number("blocks", given)) > n // 2:
            what = "samples" if units is None else "independent samples"
            raise InputError(
                f"blocks={show(given)} does not leave two whole runs of the {n} {what}. "
                f"Give a shorter run length, best {max(1, n // 10)} or less."
            )
        return UnitBlocks(OrderedSamples(n, length), units)
    try:
        labels = inputs.sample_codes("blocks", given)
    except InputError as error:
        raise InputError(f"{error} blocks may also be a run length.") from None
    of_units = labels_of_units(labels, units)
    if of_units is None:
        raise InputError(
            "blocks parts samples that share their values of a set, as the members of an ensemble share the "
            "observations. Leave blocks out, which keeps them together, or give them one label."
        )
    return UnitBlocks(GroupedSamples(of_units), units)


def labels_of_units(labels: Array, units: Array | None) -> Array | None:
    """The label that the samples of each unit share; None if some do not."""
    if units is None:
        return labels
    firsts = labels[np.unique(units, return_index=True)[1]]
    return firsts if np.array_equal(firsts[units], labels) else None


def checked_orders(inputs: Inputs, permutations: ArrayLike) -> UnitBlocks[GivenOrders]:
    n = inputs.n_samples
    wanted = (
        f"Give a row for each permutation, with the positions of the {n} paired samples, from 0 to {n - 1}"
    )
    try:
        orders = np.asarray(permutations)
    except ValueError:
        raise InputError(f"The rows of permutations differ in length. {wanted}.") from None
    if orders.ndim != 2 or orders.shape[1] != n or len(orders) == 0:
        turned = ": transpose it" if orders.ndim == 2 and len(orders) == n else ""
        raise InputError(f"permutations has the shape {orders.shape}. {wanted}{turned}.")
    if orders.dtype.kind not in "iuf" or (orders != np.round(orders)).any():
        raise InputError(f"permutations holds values that are not whole numbers. {wanted}.")
    if orders.min() < 0 or orders.max() >= n:
        shifted = ": subtract 1" if (orders.min(), orders.max()) == (1, n) else ""
        raise InputError(f"permutations runs from {orders.min():g} to {orders.max():g}. {wanted}{shifted}.")
    if (orders == np.arange(n)).all():
        raise InputError(f"permutations leaves every sample in its place. {wanted}, in a new order.")
    return UnitBlocks(GivenOrders(orders.astype(np.intp)), None)
