"""`xcca transform`: the scores of new samples."""

from collections.abc import Mapping
from typing import Any

import xcca
from xcca.cli import _application


def run(options: Mapping[str, Any]) -> None:
    with _application.opened(options) as job:
        job.destination.write(xcca.transform(job.result, confounds=job.confounds, **job.sets))
