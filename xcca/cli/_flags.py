"""Every flag, declared once. A flag's name is that of the Python keyword, with dashes."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from xcca._errors import InputError
from xcca.cli import _values

METHODS = (
    "cca", "cca_cv", "mca", "seeded_cca", "pls", "ols", "sparse_cca", "sparse_cca_cv", "multiset_cca",
    "correlations",
)  # fmt: skip
VALIDATIONS = ("cross_validate", "permutation_test", "bootstrap")
FIGURES = (
    "correlations", "cv", "maps", "overview", "pair", "projections", "samples", "scree", "seeds", "variables",
    "weights",
)  # fmt: skip
SET_NAME = r"[^\W\d][\w-]*"


@dataclass(frozen=True)
class Flag:
    """A flag of the command. One without `metavar` is a switch, and if per set may be followed by sets.

    The values of one that is per set or `repeats` stay lists of text until the inputs are known.
    """

    help: str
    metavar: str | None = None
    parse: Callable[[str], Any] = str
    per_set: bool = False
    repeats: bool = False


OUTPUT = {
    "output": Flag("where to write", "PATH"),
    "overwrite": Flag("replace an earlier output"),
}
CLUSTER = {"scheduler": Flag("run on the dask cluster at this address", "ADDRESS")}
MODEL = {
    "method": Flag(f"{', '.join(METHODS)} (default: cca, or cca_cv with a grid or --cv)", "NAME"),
    "validate": Flag(f"wrap the method in {', '.join(VALIDATIONS)}", "NAME"),
    "ridge": Flag("the penalty, or a grid such as 0.1,1,10", "VALUES", _values.grid, True),
    "n_pcs": Flag(
        "principal components: a count, a fraction or a grid such as 1-5", "VALUES", _values.grid, True
    ),
    "n_modes": Flag(
        "how many modes to keep (default: all), or with --score skill a grid", "N", _values.counts
    ),
    "compat": Flag("R, to give what the R packages give", "R"),
    "seed": Flag("the seed of shuffles, starts and resamples", "N", _values.whole),
}
FOLDS = {
    "cv": Flag("auto, loo, a number of folds, a coordinate or PATH:VARIABLE", "FOLDS", _values.whole_or_word),
    "gap": Flag("neighbours of held-out samples to keep out of training", "N", _values.whole),
    "shuffle": Flag("mix the samples before cutting folds"),
    "groups": Flag("keep these whole in each fold: a coordinate or PATH:VARIABLE", "GROUPS"),
}
VIA = {"via": Flag("predict by regression (default), or through the modes", "regression|modes")}
SEARCH = {
    **FOLDS,
    "score": Flag("what cca_cv maximizes: correlation (default) or skill", "WHAT"),
    **VIA,
    "keep_predictions": Flag("store the held-out predictions of cross_validate"),
    "score_modes": Flag("leading modes to score", "N", _values.whole),
    "refine": Flag("times to zoom in on the best cell", "N", _values.whole),
}
SEEDED = {
    "reduce": Flag("both, larger, x or y", "WHICH"),
    "n_seeds": Flag("singular vectors in the seed", "N", _values.whole),
    "n_projections": Flag("a number, cv or auto", "N", _values.whole_or_word, True),
    "max_projections": Flag("the most projections to try", "N", _values.whole),
}
SPARSE = {
    "max_nonzero": Flag("the most non-zero weights in a mode, or a grid", "N", _values.counts, True),
    "solver": Flag("elastic_net (default) or threshold (default with a grid)", "NAME", per_set=True),
    "connections": Flag(
        "the weight of each pair of sets, as in rna+protein=1,rna+lipid=0.5", "PAIRS", _values.connections
    ),
    "nonnegative": Flag("allow no negative weight", per_set=True),
    "n_restarts": Flag("starts for each mode", "N", _values.whole),
    "max_iter": Flag("the most sweeps of one start", "N", _values.whole),
}
INTERVALS = {"confidence": Flag("the level of the intervals", "LEVEL", _values.number)}
FORECAST = {
    **INTERVALS,
    "thresholds": Flag("the bounds between categories: numbers, or PATH:VARIABLE", "VALUES"),
}
MERGE = {"as_folds": Flag("make each summary a fold")}
INFERENCE = {
    "n_permutations": Flag("permutations to draw", "N", _values.whole),
    "permutations": Flag("your own, as a .npy file or text with one on each line", "PATH"),
    "n_resamples": Flag("bootstrap samples to draw", "N", _values.whole),
    **INTERVALS,
    "blocks": Flag("a run length, a coordinate or PATH:VARIABLE", "BLOCKS", _values.whole_or_word),
}
CONFOUNDS = {"confounds": Flag("an input, or names of coordinates, to regress out", "INPUT")}
SUBSET = {
    "select": Flag(
        "keep a region, a period or a group: time=1981..2010,x:lat=-30..30", "COORDINATE=VALUES", repeats=True
    )
}
DATA = {
    "dim": Flag("the sample dimension, or several between commas", "NAME", _values.dims, True),
    "align": Flag("pair samples by labels (default), position, day, month or year", "HOW"),
    "lag": Flag("how much later y is: steps, an offset such as 90D, or NAME=LAG,...", "LAG", _values.lag),
    "standardize": Flag("divide each feature by its standard deviation", per_set=True),
    "feature_weights": Flag("coslat, or PATH:VARIABLE", "WEIGHTS", per_set=True),
    "missing": Flag("auto, pairwise, mean, drop_samples, drop_features or raise", "HOW"),
    **CONFOUNDS,
}
TABLE = {
    "samples": Flag("rows (default) or columns", "WHERE", per_set=True),
    "index": Flag("the column of sample ids, or none", "COLUMN", _values.key_or_none, True),
    "text": Flag("columns to keep as labels", "COLUMNS", _values.keys, True),
    "delimiter": Flag("one character, or tab", "CHARACTER", _values.delimiter, True),
    "decimal": Flag("the decimal mark", "MARK", per_set=True),
    "encoding": Flag("a code page, such as cp1250", "NAME", per_set=True),
    "sheet": Flag("the sheet of a workbook", "SHEET", _values.key, True),
    "missing_values": Flag("more words or numbers that mark a gap", "WORDS", _values.words, True),
    "skip_rows": Flag("rows above the header", "N", _values.whole, True),
    "skip_footer": Flag("rows below the table", "N", _values.whole, True),
    "header": Flag("no, if the file has no header row", "YES|NO", _values.yes_or_no, True),
    "columns": Flag(
        "the file's columns to keep: a,b or a..f or 'LFQ *' or -a", "COLUMNS", _values.keys, True
    ),
    "drop": Flag("the file's columns or rows to leave out", "NAMES", _values.words, True),
    "date_format": Flag("the format of ids that are dates, such as %%d/%%m/%%Y", "FORMAT", per_set=True),
}
FIGURE = {
    "mode": Flag("the mode of maps, pair and weights", "N", _values.whole),
    "modes": Flag("the modes of maps, overview, samples and variables, such as 1,3", "N,N", _values.wholes),
    "set": Flag("the set whose scores or weights are drawn", "NAME"),
    "sets": Flag("the two sets of pair", "NAME,NAME", _values.words),
    "kind": Flag("what maps and weights show, such as loadings, cross_patterns or skill", "WHAT"),
    "projection": Flag("the projection of maps, such as Robinson; needs cartopy", "NAME"),
    "coastlines": Flag("no, to draw maps without them", "YES|NO", _values.yes_or_no),
    "hue": Flag("the coordinate that colours the samples", "NAME"),
    "style": Flag("the coordinate that gives the samples their markers", "NAME"),
    "label": Flag("the coordinate that names the samples", "NAME"),
    "threshold": Flag("hide the features within this radius of the circle", "RADIUS", _values.number),
    "top": Flag("the most bars for a set in weights", "N", _values.whole),
    "cumulative": Flag("draw scree as running shares"),
}
FLAGS = OUTPUT | CLUSTER | MODEL | SEARCH | SEEDED | SPARSE | INFERENCE | DATA | SUBSET | TABLE | FIGURE
FLAGS |= FORECAST | MERGE
PER_SET = {keyword for keyword, flag in FLAGS.items() if flag.per_set}


def flag_name(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def parsed(keyword: str, text: str) -> Any:
    try:
        return FLAGS[keyword].parse(text)
    except ValueError as error:
        raise InputError(f"{flag_name(keyword)} {text!r} cannot be used. Give {error}.") from None


def by_set(keyword: str, texts: Sequence[str], names: Collection[str]) -> dict[str | None, Any]:
    """The values of a per-set flag by the name of their set, and under None the value for all others."""
    values: dict[str | None, Any] = {}
    for name, value in (pair for text in texts for pair in _named_values(keyword, text)):
        if name is not None and name not in names:
            raise InputError(f"{flag_name(keyword)} names {name!r}, but the sets are {', '.join(names)}.")
        if name in values:
            raise InputError(
                f"{flag_name(keyword)} is given twice for {name or 'all sets'}. Give a list between commas, "
                "or name each set, as in x=... and y=..."
            )
        values[name] = value
    return values


def for_each(values: Mapping[str | None, Any], names: Collection[str]) -> dict[str, Any]:
    """What `by_set` gave, for each set that has a value."""
    return {name: values.get(name, values.get(None)) for name in names if name in values or None in values}


def _named_values(keyword: str, text: str) -> list[tuple[str | None, Any]]:
    if FLAGS[keyword].metavar is None:
        return [(name or None, True) for name in text.split(",")]
    pairs = []
    for part in re.split(rf"(?<!=),(?={SET_NAME}=)", text):
        named = re.fullmatch(rf"({SET_NAME})=(.*)", part, re.DOTALL)
        pairs.append((named[1], parsed(keyword, named[2])) if named else (None, parsed(keyword, part)))
    return pairs
