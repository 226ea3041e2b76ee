"""The Gaussian default: typical curves, edge patterns, and shifts between communities."""
