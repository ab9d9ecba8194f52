"""The three ways to find classes. Each hands back a `ClusteringResult`."""
