"""The log-linear trend that every family shares: formulas, their design, and its likelihood."""
