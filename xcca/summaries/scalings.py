"""From `standardize` and `feature_weights` to each set's scaling."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from xcca.labels.inputs import set_scaling, weights_by_set
from xcca.labels.options import per_set
from xcca.labels.sets import LabelledSet
from xcca.summaries.contents import SetScaling


def rescaled(
    scalings: Sequence[SetScaling], sets: Sequence[LabelledSet], standardize: Any, feature_weights: Any
) -> list[SetScaling]:
    """The scalings under these options. One that is at its default leaves its part as it is."""
    changed = list(scalings)
    if standardize is not False:
        names = [labelled.name for labelled in sets]
        for index, value in enumerate(per_set("standardize", standardize, names, False)):
            standardized, factor = set_scaling(sets[index], value, None)
            changed[index] = replace(changed[index], standardized=standardized, scale_factor=factor)
    if feature_weights is not None:
        for index, value in enumerate(weights_by_set(sets, feature_weights)):
            changed[index] = replace(changed[index], weight_factor=set_scaling(sets[index], False, value)[1])
    return changed
