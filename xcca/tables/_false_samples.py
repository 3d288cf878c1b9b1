"""Rows that are not samples: totals, annotations and notes."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from xcca._errors import warn
from xcca.tables._bulk import find_matches
from xcca.tables._numbers import GAPS
from xcca.tables._orientation import ANNOTATION_NAME, PLACE_NAME
from xcca.tables._table import Column, Table

_SUMMARY = (
    r"((grand|sub|column|row)[ _-]?)?(totals?|sums?|means?|average|avg\.?|median|minimum|maximum|variance"
    r"|st(an)?d(ard)?\.?[ _]?(dev(iation)?|err(or)?)\.?|summe|gesamt|mittelwert|moyenne)( ?\(.*\))?:?"
)
# Alone, these may be states, countries or names.
_SHORT_SUMMARY = r"(s\.?d\.?|sem?|std|var|cv|rsd|min|max|n|count|range|all|\d\d%):?"
# What proteomics programs write for each sample, side by side. The best comes first.
_MEASURES = ("LFQ intensity ", "Reporter intensity corrected ", "Intensity ")
_MOST_NAMED = 30
_FEWEST_SUMMANDS = 3


def warn_of_false_samples(table: Table, id_column: Column | None, values: np.ndarray) -> list[int]:
    """Warn about the samples that are likely none, and give their positions."""
    column = id_column or table.columns[0]
    labels = table.cells(column)
    places = sorted({*_find_by_name(table, labels), *_find_note(table, values), *_find_sums(values)})
    if table.transposed and table.options.columns:  # naming a column confirms that it is a sample
        named = set(table.options.columns)
        places = [place for place in places if table.grid.header[table.samples[place]] not in named]
    if not places:
        return []
    names = [labels[place] for place in places[:_MOST_NAMED]]
    if id_column or all(table.sample_name(place) is not None for place in places[:_MOST_NAMED]):
        remedy = f"pass drop={names!r}"
    else:
        is_footer = places == [len(labels) - 1] and not table.transposed
        remedy = "pass skip_footer=1" if is_footer else f"remove the {table.sample_axis}"
    if table.transposed:
        remedy += ", or choose the samples with columns=['FIRST..LAST']"
        if measures := [name for name in _MEASURES if sum(label.startswith(name) for label in labels) > 1]:
            remedy = f"choose one measure, as with columns=['{measures[0]}*']"
    others = f", and so were {len(places) - 1} more" if len(places) > 2 else ", and so was one more"
    warn(
        f"{table.locate(column, places[0])}: {names[0]!r} looks like a total, an annotation or a note, but "
        f"was read as a sample{others * (len(places) > 1)}. To leave out what is no sample, {remedy}."
    )
    return places


def _find_by_name(table: Table, labels: Sequence[str]) -> list[int]:
    """Labels that stand out from the rest by their name."""
    annotation = ANNOTATION_NAME if table.transposed else PLACE_NAME
    if not (found := find_matches(labels, f"{_SUMMARY}|{annotation}|#.*")):
        return []
    commented = {place for place in found if labels[place].startswith("#") and labels[place] not in GAPS}
    found = [place for place in found if not labels[place].startswith("#")]
    if 2 * len(commented) < len(labels):
        found += commented
    if find_matches(labels, _SUMMARY):
        found += find_matches(labels, _SHORT_SUMMARY)
    counts = Counter(labels[place] for place in found)
    return [place for place in found if counts[labels[place]] == 1] if len(found) < len(labels) else []


def _find_note(table: Table, values: np.ndarray) -> list[int]:
    """The last row, if it has no values, and more words in its first cell than any other."""
    if table.transposed or not values.size or not np.isnan(values[-1]).all():
        return []
    *others, last = (len(cell.split()) for cell in table.cells(table.columns[0]))
    return [len(others)] if last > max(others, default=1) else []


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
