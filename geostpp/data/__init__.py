"""Plain values in kilometres and days, and the study that joins them."""
