"""From a rectangle to a table: which of the file's rows and columns are samples, variables or annotations."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

from xcca._errors import InputError, warn
from xcca.labels.options import show_some
from xcca.tables._numbers import is_number, is_quantity, parse_either_mark, runs_one_way
from xcca.tables._rectangle import Rectangle
from xcca.tables._selection import NameFinder
from xcca.tables._table import Column, Table, probe_rows
from xcca.tables._table_options import TableOptions

# What tables of stations say about each station, beside its series.
_PLACE_NAMES = r"(\w+:)?(lat(itude)?|lon(g(itude)?)?|elev(ation)?|alt(itude)?)|cpt:\w+|units?"
PLACE_NAME = re.compile(_PLACE_NAMES, re.IGNORECASE)
# What tables of genes, proteins, taxa and peaks say about each row, beside the samples.
ANNOTATION_NAME = re.compile(
    r"(?i)((gene|transcript|effective|sequence|exon|row|average)[ _.]?)?"
    r"(length|chr(om(osome)?)?|start|end|stop|strand|pos(ition)?|gc([ _.]content)?|description|taxonomy"
    r"|m[/._]?z|rt|retention[ _.]time|mass|charge|score|[pq][-_. ]?val(ue)?|padj|fdr"
    r"|log2?[ _.]?(fc|foldchange)"
    r"|basemean|reverse|(potential )?contaminant|mol\. weight.*|number of .*|(unique )?peptides"
    r"|entrez.*|(.*[ _.])?(tax|gene|row|protein|peptide)[ _.]?ids?|id"
    f")|{_PLACE_NAMES}"
)
_LIST = re.compile(r"\d[;|]\d")
_BELOW_DETECTION = re.compile(r"(?i)<.*|n\.?[dq]\.?|b\.?[dq]\.?l\.?|l?lo[dq]|#.*[!?]")
_SHORTEST_AXIS = 5


def orient(path: str, rectangle: Rectangle, options: TableOptions) -> Table:
    """All variables and all samples. With samples in columns, those may yet turn out to be annotations."""
    grid, n_rows = rectangle.grid, len(rectangle.row_numbers)
    header = grid.row(0)
    unnamed = [position for position, name in enumerate(header) if not name]
    if not options.header:  # a delimiter at the end of each line leaves an empty column
        unnamed = [len(header) - 1]
    contents = grid.columns(range(1, n_rows), unnamed)
    empty = {position for position, cells in zip(unnamed, contents, strict=True) if not any(cells)}
    file_columns = [position for position in range(len(header)) if position not in empty]
    if options.samples == "rows":
        columns = [Column(position, header[position]) for position in file_columns]
        return Table(path, rectangle, columns, range(1, n_rows), 0, False, options.header)

    # Dropping the first column lets the next one name the features.
    while len(file_columns) > 1 and header[file_columns[0]] in set(options.drop) - {""}:
        del file_columns[0]
    rows, (names_at, *samples) = range(0 if options.header else 1, n_rows), file_columns
    names = grid.columns(rows, [names_at])[0]
    if not options.header and not _are_names(names):
        names, samples = [str(number) for number in range(len(rows))], file_columns
    if len(set(names)) < len(names):
        names = _number_repeats(path, names)
    if options.columns is not None:
        finder = NameFinder([header[position] for position in file_columns])
        chosen = finder.select(options.columns, f"{path} has no column")
        samples = [file_columns[place] for place in chosen if place or samples is file_columns]
    if not samples:
        raise InputError(f"{path} has a header but no samples. Check the file, delimiter= and skip_rows=.")
    return Table(path, rectangle, list(map(Column, rows, names)), samples, names_at, True, options.header)


def _number_repeats(path: str, names: Sequence[str]) -> list[str]:
    """Rows often share a gene's or a taxon's name. Repeated numbers are rather a sign of a sample."""
    taken, counts = set(names), Counter[str]()
    distinct, renamed = [], []
    for name in names:
        own = name
        while counts[name] and name and not is_number(name) and own in taken:
            own = f"{name}.{counts[name]}"
            counts[name] += own in taken
        counts[name] += 1
        taken.add(own)
        distinct.append(own)
        renamed += [own] * (own != name)
    if renamed:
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


def find_annotations(table: Table, gaps: Collection[str]) -> dict[int, Sequence[str]]:
    """With samples in columns, the file's columns of text: their cells by their position, header first."""
    grid, n_rows = table.rectangle.grid, len(table.rectangle.row_numbers)
    header = grid.row(0)
    variables = [column.position for column in table.columns if column.position]
    probe = dict(
        zip(table.samples, grid.columns(probe_rows(variables, len(header)), table.samples), strict=True)
    )
    n_numbers = {position: sum(map(is_number, cells)) for position, cells in probe.items()}
    if not any(n_numbers.values()):
        return {}
    is_named = {position for position in probe if ANNOTATION_NAME.fullmatch(header[position])}
    reference = max(probe, key=lambda position: (position not in is_named, n_numbers[position]))
    suspects = [
        position
        for position in probe
        if position != reference
        and (
            position in is_named
            or 2 * n_numbers[position] <= n_numbers[reference]
            or _has_list(probe[position])
        )
    ]
    if not suspects:
        return {}
    *contents, model = grid.columns(range(n_rows), [*suspects, reference])
    # A row of words describes the samples, and says nothing about a column.
    rows = [row for row in variables if model[row] in gaps or is_number(model[row])]
    found = {}
    for position, cells in zip(suspects, contents, strict=True):
        present = [cells[row] for row in rows if cells[row] not in gaps]
        words = [cell for cell in present if not is_number(cell)]
        is_blank_annotation = position in is_named and not present
        if all(map(_BELOW_DETECTION.fullmatch, words)) and not is_blank_annotation:
            continue
        if position in is_named or _has_list(words):
            found[position] = cells
        elif 2 * len(words) > len(present):
            found[position] = cells
            if 10 * (len(present) - len(words) + sum(map(is_quantity, words))) > len(present):
                warn(
                    f"{table.path}, column {position + 1} ({header[position]!r}): some cells look like "
                    "numbers, but the column was read as labels of the features. If it is a sample, list its "
                    f"words for gaps in missing_values=. If not, pass drop=[{header[position]!r}]."
                )
    return found


def _has_list(cells: Sequence[str]) -> bool:
    return bool(_LIST.search(" ".join(cells)))
