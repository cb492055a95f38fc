"""Templates that other programs read, shipped as resources."""
