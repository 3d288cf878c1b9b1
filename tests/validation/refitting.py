"""Cross-validation as a user would write it: a loop that fits, transforms and predicts."""

import numpy as np
from helpers import assert_close

import xcca


def contiguous(n, count):
    tested = np.array_split(np.arange(n), count)
    return [(np.setdiff1d(np.arange(n), testing), testing) for testing in tested]


def inner_splits(splits, training):
    """The other splits, as positions among the `training` samples."""
    pairs = [[np.flatnonzero(np.isin(training, part)) for part in split] for split in splits]
    return [tuple(pair) for pair in pairs if len(pair[1])]


def pooled(u, v):
    with np.errstate(invalid="ignore"):
        return np.nansum(u * v, axis=0) / np.sqrt(np.nansum(u * u, axis=0) * np.nansum(v * v, axis=0))


def mean_over_tests(positions, rows, n):
    means = np.full((n, rows.shape[1]), np.nan)
    for position in np.unique(positions):
        known = np.ma.masked_invalid(rows[positions == position])
        means[position] = known.mean(axis=0).filled(np.nan)
    return means


def refitted(x, y, splits, method, whole, via="regression", nested=False, /, confounds=None, **options):
    """The variables of `cross_validate`. `whole` is the fit to all samples, which gives signs and scales."""
    n, count = len(x), whole.sizes["mode"]
    scale = np.ones(y.shape[1]) / (whole.y_std.values if options.get("standardize") else 1)
    if options.get("standardize"):
        options["standardize"] = {"x": whole.x_std, "y": whole.y_std}
    fits, scores, predictions, baselines = [], [], [], []
    for training, testing in splits:
        taught, tested = (
            {} if confounds is None else {"confounds": confounds[s]} for s in (training, testing)
        )
        folds = {"cv": inner_splits(splits, training)} if nested else {}
        fit = getattr(xcca, method)(x[training], y[training], **taught, **folds, **options)
        fits.append(fit)
        both, shared = np.full((2, len(testing), count), np.nan), min(count, fit.sizes["mode"])
        new = xcca.transform(fit, x=x[testing], y=y[testing], **tested)
        agreement = sum(
            np.nansum(fit[name].values[:, :shared] * whole[name].values[training, :shared], axis=0)
            for name in ("x_scores", "y_scores")
        )
        both[:, :, :shared] = [new[name].values[:, :shared] * np.sign(agreement) for name in new]
        scores.append(both)
        predictions.append(xcca.predict(fit, x=x[testing], via=via, **tested).values)
        baseline = np.tile(fit.y_mean.values, (len(testing), 1))
        if confounds is not None:
            baseline += (confounds[testing] - fit.confound_mean.values) @ fit.y_confound_coefficients.values.T
        baselines.append(baseline)
    positions = np.concatenate([testing for _, testing in splits])
    (u, v), predicted, baseline = np.hstack(scores), np.vstack(predictions), np.vstack(baselines)
    errors, anomalies = (np.square(y[positions] - each) for each in (predicted, baseline))
    removed = 0 if confounds is None else baseline
    pairs = zip((y[positions] - removed).T, (predicted - removed).T, strict=True)
    return fits, {
        "x_held_out_scores": mean_over_tests(positions, u, n),
        "y_held_out_scores": mean_over_tests(positions, v, n),
        "held_out_correlation": pooled(u, v),
        "fold_correlation": [pooled(*both) for both in scores],
        "fold_n_modes": [fit.sizes["mode"] for fit in fits],
        "y_held_out": mean_over_tests(positions, predicted, n),
        "y_skill": 1 - np.nansum(errors, axis=0) / np.nansum(anomalies, axis=0),
        "skill": 1 - np.nansum(errors * scale**2) / np.nansum(anomalies * scale**2),
        "y_error_std": np.sqrt(np.nanmean(errors, axis=0)),
        "y_skill_correlation": [np.corrcoef(a[~np.isnan(a)], b[~np.isnan(a)])[0, 1] for a, b in pairs],
    }


def assert_equals_refits(result, expected, tolerance=1e-7):
    for name, values in expected.items():
        try:
            assert_close(result[name], values, tolerance)
        except AssertionError as error:
            raise AssertionError(f"{name} differs from the refits") from error
