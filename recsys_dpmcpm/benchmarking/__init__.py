"""Comparing any models on any ratings: entrants, experiment files and leaderboards."""
