"""The inhomogeneous Poisson process."""
