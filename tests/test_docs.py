"""The manual's tools, and that its reference pages match the package. Its build runs the examples."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import xcca

DOCS = Path(__file__).parents[1] / "docs"


@pytest.fixture(scope="module")
def runner():
    return runpy.run_path(str(DOCS / "_tools" / "examples.py"))["main"]


@pytest.fixture
def page(tmp_path):
    return tmp_path / "page.md"


def read(name):
    return (DOCS / name).read_text(encoding="utf-8")


def block(language, body):
    return f"```{language}\n{body}\n```\n\n"


def test_the_tables_of_results_are_current():
    made = runpy.run_path(str(DOCS / "_tools" / "variables.py"))["current_page"]()
    assert "| `x_weights` | features, `mode` |" in made
    assert read("results.md") == made, "Run python docs/_tools/variables.py"


def test_every_attribute_is_described():
    x, y = np.random.default_rng(0).normal(size=(2, 30, 3))
    result = xcca.seeded_cca(x, y, n_projections="cv", max_projections=2, cv=3)
    described = read("results.md").split("## Attributes")[1]
    assert [name for name in result.attrs if f"`{re.sub('^y_', 'x_', name)}`" not in described] == []


def test_the_api_page_lists_exactly_the_public_names():
    public = [name for name in xcca.__all__ if name not in ("__version__", "estimators", "plot", "solvers")]
    public += [
        f"{module}.{name}"
        for module in ("estimators", "plot", "solvers")
        for name in getattr(xcca, module).__all__
    ]
    text = read("api.md")
    assert sorted(re.findall(r"(?m)^\.\. auto\w+:: xcca\.(\S+)$", text)) == sorted(public)
    assert sorted(re.findall(r"(?m)^\| `([\w.]+)", text)) == sorted(public)


def test_the_index_links_to_every_page():
    linked = set(re.findall(r"\]\(([\w-]+\.md)", read("index.md")))
    assert linked == {path.name for path in DOCS.glob("*.md")} - {"index.md"}


def test_every_picture_is_shown_and_small():
    text = "".join(
        path.read_text(encoding="utf-8") for path in [DOCS.parent / "README.md", *DOCS.glob("*.md")]
    )
    pictures = list((DOCS / "images").iterdir())
    assert {path.name for path in pictures} == set(re.findall(r"images/([\w-]+\.png)\)", text))
    assert max(path.stat().st_size for path in pictures) < 150_000


def test_blocks_share_a_namespace_and_a_temporary_folder(runner, page, monkeypatch):
    monkeypatch.chdir(page.parent)
    page.write_text(
        block("python", "from pathlib import Path\nPath('a.txt').write_text('7')")
        + block("py", "raise SystemExit")
        + block("python", "print(Path('a.txt').read_text())")
        + block("text", "7")
        + block("python", "print(8)")
        + "Not its output:\n\n"
        + block("text", "9")
    )
    assert runner([str(page)]) == 0
    assert list(Path.cwd().iterdir()) == [page]


def test_pages_do_not_share_a_namespace(runner, page, capsys):
    other = page.with_name("other.md")
    page.write_text(block("python", "a = 1"))
    other.write_text(block("python", "a"))
    assert runner([str(page), str(other)]) == 1
    assert "NameError" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::xcca.XccaWarning")
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# Title\n\n" + block("python", "a = 0\n1 / a"), 'page.md", line 5'),
        ("- item\n\n  ```python\n  1 / 0\n  ```\n", "ZeroDivisionError"),
        (block("python", "raise SystemExit"), "SystemExit"),
        (block("python", "import warnings, xcca\nwarnings.warn('look', xcca.XccaWarning)"), "XccaWarning"),
        (block("python", "print(1)") + block("text", "2"), "-2\n+1"),
        (block("python", "pass") + "![A line](line.png)", "draws no figure"),
        (block("python", "from matplotlib import pyplot\npyplot.figure()") + "![A](a.png)", "is missing"),
    ],
)
def test_a_faulty_page_fails(runner, page, capsys, text, message):
    page.write_text(text)
    assert runner([str(page)]) == 1
    assert message in capsys.readouterr().err


def test_refresh_writes_outputs_and_pictures(runner, page):
    code = "from matplotlib import pyplot\npyplot.figure(figsize=(2, 1))\nprint('a\\n b')"
    text = block("python", code) + block("text", "OLD") + "![Nothing](empty.png)\n"
    page.write_text(text)
    assert runner(["--refresh", str(page)]) == 0
    assert page.read_text() == text.replace("OLD", "a\n b")
    with Image.open(page.with_name("empty.png")) as picture:
        assert picture.size == (200, 100)
    assert runner([str(page)]) == 0
