"""Benchmarks of any models on any ratings: experiment files, model specs and leaderboards."""
