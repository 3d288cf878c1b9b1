"""The command line, as the name of a job and the options that were given."""

import argparse
import difflib
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NoReturn

from xcca._version import __version__
from xcca.cli import _flags
from xcca.cli._flags import FLAGS, SET_NAME, Flag, flag_name
from xcca.cli._terminal import report

_USAGE_ERROR = 2
_INPUT = "[NAME=]PATH[:VARIABLES]: a zarr store, a NetCDF file or a quoted glob of them, or a table"
_PER_SET = "A flag marked * takes one value for all sets, or one for each, as in --sheet x=genes,y=lipids."


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would stop working when a flag is added.
        super().__init__(allow_abbrev=False, argument_default=argparse.SUPPRESS, **settings)

    def error(self, message: str) -> NoReturn:
        report("error", f"{message}. See {self.prog} --help.")
        self.exit(_USAGE_ERROR)

    def add_flags(self, groups: Mapping[str, Mapping[str, Flag]]) -> None:
        for title, flags in groups.items():
            group = self.add_argument_group(title)
            for keyword, flag in flags.items():
                names = ["-o"] * (keyword == "output") + [flag_name(keyword)]
                group.add_argument(*names, required=keyword == "output", **_settings(flag))


def _settings(flag: Flag) -> dict[str, Any]:
    settings: dict[str, Any] = {"help": flag.help + " *" * flag.per_set, "action": "append"}
    if flag.metavar:
        return settings | {"metavar": flag.metavar}
    return settings | ({"metavar": "SETS", "nargs": "?"} if flag.per_set else {"action": "store_true"})


def parse(argv: Sequence[str]) -> tuple[str, dict[str, Any]]:
    """The job and its options. Those that are per set stay lists of text, until the sets are known."""
    parser, jobs = _build()
    if not argv or argv[0] not in jobs:
        parser.parse_args(argv)
        parser.error("the job must come first")
    job = jobs[argv[0]]
    namespace, unknown = job.parse_known_intermixed_args(_with_closed_switches(_with_signed_values(argv[1:])))
    if unknown:
        close = difflib.get_close_matches(unknown[0], re.findall(r"--[\w-]+", job.format_help()), 1, 0.75)
        job.error(f"{unknown[0]} is not known here" + (f" (did you mean {close[0]}?)" if close else ""))
    options = vars(namespace)
    for keyword, texts in options.items():
        if keyword in FLAGS and (flag := FLAGS[keyword]).metavar and not (flag.per_set or flag.repeats):
            if len(texts) > 1:
                job.error(f"{flag_name(keyword)} is given twice")
            options[keyword] = _flags.parsed(keyword, texts[0])
    return argv[0], options


def _with_signed_values(argv: Sequence[str]) -> list[str]:
    """Keep the value in `--missing-values -99.9,-1e30` from being taken for a flag."""
    valued = {flag_name(keyword) for keyword, flag in FLAGS.items() if flag.metavar}
    words: list[str] = []
    for word in argv:
        if words and words[-1] in valued and re.match(r"-(?!-|[oh]$)", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


def _with_closed_switches(argv: Sequence[str]) -> list[str]:
    """Keep `--standardize a.csv` from taking the file for the name of a set."""
    switches = {flag_name(keyword) for keyword, flag in FLAGS.items() if flag.per_set and not flag.metavar}
    return [
        f"{word}=" if word in switches and not re.fullmatch(rf"{SET_NAME}(,{SET_NAME})*", following) else word
        for word, following in zip(argv, [*argv[1:], ""], strict=False)
    ]


def _build() -> tuple[_Parser, Mapping[str, _Parser]]:
    parser = _Parser(prog="xcca", description="Canonical correlation analysis on labelled data of any size.")
    parser.add_argument("--version", action="version", version=f"xcca {__version__}")
    jobs = parser.add_subparsers(title="jobs", metavar="JOB", dest="job", required=True)

    def add(name: str, operands: str, purpose: str, epilog: str | None = None) -> _Parser:
        usage = f"xcca {name} {operands}"
        return jobs.add_parser(name, usage=usage, help=purpose, description=f"To {purpose}.", epilog=epilog)

    fit = add(
        "fit",
        "{X Y [MORE ...] | SUMMARY} -o RESULT [flags]",
        "fit sets and save the result as zarr or NetCDF",
        _PER_SET,
    )
    fit.add_argument("inputs", nargs="+", metavar="X Y", help=_INPUT)
    fit.add_flags(
        {
            "job": _flags.OUTPUT | _flags.CLUSTER,
            "model": _flags.MODEL,
            "data": _flags.DATA | _flags.SUBSET,
            "cross-validation": _flags.SEARCH,
            "seeded_cca and pls": _flags.SEEDED,
            "sparse_cca, sparse_cca_cv and multiset_cca": _flags.SPARSE,
            "permutation_test and bootstrap": _flags.INFERENCE,
            "tables": _flags.TABLE,
        }
    )
    summarize = add(
        "summarize", "X Y [MORE ...] -o SUMMARY [flags]", "read sets once, for later fits", _PER_SET
    )
    summarize.add_argument("inputs", nargs="+", metavar="X Y", help=_INPUT)
    components = replace(FLAGS["n_pcs"], help="the principal components to hold of wide sets")
    summarize.add_flags(
        {
            "job": _flags.OUTPUT | _flags.CLUSTER,
            "summary": {"n_pcs": components, **_flags.FOLDS, "seed": FLAGS["seed"]},
            "data": _flags.DATA | _flags.SUBSET,
            "tables": _flags.TABLE,
        }
    )
    merge = add(
        "merge", "SUMMARY SUMMARY [...] -o SUMMARY [flags]", "join the summaries of different samples"
    )
    merge.add_argument("inputs", nargs="+", metavar="SUMMARY", help="a saved summary, or a glob of them")
    merge.add_flags({"job": _flags.OUTPUT | _flags.MERGE})
    show = add("show", "RESULT[:VARIABLE]", "print a summary of a result, or one variable as CSV")
    show.add_argument("result", metavar="RESULT", help="a saved result")
    plot = add("plot", "RESULT [FIGURE] -o FILE [flags]", "draw a result as PNG, PDF or SVG")
    plot.add_argument("result", metavar="RESULT", help="a saved result")
    figures = f"{', '.join(_flags.FIGURES)} (default: maps for fields, else overview)"
    plot.add_argument(
        "figure", nargs="?", default=None, choices=_flags.FIGURES, metavar="FIGURE", help=figures
    )
    plot.add_flags({"job": _flags.OUTPUT, "figure": _flags.FIGURE})
    for name, operands, purpose, further_flags in (
        ("transform", "INPUT [INPUT ...] -o SCORES", "score new samples", {}),
        (
            "predict",
            "INPUT -o PREDICTIONS",
            "predict the other set from new samples",
            _flags.VIA | _flags.FORECAST,
        ),
    ):
        job = add(name, f"RESULT {operands} [flags]", f"{purpose}, as zarr, NetCDF, CSV or TSV", _PER_SET)
        job.add_argument("result", metavar="RESULT", help="a saved result")
        job.add_argument("inputs", nargs="+", metavar="INPUT", help=_INPUT)
        job.add_flags(
            {
                "job": _flags.OUTPUT | _flags.CLUSTER | further_flags,
                "data": _flags.CONFOUNDS | _flags.SUBSET,
                "tables": _flags.TABLE,
            }
        )
    return parser, jobs.choices
