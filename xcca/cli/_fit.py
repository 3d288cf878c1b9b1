"""`xcca fit`: open the sets, call one method and save its result."""

import inspect
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any

import xcca
from xcca._errors import InputError
from xcca.cli import _flags, _results, _scheduler, _show, _sources
from xcca.cli._flags import FLAGS, METHODS, flag_name
from xcca.cli._opener import Opener, side_sources
from xcca.labels.options import choice, number, show_some

_NOT_FOR_THE_METHOD = {"inputs", "method", *_flags.OUTPUT, *_flags.CLUSTER, *_flags.SUBSET, *_flags.TABLE}
_SOLVER_KEYWORDS = {"ridge", "max_nonzero", "nonnegative"}
_GRID_KEYWORDS = ("ridge", "n_pcs")


def run(options: Mapping[str, Any]) -> None:
    sources = _named_sets(options["inputs"], options.get("method"))
    names = list(sources)
    keywords = _keywords(options, names)
    method = _method(options.get("method"), keywords)
    if "solver" in _parameters(method):
        keywords = _with_solver(method, keywords, names)
    sides = side_sources(options)
    weights = {
        name: _weights_source(text)
        for name, text in keywords.get("feature_weights", {}).items()
        if text != "coslat"
    }
    inputs = [*sources.values(), *sides.values(), *weights.values()]
    destination = _results.Destination.checked(
        options["output"], options.get("overwrite", False), inputs, tables=False
    )

    with ExitStack() as files:
        opener = Opener(sources | sides, options, files)
        sets = opener.sets(names, keywords.get("dim", {}))
        keywords |= {"dim": opener.dims} if opener.dims else {}
        keywords |= {keyword: opener.groups(keyword) for keyword in sides.keys() - {"confounds"}}
        if "confounds" in keywords:
            keywords["confounds"] = opener.confounds(keywords["confounds"])
        for name, source in weights.items():
            keywords["feature_weights"][name] = opener.weights(source)
        if keywords.get("align") != "position":
            opener.refuse_turned_tables()
        keywords |= {key: _plainly(keywords[key], names) for key in keywords.keys() & _flags.PER_SET}
        operands = [sets] if method == "multiset_cca" else [sets["x"], sets["y"]]
        with _scheduler.joined(options.get("scheduler")):
            result = getattr(xcca, method)(*operands, **keywords)
            destination.write(result)
            _show.print_summary(result)


def _named_sets(texts: Sequence[str], method: str | None) -> dict[str, _sources.InputSource]:
    if len(texts) < 2:
        raise InputError("A fit needs two inputs. To take both from one file, use PATH:VARIABLES twice.")
    if method == "multiset_cca":
        sources = _sources.named(texts, ["x", "y", "z", *(f"set{n}" for n in range(4, len(texts) + 1))])
        if reserved := sources.keys() & {"confounds", "cv", "blocks"}:
            raise InputError(f"{reserved.pop()!r} cannot name a set. Choose another name.")
        return sources
    if len(texts) > 2:
        raise InputError(
            f"There are {len(texts)} inputs: {show_some(texts)}. Put a glob in quotes and a flag's values "
            "between commas, or pass --method multiset_cca if each is a set."
        )
    sources = _sources.named(texts, ["x", "y"])
    if others := sources.keys() - {"x", "y"}:
        raise InputError(f"The sets are called x and y. Only multiset_cca takes the name {others.pop()!r}.")
    return sources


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


def _method(given: str | None, keywords: Mapping[str, Any]) -> str:
    """The method, which must take every flag that was given."""
    grids = [
        key for key in _GRID_KEYWORDS if any(isinstance(v, list) for v in keywords.get(key, {}).values())
    ]
    default = "cca_cv" if grids or "cv" in keywords else "cca"
    method = default if given is None else choice("method", given, METHODS)
    for keyword in keywords:
        if not _takes(method, keyword):
            others = " or ".join(other for other in METHODS if _takes(other, keyword))
            raise InputError(f"{method} does not take {flag_name(keyword)}. Use it with --method {others}.")
    if grids and method != "cca_cv":
        raise InputError(
            f"{flag_name(grids[0])} holds a grid, which only cca_cv searches. For {method}, give one value, "
            "or one for each set, as in x=1,y=2."
        )
    return method


def _parameters(method: str) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(getattr(xcca, method)).parameters


def _takes(method: str, keyword: str) -> bool:
    parameters = _parameters(method)
    return keyword in parameters or ("solver" in parameters and keyword in _SOLVER_KEYWORDS)


def _with_solver(method: str, keywords: Mapping[str, Any], names: Sequence[str]) -> dict[str, Any]:
    given = _SOLVER_KEYWORDS & keywords.keys()
    if method == "sparse_cca" and not given:
        raise InputError("sparse_cca needs a constraint. Pass --max-nonzero, --nonnegative or --ridge.")
    solvers = {
        name: _solver(name, **{key: keywords[key][name] for key in given if name in keywords[key]})
        for name in names
    }
    return {key: value for key, value in keywords.items() if key not in given} | {"solver": solvers}


def _solver(name: str, ridge: Any = None, max_nonzero: int | None = None, nonnegative: bool = False) -> Any:
    if max_nonzero is not None and ridge is not None:
        raise InputError(
            f"{name} has both --ridge and --max-nonzero. Give each set one, as in --ridge y=0.1."
        )
    if max_nonzero is not None:
        return xcca.solvers.ElasticNet(max_nonzero=max_nonzero, nonnegative=nonnegative)
    if ridge is not None:
        return xcca.solvers.Ridge(number("ridge", ridge), nonnegative=nonnegative)
    return xcca.solvers.LeastSquares(nonnegative=nonnegative)
