"""Files: readers, writers, downloads, the catalog of data sets, and the archive of a model."""
