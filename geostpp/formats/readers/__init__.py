"""Readers of users' tables, vectors and rasters."""
