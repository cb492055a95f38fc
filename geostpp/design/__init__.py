"""Formulas and their design matrices, for intensities, marks and areas alike."""
