"""Folds that keep groups and the units of ensembles whole, and folds from any iterable of splits."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_close, literal_score, related
from sklearn.model_selection import GroupKFold, KFold, LeaveOneGroupOut

import xcca

FAMILIES = np.tile(np.arange(6), 5)
YEARS = np.tile(np.arange(12), 3)


def score(x, y, **options):
    return xcca.cca_cv(x, y, ridge=[1.0], **options).best_cv_score


def literal(x, y, labels):
    return literal_score(x, y, LeaveOneGroupOut().split(x, groups=labels), (1, 1))


def test_a_number_of_folds_keeps_groups_whole_however_they_are_given():
    x, y = related(30)
    labelled = xr.DataArray(x, {"id": np.arange(30), "family": ("id", FAMILIES.astype(str))}, ("id", "gene"))
    for groups in ("family", labelled.family[::-1], FAMILIES, list(FAMILIES), pd.Series(FAMILIES)):
        assert_close(score(labelled, y, cv=3, groups=groups, dim="id"), literal(x, y, FAMILIES // 2))


@pytest.mark.parametrize("cv", ["auto", "loo"])
def test_one_group_is_left_out_at_a_time(cv):
    x, y = related(30)
    assert_close(score(x, y, cv=cv, groups=FAMILIES), literal(x, y, FAMILIES))


def test_shuffling_deals_out_whole_groups():
    x, y = related(30)
    halves = [literal(x, y, np.isin(FAMILIES, [0, i, j])) for i in range(1, 6) for j in range(1, i)]
    scores = [score(x, y, cv=2, groups=FAMILIES, shuffle=True, seed=seed).item() for seed in range(4)]
    assert len(set(scores)) > 1
    assert np.abs(np.subtract.outer(scores, halves)).min(axis=1).max() < 1e-9


def test_a_splitter_is_given_the_groups():
    x, y = related(30)
    expected = literal_score(x, y, GroupKFold(3).split(x, groups=FAMILIES), (1, 1))
    assert_close(score(x, y, cv=GroupKFold(3), groups=FAMILIES), expected)


@pytest.mark.parametrize(
    "wrap",
    [iter, list, tuple, lambda splits: map(list, splits), lambda splits: dict(enumerate(splits)).values()],
)
def test_any_iterable_of_splits(wrap):
    x, y = related(30)
    assert_close(score(x, y, cv=wrap(KFold(3).split(x))), literal(x, y, np.arange(30) // 10))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cv": 7}, "7 folds of 6 groups"),
        ({"cv": KFold(3)}, "splits some of the groups"),
        ({"groups": FAMILIES[1:]}, "29 labels for 30 samples"),
        ({"groups": np.zeros(30)}, "of 1 groups"),
    ],
)
@pytest.mark.filterwarnings("ignore:The groups parameter is ignored")
def test_folds_that_cannot_keep_groups_whole_are_refused(options, message):
    with pytest.raises(xcca.InputError, match=message):
        score(*related(30), **{"groups": FAMILIES, **options})


def ensemble():
    x, y = related(36)
    members = xr.DataArray(x.reshape(3, 12, -1), {"time": np.arange(12)}, ("member", "time", "cell"))
    return members, xr.DataArray(y[:12], {"time": np.arange(12)}, ("time", "station")), x, y[YEARS]


@pytest.mark.parametrize(("cv", "labels"), [("auto", YEARS), (4, YEARS // 3)])
def test_members_that_share_an_observation_are_held_out_together(cv, labels):
    members, observed, x, y = ensemble()
    assert_close(score(members, observed, cv=cv, dim=("member", "time")), literal(x, y, labels))


def test_a_gap_holds_for_every_member():
    members, observed, x, y = ensemble()
    splits = [(np.abs(YEARS - year) > 1, year == YEARS) for year in range(12)]
    assert_close(score(members, observed, gap=1, dim=("member", "time")), literal_score(x, y, splits, (1, 1)))


def test_folds_that_part_the_members_warn():
    members, observed, *_ = ensemble()
    with pytest.warns(xcca.XccaWarning, match="members of an ensemble"):
        score(members, observed, cv="member", dim=("member", "time"))
