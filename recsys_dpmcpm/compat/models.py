"""Migrations of the models that earlier releases stored."""
