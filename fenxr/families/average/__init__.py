"""The simple averages, to which every other Gaussian model must be preferable."""
