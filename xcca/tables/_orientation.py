"""From a grid to a table: which of the file's rows and columns are samples, variables or annotations."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from xcca._errors import InputError, warn
from xcca.labels.options import show_some
from xcca.tables._bulk import find_matches
from xcca.tables._grid import Grid, probe_size, spread
from xcca.tables._numbers import is_number, is_quantity, parse_either_mark, runs_one_way
from xcca.tables._selection import NameFinder
from xcca.tables._table import Column, Table
from xcca.tables._table_options import TableOptions

# What tables of stations say about each station, beside its series.
PLACE_NAME = r"(\w+:)?(lat(itude)?|lon(g(itude)?)?|elev(ation)?|alt(itude)?)|cpt:\w+|units?"
# What tables of genes, proteins, taxa and peaks say about each row, beside the samples.
ANNOTATION_NAME = (
    r"((gene|transcript|effective|sequence|exon|row|average)[ _.]?)?"
    r"(length|chr(om(osome)?)?|start|end|stop|strand|pos(ition)?|gc([ _.]content)?|description|taxonomy"
    r"|(m[/._]?z|rt)(med|min|max)?|npeaks|retention[ _.]time|mass"
    r"|charge|score|[pq][-_. ]?val(ue)?|padj|fdr"
    r"|log2?[ _.]?(fc|foldchange)|basemean|reverse|(potential )?contaminant|mol\. weight.*|number of .*"
    rf"|(unique )?peptides|entrez.*|(.*[ _.])?(tax|gene|row|protein|peptide)[ _.]?ids?|id)|{PLACE_NAME}"
)
_LIST = re.compile(r"\d[;|]\d")
_BELOW_DETECTION = re.compile(r"(?i)<.*|n\.?[dq]\.?|b\.?[dq]\.?l\.?|l?lo[dq]|#.*[!?]")
_SHORTEST_AXIS = 5


def orient(path: str, grid: Grid, options: TableOptions) -> Table:
    """All variables and all samples. With samples in columns, those may yet turn out to be annotations."""
    header, body = grid.header, range(1, len(grid.row_numbers))
    # Margins, and a delimiter at the end of each line, leave columns that are empty.
    unnamed = [n for n, name in enumerate(header) if not name] if options.header else [len(header) - 1]
    empty = {n for n, cells in zip(unnamed, grid.text(body, unnamed).T, strict=True) if not any(cells)}
    file_columns = [place for place in range(len(header)) if place not in empty]
    if options.samples == "rows":
        return Table(path, options, grid, [Column(place, header[place]) for place in file_columns], body)

    # Dropping the first column lets the next one name the features.
    while len(file_columns) > 1 and header[file_columns[0]] in set(options.drop) - {""}:
        del file_columns[0]
    rows, names_at = range(len(grid.row_numbers)) if options.header else body, file_columns[0]
    if options.columns is not None:
        finder = NameFinder([header[place] for place in file_columns])
        file_columns = [file_columns[n] for n in finder.select(options.columns, f"{path} has no column")]
    names = grid.text(rows, [names_at]).ravel().tolist()
    if options.header or _are_names(names):
        names, file_columns = _number_repeats(path, names), [own for own in file_columns if own != names_at]
    else:
        names = list(map(str, range(len(rows))))
    if not file_columns:
        raise InputError(f"{path} has a header but no samples. Check the file, delimiter= and skip_rows=.")
    return Table(path, options, grid, list(map(Column, rows, names)), file_columns, names_at)


def _number_repeats(path: str, names: Sequence[str]) -> list[str]:
    """Rows often share a gene's or a taxon's name. Repeated numbers are rather a sign of a sample."""
    taken, counts, distinct = set(names), Counter[str](), list(names)
    for place, name in enumerate(names):
        if name in counts and name and not is_number(name):
            while distinct[place] in taken:
                counts[name] += 1
                distinct[place] = f"{name}.{counts[name]}"
        counts.setdefault(name, 0)
    if renamed := [own for own in distinct if own not in taken]:
        warn(
            f"{path}: some rows share a name, so the later ones are called {show_some(renamed, 3)}. To name "
            "the features by another column, leave out those before it with drop=."
        )
    return distinct


def _are_names(cells: Sequence[str]) -> bool:
    """Whether the first column of a file without a header holds words, or an axis such as wavelengths."""
    if 2 * sum(map(is_number, cells)) < len(cells):
        return True
    numbers = parse_either_mark(cells)
    return numbers is not None and len(cells) >= _SHORTEST_AXIS and runs_one_way(numbers)


def find_annotations(table: Table) -> dict[int, np.ndarray]:
    """With samples in columns, the file's columns of text: their cells by their position, header first."""
    grid, gaps = table.grid, table.options.gaps
    variables = [column.position for column in table.columns if column.position]
    excerpt = grid.text(spread(variables, probe_size(len(grid.header))), table.samples)
    probe = dict(zip(table.samples, excerpt.T, strict=True))
    n_numbers = {place: sum(map(is_number, cells)) for place, cells in probe.items()}
    if not any(n_numbers.values()):
        return {}
    named = set(find_matches(grid.header, ANNOTATION_NAME))
    surest = max(table.samples, key=lambda place: (place not in named, n_numbers[place]))
    suspects = [
        place
        for place, cells in probe.items()
        if place != surest
        and (place in named or 2 * n_numbers[place] <= n_numbers[surest] or _has_list(cells))
    ]
    if not suspects:
        return {}
    *contents, sample = grid.text(range(len(grid.row_numbers)), [*suspects, surest]).T
    # A row of words describes the samples, and says nothing about a column.
    rows = [row for row in variables if sample[row] in gaps or is_number(sample[row])]
    found = {}
    for place, cells in zip(suspects, contents, strict=True):
        present = [cell for cell in cells[rows] if cell not in gaps]
        words = [cell for cell in present if not is_number(cell)]
        has_labels = not all(map(_BELOW_DETECTION.fullmatch, words))
        if _has_list(words) or (place in named and (has_labels or not present)):
            found[place] = cells
        elif has_labels and 2 * len(words) > len(present):
            found[place] = cells
            if 10 * (len(present) - len(words) + sum(map(is_quantity, words))) > len(present):
                warn(
                    f"{table.path}, column {place + 1} ({cells[0]!r}): some cells look like numbers, but the "
                    "column was read as labels of the features. If it is a sample, list its words for gaps "
                    f"in missing_values=. If not, pass drop=[{cells[0]!r}]."
                )
    return found


def _has_list(cells: Sequence[str]) -> bool:
    return bool(_LIST.search(" ".join(cells)))
