"""The seasonal mark model: a map, times a yearly cycle, times a density of marks for each season."""
