"""Running many fits: cells, their output folder, and local or Dask workers."""
