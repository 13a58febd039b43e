"""Where work runs: threads, Dask, checkpoints and progress."""
