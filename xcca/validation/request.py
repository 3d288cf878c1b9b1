"""What `permutation_test` and `bootstrap` share: the fit that is asked for, and its result."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from typing import Any

import xarray as xr

from xcca._errors import InputError, warn
from xcca._timings import LONG_SECONDS
from xcca.labels.inputs import Inputs
from xcca.labels.options import DataOptions, whole_number
from xcca.methods.pipeline import Fit, Model, fitted, gather_arguments, job_for
from xcca.methods.registry import fitting_function

# Options of `cca` that both functions list. None leaves them to the method.
_LISTED = ("ridge", "n_pcs", "n_modes", "compat")


@dataclass(frozen=True)
class ResampledCall:
    """A checked call of a fitting function, whose samples are to be permuted or drawn."""

    inputs: Inputs
    model: Model
    seed: int
    # The options of the fitting function, and the arguments of the resampling.
    options: Mapping[str, Any]
    arguments: Mapping[str, Any]

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "ResampledCall":
        """`given` holds the arguments of the public function by name."""
        arguments = dict(given)
        function, seed = fitting_function(arguments["method"]), whole_number("seed", arguments["seed"], 0)
        listed = {name: value for name in _LISTED if (value := arguments.pop(name)) is not None}
        seeded = {"seed": seed} if "seed" in function.defaults else {}
        options = function.complete(arguments.pop("options") | listed | seeded)
        if options.get("partial") is not None:
            raise InputError(
                "partial holds modes that were already fitted, and a resample cannot fit them again. Leave "
                "it out, and give n_modes."
            )
        data = {name: arguments.pop(name) for name in ("x", "y", *(f.name for f in fields(DataOptions)))}
        inputs, options = gather_arguments(data | options)
        return cls(inputs, function.configure(inputs, **options), seed, options, arguments)

    @property
    def most_modes(self) -> int:
        """How many modes the result can have, as far as shapes tell."""
        needs, widths = self.model.method.needs, (labelled.n_features for labelled in self.inputs.sets)
        return needs.n_modes or min(self.inputs.n_samples - 1, *widths, *needs.n_pcs.values())

    @property
    def widths(self) -> Sequence[int]:
        """The most columns that each set has once it is reduced."""
        needs, n = self.model.method.needs, self.inputs.n_samples
        return [
            labelled.n_features if index in needs.features else min(n, labelled.n_features)
            for index, labelled in enumerate(self.inputs.sets)
        ]

    @contextmanager
    def fitted(self) -> Iterator[Fit]:
        """The fit, from a summary that has a row for each sample."""
        needs = replace(self.model.method.needs, rows=True)
        with fitted(
            self.inputs, self.model, job_for(self.inputs, needs, self.model.folds, resampled=True)
        ) as fit:
            yield fit

    def result(self, name: str, fit: Fit, **recorded: Any) -> xr.Dataset:
        parameters = {**self.arguments, **self.options, **(self.model.recorded or {}), **recorded}
        return fit.draft.build(name, **parameters)

    def warn_if_all_modes_are_slow(self, n_modes: int, seconds: float) -> None:
        if self.options.get("n_modes", 1) is None and n_modes > 10 and seconds > LONG_SECONDS:
            warn(
                f"Resampling all {n_modes} modes may take some {seconds / 60:.0f} minutes of processor time. "
                f"Give n_modes: the leading modes come out the same, and far sooner."
            )
