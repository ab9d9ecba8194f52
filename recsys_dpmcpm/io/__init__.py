"""File input and output: readers, writers, data set downloads, and the model file format."""
