import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import related
from summary_cases import assert_same_result, reloaded

import xcca
from xcca import InputError

SETS = {"x": list("cab"), "y": list("fe")}


def table(seed=0):
    return pd.DataFrame(np.hstack(related(80, (4, 2), seed)) + 5, columns=list("abcdef"))


def test_a_covariance_matrix_with_means_is_the_data():
    data = table()
    summary = xcca.from_covariance(data.cov().iloc[::-1], **SETS, n_samples=80, mean=data.mean())
    found, expected = (
        xcca.cca(reloaded(summary), ridge=0.2),
        xcca.cca(data[SETS["x"]], data[SETS["y"]], ridge=0.2),
    )
    assert_same_result(found, expected, "sample")
    xr.testing.assert_allclose(xcca.predict(found, x=data), xcca.predict(expected, x=data))
    more = table(1)
    merged = xcca.merge_summaries([summary, xcca.summarize(more[SETS["x"]], more[SETS["y"]])])
    both = pd.concat([data, more], ignore_index=True)
    assert_same_result(xcca.cca(merged), xcca.cca(both[SETS["x"]], both[SETS["y"]]), "sample")


def test_the_forms_in_which_a_matrix_is_printed():
    matrix = table().corr()
    expected = xcca.cca(table()[SETS["x"]], table()[SETS["y"]]).correlation
    lower = np.tri(6, dtype=bool)
    for form in (
        matrix.where(lower),
        matrix.where(~lower),
        matrix.reset_index(drop=True),
        xr.DataArray(matrix, dims=("row", "other")),
    ):
        np.testing.assert_allclose(
            xcca.cca(xcca.from_covariance(form, **SETS, n_samples=80)).correlation, expected
        )
    plain = xcca.from_covariance(matrix.to_numpy(), x=range(3), y=[4, 5], n_samples=80)
    np.testing.assert_allclose(xcca.cca(plain).correlation, expected)
    with pytest.raises(InputError, match="no means"):
        xcca.merge_summaries([plain, plain])


def test_the_correlations_of_mmreg_give_its_printed_tests(shared):
    matrix = pd.read_csv(shared / "data" / "mmreg" / "mmreg.csv").corr()
    result = xcca.cca(xcca.from_covariance(matrix, x=matrix.index[:3], y=matrix.index[3:], n_samples=600))
    np.testing.assert_array_equal(result.correlation.round(7), [0.4640861, 0.1675092, 0.1039911])
    tests = xcca.significance(result)
    for test, name, digits, values in [
        ("wilks", "statistic", 7, [0.7543611, 0.9614300, 0.9891858]),
        ("wilks", "f_value", 6, [11.715733, 2.944459, 2.164612]),
        ("wilks", "df2", 3, [1634.653, 1186, 594]),
        ("wilks", "p_value", 7, [0, 0.0029051, 0.0910922]),
        ("pillai", "f_value", 6, [11.000571, 2.934093, 2.163421]),
        ("hotelling", "f_value", 6, [12.376333, 2.948647, 2.167041]),
    ]:
        np.testing.assert_array_equal(tests[name].sel(test=test).round(digits), values)


@pytest.mark.parametrize("printed", ["{:.2f}", "{:.4g}"])
def test_negative_eigenvalues_within_the_rounding_are_repaired(printed):
    repaired = 0
    for seed in range(8):
        data = table(seed) * [1, 1, 1, 1, 30, 30]
        data["c"] = data["a"] + data["b"]
        matrix = (data.corr() if "f" in printed else data.cov()).map(
            lambda value: float(printed.format(value))
        )
        used = matrix.loc[list("abcef"), list("abcef")]
        repaired += np.linalg.eigvalsh(used)[0] < 0
        comoment = xcca.from_covariance(matrix, x=list("abc"), y=list("ef"), n_samples=80).comoment[0].values
        np.testing.assert_allclose(comoment.diagonal() / 79, np.diag(used))
        assert np.linalg.eigvalsh(comoment)[0] > -1e-12 * comoment.max()
    assert repaired


def changed(*cells):
    matrix = table().corr().round(2)
    for row, column, value in cells:
        matrix = matrix.astype(object) if isinstance(value, str) else matrix
        matrix.loc[row, column] = value
    return matrix


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        (changed(("a", "b", 0.99)), {}, "not symmetric: 'a' and 'b'"),
        (changed(("a", "b", 1.2), ("b", "a", 1.2)), {}, "correlate beyond 1"),
        (
            changed(
                *(
                    (*pair, value)
                    for p, value in (("ab", 0.9), ("ac", 0.9), ("bc", 0.5))
                    for pair in (p, p[::-1])
                )
            ),
            {},
            "not positive semi-definite",
        ),
        (changed(("a", "b", np.nan), ("b", "a", np.nan)), {}, "no finite value"),
        (changed(("a", "a", -1)), {}, "negative variance"),
        (changed(("a", "b", ".31*")), {}, "other than numbers"),
        (changed().iloc[1:], {}, "square"),
        (changed().rename(index={"a": "z"}), {}, "same labels"),
        (changed(), {"x": ["a", "z"]}, "'z', which covariance lacks"),
        (changed(), {"x": ["a", "e"]}, "twice"),
        (changed(), {"x": []}, "no features"),
        (changed(), {"n_samples": 2}, "n_samples"),
        (changed(), {"mean": {"a": 1}}, "mean lacks"),
        (changed(), {"mean": [1, 2]}, "one for each"),
    ],
)
def test_bad_input_is_refused(matrix, options, message):
    with pytest.raises(InputError, match=message):
        xcca.from_covariance(matrix, **{**SETS, "n_samples": 80, **options})
