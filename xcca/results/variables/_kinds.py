"""How a result variable is declared."""

from dataclasses import dataclass
from typing import Literal

# Dimensions that stand for those of the input.
SAMPLES = "samples"
FEATURES = "features"
X_FEATURES = "x features"
Y_FEATURES = "y features"
OTHER_FEATURES = "features again"


@dataclass(frozen=True)
class Variable:
    """The declaration of a result variable. If `per_set`, each set has one, as `<set>_<name>`.

    `many_dims` are its dimensions in the result of a mapping of sets, where they differ.
    """

    name: str
    dims: tuple[str, ...]
    long_name: str
    methods: str
    per_set: bool = False
    units: Literal["input", "inverse"] | None = None
    many_dims: tuple[str, ...] | None = None


@dataclass(frozen=True)
class ResultDimension:
    """The declaration of a dimension that xcca adds. Unless a method gives labels, it counts from 1."""

    name: str
    long_name: str
    # For the manual, where the name that labels an axis does not explain it.
    definition: str | None = None
