"""The log-Gaussian Cox process: a Matérn field in space, AR(1) in time, fitted by nested Laplace."""
