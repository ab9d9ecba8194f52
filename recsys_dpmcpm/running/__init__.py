"""Running many fits in parallel, on local or Dask workers, and storing them for resuming."""
