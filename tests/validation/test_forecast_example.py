import runpy
from pathlib import Path

import pytest

import xcca


def test_the_forecast_example(tmp_path, capsys):
    pytest.importorskip("eofs")
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "forecast.py"))["main"]([str(tmp_path)])
    result = xcca.load(tmp_path / "forecast.zarr")
    assert 0.1 < result.skill < result.best_cv_score
    assert "Winter 2013" in capsys.readouterr().out
    assert {path.name for path in tmp_path.glob("*.png")} == {"forecast_skill.png", "forecast_terciles.png"}
