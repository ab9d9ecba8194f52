"""Readers for users' files: they decompress, decode and split a file into a `Table` of cells."""
