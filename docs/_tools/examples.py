"""Run the examples of the manual and of the README.

    python docs/_tools/examples.py [--refresh] [PAGE ...]

A page's `python` blocks run in order, in one namespace and in a temporary folder. A `text` block that
directly follows one must be what it prints. A PNG that directly follows either is the block's last figure.
With --refresh, both are written from the run.
"""

import argparse
import contextlib
import difflib
import io
import os
import re
import runpy
import sys
import tempfile
import textwrap
import traceback
import warnings
from dataclasses import dataclass
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

import xcca

DOCS = Path(__file__).resolve().parents[1]
FENCE = re.compile(
    r"^(?P<indent> *)(?P<fence>`{3,}) *(?P<language>[^`\s]*)[^`\n]*\n(?P<body>.*?)^ *(?P=fence) *$",
    re.MULTILINE | re.DOTALL,
)
PICTURE = re.compile(r"\s*!\[[^\]]*\]\((?P<path>[^)\s]+\.png)\)")


class ExampleError(Exception):
    """An example failed, or its page shows something else than it gives."""


@dataclass(frozen=True)
class Example:
    line: int
    code: str
    output: re.Match | None
    picture: str | None


def find_examples(text: str) -> list[Example]:
    fences = list(FENCE.finditer(text))
    examples = []
    for fence, following in zip(fences, [*fences[1:], None], strict=False):
        if fence["language"] != "python":
            continue
        adjacent = following and not text[fence.end() : following.start()].strip()
        output = following if adjacent and following["language"] == "text" else None
        picture = PICTURE.match(text, (output or fence).end())
        line = text.count("\n", 0, fence.start()) + 1
        examples.append(Example(line, textwrap.dedent(fence["body"]), output, picture and picture["path"]))
    return examples


def run_page(page: Path, *, refresh: bool = False) -> None:
    page = page.resolve()
    text = page.read_text(encoding="utf-8")
    namespace = {"__name__": "__main__"}
    printed = []
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        warnings.catch_warnings(),
        plt.rc_context(),
    ):
        warnings.simplefilter("error", xcca.XccaWarning)
        try:
            for example in find_examples(text):
                printed.append((example, run_example(page, example, namespace)))
                if example.picture:
                    handle_picture(page, example, refresh=refresh)
        finally:
            plt.close("all")
    shown = [(example, output) for example, output in printed if example.output]
    if not refresh:
        for example, output in shown:
            compare(page, example, output)
    elif (refreshed := with_outputs(text, shown)) != text:
        page.write_text(refreshed, encoding="utf-8")


def run_example(page: Path, example: Example, namespace: dict) -> str:
    # Leading newlines give tracebacks the page's own line numbers.
    source = "\n" * example.line + example.code
    try:
        with contextlib.redirect_stdout(io.StringIO()) as stream:
            exec(compile(source, str(page), "exec"), namespace)
    except (Exception, SystemExit) as error:
        raise ExampleError(f"{page}:{example.line}: the example failed\n{traceback.format_exc()}") from error
    return tidy(stream.getvalue())


def tidy(output: str) -> str:
    return "".join(f"{line.rstrip()}\n" for line in output.rstrip().splitlines())


def compare(page: Path, example: Example, output: str) -> None:
    shown = tidy(re.sub(f"(?m)^{example.output['indent']}", "", example.output["body"]))
    if shown != output:
        lines = difflib.unified_diff(shown.splitlines(True), output.splitlines(True), "shown", "printed")
        raise ExampleError(f"{page}:{example.line}: the example prints something else\n{''.join(lines)}")


def with_outputs(text: str, shown: list[tuple[Example, str]]) -> str:
    for example, output in reversed(shown):
        start, end = example.output.span("body")
        text = text[:start] + textwrap.indent(output, example.output["indent"]) + text[end:]
    return text


def handle_picture(page: Path, example: Example, *, refresh: bool) -> None:
    """Draw the figure in any case, since some faults show only then."""
    path = page.parent / example.picture
    if not plt.get_fignums():
        raise ExampleError(f"{page}:{example.line}: the example draws no figure for {example.picture}")
    drawn = io.BytesIO()
    plt.gcf().savefig(drawn, format="png", dpi=100)
    plt.close("all")
    if refresh:
        small = Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
        small.save(path, optimize=True)
    elif not path.exists():
        raise ExampleError(f"{page}:{example.line}: {example.picture} is missing. Draw it with --refresh")


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("pages", nargs="*", type=Path, help="default: the README and every page")
    parser.add_argument("--refresh", action="store_true", help="write the shown outputs and pictures")
    options = parser.parse_args(arguments)
    plt.switch_backend("Agg")
    failures = 0
    with tempfile.TemporaryDirectory() as folder:
        if "CARTOPY_DATA_DIR" not in os.environ:
            runpy.run_path(str(DOCS / "_tools" / "coastlines.py"))["use_local_coastlines"](Path(folder))
        for page in options.pages or [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]:
            try:
                run_page(page, refresh=options.refresh)
            except ExampleError as error:
                print(error, file=sys.stderr)
                failures += 1
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
