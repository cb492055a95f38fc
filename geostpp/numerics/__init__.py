"""Solvers and random streams that know nothing of maps or events."""
