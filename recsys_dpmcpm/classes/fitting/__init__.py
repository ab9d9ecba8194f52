"""The clustering algorithms, by taste, choices and answers. Each returns a `ClusteringResult`."""
