"""Variables of summaries."""

from xcca.results.variables._kinds import FEATURES, SAMPLES, ResultDimension, Variable

_ALL, _TALL, _WIDE = "summaries", "tall summaries", "wide summaries"
_FOLDS, _GAPS = "summaries with folds", "tall summaries with gaps"
_MATRICES = ("fold_group", "column", "other_column")
_ROLES = ("stored_fold", "fold_group")

DIMENSIONS = [
    ResultDimension("component", "principal component"),
    ResultDimension("column", "column of a summary: a feature, a component or a confound"),
    ResultDimension("other_column", "column of a summary, again"),
    ResultDimension("stored_fold", "fold of a summary"),
    ResultDimension("fold_group", "group of samples that every fold treats alike"),
    ResultDimension("constraint", "direction that the samples lack"),
    ResultDimension("source_summary", "summary that went into this one"),
    ResultDimension("checksum", "checksum"),
]

VARIABLES = [
    Variable("components", (FEATURES, "component"), "principal component of unit length", _WIDE, True),
    Variable("component_scores", (SAMPLES, "component"), "scores of the principal component", _WIDE, True),
    Variable(
        "component_variance_fraction", ("component",), "share of the set's weighted variance", _WIDE, True
    ),
    Variable("column_covariances", (FEATURES, "column"), "covariance with the column", _WIDE, True),
    Variable("values", (SAMPLES, FEATURES), "values of a set without components", _WIDE, True, "input"),
    Variable("confound_values", (SAMPLES, "confound"), "values of the confound", _WIDE),
    Variable("sample_group", (SAMPLES,), "fold group of the sample", _WIDE),
    Variable("sample_unit", (SAMPLES,), "independent unit of the sample", "wide summaries of ensembles"),
    Variable(
        "sample_constraints",
        (SAMPLES, "constraint"),
        "direction that the samples lack",
        "wide summaries of anomalies",
    ),
    Variable("group_size", ("fold_group",), "number of samples", _TALL),
    Variable("group_mean", ("fold_group", "column"), "mean", "tall summaries without gaps"),
    Variable("comoment", _MATRICES, "centred sum of products", _TALL),
    Variable(
        "comoment_root",
        _MATRICES,
        "table whose cross-products are the co-moments",
        "tall summaries of collinear sets",
    ),
    Variable("pair_count", _MATRICES, "number of samples that hold both columns", _GAPS),
    Variable("pair_mean", _MATRICES, "mean of the column over those samples", _GAPS),
    Variable("pair_squares", _MATRICES, "centred sum of squares of the column over those samples", _GAPS),
    Variable("source_checksums", ("source_summary", "checksum"), "numbers that identify the samples", _TALL),
    Variable("fold_name", ("stored_fold",), "name by which folds merge", _FOLDS),
    Variable("fold_tests", _ROLES, "whether the fold holds the group out", _FOLDS),
    Variable("fold_trains", _ROLES, "whether the fold trains on the group", _FOLDS),
    Variable("position", (FEATURES,), "column of the feature", _ALL, True),
    Variable("precision", (FEATURES,), "relative rounding of the input's type", _ALL, True),
    Variable("standardized", (), "whether the set is standardized", _ALL, True),
    Variable("scale_factor", (FEATURES,), "inverse of the given scale", "summaries with given scales", True),
    Variable("weight_factor", (FEATURES,), "root of the feature's weight", "summaries with weights", True),
    Variable("repeated", (), "whether the members share the set's values", "summaries of ensembles", True),
]
