"""All that knows dask: tiles, tasks, scratch files, threads, memory and progress."""
