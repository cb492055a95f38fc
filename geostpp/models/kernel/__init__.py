"""The kernel map of past events: the baseline that a forecast has to beat."""
