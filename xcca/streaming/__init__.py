"""From blocks of data to summaries and projections: every dask compute."""
