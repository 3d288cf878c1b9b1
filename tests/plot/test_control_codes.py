"""Users' text stays text in figures."""

import io
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from helpers import related

import xcca

FIGURES = {
    "overview": lambda x, y: xcca.plot.overview(xcca.cca(x, y), label=x.index.name),
    "weights": lambda x, y: xcca.plot.weights(xcca.cca(x, y)),
    "correlations": lambda x, y: xcca.plot.correlations(xcca.correlations(x, y)),
    "samples": lambda x, y: xcca.plot.samples(xcca.cca(x, y), hue=["a\x1b", "b\x00"] * 6),
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("figure", FIGURES)
def test_control_codes_in_labels_make_a_valid_svg(figure):
    index = pd.Index([f"s\x1b[31m{number}\x9b" for number in range(12)], name="id\x07")
    x, y = (pd.DataFrame(table, index).add_prefix("f\x1b") for table in related(12))
    FIGURES[figure](x, y)
    svg = io.BytesIO()
    plt.gcf().savefig(svg, format="svg")
    assert ElementTree.fromstring(svg.getvalue()).tag.endswith("svg")
    assert rb"\x1b" in svg.getvalue()
