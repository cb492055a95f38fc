"""The Database: load, compute, save."""
