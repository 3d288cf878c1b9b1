"""Run the benchmarks, each case in its own process, and print a Markdown table.

    python tests/benchmarks/run.py              # all groups but the long ones
    python tests/benchmarks/run.py tall wide    # some groups
    python tests/benchmarks/run.py all

The peers come with the extra `benchmarks`. Cases whose peer or data is absent are skipped.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

PEERS = ("cca-zoo", "xeofs")
PEER_SECONDS = 180
# A case is repeated within this time, and its fastest run counts.
REPEAT_SECONDS = 8
MOST_RUNS = 7
# Five variables with five modes, and three without, for 300,000 features.
WIDE_RESULT_GB = 28 * 8 * 300_000 / 1e9


@dataclass(frozen=True)
class Row:
    """A case, compared with the case `against`. `most` is the target for the ratio of their times."""

    case: str
    against: str | None = None
    most: float | None = None
    most_gb: float | None = None
    # How far the two answers may differ. None where the cases answer different questions.
    tolerance: float | None = None
    store: str | None = None
    # For a case that times only a sample of its work.
    scale: float = 1
    # The target for the ratio of peak memory, and the size of the result, which that leaves aside.
    most_memory: float | None = None
    result_gb: float = 0
    fewest_runs: int = 1


GROUPS = {
    "tall": [
        Row("tall bare", store="tall"),
        Row("tall", "tall bare", 1.25, 1, 1e-9),
        Row("tall gaps", "tall", 2.2, 1, 1e-2, "gaps"),
        Row("tall single", "tall", 0.75, 1, 1e-6),
        Row("tall search", "tall", 2, 1),
        Row("tall save", "tall"),
        Row("tall cluster", "tall", 1.2, tolerance=1e-9),
        Row("tall cluster untrimmed", "tall", 1.2, tolerance=1e-9),
        Row("tall cca-zoo", "tall", tolerance=1e-3),
        Row("tall xeofs", "tall", tolerance=1e-3),
    ],
    "wide": [
        Row("wide bare", store="wide"),
        Row("wide", "wide bare", 1.4, 1, 1e-9),
        Row("wide single", "wide", tolerance=1e-6),
        Row("wide grid", "wide", 3, 1.5, 1e-9, "grid"),
        Row("wide cca-zoo", "wide"),
        Row("wide xeofs", "wide", tolerance=1e-3),
    ],
    "daily": [
        Row("daily exact"),
        Row("daily scikit-learn", "daily exact", tolerance=1e-2),
        Row("daily", "daily exact", tolerance=1e-7),
        Row("daily", "daily scikit-learn", 1),
    ],
    "search": [
        Row("search cca-zoo"),
        Row("search", "search cca-zoo", 1 / 100, tolerance=1e-4),
        Row("nutrimouse literal", scale=51 * 51 / 26),
        Row("nutrimouse", "nutrimouse literal", 1 / 120, tolerance=1e-7),
    ],
    "methods": [
        Row("sparse"),
        Row("seeded ridge", store="seeded"),
        Row("seeded", "seeded ridge", 1.5),
        Row("permutations literal"),
        Row("permutations", "permutations literal", 1 / 10, tolerance=2e-3),
    ],
    "chunks": [
        Row("chunks read", store="tiny"),
        Row("chunks", "chunks read"),
        Row("chunks cluster read"),
        Row("chunks cluster", "chunks cluster read"),
    ],
    "scaling": [
        Row("tall", store="tall"),
        Row("tall 10x", "tall", 11, store="tall_10x", most_memory=1.3, fewest_runs=3),
        Row("wide", store="wide", result_gb=WIDE_RESULT_GB),
        Row(
            "wide 10x",
            "wide",
            11,
            store="wide_10x",
            most_memory=1.3,
            result_gb=10 * WIDE_RESULT_GB,
            fewest_runs=3,
        ),
    ],
    "large": [
        Row("large"),
        Row("beyond memory"),
    ],
}
LONG = ("scaling", "large")


def measure(case, folder, fewest_runs):
    """Time one case in this process, and print its figures as JSON."""
    import numpy as np
    from cases import CASES

    warnings.simplefilter("ignore")
    try:
        work = CASES[case](folder)
    except (ImportError, ValueError) as error:
        sys.exit(print(json.dumps({"note": f"skipped: {error}"})))
    times = []
    while len(times) < fewest_runs or (len(times) < MOST_RUNS and sum(times) < REPEAT_SECONDS):
        start = time.perf_counter()
        answer = np.ravel(work()).tolist()
        times.append(time.perf_counter() - start)
        if len(times) == 1:
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
                1 if sys.platform == "darwin" else 1024
            )
    print(json.dumps({"seconds": min(times), "gb": peak / 1e9, "answer": answer}))


def in_own_process(row, folder):
    command = [sys.executable, __file__, "--data", str(folder), "--runs", str(row.fewest_runs)]
    if row.store:
        subprocess.run([*command, "--make", row.store], check=True)
    peer = row.case.endswith(PEERS)
    try:
        ended = subprocess.run(
            [*command, "--case", row.case],
            capture_output=True,
            text=True,
            timeout=PEER_SECONDS if peer else None,
        )
    except subprocess.TimeoutExpired:
        return {"note": f"stopped after {PEER_SECONDS} s"}
    if ended.returncode:
        return {"note": f"failed: {(ended.stderr.splitlines() or [ended.returncode])[-1]}", "wrong": not peer}
    figures = json.loads(ended.stdout.splitlines()[-1])
    if "note" in figures:
        return figures
    return figures | {"seconds": figures["seconds"] * row.scale, "working_gb": figures["gb"] - row.result_gb}


def ratio_text(ratio):
    return f"{ratio:.2f} x" if ratio > 0.2 else f"1/{1 / ratio:.0f} of"


def table_row(row, own, other):
    """The cells of the table. A disagreement of answers is noted in `own`."""
    if "note" in own:
        return [row.case, own["note"], "", "", "", ""]
    compared, difference, targets = "", "", []
    if "seconds" in other:
        ratio = own["seconds"] / other["seconds"]
        compared = f"{ratio_text(ratio)} {row.against}"
        targets += [(ratio_text(row.most).removesuffix(" of"), ratio <= row.most)] if row.most else []
        if row.most_memory:
            growth = own["working_gb"] / other["working_gb"]
            compared += f"; memory {growth:.2f} x"
            targets.append((f"memory {row.most_memory} x", growth <= row.most_memory))
        if row.tolerance:
            largest = max(abs(a - b) for a, b in zip(own["answer"], other["answer"], strict=True))
            own["wrong"] = not largest <= row.tolerance
            difference = f"{largest:.0e}" + " (too large)" * own["wrong"]
    targets += [(f"{row.most_gb} GB", own["gb"] <= row.most_gb)] if row.most_gb else []
    verdict = ", ".join(f"{target} {'met' if met else 'MISSED'}" for target, met in targets)
    return [row.case, f"{own['seconds']:.3g} s", f"{own['gb']:.2f} GB", compared, verdict, difference]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("groups", nargs="*", help=f"some of {', '.join(GROUPS)}, or all")
    parser.add_argument(
        "--data", default=Path(tempfile.gettempdir(), "xcca-benchmarks"), help="where the stores are kept"
    )
    parser.add_argument("--case", help="time one case in this process, as for a profiler")
    parser.add_argument("--runs", type=int, default=1, help="time it at least this often")
    parser.add_argument("--no-peers", action="store_true", help="leave out cca-zoo and xeofs")
    parser.add_argument("--make", help="only write this store")
    arguments = parser.parse_args()
    if arguments.make:
        from datasets import make

        return make(arguments.data, arguments.make)
    if arguments.case:
        return measure(arguments.case, arguments.data, arguments.runs)
    groups = (
        [*GROUPS] if arguments.groups == ["all"] else arguments.groups or [g for g in GROUPS if g not in LONG]
    )
    if unknown := set(groups) - set(GROUPS):
        parser.error(f"no such group: {', '.join(unknown)}")
    print("| Case | Time | Peak memory | Ratio | Target | Answers differ by |\n" + "|---" * 6 + "|")
    figures = {}
    for row in (row for group in groups for row in GROUPS[group]):
        if arguments.no_peers and row.case.endswith(PEERS):
            continue
        if row.case not in figures or row.fewest_runs > 1:
            figures[row.case] = in_own_process(row, arguments.data)
        print(
            "| " + " | ".join(table_row(row, figures[row.case], figures.get(row.against, {}))) + " |",
            flush=True,
        )
    return any(own.get("wrong") for own in figures.values())


if __name__ == "__main__":
    sys.exit(main())
