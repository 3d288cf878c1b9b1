"""Write the tables of docs/results.md from the declarations in xcca.results.variables.

python docs/_tools/variables.py
"""

import re
from pathlib import Path

from xcca.results.variables import DIMENSIONS, VARIABLES, Variable

PAGE = Path(__file__).resolve().parents[1] / "results.md"
GENERATED = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
UNITS = {None: "", "input": "input", "inverse": "1 / input"}


def table(header: list[str], rows: list[list[str]]) -> str:
    lines = [f"| {' | '.join(cells)} |\n" for cells in [header, *rows]]
    return lines[0] + "|---" * len(header) + "|\n" + "".join(lines[1:])


def name_of(variable: Variable) -> str:
    return f"`x_{variable.name}`" if variable.per_set else f"`{variable.name}`"


def listed(dims: tuple[str, ...]) -> str:
    return ", ".join(f"`{dim}`" if dim in DIMENSIONS else dim for dim in dims)


def tables() -> dict[str, str]:
    variables = [[name_of(v), listed(v.dims), v.long_name, UNITS[v.units], v.methods] for v in VARIABLES]
    many = [[name_of(v), listed(v.many_dims)] for v in VARIABLES if v.many_dims]
    dimensions = [[f"`{dim.name}`", dim.long_name] for dim in DIMENSIONS.values()]
    return {
        "variables": table(["Variable", "Dimensions", "Meaning", "Units", "From"], variables),
        "many": table(["Variable", "Dimensions"], many),
        "dimensions": table(["Dimension", "Meaning"], dimensions),
    }


def current_page() -> str:
    made = tables()
    return GENERATED.sub(
        lambda found: f"{found[1]}\n{made[found[2]]}\n{found[3]}", PAGE.read_text(encoding="utf-8")
    )


if __name__ == "__main__":
    PAGE.write_text(current_page(), encoding="utf-8")
