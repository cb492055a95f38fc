"""Marks that move: a hurdle, log-normal sizes and a direction, each smooth in space and time."""
