"""`xcca fit`: open the sets or their summary, call one function and save its result."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from xcca._errors import InputError
from xcca._types import Array
from xcca.cli import _flags, _results, _scheduler, _show, _sources
from xcca.cli._calls import FunctionCall
from xcca.cli._flags import FLAGS
from xcca.cli._opener import SIDE_KEYWORDS, Opener, side_sources
from xcca.cli._terminal import brief
from xcca.labels.options import show_some

_NOT_FOR_THE_METHOD = {
    "inputs",
    "method",
    "validate",
    *_flags.OUTPUT,
    *_flags.CLUSTER,
    *_flags.SUBSET,
    *_flags.TABLE,
}
_TWO_INPUTS = "A fit needs two inputs, or one summary. To take both from one file, use PATH:VARIABLES twice."
_OF_ANY_SETS = ("multiset_cca", "sparse_cca_cv", "summarize")


def run(options: Mapping[str, Any]) -> None:
    call_and_save(options, None)


def call_and_save(options: Mapping[str, Any], call: FunctionCall | None) -> None:
    """Without `call`, the flags choose the function."""
    texts = options["inputs"]
    saved = _sources.require(texts[0]) if len(texts) == 1 and call is None else None
    summary = _results.load_summary(saved, _TWO_INPUTS) if saved else None
    sources = {} if saved else _named_sets(texts, call.method if call else options.get("method"))
    names = list(sources if summary is None else summary.attrs["sets"])
    keywords = _keywords(options, names)
    call = call or FunctionCall.chosen(options, keywords)
    keywords = call.with_solvers(keywords, names)
    sides = side_sources(options)
    weights = {
        name: _weights_source(text)
        for name, text in keywords.get("feature_weights", {}).items()
        if text != "coslat"
    }
    orders = _sources.require(keywords["permutations"]) if "permutations" in keywords else None
    inputs = [*sources.values(), *sides.values(), *weights.values(), *filter(None, [saved, orders])]
    destination = _results.Destination.checked(
        options["output"], options.get("overwrite", False), inputs, tables=False
    )
    if saved and "select" in options:
        raise InputError("--select needs the data, and this is a summary. Pass it to xcca summarize.")

    with ExitStack() as files:
        opener = Opener(sources | sides, options, files)
        operands: list[Any] = [summary]
        if sources:
            sets = opener.sets(names, keywords.get("dim", {}))
            as_pair = set(names) == {"x", "y"} and call.method != "multiset_cca"
            operands = [sets["x"], sets["y"]] if as_pair else [sets]
        keywords |= {"dim": opener.dims} if opener.dims else {}
        keywords |= {keyword: opener.groups(keyword) for keyword in sides.keys() - {"confounds"}}
        keywords |= {"permutations": _read_orders(orders)} if orders else {}
        if "confounds" in keywords:
            keywords["confounds"] = opener.confounds(keywords["confounds"])
        for name, source in weights.items():
            keywords["feature_weights"][name] = opener.weights(source)
        if keywords.get("align") != "position":
            opener.refuse_turned_tables()
        keywords |= {key: _plainly(keywords[key], names) for key in keywords.keys() & _flags.PER_SET}
        with _scheduler.joined(options.get("scheduler")):
            result = call(operands, keywords)
            destination.write(result)
            _show.print_summary(result)


def _named_sets(texts: Sequence[str], method: str | None) -> dict[str, _sources.InputSource]:
    if len(texts) < 2:
        raise InputError(_TWO_INPUTS)
    if method in _OF_ANY_SETS:
        sources = _sources.named(texts, ["x", "y", "z", *(f"set{n}" for n in range(4, len(texts) + 1))])
        if reserved := sources.keys() & set(SIDE_KEYWORDS):
            raise InputError(f"{reserved.pop()!r} cannot name a set. Choose another name.")
        return sources
    if len(texts) > 2:
        raise InputError(
            f"There are {len(texts)} inputs: {show_some(texts)}. Put a glob in quotes and a flag's values "
            "between commas, or pass --method multiset_cca if each is a set."
        )
    sources = _sources.named(texts, ["x", "y"])
    if others := sources.keys() - {"x", "y"}:
        raise InputError(
            f"The sets are called x and y. Only multiset_cca and sparse_cca_cv take {others.pop()!r}."
        )
    return sources


def _read_orders(source: _sources.InputSource) -> Array:
    path = source.paths[0]
    try:
        if path.lower().endswith(".npy"):
            return np.load(path, allow_pickle=False)
        with open(path, encoding="utf-8-sig") as file:
            return np.loadtxt((line.replace(",", " ") for line in file), dtype=int, ndmin=2)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--permutations {source.text!r} cannot be read ({brief(error)}). Give a .npy file, or text with "
            "one permutation of the sample positions, from 0, on each line."
        ) from error


def _weights_source(text: str) -> _sources.InputSource:
    if (source := _sources.find(text)) is None:
        raise InputError(f"--feature-weights {text!r} is neither coslat nor a file. Check its spelling.")
    return source


def _keywords(options: Mapping[str, Any], names: Sequence[str]) -> dict[str, Any]:
    return {
        keyword: _flags.for_each(_flags.by_set(keyword, value, names), names)
        if FLAGS[keyword].per_set
        else value
        for keyword, value in options.items()
        if keyword not in _NOT_FOR_THE_METHOD
    }


def _plainly(value: Any, names: Sequence[str]) -> Any:
    """One value in place of a mapping that gives it to every set, as the result should record it."""
    is_shared = (
        isinstance(value, dict) and len(value) == len(names) and len(set(map(id, value.values()))) == 1
    )
    return value[names[0]] if is_shared else value
