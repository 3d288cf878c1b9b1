"""Programs keep working: the first release's values, signatures and flags."""

import json
from pathlib import Path

import numpy as np
import pytest
import users_program
from helpers import array, assert_close

import xcca

RELEASED = json.loads((Path(__file__).parent / "released.json").read_text())
# Defaults that led to a wrong or misleading answer. The released values are still accepted.
CHANGED_DEFAULTS = {("plot.weights", "kind"), ("sparse_cca", "n_restarts"), ("multiset_cca", "n_restarts")}
# None allows more sweeps to the single start, and the released number beside n_restarts.
CHANGED_DEFAULTS |= {("sparse_cca", "max_iter"), ("multiset_cca", "max_iter")}
# None stands for the default of the method, which for cca is the released one.
CHANGED_DEFAULTS |= {("permutation_test", "ridge"), ("bootstrap", "ridge")}


@pytest.fixture(scope="module")
def values():
    return users_program.values()


@pytest.mark.parametrize("call", RELEASED["values"])
def test_a_released_call_gives_the_same_variables(values, call):
    released, found = RELEASED["values"][call], values[call]
    assert set(released["attrs"]) <= set(found["attrs"])
    for name, variable in released["variables"].items():
        assert found["variables"][name]["sizes"] == variable["sizes"], name
        if name != "n_iter":  # How soon sweeps converge is not part of the answer.
            tolerance = (
                1e-4 if call in ("sparse_cca", "multiset_cca", "additional_correlation", "deflate") else 1e-9
            )
            assert_close(array(found["variables"][name]["values"]), array(variable["values"]), tolerance)


@pytest.mark.parametrize("function", RELEASED["signatures"])
def test_a_released_signature_is_only_added_to(function):
    released, found = RELEASED["signatures"][function], users_program.signatures()[function]
    positional = [name for name, (kind, _) in released.items() if kind.startswith("POSITIONAL")]
    assert list(found)[: len(positional)] == positional
    for name, (kind, default) in released.items():
        assert found[name][0] == kind
        assert default in (None, found[name][1]) or (function, name) in CHANGED_DEFAULTS
    added = [found[name] for name in found.keys() - released.keys()]
    assert all(default is not None or kind.startswith("VAR") for kind, default in added)


@pytest.mark.parametrize("job", RELEASED["flags"])
def test_a_released_flag_is_still_there(job):
    assert "--help" in RELEASED["flags"][job]
    assert set(RELEASED["flags"][job]) <= set(users_program.flags(job))


def test_a_set_may_be_called_via():
    x, y = np.random.default_rng(0).normal(size=(2, 30, 3))
    renamed, plain = (xcca.multiset_cca({name: x, "y": y}, n_modes=1) for name in ("via", "x"))
    np.testing.assert_allclose(xcca.predict(renamed, via=x), xcca.predict(plain, x=x))


@pytest.mark.filterwarnings("ignore:The pairwise covariances contradict")
def test_mca_of_a_wide_set_keeps_pairwise_covariances():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(40, 60)), rng.normal(size=(40, 3))
    x[rng.random(x.shape) < 0.05] = np.nan
    fit = xcca.mca(x, y)
    assert fit.attrs["gaps"] == "pairwise"
    np.testing.assert_allclose(fit.covariance, xcca.mca(x, y, missing="pairwise").covariance)
