"""The example of a sparse study, on made-up mice."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

EXAMPLE = Path(__file__).resolve().parents[3] / "examples" / "sparse_study.py"


@pytest.mark.filterwarnings("ignore::xcca.XccaWarning")
def test_the_study_finds_planted_features(tmp_path, capsys):
    rng = np.random.default_rng(0)
    signal = rng.normal(size=(40, 1))
    for name, width in (("gene", 30), ("lipid", 8)):
        values = rng.normal(size=(40, width)) + 3 * signal * (np.arange(width) < 2)
        pd.DataFrame(values).add_prefix(name).to_csv(tmp_path / f"{name}.csv", index=False)
    runpy.run_path(str(EXAMPLE))["main"]([str(tmp_path), "--data", str(tmp_path), "--resamples", "39"])
    printed = capsys.readouterr().out
    assert all(text in printed for text in ("p = 0.025", "gene0 (", "gene1 ("))
    assert (tmp_path / "sparse_study.png").is_file()
