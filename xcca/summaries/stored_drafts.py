"""Results from a summary, which hold all that it can tell exactly, and nothing else."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from xcca._errors import InputError
from xcca.labels.inputs import Inputs
from xcca.results.build import Draft
from xcca.results.layout import Layout
from xcca.results.variables import PER_SET, SHARED
from xcca.results.variables._kinds import SAMPLES, Variable
from xcca.summaries.contents import FOLD_OPTIONS, METHOD, StoredInputs
from xcca.summaries.sample_rows import SampleRows

_FROM_LOADINGS = ("loadings", "cross_loadings", "explained_variance", "redundancy", "variance_fraction")


@dataclass
class StoredDraft(Draft):
    """The draft of a result from a summary. It leaves out what only the data could have told."""

    inputs: StoredInputs

    def build(self, method: str, /, **parameters: Any) -> xr.Dataset:
        inputs, body = self.inputs, self.inputs.contents.body
        if (
            inputs.contents.folds.names
            and isinstance(parameters.get("cv"), str)
            and parameters["cv"] == "auto"
        ):
            folding = {key: inputs.contents.parameters[key] for key in FOLD_OPTIONS if key != "seed"}
            if all(parameters.get(key) is FOLD_OPTIONS[key] for key in ("gap", "shuffle", "groups")):
                parameters |= folding
        if isinstance(body, SampleRows):
            draft = self if method == METHOD else self._within_components(body, parameters.get("score"))
        else:
            draft = self._without_samples()
        result = Draft.build(draft, method, **parameters)
        layout = replace(Layout.of(result), confound_coordinates=inputs.layout.confound_coordinates)
        if inputs.is_tall:
            layout = _with_sample_names(layout, inputs.layout, result)
            result = result.assign_coords(inputs.recent_times) if inputs.recent_times else result
        result.attrs["layout"] = layout.to_json()
        return result

    def _without_samples(self) -> Draft:
        inexact = _FROM_LOADINGS if self.attrs.get("gaps") == "pairwise" else ()

        def known(values: Mapping[str, Any], declared: Mapping[str, Variable]) -> dict[str, Any]:
            return {
                name: value
                for name, value in values.items()
                if name not in inexact
                and SAMPLES not in (value[0] if isinstance(value, tuple) else declared[name].dims)
            }

        by_set = {name: known(values, PER_SET) for name, values in self.by_set.items()}
        return replace(self, shared=known(self.shared, SHARED), by_set=by_set)

    def _within_components(self, rows: SampleRows, score: str | None) -> Draft:
        """A fit that names no `n_pcs` has still used only the summary's components, and says so."""
        shared, by_set, attrs = dict(self.shared), dict(self.by_set), dict(self.attrs)
        for index, reduced in rows.reduced.items():
            name = self.inputs.names[index]
            if reduced.rank is not None:
                attrs[f"{name}_rank"] = reduced.rank
            if reduced.is_whole:
                continue
            by_set[name] = {"n_pcs": reduced.n_components, **by_set[name]}
            # The errors in the rest of y are unknown, and the skill would be too high without them.
            if name == "y" and score == "skill":
                raise InputError(
                    "score='skill' sums errors over all of y, and the summary holds only its leading "
                    "components. Use score='correlation', or summarize with n_pcs=1.0 for y, or none."
                )
            if name == "y":
                shared.pop("skill", None)
        return replace(self, shared=shared, by_set=by_set, attrs=attrs)


def new_draft(inputs: Inputs, *arguments: Any, **options: Any) -> Draft:
    """A `Draft` of the kind that suits the inputs."""
    if isinstance(inputs, StoredInputs):
        return StoredDraft(inputs, *arguments, **options)
    return Draft(inputs, *arguments, **options)


def _with_sample_names(layout: Layout, stored: Layout, result: xr.Dataset) -> Layout:
    """The layout with the names that the samples had, by which new data finds its confounds and times."""
    sets = {}
    for name, own in layout.sets.items():
        before = stored[name]
        coords = {key: value for key, value in before.coords.items() if value not in result.variables}
        dims = {dim: before.dims[dim] for dim in own.sample_dims}
        sets[name] = replace(own, dims=own.dims | dims, coords=coords | own.coords)
    return replace(layout, sets=sets)
