"""The warning for a correlation that comes from the repair of pairwise covariances."""

import numpy as np

from xcca._errors import warn
from xcca.results.build import Draft


def warn_if_lifted_by_clipping(draft: Draft, remedy: str) -> None:
    """Any clipping at all leaves the joint matrix singular, which looks like a perfect mode."""
    if not draft.attrs["clipped_share"]:
        return
    fitted, observed = (np.asarray(draft.shared[key])[..., 0] for key in ("correlation", "score_correlation"))
    if draft.many:
        pairs = np.triu_indices(len(fitted), 1)
        fitted, observed = fitted[pairs], observed[pairs]
    lifted = fitted > np.clip(observed + 0.1, 0.99, 1 - 1e-4)
    if lifted.any():
        warn(
            "The pairwise covariances had to be clipped, and that alone lifts the first correlation to "
            f"{fitted[lifted][0]:.3f}; its scores correlate {observed[lifted][0]:.3f}. {remedy}, or "
            "missing='drop_samples' or 'mean'."
        )
