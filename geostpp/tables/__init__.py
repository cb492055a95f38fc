"""The tables of results: each declared once, with how it is drawn, reported and turned into arrays."""
