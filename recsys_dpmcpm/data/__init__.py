"""The `Ratings` container and its in-memory operations: splits, subsets, scales and merging."""
