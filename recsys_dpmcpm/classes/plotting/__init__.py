"""The map, the profile plot and the report. They ask a `Way`, and do not know which it is."""
