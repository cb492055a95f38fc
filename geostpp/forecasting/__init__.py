"""Risk on cells and areas."""
