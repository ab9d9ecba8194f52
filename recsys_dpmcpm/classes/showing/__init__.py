"""The map, the profile plot and the report, all drawn from `Findings`."""
