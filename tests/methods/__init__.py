"""As a package, this folder stays off sys.path, where dask would take `sparse/` for the library."""
