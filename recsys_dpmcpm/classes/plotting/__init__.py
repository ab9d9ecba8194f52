"""The map, the profile plot and the report. They work alike for every `Method`."""
