"""The one table of result variables. Metadata and the manual are both made from it."""

from xcca.results.variables import common, inference, seeded, sparse, summaries, validation
from xcca.results.variables._kinds import ResultDimension, Variable

_FAMILIES = (common, seeded, sparse, validation, inference, summaries)

VARIABLES: list[Variable] = [variable for family in _FAMILIES for variable in family.VARIABLES]
SHARED = {variable.name: variable for variable in VARIABLES if not variable.per_set}
PER_SET = {variable.name: variable for variable in VARIABLES if variable.per_set}
DIMENSIONS: dict[str, ResultDimension] = {dim.name: dim for family in _FAMILIES for dim in family.DIMENSIONS}
