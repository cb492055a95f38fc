"""Counts by area with many zeros: the shared-component model."""
