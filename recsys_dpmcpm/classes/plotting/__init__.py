"""The map (a cluster heatmap), the profile plots, the report and the folder that holds them."""
