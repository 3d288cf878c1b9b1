"""Rows that are not samples: totals, annotations and notes."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from xcca._errors import warn
from xcca.tables._comments import is_marked
from xcca.tables._orientation import ANNOTATION_NAME, PLACE_NAME
from xcca.tables._table import Column, Table

_SUMMARY = re.compile(
    r"(?i)((grand|sub|column|row)[ _-]?)?(totals?|sums?|means?|average|avg\.?|median|minimum|maximum|variance"
    r"|st(an)?d(ard)?\.?[ _]?(dev(iation)?|err(or)?)\.?|summe|gesamt|mittelwert|moyenne)( ?\(.*\))?:?"
)
# Alone, these may be states, countries or names.
_SHORT_SUMMARY = re.compile(r"(?i)(s\.?d\.?|sem?|std|var|cv|rsd|min|max|n|count|range|all|\d\d%):?")
_MEASURES = ("LFQ intensity", "Reporter intensity corrected", "Intensity")
_MOST_NAMED = 30
_FEWEST_SUMMANDS = 3


def find_false_samples(table: Table, id_column: Column | None, values: np.ndarray) -> list[int]:
    labels = table.cells(id_column or table.columns[0])
    names = ANNOTATION_NAME if table.transposed else PLACE_NAME
    return sorted({*_find_by_name(labels, names), *_find_note(table, values), *_find_sums(values)})


def warn_of_false_samples(table: Table, id_column: Column | None, places: list[int]) -> None:
    column = id_column or table.columns[0]
    labels = table.cells(column)
    names = [labels[place] for place in places[:_MOST_NAMED]]
    can_drop = id_column is not None or all(table.sample_name(place) is not None for place in places)
    remedy = f"pass drop={names!r}" if can_drop else f"remove the {table.sample_axis}"
    if table.transposed and (measure := _find_measure(labels)):
        remedy = f"choose one measure, as with columns=[{measure + ' *'!r}]"
    elif table.transposed:
        remedy += ", or choose the samples with columns=['FIRST..LAST']"
    elif not can_drop and places == [len(labels) - 1]:
        remedy = "pass skip_footer=1"
    others = f", and so were {len(places) - 1} more" if len(places) > 2 else ", and so was one more"
    warn(
        f"{table.locate(column, places[0])}: {names[0]!r} looks like a total, an annotation or a note, but "
        f"was read as a sample{others * (len(places) > 1)}. To leave out what is no sample, {remedy}."
    )


def _find_measure(labels: Sequence[str]) -> str | None:
    """The best of the measures that proteomics programs write for each sample, side by side."""
    return next(
        (name for name in _MEASURES if sum(label.startswith(f"{name} ") for label in labels) > 1), None
    )


def _find_by_name(labels: Sequence[str], annotation_name: re.Pattern[str]) -> list[int]:
    """Labels that stand out from the rest by their name."""
    found = [place for place, label in enumerate(labels) if _SUMMARY.fullmatch(label)]
    if found:
        found += [place for place, label in enumerate(labels) if _SHORT_SUMMARY.fullmatch(label)]
    found += [place for place, label in enumerate(labels) if annotation_name.fullmatch(label)]
    commented = [place for place, label in enumerate(labels) if is_marked(label)]
    found += commented if 2 * len(commented) < len(labels) else []
    counts = Counter(labels[place] for place in found)
    return [place for place in found if counts[labels[place]] == 1] if len(found) < len(labels) else []


def _find_note(table: Table, values: np.ndarray) -> list[int]:
    """The last sample, if it has no values and more words than any other."""
    first = table.columns[0]
    cells = table.cells(first)
    if (
        table.transposed
        or not values.size
        or any(table.rectangle.grid.row(table.samples[-1])[first.position + 1 :])
    ):
        return []
    is_note = len(cells[-1].split()) > max(map(len, map(str.split, cells[:-1])), default=1)
    return [len(cells) - 1] if is_note and len(table.columns) > 1 else []


def _find_sums(values: np.ndarray) -> list[int]:
    """The first or the last sample, if it is the sum of the others in every feature."""
    if len(values) <= _FEWEST_SUMMANDS:
        return []
    part = np.nan_to_num(values[:, :20], nan=0, posinf=0, neginf=0)
    part = part[:, np.count_nonzero(part, axis=0) > _FEWEST_SUMMANDS]
    with np.errstate(all="ignore"):
        half = part.sum(axis=0) / 2
        ends = [place for place in (0, len(part) - 1) if np.allclose(part[place], half, rtol=1e-4, atol=0)]
    return ends if part.shape[1] > 1 else []
