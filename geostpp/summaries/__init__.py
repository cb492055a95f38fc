"""Kernel intensities, summary functions and tests of a record."""
