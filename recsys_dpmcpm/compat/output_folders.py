"""Migrations of the output folders that earlier releases wrote."""
